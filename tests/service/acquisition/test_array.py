"""The quiet amplifier and the array, judged from the raw words by plain plateau means."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_banded
from scipy.signal import csd

from dsp.amplifiers import AD8428, INA101
from service.station.recording import ABSENT, Recording, Stage
from tests.service.acquisition.bench import LINEAR, SEVEN_INCH, TWO_BRIDGES, Bench, merged

pytestmark = pytest.mark.slow

STILL = {
    "noise": "off",
    "chain": LINEAR
    | {"tap_error_m": 0, "gain_error": 0, "drift_v_per_s": 0, "gain_drift_per_s": 0},
}


def settings(taps=6, **changes):
    base = {
        "amplifier": {"part": "ad8428"},
        "tool": {"taps": taps},
        "station": {"min_drive_s": 0, "max_drive_s": 12, "listen_s": 1, "precision": None}
        | {"algorithm": "compensated"},
    }
    return merged(base | SEVEN_INCH, changes)


def array(taps=6, **changes):
    return Bench(**settings(taps, **changes))


def record(bench, depth_m=2000.0):
    bench.number += 1
    bench.rig.set_down(depth_m, bench.number)
    return bench.station().measure()


def amplitudes_v(recording, stage, burst=None):
    """Half the swing between the two polarities, from the last words before each edge."""
    polarity = recording.polarity[:, 0]
    rows = recording.rows_of(stage) if burst is None else recording.burst == burst
    edges_s = recording.edges_s[:, 1]
    age_s = recording.time_s - edges_s[np.searchsorted(edges_s, recording.time_s) - 1]
    rows &= age_s > 10 * recording.period_s
    positive, negative = (recording.volts()[rows & (polarity == s)].mean(axis=0) for s in (1, -1))
    return (positive - negative) / 2


def shares(recording):
    stages = (Stage.MEASUREMENT, Stage.COMPENSATION)
    return np.divide(*(amplitudes_v(recording, stage)[:-1] for stage in stages))


def ladder_v(beds, taps_m, source_m, ohm_per_m, cell_m=0.25, length_m=6000):
    """Each tap's potential for one ampere, on resistors that leak as the transmission line does."""
    z = np.arange(0, length_m + cell_m / 2, cell_m)
    middles_ohmm = np.where(
        z[:-1] + cell_m / 2 < beds[1]["top_m"], *(b["resistivity_ohmm"] for b in beds)
    )
    half_s, along_s = cell_m / 2 / middles_ohmm, np.full(len(z) - 1, 1 / (ohm_per_m * cell_m))
    own_s = np.r_[half_s + along_s, 0] + np.r_[0, half_s + along_s]
    bands = [np.r_[0, -along_s], own_s, np.r_[-along_s, 0]]
    return np.interp(taps_m, z, solve_banded((1, 1), bands, (z == source_m).astype(float)))


@pytest.mark.parametrize("taps", [4, 8])
def test_every_segment_reads_what_a_resistor_ladder_gives(taps):
    beds = [{"resistivity_ohmm": 1}, {"top_m": 2000.5, "resistivity_ohmm": 5}]
    bench = array(taps, simulator=STILL | {"model": "line", "well": {"beds": beds}})
    recording, tool = record(bench), bench.config.tool.to_tool()
    assert tool.source_offset_m == (taps - 1) / 4 + 1.5
    ohm_per_m = 1 / bench.config.casing.to_casing().conductance_s_m
    taps_v = 6 * ladder_v(beds, 2000 + tool.taps_m, 2000 - tool.source_offset_m, ohm_per_m)
    *segments_v, potential_v = amplitudes_v(recording, Stage.MEASUREMENT)
    assert segments_v == approx(-np.diff(taps_v), rel=1e-4)
    assert np.diff(segments_v) == approx(-np.diff(taps_v, 2), rel=0.01)
    assert potential_v == approx(np.median(taps_v), rel=1e-3)
    assert (recording.flags, recording.lost_words, recording.late_edges) == ((), 0, 0)
    assert len({chip.chip._first_s for chip in bench.tool.converters}) == 1  # started as one


