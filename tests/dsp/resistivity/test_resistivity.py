"""From stage voltages to a resistivity, its sigma and its flags."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.earth import (
    Bed,
    Casing,
    Collar,
    LineModel,
    NumericalModel,
    Thinning,
    Tool,
    Well,
    cylinder_response,
)
from dsp.errors import DataError
from dsp.flags import Flag
from dsp.resistivity import StageVoltages
from service.kfactor import KFactorSettings, Solver

TOOL, CASING = Tool(), Casing()
SELF = Solver(KFactorSettings(), TOOL, CASING)
THESIS = Solver(KFactorSettings(method="fixed", value=1, correct_bypass=False), TOOL, CASING)
SIGMAS = ("comp_upper_sigma_v", "comp_lower_sigma_v", "upper_sigma_v", "lower_sigma_v")


def uniform(ohmm, algorithm="compensated", sigma_v=0.0):
    voltages = StageVoltages.from_response(cylinder_response(ohmm, CASING, TOOL), 2.0, algorithm)
    return replace(voltages, **dict.fromkeys(SIGMAS, sigma_v))


def scaled(voltages, factor, names):
    return replace(voltages, **{name: factor * getattr(voltages, name) for name in names.split()})


def in_well(well, depth_m):
    return StageVoltages.from_response(NumericalModel(well, TOOL).response(depth_m), 2.0)


@pytest.mark.parametrize(
    ("upper", "lower", "boundary_m", "read"),
    [(100, 1, 4, 100), (100, 1, 2, 1.9836), (1, 100, 4, 1)],
)
def test_the_plain_formula_reads_the_transmission_line(upper, lower, boundary_m, read):
    well = Well(beds=(Bed(0, upper), Bed(boundary_m, lower)))
    taps, pipe_v = LineModel(well, TOOL).response(2.0).upper_source, 0.5 / CASING.conductance_s_m
    voltages = StageVoltages(
        1, pipe_v, pipe_v, 1, taps.upper_ohm, taps.lower_ohm, taps.potential_ohm
    )
    assert THESIS.solve(2.0, voltages).resistivity_ohmm == pytest.approx(read, rel=5e-5)


@pytest.mark.parametrize(("ohmm", "k"), [(1, 1.108), (10, 1.293), (100, 1.485), (1000, 1.679)])
def test_k_comes_from_the_station_itself(ohmm, k):
    result = SELF.solve(None, uniform(ohmm))
    assert result.k_factor == pytest.approx(k, abs=1e-3)
    assert (result.k_method, result.flags, result.sigma_ohmm) == ("self", (), None)
    assert result.casing_resistance_ohm_per_m == pytest.approx(1 / 9132.6, rel=1e-4)


@given(
    ohmm=st.floats(0.2, 2000),
    casing=st.builds(Casing, st.floats(0.05, 0.25), st.floats(0.005, 0.015), st.floats(1e6, 8e6)),
    spacing_m=st.floats(0.2, 1.5),
    gap_m=st.floats(0.3, 5),
    algorithm=st.sampled_from(["compensated", "sum_of_fields"]),
)
def test_any_pipe_and_tool_read_uniform_rock(ohmm, casing, spacing_m, gap_m, algorithm):
    tool = Tool(spacing_m, spacing_m + gap_m)
    voltages = StageVoltages.from_response(cylinder_response(ohmm, casing, tool), 5.0, algorithm)
    result = Solver(KFactorSettings(), tool, casing).solve(None, voltages)
    assert (result.resistivity_ohmm, result.flags) == (pytest.approx(ohmm, rel=1e-3), ())


@pytest.mark.parametrize(("ohmm", "depth_m"), [(1, 500), (10, 2000), (100, 1000), (100, 4000)])
def test_live_k_allows_for_the_surface(ohmm, depth_m):
    voltages = in_well(Well(beds=(Bed(0, ohmm),)), depth_m)
    assert SELF.solve(None, voltages).resistivity_ohmm > 1.007 * ohmm
    assert SELF.solve(depth_m, voltages).resistivity_ohmm == pytest.approx(ohmm, rel=0.006)


def test_ignoring_the_bypass_reads_two_percent_low_at_one_ohm_metre():
    solver = Solver(KFactorSettings(correct_bypass=False), TOOL, CASING)
    assert solver.solve(None, uniform(1)).resistivity_ohmm == pytest.approx(0.979, abs=1e-3)


def test_the_compensations_own_leak_is_allowed_for_between_unlike_halves():
    well = Well(beds=(Bed(0, 1),))
    voltages = StageVoltages.from_response(LineModel(well, TOOL).response(3.0))
    assert SELF.solve(3.0, voltages).transverse_ohmm == pytest.approx(1, rel=1e-3)
    assert THESIS.solve(3.0, voltages).transverse_ohmm > 1.015


def test_unequal_gains_change_nothing():
    voltages = scaled(uniform(100), 1.005, "comp_upper_v upper_v")
    result = SELF.solve(None, scaled(voltages, 0.995, "comp_lower_v lower_v"))
    assert (result.resistivity_ohmm, result.flags) == (pytest.approx(100, rel=1e-3), ())


@pytest.mark.parametrize(
    "names",
    [
        "comp_upper_v comp_lower_v upper_v lower_v",
        "comp_upper_v upper_v",
        "comp_lower_v lower_v",
        "comp_upper_v comp_lower_v",
        "comp_current_a comp_upper_v comp_lower_v",
        "current_a upper_v lower_v potential_v",
        "comp_upper_v comp_lower_v upper_v lower_v potential_v",
    ],
)
def test_sign_conventions_give_the_same_rock(names):
    assert SELF.solve(None, scaled(uniform(7), -1, names)).resistivity_ohmm == pytest.approx(
        7, 1e-5
    )


@pytest.mark.parametrize("algorithm", ["compensated", "sum_of_fields"])
@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_sigma_is_the_scatter(algorithm, correlation):
    rng, sigma_v = np.random.default_rng(2), 3e-9
    covariance = correlation * sigma_v**2
    clean = replace(
        uniform(3, algorithm, sigma_v),
        comp_covariance_v2=covariance,
        covariance_v2=covariance,
        potential_sigma_v=1e-4,
    )
    names = ("comp_upper_v", "comp_lower_v", "upper_v", "lower_v", "potential_v")
    pair = [[sigma_v**2, covariance], [covariance, sigma_v**2]]
    results = []
    for _ in range(500):
        noise = [*rng.multivariate_normal([0, 0], pair, 2).ravel(), rng.normal(0, 1e-4)]
        noisy = {name: getattr(clean, name) + n for name, n in zip(names, noise, strict=True)}
        results.append(SELF.solve(None, replace(clean, **noisy)))
    stated = SELF.solve(None, clean)
    for value, sigma in (
        ("resistivity_ohmm", stated.sigma_ohmm),
        ("difference_v", stated.difference_sigma_v),
        ("casing_resistance_ohm_per_m", stated.casing_resistance_sigma_ohm_per_m),
    ):
        assert np.std([getattr(r, value) for r in results]) / sigma == pytest.approx(1, abs=0.1)


def test_summed_fields_hardly_feel_an_error_in_the_compensation():
    errors = [
        SELF.solve(None, scaled(uniform(10, kind), 1.0001, "comp_lower_v")).resistivity_ohmm / 10
        - 1
        for kind in ("compensated", "sum_of_fields")
    ]
    assert abs(errors[0]) > 0.05
    assert abs(errors[1]) < 1e-4


def test_a_leak_in_the_noise_gives_a_bound_and_a_negative_one_nothing():
    lost = SELF.solve(None, uniform(1000, sigma_v=5e-9))
    assert (lost.resistivity_ohmm, lost.sigma_ohmm, lost.flags) == (None, None, (Flag.BELOW_NOISE,))
    assert 200 < lost.lower_bound_ohmm < 1000
    wrong = SELF.solve(None, scaled(uniform(100, sigma_v=1e-9), 1.01, "lower_v"))
    assert (wrong.resistivity_ohmm, wrong.lower_bound_ohmm) == (None, None)
    assert wrong.flags == (Flag.NEGATIVE_LEAK,)


@pytest.mark.parametrize(
    ("depth_m", "flags"),
    [
        (2000.0, ()),
        (2004.7, (Flag.COLLAR,)),
        (2005.0, (Flag.COLLAR,)),  # astride the middle tap, where the segments still match
        (2010.0, (Flag.THIN_WALL,)),  # the edge of the worn stretch
        (2012.0, (Flag.THIN_WALL,)),
    ],
)
def test_the_state_of_the_pipe_is_flagged_and_compensated(depth_m, flags):
    well = Well(collars=(Collar(2005),), thinned=(Thinning(2010, 2014, 0.3),))
    result = SELF.solve(depth_m, in_well(well, depth_m))
    assert result.flags == flags
    assert result.resistivity_ohmm == pytest.approx(10, rel=0.12 if Flag.COLLAR in flags else 0.005)


@pytest.mark.parametrize("shoe_known", [True, False])
def test_every_station_that_the_shoe_spoils_is_flagged(shoe_known):
    well = Well(shoe_depth_m=3000)
    solver = Solver(KFactorSettings(), TOOL, CASING, 3000 if shoe_known else None)
    results = {m: solver.solve(3000 - m, in_well(well, 3000 - m)) for m in (10, 60, 150, 250, 900)}
    assert results[10].flags == (Flag.NEAR_SHOE, Flag.K_UNCERTAIN)
    assert results[900].flags == ()
    for result in results.values():
        assert Flag.K_UNCERTAIN in result.flags or abs(result.resistivity_ohmm / 10 - 1) < 0.045


@pytest.mark.parametrize(
    ("factor", "names", "flag"),
    [
        (0, "comp_upper_v", Flag.POOR_CONTACT),
        (30, "comp_lower_v", Flag.POOR_CONTACT),
        (0, "potential_v", Flag.POOR_CONTACT),
        (-1, "potential_v", Flag.POOR_CONTACT),
        (1e6, "potential_v", Flag.POOR_CONTACT),
        (10, "upper_v lower_v", Flag.POOR_CONTACT),
        (0, "current_a", Flag.NO_CURRENT),
    ],
)
def test_impossible_voltages_give_a_flagged_null(factor, names, flag):
    result = SELF.solve(None, scaled(uniform(10), factor, names))
    assert (result.resistivity_ohmm, result.flags) == (None, (flag,))


@pytest.mark.parametrize(("name", "value"), [("upper_sigma_v", 6e-9), ("covariance_v2", -0.9e-18)])
def test_a_tap_that_is_noisy_in_both_stages_is_a_poor_contact(name, value):
    once = replace(uniform(1, sigma_v=1e-9), **{name: value})
    assert SELF.solve(None, once).flags == ()
    result = SELF.solve(None, replace(once, **{f"comp_{name}": value}))
    assert (result.resistivity_ohmm, result.flags) == (pytest.approx(1, 1e-4), (Flag.POOR_CONTACT,))


def test_rough_sigmas_from_short_stages_are_no_poor_contact():
    rng, clean = np.random.default_rng(0), uniform(1)
    for _ in range(500):
        noise = {}
        for stage, freedom in (("comp_", 4), ("", 12)):
            # Equal channels, fitted as their mean and their difference.
            shared, own = 1e-18 * rng.chisquare(freedom, 2) / freedom
            noise[f"{stage}upper_sigma_v"] = noise[f"{stage}lower_sigma_v"] = np.sqrt(shared + own)
            noise[f"{stage}covariance_v2"] = shared - own
        assert SELF.solve(None, replace(clean, **noise)).flags == ()


@given(st.lists(st.floats(-1e3, 1e3) | st.floats(-1e-3, 1e-3), min_size=7, max_size=7))
def test_any_numbers_give_a_value_or_a_flag(values):
    result = SELF.solve(None, StageVoltages(*values))
    assert result.flags or result.resistivity_ohmm > 0


@pytest.mark.parametrize(
    "change",
    [{"upper_v": np.nan}, {"lower_sigma_v": -1}, {"covariance_v2": 1e-18}, {"algorithm": "both"}],
)
def test_unusable_voltages_are_refused_by_name(change):
    with pytest.raises(DataError, match=next(iter(change))):
        replace(uniform(1), **change)
