"""One reflection in a gather: how surely it is there, and its exact time and velocity."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.special import betainc

from dsp.arrays import Bools, Floats
from dsp.seismic.gather import Gather
from dsp.seismic.scan import QUIET_POWER, Scan, autocorrelation, steepest_moveout, window

FEWEST_TRACES = 4
_ENOUGH_TRACES, _GIVE = 8, 1.6
_ITERATIONS = 4


@dataclass(frozen=True)
class Pick:
    """A reflection's zero-offset time and stacking velocity."""

    time_s: float
    velocity_m_per_s: float
    sigma_m_per_s: float = math.nan
    semblance: float = math.nan
    fold: int = 0
    significance: float = 0.0  # -log10 of the chance that noise lines up this well in one trial
    flags: tuple[str, ...] = ()


def _envelope(trace: Floats) -> Floats:
    spectrum = fft.rfft(trace, 2 * len(trace))
    return np.asarray(np.abs(fft.ifft(spectrum, 2 * len(trace))[: len(trace)]))


class Events:
    """Measures hyperbolas in a scanned gather, in windows that are shifted but not stretched."""

    def __init__(self, scan: Scan) -> None:
        self._gather, self._period_s = scan.gather, scan.period_s
        self._unclaimed = replace(scan.gather, traces=scan.gather.traces.copy())
        self._steepest = steepest_moveout(scan.stretch)
        self._distances_m = np.abs(scan.gather.offsets_m)
        self._enough_m = float(np.sort(self._distances_m)[:_ENOUGH_TRACES][-1])
        self._end_s = float(scan.gather.times_s[-1])
        weights = window(scan.period_s, scan.gather.interval_s)
        # Independent samples in the window, from how alike neighbouring ones are.
        overlap = np.correlate(weights, weights, "full")[len(weights) - 1 :]
        likeness = autocorrelation(scan.gather)[: len(weights)] ** 2
        self._freedom = 1 / (2 * overlap[: len(likeness)] @ likeness - overlap[0])
        self._weights = np.pad(weights, len(weights) // 2)  # room to find the envelope's peak
        half = len(self._weights) // 2
        self._lags_s = scan.gather.interval_s * np.arange(-half, half + 1)

    def significance(self, semblance: Floats, fold: Floats) -> Floats:
        """The semblance of noise follows a beta distribution."""
        half = self._freedom / 2
        chance = betainc(half * np.maximum(fold - 1, 1e-3), half, 1 - np.minimum(semblance, 1))
        return np.asarray(-np.log10(np.maximum(chance, 1e-300)))

    def _arrivals_s(self, pick: Pick) -> Floats:
        return np.asarray(np.hypot(pick.time_s, self._distances_m / pick.velocity_m_per_s))

    def _live(self, pick: Pick) -> Bools:
        reach_m = self._steepest * pick.time_s * pick.velocity_m_per_s
        # Where the mute leaves too few traces to be sure of an event, it gives a little.
        reach_m = min(max(reach_m, self._enough_m), _GIVE * reach_m)
        return (self._distances_m <= reach_m) & (self._arrivals_s(pick) <= self._end_s)

    def _aligned(self, gather: Gather, pick: Pick, live: Bools) -> Floats:
        return gather.at(self._arrivals_s(pick)[:, None] + self._lags_s)[live]

    def weigh(self, pick: Pick) -> Pick:
        """The pick with its semblance and significance in what no other pick has claimed."""
        live = self._live(pick)
        fold = int(live.sum())
        if fold < FEWEST_TRACES:
            return replace(pick, significance=0.0)
        semblance = self._semblance(self._aligned(self._unclaimed, pick, live))
        significance = float(self.significance(semblance, np.array(fold, dtype=float)))
        return replace(pick, semblance=float(semblance), fold=fold, significance=significance)

    def _semblance(self, aligned: Floats) -> Floats:
        """Of windows whose first axis is the trace and whose last is the lag."""
        whole = np.mean(aligned**2, axis=0) @ self._weights + QUIET_POWER
        return np.asarray(aligned.mean(axis=0) ** 2 @ self._weights / whole)

    def is_straight(self, pick: Pick) -> bool:
        """Whether a line fits better beyond the mute, as for a direct wave or a refraction."""
        live = self._live(pick)
        wide = self._distances_m <= 2.5 * self._distances_m[live].max()
        if wide.sum() < 1.3 * live.sum():
            return False
        pivot_m = self._distances_m[live].mean()
        pivot_s = math.hypot(pick.time_s, pivot_m / pick.velocity_m_per_s)
        slopes = np.linspace(0.2, 1.5, 53) / pick.velocity_m_per_s
        lines_s = pivot_s + (self._distances_m - pivot_m)[:, None] * slopes
        times_s = lines_s[:, :, None] + self._lags_s
        aligned = self._gather.at(times_s.reshape(len(wide), -1)).reshape(times_s.shape)
        straight = self._semblance(aligned[wide]).max()
        curved = self._semblance(self._aligned(self._gather, pick, wide))
        return bool(straight > max(1.2 * curved, 0.6 * pick.semblance))

    def evenness(self, pick: Pick) -> float:
        """The event's strength in the weakest third of the offsets, as a share of its mean.

        A hyperbola that only grazes a refraction or ground roll finds nothing elsewhere.
        """
        live = self._live(pick)
        aligned = self._aligned(self._gather, pick, live)[np.argsort(self._distances_m[live])]
        strengths = aligned @ (aligned.mean(axis=0) * self._weights)
        return float(min(part.mean() for part in np.array_split(strengths, 3)) / strengths.mean())

    def claim(self, pick: Pick) -> None:
        """Blank the event, so that hyperbolas which merely cross or touch it score nothing."""
        away = np.abs(self._gather.times_s - self._arrivals_s(pick)[:, None]) / self._own_period_s(
            pick
        )
        self._unclaimed.traces[:] *= np.clip(2 * (away - 0.8), 0.0, 1.0)

    def _own_period_s(self, pick: Pick) -> float:
        """The gather's period is its noise's. In a band above the wavelet, an event's is longer."""
        aligned = self._aligned(self._gather, pick, self._live(pick))
        slopes = np.gradient(aligned, self._gather.interval_s, axis=1)
        # What different traces share, since each one's noise agrees with itself.
        power, steepness = (np.sum(x.sum(axis=0) ** 2) - np.sum(x**2) for x in (aligned, slopes))
        if min(power, steepness) <= 0:
            return self._period_s
        return max(self._period_s, 2 * math.pi * math.sqrt(power / steepness))

    def refine(self, pick: Pick) -> Pick | None:
        """Fit the hyperbola to each trace's lag behind the stack. None if it does not settle."""
        live = self._live(pick)
        if live.sum() < FEWEST_TRACES or np.ptp(self._distances_m[live]) == 0:
            return None
        refined = pick
        for _ in range(_ITERATIONS):
            stepped = self._step(refined, live)
            if stepped is None or abs(stepped.time_s - pick.time_s) > self._period_s:
                return None
            refined = stepped
        return refined

    def _step(self, pick: Pick, live: Bools) -> Pick | None:
        aligned = self._aligned(self._gather, pick, live)
        pilot = aligned.mean(axis=0)
        slopes = np.gradient(aligned, self._gather.interval_s, axis=1)
        # Against the other traces only: a trace's own noise would hold it where it is.
        others = (slopes.sum(axis=0) - slopes) / (len(slopes) - 1) * self._weights
        sharpness = np.sum(others * slopes) / len(slopes)
        if not sharpness > 0:
            return None
        late_s = -np.sum((aligned - pilot) * others, axis=1) / sharpness
        arrivals_s = self._arrivals_s(pick)[live]
        design = np.column_stack(  # how arrivals move with the time and with ln(velocity)
            [pick.time_s / arrivals_s, pick.time_s**2 / arrivals_s - arrivals_s]
        )
        solver = np.linalg.pinv(design)
        step_s, step = solver @ (late_s + self._peak_s(pilot))
        if abs(step) > 0.5 or pick.time_s + step_s <= 0:
            return None
        misfit_s = late_s - design @ (solver @ late_s)
        scatter_s = math.sqrt(misfit_s @ misfit_s / (len(late_s) - 2))
        # The envelope places the event less well than its phase does, and never better than
        # a twentieth of a period; all traces share that error.
        shared_s = math.hypot(3 * scatter_s / math.sqrt(len(late_s)), self._period_s / 20)
        sigma = math.hypot(scatter_s * np.linalg.norm(solver[1]), shared_s * solver[1].sum())
        velocity = pick.velocity_m_per_s * math.exp(step)
        return Pick(pick.time_s + float(step_s), velocity, sigma * velocity)

    def _peak_s(self, pilot: Floats) -> float:
        """Where the envelope peaks, which does not depend on the wavelet's phase."""
        envelope = _envelope(pilot) ** 4 * (self._weights > 0) * np.sqrt(self._weights)
        return float(envelope @ self._lags_s / envelope.sum())