@pytest.mark.parametrize("at_s", [0, 9.03])
@pytest.mark.parametrize(
    ("fault", "flag", "lost", "taps", "named"),
    [
        ({"kind": "lost_tap", "tap": 1}, "lost_tap", (0, 1), [3, 4], "tap 1 has lost"),
        ({"kind": "lost_tap", "tap": 5}, "lost_tap", (4,), [1, 2, 3], "tap 5 (the bottom one)"),
        ({"kind": "data_stuck_low", "segment": 3}, "converter_fault", (2,), [1, 4], "segment 3"),
        ({"kind": "drdy_stuck_high"}, "converter_fault", (0,), [2, 3, 4], "segment 1 converter"),
        ({"kind": "offset_beyond_trim", "segment": 2}, "contact_potential", (1,), [3, 4], "clean"),
    ],
    ids=["inner tap", "outer tap", "inner converter", "first converter", "contact potential"],
)
def test_one_bad_part_costs_only_the_depths_that_touch_it(fault, flag, lost, taps, named, at_s):
    recording = record(array(simulator={"faults": [fault | {"at_s": at_s}]}))
    assert (recording.flags, recording.note, recording.lost_segments) == ((), "", lost)
    for tap in range(1, 5):
        assert recording.flags_at(tap) == (() if tap in taps else (flag,))
    assert len(recording.faults) == 1 and named in recording.faults[0]
    assert np.flatnonzero(recording.codes[-1] == ABSENT).tolist() == list(lost)
    assert recording.drive_s > 9
    again = Recording.from_bytes(recording.to_bytes())
    assert (again.segment_flags, again.faults) == (recording.segment_flags, recording.faults)


@pytest.mark.parametrize("at_s", [0, 9.03])
def test_the_lower_converter_stands_in_for_a_dead_potential_converter(at_s):
    fault = {"kind": "data_stuck_high", "channel": "potential", "at_s": at_s}
    sound, spare = (record(array(simulator={"faults": faults})) for faults in ([], [fault]))
    assert (spare.flags, spare.lost_segments) == ((), ())
    assert "potential converter" in spare.faults[0]
    potential_v = amplitudes_v(sound, Stage.MEASUREMENT)[-1]
    assert amplitudes_v(spare, Stage.POTENTIAL)[-1] == approx(potential_v, rel=1e-3)


@pytest.mark.parametrize(
    ("taps", "fault", "flag", "named"),
    [
        (3, {"kind": "offset_beyond_trim"}, "contact_potential", "clean the taps"),
        (3, {"kind": "offset_beyond_trim", "at_s": 9}, "contact_potential", "1.2 mV"),
        (5, {"kind": "lost_tap", "tap": 2}, "lost_tap", "tap 2 has lost"),
        (6, {"kind": "lost_tap", "channel": "potential"}, "lost_tap", "the potential's lead"),
        (6, {"kind": "no_current", "at_s": 9}, "no_current", "no current"),
        (6, {"kind": "no_reversal", "at_s": 9}, "no_reversal", "does not reverse"),
    ],
)
def test_a_fault_that_leaves_no_depth_ends_the_set_down_and_says_why(taps, fault, flag, named):
    recording = record(array(taps, simulator={"faults": [fault]}))
    assert recording.flags == (flag,) and named in recording.note
    assert recording.duration_s < fault.get("at_s", 5) + 1.5


def test_a_lost_tap_is_found_while_two_bridges_sum_the_fields():
    changes = {"board": TWO_BRIDGES, "station": {"algorithm": "sum_of_fields"}}
    fault = {"kind": "lost_tap", "tap": 1, "at_s": 9}
    assert record(array(simulator={"faults": [fault]}, **changes)).lost_segments == (0, 1)


def test_a_converter_that_recovers_flags_only_its_own_depths():
    fault = {"kind": "brown_out", "segment": 2, "at_s": 9}
    recording = record(array(simulator={"faults": [fault]}))
    assert [bool(recording.flags_at(tap)) for tap in range(1, 5)] == [True, True, False, False]
    assert (recording.flags, recording.lost_segments) == ((), ())


def test_the_table_gives_the_published_budget():
    quiet = AD8428.noise()
    assert (quiet.level_v_per_rthz, quiet.corner_hz) == (approx(1.75e-9, 0.01), approx(1.75, 0.01))
    assert AD8428.noise(gain=2000).density(1.6) == approx(2.6e-9, rel=0.02)
    assert INA101.noise().density(1.6) == approx(21e-9, rel=0.01)


