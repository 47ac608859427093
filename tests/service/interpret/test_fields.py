"""A quick part of benchmarks/interpretation.py, and the real wells that once misled the product."""

import numpy as np
import pytest

from service.interpret import run_job, summary
from tests.dsp.petro import fields, real
from tests.dsp.petro.fields import Field
from tests.dsp.petro.trials import ROCK_LOGS, generated, job_for, trial

pytestmark = pytest.mark.slow


def test_floods_in_generated_fields(tmp_path):
    wells = [(generated(f), 6 * n + k) for n, f in enumerate(fields.FAMILIES) for k in range(6)]
    risen = [trial(tmp_path, *well) for well in wells]
    same = [trial(tmp_path, *well, flooded=False) for well in wells[::2]]
    assert sum(outcome.miss_m <= 1.5 for outcome in risen) >= 29
    assert sum(outcome.confidently_wrong for outcome in risen) <= 2
    assert sum(outcome.answer["changed"] for outcome in same) <= 1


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
    assert answer["confident"]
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
