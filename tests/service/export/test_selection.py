"""Which stations an export holds, how repeats combine, and what the header says of K."""

import csv
from dataclasses import replace

import lasio
import numpy as np
import pytest

from dsp.flags import Flag
from service.errors import InputError
from service.export import export_survey, load_survey
from service.export.repeats import combine_repeats
from service.station.results import StationResult, Survey


def station(s_per_m, sigma=0.01, depth_m=100.0, **fields):
    if s_per_m > 3 * sigma:
        fields |= {"resistivity_ohmm": 1 / s_per_m, "sigma_ohmm": sigma / s_per_m**2}
        fields.setdefault("flags", (Flag.WEAK_LEAK,) * bool(s_per_m < 5 * sigma))
    else:
        bound = 1 / (max(s_per_m, 0) + 2 * sigma)
        fields |= {"lower_bound_ohmm": bound, "flags": (Flag.BELOW_NOISE,)}
    return StationResult(
        depth_m=depth_m, conductivity_s_per_m=s_per_m, conductivity_sigma_s_per_m=sigma, **fields
    )


def two_passes(**fields):
    rows = [(1, 100.0, 0.5), (1, 101.0, -0.005), (1, 102.0, 0.25), (2, 102.01, 0.26), (2, 103.0, 1)]
    return Survey(
        stations=tuple(
            station(s_per_m, depth_m=depth_m, station=number, pass_number=trip, **fields)
            for number, (trip, depth_m, s_per_m) in enumerate(rows, 1)
        ),
        job=3,
        details={"uwi": "100/01-02-003-04W5/0", "country": "Canada"},
        remarks=("sticky at 101 m",),
        discarded=(6, 7),
    )


@pytest.fixture
def written(tmp_path):
    def write(survey, **options):
        export_survey(survey, tmp_path / "log.las", **options)
        return lasio.read(tmp_path / "log.las")

    return write


def test_repeats_below_the_noise_count_as_much_as_lucky_ones():
    values = np.random.default_rng(0).normal(1 / 50, 0.01, 400).tolist()
    stations = [station(value) for value in values]
    lucky = [s.resistivity_ohmm for s in stations if s.resistivity_ohmm]
    (level,) = combine_repeats(stations)
    assert np.median(lucky) < 32
    assert level.result.resistivity_ohmm == pytest.approx(1 / np.mean(values))
    assert level.result.conductivity_sigma_s_per_m == pytest.approx(0.01 / 20)
    assert (level.repeats, level.result.flags, level.result.lower_bound_ohmm) == (400, (), None)


@pytest.mark.parametrize(
    ("values", "ohmm", "bound", "flag"),
    [
        ((0.028, 0.028), 1 / 0.028, None, Flag.WEAK_LEAK),
        ((0.031, 0.009), None, 1 / (0.02 + 0.02 / 2**0.5), Flag.BELOW_NOISE),
        ((-0.028, -0.028), None, None, Flag.NEGATIVE_LEAK),
    ],
)
def test_the_mean_earns_its_own_flag(values, ohmm, bound, flag):
    (level,) = combine_repeats(map(station, values))
    result = level.result
    assert (result.resistivity_ohmm, result.lower_bound_ohmm) == pytest.approx((ohmm, bound))
    assert result.flags == (flag,)


@pytest.mark.parametrize("name", ["log.las", "log.csv"])
def test_signed_conductivity_and_k_read_back(tmp_path, name):
    survey = two_passes(k_factor=1.25, k_method="survey", potential_ratio=1.02)
    export_survey(survey, tmp_path / name, pass_number=1)
    back = load_survey(tmp_path / name)[0].stations
    assert [s.conductivity_s_per_m for s in back] == [0.5, -0.005, 0.25]
    assert {(s.conductivity_sigma_s_per_m, s.k_factor, s.potential_ratio) for s in back} == {
        (0.01, 1.25, 1.02)
    }


def test_the_header_names_the_well_the_job_and_k(written):
    las = written(two_passes(k_factor=2.0, k_method="fixed"))
    assert (las.well.UWI.value, las.well.CTRY.value) == ("100/01-02-003-04W5/0", "Canada")
    assert (las.params.JOB.value, las.params.KMTH.value, las["KFAC"][0]) == (3, "fixed", 2)
    assert "sticky at 101 m" in las.other
    assert "more than one way" not in las.other


def test_a_live_or_mixed_k_is_said(written):
    survey = two_passes(k_method="self")
    assert "live K" in written(survey).other
    assert "live K" not in written(two_passes(k_method="survey", potential_ratio=1.0)).other
    mixed = (replace(survey.stations[0], k_method="fixed"), *survey.stations[1:])
    assert "more than one way" in written(replace(survey, stations=mixed)).other


def test_an_interval_says_what_it_left_out(written):
    las = written(two_passes(), top_m=101, bottom_m=102.5)
    assert las.index.tolist() == [101, 102.005]
    assert "outside the interval: stations 1, 5" in las.other
    assert "discarded: stations 6-7" in las.other


def test_every_station_can_be_listed_singly(written, tmp_path):
    las = written(two_passes(), singly=True)
    assert (las["STN"].tolist(), las["PASS"].tolist()) == ([1, 2, 3, 4, 5], [1, 1, 1, 2, 2])
    export_survey(two_passes(), tmp_path / "log.csv", singly=True)
    with (tmp_path / "log.csv").open(encoding="utf-8-sig") as stream:
        assert [row["station"] for row in csv.DictReader(stream)] == list("12345")


def test_a_repeat_pass_stands_beside_the_main_one(written, tmp_path):
    las = written(two_passes(), repeat_pass=2)
    assert las.index.tolist() == [100, 101, 102, 103]
    np.testing.assert_array_equal(las["CCH"], [0.5, -0.005, 0.25, np.nan])
    np.testing.assert_array_equal(las["CCH_RPT"], [np.nan, np.nan, 0.26, 1])
    assert load_survey(tmp_path / "log.las")[0].stations[2].resistivity_ohmm == 4
    export_survey(two_passes(), tmp_path / "log.svg", repeat_pass=2)
    assert "Repeat, pass 2" in (tmp_path / "log.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repeat_pass": 4}, "no pass 4: its passes are 1-2"),
        ({"repeat_pass": 2, "pass_number": 2}, "both the main pass and the repeat"),
        ({"top_m": 9, "bottom_m": 5}, "is above the top"),
        ({"top_m": 900}, "every station is discarded or outside the interval"),
    ],
)
def test_a_selection_that_holds_nothing_is_refused(written, options, message):
    with pytest.raises(InputError, match=message):
        written(two_passes(), **options)
