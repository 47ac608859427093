"""Files from writers that bend the standard, or use all of its second revision."""

import struct

import numpy as np
import pytest
import segyio

from service.companions.seismic.geometry import Overrides
from service.companions.seismic.line import Line
from service.companions.seismic.segy import TimeAxis, open_traces, write_segy
from service.errors import InputError
from tests.dsp.seismic.models import hyperbolas, write

OFFSETS, TIMES = 40.0 * np.arange(1, 25), 0.004 * np.arange(300)
EVENTS = ((0.5, 2000.0), (0.9, 2400.0))
NOISE = np.random.default_rng(0).standard_normal((24, 300))
CLEAN = hyperbolas(OFFSETS, TIMES, EVENTS)
TRACES = CLEAN + 0.05 * NOISE
STANZA = "((SEG: EndText))".ljust(3200).encode("cp037")


@pytest.fixture
def seismic(cli, tmp_path, monkeypatch):
    for name in ("plot_scan", "plot_stack", "plot_dips"):
        monkeypatch.setattr(f"service.companions.seismic.job.{name}", lambda *_: None)
    return lambda path, *options: cli("seismic", path, "--out", tmp_path, "--json", *options)


def read(path, sample_format=None, **told):
    with open_traces(path, sample_format) as file:
        line = Line(file, Overrides(**told))
        return line, line.gather(0)


def rewritten(path, words=(), each=lambda trace: trace, before=b"", after=b"", order=">"):
    """A file with binary-header ``words`` (byte, form, value) set, and its traces changed."""
    data = bytearray(path.read_bytes())
    for byte, form, value in words:
        struct.pack_into(order + form, data, byte - 1, value)
    traces = np.frombuffer(data[3600:], np.uint8).reshape(24, -1)
    path.write_bytes(data[:3600] + before + b"".join(each(t.tobytes()) for t in traces) + after)
    return path


def ibm(trace, exponent):
    """The same samples as IBM numbers with leading zeros."""
    values = np.frombuffer(trace[240:], ">f4").astype(float)
    powers = exponent(np.floor(np.log2(np.abs(values) + 1e-30) / 4).astype(np.int64) + 1)
    fractions = np.rint(np.abs(values) / 16.0**powers * 2**24).astype(np.int64)
    return (
        trace[:240] + ((values < 0) << 31 | (powers + 64) << 24 | fractions).astype(">u4").tobytes()
    )


@pytest.mark.parametrize(
    "exponent",
    [
        *(lambda e: e + 1, lambda e: 0 * e + 1, lambda e: e + (np.arange(len(e)) % 10 == 0)),
        *(lambda e: np.maximum(e, 0), lambda e: np.maximum(e, -1)),
    ],
    ids=["shifted", "fixed", "one in ten", "floored high", "floored low"],
)
@pytest.mark.parametrize("traces", [TRACES, CLEAN], ids=["noisy", "clean"])
def test_unnormalised_ibm_numbers(tmp_path, exponent, traces):
    path = write(tmp_path / "a.sgy", traces, 0.004, offset=OFFSETS)
    line, gather = read(rewritten(path, [(3225, "h", 1)], lambda trace: ibm(trace, exponent)))
    np.testing.assert_allclose(gather.traces, traces, atol=2e-5)
    assert line.notes == []


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("code", "label"), [(5, 1), (1, 5)])
@pytest.mark.parametrize("traces", [TRACES, 1e-6 * NOISE, (50 * NOISE).round(), CLEAN])
def test_a_wrong_label_on_the_samples_is_seen_through(tmp_path, order, code, label, traces):
    words = {"order": order, "code": code, "binary": {3225: label}, "offset": OFFSETS}
    line, gather = read(path := write(tmp_path / "a.sgy", traces, 0.004, **words))
    np.testing.assert_allclose(gather.traces, traces, atol=1e-5 * traces.max())
    assert "--sample-format" in line.notes[0]
    assert read(path, {1: "ibm", 5: "ieee"}[label])[1].traces.std() != pytest.approx(traces.std())


def test_real_traces_with_a_wrong_label(tmp_path, shared_data):
    for name in ("f3.sgy", "shallow_shot_96ch.sgy"):
        with open_traces(shared_data / "segy" / name) as file:
            traces = file.traces(np.arange(96))
            assert file.notes == []
        for code, label in ((5, 1), (1, 5)):
            path = write(tmp_path / "a.sgy", traces, 0.004, code=code, binary={3225: label})
            with open_traces(path) as file:
                np.testing.assert_allclose(file.traces(np.arange(96)), traces, 1e-5, 1e-20)


