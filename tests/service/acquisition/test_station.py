"""Whole stations through the drivers and the simulated chips."""

import numpy as np
import pytest

from dsp.detection import REFERENCES
from dsp.earth import skin_limit_hz
from hal.sim import SimPorts
from service.station.recording import Stage
from tests.service.acquisition.bench import LINEAR, TWO_BRIDGES, Bench, uniform

pytestmark = pytest.mark.slow

QUIET = {"noise": "off", "chain": {"tap_error_m": 0} | LINEAR}
MATCHED = {"tap_error_m": 0, "gain_error": 0, "gain_drift_per_s": 0} | LINEAR
# The cylindrical solution for the thesis's pipe in 10 ohm-m, at 2 A.
DIFFERENCE_AT_10_OHMM_V = 2 * 42.34e-9


def quiet(ohmm=10, simulator=None, **changes):
    return Bench(simulator=QUIET | uniform(ohmm) | (simulator or {}), **changes)


@pytest.mark.parametrize(
    ("upper_ohmm", "lower_ohmm", "boundary_m", "potential_v", "difference_v", "read_ohmm"),
    [
        (100, 1, 4, 10.6786e-3, 2.9232e-9, 100.00),
        (100, 1, 2, 10.4619e-3, 144.38e-9, 1.9836),
        (1, 100, 4, 73.8840e-3, 2022.5e-9, 1.0000),
    ],
)
def test_the_transmission_line_cases_with_noise_off(
    upper_ohmm, lower_ohmm, boundary_m, potential_v, difference_v, read_ohmm
):
    """The upper electrode is at the top of the pipe, so that all the current flows downward."""
    beds = [{"resistivity_ohmm": upper_ohmm}, {"top_m": boundary_m, "resistivity_ohmm": lower_ohmm}]
    station = Bench(
        drive={"current_a": 1},
        k_factor={"method": "fixed", "value": 1},
        simulator={"noise": "off", "model": "line", "well": {"beds": beds}, "chain": MATCHED},
    ).measure(depth_m=2.0)
    voltages = station.voltages
    assert voltages.potential_v == pytest.approx(potential_v, rel=2e-4)
    assert voltages.upper_v - voltages.lower_v == pytest.approx(difference_v, rel=0.005)
    assert station.resistivity_ohmm == pytest.approx(read_ohmm, rel=0.005)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"station": {"algorithm": "sum_of_fields"}},
        {"board": TWO_BRIDGES},
        {"board": TWO_BRIDGES, "station": {"algorithm": "sum_of_fields"}},
        {"board": {"wiring": {"bridge": {"drive": "flip_flop"}}}},
        {"board": {"wiring": {"potential_converter": None}}},
        {"converter": {"word_rate_hz": 50, "gain": 2}, "amplifier": {"gain": 4000}},
        {"drive": {"frequency_hz": 1, "current_a": 1.5}},
        *({"station": {"reference": name}} for name in REFERENCES if name != "square"),
    ],
    ids=str,
)
def test_every_way_to_run_a_station_gives_the_true_resistivity(changes):
    station = quiet(**changes).measure()
    assert station.resistivity_ohmm == pytest.approx(10, rel=0.01)
    assert station.solved.casing_resistance_ohm_per_m == pytest.approx(1 / 9133, rel=0.005)
    assert not station.flags


def test_a_seed_repeats_every_word_and_another_does_not():
    first, again, other = (
        Bench(simulator={"seed": seed, "noise": "field"}).measure().recording for seed in (1, 1, 2)
    )
    assert first.to_bytes() == again.to_bytes()
    assert not np.array_equal(first.codes[:500], other.codes[:500])


def test_interleaving_cancels_a_drift_in_gain():
    """Run one after the other, the stages would differ by 300 ppm, which is 16 nV."""
    station = quiet(simulator={"chain": {"gain_drift_per_s": 10e-6}}).measure()
    assert station.solved.difference_v == pytest.approx(DIFFERENCE_AT_10_OHMM_V, abs=1.5e-9)


def test_the_compensation_gets_half_the_measurements_time():
    recording = Bench().measure().recording
    compensation, measurement = (
        recording.rows_of(stage).sum() for stage in (Stage.COMPENSATION, Stage.MEASUREMENT)
    )
    assert compensation / measurement == pytest.approx(0.5, rel=0.15)  # in whole periods


def test_an_offset_that_drifts_toward_the_rails_is_trimmed_under_drive():
    station = Bench(
        station={"min_drive_s": 60, "max_drive_s": 70},
        simulator={"chain": {"drift_v_per_s": 6e-6}, "seed": 1},
    ).measure()
    recording = station.recording
    assert (recording.trims[:, 0] > recording.edges_s[0, 0]).sum() >= 2
    assert not station.flags
    assert station.resistivity_ohmm == pytest.approx(2, abs=4 * station.solved.sigma_ohmm)
    assert station.solved.sigma_ohmm < 0.1


