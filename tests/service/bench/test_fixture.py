"""The fixture, the calibration and the accuracy report, on the simulator."""

import io
import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import yaml
from pytest import approx

from dsp.earth import Tool
from dsp.resistivity import ArrayVoltages
from dsp.resistivity.fixture import Fixture
from service.cli.fixture import _prompt
from service.config import load_config
from service.daemon.store_writer import StoreWriter
from service.errors import InputError
from service.station.calibration import Calibration, latest_for
from service.station.processing import solver_for
from service.store import Entry, Reader, read_survey
from tests.paths import PROJECT
from tests.service.acquisition.bench import Bench, merged

WRONG = {"gain_error": 0.03, "spacing_error": 0.02, "potential_error": -0.03, "shunt_error": 0.03}
TOOL = {
    "backend": "sim",
    "amplifier": {"part": "ad8428"},
    "tool": {"taps": 4, "serial": "T1"},
    "drive": {"current_a": 4, "shunt_ohm": 0.02},
    "fixture": {"leak_ohm": 10, "bar_ohm_per_m": 148e-6},
    "station": {"min_drive_s": 0, "max_drive_s": 10, "listen_s": 1},
    "simulator": {"chain": WRONG | {"tap_error_m": 0}},
}


def written(folder, name="config.yaml", **changes):
    (folder / name).write_text(yaml.dump(merged(TOOL, changes)))
    return folder / name


def rows_of(ran):
    return [json.loads(line) for line in ran.out.splitlines()]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("source", [0, 1], ids=["upper electrode", "lower electrode"])
def test_the_network_is_the_one_that_ngspice_solves(tmp_path, source):
    fixture = Fixture(Tool(0.5, 1.5, 5), 1e-4, 4.0, (10.0, 47.0, 2.2), (0.1, 0.3))
    places_m = {"top": 0, "e0": 0.5, **{f"t{k}": 1 + k / 2 for k in range(5)}, "e1": 3.5, "end": 4}
    (names, at_m), lines = zip(*places_m.items(), strict=True), ["fixture"]
    lines += [
        f"Rb{k} {names[k]} {names[k + 1]} {1e-4 * step}" for k, step in enumerate(np.diff(at_m))
    ]
    lines += ["R1 t1 0 10", "R2 t2 0 47", "R3 t3 0 2.2", "Rt top 0 0.1", "Re end 0 0.3"]
    lines += [
        f"I1 0 e{source} 1",
        ".control",
        "set numdgt=15",
        "op",
        "print t0 t1 t2 t3 t4",
        ".endc",
    ]
    (tmp_path / "f.cir").write_text("\n".join([*lines, ".end\n"]))
    said = subprocess.run(["ngspice", "-b", tmp_path / "f.cir"], capture_output=True, text=True)
    taps_v = np.array(re.findall(r"^t\d = (\S+)", said.stdout, re.M), dtype=float)
    response = fixture.array_response(0.0)
    ours = (response.upper_source, response.lower_source)[source]
    assert ours.potentials_ohm == approx(taps_v, rel=1e-9)
    assert np.diff(ours.segments_ohm) == approx(-np.diff(taps_v, 2), rel=1e-5)


@pytest.mark.parametrize("algorithm", ["compensated", "sum_of_fields"])
@pytest.mark.parametrize("ends_ohm", [(0.1, 0.1), (0.02, 1.0), (np.inf, 0.1)])
def test_a_perfect_tool_reads_each_resistor_times_the_spacing(ends_ohm, algorithm):
    fixture = Fixture(Tool(0.5, 1.5, 5), 1e-4, 4.0, (10.0, 470.0, 2.2), ends_ohm)
    voltages = ArrayVoltages.from_response(fixture.array_response(0.0), 2.0, algorithm)
    read = [fixture.read(voltages.station(tap), tap) for tap in (1, 2, 3)]
    assert [one.resistivity_ohmm for one in read] == approx([5, 235, 1.1], rel=2e-4)
    assert [one.casing_resistance_ohm_per_m for one in read] == approx([1e-4] * 3, rel=1e-5)


