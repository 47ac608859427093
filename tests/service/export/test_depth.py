from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from benchmarks.survey import DEPTHS_M, PIPE, logged, store_job
from dsp.earth import Bed, Well
from dsp.flags import Flag
from dsp.petro.motion import depth_during
from service.export.depth_record import ClockChoice, RecordChoice, read_depth_record
from service.export.merge_depth import Rigging, clock_remarks, station_depths
from service.export.repeats import combine_repeats
from service.station.results import StationResult, Survey
from service.store import read_survey
from service.store.clocks import Setting
from service.store.ledger import Ledger

START_S = datetime(2024, 2, 13, 10, tzinfo=UTC).timestamp()
# The winch stands at 100, then 101, and creeps to 103 during the third station.
WINCH = [(0, 100), (90, 100), (100, 101), (220, 101), (240, 103), (300, 103)]


@pytest.fixture
def store(stored):
    starts_s = [START_S + second for second in (10, 110, 210, 900)]
    return stored(
        Survey(stations=tuple(StationResult(started_unix_s=t, duration_s=70.0) for t in starts_s))
    )


def record(tmp_path, header, row):
    lines = [row(datetime.fromtimestamp(START_S + t, UTC), t, depth) for t, depth in WINCH]
    (tmp_path / "winch.csv").write_text("\n".join([header, *lines]))
    return tmp_path / "winch.csv"


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time,depth_m", lambda at, t, z: f"{at.isoformat()},{z}", ()),
        ("Date;Time;Depth (m)", lambda at, t, z: f"{at:%d.%m.%Y;%H:%M:%S};{z},0", ()),
        ("depth_ft,unix_s", lambda at, t, z: f"{z / 0.3048},{START_S + t}", ()),
        (
            "t,depth",
            lambda at, t, z: f"{START_S + t + 3600},{z}",
            ("--clock-offset", "1h", "--depth-unit", "m"),
        ),
        (
            "Elapsed (min),MD (m)",
            lambda at, t, z: f"{t / 60},{z}",
            ("--start", "2024-02-13 11:00+01"),
        ),
        (
            "~V\n~C\nTIME.S :\nDEPT.M :\n~A",
            lambda at, t, z: f"{t} {z}",
            ("--start", "2024-02-13 10:00"),
        ),
        ("timestamp,depth_m", lambda at, t, z: f"{(START_S + t) * 1000:.0f},{z}", ()),
        ("time,depth_m", lambda at, t, z: f"{45335 + (36000 + t) / 86400:.9f},{z}", ()),
        ("~V\n~C\nDATE. :\nTIME. :\nDEPT.M :\n~A", lambda at, t, z: f"{at:%F %T} {z}", ()),
        (
            "time,depth_m",  # a local clock, which passes midnight
            lambda at, t, z: f"{at + timedelta(minutes=838):%T},{z}",
            ("--start", "2024-02-13 00:00+13:58"),
        ),
    ],
)
def test_depths_are_merged_and_a_move_is_flagged(cli, tmp_path, store, header, row, options):
    path = record(tmp_path, header, row)
    rows = cli("merge-depth", store, path, "--zero-point", "250cm", "--json", *options).rows
    stations = read_survey(store).stations
    assert (
        [s.depth_m for s in stations] == [r["depth_m"] for r in rows] == [102.5, 103.5, 105.5, None]
    )
    assert [Flag.MOVED in s.flags for s in stations] == [False, False, True, False]


def test_a_record_of_another_time_changes_nothing(cli, tmp_path, store):
    path = record(tmp_path, "time,depth_m", lambda at, t, z: f"{at.isoformat()},{z}")
    ran = cli("merge-depth", store, path, "--clock-offset", "2h")
    assert ran.code == 2
    assert "2024-02-13 10:00:00 to 2024-02-13 10:05:00" in ran.err
    assert cli("merge-depth", store, path, "--dry-run").code == 0
    assert {station.depth_m for station in read_survey(store).stations} == {None}


def test_a_second_merge_keeps_or_clears_what_it_does_not_cover(cli, tmp_path, store):
    path = record(tmp_path, "time,depth_m", lambda at, t, z: f"{at.isoformat()},{z}")
    cli("merge-depth", store, path)
    assert "keep their earlier depth" in cli("merge-depth", store, path, "--clock-offset", 100).err
    assert read_survey(store).stations[2].depth_m == 103
    cli("merge-depth", store, path, "--clock-offset", 100, "--replace")
    assert read_survey(store).stations[2].depth_m is None


def test_no_depth_is_made_up_across_a_gap_in_the_record(cli, tmp_path, store):
    path = tmp_path / "winch.csv"
    path.write_text(f"time_s,depth_m\n{START_S},100\n{START_S + 90},100\n{START_S + 1e5},101\n")
    rows = cli("merge-depth", store, path, "--json").rows
    assert [row["depth_m"] for row in rows] == [100, None, None, None]


def test_a_discarded_station_is_merged_too_since_it_may_be_restored(cli, tmp_path, store):
    cli(
        "merge-depth",
        store,
        record(tmp_path, "time_s,depth_m", lambda _, t, z: f"{START_S + t},{z}"),
    )
    cli("discard", store, "--station", 1, "--station", 2)
    (other := tmp_path / "other.csv").write_text(
        f"time_s,depth_m\n{START_S},77\n{START_S + 90},77\n"
    )
    assert cli("merge-depth", store, other, "--replace").code == 0
    cli("restore", store, "--station", 1, "--station", 2)
    assert [station.depth_m for station in read_survey(store).stations] == [77, None, None, None]


