"""The numerical model against closed forms and an independent solver."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.earth import LAYERED, Mesh, clear_of_edges, errors, own_responses, simpeg_responses
from dsp.earth import (
    Bed,
    Casing,
    Cement,
    Collar,
    Invasion,
    LineModel,
    NumericalModel,
    OuterString,
    Tool,
    Well,
    beds_from_log,
    cylinder_response,
)
from dsp.errors import DataError

pytestmark = pytest.mark.slow

TOOL = Tool()


@pytest.mark.parametrize("ohmm", [0.1, 1, 250, 10_000])
@pytest.mark.parametrize(
    ("casing", "tool"),
    [
        (Casing(), TOOL),
        (Casing(0.057, 0.006, 1e6), Tool(0.25, 0.3)),
        (Casing(0.17, 0.013, 6e6), Tool(1.0, 6.0)),
    ],
)
def test_uniform_rock_gives_the_cylindrical_solution(ohmm, casing, tool):
    model = NumericalModel(Well(casing, (Bed(0, ohmm),), surface=False), tool)
    exact = cylinder_response(ohmm, casing, tool)
    assert errors([model.response(1234.567)], [exact]).max() < 0.003


def test_the_error_falls_as_the_square_of_the_cell_size():
    well, exact = Well(surface=False), [cylinder_response(10, Casing(), TOOL)]
    leak = [errors(own_responses(well, [77.7], level), exact)[0, 3] for level in (0.5, 1, 2)]
    assert np.divide(leak[:-1], leak[1:]) == pytest.approx(4, rel=0.15)


SHEATHED = Well(
    Casing(0.0889, 0.009, 4e6),
    (Bed(0, 3), Bed(2005.25, 30, invasion=Invasion(0.4, 5)), Bed(2012.25, 1)),
    cement=Cement(0.03, 20),
    surface=False,
)


@pytest.mark.parametrize(
    ("well", "top_m"),
    [
        (LAYERED, 2002),
        (LAYERED, 2030),
        (SHEATHED, 2000),
        (Well(shoe_depth_m=2030.25, surface=False), 2008),
        (Well(beds=(Bed(0, 30), Bed(60.25, 3))), 50),
    ],
    ids=["collar", "wear", "cement and invasion", "shoe", "surface"],
)
def test_simpeg_agrees(well, top_m):
    depths_m = top_m + np.arange(20.0)
    theirs = simpeg_responses(well, TOOL, depths_m, Mesh(3, 1.12, 1.1, 1e5))
    clear = clear_of_edges(well, depths_m)
    assert len(clear) > 10
    assert errors(own_responses(well, depths_m), theirs)[clear].max() < 0.02


def test_a_return_electrode_lowers_a_short_pipe_by_its_point_field():
    # 50 m of pipe is nearly an equipotential, which floats to the return's potential around it.
    well = Well(beds=(Bed(0, 100),), shoe_depth_m=50)
    far, near = (
        NumericalModel(replace(well, return_distance_m=distance_m), TOOL).response(25).upper_source
        for distance_m in (None, 500)
    )
    expected = -100 / (2 * math.pi * 500)
    assert near.potential_ohm - far.potential_ohm == pytest.approx(expected, rel=0.02)


def test_anisotropy_is_a_stretch_of_depth():
    # Stretching depth threefold makes this rock isotropic, at the geometric mean resistivity.
    well = Well(beds=(Bed(0, 2, 18),), surface=False)
    stretched = cylinder_response(6, Casing(conductivity_s_per_m=3 * 1.53e6), Tool(1.5, 6.0))
    assert errors(own_responses(well, [500.0]), [stretched]).max() < 0.003


MODEL = NumericalModel(replace(LAYERED, collars=(Collar(2013.07, 0.013, 0.2),)), TOOL)
FINE = NumericalModel(MODEL.well, TOOL, 2.0)


@given(st.floats(2000, 2047))
def test_any_depth_is_as_good_as_a_mesh_node(depth_m):
    assert errors([MODEL.response(depth_m)], [FINE.response(depth_m)]).max() < 0.003


def test_windows_join_smoothly():
    assert errors([MODEL.response(2016 - 1e-9)], [MODEL.response(2016.0)]).max() < 1e-3


def test_a_result_does_not_depend_on_earlier_calls():
    well = Well(beds=LAYERED.beds, return_distance_m=300)
    depths_m = [2010.3, 2.0, 14_999.9, 700.1, 2040.0, 9000.0, 2010.4]
    assert own_responses(well, depths_m) == own_responses(well, depths_m[::-1])[::-1]


@pytest.mark.parametrize("kind", [LineModel, NumericalModel])
def test_the_tool_must_fit_in_the_pipe(kind):
    model = kind(Well(shoe_depth_m=96), TOOL)
    assert 0 < model.response(94).upper_source.lower_ohm < model.response(2).upper_source.lower_ohm
    for depth_m in (1.99, 94.01, math.nan):
        with pytest.raises(DataError):
            model.response(depth_m)


def rough_log(samples):
    rng = np.random.default_rng(4)
    smooth = np.convolve(rng.normal(size=samples), np.ones(25) / 5, "same")
    return 500 + 0.1524 * np.arange(samples), 4 * np.exp(1.2 * smooth)


def test_upscaling_far_rock_keeps_the_field():
    depths_m, values = rough_log(20_000)
    fine, merged = beds_from_log(depths_m, values), beds_from_log(depths_m, values, 2000, 2010)
    assert len(merged) < 500 < 20_000 <= len(fine)
    stations = [2000.0, 2004.4, 2010.0]
    responses = [own_responses(Well(beds=beds), stations) for beds in (merged, fine)]
    assert errors(*responses).max() < 0.003


def test_a_log_may_run_upward_and_hold_nulls_and_gaps():
    depths_m = np.arange(100.0, 300.0, 0.5)
    values = np.where(depths_m < 200, 2.0, 8.0)
    values[[3, 10, 11]] = np.nan, -999.25, 0
    values[180:220] = np.nan
    well = Well(beds=beds_from_log(depths_m[::-1], values[::-1]))
    read = [well.resistivity_at(depth_m) for depth_m in (0, 101.5, 105, 189.5, 200, 210, 9000)]
    assert read == pytest.approx([2, 2, 2, 2, 3.2, 8, 8], rel=0.02)
    with pytest.raises(DataError, match="fewer than two"):
        beds_from_log([1, 2], [np.nan, 5])


@pytest.mark.parametrize(("return_m", "reference_m"), [(None, 400), (300, 500), (400, 400)])
def test_a_reference_stands_in_the_fields_of_the_pipe_and_of_the_return(return_m, reference_m):
    # From afar, 20 m of pipe is a point source. The two electrodes are on opposite sides of it.
    well = Well(beds=(Bed(0, 100),), shoe_depth_m=20, return_distance_m=return_m)
    far, near = (
        NumericalModel(replace(well, reference_distance_m=distance_m), TOOL).response(10)
        for distance_m in (None, reference_m)
    )
    per_m = 1 / reference_m - (1 / (reference_m + return_m) if return_m else 0)
    lowered_ohm = far.upper_source.potential_ohm - near.upper_source.potential_ohm
    assert lowered_ohm == pytest.approx(100 / (2 * math.pi) * per_m, rel=0.025)
    assert near.upper_source.upper_ohm == pytest.approx(far.upper_source.upper_ohm, rel=0.002)


def test_a_return_on_the_wellhead_draws_the_current_up_the_steel():
    # In rock this resistive nothing leaks, so the wellhead reads the whole pipe's drop.
    well = Well(beds=(Bed(0, 1e5),), shoe_depth_m=300, return_distance_m=0)
    taps = NumericalModel(well, TOOL).response(200).lower_source
    assert taps.upper_ohm == pytest.approx(-0.5 / well.casing.conductance_s_m, rel=1e-3)


def test_an_outer_string_that_touches_the_pipe_adds_its_steel_and_its_radius():
    outer = Casing(0.14, 0.01, 3e6)
    well = Well(surface=False, outer=OuterString(1e5, outer, annulus_ohmm=0.001))
    steel = 1 + Casing().conductance_s_m / outer.conductance_s_m
    exact = cylinder_response(10, replace(outer, conductivity_s_per_m=3e6 * steel), TOOL)
    found = NumericalModel(well, TOOL).response(2000).upper_source.potential_ohm
    assert found == pytest.approx(exact.upper_source.potential_ohm, rel=0.005)
    with pytest.raises(DataError, match="numerical model"):
        LineModel(well, TOOL)
