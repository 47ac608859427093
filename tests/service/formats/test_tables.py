import csv
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.errors import InputError
from service.formats.columns import with_choices
from service.formats.table import Column, parse_table, read_table, write_csv
from service.formats.text import decode, read_text

COLUMNS = [Column("time_s", aliases=("t",)), Column("voltage_v")]
CLEAN = "time_s,voltage_v\n0.5,0.002\n1500,-0.25\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_text(encoding, ending):
    text = "Brønn Åsgard, 4 µs at 20 °C\n1,2\n"
    assert decode(text.replace("\n", ending).encode(encoding)) == text


def test_a_cyrillic_code_page_is_recognised():
    text = "Скважина номер пять, месторождение Северное"
    assert decode(text.encode("cp1251")) == text


def test_what_is_not_text_is_named(tmp_path):
    (tmp_path / "book.csv").write_bytes(b"PK\x03\x04rest")
    (tmp_path / "noise").write_bytes(bytes(range(256)))
    (tmp_path / "big").write_text("1" * 200)
    for name, reason in [("book.csv", "workbook"), ("", "folder"), ("gone", "does not exist")]:
        with pytest.raises(InputError, match=reason):
            read_text(tmp_path / name)
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "noise")
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "big", max_bytes=100)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "TIME S ; Voltage V\n0,5;0,002\n1500;-0,25\n",
        "time_s;voltage_v\n0,5;0,002\n1.500,0;\N{MINUS SIGN}0,25\n",
        "time_s;voltage_v\n0,5;2e-3\n1\N{NO-BREAK SPACE}500;-0,25\n",
        'time_s,voltage_v\n"0,5","0,002"\n1500,"-0,25"\n',
        'time_s,voltage_v\n0.5,0.002\n"1,500",-0.25\n',
        "time_s,voltage_v\n0.5,0.002\n1500,0.25-\n",
        "time_s,voltage_v\n0.5,0.002\n1500,(2.5E-01)\n",
        "time_s,voltage_v\n0.5,0.002\n1500,\N{EN DASH}0.25\n",
        "sep=|\nvoltage_v|t\n0.002|0.5\n-0.25|1500\n",
        "Time (ms)\tVoltage [µV]\n500\t2000\n1500000\t-250000\n",
        "Time (ms)   voltage_mV\n 500  2\n 1.5e6  -250\n",
        "time,voltage\nms,mV\n500,2\n1500000,-250\n",
        "time,voltage\n500 ms,2 mV\n25 min,-0.25V\n",
        "time_s,voltage,unit\n0.5,2,mV\n1500,-0.25,V DC\n",
        "Run 7\nOperator,me\nTime,12\n\n" + CLEAN,
        "# made by savetxt\n# time_s voltage_v\n0.5 0.002\n# paused\n1500 -0.25\n",
        "time_s,voltage_v,\n0.5,0.002,\n,,\n   \n1500,-0.25,\n,,\n",
        'note,time_s,voltage_v\n"two\nlines, quoted",0.5,0.002\nok,1500,-0.25\n',
        "time_s,voltage_v\n0.5,0.002\ntime_s,voltage_v\n1500,-0.25",
        f"```csv\n{CLEAN}```\n",
    ],
)
def test_a_table_as_people_save_it_reads_like_the_clean_one(text):
    table = parse_table(text, "t.csv", COLUMNS)
    assert table["time_s"] == pytest.approx([0.5, 1500])
    assert table["voltage_v"] == pytest.approx([0.002, -0.25])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "is empty"),
        ("time_s,voltage_v\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("time_s,volts\n1,2\n", "no column voltage_v; its header is: time_s, volts"),
        ("time (weeks),voltage_v\n1,2\n", "'weeks'"),
        ("time_s,voltage_ma\n1,2\n", "cannot be converted"),
        ("time_s,voltage_v\nms,V\n1,2\n", "units row"),
        ("time_s,voltage_v,Voltage V\n1,2,3\n", "could both be"),
        ("time_s,voltage_v\n1,2\n\n3,four\n", "line 4: voltage_v 'four' is not a number"),
        ("time_s,voltage_v\none,two\n3,4\n", "line 2: time_s 'one'"),
        ("Units: mV or V\ntime_s,voltage,x,y\n1,2,3,4\n", "could be in mV or V"),
        ("time_s,voltage_v\n1,2\n3,inf\n", "line 3.*finite"),
        ("time_s,voltage_v\n1,2\n3,1_0\n", "line 3"),
        ("time_s,voltage_v\n0,5,0,002\n", "line 2: 4 cells"),
        ("time_s,voltage_v\n1,2\n3\n", "line 3: 1 cells"),
        ("time_s\tvoltage_v\n1,500\t2\n", "decimals or thousands"),
        ("time_s;voltage_v\n1.500;0,25\n2;1.25e-05\n", "decimals or thousands"),
    ],
)
def test_a_doubtful_table_gets_its_reason(text, reason):
    with pytest.raises(InputError, match=reason):
        parse_table(text, "t.csv", COLUMNS)


