"""Surface records as rigs, winches and spreadsheets save them."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest

from service.errors import InputError
from service.export.depth_record import ClockChoice, RecordChoice, read_depth_record

FIRST_S = 1_707_833_100  # 2024-02-13 14:05 UTC
MOMENTS = [datetime.fromtimestamp(FIRST_S + 30 * row, UTC) for row in range(3)]
DEPTHS = [1500, 1500.5, 1501]


@pytest.fixture
def read(tmp_path):
    def run(text, clock=(), **columns):
        (tmp_path / "winch").write_text(text, encoding="utf-8")
        choice = ClockChoice(**{"near_s": (FIRST_S, FIRST_S), **dict(clock)})
        return read_depth_record(tmp_path / "winch", RecordChoice(**columns), choice)

    return run


def record(header, row, hours=0):
    """``row`` is a strftime format, in which {z} is the depth and {n} the row's number."""
    rows = [
        (moment + timedelta(hours=hours))
        .strftime(row)
        .format(
            z=z, ft=z / 0.3048, n=n, s=30 * n, day=45335 + (50_700 + 30 * n + 3600 * hours) / 86_400
        )
        for n, (moment, z) in enumerate(zip(MOMENTS, DEPTHS, strict=True))
    ]
    return "\n".join([header, *rows, ""])


def las(curves, well=""):
    return f"~V\nVERS. 2.0 :\n~W\n{well}\n~C\n" + "\n".join(curves.split("|")) + "\n~A"


def assert_right(found):
    assert found.time_s - FIRST_S == pytest.approx([0, 30, 60], abs=1e-3)
    assert found.depth_m == pytest.approx(DEPTHS)


@pytest.mark.parametrize(
    "stamp",
    [
        *("2024-02-13T14:05:00Z", "2024-02-13 15:05:00+01:00", "13/02/2024 14:05"),
        *("2/13/24 2:05:00 PM", "13.02.2024 14:05:00,0", "13-Feb-2024 14:05:00"),
        *("Feb 13, 2024 14:05", "1707833100", "1707833100000000", "3790677900"),
        *("13/02/2024-14:05:00", "2024/02/13_14:05:00", "2024-02-13_14-05-00"),
        *("13.2.2024 14.05.00", "2024-02-13-14.05.00.000000", "13/Feb/2024:15:05:00 +0100"),
        *("20240213T140500Z", "20240213 140500", "20240213140500", "20240213 14:05:00"),
        *("14:05:00 13/02/2024", "14:05:00/13-Feb-2024", "Tue Feb 13 15:05:00 CET 2024"),
        *("Tue Feb 13 14:05:00 2024", "Tuesday, February 13th, 2024 2:05:00 p.m."),
        *("13FEB24:14:05:00", "13 févr. 2024 14h05", "13. Februar 2024 14:05", "24/02/13 14:05"),
        *("13 de febrero de 2024 14:05", "2024年2月13日 14:05:00", "2024-044T14:05:00"),
        *("02/13/2024 14:05:00:000", "2024-02-13 09:05:00 EST", "2024-02-13 19:35:00 GMT+5:30"),
        *(
            "2024-02-13 15:05:00 Europe/Oslo",
            "2024. 02. 13. 14:05:00",
            "2024-02-13T14:05:00.0000000Z",
        ),
    ],
)
def test_dates_become_unix_seconds(read, stamp):
    assert read(f"time;depth_m\n{stamp};1\n{stamp};1\n").time_s[0] == 1_707_833_100


