import csv
from dataclasses import replace

import dlisio
import lascheck
import lasio
import numpy as np
import pytest

from dsp.flags import Flag, to_mask
from service.errors import InputError
from service.export import export_survey, load_survey
from service.formats.las import Curve, write_las
from service.station.results import StationResult, Survey
from tests.dsp.petro.wells import reservoir, survey_of

SURVEY = survey_of(reservoir(), well="A-1")


def stations(*depths_m, **fields):
    fields = {"resistivity_ohmm": 5.0, "sigma_ohmm": 0.1} | fields
    return Survey(stations=tuple(StationResult(depth_m=depth, **fields) for depth in depths_m))


def written(tmp_path, survey, **options):
    export_survey(survey, tmp_path / "log.las", **options)
    return lasio.read(tmp_path / "log.las")


@pytest.mark.parametrize("feet", [False, True])
@pytest.mark.parametrize(
    ("top_m", "step_m"), [(2000, 0.5), (1770, 0.5), (1234.5, 0.1), (304.8, 0.1524)]
)
def test_las_passes_lascheck(tmp_path, feet, top_m, step_m):
    depths_m = top_m + step_m * np.arange(21)
    las = written(tmp_path, stations(*depths_m), feet=feet)
    assert lascheck.read(str(tmp_path / "log.las")).get_non_conformities() == []
    assert las.index * (0.3048 if feet else 1) == pytest.approx(depths_m, abs=1e-4)
    assert np.diff(las.index) == pytest.approx(las.well.STEP.value)


def test_uneven_and_deep_depths_and_tiny_values_survive(tmp_path):
    depths_m = [12000.125, 12000.5, 12001.375]
    survey = stations(*depths_m, casing_resistance_ohm_per_m=1.2345678e-9)
    las = written(tmp_path, survey, no_null_rows=True)
    assert las.well.STEP.value == 0
    assert las.index.tolist() == depths_m
    assert las["RCAS"] == pytest.approx([1.2345678e-9] * 3, rel=1e-9, abs=0)


def test_nulls_bounds_flags_and_truth_are_curves(tmp_path):
    las = written(tmp_path, SURVEY, truth=reservoir())
    bounded = np.array([station.resistivity_ohmm is None for station in SURVEY.stations])
    assert bounded.any()
    assert np.array_equal(np.isnan(las["RCH"]), bounded)
    assert np.array_equal(np.isnan(las["RCH_MIN"]), ~bounded)
    assert np.array_equal(las["QC"], bounded * to_mask([Flag.BELOW_NOISE]))
    assert np.array_equal(las["RTRUE"], reservoir()(las.index))
    assert "SIMULATED" in las.other


def test_awkward_header_text_breaks_nothing(tmp_path):
    survey = replace(SURVEY, well="=Brønn: 7\n~A", field=r"$\frac$ 油田", comment="~Curve\nx")
    las = written(tmp_path, survey)
    assert (las.well.WELL.value, len(las.index)) == ("=Bronn; 7 ~A", len(SURVEY.stations))
    assert lascheck.read(str(tmp_path / "log.las")).check_conformity()
    for name in ("log.csv", "log.png"):
        export_survey(survey, tmp_path / name, truth=reservoir())
    with (tmp_path / "log.csv").open(newline="", encoding="utf-8") as stream:
        assert next(csv.DictReader(stream))["well"] == "'=Brønn: 7\n~A"
    assert (tmp_path / "log.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["log.las", "log.csv"])
@pytest.mark.parametrize("feet", [False, True])
def test_an_export_reads_back(tmp_path, name, feet):
    export_survey(replace(SURVEY, spacing_m=0.75), tmp_path / name, feet=feet)
    back, _ = load_survey(tmp_path / name)
    assert (back.simulated, back.spacing_m) == (True, 0.75)
    for ours, theirs in zip(SURVEY.stations, back.stations, strict=True):
        assert theirs.flags == ours.flags
        for key in ("depth_m", "resistivity_ohmm", "sigma_ohmm", "lower_bound_ohmm"):
            assert (getattr(theirs, key) or 0) == pytest.approx(getattr(ours, key) or 0, rel=1e-7)


def test_only_csv_holds_stations_without_depth(tmp_path):
    with pytest.raises(InputError, match="merge-depth"):
        export_survey(stations(None, None), tmp_path / "log.las")
    export_survey(stations(None, 7.0), tmp_path / "log.csv")
    lines = (tmp_path / "log.csv").read_text().splitlines()
    assert [line.split(",")[0] for line in lines] == ["depth_m", "7.0", ""]
    assert written(tmp_path, stations(None, 7.0)).index.tolist() == [7.0]


def test_one_station_with_no_value_is_still_drawn_under_its_whole_name(tmp_path):
    survey = stations(7.0, resistivity_ohmm=None, sigma_ohmm=None, flags=(Flag.LOST_TAP,))
    survey = replace(survey, well="North Flank 7, second sidetrack of 1998", field="\U0010fffd")
    (warning,) = export_survey(survey, tmp_path / "log.svg")
    assert "boxes in place of \U0010fffd:" in warning
    for words in ("lost tap", survey.well, "PROVISIONAL"):
        assert words in (tmp_path / "log.svg").read_text()


def test_a_failed_export_leaves_the_old_file(tmp_path):
    path = tmp_path / "log.las"
    path.write_text("precious")
    with pytest.raises(ValueError, match="shorter"):
        write_las(path, np.arange(3.0), [Curve("X", "", "", np.arange(2.0))])
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("log.las", "precious")
    ]


