"""``solve`` and ``model`` as a user runs them."""

import csv
import math

import numpy as np
import pytest

from benchmarks.earth import Mesh, clear_of_edges, simpeg_responses
from dsp.earth import Bed, Casing, Collar, Thinning, Tool, Well
from dsp.resistivity import StageVoltages
from service.config.shipped import shipped

pytestmark = pytest.mark.slow

GEOMETRY = ("--spacing", 0.5, "--casing-radius", 0.1, "--source-offset", 2)
HEADER = "depth_m,comp_current_a,comp_upper_v,comp_lower_v,current_a,upper_v,lower_v,potential_v"
ROW = "2000,2,1.088178e-4,1.088178e-4,2,5.445124e-5,5.436656e-5,0.04"  # 10 ohm-m


@pytest.fixture
def write(tmp_path):
    def written(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return written


@pytest.mark.parametrize(("method", "limit"), [((), 0.02), (("--k-method", "self"), 0.04)])
@pytest.mark.parametrize("name", ["uniform", "layered"])
def test_solve_reads_an_independent_solvers_tables(cli, shared_data, name, method, limit):
    path = shared_data / "stations" / f"{name}.csv"
    truth = [float(row["true_ohmm"]) for row in csv.DictReader(path.read_text().splitlines())]
    rows = cli("solve", path, *GEOMETRY, *method, "--json").rows
    edges_m = np.array([2005.2, 2009.2, 2013, 2015, 2017, 2018, 2020])
    for row, true_ohmm in zip(rows, truth, strict=True):
        if np.abs(edges_m - row["depth_m"]).min() > 0.75:
            assert row["resistivity_ohmm"] == pytest.approx(true_ohmm, rel=limit)
            assert row["flags"] == (["thin_wall"] if row["depth_m"] == 2016 else [])
        elif abs(row["depth_m"] - 2009.2) < 0.5:
            assert row["flags"] == ["collar"]


@pytest.mark.parametrize(
    ("casing", "tool", "beds_ohmm"),
    [
        (Casing(0.0889, 0.0092, 4.5e6), Tool(0.5, 5.0), (250, 20, 0.5, 100)),
        (Casing(0.057, 0.006, 5e6), Tool(0.25, 1.0), (0.5, 250, 3, 0.5)),
        (Casing(0.17, 0.012, 5e6), Tool(1.0, 3.0), (8, 0.5, 250, 30)),
    ],
)
def test_solve_reads_simpegs_voltages_for_other_tools_in_any_order(
    cli, write, casing, tool, beds_ohmm
):
    def at(steps):
        return 2000 + tool.spacing_m * steps

    beds = tuple(map(Bed, (0, at(8.5), at(26.5), at(36.5)), beds_ohmm))
    changes = (Collar(at(17), tool.spacing_m),), (Thinning(at(38.5), at(42.5), 0.3),)
    well, depths_m = Well(casing, beds, *changes, surface=False), at(np.arange(52))
    responses = simpeg_responses(well, tool, depths_m, Mesh(1, 1.13, 1.12, 4e5))
    order, names = np.random.default_rng(0).permutation(52), HEADER.split(",")[1:]
    voltages = [StageVoltages.from_response(response, 2) for response in responses]
    lines = [",".join(map(str, [depths_m[i], *map(vars(voltages[i]).get, names)])) for i in order]
    options = ("--spacing", tool.spacing_m, "--source-offset", tool.source_offset_m, "--json")
    table = write("a.csv", HEADER, *lines)
    rows = cli("solve", table, "--casing-radius", casing.outer_radius_m, *options).rows
    assert [row["depth_m"] for row in rows] == depths_m[order].tolist()
    clear = [rows[i] for i in clear_of_edges(well, depths_m[order], max(0.75, tool.spacing_m))]
    truth = [well.resistivity_at(row["depth_m"]) for row in clear]
    assert len(clear) > 15
    assert [row["resistivity_ohmm"] for row in clear] == pytest.approx(truth, rel=0.02)


def test_sigma_columns_give_a_sigma(cli, write):
    table = write("a.csv", f"{HEADER},upper sigma (nV),lower sigma (nV)", f"{ROW},3,3")
    (row,) = cli("solve", table, *GEOMETRY, "--json").rows
    assert row["resistivity_ohmm"] == pytest.approx(10, rel=1e-3)
    assert row["sigma_ohmm"] == pytest.approx(10 * 3 * math.sqrt(2) / 84.68, rel=2e-3)


@pytest.mark.parametrize("algorithm", ["compensated", "sum_of_fields"])
def test_solve_recovers_what_model_wrote(cli, tmp_path, algorithm):
    table = tmp_path / "stages.csv"
    options = ("--step", 1, "--algorithm", algorithm, "--out", table, "--json")
    modelled = cli("model", "reservoir", *options).rows
    described = (
        "--well",
        shipped("config") / "wells" / "reservoir.yaml",
        "--casing-radius",
        "3.5in",
    )
    solved = cli("solve", table, *described, "--json").rows
    for depth_m in (1802, 1807, 1819, 1825, 1835):
        before, after = modelled[depth_m - 1800], solved[depth_m - 1800]
        assert after["resistivity_ohmm"] == pytest.approx(before["true_ohmm"], rel=0.005)


def test_solve_asks_about_the_surface_where_it_matters(cli, write, tmp_path):
    well, table = write("well.yaml", "beds: [{resistivity_ohmm: 100}]"), tmp_path / "a.csv"
    cli("model", well, "--top", 300, "--bottom", 303, "--out", table)
    assert "--surface" in cli("solve", table).err
    ran = cli("solve", table, "--surface", "--json")
    assert (ran.rows[0]["resistivity_ohmm"], ran.err) == (pytest.approx(100, rel=0.003), "")


def test_summed_fields_are_recognised_without_being_named(cli, write):
    table = write("a.csv", HEADER, "2000,2,1.088178e-4,1.088178e-4,2,4.234e-8,-4.234e-8,0.04")
    ran = cli("solve", table, "--json")
    assert (ran.rows[0]["resistivity_ohmm"], ran.rows[0]["flags"]) == (pytest.approx(10, 1e-3), [])
    assert "sum-of-fields" in ran.err


def test_a_fixed_k_is_used_and_named(cli, write):
    table = write("a.csv", HEADER, ROW)
    (row,) = cli("solve", table, "--k-factor", 1, "--json").rows
    assert (row["resistivity_ohmm"], row["k_method"]) == (pytest.approx(12.93, 1e-3), "fixed")


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        ((HEADER.replace(",potential_v", ""), ROW[:-5]), (), "potential_v"),
        ((HEADER, ROW, ROW.replace("5.445124e-5", "")), (), "line 3"),
        ((f"{HEADER},upper_sigma_v", f"{ROW},1e-9"), (), "lower_sigma_v"),
        ((f"{HEADER},algorithm", f"{ROW},other"), (), "compensated or sum_of_fields"),
        ((HEADER, ROW), ("--spacing", 3), "must exceed"),
        ((HEADER, ROW), ("--casing-radius", 7), "outer radius"),
        ((HEADER, ROW), ("--k-method", "well"), "needs --well"),
        ((HEADER, ROW), ("--k-method", "self", "--k-factor", 1), "choose one"),
        ((HEADER, ROW), ("--k-factor", 0), "--k-factor"),
        ((HEADER, ROW), ("--tie", "a.las"), "--tie-top"),
        ((HEADER, ROW), ("--tie-top", 5), "need --tie"),
    ],
)
def test_solve_names_the_cause(cli, write, lines, options, words):
    ran = cli("solve", write("a.csv", *lines), *options)
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_solve_never_overwrites_its_input(cli, write):
    table = write("a.csv", HEADER, ROW)
    assert cli("solve", table, "--out", table).code == 2
    assert table.read_text().split() == [HEADER, ROW]


