"""Reading and gathering, without the cost of picking."""

import numpy as np
import pytest

from service.companions.seismic.geometry import Overrides
from service.companions.seismic.line import Line
from service.companions.seismic.segy import open_traces
from service.errors import InputError
from tests.dsp.seismic.models import write

TRACES = np.random.default_rng(0).standard_normal((12, 100))
OFFSETS = 100.0 * np.arange(1, 13)


def line_of(path, **options):
    with open_traces(path) as file:
        line = Line(file, Overrides(**options))
        return line, [line.gather(index) for index in range(len(line.cdps))]


def shots(count=10, channels=24, spacing=25.0):
    """Sources and receivers of a split spread that rolls one station a shot."""
    stations = np.delete(np.arange(-channels // 2, channels // 2 + 1), channels // 2)
    sources = np.repeat(spacing * np.arange(count), channels)
    return sources, sources + np.tile(spacing * stations, count)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("name", "code"), [("a.su", 5), *(("a.sgy", code) for code in (1, 2, 3, 5, 8))]
)
def test_every_format_and_byte_order_gives_the_same_gather(tmp_path, order, name, code):
    path = write(tmp_path / name, TRACES, 0.002, order=order, code=code, offset=OFFSETS)
    line, (gather,) = line_of(path.rename(tmp_path / "no_ending"))
    assert (gather.interval_s, line.notes) == (0.002, [])
    np.testing.assert_array_equal(gather.offsets_m, OFFSETS)
    np.testing.assert_allclose(
        gather.traces / gather.traces.std(), TRACES / TRACES.std(), atol=0.03
    )


@pytest.mark.parametrize("order", "<>")
def test_an_su_sample_count_that_reads_alike_both_ways(tmp_path, order):
    traces = np.random.default_rng(1).standard_normal((12, 0x0404))
    _, (gather,) = line_of(write(tmp_path / "a.su", traces, 0.002, order=order, offset=OFFSETS))
    np.testing.assert_allclose(gather.traces, traces, atol=1e-6)


@pytest.mark.parametrize("binary", [{3221: 0}, {3221: 1500}, {3505: 2}, {3505: 65535}, {3217: 0}])
def test_a_wrong_binary_header_is_mended_from_the_traces(tmp_path, binary):
    _, (gather,) = line_of(write(tmp_path / "a.sgy", TRACES, 0.002, binary=binary, offset=OFFSETS))
    assert gather.interval_s == 0.002
    np.testing.assert_allclose(gather.traces, TRACES, atol=1e-6)


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
def test_a_truncated_file_gives_its_whole_traces_and_says_so(tmp_path, name):
    path = write(tmp_path / name, TRACES, 0.002, offset=OFFSETS)
    path.write_bytes(cut := path.read_bytes()[:-700])
    line, (gather,) = line_of(path)
    np.testing.assert_allclose(gather.traces, TRACES[:10], atol=1e-6)
    assert "truncated" in line.notes[0]
    assert path.read_bytes() == cut


@pytest.mark.parametrize(
    ("scalar", "unit", "jitter"), [(-100, 1, 0), (0, 1, 0), (-10, 0.3048, 0), (-10, 1, 2.5)]
)
def test_coordinates_alone_give_offsets_and_midpoints_in_any_order(tmp_path, scalar, unit, jitter):
    rng = np.random.default_rng(2)
    sources, receivers = (rng.permutation(np.column_stack(shots()))).T
    expected = np.round((sources + receivers) / 25).astype(int)
    receivers = receivers + rng.normal(0, jitter, len(sources))
    scale = max(-scalar, 1) / unit
    words = {"sx": 5e5 + 0.6 * sources, "sy": 6e6 + 0.8 * sources}
    words |= {"gx": 5e5 + 0.6 * receivers, "gy": 6e6 + 0.8 * receivers}
    words = {name: value * scale for name, value in words.items()}
    traces = np.outer(expected, np.arange(20.0))
    binary = {3255: 1 if unit == 1 else 2}
    path = write(tmp_path / "a.sgy", traces, 0.004, binary=binary, scalco=scalar, **words)
    line, gathers = line_of(path)
    assert [set(gather.traces[:, 1]) for gather in gathers] == [{n} for n in np.unique(expected)]
    assert line.longest_offset_m == pytest.approx(300, abs=1 + 3 * jitter)


def test_coordinates_in_seconds_of_arc(tmp_path):
    north = 60 * 3600 * 1000
    words = {"scalco": -1000, "counit": 2, "sy": north, "gy": north, "gx": 100 * OFFSETS}
    line, _ = line_of(write(tmp_path / "a.sgy", TRACES, 0.002, **words))
    assert line.longest_offset_m == pytest.approx(1852, rel=0.002)  # two minutes east at 60 N


def test_a_bin_width_overrides_the_cdp_numbers(tmp_path):
    sources, receivers = shots()
    words = {"sx": sources, "gx": receivers, "cdp": (sources + receivers) / 25 + 100}
    path = write(tmp_path / "a.sgy", np.ones((240, 20)), 0.004, **words)
    assert line_of(path)[0].cdps.tolist() == list(range(88, 131))
    assert len(line_of(path, bin_m=37.5)[0].cdps) == 15


def test_a_single_shot_is_one_gather_and_auxiliary_traces_are_left_out(tmp_path):
    words = {"gx": OFFSETS, "cdp": np.arange(12), "trid": [4, 2] + [1] * 10}
    line, (gather,) = line_of(write(tmp_path / "a.sgy", TRACES, 0.002, **words))
    np.testing.assert_array_equal(gather.offsets_m, OFFSETS[2:])
    assert "one gather" in line.notes[0]


def test_traces_with_different_delays_share_one_axis(tmp_path):
    words = {"offset": OFFSETS, "delrt": [1000, 1200] * 6, "sctrh": -10}
    _, (gather,) = line_of(write(tmp_path / "a.sgy", TRACES, 0.002, **words))
    assert gather.times_s[[0, -1]] == pytest.approx([0.1, 0.318])
    np.testing.assert_allclose(gather.traces[0, :100], TRACES[0], atol=1e-6)
    np.testing.assert_allclose(gather.traces[1, 10:], TRACES[1], atol=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({}, "offsets: they are all zero"),
        ({"offset": [100, 200, 300] * 4}, "no geometry"),
        ({"offset": OFFSETS, "trid": 2}, "marked dead"),
        ({"offset": OFFSETS, "dt": 0}, "sample interval"),
        ({"offset": OFFSETS, "dt": [2000, 4000] * 6}, "mixes sample intervals"),
        ({"offset": 1000 * OFFSETS}, "limit of 100 km"),
    ],
)
def test_unusable_headers_are_named(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        line_of(write(tmp_path / "a.su", TRACES, 0.002, **words))


@pytest.mark.parametrize(
    "content",
    [b"", b"depth,value\n" * 9000, bytes(9000), np.random.default_rng(3).bytes(90_000)],
    ids=["empty", "text", "zeros", "random"],
)
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "a.sgy").write_bytes(content)
    with pytest.raises(InputError, match=r"empty|not a SEG-Y or SU"):
        line_of(tmp_path / "a.sgy")


def test_real_files_read_alike_in_three_encodings(shared_data):
    cubes = []
    for name in ("f3.sgy", "f3-lsb.sgy", "Format1msb.sgy"):
        with open_traces(shared_data / "segy" / name) as file:
            cubes.append(file.traces(np.arange(file.count)))
    assert cubes[0].shape == (414, 75)
    assert cubes[0].any()
    np.testing.assert_array_equal(cubes[1:], [cubes[0]] * 2)
