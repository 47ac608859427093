"""The live view of a station. It is worked out only when somebody looks."""

import threading
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dsp.resistivity import ArrayVoltages
from dsp.resistivity.crosstalk import Crosstalk
from service.acquisition.messages import LiveUpdate
from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.control.commands import DepthEstimate, Estimate, Live
from service.kfactor import Solver
from service.station.calibration import Calibration
from service.station.entry import tap_depth_m
from service.station.processing import solver_for
from service.station.recording import POTENTIAL
from service.station.upkeep import StoredCalibration


@dataclass
class _SetDown:
    settings: MeasurementSettings
    ticket: int = 0
    depth_m: float | None = None
    crosstalk: Crosstalk | None = None
    calibration: StoredCalibration | None = None
    update: LiveUpdate | None = None
    voltages: list[tuple[float, ArrayVoltages]] = field(default_factory=list)
    estimates: list[list[Estimate]] = field(default_factory=list)
    """For each of the voltages that has been looked at, one for each inner tap."""

    @cached_property
    def solver(self) -> Solver:
        k_factor = self.settings.k_factor
        fixed = k_factor.method == "fixed"  # the other ways are too slow for a live figure
        return solver_for(self.settings, k_factor if fixed else KFactorSettings())

    def estimate(self, drive_s: float, raw: ArrayVoltages) -> list[Estimate]:
        voltages = self.crosstalk.removed_from(raw) if self.crosstalk else raw
        if self.calibration:  # the live currents are the config's, and not the shunt's
            voltages = Calibration.of(self.calibration).applied_to(voltages, shunt_measured=False)
        return [
            Estimate(
                drive_s=drive_s,
                difference_v=found.difference_v or 0.0,
                difference_sigma_v=found.difference_sigma_v or 0.0,
                resistivity_ohmm=found.resistivity_ohmm,
                sigma_ohmm=found.sigma_ohmm,
            )
            for found in self.solver.solve_set_down(self.depth_m, voltages)
        ]


class LiveView:
    """The supervisor feeds it, without ever waiting for a reader."""

    def __init__(self, settings: MeasurementSettings) -> None:
        self._set_down = _SetDown(settings)
        self._readers = threading.Lock()

    def begin(
        self,
        ticket: int,
        depth_m: float | None,
        settings: MeasurementSettings,
        crosstalk: Crosstalk | None,
        calibration: StoredCalibration | None = None,
    ) -> None:
        """Start afresh."""
        self._set_down = _SetDown(settings, ticket, depth_m, crosstalk, calibration)

    def take(self, update: LiveUpdate) -> None:
        """Take news from acquisition."""
        self._set_down.update = update
        self._set_down.voltages.extend(update.estimates)

    def snapshot(self) -> Live:
        """The latest waveform and every estimate so far. A lost segment's trace is NaN."""
        own = self._set_down
        if (update := own.update) is None:
            return Live(ticket=own.ticket)
        with self._readers:
            own.estimates += [own.estimate(*each) for each in own.voltages[len(own.estimates) :]]
            by_tap = list(zip(*own.estimates, strict=True))
        volts = update.frames.volts[:, :POTENTIAL]
        converted = ~np.isnan(volts)
        present = converted[:, converted.any(axis=0)].all(axis=1) & converted.any(axis=1)
        segments_v = tuple(tuple(trace.tolist()) for trace in volts[present].T)
        time_s = update.frames.time_s[present]
        return Live(
            ticket=own.ticket,
            stage=update.stage,
            time_s=tuple(np.round(time_s - time_s[-1:], 4).tolist()),
            upper_v=segments_v[0],
            lower_v=segments_v[1],
            polarity=tuple(update.frames.polarity[present, 0].tolist()),
            estimates=by_tap[0] if by_tap else (),
            segments_v=segments_v,
            depths=tuple(
                DepthEstimate(
                    tap=tap,
                    depth_m=tap_depth_m(own.settings.tool, own.depth_m, tap),
                    estimates=so_far,
                )
                for tap, so_far in enumerate(by_tap, 1)
            ),
        )
