"""ngspice finds the circuit sound, and finds each fault that is put into it."""

from dataclasses import replace

import pytest

from docs.circuit import proofs
from docs.circuit.catalogue import resistor
from docs.circuit.design import CIRCUIT, STAGES


@pytest.fixture(scope="module", autouse=True)
def _ngspice(system_tool):
    system_tool("ngspice")


def failures(findings):
    findings = list(findings)
    assert findings
    return [finding.what for finding in findings if not finding.holds]


def fitted(name, kind):
    return CIRCUIT | {name: replace(CIRCUIT[name], kind=kind)}


def without(*names):
    return {name: part for name, part in CIRCUIT.items() if name not in names}


def rewired(**changes):
    return CIRCUIT | {
        name: replace(CIRCUIT[name], nets={**CIRCUIT[name].nets, **nets})
        for name, nets in changes.items()
    }


def modelled(name, spice):
    return fitted(name, replace(CIRCUIT[name].kind, spice=spice))


@pytest.mark.parametrize("proof", proofs.PROOFS, ids=lambda proof: proof.__name__)
def test_the_circuit_passes(proof):
    assert failures(proof(CIRCUIT)) == []


FAULTS = {
    "a larger input resistor": (proofs.noise, fitted("R201", resistor(100)), "from the table"),
    "silicon clamps in place of the follower": (
        proofs.saturation,
        modelled("U202", "R@ <3> <6> 1\nD@a <6> <7> bav199\nD@b <4> <6> bav199"),
        "beyond its rails",
    ),
    "a rail that cannot sink": (
        proofs.saturation,
        {
            name: part
            for name, part in modelled("U101", "X@ n_p12v <1+3> <2> series v=2.5").items()
            if name != "R101"
        }
        | {name: replace(CIRCUIT[name], kind=resistor(470)) for name in ("R205", "R305", "R405")},
        "at its highest",
    ),
    "a slow gate": (proofs.shoot_through, fitted("R701", resistor(10e3)), "turns off in"),
    "LEDs that return to ground": (
        proofs.shoot_through,
        rewired(U703={"3": "PI_GND"}, U704={"3": "PI_GND"}),
        "both lines high",
    ),
    "a cut-off held by the level": (proofs.cut_off, rewired(Q602={"2": "s6_beat"}), "Stuck high"),
    "a slow cut-off": (proofs.cut_off, fitted("R603", resistor(1e6)), "Stuck low"),
    "no reset at power-up": (proofs.cut_off, rewired(U602={"3": "AUX"}), "power-up"),
    "no limit on the surge": (proofs.shoot_through, without("Q802"), "surge"),
    "no clamp on the bridge": (proofs.inductance, without("D701"), "Across a bridge FET"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_found(fault):
    proof, circuit, symptom = FAULTS[fault]
    assert any(symptom in what for what in failures(proof(circuit)))


@pytest.mark.slow
def test_every_part_is_within_its_heat_rating():
    heat = {current_a: proofs.heat_w(CIRCUIT, current_a) for current_a in (2, 6)}
    assert heat[6]["R908"] == pytest.approx(6**2 * 0.47, rel=0.01)
    assert failures(proofs.dissipation(CIRCUIT, heat)) == []
    small = fitted("R908", resistor(0.47, "a 10 W load", "10 W", 10))
    (failed,) = failures(proofs.dissipation(small, heat))
    assert "6 A" in failed and "R908" in failed


@pytest.mark.slow
@pytest.mark.parametrize("stage", STAGES, ids=range(len(STAGES)))
def test_the_multimeter_reads_what_the_table_says(stage):
    assert failures(proofs.multimeter(CIRCUIT, stage)) == []


def test_the_multimeter_finds_exchanged_supplies():
    exchanged = rewired(K903={"22": "CABLE", "24": "LOCAL"})
    assert failures(proofs.multimeter(exchanged, STAGES[1])) == ["Q601 3 to J602 2"]