def test_the_two_bed_example_is_the_thesis_case(cli, tmp_path):
    rows = cli("model", "two-bed", "--plot", tmp_path / "a.png", "--json").rows
    assert rows[0]["potential_v"] == pytest.approx(10.6786e-3, rel=1e-5)
    assert rows[0]["upper_v"] - rows[0]["lower_v"] == pytest.approx(2.9232e-9, rel=1e-4)
    assert [rows[i]["apparent_ohmm"] for i in (0, 40, 80)] == pytest.approx([100, 1.98, 1], 1e-3)
    assert rows[0]["casing_current_a"] == pytest.approx(1, rel=1e-3)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_three_bed_example_shows_the_limit_of_resolution(cli):
    rows = cli("model", "three-bed", "--focused", "--json").rows
    peak = max(rows, key=lambda row: row["apparent_ohmm"])
    # A quarter of the triangular response lies outside a bed one spacing thick.
    assert peak["depth_m"] == 4.25
    assert peak["apparent_ohmm"] == pytest.approx(1 / (0.25 + 0.75 / 100), rel=1e-3)
    assert peak["focused_ohmm"] == pytest.approx(1 / (1 / 3 + 2 / 300), rel=1e-3)


def test_model_takes_its_rock_from_a_real_log(cli, write, shared_data):
    log = shared_data / "las" / "grane_25_11-15.las"
    well = write("well.yaml", f"log: {{file: {log}, curve: RDEP}}")
    rows = cli("model", well, "--top", 1760, "--bottom", 1800, "--json").rows
    assert np.median([abs(row["apparent_ohmm"] / row["true_ohmm"] - 1) for row in rows]) < 0.08
    assert max(row["true_ohmm"] for row in rows) > 50 * min(row["true_ohmm"] for row in rows)


