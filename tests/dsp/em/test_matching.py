from dataclasses import replace

import numpy as np
import pytest

from dsp.em import Geometry, Options, Record, match_record
from dsp.em.record import find_period
from dsp.errors import DataError
from tests.dsp.em.records import make, nothing, sheet

pytestmark = pytest.mark.slow

GEOMETRY = Geometry(40.0, 25.0)
KINDS = ["sweep", "log", "prbs", "pulse", "unipolar", "sawtooth", "square", "tones"]


def first(record, geometry=GEOMETRY, **options):
    return match_record(record, geometry, Options(**options)).matches[0]


def with_voltage(record, voltage_v):
    return replace(record, voltage_v={"z": voltage_v})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("rate_hz", "repetition_hz"), [(22050, 80), (44100, 77.7), (1e5, 30)])
@pytest.mark.parametrize("cycles", [3, 33])
def test_the_period_is_found(kind, rate_hz, repetition_hz, cycles):
    record = make(nothing, kind, rate_hz, repetition_hz, cycles, current_noise=0.02)
    error = find_period(record.current_a) - rate_hz / repetition_hz
    assert abs(error) < (1.0 if cycles == 3 else 0.06)


@pytest.mark.parametrize("kind", KINDS)
def test_any_waveform_serves_with_a_fractional_period_and_a_reversed_coil(kind):
    record = make(sheet(9.0), kind, 44100, 77.7, gain=-3e4, current_noise=1e-3)
    match = first(record)
    assert match.conductance_s == pytest.approx(9.0, rel=0.03)
    assert match.swing_per_s == pytest.approx(0.05, abs=0.003)
    assert match.flags == ()


@pytest.mark.parametrize("conductance_s", [0.2, 1.6, 51.2, 300.0])
@pytest.mark.parametrize(
    ("height_m", "offset_m", "noise"), [(100, 10, 1e-6), (30, 85, 1e-3), (2, 40, 1e-3)]
)
def test_any_geometry_serves(conductance_s, height_m, offset_m, noise):
    record = make(sheet(conductance_s, height_m, offset_m), noise=noise, rate_hz=24000)
    match = first(record, Geometry(height_m, offset_m))
    assert match.conductance_s == pytest.approx(conductance_s, rel=0.1)


@pytest.mark.parametrize(
    ("fault", "delay_s"),
    [
        ({"derivative": "central"}, 0),
        ({"derivative": "backward"}, 0.5 / 48000),
        ({"derivative": "mixed"}, 0),
        ({"derivative": "central", "delay_s": 7e-5}, 7e-5),
        ({"receiver": lambda hz: 1 / (1 + 1.4j * hz / 15e3 - (hz / 15e3) ** 2)}, 1.486e-5),
        ({"delay_s": -2e-7}, -2e-7),
        ({"receiver": lambda hz: 1 / (1 + 1j * hz / 3e4)}, 1 / (2 * np.pi * 3e4)),
    ],
)
def test_the_receiver_is_not_mistaken_for_a_faint_ground(fault, delay_s):
    match = first(make(sheet(3.0, 60, 8), noise=1e-5, **fault), Geometry(60, 8))
    assert match.conductance_s == pytest.approx(3.0, rel=0.06)
    assert match.delay_s == pytest.approx(delay_s, rel=0.01, abs=1e-8)


@pytest.mark.parametrize(("cycles", "rows"), [(3, 1), (11, 1), (32, 1), (63.9, 1), (64, 2)])
def test_every_whole_window_gives_a_row(cycles, rows):
    profile = match_record(make(sheet(9.0), rate_hz=30001, cycles=cycles), GEOMETRY)
    assert profile.cycles == min(cycles, 32)
    assert [m.conductance_s for m in profile.matches] == pytest.approx([9.0] * rows, rel=0.05)


def test_the_sigmas_match_the_scatter():
    record = make(sheet(6.4), rate_hz=16000, cycles=8 * 60, swing=0.002, current_noise=2e-3)
    matches = match_record(record, GEOMETRY, Options(cycles=8)).matches
    errors = [(m.conductance_s - 6.4) / m.sigma_s for m in matches]
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.3
    truth = np.array([0, 0, 1, 0, 0, 0])
    covered = [
        abs(m.coils["z"].amplitude - truth) < 2 * np.array(m.coils["z"].sigma) for m in matches
    ]
    assert np.mean(covered) > 0.95
    assert np.mean([m.coils["z"].misfit for m in matches]) == pytest.approx(1, abs=0.1)


