"""Wells that have more to them than one step from oil to water."""

import numpy as np
import pytest

from dsp.errors import DataError
from dsp.petro import Archie, Method, Profile, Rock, Tolerance, find_column, interpret
from service.export.sheet import Sheet
from tests.dsp.petro.wells import layers, survey_of

DEPTHS = np.arange(2000, 2070, 0.5)
SHALE = 2.5


def logged(beds, seed=0, depths=DEPTHS):
    return Sheet(survey_of(layers((0, SHALE), *beds), seed, depths)).profile


def rock_of(beds, tight=()):
    """With shale wherever the beds have its resistivity."""
    shale = layers((0, SHALE), *beds)(DEPTHS) == SHALE
    porosity = np.where(shale, 0.06, 0.25)
    for top_m, bottom_m in tight:
        porosity[(top_m <= DEPTHS) & (bottom_m >= DEPTHS)] = 0.03
    return Rock(porosity, shale, porosity < 0.05, np.where(shale, 0.9, 0.05))


def flood(beds, top_m, bottom_m, ohmm=1.5):
    """Every bed of oil between two depths, brought down to residual oil."""
    before = layers((0, SHALE), *beds)
    tops = sorted({top_m, bottom_m, *(top for top, _ in beds)})
    return [(t, ohmm if top_m <= t < bottom_m and before(t) > 5 else before(t)) for t in tops]


def compared(then, now, rock=None, **method):
    return interpret(logged(now), logged(then, 1), rock, Method(**method))


GAS_CAP = [(2004, 300), (2030, 12), (2042, 0.8)]
STACK = [(2004, 40), (2014, SHALE), (2017, 15), (2025, SHALE), (2029, 60), (2037, 0.8)]
TWO_LEGS = [(2004, 30), (2016, 0.8), (2024, SHALE), (2032, 30), (2050, 1.1), (2060, SHALE)]


def test_gas_over_oil_is_not_the_contact_and_rw_is_not_the_oils():
    stations = len(DEPTHS)
    one_porosity = Rock(np.full(stations, 0.25), *np.zeros((2, stations), dtype=bool))
    answer = compared(GAS_CAP, flood(GAS_CAP, 2036, 2042), one_porosity)
    assert answer.movement.rise_m == pytest.approx(6, abs=0.4)
    assert answer.archie.water_ohmm == pytest.approx(0.05, rel=0.05)
    assert find_column(logged(GAS_CAP)).contact.depth_m == pytest.approx(2042, abs=0.3)


@pytest.mark.parametrize("rock", [None, rock_of(STACK)])
def test_one_contact_rises_through_stacked_sands(rock):
    answer = compared(STACK, flood(STACK, 2009, 2037), rock)
    (column,) = answer.columns
    assert column.confident
    assert answer.movement.rise_m == pytest.approx(28, abs=0.4)


@pytest.mark.parametrize("rock", [None, rock_of(TWO_LEGS)])
def test_each_sand_has_its_own_contact_and_the_larger_move_leads(rock):
    answer = compared(TWO_LEGS, flood(flood(TWO_LEGS, 2009, 2016), 2047, 2050), rock)
    assert [c.movement.rise_m for c in answer.columns] == pytest.approx([7, 3], abs=0.4)
    assert answer.movement is answer.columns[0].movement
    assert answer.zones.bypassed == []
    if rock:
        assert [c.water_ohmm for c in answer.columns] == pytest.approx([0.05, 0.069], rel=0.05)


def test_oil_on_shale_is_a_column_with_no_water_leg():
    beds = [(2004, 30), (2016, SHALE), (2032, 30), (2050, 0.8)]
    upper, lower = compared(beds, beds, rock_of(beds)).columns
    assert (upper.movement.then.down_to, lower.movement.then.down_to) == (True, False)
    assert upper.bottom_m == pytest.approx(2016, abs=0.5)


def test_a_thin_clean_porous_sand_between_shales_is_pay():
    beds = [(2004, 40), (2013, 1.0), (2016, SHALE), (2018.75, 15), (2021.25, SHALE)]
    blur = [0.25, 0.5, 0.25]  # of the rock's own logs
    clay = np.convolve(np.pad(rock_of(beds).shale_volume, 1, "edge"), blur, "valid")
    rock = Rock(0.26 - 0.22 * clay, clay > 0.4, clay < 0, clay)
    *_, thin = compared(beds, flood(beds, 2010, 2013), rock).zones.remaining
    assert (thin.top_m, thin.bottom_m) == pytest.approx((2018.75, 2021.25), abs=0.5)


def test_a_front_that_a_shale_hides_is_not_told_with_confidence():
    beds = [(2004, 40), (2020, SHALE), (2027, 40), (2037, 0.8)]
    main = compared(beds, flood(beds, 2027, 2037), rock_of(beds)).main
    assert 10 <= main.movement.rise_m <= 17
    assert not main.confident


def test_a_flood_passes_a_tight_streak_and_a_hard_bed_below_is_not_oil():
    beds = [(2004, 40), (2037, 0.8), (2050, 6), (2064, 0.8)]
    answer = compared(beds, flood(flood(beds, 2020, 2028), 2030, 2037))
    assert answer.movement.rise_m == pytest.approx(17, abs=0.4)
    tight = rock_of(beds, tight=[(2028, 2030), (2050, 2064)])
    zones = compared(beds, flood(flood(beds, 2020, 2028), 2030, 2037), tight).zones
    assert [part.bottom_m for part in zones.remaining + zones.bypassed] == pytest.approx(
        [2020], abs=0.6
    )