FORMS = {
    "format for a name": ("YYYY/MM/DD,HH:MM:SS,Bit Depth (m)", "%Y/%m/%d,%T,{z}"),
    "hole and bit": ("Date Time,Hole Depth (ft),Bit Depth (ft)", "%F %T,9000,{ft}"),
    "a row of units": ("Date\tTime\tTVD\tDepth\nmm/dd/yy\thh:mm:ss\tm\tftKB", "%D\t%T\t9\t{ft}"),
    "unknown names": ("Logged,Line Depth [m],Line Speed (m/min)", "%F %T,{z},3"),
    "depth in two units": ("Time,Depth (m),Depth (ft)", "%F %T,{z},{ft:.2f}"),
    "unit above": ("Depths are in feet\nTime,Depth", "%F %T,{ft}"),
    "cable out": ("Time,Cable Out (ft),Block Height (ft)", "%F %T,{ft},30"),
    "a position too": ("Time,Depth (m),Northing (m),X (m)", "%F %T,{z},6500000,450000"),
    "tabs, and spaces in names": ("Time\tBit Depth (m)", "%F %T\t{z}"),
    "spaces": ("Time Depth(m)", "%F %T {z}"),
    "a column each": ("Year,Month,Day,Hour,Minute,Second,Depth (m)", "%Y,%m,%d,%H,%M,%S,{z}"),
    "packed": ("DATE,TIME,DBTM (m),DMEA (m)", "%y%m%d,%H%M%S,{z},2000"),
    "a spreadsheet's day": ("Date,Time,Depth (m)", "45335,%T,{z}"),
    "date with midnight": ("Date,Time,Depth (m)", "%F 00:00:00,%T,{z}"),
    "date above": ("Date: 13/02/2024\nTime,Depth (m)", "%T,{z}"),
    "start above": ("Start time,2024-02-13 14:05:00\n\nElapsed (s),Depth (m)", "{s},{z}"),
    "elapsed too": ("Elapsed (s),Timestamp,Depth (m)", "{s},%F %T,{z}"),
    "local too": ("Local Time,Time (UTC),Depth (m)", "%F 23:%M:%S,%F %T,{z}"),
    "las stamp": (las("DATETIME. :|DEPT.M :"), "%d/%m/%Y-%T {z}"),
    "las stamp with a space": (las("TIME. :|DEPT.M :|TENS.LBF :"), "%F %r {z} -20"),
    "las packed": (
        las("DATE.YYMMDD :|TIME.HHMMSS :|BDEP.FT :|DEPT.FT : Hole depth"),
        "%y%m%d %H%M%S {ft} 9000",
    ),
    "las elapsed": (
        las("ETIM.S :|DEPT.M :", "DATE. 13-Feb-2024 :\nTIME. 14:05:00 : Start"),
        "{s} {z}",
    ),
    "las unix": (las("TIME.S :|DEPT.M :"), "17078331{s:02} {z}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_record(read, form):
    assert_right(read(record(*FORMS[form])))


@pytest.mark.parametrize(
    ("header", "row", "hours"),
    [
        ("Time (UTC+01:00),Depth (m)", "%F %T,{z}", 1),
        ("time_utc-6,depth_m", "%F %T,{z}", -6),
        ('"Date Time, GMT-03:30",Depth (m)', "%F %T,{z}", -3.5),
        ("Time [CET],Depth (m)", "%F %T,{z}", 1),
        ("Time (Asia/Dubai),Depth (m)", "%F %T,{z}", 4),
        ("Date,Time (+08),Depth (m)", "%F,%T,{z}", 8),
        ("Time,Depth\nUTC+10,m", "%F %T,{z}", 10),
        ("Time zone: UTC+2\nTime,Depth (m)", "%F %T,{z}", 2),
        ("Timezone;Europe/Oslo\n\nTime;Depth (m)", "%F %T;{z}", 1),
        ("# UTC offset: -7\nTime,Depth (m)", "%F %T,{z}", -7),
        ("UTC offset (min),330\nTime,Depth (m)", "%F %T,{z}", 5.5),
        ("All times are MST\nTime,Depth (m)", "%F %T,{z}", -7),
        ("Time zone: (UTC-06:00) Central Time (US & Canada)\nTime,Depth (m)", "%F %T,{z}", -6),
        ("Time (UTC+1),Depth (m)", "{day},{z}", 1),
        ("# Well A-1, UTC+01:00\nTime,Depth (m)", "%F %T,{z}", 1),
        ("Date,Time,Depth (m)\n,UTC+2,", "%F,%T,{z}", 2),
        ("Time,UTC offset,Depth (m)", "%F %T,-5,{z}", -5),
        ("Time,Zone,Depth (m)", "%F %T,EET,{z}", 2),
        ("Date: 2024-02-13\nTime (UTC+1),Depth (m)", "%T,{z}", 1),
        ("Time (UTC+5),Depth (m)", "%FT%T+01:00,{z}", 1),
        (las("TIME. :|DEPT.M :", "TZ. UTC+3 : Time zone"), "%FT%T {z}", 3),
        (las("TIME. : Rig time, GMT-4|DEPT.M :"), "%FT%T {z}", -4),
        (las("TIME.UTC+2 :|DEPT.M :"), "%FT%T {z}", 2),
    ],
)
def test_a_zone_is_honoured_wherever_it_is_stated(read, header, row, hours):
    found = read(record(header, row, hours))
    assert_right(found)
    assert "UTC is taken" not in " ".join(found.notes)


@pytest.mark.parametrize(
    "above",
    ["", "Field: WEST TEXAS\n", "UTM zone: 31\n", "Export time: 2024-03-01 10:00:00 UTC+5\n"],
)
def test_utc_is_assumed_aloud_and_the_user_can_say_otherwise(read, above):
    found = read(record(f"{above}Time,Depth (m)", "%F %T,{z}"))
    assert_right(found)
    assert "UTC is taken" in " ".join(found.notes)
    assert_right(read(record(f"{above}Time (CST),Depth (m)", "%F %T,{z}", -6), {"zone": "-6"}))


def test_the_hour_that_autumn_repeats_is_told_by_its_order(read):
    rows = "".join(f"2024-10-27 {clock},1\n" for clock in ("02:10", "02:50", "02:10", "03:00"))
    time_s = read(f"Time (Europe/Oslo),Depth (m)\n{rows}").time_s
    assert ((time_s - time_s[0]) / 60).tolist() == [0, 40, 60, 110]


@pytest.mark.parametrize("day", ["01/02/2024", "02/01/2024", "24/02/01", "01-02-24"])
def test_the_stations_settle_the_order_of_a_date(read, day):
    noon_s = datetime(2024, 2, 1, 12, tzinfo=UTC).timestamp()
    found = read(f"time,depth_m\n{day} 12:00,1\n{day} 12:01,1\n", {"near_s": (noon_s, noon_s)})
    assert found.time_s[0] == noon_s
    assert "to fit the stations" in " ".join(found.notes)


def test_a_date_that_could_be_either_way_round_is_refused(read):
    text = "time,depth_m\n01/02/2024 10:00,1\n01/02/2024 10:01,1\n"
    with pytest.raises(InputError, match="day/month or month/day"):
        read(text)
    january_s = datetime(2024, 1, 2, 10, tzinfo=UTC).timestamp()
    assert read(text, {"order": "mdy"}).time_s[0] == january_s
    assert read(text.replace("time", "time (mm/dd/yyyy)")).time_s[0] == january_s


@pytest.mark.parametrize(
    ("header", "row", "reason"),
    [
        ("Time,Depth (m),Tool Depth (m)", "%F %T,2000,{z}", r"'Depth \(m\)'.*'Tool Depth \(m\)'"),
        ("time,depth_m,corrected_depth_m", "%F %T,2000,{z}", "could both be.*--depth-column"),
        (las("TIME. :|DEPT.M :|DBTM.M :"), "%FT%T 2000 {z}", "'DEPT'.*'DBTM'"),
        ("Time,BITDEP (m),Depth (m)", "%F %T,{z},2875", "'BITDEP.*'Depth.*could both be"),
        ("Time,DEPBIT,Depth", "%F %T,{z},2875", "'DEPBIT.*'Depth.*could both be"),
        ("Time,Sonde (ft),Depth (m)", "%F %T,{ft},2875", "'Sonde.*'Depth.*could both be"),
        ("Time,Depth (m)", "2024-400T%T,{z}", "line 2.*not a date"),
        ("Time,Depth (m)", "2023-366T%T,{z}", "line 2.*not a date"),
        ("Time,Depth (m)", "2024-000T%T,{z}", "line 2.*not a date"),
        ("Time,Hole Depth (m)", "%F %T,{z}", "no column of the tool's depth"),
        ("Rig Time,Tool Time,Depth (m)", "%F %T,%F 03:%M:%S,{z}", "could both be the time"),
        ("Time (CST),Depth (m)", "%F %T,{z}", r"UTC-6 or UTC\+8; give --zone"),
        ("Time zone: rig\nTime,Depth (m)", "%F %T,{z}", "is not known; give --zone"),
        ("Time,Depth (m)", "%F %T IST,{z}", "line 2.*could be"),
        ("Time,Depth (m)", "2024-02-{n}9 %T,{z}\n2024-02-31 %T,1", "line 3.*not a date"),
        ("Time,Depth (m)", "%F 25:00,{z}", "line 2.*not a date"),
        ("Time,Depth", "%F %T,{z}", "has no unit"),
        ("Count,Depth (m)", "{n},{z}", "no column of times"),
    ],
)
def test_a_doubtful_record_gets_its_reason(read, header, row, reason):
    with pytest.raises(InputError, match=reason):
        read(record(header, row))


def test_a_spreadsheet_leaves_midnight_out(read):
    found = read("time,depth_m\n2024-02-13 23:59,1\n2024-02-14,1\n2024-02-14 00:01,1\n")
    assert (found.time_s - found.time_s[0]).tolist() == [0, 60, 120]


def test_unix_times_need_no_date_column(read):
    text = record("STAMP DATE TIME DBTM(m)", "17078331{s:02} %d%b%y %H-%M-%S {z}")
    assert_right(read(text, time="STAMP"))


def test_the_user_can_name_the_columns(read):
    text = record("a,b,c,Depth (m),Time", "%T,%F,{ft},2000,%F 00:00")
    assert_right(read(text, time="a", date="2", depth="c:ft"))


@pytest.mark.parametrize(
    "name", ["zone_in_header.csv", "rig_export.csv", "dash_stamp.las", "datetime_name.las"]
)
def test_the_shared_records(cli, tmp_path, shared_data, name):
    store = shutil.copyfile(shared_data / "faults" / "three_stations.sqlite", tmp_path / "s.sqlite")
    rows = cli("merge-depth", store, shared_data / "faults" / f"winch_{name}", "--json").rows
    assert [row["depth_m"] for row in rows] == DEPTHS


def test_the_shared_record_with_two_depths(cli, tmp_path, shared_data):
    store = shutil.copyfile(shared_data / "faults" / "three_stations.sqlite", tmp_path / "s.sqlite")
    command = ("merge-depth", store, shared_data / "faults" / "winch_two_depths.csv", "--json")
    assert "'Depth (m)' (column 2) and 'Tool Depth (m)'" in cli(*command).err
    rows = cli(*command, "--depth-column", "tool depth").rows
    assert [row["depth_m"] for row in rows] == DEPTHS
