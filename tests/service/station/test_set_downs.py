"""From a set-down's words to its depths: field noise, arrays, stopping and the zero test."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dsp.resistivity import ArrayVoltages
from service.acquisition import live_estimate, sequence
from service.station.precision import leaks_v
from service.station.processing import Detection, detect
from service.station.recording import Recording, Stage
from tests.service.acquisition.bench import LINEAR, SEVEN_INCH, Bench, merged, uniform

pytestmark = pytest.mark.slow


def quiet_tool(taps=3, ohmm=2, **changes):
    base = SEVEN_INCH | {
        "amplifier": {"part": "ad8428"},
        "tool": {"taps": taps},
        "station": {"min_drive_s": 0, "max_drive_s": 14, "listen_s": 2, "precision": None},
        "simulator": uniform(ohmm),
    }
    return Bench(**merged(base, changes))


def errors_v(bench, voltages, depth_m=2000.0):
    """Each depth's, against the earth model's own voltages, and its sigma."""
    response = bench.tool._world.model.array_response(depth_m)
    exact = ArrayVoltages.from_response(response, bench.config.drive.current_a, voltages.algorithm)
    scale = (voltages.comp_segments_v / exact.comp_segments_v)[:-1]
    found_v, sigmas_v = leaks_v(voltages)
    return found_v - scale * leaks_v(exact)[0], sigmas_v


def is_right(bench, voltages, depth_m=2000.0):
    error_v, sigma_v = errors_v(bench, voltages, depth_m)
    return (np.abs(error_v) < 4.5 * sigma_v).tolist()


def with_added(recording, added_v):
    codes = recording.codes.copy()
    codes[:, :-1] += np.rint(added_v / recording.volts_per_code[0]).astype(np.int32)
    return replace(recording, codes=codes)


@pytest.fixture(scope="module")
def array():
    bench = quiet_tool(6, simulator={"noise": "field"})
    return bench, bench.measure()


@pytest.fixture(scope="module")
def plain():
    bench = Bench(**SEVEN_INCH, station={"min_drive_s": 0, "max_drive_s": 14, "precision": None})
    return bench, bench.measure()


def test_an_array_gives_every_depth_and_neighbours_share_a_segment(array):
    bench, station = array
    voltages = station.detection.voltages
    assert station.detection.depth_flags == ((),) * 4
    assert is_right(bench, voltages) == [True] * 4
    steps = np.diff(np.eye(5), axis=0)
    covariance = steps @ voltages.covariance_v2 @ steps.T
    sigmas = np.sqrt(covariance.diagonal())
    assert covariance.diagonal(1) / (sigmas[1:] * sigmas[:-1]) == pytest.approx(-0.5, abs=0.13)
    assert covariance.sum() < 1.6 * np.mean(sigmas**2)  # the sum of four has one's noise


def test_a_detection_survives_json(array):
    detection = array[1].detection
    assert Detection.from_dict(json.loads(json.dumps(detection.to_dict()))) == detection


def test_a_depth_of_an_array_is_what_three_taps_make_of_the_same_words(array):
    bench, station = array
    columns, recording = [2, 3, -1], station.recording
    three = replace(
        recording,
        codes=recording.codes[:, columns],
        volts_per_code=tuple(np.array(recording.volts_per_code)[columns]),
        segment_flags=((), ()),
    )
    (alone_v,), (sigma_v,) = leaks_v(detect(three, bench.config).voltages)
    assert leaks_v(station.detection.voltages)[0][2] == pytest.approx(alone_v, abs=0.5 * sigma_v)


def test_ripple_on_the_current_drops_out_of_every_depth(array):
    bench, station = array
    ripple_v = np.random.default_rng(0).normal(0, 300e-9, (len(station.recording.time_s), 1))
    voltages = detect(with_added(station.recording, ripple_v), bench.config).voltages
    assert is_right(bench, voltages) == [True] * 4
    assert np.all(leaks_v(voltages)[1] < 1.3 * leaks_v(station.detection.voltages)[1])


def test_a_clipping_segment_costs_only_its_own_depths(array):
    bench, station = array
    codes = station.recording.codes.copy()
    codes[station.recording.rows_of(Stage.MEASUREMENT, Stage.COMPENSATION), 1] = 0
    detection = detect(replace(station.recording, codes=codes), bench.config)
    assert ["clipped" in flags for flags in detection.depth_flags] == [True, True, False, False]
    assert detection.depth_flags[2:] == ((), ())
    assert is_right(bench, detection.voltages) == [False, False, True, True]


@pytest.mark.parametrize(
    ("fault", "flag", "kept"),
    [
        ({"kind": "lost_tap", "tap": 1}, "lost_tap", [False, False, True, True]),
        ({"kind": "data_stuck_low", "segment": 3}, "converter_fault", [True, False, False, True]),
    ],
)
def test_a_part_lost_under_drive_costs_only_the_depths_that_touch_it(fault, flag, kept):
    station = {"precision": 0.03, "max_drive_s": 90}
    bench = quiet_tool(6, station=station, simulator={"faults": [fault | {"at_s": 9}]})
    station = bench.measure()
    assert is_right(bench, station.detection.voltages) == kept
    assert station.detection.depth_flags == tuple(() if sound else (flag,) for sound in kept)
    assert station.recording.drive_s < 45


def test_a_set_down_waits_for_its_worst_sound_depth_and_not_for_a_noisy_tap():
    beds = [{"resistivity_ohmm": 2}, {"top_m": 2000, "resistivity_ohmm": 8}]
    simulator = {"well": {"beds": beds}, "contacts": {"resistance_ohm": [2e4, 1, 1, 1, 1, 1]}}
    station = quiet_tool(
        6, station={"precision": 0.015, "max_drive_s": 90}, simulator=simulator
    ).measure()
    found_v, sigmas_v = leaks_v(station.detection.voltages)
    assert ["imprecise" in flags for flags in station.detection.depth_flags] == [1, 0, 0, 0]
    assert 0.011 < np.max((sigmas_v / found_v)[1:]) <= 0.015
    assert station.recording.drive_s < 60


def test_a_station_drives_on_until_the_stored_result_is_precise(monkeypatch):
    """The streaming estimate is made to claim a quarter of its sigma, and the first fit fails."""
    honest, looks = live_estimate.LiveEstimate.voltages, []

    def boastful(estimate):
        v = honest(estimate)
        return v and replace(v, covariance_v2=v.covariance_v2 / 16)

    def looking(*arguments):
        looks.append(bench.interlock.vitals.current_on or bench.rig.board.bridges[0].polarity)
        if len(looks) == 1:
            raise np.linalg.LinAlgError
        return detect(*arguments)

    monkeypatch.setattr(live_estimate.LiveEstimate, "voltages", boastful)
    monkeypatch.setattr(sequence, "detect", looking)
    bench = quiet_tool(station={"precision_v": 0.5e-9, "max_drive_s": 120})
    station = bench.measure()
    assert 0.4e-9 < station.solved.difference_sigma_v <= 0.5e-9
    assert 2 <= len(looks) <= 5 and not any(looks)


@pytest.mark.parametrize("pump_hz", [0.45, 0.55, 0.8])
def test_a_slow_pump_costs_a_short_station_nothing(plain, pump_hz):
    """A burst of compensation is shorter than its period, and the edges copy it upwards."""
    bench, station = plain
    pump_v = 1e-6 * np.sin(2 * np.pi * pump_hz * station.recording.time_s[:, None] + [0, 2.5])
    detection = detect(with_added(station.recording, pump_v), bench.config)
    assert detection.depth_flags == ((),) and is_right(bench, detection.voltages) == [True]
    assert leaks_v(detection.voltages)[1] < 1.15 * station.solved.difference_sigma_v


def test_a_spike_on_the_first_word_kept_after_a_lost_one_is_seen(plain):
    bench, station = plain
    recording = station.recording
    turned = np.diff(recording.polarity[:, 0], prepend=0) != 0
    edge = np.flatnonzero(turned & recording.rows_of(Stage.MEASUREMENT))[4]
    spike_v = np.zeros((len(turned), 2))
    spike_v[edge + recording.settle_words, 0] = 20e-6
    spiked, kept = with_added(recording, spike_v), np.arange(len(turned)) != edge
    arrays = ("time_s", "codes", "polarity", "burst", "suspect")
    spiked = replace(spiked, **{name: getattr(spiked, name)[kept] for name in arrays})
    detection = detect(spiked, bench.config)
    assert detection.depth_flags == ((),)
    assert leaks_v(detection.voltages)[0] == pytest.approx(station.solved.difference_v, abs=4e-9)


@pytest.mark.parametrize(
    ("leaps_v", "apart_s", "moved"),
    [((7e-6, -3e-6), 0, True), ((5e-6, -5e-6), 0, False), ((7e-6, -3e-6), 0.1, False)],
    ids=["a scrape", "one tap's own leap", "two leaps on one plateau"],
)
def test_only_unlike_leaps_at_one_instant_are_a_move(plain, leaps_v, apart_s, moved):
    bench, station = plain
    recording = station.recording
    edges_s = recording.edges_s[:, 1]
    at_s = edges_s[-14] + 0.12 + np.array([0, apart_s])
    leapt = with_added(recording, (recording.time_s[:, None] > at_s) * leaps_v)
    assert detect(leapt, bench.config).depth_flags == (("moved",) * moved,)


@pytest.mark.parametrize("part", ["ina101", "ad8428"])
@pytest.mark.parametrize("rate_hz", [60, 100])
def test_a_millivolt_of_mains_is_neither_a_lost_tap_nor_a_move(part, rate_hz):
    mains = {"mains_v": 1e-3 if rate_hz == 60 else 1e-4}
    bench = quiet_tool(
        amplifier={"part": part}, converter={"word_rate_hz": rate_hz}, simulator={"noise": mains}
    )
    station = bench.measure()
    assert not station.flags and is_right(bench, station.detection.voltages) == [True]


@pytest.mark.parametrize(("shoe_m", "chosen"), [(None, "sum_of_fields"), (2020, "compensated")])
def test_the_station_takes_the_algorithm_that_is_quieter_at_its_depth(shoe_m, chosen):
    simulator = {"well": {"shoe_depth_m": shoe_m}}
    bench = quiet_tool(simulator=simulator)
    other = "compensated" if chosen == "sum_of_fields" else "sum_of_fields"
    voltages = bench.measure().detection.voltages
    rival = quiet_tool(simulator=simulator, station={"algorithm": other}).measure()
    assert voltages.algorithm == chosen and is_right(bench, voltages) == [True]
    assert leaks_v(voltages)[1] < 0.9 * rival.solved.difference_sigma_v


def test_a_current_that_stops_reversing_is_named_with_the_sum_of_fields_too():
    faults = [{"kind": "no_reversal", "at_s": 11}]
    assert quiet_tool(simulator={"faults": faults}).measure().flags == {"no_reversal"}


def test_creep_and_warming_cancel_between_the_stages():
    """They move a segment by 25 times the leak's sigma while the station lasts."""
    drift = {"creep_m": 50e-6, "warming_k": 0.02, "time_s": 40}
    station = {"algorithm": "compensated", "max_drive_s": 60}
    bench = quiet_tool(station=station, simulator={"drift": drift})
    station = bench.measure()
    error_v, sigma_v = errors_v(bench, station.detection.voltages)
    assert not station.flags and abs(error_v) < 4 * sigma_v and sigma_v < 0.8e-9


def test_a_known_shift_of_gain_joins_the_common_error():
    changes = {"simulator": {"noise": "off", "chain": LINEAR, "drift": {"stage_gain": 2e-5}}}
    bench = quiet_tool(
        amplifier={"gain_shift": 2e-5}, station={"algorithm": "compensated"}, **changes
    )
    voltages = bench.measure().detection.voltages
    common_v = np.linalg.norm(np.diff(voltages.zero_error_v, axis=0))
    assert abs(errors_v(bench, voltages)[0]) == pytest.approx(common_v, rel=0.2)


def test_a_recording_of_an_earlier_release_takes_the_configs_algorithm(plain):
    bench, station = plain
    old = replace(station.recording, algorithm=None, flags=("imprecise",))
    detection = detect(Recording.from_bytes(old.to_bytes()), bench.config)
    assert detection.voltages == station.detection.voltages
    assert detection.depth_flags == (("imprecise",),)
