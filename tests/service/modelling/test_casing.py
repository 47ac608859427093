"""Pipe named by its size and weight."""

import pytest
from pydantic import ValidationError

from service.config.casing import API_WALLS_IN, CasingSettings, parse_size, wall_of
from service.config.measurement import MeasurementSettings


@pytest.mark.parametrize(
    "text",
    ["9-5/8", "9 5/8 in", '9-5/8"', "9⅝", "9.625", 9.625, "9.625IN", "244.475mm", 0.244475],
)
def test_a_size_in_any_usual_form(text):
    assert parse_size(text) == pytest.approx(0.244475)


@pytest.mark.parametrize("weight", [26, "26lb/ft", "26 #", "26 ppf", "26 lbm/ft", "38.7 kg/m"])
def test_seven_inch_pipe_is_ordinary_steel_with_its_api_wall(weight):
    casing = CasingSettings(size="7in", weight=weight).to_casing()
    assert (casing.outer_radius_m, casing.wall_m) == pytest.approx((0.0889, 0.0091948))
    assert casing.conductivity_s_per_m == 4.5e6


def test_every_listed_wall_weighs_what_it_is_sold_as_and_others_follow_the_rule():
    for size, walls in API_WALLS_IN.items():
        for pounds, wall in walls.items():
            assert 1 < pounds / (10.68 * (size - wall) * wall) + 0.005 < 1.055
            assert wall_of(size, pounds * 1.01) == pytest.approx(wall * 0.0254, rel=0.05)


def test_settings_round_trip_and_keep_a_given_conductivity():
    casing = {"size": "9-5/8", "weight": 47, "conductivity_s_per_m": 5e6}
    well = {"cement_resistivity_ohmm": 5, "hole_diameter_m": "12-1/4", "return_distance_m": 0}
    settings = MeasurementSettings(casing=casing, well=well)
    assert MeasurementSettings.model_validate_json(settings.model_dump_json()) == settings
    assert (settings.casing.conductivity_s_per_m, settings.well.hole_diameter_m) == (5e6, 0.31115)
    assert CasingSettings().conductivity_s_per_m == 1.53e6


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"size": 7}, "weight or wall_m"),
        ({"weight": 26}, "size too"),
        ({"size": 7, "weight": 26, "wall_m": 0.01}, "weight or wall_m"),
        ({"size": 7, "weight": 26, "outer_radius_m": 0.1}, "not both"),
        ({"size": "178mm", "weight": 38.7}, "with its unit"),
        ({"size": 7, "weight": 260}, "no casing of 7 in"),
        ({"size": 7, "weight": 0}, "no casing of 7 in"),
        ({"size": "9-5/0", "weight": 47}, "not a diameter"),
    ],
)
def test_pipe_that_is_unclear_or_impossible_is_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        CasingSettings(**keys)