@pytest.mark.parametrize("board", [{}, TWO_BRIDGES], ids=["one bridge", "two bridges"])
def test_the_zero_test_takes_out_the_crosstalk(board):
    bench = quiet(
        simulator={"chain": {"crosstalk_v": [20e-9, -10e-9]} | LINEAR},
        station={"zero_test_s": 20},
        board=board,
    )
    assert bench.measure().resistivity_ohmm < 9
    assert bench.zero().measurement.volts[0] == pytest.approx(20e-9, rel=0.02)
    assert bench.measure().resistivity_ohmm == pytest.approx(10, rel=0.01)


def test_the_drive_moves_away_from_a_tone_that_it_hears():
    bench = Bench()
    usual_hz = bench.measure().recording.frequency_hz
    assert usual_hz <= skin_limit_hz(bench.config.casing.to_casing(), "compensation")
    station = Bench(simulator={"noise": {"pump_v": 1e-6, "pump_hz": usual_hz}}).measure()
    assert usual_hz - station.recording.frequency_hz > 0.25
    assert not station.flags
    assert station.resistivity_ohmm == pytest.approx(2, abs=4 * station.solved.sigma_ohmm)
    assert station.solved.sigma_ohmm < 0.15


def test_the_second_bridge_is_kept_off_a_tone_too():
    usual_hz = Bench(board=TWO_BRIDGES).measure().recording.frequency_hz
    noise = {"pump_v": 1e-6, "pump_hz": usual_hz / 2}
    station = Bench(board=TWO_BRIDGES, simulator={"noise": noise}).measure()
    assert usual_hz - station.recording.frequency_hz > 0.5
    assert not station.flags


def test_the_least_and_the_greatest_time_hold():
    limits = {"min_drive_s": 20, "max_drive_s": 40}
    easy, hard = (
        Bench(station=limits | {"precision": precision}).measure() for precision in (0.5, 0.001)
    )
    assert 20 <= easy.recording.drive_s < 26
    assert 34 < hard.recording.drive_s <= 40
    assert [s.detection.depth_flags for s in (easy, hard)] == [((),), (("imprecise",),)]


def test_a_station_that_is_precise_at_its_greatest_time_is_not_flagged():
    station = Bench(station={"precision": 0.5, "min_drive_s": 20, "max_drive_s": 20}).measure()
    assert station.detection.depth_flags == ((),)


def test_a_leak_lost_in_the_noise_gives_a_bound_and_no_value():
    solved = Bench(simulator=uniform(3000)).measure().solved
    assert solved.resistivity_ohmm is None
    assert "below_noise" in solved.flags
    assert 100 < solved.lower_bound_ohmm < 3000


@pytest.mark.parametrize("converter", [{}, None], ids=["own converter", "shared converter"])
def test_a_casing_potential_beyond_the_converters_range_is_named(converter):
    board = {"wiring": {"potential_converter": converter}}
    station = Bench(board=board, simulator=uniform(50_000)).measure()
    assert station.resistivity_ohmm is None
    assert "clipped" in station.flags


@pytest.mark.parametrize(
    ("board", "noise", "most_s"),
    [({}, "bench", 42), (TWO_BRIDGES, "bench", 26), ({}, "field", 42)],
    ids=["one bridge", "two bridges", "field noise"],
)
def test_stopping_at_a_precision_is_quick_and_right(board, noise, most_s):
    """`python -m benchmarks.station stopping` measures its bias and its sigma's honesty."""
    asked = {"precision": None, "precision_v": 4.9e-9, "min_drive_s": 0, "max_drive_s": 120}
    bench = Bench(board=board, station=asked, simulator={"noise": noise} | uniform(10))
    stations = [bench.measure() for _ in range(4)]
    errors = np.array([(s.resistivity_ohmm - 10) / s.solved.sigma_ohmm for s in stations])
    assert np.mean([s.recording.drive_s for s in stations]) <= most_s
    assert np.median([s.solved.difference_sigma_v for s in stations]) == pytest.approx(
        4.8e-9, rel=0.06
    )
    assert np.abs(errors).max() < 4


def test_the_trigger_is_polled_on_lines_that_cannot_sleep(monkeypatch):
    monkeypatch.delattr(SimPorts, "wait_level")
    monkeypatch.setattr("hal.board.SleepingLines", type("Never", (), {}))  # isinstance caches
    board = Bench(simulator={"trigger_interval_s": 5}).rig.board
    assert not board.wait_trigger(True, 3.0) and board.wait_trigger(True, 9.0)
    assert board.clock.now_s() == pytest.approx(4.0, abs=0.011)
