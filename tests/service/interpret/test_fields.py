"""Single floods that must come out right. The shares are benchmarks/interpretation.py's."""

import numpy as np
import pytest

from service.interpret import run_job, summary
from tests.dsp.petro import fields, real
from tests.dsp.petro.fields import Field
from tests.dsp.petro.trials import ROCK_LOGS, generated, job_for, trial

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("seed", "family"), [*enumerate(fields.FAMILIES)])
def test_a_flood_in_each_kind_of_field_is_found_and_none_is_made_up(tmp_path, seed, family):
    risen, same = (trial(tmp_path, generated(family), seed, flooded) for flooded in (True, False))
    assert risen.miss_m <= 1.5
    assert (same.answer["changed"], same.answer["swept"]) == (False, [])


@pytest.mark.parametrize(
    ("name", "then_m", "rise_m", "swept_m"),
    [
        ("fresh", 2022, 6, 2018),
        ("tight_streak", 2022, 7, 2017),
        ("stepped", 2027, 0, None),
        ("hot_sand", 2023, 3, 2008.5),
    ],
)
def test_wells_that_misled_the_rules(cli, tmp_path, shared_data, name, then_m, rise_m, swept_m):
    stem, now = shared_data / "faults" / "9420c1d" / "rock" / name, tmp_path / "now.csv"
    pipe = ("--casing-size", "7in", "--casing-weight", "26lb/ft", "--surface")
    assert cli("solve", f"{stem}_stages.csv", *pipe, "--out", now).code == 0
    (answer,) = cli("interpret", now, "--open-hole", f"{stem}_then.csv", "--json").rows
    found = answer["contact_then_m"], answer["contact_rise_m"]
    assert found == pytest.approx((then_m, rise_m), abs=1)
    assert any(x["top_m"] < (swept_m or 0) < x["bottom_m"] for x in answer["swept"]) == bool(
        swept_m
    )
    assert answer["columns"][0]["fresher_water"] == (name == "fresh")
    assert any(x["top_m"] < 2012 < 2016 < x["bottom_m"] for x in answer["bypassed"]) == (
        name == "hot_sand"
    )


@pytest.mark.parametrize("rock_logs", ROCK_LOGS)
@pytest.mark.parametrize(
    ("name", "contact_m", "rise_m", "flooded_ohmm", "span_m"),
    [
        (real.VOLVE, 4340.3, 10.5, 1.5, (4305, 4360)),  # the sand steps down from 150 ohm-m
        (real.GRANE, 1786, 19, 1.0, (1720, 1900)),  # resistive chalk lies 80 m below the contact
    ],
)
def test_north_sea_floods(
    tmp_path, shared_data, name, contact_m, rise_m, flooded_ohmm, span_m, rock_logs
):
    depth_m, ohmm, raw, interpreted = real.well(shared_data / "las", name)
    flooded = (depth_m > contact_m - rise_m) & (depth_m < contact_m)
    now = np.where(flooded, np.minimum(ohmm, flooded_ohmm), ohmm)
    field = Field(depth_m, ohmm, now, rise_m, *span_m, interpreted, raw, blurred=True)
    answer = summary(run_job(job_for(tmp_path, np.random.default_rng(0), field, rock_logs)))
    assert answer["confident"], str(answer)[:900]
    assert answer["contact_rise_m"] == pytest.approx(rise_m, abs=1.5)
    assert all(zone["bottom_m"] < contact_m for zone in answer["remaining"] + answer["bypassed"])


def test_the_gas_cap_from_files_with_no_sigma(cli, tmp_path):
    depth_m = np.arange(1000, 1040)
    for name, curve, swept_ohmm in (("then", "RT", 15), ("now", "RCH", 1.8)):
        ohmm = np.repeat([3, 300, 15, swept_ohmm, 1.3], [4, 16, 4, 6, 10])
        header = f"depth_m,{curve} (ohm.m)"
        np.savetxt(
            tmp_path / f"{name}.csv", np.c_[depth_m, ohmm], "%g", ",", header=header, comments=""
        )
    logs = (tmp_path / "now.csv", "--open-hole", tmp_path / "then.csv")
    (answer,) = cli("interpret", *logs, "--porosity", "28%", "--json").rows
    assert answer["contact_rise_m"] == pytest.approx(6, abs=0.4)
    assert answer["contact_then_m"] == pytest.approx(1029.5, abs=0.3)
    assert answer["rw_ohmm"] == pytest.approx(0.102, rel=0.02)
