import pytest

from service.config import load_config
from service.config.shipped import ToolKind
from service.demo import Choices, config_text, prepare
from service.errors import InputError


@pytest.fixture
def earth(tmp_path):
    path = tmp_path / 'a "b": #c.csv'
    rows = "".join(f"{5000 + feet},{2 if feet < 200 else 20}\n" for feet in range(400))
    path.write_text("DEPT (ft),ILD (ohmm)\n" + rows)
    return path


def test_a_real_log_and_an_interval_in_feet_reach_the_config(tmp_path, earth):
    choices = Choices(earth=earth, top_m=5190 * 0.3048, bottom_m=5210 * 0.3048, step_m=0.6096)
    text, taken = config_text(choices)
    prepare(tmp_path / "d", text)
    config = load_config(tmp_path / "d/config.yaml")
    assert "ILD" in taken
    assert len(config.plan.depths()) == 11
    well = config.simulated_well().to_well()
    assert [well.resistivity_at(feet * 0.3048) for feet in (5010, 5390)] == pytest.approx([2, 20])


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"top_m": 100, "bottom_m": 110}, "does not cover 100 to 110 m"),
        ({"top_m": 1600, "bottom_m": 1590}, "--top"),
        ({"step_m": 0}, "--step"),
        ({"curve": "NOPE"}, "ILD"),
    ],
)
def test_a_bad_choice_is_named(earth, choices, message):
    with pytest.raises(InputError, match=message):
        config_text(Choices(earth=earth, **choices))


def test_another_demo_keeps_the_earlier_one_and_never_touches_other_work(tmp_path):
    first, second = (config_text(Choices(seed=seed))[0] for seed in (1, 2))
    prepare(tmp_path, first)
    (tmp_path / "log.sqlite").write_text("words")
    assert prepare(tmp_path, first) is None
    assert (prepare(tmp_path, second) / "log.sqlite").read_text() == "words"
    (tmp_path / "config.yaml").write_text("backend: board\n")
    with pytest.raises(InputError, match="not the demo's"):
        prepare(tmp_path, first)


@pytest.mark.parametrize(
    ("pipe", "gain"), [({"casing_size": "7in", "casing_weight": "26lb/ft"}, 10_000), ({}, 5200)]
)
def test_a_pipe_and_a_current_reach_the_config_without_clipping(tmp_path, pipe, gain):
    prepare(tmp_path, config_text(Choices(current_a=6, **pipe))[0])
    config = load_config(tmp_path / "config.yaml", physics=True)
    assert (config.drive.current_a, config.amplifier.gain) == (6, gain)
    assert config.simulated_well().casing.outer_radius_m == (0.0889 if pipe else 0.1)


def test_the_array_logs_ordinary_pipe_from_the_first_station_to_past_the_last(tmp_path):
    prepare(tmp_path, config_text(Choices(top_m=2000, bottom_m=2005, tool=ToolKind.ARRAY))[0])
    config = load_config(tmp_path / "config.yaml", physics=True)
    assert (config.amplifier.part, config.drive.current_a) == ("ad8428", 6)
    assert (config.casing.outer_radius_m, config.simulator.noise.profile) == (0.0889, "field")
    depths_m = [
        z for centre in config.plan.depths() for z in config.tool.to_tool().depths_m(centre)
    ]
    assert depths_m == [2000 + step / 2 for step in range(12)]
