"""The cylindrical solution, the transmission line, the skin effect and the focused array."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import k0e, k1e

from dsp.earth import (
    Bed,
    Casing,
    Cement,
    Collar,
    FocusedArray,
    LineModel,
    Tool,
    Well,
    cylinder_response,
    focus,
    skin_limit_hz,
)
from dsp.errors import DataError

TOOL, CASING = Tool(), Casing()
S = CASING.conductance_s_m


def difference(taps):
    return taps.upper_ohm - taps.lower_ohm


def endless(ohmm, **more):
    return Well(beds=(Bed(0, ohmm),), surface=False, **more)


def test_the_default_pipe_has_the_published_conductance_and_limits():
    assert pytest.approx(9133, abs=0.5) == S
    assert CASING.settling_time_s == pytest.approx(1.948e-3, rel=1e-3)
    for stage, walls in (("compensation", 2), ("measurement", 1)):
        omega = 2 * math.pi * skin_limit_hz(CASING, stage)
        assert math.sqrt(2 / (omega * 100 * 4e-7 * math.pi * 1.53e6)) == pytest.approx(walls * 0.01)


@pytest.mark.parametrize(
    ("ohmm", "potential_mv", "difference_nv"),
    [(1, 5.814, 143.6), (10, 20.00, 42.34), (100, 67.53, 12.45), (1000, 225.8, 3.68)],
)
def test_the_cylinder_gives_the_reference_voltages(ohmm, potential_mv, difference_nv):
    taps = cylinder_response(ohmm, CASING, TOOL).upper_source
    assert taps.potential_ohm * 1e3 == pytest.approx(potential_mv, rel=3e-4)
    assert difference(taps) * 1e9 == pytest.approx(difference_nv, rel=5e-4)


def test_the_turned_contour_equals_the_cosine_transform_on_the_real_axis():
    casing, tool, ohmm = Casing(0.06, 0.006, 2e6), Tool(1.0, 5.0), 0.3

    def spectrum(k):
        x = k * casing.outer_radius_m
        return 1 / (casing.conductance_s_m * k**2 + 2 * np.pi * x * k1e(x) / k0e(x) / ohmm)

    near = quad(lambda k: spectrum(k) * math.cos(5 * k), 0, 1, points=[1e-4, 1e-2, 0.1], limit=200)
    far = quad(spectrum, 1, np.inf, weight="cos", wvar=5)
    potential = cylinder_response(ohmm, casing, tool).upper_source.potential_ohm
    assert potential == pytest.approx((near[0] + far[0]) / np.pi, rel=1e-5)


@pytest.mark.parametrize(
    ("upper", "lower", "boundary_m", "potential_mv", "difference_nv"),
    [(100, 1, 4, 10.6786, 2.9232), (100, 1, 2, 10.4619, 144.38), (1, 100, 4, 73.8840, 2022.5)],
)
def test_the_line_gives_the_two_bed_cases(upper, lower, boundary_m, potential_mv, difference_nv):
    well = Well(beds=(Bed(0, upper), Bed(boundary_m, lower)))
    taps = LineModel(well, TOOL).response(2.0).upper_source
    assert taps.potential_ohm * 1e3 == pytest.approx(potential_mv, rel=1e-5)
    assert difference(taps) * 1e9 == pytest.approx(difference_nv, rel=3e-5)


def test_a_finite_line_is_a_hyperbolic_cosine():
    model, decay = LineModel(Well(shoe_depth_m=500), TOOL), 1 / math.sqrt(10 * S)
    ends = math.cosh(decay * 120) * math.cosh(decay * (500 - 430))
    assert model.potential_ohm(120, 430) == pytest.approx(
        ends / (S * decay * math.sinh(decay * 500))
    )


@given(st.lists(st.floats(0.1, 1000), min_size=8, max_size=8))
def test_the_line_matches_a_ladder_of_resistors(values):
    beds = tuple(Bed(2.5 * n, ohmm) for n, ohmm in enumerate(values))
    well = Well(Casing(0.05, 0.002, 1e5), beds, (Collar(9.5, 0.5, 3),), shoe_depth_m=20)
    middles = 0.05 * np.arange(400) + 0.025
    along = well.casing.conductance_s_m / 0.05 * np.where(abs(middles - 9.5) < 0.25, 3, 1)
    own = along + 0.025 / np.repeat(values, 50)
    matrix = np.diag(np.r_[own, 0] + np.r_[0, own]) - np.diag(along, 1) - np.diag(along, -1)
    volts = np.linalg.solve(matrix, np.eye(401)[160])
    taps = LineModel(well, TOOL).response(10.0).upper_source
    assert taps.potential_ohm == pytest.approx(volts[200], rel=1e-4)
    assert taps.upper_ohm == pytest.approx(volts[190] - volts[200], rel=1e-4)
    array = LineModel(well, Tool(0.5, 2.75, 6)).array_response(10.75).upper_source
    assert array.segments_ohm == pytest.approx(-np.diff(volts[190:241:10]), rel=2e-4)
    assert array.centre_ohm == pytest.approx(volts[[210, 220]].mean(), rel=2e-4)


def test_cement_adds_its_own_shell_to_the_line():
    added = (50 - 2) * math.log(1.5) / (2 * math.pi)
    cemented = LineModel(endless(2, cement=Cement(0.05, 50)), TOOL)
    plain = LineModel(endless(2 + added), TOOL)
    assert cemented.potential_ohm(0, 2) == pytest.approx(plain.potential_ohm(0, 2))


def test_the_focused_array_needs_the_guard_current_of_equation_1_112():
    decay, guard_m, q = 1 / math.sqrt(1000 * S), 0.75, 1.0
    ratio = 1 / (math.exp(-decay * guard_m * (q - 1) / (q + 1)) - math.exp(-decay * guard_m))
    found = focus(LineModel(endless(1000), TOOL), 50.0, FocusedArray(guard_m, guard_m / (q + 1)))
    assert (found.upper_guard_ratio, found.lower_guard_ratio) == pytest.approx((ratio, ratio), 1e-5)
    assert found.transverse_ohmm == pytest.approx(1000, rel=1e-4)


def test_the_focused_array_reads_a_thin_bed():
    well = Well(beds=(Bed(0, 1), Bed(99.5, 100), Bed(100.5, 1)), surface=False)
    found = focus(LineModel(well, TOOL), 100.0, FocusedArray())
    assert found.transverse_ohmm == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Casing(wall_m=0.2), "wall"),
        (lambda: Casing(conductivity_s_per_m=math.nan), "conductivity"),
        (lambda: Tool(0.5, 0.5), "must exceed"),
        (lambda: Well(beds=(Bed(5, 1), Bed(4, 1))), "top down"),
        (lambda: Bed(0, -1), "resistivity"),
        (lambda: Well(surface=False, return_distance_m=50), "surface"),
        (lambda: FocusedArray(0.75, 0.75), "between"),
    ],
)
def test_impossible_parts_are_refused(build, words):
    with pytest.raises(DataError, match=words):
        build()
