import csv
from dataclasses import replace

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


def test_one_station_with_no_value_is_still_drawn(tmp_path):
    survey = stations(7.0, resistivity_ohmm=None, sigma_ohmm=None, flags=(Flag.LOST_TAP,))
    export_survey(survey, tmp_path / "log.svg")
    assert "lost tap" in (tmp_path / "log.svg").read_text()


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
