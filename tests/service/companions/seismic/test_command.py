import shlex

import numpy as np
import pytest
import segyio

from tests.dsp.seismic.models import EVENTS, OFFSETS, hyperbolas, land, ricker, write

pytestmark = pytest.mark.slow

TIMES = 0.004 * np.arange(550)


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes most of a small run's time, and two tests cover it."""
    for name in ("plot_scan", "plot_stack", "plot_dips"):
        monkeypatch.setattr(f"service.companions.seismic.job.{name}", lambda *_: None)


def read(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:], file.samples / 1e3, file.attributes(segyio.su.cdp)[:]


def assert_events(rows, events=EVENTS):
    assert [row["time_s"] for row in rows] == pytest.approx([t for t, _ in events], abs=0.012)
    velocities = [row["velocity_m_per_s"] for row in rows]
    assert velocities == pytest.approx([v for _, v in events], rel=0.03)


def test_the_example_runs_as_printed(cli, tmp_path):
    command = shlex.split(cli("seismic-example", tmp_path / "a $x$", "--cdps", 12).out)
    rows = cli(*command[1:], "--json").rows
    assert len(rows) == 5 * 12
    for row in rows:
        assert row["velocity_m_per_s"] == pytest.approx(1500 + 800 * row["time_s"], rel=0.03)
    result = tmp_path / "a $x$" / "result"
    assert {p.stem for p in result.glob("*.png")} == {"scan", "stack", "dips"}
    assert len((result / "picks.csv").read_text().splitlines()) == 1 + len(rows)


def test_one_land_gather_with_a_delay(cli, tmp_path):
    rng = np.random.default_rng(0)
    offsets, times = rng.uniform(-2000, 2000, 24).round(), 0.2 + 0.002 * np.arange(1000)
    words = {"offset": offsets, "cdp": 700, "delrt": 200}
    path = write(tmp_path / "a.su", land(rng, offsets, times), 0.002, order="<", **words)
    assert_events(cli("seismic", path, "--out", tmp_path, "--json").rows)
    _, axis, cdps = read(tmp_path / "stack.sgy")
    assert (cdps.tolist(), axis) == ([700], pytest.approx(times))


@pytest.mark.parametrize("fold", [12, 48])
def test_the_stack_gains_the_square_root_of_the_fold(cli, tmp_path, undrawn, fold):
    offsets, events = np.tile(np.linspace(100, 1200, fold), 16).round(), [(0.9, 2200.0)]
    noise = 0.4 * np.random.default_rng(1).standard_normal((len(offsets), len(TIMES)))
    words = {"offset": offsets, "cdp": np.repeat(np.arange(16), fold)}
    path = write(tmp_path / "a.sgy", hyperbolas(offsets, TIMES, events) + noise, 0.004, **words)
    assert cli("seismic", path, "--out", tmp_path).code == 0
    section = read(tmp_path / "stack.sgy")[0]
    gain = section[:, 225].mean() / section[:, 260:500].std() * 0.4
    assert gain == pytest.approx(np.sqrt(fold), rel=0.1)


def test_crossing_dips_come_apart_along_a_line_of_several_blocks(cli, tmp_path, undrawn):
    offsets, steps = OFFSETS[:24:2], np.arange(-20, 21)
    events = [[(1.2 + 0.008 * n, 2400), (1.2 - 0.006 * n, 2400)] for n in steps]
    traces = np.vstack([hyperbolas(offsets, TIMES, pair, 35) for pair in events])
    traces += 0.1 * np.random.default_rng(2).standard_normal(traces.shape)
    words = {"offset": np.tile(offsets, 41), "cdp": np.repeat(100 + 2 * steps, 12)}
    path = write(tmp_path / "a.sgy", traces, 0.004, **words)
    assert cli("seismic", path, "--out", tmp_path, "--save-dips", "--every", 8).code == 0
    panels = read(tmp_path / "dips.sgy")[0].reshape(41, 11, -1)[3:-3]
    down = ricker(TIMES - 1.2 - 0.008 * steps[3:-3, None], 35)
    up = -ricker(TIMES - 1.2 + 0.006 * steps[3:-3, None], 35)
    basis = np.column_stack([down.ravel(), up.ravel()])
    for panel, expected in ((9, [1, 0]), (2, [0, 1])):  # +48 ms and -36 ms
        shares = np.linalg.lstsq(basis, panels[:, panel].ravel())[0]
        assert shares == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("late", "words", "note"),
    [
        (-1, ("gstat",), "added"),
        (1, ("sstat",), "subtracted"),
        (0, ("sstat", "tstat"), "left out"),
        (-1, ("tstat",), "added"),
    ],
)
def test_header_statics_are_applied_in_the_sense_that_aligns(
    cli, tmp_path, undrawn, late, words, note
):
    rng = np.random.default_rng(3)
    statics = rng.integers(-5, 30, len(OFFSETS))
    traces = hyperbolas(OFFSETS, TIMES - late * statics[:, None] / 1e3)
    traces += 0.3 * rng.standard_normal(traces.shape)
    path = write(tmp_path / "a.sgy", traces, 0.004, offset=OFFSETS, **dict.fromkeys(words, statics))
    ran = cli("seismic", path, "--out", tmp_path, "--json")
    assert_events(ran.rows)
    assert f"statics are {note}" in ran.err


