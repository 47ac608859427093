"""The planner's frequencies, gain and times."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.detection import expected_sigma_v
from dsp.earth import Casing, Tool, skin_limit_hz
from dsp.planning import (
    Instrument,
    best_gain,
    compensation_v,
    drive_frequencies_hz,
    headroom_v,
    plan_station,
    settle_words,
    supply_needed_v,
)


def test_slower_pipe_costs_more_words():
    casings = [Casing(conductivity_s_per_m=value) for value in (1e5, 1.53e6, 3e6, 5.5e6)]
    assert [settle_words(casing, 60) for casing in casings] == [3, 3, 4, 5]


@given(
    st.builds(Casing, st.just(0.1), st.floats(0.003, 0.02), st.floats(5e5, 8e6), st.floats(1, 300)),
    st.sampled_from([50.0, 60.0]),
)
def test_allowed_drives_have_whole_words_within_the_skin_limit(casing, rate_hz):
    allowed = drive_frequencies_hz(casing, rate_hz)
    assert allowed[0] <= min(4, skin_limit_hz(casing, "compensation")) * (1 + 1e-9)
    words = [rate_hz / (2 * hz) for hz in allowed]
    assert words == pytest.approx(list(range(round(words[0]), round(words[-1]) + 1)))
    assert round(words[0]) >= max(8, 2 * settle_words(casing, rate_hz))


def test_the_first_allowed_drive_is_the_quietest():
    allowed = drive_frequencies_hz(Casing(), 60)
    assert min(allowed, key=lambda hz: expected_sigma_v(hz, 30)) == allowed[0] == 3.75


def test_the_gain_leaves_room_for_the_signal_and_a_trim_step():
    signal_v = compensation_v(Casing(), Tool(), 2.0)
    assert headroom_v(signal_v, 20_000) == pytest.approx(125e-6 - 109.5e-6 - 4.7e-6, rel=1e-3)
    assert [best_gain(v) for v in (50e-6, signal_v, 240e-6, 246e-6)] == [
        20_000,
        10_000,
        10_000,
        None,
    ]


def test_one_bridge_splits_its_time_two_to_one():
    # At 1 Hz one channel gives 2.99 nV in 32 s. 32 s and 16 s of the stages then add to this.
    plan = plan_station(Instrument(frequency_hz=1.0), 100)
    sigma_v = 2.99e-9 * math.sqrt(2 * (1 + 0.25 * 2))
    assert plan.precision(48 + plan.opening_s) == pytest.approx(sigma_v / 24.9e-9, rel=0.01)
    assert plan.precision(plan.drive_s(0.05)) == pytest.approx(0.05)


def test_summed_fields_and_a_second_bridge_save_time():
    plain, summed, both = (
        plan_station(Instrument(**options), 30).drive_s(0.02)
        for options in ({}, {"algorithm": "sum_of_fields"}, {"bridges": 2})
    )
    assert summed / plain == pytest.approx(1.09 / 2.25, rel=0.02)
    assert 1.25 / 2.25 < both / plain < 0.7


def test_plan_says_when_the_target_is_out_of_reach(cli):
    ran = cli("plan", "--resistivity", 100, "--frequency", 1, "--precision", "5%", "--json")
    (row,) = ran.rows
    assert row["signal_nv"] == pytest.approx(24.9, rel=0.005)
    assert row["minute_precision"] == pytest.approx(0.2, abs=0.015)
    assert (row["reachable"], row["drive_s"], row["gain"]) == (False, 120, 10_000)
    assert "5 % is out of reach at 100 ohm-m" in ran.err


def test_plan_says_how_far_the_target_reaches(cli):
    reach_ohmm = float(cli("plan").err.split("up to ")[1].split()[0])
    rows = cli("plan", "--resistivity", reach_ohmm, "--resistivity", reach_ohmm + 1, "--json").rows
    assert [row["reachable"] for row in rows] == [True, False]
    assert "up to" not in cli("plan", "--precision", "0.01%").err


def test_plan_adds_up_the_job(cli):
    options = ("--top", "1000ft", "--bottom", "1100ft", "--step", "2ft", "--move-time", "1min")
    ran = cli("plan", "--max-resistivity", 5, *options, "--json")
    assert [row["resistivity_ohmm"] for row in ran.rows] == [1, 3, 5]
    row = ran.rows[1]
    assert row["job_h"] * 3600 == pytest.approx(51 * (row["needed_s"] + 8) + 50 * 60)
    assert (row["precision"], ran.err) == (pytest.approx(0.03), "")


def test_plan_warns_of_clipping(cli):
    ran = cli("plan", "--current", 5, "--json")
    assert ran.rows[0]["gain"] is None
    assert "under 4.4 A" in ran.err


def test_plan_takes_its_defaults_from_a_config(cli, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text("backend: sim\ndrive: {current_a: 1}\nconverter: {word_rate_hz: 50}\n")
    row = cli("plan", "--config", config, "--json").rows[0]
    assert (row["current_a"], row["frequency_hz"], row["gain"]) == (1, 3.125, 20_000)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--frequency", 10), "not an allowed drive"),
        (("--precision", 5), "5% or 0.05"),
        (("--current", 0), "current"),
        (("--resistivity", "nan"), "resistivity"),
        (("--min-resistivity", 9, "--max-resistivity", 2), "lower one first"),
        (("--resistivity", 9, "--max-resistivity", 20), "not both"),
        (("--casing-wall", 10), "wall"),
        (("--max-drive", 2), "needs 4.27 s"),
    ],
)
def test_plan_names_the_cause(cli, options, words):
    ran = cli("plan", *options)
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_three_kilometres_of_wireline_need_two_hundred_volts():
    assert supply_needed_v(2.0, 3 * 33.0) == pytest.approx(203)


def test_a_weaker_return_current_weakens_the_signal_and_the_compensations_noise():
    full, half = (plan_station(Instrument(return_current_a=a), 10) for a in (None, 1.0))
    assert half.difference_v == pytest.approx(full.difference_v / 2)
    assert half.noise_v_rts / full.noise_v_rts == pytest.approx(1.25 / 1.5, rel=0.01)
