import numpy as np
import pytest

from dsp.seismic import Gather, Pick, apply_statics, dip_stack, stack
from dsp.seismic.stacking import DIPS_S, VelocityField, correct_moveout
from tests.dsp.seismic.models import hyperbolas, ricker

TIMES = 0.004 * np.arange(550)
STEADY = np.full(len(TIMES), 2500.0)


def test_statics_move_a_wavelet_by_a_fraction_of_a_sample():
    gather = Gather(ricker(TIMES - 1, 40)[None], np.zeros(1), 0.004)
    moved = apply_statics(gather, np.array([0.0103]))
    np.testing.assert_allclose(moved.traces[0], ricker(TIMES - 1.0103, 40), atol=0.01)


def test_the_mute_ends_where_the_stretch_falls_to_its_limit():
    gather = Gather(np.ones((1, len(TIMES))), np.array([-1501.0]), 0.004)
    first = TIMES[np.isfinite(correct_moveout(gather, STEADY, 0.25)[0])][0]
    assert first == pytest.approx(0.804)  # a 3-4-5 triangle: 0.6 s across, 0.8 s down


def test_wild_traces_bursts_and_dead_traces_leave_the_stack_as_it_was():
    rng, offsets = np.random.default_rng(0), np.linspace(-900, 900, 24)
    traces = hyperbolas(offsets, TIMES, [(1.0, 2500)]) + 0.1 * rng.standard_normal((24, 550))
    traces[0], traces[1], traces[2] = 0, np.nan, 1e6 * rng.standard_normal(550)
    traces[3] *= 1000
    traces[4] += 50
    traces[5, 350:400] += 30 * rng.standard_normal(50)
    stacked = stack(Gather(traces, offsets, 0.004), STEADY)
    np.testing.assert_allclose(stacked[100:500], ricker(TIMES - 1, 25)[100:500], atol=0.1)


def test_the_default_dips_are_the_patents_table():
    section = np.zeros((7, 101))
    section[:, 50] = np.arange(1, 8)
    panels = dip_stack(section, 0.002)
    assert np.multiply(DIPS_S, 1e3) == pytest.approx(np.arange(-60, 61, 12))
    for panel, step in zip(panels, range(-5, 6), strict=True):
        expected = np.zeros(101)
        np.add.at(expected, 50 - step * np.arange(-3, 4), np.arange(1, 8) / 7)
        np.testing.assert_allclose(panel[3], expected, atol=1e-9)


def test_a_gap_in_the_line_does_not_bend_a_dip():
    places = np.array([0, 1, 2, 4, 5, 6, 7, 30.0])
    section = ricker(TIMES - 1 - 0.006 * places[:, None], 30)
    np.testing.assert_allclose(dip_stack(section, 0.004, [0.036], 7, places)[0], section, atol=0.01)


def test_the_velocity_field_follows_a_trend_and_ignores_a_stray_pick():
    picks = {cdp: [Pick(1.0, 2000 + cdp)] for cdp in range(0, 100, 10)} | {15: []}
    assert VelocityField(picks, TIMES).at(15) == pytest.approx(2015)
    picks[50] = [Pick(1.0, 5000)]
    assert VelocityField(picks, TIMES).at(50) == pytest.approx(2050, abs=10)
