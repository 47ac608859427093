"""The self-test passes a sound tool, and for each fault fails that part alone, with its remedy."""

import json
from typing import get_args

import pytest
import yaml

from hal.sim.settings import FaultKind
from service.acquisition.selftest import CHECKS, examine
from tests.service.acquisition.bench import SEVEN_INCH, TWO_BRIDGES, Bench

pytestmark = pytest.mark.slow

ARRAY = {"amplifier": {"part": "ad8428"}, "tool": {"taps": 5}} | SEVEN_INCH
FIELD = {"simulator": {"noise": {"profile": "field", "lost_fraction": 0, "step_v": 0}}}
# The check that fails, the part in the thesis's tool and in the array, and a word of the remedy.
FAULTS = {
    "drdy_stuck_high": ("registers", "upper", "segment 1", "DRDY wire"),
    "drdy_stuck_low": ("registers", "upper", "segment 1", "DRDY wire"),
    "data_stuck_high": ("registers", "upper", "segment 1", "DOUT"),
    "data_stuck_low": ("registers", "upper", "segment 1", "DOUT"),
    "out_of_step": ("registers", "upper", "segment 1", "check its"),
    "brown_out": ("registers", "upper", "segment 1", "supplies"),
    "frozen_word": ("registers", "upper", "segment 1", "supplies"),
    "stray_mid_scale": ("stray_words", "upper", "segment 1", "supplies"),
    "lost_tap": ("contacts", "tap 0 (the top one)", "tap 0 (the top one)", "its lead"),
    "no_current": ("bridge_reversal", "first bridge", "first bridge", "cut-off"),
    "no_reversal": ("bridge_reversal", "first bridge", "first bridge", "diagonals"),
    "saturated_amplifier": ("saturation", "upper", "segment 1", "amplifier's supplies"),
    "offset_beyond_trim": (("trim_step", "offset"), "upper", "segment 1", "clean"),
    "tool_moves": ("still", "tool", "tool", "clamp"),
}


def failures(**settings):
    bench = Bench(**settings)
    findings = examine(bench.rig, bench.config, bench.interlock)
    assert all(bool(finding.note) != finding.passed for finding in findings)
    assert {finding.check for finding in findings} <= set(CHECKS)
    return {(f.check, f.part): f.note for f in findings if not f.passed}


@pytest.mark.parametrize("tool", [0, 1], ids=["thesis", "array"])
@pytest.mark.parametrize("kind", get_args(FaultKind))
def test_every_fault_is_named_with_its_remedy_and_nothing_else_is_blamed(kind, tool):
    check, *parts, remedy = FAULTS[kind]
    failed = failures(simulator={"faults": [{"kind": kind}]}, **(ARRAY if tool else {}))
    assert list(failed) == [(check if isinstance(check, str) else check[tool], parts[tool])]
    assert remedy in failed.popitem()[1]


@pytest.mark.parametrize(
    "settings",
    [
        {"simulator": {"noise": "off"}},
        FIELD,
        FIELD | ARRAY,
        {"board": TWO_BRIDGES, "station": {"algorithm": "sum_of_fields"}},
        {"board": {"wiring": {"short_pin": 19}}, "simulator": {"noise": "datasheet"}} | ARRAY,
    ],
    ids=["no noise", "field", "array in the field", "two bridges", "array with a relay"],
)
def test_a_sound_tool_passes(settings):
    assert failures(**settings) == {}


@pytest.mark.parametrize(
    ("simulator", "check", "parts"),
    [
        ({"noise": {"amplifier_v_per_rthz": 60e-9}}, "noise_floor", ["upper", "lower"]),
        ({"chain": {"trim_range_v": 200e-6}}, "trim_step", ["upper", "lower"]),
        ({"noise": {"lost_fraction": 0.05}}, "timing", ["latest edge", "lost words"]),
        ({"faults": [{"kind": "lost_tap", "tap": 1, "at_s": 9}]}, "contacts", ["tap 1"]),
        (
            {"faults": [{"kind": "lost_tap", "tap": 2, "at_s": 17}]},
            "contacts",
            ["tap 2 (the bottom one)"],
        ),
        ({"faults": [{"kind": "tool_moves", "at_s": 23}]}, "still", ["tool"]),
    ],
    ids=str,
)
def test_other_troubles(simulator, check, parts):
    assert list(failures(simulator=simulator)) == [(check, part) for part in parts]


def test_a_dirty_contact_is_found_by_its_noise():
    simulator = {"contacts": {"resistance_ohm": [1, 1, 1, 1, 2000]}}
    assert list(failures(simulator=simulator, **ARRAY)) == [("noise_floor", "segment 4")]


def test_mains_is_named_and_its_remedy_works(tmp_path, cli):
    config = {"backend": "sim", "simulator": {"noise": {"mains_v": 1e-3, "mains_hz": 50}}}
    (tmp_path / "c.yaml").write_text(yaml.dump(config))
    ran = cli("selftest", "--config", tmp_path / "c.yaml", "--json")
    failed = [row for row in map(json.loads, ran.out.splitlines()) if row["result"] == "fail"]
    assert (ran.code, [row["check"] for row in failed]) == (1, ["hum", "hum"])
    assert (
        "50 Hz mains, about 1 mV at the taps: set converter.word_rate_hz to 50" in failed[0]["note"]
    )
    (tmp_path / "c.yaml").write_text(yaml.dump(config | {"converter": {"word_rate_hz": 50}}))
    assert cli("selftest", "--config", tmp_path / "c.yaml").code == 0