@pytest.mark.parametrize(("fold", "noise"), [(3, 0.3), (24, 1.8)])
def test_thin_or_faint_gathers_borrow_their_neighbours(cli, tmp_path, undrawn, fold, noise):
    rng = np.random.default_rng(4)
    offsets = rng.uniform(50, 1500, 11 * fold).round()
    traces = hyperbolas(offsets, TIMES) + noise * rng.standard_normal((len(offsets), len(TIMES)))
    path = write(tmp_path / "a.su", traces, 0.004, offset=offsets, cdp=np.arange(11 * fold) % 11)
    rows = cli("seismic", path, "--out", tmp_path, "--json").rows
    assert_events([row for row in rows if row["cdp"] == 5])


def test_a_shallow_survey_scans_slow_velocities(cli, tmp_path, undrawn):
    offsets, times = 0.75 * np.arange(2, 50), 0.00025 * np.arange(1000)
    events = ((0.06, 450.0), (0.13, 700.0))
    traces = hyperbolas(offsets, times, events, 150)
    traces += 0.5 * np.random.default_rng(5).standard_normal(traces.shape)
    words = {"offset": offsets, "scalco": -100, "gx": 100 * offsets}
    path = write(tmp_path / "a.sgy", traces, 0.00025, **words)
    assert_events(cli("seismic", path, "--out", tmp_path, "--json").rows, events)


def test_noise_is_not_stacked(cli, tmp_path, undrawn):
    traces = np.random.default_rng(6).standard_normal((48, 550))
    ran = cli("seismic", write(tmp_path / "a.su", traces, 0.004, offset=OFFSETS), "--out", tmp_path)
    assert (ran.code, ran.out) == (2, "")
    assert "no reflection" in ran.err
    assert not (tmp_path / "stack.sgy").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--dip-traces", 6], "odd"),
        (["--max-dip", 60], "60ms"),
        (["--stretch", 30], "stretch"),
        (["--band", 200], "125 Hz"),
        (["--min-velocity", 9000], "cannot scan"),
        (["--bin", 10], "no coordinates"),
    ],
)
def test_bad_options_are_named(cli, tmp_path, options, message):
    path = write(tmp_path / "a.su", hyperbolas(OFFSETS, TIMES), 0.004, offset=OFFSETS)
    ran = cli("seismic", path, "--out", tmp_path, *options)
    assert ran.code == 2
    assert message in ran.err


def test_the_input_is_never_overwritten(cli, tmp_path):
    path = write(tmp_path / "stack.sgy", hyperbolas(OFFSETS, TIMES), 0.004, offset=OFFSETS)
    assert "would overwrite" in cli("seismic", path, "--out", tmp_path).err


def test_real_files_without_offsets_say_so(cli, tmp_path, shared_data):
    paths = sorted((shared_data / "segy").iterdir())
    assert paths
    for path in paths:
        ran = cli("seismic", path, "--out", tmp_path)
        assert ran.code == 2
        assert "no usable offsets" in ran.err


@pytest.mark.parametrize(
    ("interval", "band"), [(0.001, ()), (0.00025, ()), (0.001, ("--band", 145))]
)
def test_a_finely_sampled_reflection_is_picked_once(cli, tmp_path, undrawn, interval, band):
    events, offsets = [(0.2, 1700.0), (0.4, 2100.0)], np.arange(10.0, 241.0, 10.0)
    traces = hyperbolas(offsets, np.arange(0, 0.6, interval), events, 30.0)
    traces += 0.02 * np.random.default_rng(0).standard_normal(traces.shape)
    path = write(tmp_path / "a.sgy", traces, interval, offset=offsets, cdp=1)
    assert_events(cli("seismic", path, "--out", tmp_path, "--json", *band).rows, events)
