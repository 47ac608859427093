"""The numerical wall against the series for a flat one, and the other real parts."""

import numpy as np
import pytest

from hal.selector import CurrentPath
from hal.sim.clock import SlewedClock, VirtualClock
from hal.sim.power import current_flow, regulated_a
from hal.sim.sinc3 import step_response
from hal.sim.wall import Diffusion, FilteredStep

T = 1 / 60


def series(age, tau, from_inside):
    step = step_response(age, 0.0)
    sign = 1 if from_inside else -1
    return step + 2 * sum(sign**n * (step - step_response(age, tau / n**2)) for n in range(1, 900))


@pytest.mark.parametrize("from_inside", [False, True])
@pytest.mark.parametrize("tau", [0.117, 0.87])
def test_a_thin_wall_follows_the_series(tau, from_inside):
    response = FilteredStep(Diffusion(tau * T, 1e-4, from_inside), T, ceiling=1e9)
    for age in (0.88, 1.88, 2.88, 3.88, 4.88):
        expected = series(age, tau, from_inside) - step_response(age, 0.0)
        assert response(age * T) - step_response(age, 0.0) == pytest.approx(expected, rel=0.035)
    assert response(40 * T) == 1


def test_a_curved_wall_overshoots_more_and_a_clamp_falsifies_words_in_range():
    flat, curved, clamped = (
        FilteredStep(Diffusion(0.3 * T, thickness, True), T, ceiling)(2.88 * T) - 1
        for thickness, ceiling in ((1e-4, 1e9), (0.1, 1e9), (0.1, 1.5))
    )
    assert curved / flat == pytest.approx(1 / 0.9**0.5, rel=0.01)
    assert 0.5 * curved < clamped < 0.9 * curved


def test_the_sum_of_fields_sends_half_its_current_down_the_wire():
    assert current_flow(CurrentPath.SUM_OF_FIELDS, [1], 2.0, 1.5) == (1.5, -0.75, 1.5)
    assert current_flow(CurrentPath.MEASUREMENT, [1, -1], 2.0, 1.5) == (1.5, -2.0, -0.5)


def test_twelve_volts_cannot_drive_two_amperes_through_a_kilometre_of_wireline():
    assert regulated_a(2.0, 12.0, 0.0) == 2.0
    assert regulated_a(2.0, 12.0, 33.0) == pytest.approx(0.28, abs=0.01)


def test_a_slewed_clock_gains_an_eighth_of_its_offset_each_second():
    true = VirtualClock()
    clock = SlewedClock(true)
    clock.slew(0.01, 5.0)
    clock.sleep_until(5.1)
    assert (clock.now_s() - 5) / (true.now_s() - 5) == pytest.approx(1.00125, abs=2e-5)
    true.sleep_until(200)
    assert np.isclose(clock.now_s(), 200.01, rtol=0, atol=1e-9)
