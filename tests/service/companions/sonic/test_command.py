import shlex

import lasio
import numpy as np
import pytest

from dsp.sonic import Record, measure_slowness
from tests.dsp.sonic.models import stepped, waveforms, write

pytestmark = pytest.mark.slow

TRUTH = stepped(40)
DEPTHS = 100 + 0.1 * np.arange(40)
NEAR, FAR = (traces[:, :180] for traces in waveforms(TRUTH, noise=0.01))


@pytest.fixture
def sonic(cli, tmp_path):
    def run(*options, near=(DEPTHS, NEAR), far=(DEPTHS, FAR)):
        paths = write(tmp_path / "near.csv", *near), write(tmp_path / "far.waf", *far)
        return cli("sonic", *paths, "--spacing", "30cm", "--json", *options)

    return run


def column(rows, key="slowness_us_per_m"):
    return np.array([row[key] for row in rows], dtype=float)


def test_the_example_runs_as_printed(cli, tmp_path):
    folder = tmp_path / "a b"
    command = shlex.split(cli("sonic-example", folder).out)
    rows = cli(*command[1:], "--json", "--well", r"$\x$: 1").rows
    depths, truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1).T
    assert column(rows, "depth_m") == pytest.approx(depths)
    assert np.mean(np.abs(column(rows) / truth - 1) < 0.03) > 0.99
    assert np.mean(np.abs(column(rows, "threshold_slowness_us_per_m") / truth - 1) < 0.03) < 0.9
    assert (rows[300]["arrival"], rows[300]["flags"]) == ("held", ["invalid", "no_signal"])
    las = lasio.read(folder / "sonic.las")
    assert (las.curves["DT"].unit, las.well["STEP"].value) == ("US/M", 0.05)
    assert las["DT"] == pytest.approx(column(rows), abs=1e-3)
    assert (las["ARR"][300], las["QC"][300]) == (4, 3)
    assert (folder / "sonic.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "options",
    [
        "--peaks --polarity negative",
        "--half-cycle 2 --test skip --no-correlation",
        "--reference 80us/ft --gate 120us --frequency 20kHz",
        "--low-threshold -0.07 --high-threshold 0.15",
    ],
)
def test_the_variants_give_the_slowness_by_other_means(sonic, options):
    slowness = column(sonic(*options.split()).rows)
    assert slowness == pytest.approx(TRUTH, rel=0.03)
    usual = measure_slowness(Record(NEAR, 4e-6), Record(FAR, 4e-6), 0.3)
    assert slowness != pytest.approx(usual.slowness_s_per_m * 1e6, rel=1e-4)


@pytest.mark.parametrize(
    ("option", "arrival"), [("--hold=0", None), ("--untested-second", "second")]
)
def test_the_switches_decide_what_a_bed_boundary_gives(sonic, option, arrival):
    rows = sonic("--no-correlation", "--test", "each", "--window", "30%", option).rows
    assert [row["arrival"] for row in rows[19:22]] == ["first", arrival, "first"]


def test_a_log_run_upwards_keeps_its_order_but_its_las_rises(sonic, tmp_path):
    rows = sonic("--out", tmp_path / "a.LAS", near=(DEPTHS[::-1], NEAR[::-1])).rows
    assert column(rows) == pytest.approx(TRUTH[::-1], rel=0.03)
    assert lasio.read(tmp_path / "a.LAS")["DT"] == pytest.approx(TRUTH, rel=0.03)


def test_a_depth_missing_from_one_file_does_not_shift_the_rest(sonic, tmp_path):
    kept = np.arange(40) != 7
    ran = sonic("--out", tmp_path / "a.csv", far=(DEPTHS[kept], FAR[kept]))
    assert column(ran.rows) == pytest.approx(TRUTH, rel=0.03)
    assert "lacks 1 " in ran.err
    assert (tmp_path / "a.csv").read_text().splitlines()[8].endswith("held,invalid no_signal")


def test_files_at_each_receivers_own_depth_are_paired_by_firing(sonic):
    rows = sonic(far=(DEPTHS - 0.3, FAR)).rows
    assert column(rows, "depth_m") == pytest.approx(DEPTHS - 0.15)
    assert column(rows) == pytest.approx(TRUTH, rel=0.03)


def test_files_of_different_runs_are_refused(sonic):
    ran = sonic(far=(DEPTHS + 50, FAR))
    assert (ran.code, ran.out) == (2, "")
    assert "same firings" in ran.err


def test_a_log_with_no_value_is_null_drawn_and_warned_of(sonic, tmp_path):
    ran = sonic("--no-correlation", "--reference", 900, "--plot", tmp_path / "a.png")
    assert {(row["slowness_us_per_m"], row["arrival"]) for row in ran.rows} == {(None, None)}
    assert "warning: 40 depths" in ran.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--spacing 0", "--spacing"),
        ("--interval 4", "as 4us"),
        ("--frequency 20", "as 20kHz"),
        ("--gate 100", "gate"),
        ("--window 70", "70%"),
        ("--reference 3", "between 80"),
        ("--out a.txt", ".las or .csv"),
        ("--plot a.gif", ".png"),
    ],
)
def test_bad_options_are_named(sonic, options, message):
    ran = sonic(*options.split())
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_an_input_is_never_overwritten(sonic, tmp_path):
    assert "would overwrite" in sonic("--out", tmp_path / "near.csv").err