def test_the_command_adds_an_overlay_and_spares_its_inputs(cli, tmp_path):
    log, hole = tmp_path / "log.las", tmp_path / "hole.csv"
    export_survey(SURVEY, log)
    hole.write_text("depth_m,rt_ohmm\n1990,3\n2050,3\n")
    (row,) = cli("export", log, "--overlay", hole, "--out", tmp_path / "o.las", "--json").rows
    assert (row["depths"], row["simulated"]) == (85, True)
    assert lasio.read(tmp_path / "o.las")["ROH"] == pytest.approx(3)
    for out in (hole, log, tmp_path / "log.xlsx"):
        assert cli("export", log, "--overlay", hole, "--out", out).code == 2
    assert hole.read_text().startswith("depth_m,rt_ohmm")


@pytest.mark.parametrize("feet", [False, True])
@pytest.mark.parametrize(
    "depths_m",
    [
        1500.25 + 0.5 * np.arange(21),
        2001.55 + 0.5 * np.arange(400),
        0.3048 * (5000.25 + 2 * np.arange(21)),
        [2000, 2000.5, 2003, 2010],
        [2000.25],
    ],
)
def test_null_rows_satisfy_lascheck_by_default_and_are_not_read_back(tmp_path, depths_m, feet):
    written(tmp_path, stations(*map(float, depths_m)), feet=feet)
    assert lascheck.read(str(tmp_path / "log.las")).get_non_conformities() == []
    back = load_survey(tmp_path / "log.las")[0].stations
    assert [station.depth_m for station in back] == pytest.approx(depths_m, abs=1e-4)


def test_depths_that_no_step_divides_stay_where_they_are_with_a_warning(tmp_path):
    depths_m = [1500.0132, 1500.5217, 1500.9981]
    (warning,) = export_survey(stations(*depths_m), tmp_path / "log.las")
    assert "--even-step" in warning
    assert lasio.read(tmp_path / "log.las").index.tolist() == depths_m


def test_what_ascii_changes_is_said_and_utf8_changes_nothing(tmp_path):
    survey, path = replace(SURVEY, well="Скважина 7", remarks=("på 油田",)), tmp_path / "log.las"
    warnings = export_survey(survey, path)
    assert ["--utf8" in warning for warning in warnings] == [True, True]
    assert "'Скважина 7', and has '???????? 7'" in warnings[0]
    assert "Some text was changed" in path.read_text(encoding="ascii")
    assert export_survey(survey, path, utf8=True) == []
    assert lasio.read(path).well.WELL.value == load_survey(path)[0].well == "Скважина 7"
    assert "på 油田" in lasio.read(path).other
    assert lascheck.read(str(path)).get_non_conformities() == []


@pytest.mark.parametrize("name", ["log.las", "log.csv", "log.dlis"])
@pytest.mark.parametrize("final", [False, True])
def test_every_file_keeps_the_later_fields_and_every_flag(tmp_path, name, final):
    flags = (Flag.COLLAR, Flag.SET_ASIDE, Flag.CONTACT_POTENTIAL)
    fields = {"total_sigma_ohmm": 0.3, "temperature_c": -4.5, "final": final, "flags": flags}
    export_survey(replace(stations(7.0, 7.5, **fields), on_depth=final), tmp_path / name)
    back = load_survey(tmp_path / name)[0]
    assert {key: getattr(back.stations[1], key) for key in fields} == fields
    assert back.on_depth == final


@pytest.mark.parametrize("feet", [False, True])
def test_dlis_has_the_curves_and_the_heading_of_las(tmp_path, capfd, feet):
    details = {"uwi": "100/01-02", "engineer": "A. B.", "datum": "Kelly bushing"}
    survey = replace(SURVEY, company="Oil & Co", details=details, remarks=("sticky",))
    las = written(tmp_path, survey, feet=feet)
    assert export_survey(survey, tmp_path / "log.dlis", feet=feet) == []
    assert capfd.readouterr() == ("", "")
    with dlisio.dlis.load(tmp_path / "log.dlis") as (file,):
        origin, (frame,) = file.origins[0], file.frames
        assert (origin.well_name, origin.company, origin.well_id) == (
            "A-1",
            "Oil & Co",
            "100/01-02",
        )
        assert [channel.units for channel in frame.channels[:2]] == ["ft" if feet else "m", "ohm.m"]
        assert [channel.name for channel in frame.channels] == las.keys()
        for curve in las.curves:
            expected = np.nan_to_num(curve.data, nan=-999.25)
            assert frame.curves()[curve.mnemonic] == pytest.approx(expected, rel=1e-7)
        heading = {each.name: each.values[0] for each in file.parameters}
        assert list(file.comments[0].text) == las.other.splitlines()
    stated = {item.mnemonic: item.value for item in (*las.well[4:], *las.params)}
    assert heading == {name: value for name, value in stated.items() if value != ""}
    assert heading["ENGI"] == "A. B."
