"""Where to put the surface electrodes, and what a near one costs."""

from dataclasses import dataclass, replace

from dsp.earth import Casing, Tool
from dsp.resistivity.electrodes import electrode_error
from service.config.site import SiteSettings
from service.errors import InputError
from service.kfactor import setup_for

HARMLESS = 0.04  # the error that the least distance allows
_TABLE_M = (50.0, 100.0, 200.0, 500.0, 1000.0)
_FURTHER_M = (2000.0, 5000.0, 10_000.0, 20_000.0)


@dataclass(frozen=True)
class Cost:
    """The relative errors of resistivity with electrodes this far from the well."""

    distance_m: float
    return_error: float
    """With the reference far away."""
    reference_error: float
    """With the return far away."""
    both_error: float
    """With one on each side of the well."""

    @property
    def worst(self) -> float:
        return max(abs(self.return_error), abs(self.reference_error), abs(self.both_error))


@dataclass(frozen=True)
class ElectrodeAdvice:
    """For rock of one resistivity up to the surface. Errors are of a log that is not told."""

    least_distance_m: float | None
    """From the well, for each electrode; ``None`` if even 20 km is too near."""
    error: float | None
    """With the site's own distances; ``None`` if it gives none."""
    costs: tuple[Cost, ...]
    sentence: str


def electrode_advice(
    tool: Tool, casing: Casing, site: SiteSettings, depth_m: float, resistivity_ohmm: float
) -> ElectrodeAdvice:
    """The advice for a station at ``depth_m``."""
    well = setup_for(tool, casing, site).well()
    head_m, shoe_m = well.pipe_m
    if shoe_m - head_m < 2 * tool.source_offset_m:
        raise InputError(f"the tool does not fit above a shoe at {shoe_m:g} m")
    depth_m = min(max(depth_m, head_m + tool.source_offset_m), shoe_m - tool.source_offset_m)

    def cost(distance_m: float) -> Cost:
        layouts = ((distance_m, None), (None, distance_m), (distance_m, distance_m))
        wells = (replace(well, return_distance_m=a, reference_distance_m=b) for a, b in layouts)
        return Cost(
            distance_m, *(electrode_error(w, tool, depth_m, resistivity_ohmm) for w in wells)
        )

    costs = [cost(distance_m) for distance_m in _TABLE_M]
    for distance_m in _FURTHER_M:
        if costs[-1].worst > HARMLESS:
            costs.append(cost(distance_m))
    harmful_m = max((cost.distance_m for cost in costs if cost.worst > HARMLESS), default=0.0)
    least_m = min((cost.distance_m for cost in costs if cost.distance_m > harmful_m), default=None)

    where = f"In {resistivity_ohmm:g} ohm-m at {depth_m:g} m"
    if least_m is None:
        sentence = f"{where}, no electrode is far enough to ignore, so give the distances of both"
    else:
        sentence = (
            f"{where}, put the return and the reference on opposite sides of the well, and either "
            f"give their distances or keep each {least_m:g} m or more away, where they cost under "
            f"{100 * HARMLESS:g} %"
        )
    error = None
    if well.electrodes_m != (None, None):
        error = electrode_error(well, tool, depth_m, resistivity_ohmm)
        sentence += (
            f"; where they are now, a log reads {100 * error:+.0f} % unless it is given "
            "their distances"
        )
    return ElectrodeAdvice(least_m, error, tuple(costs), f"{sentence}.")