def test_a_flooded_streak_above_the_front_does_not_draw_it_up():
    beds = [(2004, 20), (2037, 0.8)]
    answer = compared(beds, flood(flood(beds, 2022, 2025), 2032, 2037))
    assert answer.movement.rise_m == pytest.approx(5, abs=0.4)
    assert [part.thickness_m for part in answer.zones.bypassed] == pytest.approx([7], abs=0.6)


def test_a_thick_unchanged_bed_in_a_flood_is_a_doubt_until_porosity_explains_it():
    beds = [(2004, 40), (2037, 0.8)]
    now = flood(flood(beds, 2015, 2026), 2030.5, 2037)
    unsure = compared(beds, now)
    assert (unsure.main.doubts, unsure.movement.rise_m) == (("broken_flood",), None)
    sure = compared(beds, now, rock_of(beds, tight=[(2026, 2030.5)]))
    assert sure.movement.rise_m == pytest.approx(22, abs=0.4)


def test_pay_under_the_contact_in_one_sand_gives_no_figure():
    beds = [(2004, 30), (2020, 0.8), (2028, 30), (2045, 0.8)]
    answer = compared(beds, flood(beds, 2013, 2020), rock_of(beds))
    assert answer.main.doubts == ("pay_below_contact",)
    assert (answer.movement.change, answer.movement.rise_m) == ("unknown", None)
    assert answer.main.movement.rise_m == pytest.approx(7, abs=0.4)


def test_oil_that_displaced_gas_is_not_taken_for_a_rise_of_water():
    answer = compared(GAS_CAP, flood(GAS_CAP, 2024, 2030, ohmm=12), rock_of(GAS_CAP))
    assert (answer.movement.change, answer.zones.swept) == ("none", [])
    assert answer.movement.now.depth_m == pytest.approx(2042, abs=0.3)
    assert answer.archie.water_ohmm == pytest.approx(0.05, rel=0.05)


def test_a_whole_log_that_reads_low_is_no_flood():
    then = logged(STACK)
    answer = interpret(Profile.exact(DEPTHS, layers((0, SHALE), *STACK)(DEPTHS) / 30), then)
    assert not answer.main.confident
    assert answer.movement.rise_m is None


def test_the_original_contact_serves_where_no_log_shows_it():
    now = flood(GAS_CAP, 2036, 2042)
    alone = interpret(logged(now), None, None, Method(original_contacts_m=(2042,)))
    assert alone.movement.rise_m == pytest.approx(6, abs=0.4)
    short = [logged(beds, n, DEPTHS[DEPTHS < 2040]) for n, beds in enumerate((now, GAS_CAP))]
    assert interpret(*short).movement.least_rise_m == pytest.approx(3.8, abs=0.5)
    told = interpret(*short, None, Method(original_contacts_m=(2042,)))
    assert told.movement.rise_m == pytest.approx(6, abs=0.4)


def test_an_original_contact_that_the_logs_contradict():
    now = flood(GAS_CAP, 2036, 2042)
    assert "pay_below_contact" in compared(GAS_CAP, now, original_contacts_m=(2030,)).main.doubts
    with pytest.raises(DataError, match="no oil above"):
        compared(GAS_CAP, now, original_contacts_m=(1000,))


def test_pay_below_the_noise_gets_an_unbiased_saturation():
    depth_m, sigma = np.arange(2000, 2200, 0.5), np.full(400, 0.02)
    leak = np.where(depth_m < 2190, 1 / 30, 1.25) + np.random.default_rng(0).normal(0, sigma)
    seen = leak > 3 * sigma
    ohmm = np.where(seen, 1 / leak, np.nan)
    bound = np.where(seen, np.nan, 1 / (leak.clip(0) + 3 * sigma))
    now = Profile(depth_m, ohmm, sigma * ohmm**2, bound, leak, sigma)
    rock = Rock(np.full(400, 0.25), *np.zeros((2, 400), dtype=bool))
    answer = interpret(now, None, rock, Method(archie=Archie(water_ohmm=0.05)))
    (pay,) = answer.zones.remaining
    true = (0.8 / 30) ** 0.5
    assert np.nanmedian(answer.saturation_now.value[:380]) > 1.3 * true  # the lucky stations
    assert answer.book(pay).sw_now[0] == pytest.approx(true, rel=0.08)


def test_a_thin_sand_under_the_flood_holds_the_old_contact():
    beds = [(2004, 40), (2030, SHALE), (2034, 5), (2035.5, 0.8)]
    now = [(2004, 40), (2022, 1.5), (2030, SHALE), (2034, 1.5), (2035.5, 0.8)]
    answer = compared(beds, now, tolerance=Tolerance(depth_m=0.6))
    assert answer.movement.rise_m == pytest.approx(13.5, abs=0.6)


def test_wet_rock_with_no_seal_under_it_does_not_part_a_flood():
    beds = [(2004, 40), (2026, 1.2), (2031, 30), (2037, 0.8)]
    answer = compared(beds, flood(beds, 2018, 2037), rock_of(beds))
    assert answer.movement.rise_m == pytest.approx(19, abs=0.4)


def test_a_step_onto_a_shelf_of_little_oil_leaves_the_contact_unsure():
    ramp = [(2034 + n / 2, 1.5 - 0.1 * n) for n in range(8)]
    beds = [(2004, 40), *ramp]
    answer = compared(beds, flood(beds, 2026, 2034), rock_of(beds))
    assert 2034.25 < answer.movement.then.depth_m < 2038
    assert answer.movement.then.sigma_m > 0.5
