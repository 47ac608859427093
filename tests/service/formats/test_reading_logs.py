import lasio
import numpy as np
import pytest

from service.errors import InputError
from service.formats.logs import read_log, read_resistivity

ROWS = "100 2\n101 4\n102 8"
TENTHS = "39370.07874 2\n39763.77953 4\n40157.48031 8"
STAMPS = [
    *("2021-03-04 10:00:00", "3/4/2021 10:00:00 AM", "04-Mar-21 10:00", "4 Mar 2021 10:00 UTC"),
    *("2021-03-04 10:00:00 +0100", '"2021-03-04 10:00"', "10:00:00 04.03.2021", "2021-03-04"),
]
RULES = [
    "------",
    "==== ====",
    "----.----  --- : ----",
    "MNEM.UNIT : WHAT",
    "*****",
    "Main pass",
    "-- Induction: deep --",
]


def las(curves="DEPT.M ILD.OHMM", rows=ROWS, well="NULL. -999.25 :", wrap="NO"):
    names = "\n".join(f"{curve} :" for curve in curves.split())
    return f"~V\nVERS. 2.0 :\nWRAP. {wrap} :\n~W\n{well}\n~C\n{names}\n~A\n{rows}\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "log.txt"
        path.write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        las(),
        las(rows="102 8\n101 4\n100 2"),
        las(rows="100,0\t2,000\n101,0\t4,000\n102,0\t8,000"),
        las(rows="100,2\n101,4\n102,8"),
        las(rows="100.0, 2.0\n101.0, 4.0\n102.0, 8.0"),
        las(rows="98 1.#INF\n99 -1.#IND\n100 2\n101 4\n102 8\n103 inf"),
        "depth_m,conductivity_ms_m\n100,500\n101,250\n102,125\n",
        las(rows="100 2\n101 3\n101 6\n102 8"),
        las(rows="100 2\n101 4\n-999.25 5\n102 8\n103"),
        las(rows="99 -9999\n100 2\n101 4\n102 8\n103 999.25", well="NULL. -1 :"),
        las("MD.CM RT.OHM-M", "10000 2\n10100 4\n10200 8"),
        las("DEPT.F RDEP.ohm.m", "328.0839895 2\n331.3648294 4\n334.6456693 8"),
        las("DEPT. ILD.OHMM", well="STRT.M 100 :"),
        las("DEPT.M CILD.MMHO/M", "100 500\n101 250\n102 125"),
        las("TIME.S DEPTH.M ILD.OHMM", "1 100 2\n2 101 4\n3 102 8"),
        las("DEPT.M GR.API LLD.OHMM", "100\n50 2\n101\n50\n4\n102\n50 8", wrap="YES"),
        las("DEPT.M GR.API LLD.OHMM", "100-999.25 2\n101 bad 4\n102 ***** 8"),
        las("DEPT.M LLD.OHMM ILD.OHMM", "100 -999.25 2\n101 -999.25 4\n102 -999.25 8"),
        las("DEPT.M ILD.OHMM RT.OHMM", "100 1 2\n101 1 4\n102 1 8"),
        "Well A\nzone;Depth (m);Rt (Ω·m)\nsand;100;2,0\nsand;101;4,0\nsand;102;8,0\n",
        las("DEPT..1IN ILD.OHMM", TENTHS, well="STRT ..1IN 39370 :"),
        las("DEPT.0.1in ILD.OHMM", TENTHS),
        las(rows=TENTHS).replace("DEPT.M", "DEPT .0.1 in"),
        "Depth (0.1 in),RT\n" + TENTHS.replace(" ", ","),
        *(
            las("DEPT.M STAMP. SP.MV ILD.OHMM", ROWS.replace(" ", f" {stamp} -20 "))
            for stamp in STAMPS
        ),
        las("DEPT.M DATE. TIME. ILD.OHMM", ROWS.replace(" ", " 2021-03-04 10:00:00 ")),
        las("DEPT.M DATE. TIME. ILD.OHMM", ROWS.replace(" ", " 2021-03-04 10:00:00 AM ")),
        las("DEPT.M STAMP. ILD.OHMM", ROWS.replace(" ", "\n2021-03-04 10:00:00 "), wrap="YES"),
        las("DEPT.M T. ILD.OHMM", "100 3/4/21 10:00 2\n101 -999.25 4\n102 3/4/21 10:02 8"),
        *(las().replace("ILD.", f"{rule}\nILD.") for rule in RULES),
        las(rows=f"DEPT ILD\nM OHMM\n---- ----\n{ROWS}\n========="),
        las("DEPT.M ILD.OHMM GR.API SP.MV"),
        las("DEPT.M T. ILD.OHMM GR.API", ROWS.replace(" ", " 2021-03-04 10:00 ")),
        las("DEPT.M T. ILD.OHMM", "100 -999.25 2\n101 -999.25 4\n102 3/4/21 10:02 8"),
        "Resistivity unit: ohm.cm\ndepth_m,RT\n100,200\n101,400\n102,800\n",
        las("DEPT.M ILD.OHMM GR.API SP.MV", wrap="YES"),
        las("DEPT.M ILD.OHMM GR.API", ROWS.replace(" ", ",")),
        las("DEPT.M SP.MV ILD.OHMM GR.API", ROWS.replace(" ", "\n-20 "), wrap="YES"),
        las("DEPT.M GR.API ILD.OHMM").replace("~A", "~A DEPT ILD"),
        las("DEPT.M GR.API ILD.OHMM").replace("~A", "# DEPT ILD\n~A"),
        las(
            "DEPT.M RCH.OHMM RCH_MIN.OHMM CCH.S/M RCH_RPT.OHMM",
            ROWS.replace("\n", " 1 1 1\n") + " 1 1 1",
        ),
        "Depth unit: cm\nRT in ohm.cm\nDepth,RT\n10000,200\n10100,400\n10200,800\n",
        "Units: metric\nDepth,RT\n100,2\n101,4\n102,8\n",
        "DEPTHFT,MD (m),RT\n328.0839895,100,2\n331.3648294,101,4\n334.6456693,102,8\n",
        "Time Depth(m) RT\n" + "".join(f"2021-03-04 10:00 {row}\n" for row in ROWS.split("\n")),
        "DEPT,GR,ILD\nm,API,ohm.m\n100,,2\n101,,4\n102,,8\n",
    ],
)
def test_the_same_log_in_any_form(saved, text):
    log = read_resistivity(saved(text))
    assert log.depth_m == pytest.approx([100, 101, 102])
    assert log.resistivity_ohmm == pytest.approx([2, 4, 8])
    assert f"resistivity from {log.curve}" in log.description


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (las("DEPT. ILD.OHMM"), "DEPT has no unit"),
        (las(well="STRT.F 100 :"), "is in M, but STRT is in F"),
        ("depth,rt\n1,2\n", "depth_m or depth_ft"),
        ("well,depth_m,rt\nA,1,2\nB,1,20\n", r"2 wells \(A, B\)"),
        (las("TIME.S ILD.OHMM"), "no depth column"),
        (las("DEPT.M GR.API"), r"no resistivity curve; it has GR \(API\)"),
        (las("DEPT.M SFLU.OHMM"), "could be SFLU"),
        (las("DEPT.M CILD."), "mS/m or S/m"),
        (las("DEPT.M ILD.OHMM LLD.OHMM", "1 2 3"), r"ILD \(OHMM\), LLD \(OHMM\)"),
        (las("DEPT.M ILD.OHMM ILD.OHMM", "1 2 3"), "ILD:1.*ILD:2"),
        (las("DEPT.M GR.API ILD.OHMM", "1 2 3\n2 3\n3 4 5"), "line 12: 2 values for 3 curves"),
        (las("DEPT.M GR.API ILD.OHMM", "1\n2\n2\n3 4\n3\n4 5", wrap="YES"), "value is missing"),
        (las(rows="1 2\n2 x"), "line 11: 'x' is not a number"),
        (las(rows=""), "no rows"),
        (las().replace("ILD.", "Resistivity: deep\nILD."), "line 8: a curve is"),
        (
            las("DEPT.M D. ILD.OHMM GR. SP.", "1 3-4-21 5 6 7\n2 3-4-21 6\n3 3-4-21 7 8 9"),
            "3 values for 5",
        ),
        (
            las("DEPT.M T. ILD.OHMM GR.", "1 3/4/21 1:00 5 6\n2 3/4/21 1:00 6\n3 3/4/21 1:00 7 8"),
            "3 values for 4",
        ),
        (
            las("DEPT.M ILD.OHMM", "1 2 3\n2 3 4").replace("ILD", "GR API\nILD"),
            "line 8: a curve is",
        ),
        ("Depth (m),MD (m),RT\n1,2,3\n", r"'Depth \(m\)'.*'MD \(m\)'.*--depth-column"),
    ],
)
def test_a_real_ambiguity_is_named(saved, text, reason):
    with pytest.raises(InputError, match=reason):
        read_resistivity(saved(text))


