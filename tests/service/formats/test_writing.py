import os
from pathlib import Path

import lascheck
import lasio
import numpy as np
import pytest

from service.errors import InputError
from service.formats.atomic import check_outputs
from service.formats.las import Curve, write_las


def written(tmp_path, depth_m, *arguments, **options):
    curves = [Curve("RCH", "OHMM", "", np.arange(1.0, len(depth_m) + 1))]
    write_las(tmp_path / "o.las", np.array(depth_m), curves, *arguments, **options)
    return lasio.read(tmp_path / "o.las")


def objections(tmp_path):
    return lascheck.read(str(tmp_path / "o.las")).get_non_conformities()


def test_further_well_fields_and_long_remarks_survive(tmp_path):
    well = {"UWI": "100/01-02", "API": "42-501-20130", "CNTY": "Yoakum", "LIC": "A7", "CTRY": "US"}
    remark = "Stuck at 10:30. " + "word " * 300 + "~A end"
    las = written(tmp_path, [10, 10.5], well, notes=[remark, "#3 tap changed", ""])
    assert {name: las.well[name].value for name in well} == well
    assert las.well.API.descr == "API number"
    assert " ".join(las.other.split()) == f"{remark} '#3 tap changed"
    assert objections(tmp_path) == []


@pytest.mark.parametrize("depth_m", [[10, 10, 10.5], [10, 10], [10, 10.5, 10]])
def test_rows_may_repeat_a_depth(tmp_path, depth_m):
    las = written(tmp_path, depth_m)
    assert (las.index.tolist(), las.well.STEP.value) == (depth_m, 0)
    with pytest.raises(InputError, match="share a depth"):
        written(tmp_path, depth_m, even_step=True)


def test_depths_off_their_step_are_not_moved_to_please_a_checker(tmp_path):
    las = written(tmp_path, [1500.25, 1500.75, 1501.25])
    assert (las.index.tolist(), las.well.STEP.value) == ([1500.25, 1500.75, 1501.25], 0.5)


@pytest.mark.parametrize("feet", [False, True])
@pytest.mark.parametrize(
    ("depth_m", "error_m"),
    [
        (1500.25 + 0.5 * np.arange(9), 1e-4),
        (1770.3 + 0.5 * np.arange(9), 1e-4),
        (0.3048 * (5000.5 + np.arange(9)), 1e-4),
        ([1500.25], 1e-4),
        ([2000, 2000.5, 2003], 1e-4),
        ([1500.0132, 1500.5217, 1500.9981], 0.0051),
    ],
)
def test_an_even_step_passes_lascheck_with_every_value_in_place(tmp_path, depth_m, error_m, feet):
    las = written(tmp_path, depth_m, even_step=True, feet=feet)
    known = ~np.isnan(las["RCH"])
    assert objections(tmp_path) == []
    assert las["RCH"][known].tolist() == list(range(1, len(depth_m) + 1))
    assert las.index[known] * (0.3048 if feet else 1) == pytest.approx(depth_m, abs=error_m)


@pytest.mark.parametrize(
    ("outputs", "reason"),
    [
        (["in.csv"], "overwrite the input"),
        (["link.csv"], "overwrite the input"),
        (["folder"], "is a folder"),
        (["in.csv/o.csv"], "not a folder"),
        (["o.csv", "folder/../o.csv"], "twice"),
        (["o", "o/o.csv"], "folder of another"),
        (["x" * 300], "too long"),
        (["pipe"], "not a regular file"),
        (["/proc/o.csv"], "cannot write"),
    ],
)
def test_a_bad_output_is_caught_before_the_work(tmp_path, outputs, reason):
    (tmp_path / "in.csv").touch()
    (tmp_path / "link.csv").symlink_to("in.csv")
    (tmp_path / "folder").mkdir()
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=reason):
        check_outputs([tmp_path / "in.csv", None], [tmp_path / name for name in outputs])


def test_checking_good_outputs_leaves_nothing_behind(tmp_path):
    check_outputs([Path("gone")], [tmp_path / "new" / "o.csv", None, tmp_path / "o.las"])
    assert list(tmp_path.iterdir()) == []
