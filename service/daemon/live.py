"""The live view of a station. It is worked out only when somebody looks."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dsp.resistivity import StageVoltages
from hal.ad7714 import MID_SCALE
from service.acquisition.messages import LiveUpdate
from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.config.model import Config
from service.control.commands import Estimate, Live
from service.kfactor import Solver
from service.station.processing import solver_for
from service.station.recording import ABSENT


@dataclass
class _Station:
    settings: MeasurementSettings
    ticket: int = 0
    depth_m: float | None = None
    update: LiveUpdate | None = None
    voltages: list[tuple[float, StageVoltages]] = field(default_factory=list)
    estimates: list[Estimate] = field(default_factory=list)

    @cached_property
    def solver(self) -> Solver:
        k_factor = self.settings.k_factor
        fixed = k_factor.method == "fixed"  # the other ways are too slow for a live figure
        return solver_for(self.settings, k_factor if fixed else KFactorSettings())


class LiveView:
    """The supervisor feeds it, without ever waiting for a reader."""

    def __init__(self, config: Config) -> None:
        self.settings: MeasurementSettings = config
        """Those with which the next station will be solved."""
        self._volts_per_code = config.board.wiring.reference_v / MID_SCALE / config.channel_gain
        self._station = _Station(config)
        self._readers = threading.Lock()
        self.correct: Callable[[StageVoltages], StageVoltages] = lambda voltages: voltages

    def begin(self, ticket: int, depth_m: float | None) -> None:
        """Start afresh."""
        self._station = _Station(self.settings, ticket, depth_m)

    def take(self, update: LiveUpdate) -> None:
        """Take news from acquisition."""
        self._station.update = update
        self._station.voltages.extend(update.estimates)

    def snapshot(self) -> Live:
        """The latest waveform and every estimate so far."""
        station = self._station
        if (update := station.update) is None:
            return Live(ticket=station.ticket)
        with self._readers:
            for drive_s, voltages in station.voltages[len(station.estimates) :]:
                station.estimates.append(self._estimate(station, drive_s, voltages))
            estimates = tuple(station.estimates)
        frames = update.frames
        present = (frames.codes[:, :2] != ABSENT).all(axis=1)
        upper_v, lower_v = ((frames.codes[present, :2] - MID_SCALE) * self._volts_per_code).T
        time_s = frames.time_s[present]
        return Live(
            ticket=station.ticket,
            stage=update.stage,
            time_s=tuple(np.round(time_s - time_s[-1:], 4).tolist()),
            upper_v=tuple(upper_v.tolist()),
            lower_v=tuple(lower_v.tolist()),
            polarity=tuple(frames.polarity[present, 0].tolist()),
            estimates=estimates,
        )

    def _estimate(self, station: _Station, drive_s: float, raw: StageVoltages) -> Estimate:
        found = station.solver.solve(station.depth_m, self.correct(raw))
        return Estimate(
            drive_s=drive_s,
            difference_v=found.difference_v or 0.0,
            difference_sigma_v=found.difference_sigma_v or 0.0,
            resistivity_ohmm=found.resistivity_ohmm,
            sigma_ohmm=found.sigma_ohmm,
        )