def test_the_user_can_settle_an_ambiguity(saved):
    path = saved(las("DEPT. ILD.OHMM ILD. GR.API", "100 2 3 50"))
    log = read_resistivity(path, "ild:2", depth_unit="ft")
    assert (log.depth_m[0], log.resistivity_ohmm[0]) == pytest.approx((30.48, 3))
    assert "taken as ohm-m" in log.description
    with pytest.raises(InputError, match="neither resistivity nor conductivity"):
        read_resistivity(path, "GR", depth_unit="ft")


def test_the_user_can_name_the_depth(cli, saved):
    path = saved("Depth (m),MD (m),z,RT\n1,2,100,3\n")
    assert read_resistivity(path, depth_column="md").depth_m.tolist() == [2]
    rows = cli("inspect-log", path, "--depth-column", "z:ft", "--json").rows
    assert rows[-1]["top_depth_m"] == pytest.approx(30.48)
    assert "no column MD" in read_resistivity(saved(las()), depth_column="MD").description


@pytest.mark.parametrize("curve", ["DT.US/F", "X.us/ft", "X.US/M", "X.USEC/FT", "DT.S/M", "AC."])
def test_a_slowness_is_never_a_conductivity(saved, curve):
    with pytest.raises(InputError, match="is a slowness"):
        read_resistivity(saved(las(f"DEPT.M {curve}")), curve.split(".")[0])


