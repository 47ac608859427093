"""Common mode, nonlinearity, the supply, the cable, the clock and the trim."""

import json

import numpy as np
import pytest
import yaml

from hal.sim import tool as sim_tool
from service.acquisition.frontend import FrontEnd
from service.acquisition.trim import Trimmer
from service.errors import InputError
from tests.service.acquisition.bench import LINEAR, TWO_BRIDGES, Bench, merged, uniform

pytestmark = pytest.mark.slow

RELAY = {"wiring": {"short_pin": 19}}
TWO_CONVERTERS = {"wiring": {"potential_converter": None}}
STARVED = {"return_loop": {"supply_v": 12, "resistance_ohm": 5.43}}  # 1.5 A
FIXED = {"precision": None, "max_drive_s": 26}
AT_REFERENCE = {"ground": "reference"}


def quiet(**changes):
    simulator = uniform(10) | {"noise": "off", "chain": LINEAR}
    station = {"min_drive_s": 0, "max_drive_s": 10, "zero_test_s": 15}
    return Bench(**merged({"simulator": simulator, "station": station}, changes))


@pytest.fixture(scope="module")
def ideal():
    return quiet().measure()


def error(station, ideal):
    return station.solved.conductivity_s_per_m / ideal.solved.conductivity_s_per_m - 1


def test_a_front_end_grounded_at_the_reference_is_wrong_and_flagged(ideal):
    bench = quiet(amplifier=AT_REFERENCE)
    bench.zero()  # the dummy load has no potential, so this does not help
    station = bench.measure()
    assert abs(error(station, ideal)) > 0.5
    assert "pick_up" in station.flags


@pytest.mark.parametrize("board", [{}, TWO_BRIDGES, TWO_CONVERTERS], ids=str)
def test_the_shorted_zero_test_takes_out_what_follows_the_potential(board, ideal):
    """It is made at twice the station's potential, in other rock."""
    beds = [{"resistivity_ohmm": 40}, {"top_m": 600, "resistivity_ohmm": 10}]
    simulator = {"first_depth_m": 300, "well": {"beds": beds}}
    truth = quiet(simulator=simulator).measure()
    simulator["chain"] = {"rejection_db": 120, "crosstalk_v": [9e-9, -3e-9]}
    bench = quiet(amplifier=AT_REFERENCE, board=merged(board, RELAY), simulator=simulator)
    assert abs(error(bench.measure(), truth)) > 0.1
    crosstalk, station = bench.zero(), bench.measure()
    assert crosstalk.shorted_potential_v > 1.5 * station.detection.voltages.potential_v
    assert abs(error(station, truth)) < 0.01
    assert not station.flags
    assert not bench.tool.power.shorted


def test_a_correction_larger_than_the_leak_is_flagged(ideal):
    bench = quiet(amplifier=AT_REFERENCE, board=RELAY)
    bench.zero()
    station = bench.measure()
    assert abs(error(station, ideal)) < 0.01
    assert station.flags == {"pick_up"}


def test_a_relay_that_sticks_voids_the_zero_test(monkeypatch):
    bench = quiet(board=RELAY)
    monkeypatch.setattr(bench.rig.board, "short_inputs", lambda shorted: None)
    bench.rig.set_down(None, 0)
    assert "does not short" in bench.station().zero_test().note


@pytest.mark.parametrize(("bow", "bend"), [(3e-4, 0), (0, 3e-4)])
def test_stepping_aside_cancels_a_converters_bend(bow, bend, ideal):
    """Ten times the data sheet's limit. Measured about the middle, the S is worth 7 %."""
    bench = quiet()
    chip = bench.tool.converters[0].chip
    chip.bow, chip.bend = bow, bend
    assert abs(error(bench.measure(), ideal)) < 0.012


def test_two_bridges_at_once_cannot_cancel_it(ideal):
    bench = quiet(board=TWO_BRIDGES)
    bench.tool.converters[0].chip.bend = 3e-5
    assert abs(error(bench.measure(), ideal)) == pytest.approx(0.014, abs=0.003)


def test_a_starved_return_reads_high_unless_the_instrument_is_told(ideal):
    assert error(quiet(simulator=STARVED).measure(), ideal) < -0.035
    told = quiet(simulator=STARVED, drive={"return_current_a": 1.5}).measure()
    assert abs(error(told, ideal)) < 0.003
    assert not told.flags
    assert quiet(drive={"supply_v": 12, "cable_resistance_ohm": 5.43}).measure().flags == {
        "low_current"
    }


@pytest.mark.parametrize("board", [{}, TWO_BRIDGES, TWO_CONVERTERS], ids=str)
def test_a_shunt_measures_each_path(board, ideal):
    station = quiet(simulator=STARVED, drive={"shunt_ohm": 0.1}, board=board).measure()
    assert station.detection.return_current_a == pytest.approx(1.5, rel=0.002)
    assert station.detection.voltages.comp_current_a == pytest.approx(2, rel=0.002)
    assert abs(error(station, ideal)) < 0.003
    assert station.flags == {"low_current"}


def test_a_shunt_on_a_full_current_flags_nothing_and_one_that_would_clip_is_refused():
    assert not quiet(drive={"shunt_ohm": 0.1}).measure().flags
    with pytest.raises(InputError, match=r"drive\.shunt_ohm.*0\.001 to 1 ohm"):
        quiet(drive={"shunt_ohm": 2})


