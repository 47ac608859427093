"""Stations on a wall whose permeability the config does not know."""

from dataclasses import replace

import numpy as np
import pytest

from dsp.planning import settle_words
from service.station import settling
from service.station.recording import Stage
from tests.service.acquisition.bench import LINEAR, SEVEN_INCH, TWO_BRIDGES, Bench, merged, uniform

BRIEF = {"min_drive_s": 0, "max_drive_s": 20}


def seven_inch(upper, lower, noise="bench", **changes):
    simulator = uniform(10) | {"noise": noise, "chain": LINEAR}
    simulator["wall"] = {"permeability": [upper, lower]}
    return Bench(**merged(SEVEN_INCH | {"simulator": simulator, "station": BRIEF}, changes))


@pytest.fixture(scope="module")
def true_v():
    return seven_inch(20, 20, "off").measure().solved.difference_v


def error_in_sigmas(station, true_v):
    return abs(station.solved.difference_v - true_v) / station.solved.difference_sigma_v


@pytest.mark.parametrize(
    ("upper", "lower", "changes"),
    [
        (55, 45, {}),
        (135, 110, {}),
        (270, 330, {}),
        (215, 180, {"board": TWO_BRIDGES}),
        (215, 180, {"station": {"algorithm": "sum_of_fields"}}),
        (180, 215, {"board": {"wiring": {"bridge": {"drive": "flip_flop"}}}}),
    ],
    ids=str,
)
def test_the_wall_is_measured_and_costs_the_result_nothing(upper, lower, changes, true_v):
    """The noise is too slight to hide an error, and enough to hide a tail from the plain fit."""
    noise = {"profile": "bench", "amplifier_v_per_rthz": 0.5e-9, "converter": False}
    bench, live = seven_inch(upper, lower, noise, **changes), []
    station = bench.measure(observer=lambda recorder, drive_s, estimate: live.append(estimate))
    found = station.detection.settling_s
    assert found == pytest.approx((upper * 48.5e-6, lower * 48.5e-6), rel=0.03)
    assert station.solved.difference_v == pytest.approx(true_v, abs=1.8e-9)
    assert not station.flags
    v = live[-1].voltages().station()
    live_v = v.upper_v - v.lower_v * v.comp_upper_v / v.comp_lower_v
    assert live_v == pytest.approx(true_v, abs=3e-9)


def test_the_words_and_the_frequency_follow_the_wall_and_not_the_config():
    quick, slow = (seven_inch(mu, mu).measure().recording for mu in (50, 400))
    guessed = settle_words(seven_inch(1, 1).config.casing.to_casing(), 60)
    assert quick.frequency_hz > 2.7 and slow.frequency_hz < 1.4
    assert quick.settle_words <= guessed and slow.settle_words > 2 * guessed


def test_a_wall_far_slower_than_the_config_is_checked_again_at_its_own_pace():
    station = Bench(simulator={"wall": {"permeability": [700, 800]}}).measure()
    assert station.recording.stages.count(Stage.CHECK) == 4
    assert not station.flags
    assert station.resistivity_ohmm == pytest.approx(2, abs=4 * station.solved.sigma_ohmm)


def test_a_recording_made_without_knowing_the_wall_gains_from_the_fit(true_v, monkeypatch):
    """The first release kept to the config's frequency and left out its four words."""
    bench = seven_inch(215, 180, drive={"frequency_hz": 60 / 38}, station={"max_drive_s": 36})
    stations = [bench.measure() for _ in range(3)]
    stations = [replace(s, recording=replace(s.recording, settle_words=4)) for s in stations]
    assert np.mean([s.solved.difference_v for s in stations]) == pytest.approx(true_v, abs=12e-9)
    assert [station.flags for station in stations] == [set()] * 3
    monkeypatch.setattr(settling, "fit_wall", lambda *_: None)
    for station in stations:  # without the wall, the fit must learn the tail from the words kept
        assert replace(station).solved.difference_sigma_v > 1.02 * station.solved.difference_sigma_v


def test_a_drive_fixed_too_fast_for_the_wall_is_flagged_unsettled():
    wall = {"permeability": [700, 800]}
    station = Bench(drive={"frequency_hz": 3.75}, simulator={"wall": wall}).measure()
    assert "unsettled" in station.flags
    assert "interference" not in station.flags


@pytest.mark.parametrize("shape", ["slope", "arch", "slow tail"])
def test_a_plateau_of_any_other_shape_is_corrected_or_unsettled(shape, true_v):
    station = seven_inch(110, 90).measure()
    recording = station.recording
    edges_s = recording.edges_s[:, 1]
    age = recording.time_s - edges_s[np.searchsorted(edges_s, recording.time_s) - 1]
    age *= 2 * recording.frequency_hz
    form = {"slope": 1 - age, "arch": np.sin(np.pi * age), "slow tail": np.exp(-3 * age)}[shape]
    added = 300e-9 * form * recording.polarity[:, 0] / recording.volts_per_code[0]
    codes = recording.codes + np.outer(added, [1, 0, 0]).astype(np.int32)
    spoilt = replace(station, recording=replace(recording, codes=codes))
    assert "interference" not in spoilt.flags
    assert "unsettled" in spoilt.flags or error_in_sigmas(spoilt, true_v) < 3


def test_a_tone_on_a_fixed_drive_is_still_interference():
    noise = {"pump_v": 1e-6, "pump_hz": 3.76}
    station = Bench(drive={"frequency_hz": 3.75}, simulator={"noise": noise}).measure()
    assert "interference" in station.flags