def test_what_was_chosen_or_is_missing_is_said(saved):
    log = read_resistivity(saved(las("DEPT.M ILD.OHMM RT.OHMM GR.API", "1 2 3\n2 3 4")))
    assert "from RT, in preference to ILD" in log.description
    assert "no values for GR" in log.description


@pytest.mark.parametrize(
    "name", ["tenth_inch", "date_and_time_cell", "ruler_in_curves", "extra_curves_declared"]
)
def test_the_shared_logs_that_were_refused(shared_data, name):
    log = read_resistivity(shared_data / "faults" / f"{name}.las")
    assert log.resistivity_ohmm == pytest.approx([5, 6])
    depth_m = [999.998, 1000.150] if name == "tenth_inch" else [100, 100.5]
    assert log.depth_m == pytest.approx(depth_m, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "curve", "reason"),
    [
        ("sonic_as_conductivity.las", "DT", "slowness in US/F"),
        ("date_short_row.las", None, "line 15: 3 values for 5 curves"),
        ("tape_header.lis", None, "LIS file, but holds no log"),
    ],
)
def test_the_shared_logs_that_must_be_refused(shared_data, name, curve, reason):
    with pytest.raises(InputError, match=reason):
        read_resistivity(shared_data / "faults" / name, curve)


def test_a_value_among_its_like_is_not_a_null(saved):
    log = read_resistivity(saved(las(rows="999 9998\n999.25 9999\n999.5 10000")))
    assert log.resistivity_ohmm == pytest.approx([9998, 9999, 10000])