def test_model_finds_its_own_interval_within_the_pipe(cli, write):
    rows = cli("model", write("well.yaml", "shoe_depth_m: 1000ft"), "--json").rows
    assert 290 < rows[0]["depth_m"] < rows[-1]["depth_m"] <= 302.8
    assert "near_shoe" in rows[-1]["flags"]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("beds: [{resistivity_ohmm: 1}, {resistivity_ohmm: 2}]", (), "beds[1].top_m"),
        (
            "beds: [{top_m: 5, resistivity_ohmm: 1}, {top_m: 4, resistivity_ohmm: 2}]",
            (),
            "top down",
        ),
        ("beds: [{resistivity: 1}]", (), "did you mean resistivity_ohmm"),
        ("# nothing", (), "is empty"),
        ("casing: {wall_m: 10}", (), "casing.wall_m"),
        ("log: {file: missing.las}", (), "missing.las"),
        ("survey: {source_depth_m: 0}", (), "line solver"),
        ("surface: true", ("--top", 0), "does not fit"),
        ("surface: true", ("--step", 1e-9), "limit"),
        ("surface: true", ("--step", 0), "step_m"),
        ("surface: true", ("--top", 50, "--bottom", 40), "above the top"),
        ("surface: true", ("--focused",), "--solver line"),
    ],
)
def test_model_names_the_cause(cli, write, text, options, words):
    ran = cli("model", write("well.yaml", text), *options)
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_an_arrays_table_goes_from_model_to_solve_and_invert(cli, write, tmp_path):
    well = write("well.yaml", "beds: [{resistivity_ohmm: 2}, {top_m: 2004, resistivity_ohmm: 20}]")
    path = tmp_path / "array.csv"
    cli("model", well, "--taps", 6, "--top", 2000, "--bottom", 2008, "--out", path)
    header, *lines = path.read_text(encoding="utf-8-sig").splitlines()
    table = write("a.csv", header, *lines[:1:-1], lines[0])  # upward, and one row short
    rows = cli("solve", table, "--surface", "--json").rows
    assert [(r["depth_m"], r["tap"]) for r in rows[:2]] == [(2008.75, 4), (2008.25, 3)]
    for row in (row for row in rows if abs(row["depth_m"] - 2004) > 0.5):
        assert row["resistivity_ohmm"] == pytest.approx(2 if row["depth_m"] < 2004 else 20, 0.005)
    beds = cli("invert", table, "--surface", "--json").rows
    assert [bed["resistivity_ohmm"] for bed in beds] == pytest.approx([2, 20], rel=0.01)
    for given, words in (
        ((table, "--spacing", 0.4), "give --spacing"),
        ((table, "--taps", 4), "name tap 4"),
        ((write("b.csv", header, lines[0], lines[0], lines[1]),), "tap 1 twice"),
        ((write("c.csv", header, lines[0], lines[5].replace(",5,2,", ",1,2,")),), "upper segment"),
    ):
        ran = cli("solve", *given)
        assert (ran.code, words in ran.err) == (2, True), ran.err