def test_integers_labelled_as_floats_and_no_label_at_all(tmp_path):
    counts = (1e4 * TRACES).round()
    for label, told in ((1, None), (0, "int32")):
        path = write(tmp_path / "a.sgy", TRACES, 0.004, binary={3225: label}, offset=OFFSETS)
        rows = iter(counts.astype(">i4"))
        rewritten(path, each=lambda trace, rows=rows: trace[:240] + next(rows).tobytes())
        np.testing.assert_array_equal(read(path, told)[1].traces, counts)


def test_three_byte_integers(tmp_path):
    counts = (1e6 * TRACES).round()
    rows = iter(counts.astype(">i4").view(np.uint8).reshape(24, -1, 4)[:, :, 1:])
    path = write(tmp_path / "a.sgy", TRACES, 0.004, binary={3225: 7}, offset=OFFSETS)
    rewritten(path, each=lambda trace: trace[:240] + next(rows).tobytes())
    np.testing.assert_array_equal(read(path)[1].traces, counts)


def extended(count):
    return lambda trace: trace[:240] + bytes(240 * count) + trace[240:]


REVISION_2 = {
    "an extra header": {"words": [(3507, "h", 1)], "each": extended(1)},
    "two, counted in four bytes": {"words": [(3507, "i", 2)], "each": extended(2)},
    "trailers": {"words": [(3529, "i", 2)], "after": 2 * STANZA},
    "trailers a whole number of traces long": {"words": [(3529, "i", 9)], "after": 9 * STANZA},
    "uncounted trailers": {"words": [(3529, "i", -1)], "after": 3 * STANZA},
    "uncounted texts": {"words": [(3505, "h", -1)], "before": b"\x40" * 3200 + STANZA},
    "a gap before the traces": {"words": [(3521, "Q", 4096)], "before": bytes(496)},
    "an extended count": {
        "words": [(3221, "H", 0), (3269, "i", 300)],
        "each": lambda trace: trace[:114] + bytes(2) + trace[116:],
    },
    "everything": {
        "words": [(3505, "h", 1), (3507, "h", 1), (3513, "Q", 24), (3529, "i", -1)],
        "each": extended(1),
        "before": STANZA,
        "after": STANZA,
    },
}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("form", REVISION_2)
def test_revision_2(tmp_path, form, order):
    path = write(tmp_path / "a.sgy", TRACES, 0.004, order=order, offset=OFFSETS)
    rewritten(path, [(3501, "B", 2)])
    line, gather = read(rewritten(path, order=order, **REVISION_2[form]))
    np.testing.assert_allclose(gather.traces, TRACES, atol=1e-6)
    assert (gather.interval_s, gather.offsets_m.tolist(), line.notes) == (0.004, [*OFFSETS], [])


def test_the_extended_interval_and_offsets_are_read_and_the_interval_written(tmp_path):
    offsets = iter(OFFSETS + 0.25)

    def each(trace):
        extension = struct.pack(">128xd96x8s", next(offsets), b"SEG00001")
        return trace[:240] + extension + trace[240:]

    path = write(tmp_path / "a.sgy", TRACES, 62e-6, offset=OFFSETS)
    _, gather = read(rewritten(path, [(3501, "B", 2), (3273, "d", 62.5), (3507, "h", 1)], each))
    assert (gather.interval_s, gather.offsets_m.tolist()) == (62.5e-6, [*(OFFSETS + 0.25)])
    with write_segy(tmp_path / "out.sgy", TimeAxis(0, 62.5, 300), 1, []) as append:
        append(TRACES[0], {})
    with open_traces(tmp_path / "out.sgy") as file:
        assert file.intervals_us == {62.5}


@pytest.mark.parametrize("junk", [b"\x40", b" ", b"\xff", b"\x01", *range(8)])
def test_junk_in_every_spare_byte(tmp_path, junk):
    fill = (lambda n: junk * n) if isinstance(junk, bytes) else np.random.default_rng(junk).bytes
    path = write(tmp_path / "a.sgy", TRACES, 0.004, offset=OFFSETS, cdp=7)
    rewritten(path, [(3261, "340s", fill(340))], lambda t: t[:180] + fill(60) + t[240:])
    line, gather = read(path)
    np.testing.assert_allclose(gather.traces, TRACES, atol=1e-6)
    assert (gather.interval_s, line.cdps.tolist(), line.notes) == (0.004, [7], [])


