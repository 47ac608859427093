"""What holds for a whole record: its harmonics, its references and its receiver."""

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.em.averaging import Cycle
from dsp.em.channels import Library, fit_channels
from dsp.em.conductance import LOOSE_SCALE, fit_sheet
from dsp.em.cover import CoverFinder
from dsp.em.edges import free_edges
from dsp.em.geometry import Axis, Geometry
from dsp.em.options import Options
from dsp.em.problem import Observation
from dsp.em.receiver import Setting, Settled, choose_receiver, settle
from dsp.em.record import MAX_HARMONICS, Record, Windows, spread
from dsp.em.references import Loop, Measured, Reference, responses
from dsp.em.sheets import SheetTable
from dsp.errors import DataError


def _has_primary(seen: Observation) -> bool:
    return bool(seen.data @ seen.data > 3 * len(seen.data) + 100)


class Survey:
    """A record, made ready for matching."""

    def __init__(self, record: Record, geometry: Geometry, options: Options) -> None:
        self.geometry, self.options = geometry, options
        self.windows = windows = Windows(record, options.cycles, options.repetition_hz)
        # Gates need every harmonic, or a fault during the pulse would ring into the off-time.
        everything = np.arange(min(len(windows.strong), MAX_HARMONICS))
        self._used = everything if options.off_time else np.flatnonzero(windows.strong)
        self.frequency_hz: Floats = (self._used + 1).astype(float) * windows.repetition_hz
        self.libraries = {axis: self.library(options.channels, axis) for axis in record.voltage_v}
        self.covers = CoverFinder(self.frequency_hz, geometry)
        self.setting = self._setting()
        self.live: Ints = np.flatnonzero(windows.running)
        sampled = [self.observe(windows.average(i)["z"]) for i in spread(self.live, 24)]
        heard = [seen for seen in sampled if _has_primary(seen)]
        if not heard:
            raise DataError("the voltage does not follow the current: it holds no primary field")
        probes = [heard[i] for i in spread(np.arange(len(heard)))]
        self.receiver = choose_receiver(probes, self.setting)
        if not options.off_time:
            self.receiver, self.setting = free_edges(probes, self.receiver, self.setting)
        gains = np.array([self.primary(settle(s, self.receiver, self.setting)) for s in heard])
        self.gain = float(np.median(gains))
        """The coil swings about its stated place, so the typical primary is the receiver's gain."""
        self.gain_sigma = float(np.std(gains / self.gain))
        """As a fraction: the stated place could be anywhere within the swing."""

    def library(self, references: tuple[Reference, ...], axis: Axis) -> Library:
        compact = np.array([reference.compact for reference in references])
        shapes = responses(references, self.frequency_hz, self.geometry, axis)
        return Library(shapes, compact, reversible=axis != "z")

    def _setting(self) -> Setting:
        sheets = SheetTable(self.geometry, self.frequency_hz)
        own, dense = self.libraries["z"], sheets.on_grid[:, ::2]
        # Any conductor's response is a sum of simple decays, none stronger than the best sheet.
        decays_s = 1 / (2 * np.pi * np.geomspace(self.frequency_hz[0], self.frequency_hz[-1], 12))
        loops = responses(list(map(Loop, decays_s)), self.frequency_hz, self.geometry)
        anything = Library(
            np.c_[dense, loops * np.abs(dense).max(), own.responses],
            compact=np.r_[[False] * dense.shape[1], [True] * len(decays_s), own.compact],
            restraint=np.r_[[1.0] * (dense.shape[1] + len(decays_s)), [0.0] * len(own.compact)],
        )
        return Setting(
            angle=2 * np.pi * (self._used + 1) / self.windows.period,
            step=2 * np.pi / self.windows.period,
            sheets=sheets,
            anything=anything,
            ignored=responses(self.options.carrier, self.frequency_hz, self.geometry),
        )

    def observe(self, cycle: Cycle) -> Observation:
        return Observation(cycle, self._used, self.options.off_time)

    def settle(self, cycle: Cycle) -> Settled | None:
        """The z coil's window with its receiver fitted; None if the coil heard nothing."""
        seen = self.observe(cycle)
        return settle(seen, self.receiver, self.setting) if _has_primary(seen) else None

    def primary(self, settled: Settled) -> float:
        """The primary's amplitude, by a fit too spare to trade it for a strong conductor."""
        problem = settled.problem
        sheet = fit_sheet(problem, self.setting.sheets, LOOSE_SCALE).fit
        if settled.fit.parameters == sheet.parameters:
            return sheet.gain
        channels = fit_channels(problem, self.libraries["z"], sheet.gain).fit
        noise = problem.noise(settled.fit)
        return sheet.gain if sheet.score(noise) < channels.score(noise) + 6 else channels.gain


def measure_reference(name: str, record: Record, geometry: Geometry) -> Measured:
    """The mean response in a record made over a known target, without the receiver's own."""
    survey = Survey(record, geometry, Options())
    sums = np.zeros(len(survey.frequency_hz), dtype=complex)
    weights = np.zeros(len(sums))
    for window in survey.live:
        if settled := survey.settle(survey.windows.average(window)["z"]):
            seen = settled.problem.seen
            primary = seen.drive * settled.receiver.response(survey.setting.angle)
            primary *= survey.primary(settled)
            sums += seen.weight * primary.conj() * (seen.voltage - primary)
            weights += seen.weight * np.abs(primary) ** 2
    return Measured(name, survey.frequency_hz, (sums / weights).astype(complex))
