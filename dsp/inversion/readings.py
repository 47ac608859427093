"""What the stations read, as arrays in order of depth and per ampere."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from dsp.arrays import Bools, Floats, Ints
from dsp.resistivity import StageVoltages
from dsp.resistivity.transverse import oriented


@dataclass(frozen=True)
class Readings:
    """Each segment's voltage in measurement is taken over its voltage in compensation."""

    depth_m: Floats
    leak: Floats
    """The upper segment's ratio less the lower's."""
    through: Floats
    """Their mean: the share of a current fed at the upper electrode that passes the taps."""
    potential_ohm: Floats
    segments_ohm: Floats
    """Two rows, the upper and the lower, in compensation."""
    current_a: Floats
    summed: Bools
    """Where both electrodes were fed."""
    stated: Floats
    """Three rows: the variance of the leak, that of the through share, and their covariance."""
    per_volt: Floats
    """The same for one volt of noise on every segment in both stages."""
    potential_sigma: Floats
    """Relative."""

    @classmethod
    def of(cls, depth_m: Floats, stations: Sequence[StageVoltages]) -> "Readings":
        upright = [oriented(voltages) for voltages in stations]

        def column(*names: str) -> Floats:
            return np.array([[getattr(v, name) for v in upright] for name in names]).squeeze()

        comp_a, current_a, potential_v = column("comp_current_a", "current_a", "potential_v")
        comp_v = column("comp_upper_v", "comp_lower_v")
        ratio = column("upper_v", "lower_v") / comp_v
        scale = comp_a / current_a
        summed = np.array([v.algorithm == "sum_of_fields" for v in upright])

        def covariances(measured: Floats, compensated: Floats) -> Floats:
            """From each stage's two variances and covariance, in volts squared."""
            weights = scale**2 / _products(comp_v)
            upper, lower, both = weights * (measured + _products(ratio) * compensated)
            leak, through = upper + lower - 2 * both, (upper + lower + 2 * both) / 4
            return np.array([leak.clip(0.0), through.clip(0.0), (upper - lower) / 2])

        powers, unit = np.array([[2], [2], [1]]), np.array([[1.0], [1.0], [0.0]])
        return cls(
            depth_m=depth_m,
            leak=(ratio[0] - ratio[1]) * scale,
            # Half at each electrode is all at the upper one, less half a compensation.
            through=ratio.mean(axis=0) * scale + summed / 2,
            potential_ohm=potential_v / current_a,
            segments_ohm=comp_v / comp_a,
            current_a=current_a,
            summed=summed,
            stated=covariances(
                column("upper_sigma_v", "lower_sigma_v", "covariance_v2") ** powers,
                column("comp_upper_sigma_v", "comp_lower_sigma_v", "comp_covariance_v2") ** powers,
            ),
            per_volt=covariances(unit, unit),
            potential_sigma=column("potential_sigma_v") / potential_v,
        )

    def __getitem__(self, stations: Ints) -> "Readings":
        return Readings(*(getattr(self, field.name)[..., stations] for field in fields(self)))

    @property
    def has_sigma(self) -> Bools:
        return np.asarray(self.stated[0] > 0)

    @property
    def split(self) -> Floats:
        """The through share, kept off the ends where one half of the pipe takes nothing."""
        return self.through.clip(0.002, 0.998)

    @property
    def series_s(self) -> Floats:
        """The admittance of the pipe above and the pipe below, in series through the earth."""
        return self.split * (1 - self.split) / self.potential_ohm

    @property
    def step_m(self) -> float:
        """The usual distance between stations, with repeats counted once."""
        steps_m = np.diff(self.depth_m)
        return float(np.median(steps_m[steps_m > 0.1 * steps_m.mean()]))


def between(values: Floats) -> Floats:
    """The mean of each pair of neighbours."""
    return (values[1:] + values[:-1]) / 2


def _products(pair: Floats) -> Floats:
    return np.array([pair[0] ** 2, pair[1] ** 2, pair[0] * pair[1]])