def test_missing_values_are_nan_or_refused_by_line():
    text = "time_s,voltage_v\n1,\n2,#N/A\n3,NaN\n4,5\n"
    assert np.isnan(parse_table(text, "t", COLUMNS)["voltage_v"]).tolist() == [1, 1, 1, 0]
    with pytest.raises(InputError, match="line 2: voltage_v has no value"):
        parse_table(text, "t", [Column("voltage_v", complete=True)])


def test_lines_are_counted_across_quick_and_careful_stretches():
    rows = [f"{row},0.123456789012345" for row in range(40_000)]
    rows[20_000] = ""
    table = parse_table("title\ntime_s,voltage_v\n" + "\n".join(rows), "t", COLUMNS)
    assert len(table) == 39_999
    assert np.array_equal(table.lines, table["time_s"] + 3)


def test_a_wide_table_gives_all_its_other_columns():
    names = [f"{4 * sample}.00 us" for sample in range(3000)]
    row = ",".join(map(str, range(3000)))
    text = f"Depth,{','.join(names)}\nft{',' * 3000}\n10,{row}\n20,{row}\n"
    table = parse_table(text, "w.waf", [Column("depth_m")], others=True)
    assert table["depth_m"] == pytest.approx([3.048, 6.096])
    assert table.other_names == tuple(names)
    assert np.array_equal(table.others[1], np.arange(3000))


@pytest.mark.parametrize(
    "text",
    [
        "Voltage unit: mV\nTime unit: ms\ntime,voltage\n",
        "# time in ms, voltage in millivolts\ntime,voltage\n",
        "Units: ms, mV\ntime,voltage\n",
        "Units: time = ms; voltage = mV\ntime,voltage\n",
        "All voltages are in mV.\nt (ms),voltage\n",
        "Logger export (all values in mV)\nt (ms),voltage\n",
        "X axis unit: ms\nY axis unit: mV\ntime,voltage\n",
        "Units: mV\nt (ms),voltage\n",
        "Horizontal Units,ms\nVertical Units,mV\nLabel,\ntime,voltage\n",
        "ms,mV\ntime,voltage\n",
        "TimeMs,VoltageMv\n",
        "time\uff08ms\uff09,voltage\uff08mV\uff09\n",
        '"Time / ms","Voltage, mV (LGR S/N: 1034)"\n',
        "(ms) time,Voltage (mV) (left)\n",
        "time,voltage\n----,----\n[ms],[mVDC]\n",
        '"time","voltage"\n"ms","mV"\n"","Smp"\n',
    ],
)
def test_a_unit_is_honoured_wherever_it_is_stated(text):
    table = parse_table(text + "500,2\n1500000,-250\n", "t.csv", COLUMNS)
    assert table["time_s"] == pytest.approx([0.5, 1500])
    assert table["voltage_v"] == pytest.approx([0.002, -0.25])
    assert table.notes == []


