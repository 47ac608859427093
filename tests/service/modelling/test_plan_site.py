"""``plan`` and ``check`` on ordinary pipe, at the end of a cable, in a described well."""

import pytest

SEVEN = ("--casing-size", "7in", "--casing-weight", "26lb/ft")


@pytest.fixture
def plan(cli):
    return lambda *options: cli("plan", "--resistivity", 10, "--json", *options)


def test_ordinary_pipe_gives_about_a_quarter_of_the_signal(plan):
    (thesis,), (ordinary,) = plan().rows, plan(*SEVEN).rows
    assert ordinary["conductance_s_m"] == pytest.approx(21_900, rel=0.01)
    assert 3 < thesis["signal_nv"] / ordinary["signal_nv"] < 4.5


def test_the_supply_follows_from_the_cable(plan):
    assert plan().rows[0]["supply_needed_v"] is None
    ran = plan(*SEVEN, "--current", 6, "--cable-resistance", "66 ohm")
    assert ran.rows[0]["supply_needed_v"] == pytest.approx(6 * 67 + 3)
    assert "405 V" in ran.err


def test_a_near_reference_is_priced_and_cement_takes_longer(plan):
    (bare,), (near,) = plan().rows, plan("--top", 300, "--reference-distance", 50).rows
    assert bare["electrode_error"] is None
    assert abs(near["electrode_error"]) > 0.05
    assert near["electrode_distance_m"] > 200
    (cemented,) = plan("--cement-resistivity", 100, "--hole-diameter", "10in").rows
    assert cemented["signal_nv"] < bare["signal_nv"]
    assert cemented["needed_s"] > 1.5 * bare["needed_s"]


def test_stations_in_an_outer_string_are_counted(plan):
    ran = plan("--top", 1000, "--bottom", 1010, "--step", 1, "--outer-shoe-depth", 1004)
    assert "5 of the stations lie inside the outer string" in ran.err


def test_check_gives_the_supply_and_the_stations_left_and_minds_the_shoe(cli, tmp_path):
    config = tmp_path / "config.yaml"
    text = (
        "backend: sim\ndrive: {cable_resistance_ohm: 33, supply_v: 12}\nplan: {depths_m: [5, 90]}\n"
    )
    config.write_text(text)
    (row,) = cli("check", "--config", config, "--json").rows
    assert (row["supply_needed_v"], row["stations_left"]) == (71, 2)
    assert "12 V will starve" in row["warnings"][0]
    config.write_text(text + "well: {shoe_depth_m: 80}\n")
    refused = cli("check", "--config", config)
    assert (refused.code, "below the casing's shoe" in refused.err) == (2, True)
    config.write_text(text + "well: {shoe_depth_m: 250ft, depth_unit: ft}\n")
    assert "shoe at 250 ft" in cli("check", "--config", config).err