def test_dlis_with_depth_in_tenths_of_an_inch(tmp_path, capsys):
    from dliswriter import DLISFile

    file = DLISFile()
    logical = file.add_logical_file()
    logical.add_origin("ORIGIN", well_name="A-1")
    ohmm = np.array([8, -999.25, 2], dtype=np.float32)
    channels = [
        logical.add_channel("TDEP", data=np.array([120240.0, 120120, 120000]), units="0.1 in"),
        logical.add_channel("AT90", data=ohmm, units="ohm.m"),
        logical.add_channel("IMAGE", data=np.zeros((3, 4))),
    ]
    logical.add_frame("MAIN", channels=channels, index_type="BOREHOLE-DEPTH")
    path = tmp_path / "run.dlis"
    file.write(path, output_chunk_size=1 << 16)
    log = read_resistivity(path)
    assert (log.curve, log.well) == ("AT90", "A-1")
    assert log.depth_m == pytest.approx(0.3048 * np.array([1000, 1001, 1002]))
    assert log.resistivity_ohmm == pytest.approx([2, np.nan, 8], nan_ok=True)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged DLIS"):
        read_log(path)


@pytest.mark.parametrize(
    ("name", "curve", "metres"),
    [
        ("grane_25_11-15", "RDEP", 1),
        ("volve_15_9-19_SR", "RDEP", 1),
        ("texas_University_6-17", "ILD", 0.3048),
        ("awkward/v1.2_sample_wrapped", "RESD", 1),
    ],
)
def test_real_logs_agree_with_lasio(shared_data, name, curve, metres):
    path = shared_data / "las" / f"{name}.las"
    theirs, ours = lasio.read(path), read_log(path)
    order = np.argsort(theirs.index)
    assert read_resistivity(path).curve == curve
    for mine, other in zip(ours.curves, theirs.curves[1:], strict=True):
        np.testing.assert_allclose(mine.depth_m, metres * theirs.index[order])
        np.testing.assert_array_equal(mine.values, other.data[order])


def test_every_awkward_file_reads(shared_data):
    folder = shared_data / "las" / "awkward"
    for path in set(folder.iterdir()) - {folder / "v1.2_sample_wrapped.las"}:
        log = read_resistivity(path)
        assert log.depth_m.tolist() == [1669.75, 1669.875, 1670]
        assert log.resistivity_ohmm == pytest.approx([105.6] * 3)
    assert read_log(folder / "comma_decimal_mark.las").curve("SFLU").values[1] == 123.42
    assert np.isnan(read_log(folder / "missing_null.las").curve("DT").values[1:]).all()
    assert read_log(folder / "mnemonic_duplicate.las").curve("SFLU:2").values[0] == 125.45


def test_inspect_log_marks_the_curve_taken(cli, saved):
    rows = cli("inspect-log", saved(las("DEPT.M GR.API ILD.OHMM", "1 50 2\n2 70 4")), "--json").rows
    assert [(r["curve"], r["median"], r["resistivity"]) for r in rows] == [
        ("GR", 60, False),
        ("ILD", 3, True),
    ]


def described(*curves, rows):
    return "~V\nVERS. 2.0 :\n~W\nSTRT.M 100 :\n~C\n" + "\n".join(curves) + f"\n~A\n{rows}\n"


@pytest.mark.parametrize(
    ("first", "second", "taken"),
    [
        ("COND.mS/cm : Conductivity of the mud", "RILDC.ohmm : Deep induction", "RILDC"),
        ("RES.ohmm : Borehole fluid", "ILD.ohmm : Corrected for the mud", "ILD"),
        ("RES.ohmm : Resistivity", "RX9.ohmm : Deep, in water-based mud", "RX9"),
        ("CT.mS/m :", "RES.ohmm :", "RES"),
    ],
)
def test_the_rocks_curve_is_taken_and_named(saved, first, second, taken):
    log = read_resistivity(saved(described("DEPT.M :", first, second, rows="100 4 30\n101 4 31")))
    assert (log.curve, log.resistivity_ohmm.tolist()) == (taken, pytest.approx([30, 31]))
    assert f"in preference to {first.split('.')[0]} " in log.description


