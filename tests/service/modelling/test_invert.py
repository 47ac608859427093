"""``invert`` through the command: tables, stores, and the files that it writes."""

import csv
from dataclasses import asdict, replace

import lascheck
import lasio
import numpy as np
import pytest

from benchmarks.inversion import TOOL, TOP_M, Logging, layered
from dsp.earth import NumericalModel
from service.formats.table import write_csv
from service.modelling.inversion import invert_store
from tests.service.store.conftest import master_store  # noqa: F401

pytestmark = pytest.mark.slow

PIPE = ("--casing-radius", 0.0889, "--surface")
WELL = (*PIPE, "--shoe-depth", 3500)
KEYS = (
    "top_m bottom_m resistivity_ohmm sigma_ohmm conductivity_s_per_m conductivity_sigma_s_per_m "
    "flags"
)
DOUBTS = {"potential_mismatch", "outer_string", "poor_fit", "k_uncertain"}
SHORT = layered((TOP_M + 3.05, TOP_M + 7.05), (2, 20, 1))


def table(path, well=SHORT, count=21, change=lambda v: v):
    stations = Logging(noise_v=1e-9).log(
        NumericalModel(well, TOOL), TOP_M + np.arange(count) / 2, 0
    )
    write_csv(path, [{"depth_m": z, **asdict(change(v))} for z, v in stations])
    return path


def open_hole(path, well):
    depths_m = np.round(np.arange(TOP_M - 10, TOP_M + 40, 0.1), 1).tolist()
    write_csv(path, [{"depth_m": z, "RDEP": well.resistivity_at(z)} for z in depths_m])
    return path


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    return table(tmp_path_factory.mktemp("invert") / "stages.csv")


def test_rows_and_every_kind_of_file(cli, stages, tmp_path):
    las, beds, plot = (tmp_path / name for name in ("beds.las", "beds.csv", "beds.png"))
    ran = cli("invert", stages, *WELL, "--out", las, "--out", beds, "--plot", plot, "--json")
    assert [list(row)[:7] for row in ran.rows] == [KEYS.split()] * 3
    values = [row["resistivity_ohmm"] for row in ran.rows]
    for row, true_ohmm in zip(ran.rows, (2, 20, 1), strict=True):
        assert abs(row["resistivity_ohmm"] - true_ohmm) < 3 * row["sigma_ohmm"] < 0.3 * true_ohmm
    assert "21 stations fit to" in ran.err and "poor_fit" not in ran.err
    assert plot.read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader(beds.read_text(encoding="utf-8-sig").splitlines()))
    assert [float(row["resistivity_ohmm"]) for row in rows] == pytest.approx(values)
    log = lasio.read(las)
    assert np.interp(TOP_M + np.r_[1, 5, 9], log["DEPT"], log["RINV"]) == pytest.approx(values)
    assert list(np.unique(log["BED"])) == [1, 2, 3]
    assert lascheck.read(str(las)).get_non_conformities() == []


def test_a_store_is_only_read_and_brings_its_zero_test_s_error(cli, master_store, tmp_path):  # noqa: F811
    before, las = master_store.read_bytes(), tmp_path / "beds.las"
    inverted = invert_store(master_store, las, truth=lambda depth_m: 2 + 0 * depth_m)
    (bed,) = inverted.inversion.beds
    assert abs(bed.resistivity_ohmm - 2) < 3 * bed.sigma_ohmm < 1
    assert 1e-10 < inverted.hints.offset_sigma_v < 5e-9
    log = lasio.read(las)
    assert log.params["SIMU"].value == "YES" and set(log["RTRUE"]) == {2}
    (row,) = cli("invert", master_store, "--job", 1, "--json").rows
    assert row["resistivity_ohmm"] == pytest.approx(bed.resistivity_ohmm)
    assert cli("invert", master_store, "--job", 2).code == 2
    assert master_store.read_bytes() == before


def test_a_fit_that_does_not_explain_the_data_says_so(cli, tmp_path):
    rng = np.random.default_rng(0)
    path = table(
        tmp_path / "a.csv", change=lambda v: replace(v, upper_v=v.upper_v + 3e-8 * rng.normal())
    )
    ran = cli("invert", path, *WELL, "--json")
    assert all("poor_fit" in row["flags"] for row in ran.rows)
    assert "do not explain the stations from 2016.5 to 2027.5 m" in ran.err


