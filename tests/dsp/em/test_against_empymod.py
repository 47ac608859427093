import pytest

from dsp.em import Geometry, match_record
from tests.dsp.em.layers import DEPTHS_M, PLACES_M, SHEETS_S, solve
from tests.dsp.em.records import make

pytestmark = pytest.mark.slow

solved = pytest.fixture(solve, scope="module", name="solved")


@pytest.mark.parametrize("place", PLACES_M)
def test_conductance_is_within_15_per_cent_with_noise_and_swing(solved, place):
    for seed, conductance_s in enumerate(SHEETS_S):
        record = make(solved[place, conductance_s], rate_hz=24000, current_noise=1e-4, seed=seed)
        (match,) = match_record(record, Geometry(*place)).matches
        assert match.conductance_s == pytest.approx(conductance_s, rel=0.15)
        assert set(match.flags) <= {"imprecise"}


@pytest.mark.parametrize("depth_m", DEPTHS_M)
def test_a_target_under_overburden_shows_in_two_channels(solved, depth_m):
    (match,) = match_record(make(solved[depth_m], noise=5e-4), Geometry(*PLACES_M[0])).matches
    assert match.coils["z"].amplitude == pytest.approx([1, 0, 0, 1, 0, 0], abs=0.1)
    assert match.target_depth_m == pytest.approx(depth_m, rel=0.05)
    assert "poor_fit" in match.flags
