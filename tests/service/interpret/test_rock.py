"""Rock curves that are found without being named."""

import numpy as np
import pytest

from service.export import export_survey
from service.formats.las import Curve, write_las
from service.interpret import Job, RockChoice, run_job
from tests.dsp.petro.wells import reservoir, survey_of

DEPTH_M = np.arange(1990, 2060, 0.1524)
SHALE = (DEPTH_M < 2010) | (DEPTH_M > 2038)


@pytest.fixture
def findings(tmp_path):
    export_survey(survey_of(reservoir(2025, 2.0)), tmp_path / "now.las")

    def run(*curves, **choice):
        hole = tmp_path / "hole.las"
        write_las(hole, DEPTH_M, [Curve("ILD", "OHMM", "", reservoir()(DEPTH_M)), *curves])
        return run_job(Job(survey=tmp_path / "now.las", open_hole=hole, rock=RockChoice(**choice)))

    return run


@pytest.mark.parametrize(("unit", "factor"), [("G/C3", 1), ("K/M3", 1000), ("", 1)])
def test_gamma_ray_and_density_guide_the_search_but_give_no_saturation_unasked(
    findings, unit, factor
):
    gamma_ray = Curve("GR", "GAPI", "", np.where(SHALE, 120.0, 30.0))
    density = Curve("RHOB", unit, "", factor * np.where(SHALE, 2.45, 2.2375))
    answer = findings(gamma_ray, density).answer
    sand = answer.now.depth_m == 2020
    assert answer.rock.porosity[sand] == pytest.approx(0.25)
    assert (answer.rock.shale[0], answer.rock.shale[sand][0], answer.archie) == (True, False, None)
    asked = findings(gamma_ray, density, porosity="RHOB").answer
    assert asked.archie.water_ohmm == pytest.approx(0.05, rel=0.03)
    rock = findings(gamma_ray, density, porosity="none", shale="none").answer.rock
    assert (rock.knows_porosity, rock.knows_shale) == (False, False)


def test_a_found_curve_that_cannot_serve_is_passed_over_with_a_note(findings):
    flat = Curve("GR", "GAPI", "", 50 + 5 * np.sin(DEPTH_M))
    found = findings(flat, Curve("PHIE", "V/V", "", np.full(len(DEPTH_M), 25.0)))
    assert found.answer.movement.rise_m == pytest.approx(5, abs=0.4)
    assert not found.answer.rock.shale.any()
    assert any("does not tell sand from shale" in note for note in found.notes)
    assert any("not used: PHIE" in note for note in found.notes)


def test_a_flood_is_believed_in_sand_that_the_gamma_ray_calls_shale(findings):
    hot = Curve("GR", "GAPI", "", np.where(SHALE | (np.abs(DEPTH_M - 2027) < 3), 120.0, 30.0))
    assert findings(hot).answer.movement.rise_m == pytest.approx(5, abs=0.4)
