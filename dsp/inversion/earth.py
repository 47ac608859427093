"""The numerical model of the beds found so far, which makes the linear equations exact.

It supplies each station's K, the drift of the through share, and whatever else a transmission
line leaves out. The rock above and below the log is scaled until the model has the measured
potential and split of the current.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from dsp.arrays import Bools, Floats
from dsp.earth import Bed, NumericalModel, Tool, Well
from dsp.earth.well import MAX_OHMM, MIN_OHMM
from dsp.inversion.equations import Equations, Layers, interleaved
from dsp.inversion.readings import Readings, between
from dsp.resistivity import Algorithm, StageVoltages

USUAL_K = 1.2
MOST_SHEATH = 0.95  # of the transverse resistance: beyond this the cement hides the rock

_MARGIN_M = 2.0  # the first and the last bed are taken to go on this far
_KNOWN_M = 30.0  # described rock that ends this far beyond the log takes half of the scaling
_ENDS = np.array([0, 1, 2, -3, -2, -1])  # the stations that the rock beyond is fitted to
_COARSE = 0.5
_NEAR = 0.03  # in log potential: closer than this, the old slopes will do
_NEWTON_STEPS = 8
_DAMPING = 0.01  # where the rock at one end hardly shows, it stays where it is
_TRIAL_STEP, _LONGEST_STEP = 0.1, 1.5  # in log resistivity
_POWERS = (0.2, 20.0)
_SMOOTHED_STATIONS = 9
_SEAM_M = 1e-6


@dataclass(frozen=True)
class Modelled:
    equations: Equations
    drift: Floats
    """From each station to the next."""
    remainder: Floats
    """The part of each leak that does not come from the beds under the taps."""
    potential_misfit: Floats
    """The log of each true potential over the model's."""
    end_misfit: float


