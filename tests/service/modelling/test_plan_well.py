"""``plan`` in a real well, against the simulated instrument that logs it."""

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from dsp.earth import Collar, Tool, Well
from service.daemon import run_daemon
from service.modelling.model import station_depths_m
from service.modelling.well_plan import clear_of_collars
from service.store import read_survey

WELL = """
beds:
  - {resistivity_ohmm: 2}
  - {top_m: 2000, resistivity_ohmm: 40}
  - {top_m: 2008, resistivity_ohmm: 2}
collars: [{depth_m: 2004.2}]
cement: {thickness_m: 0.02, resistivity_ohmm: 20}
"""
TOOL = """
backend: sim
casing: {size: 7in, weight: 26lb/ft}
amplifier: {part: ad8428}
tool: {taps: 6}
drive: {current_a: 6}
station: {precision: 0.1%, max_drive_s: 40}
safety: {max_duty: 0.4}
"""


@pytest.mark.slow
def test_the_written_plan_is_logged_as_planned(cli, tmp_path):
    well, config, block = (tmp_path / f"{name}.yaml" for name in ("well", "config", "plan"))
    well.write_text(WELL)
    config.write_text(TOOL)
    files = ("--write-plan", block, "--plot", tmp_path / "plan.png", "--out", tmp_path / "plan.csv")
    interval = ("--top", 1999, "--bottom", 2009)
    rows = cli("plan", "--well", well, "--config", config, *interval, *files, "--json").rows
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "plan.csv").read_text().splitlines()) == len(rows) + 1

    described = yaml.dump({"simulator": {"well": yaml.safe_load(WELL)}})
    cement = "well: {cement_resistivity_ohmm: 20, hole_diameter_m: 0.2178}\n"
    config.write_text(TOOL + block.read_text() + described + cement)
    run_daemon(config, lambda result, stations_left: None, links=False)
    stations = read_survey(tmp_path / "log.sqlite").stations
    assert [s.depth_m for s in stations] == pytest.approx([row["depth_m"] for row in rows])
    assert not any("collar" in station.flags for station in stations)
    ratios = [
        station.conductivity_sigma_s_per_m * row["resistivity_ohmm"] / row["precision"]
        for station, row in zip(stations, rows, strict=True)
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
    took_s = stations[-1].started_unix_s + stations[-1].duration_s - stations[0].started_unix_s
    assert took_s == pytest.approx(3600 * rows[0]["job_h"], rel=0.05)


def test_an_open_hole_log_shows_what_pay_costs(cli, tmp_path):
    log = tmp_path / "open.csv"
    lines = (f"{z / 10},{30 if 20_000 <= z < 20_080 else 2}\n" for z in range(19_900, 20_200))
    log.write_text("MD (m),ILD (ohmm)\n" + "".join(lines))
    where = ("--top", 1996, "--bottom", 2004, "--step", 8)
    shale, pay = cli("plan", "--well", log, *where, "--precision", "0.1%", "--json").rows
    assert (shale["resistivity_ohmm"], pay["resistivity_ohmm"]) == pytest.approx((2, 30))
    # The potential is the shale's, so the signal falls as the resistivity, and not as its root.
    assert pay["precision"] / shale["precision"] == pytest.approx(15, rel=0.1)


@given(st.integers(3, 8), st.lists(st.floats(95, 135), min_size=1, max_size=6))
def test_set_downs_miss_the_collars_and_little_else(taps, collars_m):
    tool, step_m = Tool(0.5, 4.0, taps), 0.5 * (taps - 2)
    well = Well(collars=tuple(map(Collar, collars_m)))
    asked_m = station_depths_m(100, 130, step_m)
    centres_m = np.array(clear_of_collars(asked_m, step_m, well, tool))
    assert (np.diff(centres_m) > 0).all()
    assert np.abs(centres_m[:, None] - collars_m).min() > tool.reach_m + 0.125
    depths_m = np.concatenate([tool.depths_m(centre_m) for centre_m in centres_m])
    for depth_m in np.arange(100, asked_m[-1], 0.25):
        if np.abs(depth_m - np.array(collars_m)).min() > 2 * tool.reach_m + 0.5:
            assert np.abs(depths_m - depth_m).min() < 0.26


def test_a_weak_supply_limits_the_current(cli):
    job = ("plan", "--resistivity", 10, "--current", 4, "--cable-resistance", 99, "--json")
    weak, strong = cli(*job, "--supply", "203V"), cli(*job, "--supply", "850V")
    assert [ran.rows[0]["return_current_a"] for ran in (weak, strong)] == pytest.approx([2, 4])
    assert weak.rows[0]["signal_nv"] == pytest.approx(strong.rows[0]["signal_nv"] / 2)
    assert "drives only 2 of the 4 A to the surface" in weak.err


def test_the_duty_limits_rests_are_counted(cli):
    job = ("--resistivity", 100, "--top", 100, "--bottom", 101, "--move-time", 0, "--json")
    (row,) = cli("plan", *job).rows
    assert (row["drive_s"], row["rest_s"]) == pytest.approx((120, 22))
    assert 3600 * row["job_h"] == pytest.approx(2 * 120 / 0.8 + 128)


def test_the_quiet_amplifier_sums_the_fields_except_near_the_shoe(cli):
    plain, quiet = (
        cli("plan", "--resistivity", 100, "--amplifier", part, "--json").rows[0]
        for part in ("ina101", "ad8428")
    )
    assert (quiet["gain"], quiet["algorithm"]) == (2000, "sum_of_fields")
    assert 7 < plain["minute_precision"] / quiet["minute_precision"] < 12
    shoe = ("--well", "two-bed", "--top", 500, "--bottom", 500, "--shoe-depth", 505)
    (row,) = cli("plan", *shoe, "--amplifier", "ad8428", "--json").rows
    assert row["algorithm"] == "compensated"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--plot", "a.png"), "need --well"),
        (("--well", "two-bed", "--resistivity", 3), "not both"),
        (("--well", "two-bed", "--write-plan", "plan.txt"), "must end in .yaml"),
        (("--well", "reservoir", "--outer-shoe-depth", 1810), "inside the outer string"),
        (("--well", "reservoir", "--top", 2290, "--bottom", 2310), "does not fit"),
        (("--taps", 9), "number of taps"),
        (("--supply", 2), "the supply"),
        (("--max-duty", 80), "duty limit"),
    ],
)
def test_a_plan_that_cannot_be_made_gets_its_reason(cli, options, words):
    ran = cli("plan", *options)
    assert (ran.code, words in ran.err) == (2, True), ran.err
