"""Which stations an export holds, how repeats combine, and what the header says of K."""

import csv
from dataclasses import replace

import lasio
import numpy as np
import pytest

from dsp.flags import Flag
from service.errors import InputError
from service.export import combined, download_name, export_survey, load_survey
from service.export.repeats import combine_repeats, differences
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


def test_a_view_of_the_repeat_pass_alone_is_that_pass(written):
    las = written(two_passes(), repeat_pass=2, top_m=102.5)
    assert (las.index.tolist(), las["CCH"].tolist(), las.params.PASSES.value) == ([103], [1], 2)


def test_the_combined_curve_is_what_the_files_hold(written):
    rows = combined(two_passes())
    assert [row.conductivity_s_per_m for row in rows] == pytest.approx([0.5, -0.005, 0.255, 1])
    assert written(two_passes())["CCH"] == pytest.approx([row.conductivity_s_per_m for row in rows])


def test_downloads_that_differ_have_different_names():
    survey = replace(two_passes(final=True), well='Brønn "7"/..\r\n油')
    choices = [{}, {"feet": True}, {"singly": True}, {"pass_number": 1}, {"pass_number": 2}]
    choices += [{"repeat_pass": 1}, {"repeat_pass": 2}, {"top_m": 101}, {"bottom_m": 101}]
    names = [download_name(survey, "las", **choice) for choice in choices]
    names += [download_name(other, "las") for other in (replace(survey, job=4), two_passes())]
    assert len(set(names)) == len(names)
    assert names[0] == "Bronn-7_job3_pass1-2.las"
    assert names[-1] == "log_job3_pass1-2_provisional.las"


@pytest.mark.parametrize(("flag", "s_per_m"), [(Flag.INTERFERENCE, 0.5), (Flag.COLLAR, 0.505)])
def test_only_a_barred_repeat_gives_way(flag, s_per_m):
    (level,) = combine_repeats([station(0.5), station(0.51, flags=(flag,))])
    assert level.result.conductivity_s_per_m == pytest.approx(s_per_m)


def test_repeats_shrink_the_noise_but_not_the_rest_of_the_total_sigma():
    one = station(0.5, 0.03, total_conductivity_sigma_s_per_m=0.05, final=True, temperature_c=80.0)
    (level,) = combine_repeats([one] * 8 + [replace(one, final=False, temperature_c=89.0)])
    total = np.hypot(0.03 / 3, 0.04)
    assert level.result.total_conductivity_sigma_s_per_m == pytest.approx(total)
    assert level.result.total_sigma_ohmm == pytest.approx(total * 2**2)
    assert (level.result.final, level.result.temperature_c) == (False, pytest.approx(81))


def overlapping_set_downs():
    """Two of four depths each, which share two."""
    return [
        station(
            0.5,
            sigma,
            depth_m=top_m + 0.5 * (tap - 1),
            station=first + tap - 1,
            set_down=first,
            tap=tap,
            next_correlation=-0.5 if tap < 4 else None,
        )
        for first, top_m, sigma in ((1, 100.0, 0.01), (5, 101.0, 0.02))
        for tap in (1, 2, 3, 4)
    ]


@pytest.mark.parametrize("name", ["log.las", "log.csv", "log.dlis"])
@pytest.mark.parametrize("singly", [False, True])
def test_overlapping_set_downs_keep_their_neighbours_covariance(tmp_path, name, singly):
    chain = np.eye(4) - 0.5 * (np.eye(4, k=1) + np.eye(4, k=-1))
    weights = np.zeros((6, 8))
    weights[range(4), range(4)], weights[range(2, 6), range(4, 8)] = (
        [1, 1, 0.8, 0.8],
        [0.2, 0.2, 1, 1],
    )
    covariance = weights @ np.kron(np.diag([0.01**2, 0.02**2]), chain) @ weights.T
    sigmas = np.sqrt(np.diag(covariance))
    export_survey(Survey(stations=(*overlapping_set_downs(),)), tmp_path / name, singly=singly)
    rows = combined(load_survey(tmp_path / name)[0])
    assert [row.conductivity_sigma_s_per_m for row in rows] == pytest.approx(sigmas)
    expected = np.diag(covariance, 1) / sigmas[1:] / sigmas[:-1]
    assert [row.next_correlation for row in rows] == pytest.approx([*expected, None])


def test_no_correlation_reaches_across_a_missing_depth():
    stations = overlapping_set_downs()[:4]
    levels = combine_repeats(stations[:1] + stations[2:])
    assert [level.result.next_correlation for level in levels] == [None, pytest.approx(-0.5), None]


@pytest.mark.parametrize("offset_m", [0.0, 0.2])
def test_noise_alone_makes_a_repeat_differ_by_one_sigma(offset_m):
    rng, depths_m = np.random.default_rng(0), 100 + 0.5 * np.arange(600)
    main, repeat = (
        combine_repeats(station(rng.normal(0.5 + z / 1e3, 0.01), depth_m=z) for z in depths)
        for depths in (depths_m.tolist(), (depths_m + offset_m).tolist())
    )
    sigmas = differences(main, repeat)
    assert np.isnan(sigmas).sum() == (offset_m > 0)  # the last lies beyond the main log
    assert np.nanstd(sigmas) == pytest.approx(1, abs=0.15)
