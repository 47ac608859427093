"""``python -m docs.circuit write`` regenerates the files; ``prove`` runs ngspice on the circuit."""

import argparse
from itertools import chain

from docs.circuit import proofs, publish
from docs.circuit.design import CIRCUIT, STAGES


def write() -> bool:
    for path, text in publish.files().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return True


def prove() -> bool:
    heat = {current_a: proofs.heat_w(CIRCUIT, current_a) for current_a in (2.0, 6.0)}
    for name in sorted(heat[6], key=lambda name: -heat[6][name]):
        if allowed_w := CIRCUIT[name].kind.power_w:
            print(
                f"{name}: {heat[2][name]:.3f} W at 2 A, {heat[6][name]:.3f} at 6, of {allowed_w:g}"
            )
    held = True
    for finding in chain(
        *(proof(CIRCUIT) for proof in proofs.PROOFS),
        proofs.dissipation(CIRCUIT, heat),
        *(proofs.multimeter(CIRCUIT, stage) for stage in STAGES),
    ):
        print(
            "ok   " if finding.holds else "FAILS",
            f"{finding.what}: {finding.value:.5g} {finding.unit}",
        )
        held &= finding.holds
    return held


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=("write", "prove"))
    job = write if parser.parse_args().job == "write" else prove
    raise SystemExit(0 if job() else 1)