def test_feet_by_the_text_or_by_the_user(tmp_path):
    path = write(tmp_path / "a.sgy", TRACES, 0.004, offset=OFFSETS)
    assert read(path, feet=True)[0].longest_offset_m == pytest.approx(292.608)
    rewritten(path, [(1, "80s", "C 1 OFFSETS ARE IN FEET".ljust(80).encode("cp037"))])
    assert read(path)[0].longest_offset_m == pytest.approx(292.608)
    assert read(path, feet=False)[0].longest_offset_m == 960


@pytest.mark.parametrize(("stated", "stored", "right"), [(-10_000, 1, 1), (1, 100, -100)])
def test_a_wrong_scalar_is_named_with_the_right_one(tmp_path, stated, stored, right):
    sources, offsets = np.repeat(50.0 * np.arange(6), 4), np.tile(OFFSETS[:4] * 1.25, 6)
    words = {"offset": offsets, "sx": stored * sources, "gx": stored * (sources + offsets)}
    path = write(tmp_path / "a.su", TRACES, 0.004, scalco=stated, **words)
    with pytest.raises(InputError, match=f"disagree.*scalar of {stated} .*--scalar {right}$"):
        read(path)
    assert len(read(path, scalar=right)[0].cdps) == 14


def assert_events(rows):
    assert [row["time_s"] for row in rows] == pytest.approx([0.5, 0.9], abs=0.012)
    assert [row["velocity_m_per_s"] for row in rows] == pytest.approx([2000, 2400], rel=0.02)
    assert [row["flags"] for row in rows] == [[], []]


def check_feet(seismic, path):
    assert_events(seismic(path, "--feet").rows)
    ran = seismic(path)
    assert ran.rows
    assert all("implausible" in row["flags"] for row in ran.rows)
    assert "metres are assumed" in ran.err
    assert "no rock has" in ran.err


def test_feet_taken_for_metres_give_velocities_that_no_rock_has(seismic, tmp_path):
    check_feet(seismic, write(tmp_path / "a.su", TRACES, 0.004, offset=OFFSETS / 0.3048))


@pytest.mark.parametrize("left_m_per_s", [1e9, 15e3])
def test_a_corrected_gather_is_stacked_as_it_is(seismic, tmp_path, left_m_per_s):
    flat = hyperbolas(OFFSETS, TIMES, [(0.5, left_m_per_s), (0.9, 1e9)])
    path = write(tmp_path / "a.su", flat + 0.2 * NOISE, 0.004, offset=OFFSETS)
    ran = seismic(path)
    assert (ran.rows, "already corrected for moveout" in ran.err) == ([], True)
    assert (tmp_path / "picks.csv").read_text().startswith("cdp,time_s,")
    with open_traces(tmp_path / "stack.sgy") as file:
        assert np.corrcoef(file.traces(np.arange(1))[0], flat.mean(axis=0))[0, 1] > 0.9
    forced = seismic(path, "--moveout", "needed")
    assert forced.code == 2 or all(row["flags"] for row in forced.rows)


def test_one_flat_event_flags_only_the_picks_under_it(seismic, tmp_path):
    flat = hyperbolas(OFFSETS, TIMES, [(0.02, 1e9), (0.75, 1e9)])
    deeper = hyperbolas(OFFSETS, TIMES, [(0.35, 1800), (1.05, 2600)])
    ran = seismic(write(tmp_path / "a.su", TRACES + deeper + flat, 0.004, offset=OFFSETS))
    assert [row["time_s"] for row in ran.rows] == pytest.approx([0.35, 0.5, 0.9, 1.05], abs=0.012)
    assert [row["flags"] for row in ran.rows] == [[], [], ["flat"], ["flat"]]
    assert "--moveout done" in ran.err


def test_the_shared_files(seismic, shared_data):
    folder = shared_data / "faults"
    check_feet(seismic, folder / "offsets_in_feet.su")
    ran = seismic(folder / "already_flat.su")
    assert (ran.rows, "already corrected for moveout" in ran.err) == ([], True)
    assert "their scalar of -10000" in seismic(folder / "wrong_scalar_no_cdp.su").err
    reference = read(folder / "ibm_reference.sgy")[1].traces
    for name in (
        "ibm_unnormalised",
        "ieee_labelled_ibm",
        "junk_in_spare_bytes",
        "rev2_extra_header",
    ):
        np.testing.assert_allclose(read(folder / f"{name}.sgy")[1].traces, reference, atol=2e-5)
    assert_events(seismic(folder / "rev2_extra_header.sgy").rows)


def cut(path, lengths, order=">"):
    """The file with each trace cut to its length, which its header then states."""
    data = path.read_bytes()
    front = 0 if path.suffix == ".su" else 3600
    traces = np.frombuffer(data[front:], np.uint8).reshape(24, -1)
    parts = [
        trace[:114].tobytes() + struct.pack(order + "H", n) + trace[116 : 240 + 4 * n].tobytes()
        for trace, n in zip(traces, lengths, strict=True)
    ]
    path.write_bytes(data[:front] + b"".join(parts))
    return path


