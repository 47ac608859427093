"""A run of stations as arrays, measured or modelled, in the ratios that need no calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.earth import NumericalModel
from dsp.resistivity.reading import Shares
from dsp.resistivity.voltages import Algorithm


@dataclass(frozen=True)
class Trace:
    """One row a station, with the fields of ``Shares``."""

    spacing_m: float
    depth_m: Floats
    through: Floats
    leak: Floats
    potential_ohm: Floats
    upper_ohm: Floats
    lower_ohm: Floats
    through_sigma: Floats
    leak_sigma: Floats
    potential_sigma_ohm: Floats

    @classmethod
    def measured(
        cls, depths_m: Sequence[float], shares: Sequence[Shares], spacing_m: float
    ) -> Self:
        return cls(spacing_m, np.array(depths_m), *np.array(shares).T)

    @classmethod
    def modelled(
        cls,
        model: NumericalModel,
        depths_m: Floats,
        algorithms: Sequence[Algorithm],
        advance: Callable[[], None] = lambda: None,
    ) -> Self:
        """What a perfect tool reads. Given in order of depth, each window is factorised once."""
        shares = []
        for depth_m, algorithm in zip(depths_m.tolist(), algorithms, strict=True):
            advance()
            response = model.response(depth_m)
            summed, comp = algorithm == "sum_of_fields", response.compensation
            taps = response.sum_of_fields if summed else response.upper_source
            upper, lower = taps.upper_ohm / comp.upper_ohm, taps.lower_ohm / comp.lower_ohm
            through = (upper + lower) / 2 + summed / 2
            shares.append(
                Shares(through, upper - lower, taps.potential_ohm, comp.upper_ohm, comp.lower_ohm)
            )
        return cls.measured(depths_m.tolist(), shares, model.tool.spacing_m)

    @cached_property
    def groups(self) -> tuple[Floats, Ints]:
        """The distinct depths, to a centimetre, and which of them each row is at."""
        depths_m, group = np.unique(np.round(self.depth_m, 2), return_inverse=True)
        return depths_m, group

    def merged(self, group: Ints) -> Self:
        """The mean of the rows of each group, such as repeats at one depth."""
        count = np.bincount(group)
        columns = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        means = [
            np.sqrt(np.bincount(group, column**2))
            if "sigma" in name
            else np.bincount(group, column)
            for name, column in columns.items()
        ]
        return type(self)(self.spacing_m, *(np.array(means) / count))

    @property
    def segment_ohm(self) -> Floats:
        return (self.upper_ohm + self.lower_ohm) / 2
