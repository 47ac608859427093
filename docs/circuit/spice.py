"""Turn parts into ngspice netlists, run them, and read the vectors back."""

import re
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from docs.circuit.schema import Circuit, Part

MODELS = Path(__file__).with_name("models.lib")
SETTLE = "optran 0 0 0 10m 2 0.1"
"""Find the starting point by two seconds of power-up, since Newton's method often cannot."""
Vector = NDArray[np.float64]


def node(net: str) -> str:
    """ngspice's name for a net."""
    return "n_" + net.lower().replace("+", "p").replace("-", "n")


def _modelled_pins(part: Part) -> list[str]:
    return list(dict.fromkeys(re.findall(r"<(.*?)>", part.kind.spice)))


def _meter(name: str, pin: str) -> str:
    return f"v_{name}_{pin}".lower().replace("+", "")


def elements(circuit: Circuit, metered: Iterable[str] = ()) -> Iterator[str]:
    """Each part's lines. A ``metered`` part has an ammeter in every pin."""
    for name, part in circuit.items():
        text = part.kind.spice.replace("@", name)
        for pin in _modelled_pins(part):
            at = node(part.nets[pin] or f"open_{name}_{pin}")
            if name in metered:
                yield f"{_meter(name, pin)} {at} {(at := 'at_' + _meter(name, pin))} 0"
            text = text.replace(f"<{pin}>", at)
        yield from text.splitlines()


@dataclass(frozen=True)
class Run:
    """The vectors of one analysis."""

    circuit: Circuit
    vectors: dict[str, Vector]

    @property
    def time_s(self) -> Vector:
        return self.vectors["time"]

    def volts(self, net: str, against: str) -> Vector:
        return self.vectors[f"v({node(net)})"] - self.vectors[f"v({node(against)})"]

    def across(self, name: str, pin: str, against: str) -> Vector:
        nets = self.circuit[name].nets
        return self.volts(str(nets[pin]), str(nets[against]))

    def amps(self, name: str, pin: str) -> Vector:
        """Into a pin of a metered part."""
        return self.vectors[f"i({_meter(name, pin)})"]

    def watts(self, name: str) -> Vector:
        """What a metered part takes in through all its pins."""
        part = self.circuit[name]
        pins = [pin for pin in _modelled_pins(part) if part.nets[pin]]
        powers = [self.across(name, pin, pins[0]) * self.amps(name, pin) for pin in pins]
        total: Vector = np.sum(powers, axis=0)
        return total


def run(circuit: Circuit, bench: Iterable[str], analysis: str, metered: Iterable[str] = ()) -> Run:
    """Run one analysis. In ``bench``, ``[NET]`` stands for a net's node."""
    around = re.sub(r"\[(.*?)]", lambda found: node(found[1]), "\n".join(bench))
    deck = (
        "casedhole", f".include {MODELS}", *elements(circuit, set(metered)), around,
        ".control", "set num_threads=1", SETTLE, analysis, "write out.raw", ".endc", ".end\n",
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text("\n".join(deck), encoding="utf-8")
        done = subprocess.run(
            ["ngspice", "-n", "-b", "deck.cir"],
            cwd=folder, capture_output=True, text=True, timeout=120, check=False,
        )  # fmt: skip
        raw = Path(folder, "out.raw")
        if not raw.exists() or re.search(r"aborted|Error", done.stderr):
            raise RuntimeError(f"ngspice failed: {done.stderr[-400:]}")
        header, _, data = raw.read_bytes().partition(b"Binary:\n")
    names = re.findall(r"(?m)^\t\d+\t(\S+)", header.decode())
    columns = np.frombuffer(data).reshape(-1, len(names)).T
    return Run(circuit, dict(zip(names, columns, strict=True)))