@pytest.mark.parametrize(("name", "order"), [("a.sgy", ">"), ("a.sgy", "<"), ("a.su", "<")])
@pytest.mark.parametrize(
    "lengths",
    [range(254, 301, 2), [300] * 23 + [250], [280] * 5 + [260, 300] + [280] * 17],
    ids=["growing", "the last", "two that cancel"],
)
def test_traces_of_different_lengths_are_padded(tmp_path, name, order, lengths):
    path = write(tmp_path / name, TRACES, 0.004, order=order, offset=OFFSETS)
    line, gather = read(cut(path, lengths, order))
    expected = np.where(np.arange(300) < np.array(lengths)[:, None], TRACES, 0)
    np.testing.assert_allclose(gather.traces, expected, atol=1e-6)
    np.testing.assert_array_equal(gather.offsets_m, OFFSETS)
    assert line.notes == ["the traces differ in length, and are padded to 300 samples"]


def test_padding_does_not_dim_the_stack(seismic, tmp_path):
    heights = []
    for lengths in ([300] * 24, [300, 200] * 12):
        seismic(cut(write(tmp_path / "a.sgy", TRACES, 0.004, offset=OFFSETS), lengths))
        with open_traces(tmp_path / "stack.sgy") as file:
            (trace,) = file.traces(np.arange(1))
        heights.append(trace[200:].min() / trace[:200].max())
    assert heights[1] == pytest.approx(heights[0], rel=0.2)


def test_each_trace_may_have_its_own_number_of_extra_headers(tmp_path):
    counts = iter([1, 2, 3] * 8)

    def extended(trace):
        count = next(counts)
        first = bytes(156) + struct.pack(">H", count) + bytes(74) + b"SEG00001"
        return trace[:240] + first + b"\1" * 240 * (count - 1) + trace[240:]

    path = write(tmp_path / "a.sgy", TRACES, 0.004, offset=OFFSETS)
    line, gather = read(rewritten(path, [(3501, "B", 2), (3507, "i", 3)], extended))
    np.testing.assert_allclose(gather.traces, TRACES, atol=1e-6)
    assert line.notes == []


def test_a_corrected_gather_of_a_short_spread_is_stacked_as_it_is(seismic, tmp_path):
    flat = hyperbolas(OFFSETS, TIMES, [(0.5, 1e9), (0.9, 1e9)])
    ran = seismic(write(tmp_path / "a.su", flat + 0.2 * NOISE, 0.004, offset=OFFSETS / 8))
    assert (ran.code, ran.rows) == (0, [])
    assert "already corrected for moveout, or their spread is too short" in ran.err
    with open_traces(tmp_path / "stack.sgy") as file:
        assert np.corrcoef(file.traces(np.arange(1))[0], flat.mean(axis=0))[0, 1] > 0.9


@pytest.mark.parametrize("traces", [NOISE, TRACES], ids=["noise", "offsets far too short"])
def test_a_short_spread_without_level_events_is_still_refused(seismic, tmp_path, traces):
    ran = seismic(write(tmp_path / "a.su", traces, 0.004, offset=OFFSETS / 40))
    assert (ran.code, "stands out from the noise" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("interval_us", "samples", "revision"),
    [(32_767, 32_767, 1), (32_768, 10, 2), (70_000, 10, 2), (100, 32_768, 2), (100, 70_000, 2)],
)
def test_what_overflows_revision_1_is_written_as_revision_2(
    tmp_path, interval_us, samples, revision
):
    path, trace = tmp_path / "a.sgy", np.arange(samples, dtype=float)
    with write_segy(path, TimeAxis(0, interval_us, samples), 3, []) as append:
        for _ in range(3):
            append(trace, {})
    assert path.read_bytes()[3500:3502] == bytes([revision, 0])
    with open_traces(path) as file:
        assert (file.samples, file.intervals_us) == (samples, {interval_us})
        assert (file.traces(np.arange(3)) == trace).all()
    with segyio.open(path, ignore_geometry=True) as file:
        assert (file.trace[2] == trace).all()


def test_seg2_is_named_with_its_remedy(tmp_path):
    (tmp_path / "shot.dat").write_bytes(b"\x55\x3a\1\0" + bytes(9000))
    with pytest.raises(InputError, match=r"SEG-2.*Convert"), open_traces(tmp_path / "shot.dat"):
        pass