@pytest.mark.parametrize(
    "loop", [{"tail": 0.1}, {"coupling_h": 1e-3}, {"tail": 0.1, "coupling_h": 1e-3}], ids=str
)
def test_the_cables_inductance_is_corrected_or_flagged(loop):
    noisy = {"noise": {"profile": "bench", "amplifier_v_per_rthz": 3e-10, "converter": False}}
    plain, station = (quiet(simulator=noisy | {"return_loop": it}).measure() for it in ({}, loop))
    assert station.flags <= {"unsettled"} and (len(loop) == 2 or not station.flags)
    assert station.flags or abs(error(station, plain)) < 0.025


@pytest.mark.parametrize("offset_s", [0.05, -0.05, 0.4])
def test_time_synchronisation_changes_nothing(offset_s):
    plain, slewed = (
        Bench(simulator={"noise": "field", "slew": {"offset_s": by_s}}, station=FIXED).measure()
        for by_s in (0, offset_s)
    )
    assert slewed.flags == plain.flags == set()
    assert slewed.recording.lost_words == plain.recording.lost_words
    assert slewed.recording.time_s == pytest.approx(plain.recording.time_s, abs=1e-3)
    sigma_ohmm = plain.solved.sigma_ohmm
    assert slewed.resistivity_ohmm == pytest.approx(plain.resistivity_ohmm, abs=0.1 * sigma_ohmm)


def test_a_station_is_the_same_whether_or_not_it_is_the_first_after_a_restart():
    settings = {"simulator": {"noise": "field"}, "station": {"min_drive_s": 8, "max_drive_s": 8}}
    running, restarted = Bench(**settings), Bench(**settings)
    running.measure(1999.0)
    restarted.number = 1
    second, first = running.measure().recording, restarted.measure().recording
    assert np.abs(second.codes - first.codes).max() <= 1  # the clock's rounding
    assert second.time_s == pytest.approx(first.time_s, abs=1e-9)


def peak_outputs_v(bench):
    """Of each amplifier with the current off, by the converter's words, for each trim position."""
    peaks_v = [[], []]
    for channel, seen_v in zip(bench.tool.channels, peaks_v, strict=False):
        inputs = bench.tool.converters[bench.tool.channels.index(channel)].chip._inputs

        def word_v(end_s, period_s, channel=channel, seen_v=seen_v):
            seen_v.append(abs(volts := channel.word_v(end_s, period_s)))
            return volts

        inputs[0] = word_v
    return peaks_v


@pytest.mark.parametrize("seed", range(4))
def test_the_trim_never_drives_an_amplifier_further_than_its_offset_does(seed):
    noise = {"profile": "off", "offset_v": 400e-6}
    bench = quiet(simulator={"noise": noise, "seed": seed}, drive={"current_a": 0.5})
    seen_v = peak_outputs_v(bench)
    assert not bench.measure().flags
    for words_v in seen_v:
        assert max(words_v) <= max(1.001 * words_v[0], 0.8)


@pytest.mark.parametrize(("side", "end"), [(1, 0), (-1, 255)])
def test_a_trim_that_reaches_its_end_while_it_stands_aside_stays_on_its_track(side, end):
    bench = quiet()
    board = bench.rig.board
    trimmer = Trimmer(board, FrontEnd(board, bench.config, bench.interlock))
    trimmer.park()
    trimmer.step_codes = [1000.0, 1000.0]
    assert trimmer.step_aside(0, side * 12_000) == side * 12_000
    trimmer.correct(0, side * 200_000)
    assert trimmer.step_aside(0, -side * 12_000) == 0
    assert (board.trims[0].position, trimmer.aside(0), trimmer.at_end) == (end, 0, True)


def test_a_trim_wired_the_other_way_is_learnt(monkeypatch, ideal):
    move = sim_tool._move_wiper
    monkeypatch.setattr(sim_tool, "_move_wiper", lambda on, step_v, *to: move(on, -step_v, *to))
    bench = quiet(simulator={"noise": {"profile": "off", "offset_v": 400e-6}})
    assert abs(error(bench.measure(), ideal)) < 0.003
    assert [trim.direction for trim in bench.rig.board.trims] == [-1, -1]


@pytest.mark.parametrize(
    ("changes", "failing"),
    [
        ({}, set()),
        ({"amplifier": AT_REFERENCE}, {("pick_up", "difference")}),
        ({"simulator": STARVED}, {("current", "return")}),
    ],
    ids=["sound", "grounded at the reference", "starved"],
)
def test_selftest_checks_the_optional_parts(tmp_path, cli, changes, failing):
    settings = {"backend": "sim", "board": RELAY, "drive": {"shunt_ohm": 0.1}} | changes
    (tmp_path / "c.yaml").write_text(yaml.dump(settings))
    ran = cli("selftest", "--config", tmp_path / "c.yaml", "--json")
    rows = [json.loads(line) for line in ran.out.splitlines()]
    assert {"current", "pick_up"} <= {row["check"] for row in rows}
    assert {(row["check"], row["part"]) for row in rows if row["result"] == "fail"} == failing


def test_the_zero_test_finds_pipe_in_a_shallow_well():
    simulator = {"well": {"shoe_depth_m": 900}}
    assert Bench(simulator=simulator, station={"zero_test_s": 10}).zero() is not None