@pytest.mark.parametrize("contact_ohm", [1, 1000])
def test_a_contacts_noise_is_shared_by_the_two_segments_that_meet_at_it(contact_ohm):
    """Johnson noise at 85 C, and 1.5 pA with a corner at 50 Hz from each input on the tap."""
    simulator = {"contacts": {"resistance_ohm": [0, contact_ohm, 0]}, "noise": {"converter": False}}
    recording = record(array(3, station={"listen_s": 60}, simulator=simulator))
    upper_v, lower_v = recording.volts()[recording.rows_of(Stage.LISTEN), :2].T
    f, shared = csd(upper_v, lower_v, 60, nperseg=240, detrend="linear")
    own = csd(upper_v, upper_v, 60, nperseg=240, detrend="linear")[1]
    band = (f >= 1) & (f <= 15)
    f, filtered = f[band], np.sinc(f[band] / 60) ** 6
    current_a2 = 1.5e-12**2 * (1 + 50 / f)
    tap_v2 = 1.978e-20 * contact_ohm + 2 * current_a2 * contact_ohm**2
    legs_v2 = 1.978e-20 * 66 + current_a2 * (2 * 33**2 + 2 * 33 * contact_ohm)
    whole_v2 = (1.3e-9**2 * (1 + 3 / f) + legs_v2 + tap_v2) * filtered
    assert np.mean(own.real[band] / whole_v2) == approx(1, abs=0.15)
    assert np.mean((shared.real[band] + tap_v2 * filtered) / whole_v2) == approx(0, abs=0.15)


@pytest.mark.parametrize(
    ("drift", "sizes"),
    [({"creep_m": 5e-6}, [{1e-5}, {1e-5, -1e-5}, {-1e-5}]), ({"warming_k": 0.01}, [{3e-5}])],
    ids=["creep", "warming"],
)
def test_a_creeping_tap_and_a_warming_segment_change_the_resistances(drift, sizes):
    still, drifting = (
        amplitudes_v(record(array(simulator=STILL | {"drift": it})), Stage.COMPENSATION)[:-1]
        for it in ({}, drift | {"time_s": 0.1})
    )
    assert set(np.round(drifting / still - 1, 5).tolist()) - {0} in sizes


def test_gain_that_moves_between_the_stages_passes_for_a_leak():
    still, moving = (
        shares(record(array(3, simulator=STILL | {"drift": {"stage_gain": by}})))
        for by in (0, 1e-4)
    )
    assert moving / still - 1 == approx([5e-5, -5e-5], rel=0.05)


def test_zero_tests_last_as_asked_follow_the_crosstalk_and_differ_in_their_noise():
    chain, drift = {"crosstalk_v": [200e-9, -100e-9]}, {"crosstalk_per_h": 0.5}
    bench, tests = array(4, simulator={"chain": chain, "drift": drift}), []
    for number, at_s in enumerate((0, 3600)):
        bench.rig.board.clock.sleep_until(at_s)
        bench.rig.set_down(None, 0, number, True)
        tests.append(bench.station().zero_test(10, moving=True))
    assert [test.drive_s for test in tests] == approx([10, 10], abs=0.7)
    assert set(tests[0].stages) == {Stage.LISTEN, Stage.ZERO}
    for test, grown in zip(tests, (1, 1.5), strict=True):
        found_v = amplitudes_v(test, Stage.ZERO)[:-1]
        assert found_v == approx(grown * np.array([200e-9, -100e-9, 200e-9]), abs=5e-9)
    assert abs(np.corrcoef(*(np.diff(test.codes[:60, 0]) for test in tests))[0, 1]) < 0.6


@pytest.mark.parametrize("short_pin", [None, 19])
def test_a_zero_test_on_the_move_needs_the_shorting_relay_if_the_taps_lift(short_pin):
    wiring = {"short_pin": short_pin, "bridge": {"drive": "flip_flop"}}
    bench = array(board={"wiring": wiring}, simulator={"contacts": {"lift_in_moves": True}})
    paths = set()
    bench.rig.set_down(None, 0, 1, True)
    test = bench.station(lambda *_: paths.add(bench.tool.power.path.name)).zero_test(5, moving=True)
    assert test.flags == (() if short_pin else ("lost_tap",))
    assert paths <= {"DUMMY_LOAD"} and not bench.tool.power.shorted