class Earth:
    """A described well, to which the log's beds are added."""

    def __init__(self, well: Well, tool: Tool, readings: Readings) -> None:
        self.well, self._tool, self._readings = well, tool, readings
        self._tops_m = np.array([bed.top_m for bed in well.beds[1:]])
        self._span_m = readings.depth_m[[0, -1]] + (_MARGIN_M + tool.spacing_m) * np.array([-1, 1])
        # To begin with: a line's impedance, inverted, over the resistivity that was described.
        rough_ohmm = np.exp(2 * _halves(readings)) * well.casing.conductance_s_m / USUAL_K
        self._beyond = np.log(rough_ohmm / [well.beds[end].resistivity_ohmm for end in (0, -1)])
        self._halves = np.full(2, np.inf)
        self._slopes = np.zeros((3, 2))

    def sheath_share(self, layers: Layers) -> Floats:
        """The part of each bed's transverse resistance that lies in cement and invaded rock."""
        slices = self.well.slices
        middles_m = between(np.r_[self._span_m[0], layers.edges_m, self._span_m[1]])
        sheath_ohmm = slices.sheath_ohmm[np.searchsorted(slices.edges_m, middles_m)]
        return np.asarray(sheath_ohmm * layers.apparent_s_per_m * layers.ratio / USUAL_K)

    def conductivity_s_per_m(self, layers: Layers) -> Floats:
        in_rock = 1 - self.sheath_share(layers).clip(0.0, MOST_SHEATH)
        return np.asarray(layers.apparent_s_per_m * layers.ratio / in_rock)

    def model(self, layers: Layers) -> Modelled:
        """The equations about ``layers``, whose conductivities must be above zero."""
        wanted = _halves(self._readings) - np.log(layers.ratio)
        self._fit_beyond(layers, wanted)
        model = NumericalModel(self._with(layers, self._beyond), self._tool)
        modelled = _seamless(model, self._readings.depth_m, self._readings.summed)
        self._halves = _halves(modelled)
        return self._linearised(layers, modelled, float(np.abs(self._halves - wanted).max()))

    def _fit_beyond(self, layers: Layers, wanted: Floats) -> None:
        """Newton's method, on a coarse mesh until it is near."""
        misfit = self._halves - wanted
        for _ in range(_NEWTON_STEPS * (np.abs(misfit).max() > _NEAR)):
            here = self._probe(layers, self._beyond)
            trials = [self._probe(layers, x) for x in self._beyond + _TRIAL_STEP * np.eye(2)]
            self._slopes, misfit = (trials - here).T / _TRIAL_STEP, here[:2] - wanted
            if np.abs(misfit).max() < 3 * _NEAR:
                break
            self._beyond = self._beyond - self._change_for(misfit)
        self._beyond = self._beyond - self._change_for(misfit)

    def _change_for(self, halves: Floats) -> Floats:
        """The change in the rock beyond that moves the two halves' resistances by this much."""
        damped = np.r_[self._slopes[:2], _DAMPING * np.eye(2)]
        change = np.linalg.lstsq(damped, np.r_[halves, 0, 0], rcond=None)[0]
        return np.asarray(change / max(np.abs(change).max() / _LONGEST_STEP, 1.0))

    @property
    def _power(self) -> float:
        """The drift goes as this power of the ratio: one, unless a surface electrode is near."""
        beside = self._slopes[2] @ self._change_for(np.full(2, -_NEAR)) / _NEAR
        return float(np.clip(1 + beside, *_POWERS))

    def _probe(self, layers: Layers, beyond: Floats) -> Floats:
        """The logs of the two halves' resistances, and of the drift over a line's."""
        model = NumericalModel(self._with(layers, beyond), self._tool, _COARSE)
        depth_m, summed = self._readings.depth_m[_ENDS], self._readings.summed[_ENDS]
        halves = _halves(_read(model, depth_m, summed))
        if self.well.electrodes_m == (None, None):
            return np.append(halves, 0.0)
        step_m = np.ptp(self._readings.depth_m) / len(self._readings.depth_m) / 2
        pair = _seamless(model, depth_m[0] + np.array([0, step_m]), summed[[0, 0]])
        drift = np.diff(pair.through)[0] / step_m + pair.leak.mean() / self._tool.spacing_m
        over_a_line = max(drift / pair.series_s.mean(), 1e-12)
        return np.asarray(np.r_[halves, np.log(over_a_line)])

    def _with(self, layers: Layers, beyond: Floats) -> Well:
        """The described well, with the log's resistivities inside it and scaled ones outside."""
        inside_m = np.r_[self._span_m[0], layers.edges_m, self._span_m[1]]
        inside_ohmm = 1 / self.conductivity_s_per_m(layers)
        tops_m = np.union1d(inside_m, self._tops_m).tolist()
        beds: list[Bed] = []
        for top_m, bottom_m in pairwise([-np.inf, *tops_m, np.inf]):
            described = self.well.beds[np.searchsorted(self._tops_m, top_m, "right")]
            place = int(np.searchsorted(inside_m, top_m, "right")) - 1
            if 0 <= place < len(inside_ohmm):
                ohmm = float(inside_ohmm[place])
            else:  # the rock nearest the log is best known, and has the least say in the potential
                far_m = max(self._span_m[0] - top_m, bottom_m - self._span_m[1])
                scale = np.exp(beyond[int(place >= 0)] / (1 + _KNOWN_M / far_m))
                ohmm = float(described.resistivity_ohmm * scale)
            bed = _like(described, max(top_m, tops_m[0] - 1), ohmm)
            if not beds or replace(beds[-1], top_m=bed.top_m) != bed:
                beds.append(bed)
        return replace(self.well, beds=tuple(beds))

    def _linearised(self, layers: Layers, modelled: Readings, end_misfit: float) -> Modelled:
        measured, spacing_m = self._readings, self._tool.spacing_m
        under, above = (layers.ratio * x for x in layers.seen(measured.depth_m, spacing_m))
        gain = modelled.leak / (modelled.potential_ohm * spacing_m * under)
        gain = median_filter(gain, _SMOOTHED_STATIONS, mode="mirror").clip(0.02, 20.0)
        level = measured.potential_ohm / layers.ratio / modelled.potential_ohm
        remainder = (modelled.leak - gain * modelled.potential_ohm * spacing_m * under) * level
        drift = np.diff(modelled.through) + between(gain * modelled.potential_ohm) * np.diff(above)
        series = layers.ratio * measured.series_s / modelled.series_s
        drift *= between(series * self._steel_ratio(modelled))
        power = self._power
        equations = Equations(
            measured.depth_m,
            spacing_m,
            gain * measured.potential_ohm,
            interleaved(0 * remainder, drift * power / layers.ratio),
            interleaved(measured.leak - remainder, np.diff(measured.through) - drift * (1 - power)),
        )
        return Modelled(equations, drift, remainder, np.log(level), end_misfit)

    def _steel_ratio(self, modelled: Readings) -> Floats:
        """The measured resistance over the model's, at the electrodes, where it sets the drift."""
        measured, offset_m = self._readings, self._tool.source_offset_m
        ratio = measured.segments_ohm.sum(axis=0) / modelled.segments_ohm.sum(axis=0)
        usual = median_filter(ratio, _SMOOTHED_STATIONS, mode="mirror")
        ratio = ratio.clip(0.97 * usual, 1.03 * usual)  # the rest is a collar, a little misplaced
        upper, lower = (
            np.interp(measured.depth_m + side * offset_m, measured.depth_m, ratio, *usual[[0, -1]])
            for side in (-1, 1)
        )
        return np.asarray((1 - measured.split) * upper + measured.split * lower)


