"""Choose the band and the statics that suit a line, and pick its gathers."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dsp.arrays import Floats
from dsp.seismic import Pick, Scan, balance, pick_velocities, scan_velocities
from dsp.seismic.balance import trial_bands_hz
from dsp.seismic.flatness import flat_events, level_times_s
from dsp.seismic.picking import evidence
from dsp.seismic.scan import STRETCH, trial_velocities
from dsp.seismic.stacking import DIP_TRACES
from service.companions.seismic.geometry import Overrides
from service.companions.seismic.line import Line
from service.errors import InputError

_MOST_SCANS = 200
_TRIAL_GATHERS = 3
_ENOUGH_FOLD = 20
_FAINT = 1.5  # the merit of two barely sure picks
_SHORT_SPREAD_M = 300.0
_SHOT_S = 0.05  # until then, the shot's own pulse is often on every trace at once


@dataclass(frozen=True)
class Settings:
    """None leaves a choice to the data."""

    lowest_m_per_s: float | None = None
    highest_m_per_s: float = 8000.0
    stretch: float = STRETCH
    band_hz: float | None = None
    statics: str = "auto"
    moveout: str = "auto"
    """``needed``, or ``done`` if the gathers are already corrected for it."""
    sample_format: str | None = None
    overrides: Overrides = field(default_factory=Overrides)
    every: int | None = None
    dips: int = 11
    max_dip_s: float = 0.06
    dip_traces: int = DIP_TRACES
    save_dips: bool = False

    def __post_init__(self) -> None:
        if self.dip_traces % 2 == 0:
            raise InputError("--dip-traces must be odd, so that the window has a middle trace")
        if not 0 < self.max_dip_s <= 1:
            raise InputError(
                "--max-dip must be above 0 and at most 1 s; write 60ms for milliseconds"
            )

    @property
    def dips_s(self) -> tuple[float, ...]:
        """Evenly spaced about zero."""
        steps = range(1 - self.dips, self.dips, 2)
        return tuple(self.max_dip_s * step / max(self.dips - 1, 1) for step in steps)


def _static_choices(line: Line, asked: str) -> dict[str, Floats]:
    """Ways to read the header statics, the standard's first. Software differs on their sign."""
    field_s, total_s = line.field_statics_s, line.applied_statics_s
    stated_s = field_s if field_s.any() else total_s
    plain = {"added": stated_s, "subtracted": -stated_s, "left out": 0 * stated_s}
    if asked != "auto":
        name = {"add": "added", "subtract": "subtracted", "none": "left out"}[asked]
        return {name: plain[name]}
    choices = {"left out": plain["left out"], **plain} if total_s.any() else plain
    if field_s.any() and total_s.any() and (field_s != total_s).any():
        choices["added, less the total already applied"] = field_s - total_s
        choices["taken from the total, and added"] = total_s
        choices["taken from the total, and subtracted"] = -total_s
    return choices if np.ptp(field_s) or np.ptp(total_s) else dict([next(iter(choices.items()))])


def _merit(picks: list[Pick]) -> float:
    """Evidence alone favours high bands, whose windows hold more samples, however faint."""
    return evidence(picks) * float(np.mean([pick.semblance for pick in picks] or [0.0]))


