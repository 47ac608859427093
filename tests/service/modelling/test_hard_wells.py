"""``solve`` on SimPEG's hard wells, and the options that describe a well."""

import csv

import numpy as np
import pytest

from benchmarks.survey import PIPE, TOOL
from dsp.flags import Use, barring
from service.config.site import SiteSettings
from service.modelling.electrodes import electrode_advice

pytestmark = pytest.mark.slow

SHOES_M = {
    "shoe_10": 2040.05,
    "shoe_100": 2130.05,
    "deep_back100_ref50": 2130.05,
    "long_wellhead_ref100": 2530.05,
    "longhard_back100_ref50": 3030.05,
    "longhard_wellhead": 3030.05,
}
NEAR = "--return-distance 100 --reference-distance 50"


@pytest.fixture
def solved(cli, shared_data):
    """The share of stations without a flag, their worst error clear of boundaries, the flags."""

    def run(name, options=""):
        path = shared_data / "wells" / f"{name}.csv"
        true = np.array([float(r["true_ohmm"]) for r in csv.DictReader(path.read_text().split())])
        known = ("--casing-size", 7, "--surface", "--shoe-depth", SHOES_M.get(name, 3500))
        rows = cli("solve", path, *known, *options.split(), "--json").rows
        errors = [
            abs(row["resistivity_ohmm"] / true[i] - 1)
            for i, row in enumerate(rows)
            if not row["flags"] and np.ptp(true[max(i - 1, 0) : i + 2]) == 0
        ]
        clean = np.mean([not row["flags"] for row in rows])
        return clean, max(errors, default=0), {flag for row in rows for flag in row["flags"]}

    return run


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("base", ""),
        ("shoe_10", ""),
        ("shoe_100", ""),
        ("potential_70", ""),
        ("longhard_back100_ref50", NEAR),
        ("long_wellhead_ref100", "--return-distance 0 --reference-distance 100"),
        ("cement_5_washed", "--cement-resistivity 5 --hole-diameter 12-1/4 --cement-top 1500"),
    ],
)
def test_sound_and_described_wells_are_right_and_unflagged(solved, name, options):
    assert solved(name, options) == (1, pytest.approx(0, abs=0.025), set())


@pytest.mark.parametrize(
    "name",
    [
        "deep_back100_ref50",
        "longhard_wellhead",
        "second_string",
        "aquifer_below",
        "common_mode_126db",
    ],
)
def test_wells_that_read_wrong_are_flagged_throughout(solved, name):
    clean, _, flags = solved(name)
    assert (clean, flags - {"set_aside"}) == (0, {"potential_mismatch"})


def test_threads_and_a_known_outer_string_flag_only_their_own_stations(solved):
    assert solved("collars_1mohm") == (55 / 61, pytest.approx(0, abs=0.04), {"collar"})
    clean, error, flags = solved("second_string", "--outer-shoe-depth 2011.05")
    assert (clean > 0.5, error < 0.025, flags) == (True, True, {"outer_string", "k_uncertain"})


def test_model_and_solve_take_the_same_words_for_a_well(cli, tmp_path):
    (tmp_path / "well.yaml").write_text("beds: [{resistivity_ohmm: 20}]")
    table, pipe = tmp_path / "a.csv", ("--casing-size", "9-5/8", "--casing-weight", "47lb/ft")
    near = ("--return-distance", 0, "--reference-distance", "200ft", "--shoe-depth", 2500)
    cli("model", tmp_path / "well.yaml", "--step", 1, *pipe, *near, "--out", table)
    blind = cli("solve", table, *pipe, "--surface", "--json")
    assert "potential_mismatch" in blind.rows[0]["flags"]
    assert "11 of 11 stations" in blind.err
    told = cli("solve", table, *pipe, *near, "--json")
    row = told.rows[0]
    assert (row["conductivity_s_per_m"], row["flags"]) == (pytest.approx(0.05, rel=0.01), [])
    assert row["casing_resistance_ohm_per_m"] == pytest.approx(2.54e-5, rel=0.01)
    assert (row["potential_ratio"], told.err) == (pytest.approx(1, abs=0.01), "")


def test_solve_takes_other_names_for_its_columns_and_shows_conductivity(cli, tmp_path):
    header = "Tiefe,comp_current_a,comp_upper_v,comp_lower_v,current_a,upper_v,lower_v,CH3"
    row = "2000,2,1.088178e-4,1.088178e-4,2,5.445124e-5,5.436656e-5,40"
    (tmp_path / "a.csv").write_text(f"{header}\n{row}\n")
    names = ("--column", "depth_m=Tiefe", "--column", "potential_v=CH3:mV")
    ran = cli("solve", tmp_path / "a.csv", *names, "--out", tmp_path / "b.csv")
    shown = dict(zip(*(line.split() for line in ran.out.splitlines()), strict=False))
    (written,) = csv.DictReader((tmp_path / "b.csv").read_text().splitlines())
    for row in (shown, written):
        assert float(row["depth_m"]) == 2000
        assert float(row["conductivity_s_per_m"]) == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--return-distance 2", "--return-distance: should be 0, for the wellhead"),
        ("--return-distance 0 --reference-distance 0", "share the wellhead"),
        ("--cement-resistivity 5", "needs --hole-diameter"),
        ("--cement-resistivity 5 --hole-diameter 6in", "room round the casing"),
        ("--cement-resistivity nan --hole-diameter 9in", "--cement-resistivity"),
        ("--outer-shoe-depth 900 --shoe-depth 800", "deeper than --shoe-depth"),
        ("--outer-shoe-depth 900 --outer-size 7", "--outer-size"),
        ("--casing-size 178 --casing-weight 26", "7in, 9-5/8 or 177.8mm"),
        ("--casing-weight 26", "needs --casing-size"),
    ],
)
@pytest.mark.parametrize("command", [("solve", "missing.csv"), ("model", "two-bed")])
def test_a_well_that_cannot_be_is_refused_by_its_option(cli, command, options, words):
    ran = cli(*command, *options.split())
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_the_advice_foresees_what_simpegs_near_electrodes_cost():
    site = SiteSettings(shoe_depth_m=3030, return_distance_m=100, reference_distance_m=50)
    advice = electrode_advice(TOOL, PIPE, site, 2015, 20)
    assert 0.45 < advice.error < 0.7  # SimPEG's well of 20 ohm-m with beds reads 60 % high
    worst = {cost.distance_m: cost.worst for cost in advice.costs}
    assert worst[advice.least_distance_m] <= 0.04 < worst[500]
    assert f"{advice.least_distance_m:g} m or more" in advice.sentence


def test_one_bad_station_is_named_and_costs_only_itself(cli, shared_data):
    site = "--shoe-depth 3120 --return-distance 0 --reference-distance 300 --cement-resistivity 3"
    path = shared_data / "faults" / "9420c1d" / "one_bad_station.csv"
    ran = cli("solve", path, "--casing-size", 7, *site.split(), "--hole-diameter", 8.5, "--json")
    barred = [row["depth_m"] for row in ran.rows if barring(row["flags"], Use.INTERPRET)]
    assert barred == [3043.428] and "3043.43 m" in ran.err
    assert ran.rows[0]["potential_ratio"] == pytest.approx(1, abs=0.02)
