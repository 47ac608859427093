"""Each injected fault is recovered from or flagged: never a wrong value without a flag."""

import pytest

from service.station.recording import Stage
from tests.service.acquisition.bench import Bench

pytestmark = pytest.mark.slow

TRUE_OHMM = 2.0


def measured(kind, **fault):
    drive_s = max(fault.get("at_s", 0), 14)  # which begins at about 6 s
    station = {"min_drive_s": drive_s, "max_drive_s": drive_s + 2, "precision": 0.5}
    return Bench(station=station, simulator={"faults": [{"kind": kind, **fault}]}).measure()


def is_right(station):
    return abs(station.resistivity_ohmm - TRUE_OHMM) < 0.03 + 4 * station.solved.sigma_ohmm


LASTING = ["drdy_stuck_high", "drdy_stuck_low", "data_stuck_high", "data_stuck_low"]


@pytest.mark.parametrize("kind", LASTING)
def test_a_dead_converter_gives_a_flagged_null_and_no_current(kind):
    station = measured(kind, channel="lower")
    assert (station.resistivity_ohmm, station.flags) == (None, {"converter_fault"})
    assert station.recording.drive_s == 0
    assert "lower converter" in station.recording.note


@pytest.mark.parametrize("channel", ["upper", "potential"])
@pytest.mark.parametrize("kind", [*LASTING, "out_of_step", "brown_out", "frozen_word"])
def test_a_passing_converter_fault_is_recovered_from(kind, channel):
    station = measured(kind, channel=channel, at_s=14.03, for_s=0.3)
    assert station.flags == {"converter_fault"}
    assert station.recording.drive_s > 14
    assert is_right(station)


def test_stray_mid_scale_words_are_left_out():
    station = measured("stray_mid_scale")
    assert (station.recording.codes[:, 0] == 0x800000).sum() > 5
    assert not station.flags
    assert is_right(station)


@pytest.mark.parametrize("at_s", [0, 14.03])
@pytest.mark.parametrize(
    ("kind", "channel"),
    [
        ("lost_tap", "upper"),
        ("lost_tap", "lower"),
        ("lost_tap", "potential"),
        ("no_current", "upper"),
        ("no_reversal", "upper"),
    ],
)
def test_a_lost_signal_is_named_and_the_current_cut_within_a_second(kind, channel, at_s):
    station = measured(kind, channel=channel, at_s=at_s)
    assert (station.resistivity_ohmm, station.flags) == (None, {kind})
    recording = station.recording
    assert recording.duration_s < at_s + 1 if at_s else recording.drive_s < 1


@pytest.mark.parametrize("at_s", [0, 14.03])
def test_saturation_inside_the_converters_range_is_found(at_s):
    station = measured("saturated_amplifier", at_s=at_s)
    assert "clipped" in station.flags
    assert station.resistivity_ohmm is None or is_right(station)


@pytest.mark.parametrize("at_s", [0, 3, 14.03])
def test_an_offset_beyond_the_trim(at_s):
    station = measured("offset_beyond_trim", channel="lower", at_s=at_s)
    assert "trim_limit" in station.flags
    assert station.resistivity_ohmm is None or is_right(station)


@pytest.mark.parametrize("at_s", [9.1, 14.03, 22.7])
def test_the_tool_moving(at_s):
    bench = Bench(simulator={"faults": [{"kind": "tool_moves", "at_s": at_s}]})
    assert "moved" in bench.measure().flags


def test_a_computer_that_cannot_keep_up_is_counted_and_flagged():
    station = Bench(simulator={"noise": {"lost_fraction": 0.2}}).measure()
    assert {"lost_words", "late_edges"} <= station.flags
    assert station.recording.lateness_s.max() > 0.015
    assert is_right(station)


def test_a_fault_does_not_outlive_its_station():
    bench = Bench(simulator={"faults": [{"kind": "brown_out", "station": 1, "at_s": 10}]})
    assert [bench.measure().flags for _ in range(2)] == [{"converter_fault"}, set()]


def test_a_stop_ends_the_drive_within_a_word_and_keeps_what_there_is():
    bench, stopped = Bench(), []

    def stop_late(recorder, drive_s, estimate):
        if drive_s > 20 and not stopped:
            bench.interlock.vitals.stop = True
            stopped.append(drive_s)

    station = bench.measure(observer=stop_late)
    assert station.recording.drive_s - stopped[0] < 0.02
    assert station.flags == {"stopped"}
    assert is_right(station)


def test_an_exception_in_the_loop_switches_the_current_off():
    bench = Bench()

    def fail(recorder, drive_s, estimate):
        if recorder.stages[-1] is Stage.MEASUREMENT:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        bench.measure(observer=fail)
    assert not bench.rig.board.bridges[0].polarity
    assert not bench.interlock.vitals.current_on


def test_the_limit_on_time_holds_whatever_the_station_asks():
    bench = Bench()
    safety = bench.config.safety.model_copy(update={"max_on_s": 5})
    bench.config = bench.config.model_copy(update={"safety": safety})
    recording = bench.measure().recording
    assert 5 < recording.drive_s < 5.3
    assert "max_on_s" in recording.note