def test_the_scale_is_the_mean_primary_of_a_swinging_coil():
    matches = match_record(make(sheet(1.6), rate_hz=16000, cycles=320), GEOMETRY).matches
    assert [m.coils["z"].amplitude[0] for m in matches] == pytest.approx([1] * 10, abs=0.02)


def test_added_responses_come_apart():
    record = make(lambda hz: sheet(1.6)(hz) + 0.4 * sheet(12.8)(hz))
    match = first(record)
    assert match.coils["z"].amplitude == pytest.approx([1, 0, 0, 0.4, 0, 0], abs=0.04)
    assert "poor_fit" in match.flags


@pytest.mark.parametrize("how", [{}, {"noise": 0}, {"delay_s": 3e-6}, {"derivative": "central"}])
def test_barren_ground_has_no_conductance(how):
    match = first(make(nothing, **how))
    assert np.isnan([match.conductance_s, match.sigma_s]).all()
    assert match.flags == ("no_conductor",)
    assert max(match.coils["z"].amplitude) < 1e-4


def test_a_reversed_response_is_no_sheet_and_no_channel_goes_negative():
    match = first(make(lambda hz: -sheet(12.8)(hz)))
    assert np.isnan(match.conductance_s)
    assert {"poor_fit", "unmatched"} <= set(match.flags)
    assert min(match.coils["z"].amplitude) >= 0


def test_a_wrong_height_is_flagged():
    assert "poor_fit" in first(make(sheet(6.4)), Geometry(50, 25)).flags


def test_lightning_and_mains_are_averaged_out():
    record = make(sheet(25.6))
    voltage_v = record.voltage_v["z"].copy()
    size = voltage_v.std()
    voltage_v += 0.02 * size * np.sin(2 * np.pi * 50 * np.arange(len(voltage_v)) / 48000)
    voltage_v[[3000, 11111]] += 50 * size
    match = first(with_voltage(record, voltage_v))
    assert match.conductance_s == pytest.approx(25.6, rel=0.03)
    assert match.sigma_s < 1


@pytest.mark.parametrize("kind", ["sweep", "pulse"])
def test_a_spike_in_every_cycle_is_left_out(kind):
    record = make(sheet(12.8), kind, rate_hz=24000, cycles=64)
    record.voltage_v["z"][210::300] += record.voltage_v["z"].std()
    for match in match_record(record, GEOMETRY).matches:
        assert match.conductance_s == pytest.approx(12.8, rel=0.03)
        assert match.flags == ()


def test_a_clipped_receiver_is_flagged():
    record = make(sheet(6.4), "pulse")
    limit = 0.8 * record.voltage_v["z"].max()
    assert "clipped" in first(with_voltage(record, record.voltage_v["z"].clip(max=limit))).flags


def test_a_stopped_transmitter_and_a_dead_coil_give_null_windows():
    record = make(sheet(6.4), rate_hz=16000, cycles=128, current_noise=1e-3)
    noise = np.random.default_rng(0).normal(size=(2, 6400))
    record.current_a[-6400:] = 0.02 * noise[0]
    record.voltage_v["z"][-12800:] = 1e-5 * noise.ravel()
    matches = match_record(record, GEOMETRY).matches
    assert [m.flags for m in matches] == [(), (), ("no_primary",), ("no_current",)]
    assert np.isnan([m.conductance_s for m in matches[2:]]).all()


TIME = np.arange(9600)
NOISE = np.random.default_rng(1).normal(size=9600)


@pytest.mark.parametrize(
    ("current_a", "voltage_v", "cause"),
    [
        (0 * NOISE, NOISE, "current never changes"),
        (NOISE, 0 * NOISE, "voltage never changes"),
        (NOISE, NOISE, "does not repeat"),
        (NOISE[:9], NOISE[:9], "too few"),
        (np.sin(TIME / 20), np.cos(TIME / 20), "1 clear harmonic"),
        (np.tile(NOISE[:300], 32), NOISE, "no primary"),
        (np.tile(NOISE[:300], 2), NOISE[:600], "fewer than 3 cycles"),
    ],
)
def test_an_unusable_record_is_refused_with_its_cause(current_a, voltage_v, cause):
    with pytest.raises(DataError, match=cause):
        match_record(Record(24000.0, current_a, {"z": voltage_v}), GEOMETRY)