@pytest.mark.slow
def test_the_thesis_tool_reads_a_pipe_on_the_bench_with_no_flag():
    station = Bench(fixture={"leak_ohm": 2}, casing={"size": "7", "weight": "26"}).measure()
    (solved,) = solver_for(station.config).solve_set_down(0.0, station.detection.voltages)
    assert solved.resistivity_ohmm == approx(1, abs=4 * solved.sigma_ohmm)
    assert (solved.k_factor, solved.flags, station.flags) == (1, (), set())
    assert solved.sigma_ohmm < 0.02


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fixture: {leak_ohm: 10, top_ohm: null, bottom_ohm: null}", "would stand at 20 V"),
        ("fixture: {leak_ohm: [10, 20]}", "fixture.leak_ohm: give one resistor"),
        ("fixture: {leak_ohm: 10, length_m: 3}", "source_offset_m can be at most 1.5 m"),
        ("fixture: {leak_ohm: 10, bar_ohm_per_m: 1e-6}", "no metal of 239 mm2"),
        ("fixture: {leak_ohm: 10}\nk_factor: {method: fixed, value: 1.2}", "on a fixture K is 1"),
        ("simulator: {well: {shoe_depth_m: 3}}", "under `fixture`"),
    ],
)
def test_check_refuses_a_bench_that_cannot_work(cli, tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(f"backend: sim\n{text}\n")
    ran = cli("check", "--config", tmp_path / "c.yaml")
    assert ran.code == 2 and message in ran.err


@pytest.mark.parametrize("lost", [None, 1])
def test_a_calibration_undoes_uneven_gains_and_spacings(lost):
    """A current that falls by 0.001 a metre, in pipe of 1e-4 ohm a metre."""
    spacings_m, gains = (
        np.array([0.51, 0.49, 0.515, 0.5, 0.485]),
        np.array([1.02, 0.97, 1, 1.04, 1]),
    )
    comp_v = gains * spacings_m * 1e-4
    segments_v = comp_v * (0.5 - 1e-3 * (np.cumsum(spacings_m) - spacings_m / 2))
    if lost:
        comp_v[lost] = segments_v[lost] = np.nan
    noise_v2 = np.diag(1e-18 + 0 * comp_v)
    raw = ArrayVoltages(
        comp_current_a=1.1,
        comp_segments_v=comp_v,
        comp_covariance_v2=noise_v2,
        current_a=1.1,
        segments_v=segments_v,
        covariance_v2=noise_v2,
        potential_v=0.098,
    )
    nominal = {"spacing_m": 0.5, "shunt_ohm": 0.02}
    calibration = Calibration(
        gains=tuple(gains),
        spacings_m=tuple(spacings_m),
        potential_scale=0.98,
        shunt_ohm=0.022,
        nominal=nominal,
    )
    right = calibration.applied_to(raw, shunt_measured=True)
    assert (right.potential_v, right.current_a) == approx((0.1, 1))
    stations = [right.station(tap) for tap in range(1, 5)]
    assert [v is None for v in stations] == [bool(lost)] * 2 + [False] * 2
    for v in filter(None, stations):
        assert (v.comp_upper_v, v.upper_v - v.lower_v) == approx((5e-5, 5e-5 * 5e-4))
        assert v.upper_sigma_v == approx(1e-9, rel=0.08)


@pytest.mark.slow
def test_calibrate_finds_the_tools_errors_and_refuses_gross_ones(cli, tmp_path):
    config = written(tmp_path)
    before = cli(
        "accuracy",
        "--config",
        config,
        "--out",
        tmp_path / "a.csv",
        "--leak",
        20,
        "--repeats",
        1,
        "--json",
    )
    assert before.code == 1 and all(row["error"] < -0.05 for row in rows_of(before))

    ran = cli("calibrate", "--config", config, "--json")
    found = {}
    for row in rows_of(ran):
        found.setdefault(row["quantity"], []).append(row["found"])
    truth = [channel.amplifier.gain for channel in Bench(**TOOL).tool.channels[:3]]
    assert ran.code == 0 and found["gain"] == approx(truth, rel=2e-4) and np.ptp(truth) > 20
    assert found["spacing_m"] == approx([0.51] * 3, rel=2e-4)
    assert (*found["scale"], *found["shunt_ohm"]) == approx((0.97, 0.0206), rel=4e-3)

    worse = written(tmp_path, "worse.yaml", simulator={"chain": {"potential_error": 0.08}})
    ran = cli("calibrate", "--config", worse)
    assert ran.code == 1 and "out of limits: scale (potential)" in ran.err
    with Reader(tmp_path / "log.sqlite") as store:
        (kept,) = store.calibrations()
    assert kept.serial == "T1" and Calibration.of(kept).potential_scale == found["scale"][0]

    other = written(tmp_path, "other.yaml", store="job.sqlite", fixture=None)
    assert cli("calibrate", "--config", other, "--from", tmp_path / "log.sqlite").code == 0
    with Reader(tmp_path / "job.sqlite") as store:
        assert latest_for(load_config(other), store.calibrations()) == kept
    for changes in (
        {"tool": {"serial": "T2"}},
        {"backend": "board"},
        {"drive": {"shunt_ohm": 0.01}},
    ):
        assert latest_for(load_config(written(tmp_path, "x.yaml", **changes)), [kept]) is None


@pytest.mark.slow
def test_stations_keep_the_calibration_that_they_had_and_the_log_names_it(cli, tmp_path):
    config = written(tmp_path, fixture={"leak_ohm": [10, 20]})
    settings, store = load_config(config, physics=True), tmp_path / "log.sqlite"
    bench = Bench(**yaml.safe_load(config.read_text()))

    def measured(depth_m):
        writer = StoreWriter(settings)
        entry = Entry(
            id=0, run=0, origin="command", depth_m=depth_m, started_unix_s=depth_m,
            started_monotonic_s=0.0, clock_step=False, simulated=True, zero_test=None,
        )  # fmt: skip
        with writer.store:
            return writer.keep(entry, bench.measure(depth_m).recording)

    before = measured(10.0)
    assert cli("calibrate", "--config", config).code == 0
    results = [*before, *measured(11.0)]
    assert [result.calibration for result in results] == [None, None, 1, 1]
    assert [r.resistivity_ohmm for r in before] == approx([4.71, 9.42], rel=0.01)
    assert [r.resistivity_ohmm for r in results[2:]] == approx([5.1, 10.2], rel=0.01)
    assert results[2].casing_resistance_ohm_per_m == approx(148e-6, rel=5e-4)
    assert results[2].return_current_a == approx(4, rel=1e-3)

    assert cli("reprocess", store).code == 0
    for old, new in zip(results, read_survey(store).stations, strict=True):
        for name in ("resistivity_ohmm", "calibration", "return_current_a", "flags", "k_factor"):
            assert getattr(new, name) == approx(getattr(old, name))
    assert cli("export", store, "--out", tmp_path / "log.las").code == 0
    assert re.search(r"CALIB.*number 1, 20.*tool T1", (tmp_path / "log.las").read_text())
    assert "no earth to fit" in cli("invert", store, "--out", tmp_path / "beds.las").err


@pytest.mark.slow
def test_a_fault_ends_a_calibration_with_its_cause(cli, tmp_path):
    config = written(tmp_path, simulator={"faults": [{"kind": "lost_tap", "tap": 3}]})
    ran = cli("calibrate", "--config", config)
    assert ran.code == 1 and "error: tap 3 (the bottom one) has lost" in ran.err
    ran = cli("calibrate", "--config", written(tmp_path, fixture=None))
    assert ran.code == 2 and "the config has no `fixture`" in ran.err


def test_on_a_board_each_step_waits_for_a_person(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    _prompt(False, "Fit it")
    with pytest.raises(InputError, match="nobody answered"):
        _prompt(False, "Fit the next")


@pytest.mark.slow
def test_the_builders_page_leads_to_an_accuracy_report(cli, tmp_path, monkeypatch):
    page = (PROJECT / "docs/build.md").read_text(encoding="utf-8")
    settings = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    chain = WRONG | {"crosstalk_v": [5e-9, 2e-9]}
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config.yaml").write_text(
        yaml.dump(settings | {"backend": "sim", "simulator": {"chain": chain}})
    )
    lines = [shlex.split(line) for line in re.findall(r"^ *casedhole (.*)$", page, re.M)]
    assert [line[0] for line in lines] == ["check", "selftest", "calibrate", "accuracy"]
    for line in lines:
        ran = cli(*line, "--json", *["--repeats", "2"] * (line[0] == "accuracy"))
        assert ran.code == 0, ran.err
    rows = rows_of(ran)
    assert [row["right_ohmm"] for row in rows] == approx([5.1, 10.2, 25.4, 51, 102], rel=0.005)
    assert all(abs(row["error"]) < 0.003 + 4 * row["error_sigma"] < 0.12 for row in rows)
    assert (tmp_path / "accuracy.pdf").read_bytes().startswith(b"%PDF")