def test_a_set_down_is_placed_about_its_centre(tmp_path):
    path = record(tmp_path, "time,depth_m", lambda at, t, z: f"{at.isoformat()},{z}")
    surface = read_depth_record(path, RecordChoice(), ClockChoice())
    when = {"started_unix_s": START_S + 10, "duration_s": 70.0, "set_down": 1}
    stations = tuple(StationResult(station=tap, tap=tap, **when) for tap in (1, 2, 3, 4))
    depths = station_depths(Survey(stations=stations, taps=6), surface, Rigging(zero_point_m=2))
    assert [z for z, _ in depths.values()] == [101.25, 101.75, 102.25, 102.75]


def test_a_clock_with_no_date_asks_for_one(cli, tmp_path, store):
    ran = cli(
        "merge-depth", store, record(tmp_path, "time,depth_m", lambda at, t, z: f"{at:%T},{z}")
    )
    assert (ran.code, "--start" in ran.err) == (2, True)


def test_each_station_takes_the_clock_offset_that_it_recorded(tmp_path):
    path = record(tmp_path, "time,depth_m", lambda at, t, z: f"{at.isoformat()},{z}")
    surface = read_depth_record(path, RecordChoice(), ClockChoice())
    survey = Survey(
        stations=tuple(
            StationResult(station=n, started_unix_s=START_S + t, duration_s=70.0, clock_offset_s=s)
            for n, t, s in [(1, 10, None), (2, 10, 100.0), (3, -3000, 3110.0)]
        )
    )
    recorded, told = Rigging(), Rigging(clock_offset_s=0.0)
    assert [z for z, _ in station_depths(survey, surface, recorded).values()] == [100, 101, 101]
    assert [z for z, _ in station_depths(survey, surface, told).values()] == [100, 100, None]
    assert "+100.0 s to +3110.0 s; 1 stations have none" in clock_remarks(survey, recorded)[0]
    assert "takes the place" in clock_remarks(survey, told)[0]


def test_a_memory_job_is_merged_by_its_recorded_offset_and_then_checked(cli, tmp_path):
    path, depths_m = tmp_path / "log.sqlite", DEPTHS_M[:8]
    stations = [(None, voltages) for _, voltages in logged(Well(PIPE, (Bed(0, 10),)), depths_m)]
    for name in "AB":
        store_job(path, stations, well={"name": name})
    with Ledger(path) as store:
        store.replace_results(
            (replace(result, started_unix_s=100.0 * ((number - 1) % 8)), run)
            for number, (result, run) in store.results().items()
        )
        tool = {"tool_unix_s": 0.0, "monotonic_s": None, "boot_id": "", "lasting": True}
        store.set_clock(Setting(job=2, next_station=9, surface_unix_s=START_S, **tool))
    rows = [f"{START_S + 100 * n + t},{z}" for n, z in enumerate(depths_m) for t in (-20, 20)]
    (winch := tmp_path / "winch.csv").write_text("\n".join(["time_s,depth_m", *rows]))

    ran = cli("merge-depth", path, winch)
    assert "using the clock offset recorded" in ran.err
    assert "so they agree" in ran.err
    merged = read_survey(path, 2).stations
    assert [station.depth_m for station in merged] == depths_m.tolist()
    assert [station.potential_ratio for station in merged] == pytest.approx([1] * 8, abs=0.02)
    assert {(s.depth_m, s.potential_ratio) for s in read_survey(path, 1).stations} == {(None, None)}

    assert "covers none" in cli("merge-depth", path, winch, "--job", 1).err
    cli("merge-depth", path, winch, "--job", 1, "--clock-offset", START_S)
    assert [station.depth_m for station in read_survey(path, 1).stations] == depths_m.tolist()


def test_an_encoders_jitter_is_no_move_but_a_late_start_is():
    time_s = np.arange(200.0)
    depth_m = 100 + 0.01 * np.random.default_rng(0).standard_normal(200)
    assert depth_during(time_s, depth_m, 10, 190, 0.05) == (pytest.approx(100, abs=0.003), False)
    assert depth_during(time_s, depth_m + 0.1 * np.maximum(time_s - 188, 0), 10, 190, 0.05)[1]


def reading(ohmm, sigma, depth_m=100.0, **fields):
    return StationResult(depth_m=depth_m, resistivity_ohmm=ohmm, sigma_ohmm=sigma, **fields)


def test_repeats_are_weighted_in_conductivity():
    # 0.100 +/- 0.01 and 0.125 +/- 0.02 S/m make 0.105 +/- 0.00894.
    (level,) = combine_repeats([reading(10.0, 1.0), reading(8.0, 1.28, 100.01)])
    assert level.result.resistivity_ohmm == pytest.approx(1 / 0.105)
    assert level.result.sigma_ohmm == pytest.approx(0.008944 / 0.105**2, rel=1e-3)
    assert (level.repeats, level.scatter, level.result.flags) == (2, pytest.approx(1.25**0.5), ())


@pytest.mark.parametrize("other", [reading(20.0, 0.4), reading(None, None, lower_bound_ohmm=60.0)])
def test_repeats_that_disagree_are_flagged(other):
    (level,) = combine_repeats([reading(10.0, 0.1), other])
    assert level.result.flags == (Flag.REPEATS_DISAGREE,)


def test_a_good_repeat_replaces_a_failed_or_moving_one():
    bad = [reading(None, None, flags=(Flag.LOST_TAP,)), reading(3.0, 0.1, flags=(Flag.MOVED,))]
    (level,) = combine_repeats([*bad, reading(10.0, 1.0), reading(5.0, 1.0, None)])
    assert (level.result.resistivity_ohmm, level.result.flags) == (pytest.approx(10), ())
