"""LIS 79 files, built here byte by byte."""

import math
import struct

import numpy as np
import pytest

from service.errors import InputError
from service.formats.logs import read_log, read_resistivity

FLOAT, INTEGER, BYTE, TEXT = 68, 73, 66, 65


def real(value):
    """Representation 68: a sign, an exponent in excess of 128, and a fraction."""
    fraction, exponent = math.frexp(abs(value))
    word = (exponent + 128) << 23 | round(fraction * 2**23)
    return struct.pack(">I", -word % 2**32 if value < 0 else word)


def entry(kind, code, value):
    return bytes([kind, len(value), code]) + value


def channel(name, unit, code=FLOAT, samples=1):
    layout = struct.pack(">4xhh3xBB5x", 1, 4 * samples, samples, code)
    return name.ljust(4).encode() + b" " * 14 + unit.ljust(4).encode() + layout


def specification(channels, *entries):
    return 64, b"".join([*entries, entry(0, BYTE, b"\0"), *channels])


def component(kind, name, value):
    return bytes([kind, TEXT, len(value), 0]) + name.encode() + b"    " + value.encode()


def tape(path, *records, marks=False, attributes=0):
    site = (
        component(73, "TYPE", "CONS") + component(0, "MNEM", "WN  ") + component(69, "VALU", "A-1 ")
    )
    names = b"CASED .001".ljust(56)
    data, previous = b"", 0
    for kind, body in [(128, names), *([(34, site)] if records else []), *records, (129, names)]:
        record = struct.pack(">HHBB", len(body) + 6, attributes, kind, 0) + body
        mark = struct.pack("<III", 0, previous, len(data) + 12 + len(record))
        data, previous = data + mark * marks + record, len(data)
    path.write_bytes(data)
    return path


DEEP = channel("ILD", "OHMM")
ROWS = b"".join(
    struct.pack(">i", tenths) + real(ohmm)
    for tenths, ohmm in [(120_240, 8), (120_120, -999.25), (120_000, 2.5)]
)
EVERY_ROW = [specification([channel("DEPT", ".1IN", INTEGER), DEEP]), (0, ROWS)]
ONCE_A_RECORD = [
    specification(
        [DEEP],
        *(entry(4, BYTE, b"\1"), entry(8, FLOAT, real(120)), entry(9, TEXT, b".1IN")),
        *(entry(12, FLOAT, real(-1)), entry(13, BYTE, b"\1"), entry(14, TEXT, b"FT  ")),
        entry(15, BYTE, bytes([FLOAT])),
    ),
    (0, real(1002) + real(8) + real(-1) + real(2.5)),
]


@pytest.mark.parametrize("marks", [False, True])
@pytest.mark.parametrize("records", [EVERY_ROW, EVERY_ROW[:1] + EVERY_ROW, ONCE_A_RECORD])
def test_an_upward_log_in_tenths_of_an_inch(tmp_path, records, marks):
    log = read_resistivity(tape(tmp_path / "run", *records, marks=marks))
    assert (log.curve, log.well) == ("ILD", "A-1")
    assert log.depth_m == pytest.approx(0.3048 * np.array([1000, 1001, 1002]))
    assert log.resistivity_ohmm == pytest.approx([2.5, np.nan, 8], nan_ok=True)


def test_a_fast_channel_has_its_own_depths(tmp_path):
    channels = [channel("DEPT", "M"), channel("MSFL", "OHMM", samples=2), DEEP]
    rows = b"".join(map(real, [100, 1, 2, 10, 101, 3, 4, 20]))
    log = read_log(tape(tmp_path / "run", specification(channels), (0, rows)))
    assert (log.kind, log.curve("ILD").values.tolist()) == ("LIS", [10, 20])
    assert log.curve("MSFL").depth_m.tolist() == [100, 100.5, 101]
    assert log.curve("MSFL").values.tolist() == [2, 3, 4]


def test_a_tape_that_is_cut_short_gives_what_it_has_and_says_so(tmp_path):
    path = tape(tmp_path / "run", *EVERY_ROW)
    path.write_bytes(path.read_bytes()[:-20])
    assert "cut short" in read_resistivity(path).description
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="damaged LIS"):
        read_log(path)


def test_a_tape_with_no_log_says_so(tmp_path):
    with pytest.raises(InputError, match="a LIS file, but holds no log"):
        read_log(tape(tmp_path / "run"))


@pytest.mark.parametrize("attributes", [0x8000, 0x4000, 0x0100])
def test_spare_bits_in_the_records_headers_are_no_obstacle(tmp_path, attributes):
    log = read_resistivity(tape(tmp_path / "run", *EVERY_ROW, attributes=attributes))
    assert log.resistivity_ohmm == pytest.approx([2.5, np.nan, 8], nan_ok=True)


@pytest.mark.parametrize("code", [234, 77, TEXT, BYTE])
def test_a_channel_that_is_no_curve_costs_only_itself(tmp_path, code):
    channels = [channel("DEPT", "M"), channel("RHDT", "", code), DEEP]
    rows = b"".join(map(real, [100, 0, 10, 101, 0, 20]))
    log = read_resistivity(tape(tmp_path / "run", specification(channels), (0, rows)))
    assert log.resistivity_ohmm.tolist() == [10, 20]
    assert log.description.endswith("no single number at each depth: RHDT")