class Analysis:
    """Scans a line's gathers, having tried bands and statics on a few of them."""

    def __init__(self, line: Line, settings: Settings) -> None:
        self._line, self._stretch, self._moveout = line, settings.stretch, settings.moveout
        # A short spread is a survey of the soil, which is slower than deep surveys' ground roll.
        lowest = 1000.0 if line.longest_offset_m > _SHORT_SPREAD_M else 250.0
        self.velocities = trial_velocities(
            settings.lowest_m_per_s or lowest, settings.highest_m_per_s
        )
        full = np.flatnonzero(line.folds >= np.quantile(line.folds, 0.9) / 2)
        self.indices = full[:: settings.every or math.ceil(len(full) / _MOST_SCANS)]
        fullest = np.flatnonzero(line.folds >= 0.8 * line.folds.max())
        parts = np.array_split(fullest, min(_TRIAL_GATHERS, len(fullest)))
        self._trials = [part[len(part) // 2] for part in parts]
        axis = line.axis
        bands_hz = trial_bands_hz(axis.interval_s, axis.samples).tolist()
        if settings.band_hz is not None:
            if not 1 <= settings.band_hz < 0.5 / axis.interval_s:
                raise InputError(f"--band must lie between 1 and {0.5 / axis.interval_s:g} Hz")
            bands_hz = [settings.band_hz]
        self._fold, self._bands_hz = _ENOUGH_FOLD, bands_hz
        self.unmeasurable = False
        """Whether the gathers count as flat only because no moveout can be measured in them."""
        statics = _static_choices(line, settings.statics)
        score, name, self.band_hz, self.flat = self._best_trial(statics, bands_hz)
        """``flat`` is whether the gathers are already corrected for moveout."""
        if score < _FAINT * len(self._trials) and len(line.cdps) > 1:
            alone, self._fold = self._fold, max(2 * self._fold, 5 * int(np.median(line.folds)))
            joined = self._best_trial(statics, bands_hz)
            if joined[0] > 2 * score:
                _, name, self.band_hz, self.flat = joined
                line.notes.append("reflections are faint, so neighbours are scanned together")
            else:
                self._fold = alone
        line.statics_s = statics[name]
        if line.field_statics_s.any() or line.applied_statics_s.any():
            why = ", which aligns the traces best" if len(statics) > 1 else ""
            line.notes.append(f"header statics are {name}{why}")

    def _best_trial(
        self, statics: dict[str, Floats], bands_hz: list[float]
    ) -> tuple[float, str, float, bool]:
        """The best trial's evidence, statics, band and flatness. The standard wins a near tie."""
        trials = []
        for rank, (name, statics_s) in enumerate(statics.items()):
            self._line.statics_s = statics_s
            for band_hz in bands_hz:
                events = [self._events(index, band_hz)[1:] for index in self._trials]
                curved = sum(_merit(picks) for picks, _ in events)
                level = sum(_merit(flat) for _, flat in events)
                done = self._moveout == "done" or (self._moveout == "auto" and level > curved)
                score = (level if done else curved) * (0.97 if rank else 1.0)
                trials.append((score, name, band_hz, done))
        return max(trials, key=lambda trial: trial[0])

    def _events(self, index: int, band_hz: float) -> tuple[Scan | None, list[Pick], list[Pick]]:
        """A gather's scan, its picks, and its flat events."""
        gather = balance(self._line.gather_to_scan(index, self._fold), band_hz)
        if not gather.traces.any():
            return None, [], []
        scan = scan_velocities(gather, self.velocities, self._stretch)
        return scan, pick_velocities(scan), flat_events(scan)

    def settle_for_level(self) -> None:
        """For a line with no picks: on a short spread, no moveout looks like any rock's."""
        for band_hz in self._bands_hz if self._moveout == "auto" else ():
            scans = (self._events(index, band_hz)[0] for index in self._trials)
            if all(
                scan and (level_times_s(scan) > _SHOT_S + scan.period_s).any() for scan in scans
            ):
                self.flat = self.unmeasurable = True
                self.band_hz = band_hz
                return

    def pick(self, index: int) -> tuple[Scan | None, list[Pick]]:
        """A gather's scan and picks. One that is already corrected has no velocities to pick."""
        scan, picks, flat = self._events(index, self.band_hz)
        if scan is None or self.flat:
            return scan, []
        # Under a flat reflection, a curved one may be only what a correction has left.
        first_s = min((e.time_s for e in flat if e.time_s > _SHOT_S), default=math.inf)
        return scan, [
            replace(p, flags=(*p.flags, "flat")) if p.time_s > first_s - 1.5 * scan.period_s else p
            for p in picks
        ]
