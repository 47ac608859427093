"""Whole stations in this process: drivers, simulator, sequence and processing."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import yaml

from service.acquisition.interlock import Interlock
from service.acquisition.rig import open_rig
from service.acquisition.sequence import Station
from service.config.physics import CheckedConfig
from service.formats.yamlfile import parse_yaml
from service.station.processing import detect, measure_crosstalk, solver_for
from service.station.recording import Recording

TWO_BRIDGES = {"wiring": {"second_bridge": {"pins": [20, 21]}}}
SEVEN_INCH = {"casing": {"size": "7", "weight": "26lb/ft"}, "drive": {"current_a": 6}}
LINEAR = {"converter_nonlinearity": 0, "amplifier_nonlinearity": 0, "ground_leak": 0}


def merged(base, changes):
    if isinstance(base, dict) and isinstance(changes, dict):
        return base | {key: merged(base.get(key), value) for key, value in changes.items()}
    return changes


def uniform(ohmm):
    return {"well": {"beds": [{"resistivity_ohmm": ohmm}]}}


@dataclass
class Measured:
    recording: Recording
    config: CheckedConfig
    crosstalk: object = None

    @cached_property
    def detection(self):
        return detect(self.recording, self.config, self.crosstalk)

    @property
    def voltages(self):
        """Of the top depth, which is the only one of three taps. So are the rest."""
        return self.detection.depths[0].voltages

    @cached_property
    def solved(self):
        return self.voltages and solver_for(self.config).solve(None, self.voltages)

    @property
    def resistivity_ohmm(self):
        return self.solved and self.solved.resistivity_ohmm

    @property
    def flags(self):
        found = self.detection.depths[0].flags
        return {*found, *(self.solved.flags if self.solved else ())} - {"imprecise"}


class Bench:
    def __init__(self, **changes):
        base = {
            "backend": "sim",
            "station": {"min_drive_s": 24, "max_drive_s": 30},
            "simulator": uniform(2),
        }
        self.config = parse_yaml(yaml.dump(merged(base, changes)), Path("c.yaml"), CheckedConfig)
        self.rig = open_rig(self.config)
        self.interlock = Interlock()
        self.crosstalk = None
        self.number = 0

    @property
    def tool(self):
        """The simulated truth."""
        return self.rig.board._ports.tool

    def station(self, observer=None):
        return Station(self.rig.board, self.config, self.interlock, observer)

    def zero(self):
        self.rig.set_down(None, 0)
        self.crosstalk = measure_crosstalk(self.station().zero_test(), self.config)
        return self.crosstalk

    def measure(self, depth_m=2000.0, observer=None):
        self.number += 1
        self.rig.set_down(depth_m, self.number)
        recording = self.station(observer).measure(self.crosstalk)
        assert not any(bridge.polarity for bridge in self.rig.board.bridges)
        return Measured(recording, self.config, self.crosstalk)
