import json
import subprocess
import sys

import lasio
import numpy as np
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


def test_the_plain_demo_is_the_thesis_instrument_at_every_half_metre(tmp_path):
    prepare(tmp_path, config_text(Choices())[0])
    config = load_config(tmp_path / "config.yaml", physics=True)
    assert (config.amplifier.part, config.tool.taps, len(config.plan.depths())) == ("ina101", 3, 49)


def test_the_tutorials_files_never_replace_a_users_own(cli, tmp_path):
    (tmp_path / "open-hole.csv").write_text("mine")
    ran = cli("init", tmp_path, "--profile", "tutorial")
    assert ran.code == 2 and "open-hole.csv already exists" in ran.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("open-hole.csv", "mine")
    ]


def measured(row):
    solved = ("resistivity", "sigma", "lower_bound", "conductivity", "k_", "potential", "casing")
    later = (*solved, "total_", "next_correlation", "final", "flags")
    return {key: value for key, value in row.items() if not key.startswith(later)}


@pytest.mark.slow
def test_the_plain_demo_logs_draws_and_interprets_and_its_words_give_it_again(cli, tmp_path):
    options = ("--out", tmp_path, "--seed", "7", "--step", "1", "--json")
    command = [sys.executable, "-m", "service", "demo", *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    stations = [json.loads(line) for line in done.stdout.splitlines()]

    log = lasio.read(tmp_path / "log.las")
    assert len(stations) == len(log["DEPT"]) == 25
    assert {"RCH", "RCH_SD", "RCAS", "QC"} < set(log.keys())
    assert (log["RTRUE"].min(), log["RTRUE"].max()) == (1, 40)
    assert np.median(np.nan_to_num(np.abs(log["RCH"] / log["RTRUE"] - 1), nan=np.inf)) < 0.08
    assert log.params.PRAT.value == pytest.approx(1, abs=0.03)
    for picture in ("log.png", "beds.png", "report.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    rise_m = done.stderr.partition("The contact has risen ")[2].split()[0]
    assert float(rise_m) == pytest.approx(3, abs=1)

    again = cli("reprocess", tmp_path / "log.sqlite", "--json").rows
    # Each station was printed with its live K, which the end of the job replaced.
    assert [measured(s) for s in again] == [measured(s) | {"changed": False} for s in stations]
    finished = np.array([s["resistivity_ohmm"] for s in again], dtype=float)
    assert finished == pytest.approx(log["RCH"], rel=1e-7, nan_ok=True)
