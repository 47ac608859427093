"""A prestack file seen as gathers, each read from the disk when it is needed."""

import math

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.seismic import Gather, apply_statics
from service.companions.seismic.geometry import Overrides, read_geometry
from service.companions.seismic.segy import Field, TimeAxis, TraceFile
from service.errors import InputError

MAX_GATHER_SAMPLES = 20_000_000
_SAMPLES = range(16, 65_536)
_BORROW_REACH = 5
_TIME_SCALARS = (1, 10, 100, 1000, 10_000)


def _seconds(file: TraceFile, field: int) -> Floats:
    """Bytes 215-216 scale the times, but SU and older SEG-Y keep other things there."""
    scalars = np.abs(file.header(Field.ScalarTraceHeader))
    if file.su or not np.isin(scalars, _TIME_SCALARS).all():
        return file.header(field) / 1e3
    return file.scaled(field, file.header(Field.ScalarTraceHeader)) / 1e3


def _time_axis(file: TraceFile, delays_s: Floats) -> TimeAxis:
    """One axis that holds every trace, whatever its recording delay."""
    interval_us, *others = sorted(file.intervals_us)
    if others:
        raise InputError(
            f"{file.path} mixes sample intervals: {interval_us:g} and {others[0]:g} us"
        )
    if not interval_us:
        raise InputError(f"{file.path} does not state its sample interval (bytes 117-118)")
    start_ms = math.floor(round(delays_s.min() * 1e3, 6))
    later = math.ceil(round((delays_s.max() * 1e6 - start_ms * 1e3) / interval_us, 6))
    if file.samples + later not in _SAMPLES or abs(start_ms) > 32_767:
        raise InputError(
            f"{file.path} spans {file.samples + later} samples from {start_ms} ms; the limits are "
            f"{_SAMPLES[0]} to {_SAMPLES[-1]} samples, from at most 32767 ms"
        )
    return TimeAxis(start_ms, interval_us, file.samples + later)


class Line:
    """Gathers are addressed by their position in ``cdps``."""

    def __init__(self, file: TraceFile, told: Overrides | None = None) -> None:
        self._file, self._geometry = file, read_geometry(file, told or Overrides())
        geometry = self._geometry
        self.notes = [*file.notes, *geometry.notes]
        self._order = np.lexsort((geometry.offsets_m, geometry.cdps))
        self.cdps, self.folds = np.unique(geometry.cdps, return_counts=True)
        self._starts = np.concatenate([[0], np.cumsum(self.folds)])
        step = np.median(np.diff(self.cdps)) if len(self.cdps) > 1 else 1.0
        self.places: Floats = (self.cdps - self.cdps[0]) / step
        self.longest_offset_m = float(np.abs(geometry.offsets_m).max())
        delays_s = _seconds(file, Field.DelayRecordingTime)[geometry.indices]
        self.axis = _time_axis(file, delays_s)
        self._delays_s = delays_s - self.axis.start_ms / 1e3
        if self.folds.max() * self.axis.samples > MAX_GATHER_SAMPLES:
            raise InputError(
                f"{file.path} has a gather of {self.folds.max()} traces, over the limit of "
                f"{MAX_GATHER_SAMPLES} samples in one gather: check its CDP numbers"
            )
        source_s, group_s, self.applied_statics_s = (
            _seconds(file, field)[geometry.indices]
            for field in (
                Field.SourceStaticCorrection,
                Field.GroupStaticCorrection,
                Field.TotalStaticApplied,
            )
        )
        self.field_statics_s = source_s + group_s
        self.statics_s = np.zeros(len(delays_s))
        """What is added to each trace's times as it is read."""

    def _read(self, members: Ints) -> Gather:
        geometry, axis = self._geometry, self.axis
        traces = np.nan_to_num(self._file.traces(geometry.indices[members]), posinf=0, neginf=0)
        traces[np.ptp(traces, axis=1) == 0] = 0.0  # a stuck trace must stay dead once shifted
        gather = Gather(traces, geometry.offsets_m[members], axis.interval_s, axis.start_ms / 1e3)
        shifts_s = np.round(self._delays_s[members] + self.statics_s[members], 9)
        return apply_statics(gather, shifts_s, axis.samples)

    def _members(self, first: int, last: int) -> Ints:
        return self._order[self._starts[first] : self._starts[last + 1]]

    def gather(self, index: int) -> Gather:
        """The traces of one midpoint, by rising offset."""
        return self._read(self._members(index, index))

    def gather_to_scan(self, index: int, fold: int) -> Gather:
        """The same, joined by its neighbours if it has under half of ``fold`` traces."""
        members = self._members(index, index)
        for reach in range(1, _BORROW_REACH + 1) if len(members) < fold / 2 else ():
            first = int(np.searchsorted(self.places, self.places[index] - reach))
            last = int(np.searchsorted(self.places, self.places[index] + reach, "right")) - 1
            members = self._members(first, last)
            if len(members) >= fold:
                break
        return self._read(members)

    def header_words(self, index: int) -> dict[int, int]:
        """What a stacked trace's header says of its midpoint."""
        words = {
            Field.CDP: int(self.cdps[index]),
            Field.NStackedTraces: min(int(self.folds[index]), 32_767),
        }
        if self._geometry.midpoints_m is not None:
            x, y = self._geometry.midpoints_m[self._members(index, index)].mean(axis=0) * 10
            if max(abs(x), abs(y)) < 2**31 - 1:
                words |= {Field.CDP_X: round(x), Field.CDP_Y: round(y)}
                words |= {Field.SourceGroupScalar: -10, Field.CoordinateUnits: 1}
        return words