def test_a_log_of_the_mud_alone_is_refused_unless_its_curve_is_named(saved):
    path = saved(described("DEPT.M :", "RES.ohmm : Mud resistivity", rows=ROWS))
    with pytest.raises(InputError, match="no resistivity curve of the rock"):
        read_resistivity(path)
    assert read_resistivity(path, "RES").resistivity_ohmm.tolist() == [2, 4, 8]


def test_a_wide_value_may_fill_its_gap_but_a_missing_one_is_still_refused(saved):
    rows = ["  100.00   60.00    2.00", "  101.00   60.0010000.00", "  102.00   60.00    8.00"]
    path = saved(las("DEPT.M GR.API ILD.OHMM", "\n".join(rows)))
    assert read_resistivity(path).resistivity_ohmm == pytest.approx([2, 10_000, 8])
    rows[1] = "  101.00            4.00"
    with pytest.raises(InputError, match="2 values for 3 curves"):
        read_log(saved(las("DEPT.M GR.API ILD.OHMM", "\n".join(rows))))


def test_a_curve_with_no_period_has_no_unit(saved):
    log = read_log(saved(described("MD     :DEPTH", "RT.OHMM :", rows=ROWS)))
    assert (log.depth_unit, log.curve("RT").depth_m.tolist()) == ("M", [100, 101, 102])


@pytest.mark.parametrize("encoding", ["cp866", "cp1251"])
def test_short_cyrillic_names(tmp_path, encoding):
    text = described("DEPT.M :", "ПС.мВ : самополяризация", "БК.Омм :", rows="1 5 8\n2 5 9")
    (tmp_path / "log").write_bytes(text.encode(encoding))
    log = read_resistivity(tmp_path / "log")
    assert (log.curve, log.resistivity_ohmm.tolist()) == ("БК", [8, 9])


@pytest.mark.parametrize(
    "text",
    [
        "depth_m,ILD (ohmm)\n10000,2\n10001,4\nTotal,6\nAverage:,3\n",
        "Well,depth_m,ILD (ohmm)\nA,10000,2\nA,10001,4\nTotal,20001,6\n",
        "Company,depth_m,ILD (ohmm)\nTotal,10000,2\nTotal,10001,4\n",
    ],
)
def test_a_spreadsheets_totals_are_not_rows(saved, text):
    log = read_resistivity(saved(text))
    assert (log.depth_m.tolist(), log.resistivity_ohmm.tolist()) == ([10_000, 10_001], [2, 4])


@pytest.mark.parametrize(
    ("name", "curve", "least", "most", "rows"),
    [
        ("mud_conductivity.las", "RILDC", 30, 37, 8),
        ("flagged_records.lis", "ILD", 6, 10, 5),
        ("dipmeter_channel.lis", "ILD", 6, 10, 5),
        ("raw_induction.lis", "ILD", 2, 3, 5),
        ("no_label.dlis", "ILD", 3, 11, 9),
        ("padded_end.dlis", "ILD", 3, 11, 9),
        ("touching_columns.las", "LLD", 12, 1e5, 5),
        ("cyrillic_cp866.las", "БК", 8, 11, 4),
        ("depth_without_period.las", "RT", 12, 16, 5),
    ],
)
def test_logs_as_the_field_writes_them(shared_data, name, curve, least, most, rows):
    log = read_resistivity(shared_data / "faults" / "9420c1d" / name)
    ohmm = log.resistivity_ohmm
    assert (log.curve, len(ohmm)) == (curve, rows)
    assert (ohmm.min(), ohmm.max()) == pytest.approx((least, most))