def test_a_fixed_k_and_a_tie_scale_the_beds(cli, stages, tmp_path):
    solved = cli("solve", stages, *WELL, "--k-factor", 2, "--json").rows
    fixed = cli("invert", stages, *WELL, "--k-factor", 2, "--json").rows
    assert fixed[-1]["resistivity_ohmm"] == pytest.approx(solved[-2]["resistivity_ohmm"], rel=0.02)
    log = open_hole(tmp_path / "open.csv", layered((TOP_M + 3.05,), (2.4, 24)))
    tie = ("--tie", log, "--tie-top", TOP_M, "--tie-bottom", TOP_M + 2.5)
    tied = cli("invert", stages, *WELL, *tie, "--json").rows
    assert [tied[0]["resistivity_ohmm"], tied[-1]["resistivity_ohmm"]] == pytest.approx(
        [2.4, 1.2], rel=0.02
    )


def test_interpret_finds_the_contact_in_the_las(cli, tmp_path):
    tops_m = (TOP_M + 3.05, TOP_M + 16.05, TOP_M + 22.05)
    then = layered(tops_m, (3, 30, 1, 3))
    now = layered((tops_m[0], TOP_M + 11.05, tops_m[2]), (3, 30, 1, 3))
    log, las = open_hole(tmp_path / "open.csv", then), tmp_path / "beds.las"
    ran = cli("invert", table(tmp_path / "a.csv", now, 53), *WELL, "--open-hole", log, "--out", las)
    assert "add or move: 1" in ran.err
    (found,) = cli("interpret", las, "--open-hole", log, "--json").rows
    assert found["contact_rise_m"] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--out", "beds.txt"), "must end in"),
        (("--plot", "beds.las"), "must end in"),
        (("--depth-sigma", -1), "the depth's sigma"),
        (("--job", 1), "for a store"),
        (("--curve", "RDEP"), "--open-hole"),
        (("--boundary", "deep"), "deep"),
        (("--top", 5000), "5 or more depths"),
        (("--shoe-depth", 1000), "within the pipe"),
    ],
)
def test_bad_input_is_refused(cli, stages, options, message):
    ran = cli("invert", stages, *options)
    assert ran.code == 2 and message in ran.err and not ran.out


def errors_of(rows, path):
    """Of each station that is a metre from any boundary, with its bed's flags."""
    depth_m, true_ohmm = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 8)).T
    for z, ohmm in zip(depth_m, true_ohmm, strict=True):
        if (true_ohmm[np.abs(depth_m - z) <= 1] == ohmm).all():
            row = next(row for row in rows if row["top_m"] <= z <= row["bottom_m"])
            yield abs((row["resistivity_ohmm"] or np.inf) / ohmm - 1), row["flags"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("collars_1mohm", ("--shoe-depth", 3500)),
        (
            "longhard_back100_ref50",
            ("--shoe-depth", 3030.05, "--return-distance", 100, "--reference-distance", 50),
        ),
        (
            "cement_20",
            ("--shoe-depth", 3500, "--cement-resistivity", 20, "--hole-diameter", "8.5in"),
        ),
    ],
)
def test_an_independent_solver_with_the_well_described(cli, shared_data, name, options):
    path = shared_data / "wells" / f"{name}.csv"
    found = list(errors_of(cli("invert", path, *PIPE, *options, "--json").rows, path))
    assert len(found) > 40
    assert all(error < 0.04 and not flags for error, flags in found)


@pytest.mark.parametrize("name", ["second_string", "cement_5"])
def test_an_independent_solver_with_no_hints(cli, shared_data, name):
    path = shared_data / "wells" / f"{name}.csv"
    found = list(errors_of(cli("invert", path, *WELL, "--json").rows, path))
    assert len(found) > 40
    assert all(error < 0.08 or DOUBTS & {*flags} for error, flags in found)


@pytest.mark.parametrize("gain", [0.94, 1.04])
def test_solve_and_invert_give_one_ratio_and_one_k(cli, tmp_path, gain):
    path = table(tmp_path / "a.csv", change=lambda v: replace(v, potential_v=gain * v.potential_v))
    stations, ran = cli("solve", path, *WELL, "--json").rows, cli("invert", path, *WELL, "--json")
    assert not any(DOUBTS & {*row["flags"]} for row in stations + ran.rows)
    assert f"potential {stations[0]['potential_ratio']:.3f} +/-" in ran.err
    deepest = np.mean([row["resistivity_ohmm"] for row in stations[-5:]])
    assert ran.rows[-1]["resistivity_ohmm"] == pytest.approx(deepest, rel=0.01)


def test_a_flooded_streak_in_laminated_pay_is_kept(cli, shared_data):
    rock = shared_data / "faults" / "9420c1d" / "rock"
    log = ("--open-hole", rock / "lost_streak_then.csv")
    ran = cli("invert", rock / "lost_streak_stages.csv", *PIPE, *log, "--json")
    assert "shifted 1.30 m down" in ran.err
    salty = [r for r in ran.rows if r["conductivity_s_per_m"] > 0.5 and 2008 < r["top_m"] < 2016]
    assert (salty[0]["top_m"], salty[-1]["bottom_m"]) == pytest.approx((2011.3, 2013.3), abs=0.2)