@pytest.mark.parametrize(
    ("header", "volts", "note"),
    [
        ("time,voltage,x", 2, "assumed that time is in s, voltage is in V"),
        ("Voltage range: 10 mV\ntime_s,voltage,x", 2, "voltage is in V"),
        ("Vertical Units,V\ntime_s,Voltage (mV),x", 0.002, "taken in mV, though a line above"),
        ("time_s,voltage_v,voltage_mv", 2, "taken from voltage_v, not voltage_mv"),
        ("time_s,voltage_v,voltage2_v", 2, "not voltage2_v"),
        ("time_s,Voltage (V),Supply voltage (V)", 2, "not Supply voltage (V)"),
        ("time_s,Voltage (V),voltage_min", 2, "not voltage_min"),
    ],
)
def test_what_is_assumed_or_passed_over_is_said(header, volts, note):
    table = parse_table(f"{header}\n1,2,3\n", "t.csv", COLUMNS)
    assert table["voltage_v"] == pytest.approx([volts])
    assert note in " ".join(table.notes)


@pytest.mark.parametrize(
    "header",
    [
        "Time,t,voltage_v",
        "time_s,Voltage (mV),Voltage (V)",
        "time_s,Voltage,Voltage_0",
        "time_s,voltage,voltage.1",
    ],
)
def test_two_columns_that_could_be_meant_are_named(header):
    with pytest.raises(InputError, match=r"column \d.*column \d.*could both be.*--column"):
        parse_table(f"{header}\n1,2,3\n", "t.csv", COLUMNS)


def test_the_documented_name_needs_no_note():
    assert parse_table("time_s,voltage_v,supply_voltage_v\n1,2,3\n", "t.csv", COLUMNS).notes == []


def test_two_columns_that_agree_are_as_good_as_one():
    table = parse_table("time_s,Voltage (mV),Voltage (V)\n1,2,0.002\n", "t.csv", COLUMNS)
    assert (table["voltage_v"], table.notes) == (pytest.approx([0.002]), [])


@pytest.mark.parametrize(
    ("header", "choices"),
    [
        ("a,b,c\n", ["time=a", "voltage_v=C:mV"]),
        ("a,U (V),U (mV)\n", ["time_s=1", "voltage=u (mv)"]),
        ("time_s,voltage_v,raw (counts)\n", ["voltage=raw:mV"]),
        ("x-axis,2,1\nsecond,Volt,mV\n", ["time=x-axis", "voltage=1"]),
        ("", ["time=1", "voltage=3:mV"]),
        ("Waveform Data,\n", ["time=1", "voltage=3:mV"]),
    ],
)
def test_the_user_can_name_any_column(header, choices):
    table = parse_table(f"{header}1,7,2\n2,7,4\n", "t.csv", with_choices(COLUMNS, choices))
    assert table["time_s"].tolist() == [1, 2]
    assert table["voltage_v"] == pytest.approx([0.002, 0.004])


@pytest.mark.parametrize(
    ("choices", "reason"),
    [
        (["speed=a"], "NAME one of time_s, voltage_v"),
        (["time"], "NAME=COLUMN"),
        (["time=a", "time=b"], "twice"),
        (["time=z"], "no column 'z'; its header is: a, b, b"),
        (["time=a", "voltage=1"], "named for two columns"),
        (["time=a", "voltage=b"], "give the number"),
        (["time=a", "voltage=2:ft"], "cannot be converted"),
    ],
)
def test_a_wrong_choice_gets_its_reason(choices, reason):
    with pytest.raises(InputError, match=reason):
        parse_table("a,b,b\n1,2,3\n", "t.csv", with_choices(COLUMNS, choices))


def test_written_text_is_never_a_formula(tmp_path):
    write_csv(tmp_path / "o.csv", [{"a": "=1+1", "b": -1.5, "c": math.nan, "d": " @x", "e": None}])
    with (tmp_path / "o.csv").open(newline="") as stream:
        assert list(csv.reader(stream))[1] == ["'=1+1", "-1.5", "", "' @x", ""]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_numbers_survive_a_round_trip(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_csv(path, [{"x": value, "note": "a,b"} for value in values])
    assert read_table(path, [Column("x")])["x"].tolist() == values


@given(st.text(alphabet='time_svolag,;\t "#\n01.e-()\0', max_size=60))
def test_any_text_is_read_or_refused(text):
    for whole in (text, f"time_s,voltage_v\n{text}"):
        try:
            table = parse_table(whole, "t", COLUMNS)
        except InputError:
            continue
        assert len(table["time_s"]) == len(table["voltage_v"]) == len(table) > 0