def _like(described: Bed, top_m: float, ohmm: float) -> Bed:
    """A bed with the described one's anisotropy and invasion."""
    across_ohmm = described.vertical_resistivity_ohmm
    if across_ohmm is not None:
        across_ohmm = min(max(across_ohmm * ohmm / described.resistivity_ohmm, MIN_OHMM), MAX_OHMM)
    return Bed(top_m, min(max(ohmm, MIN_OHMM), MAX_OHMM), across_ohmm, described.invasion)


def _halves(readings: Readings) -> Floats:
    """The log of the resistance to earth of the pipe above the log, and of the pipe below it."""
    above, below = np.split(_ENDS, 2)
    shares = np.array([1 - readings.split[above], readings.split[below]])
    return np.asarray(np.log(np.median(readings.potential_ohm[[above, below]] / shares, axis=1)))


def _read(model: NumericalModel, depth_m: Floats, summed: Bools) -> Readings:
    voltages = []
    for z, both in zip(depth_m.tolist(), summed.tolist(), strict=True):
        algorithm: Algorithm = "sum_of_fields" if both else "compensated"
        voltages.append(StageVoltages.from_response(model.response(z), algorithm=algorithm))
    return Readings.of(depth_m, voltages)


def _seamless(model: NumericalModel, depth_m: Floats, summed: Bools) -> Readings:
    """Readings without the step, of about 100 ppm, in the through share from window to window."""
    window_m = model.window_m
    seams_m = window_m * np.arange(depth_m[0] // window_m + 1, depth_m[-1] // window_m + 1)
    every_m = np.r_[depth_m, seams_m - _SEAM_M, seams_m + _SEAM_M]
    order = np.argsort(every_m, kind="stable")  # so that each window is factorised once
    both = np.r_[summed, np.zeros(2 * len(seams_m), dtype=bool)]
    every = _read(model, every_m[order], both[order])[np.argsort(order)]
    above, below = np.split(every.through[len(depth_m) :], 2)
    passed = (depth_m // window_m - depth_m[0] // window_m).astype(int)
    readings = every[np.arange(len(depth_m))]
    return replace(readings, through=readings.through - np.r_[0, np.cumsum(below - above)][passed])
