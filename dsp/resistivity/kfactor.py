"""The K factor, which turns the transverse resistance T into the rock's resistivity."""

import math
from dataclasses import dataclass, replace

from dsp.earth import NumericalModel, Tool, Well
from dsp.flags import Flag, ordered
from dsp.resistivity.reading import Reading, Setup
from dsp.resistivity.surroundings import lopsided_k
from dsp.resistivity.transverse import read_set_down
from dsp.resistivity.voltages import Algorithm, ArrayVoltages, Resistivity

EVEN_SPLIT = (0.3, 0.75)  # outside these downward shares, no uniform earth stands in for the well
_DESCRIPTION_MISFIT = 1.25  # in the pipe's potential, which is worth 3 % of K
_CONDUCTIVE = 6.0
_LEAST_K = 0.1
_MOST_SHEATH = 0.8  # of T: beyond this the sheath hides the rock
_SLIGHT_SHEATH = 0.05
# One sigma of K: from a station alone, from a description, and wherever it is in doubt.
_SELF_SIGMA, _DESCRIBED_SIGMA, _DOUBTFUL_SIGMA = 0.03, 0.02, 0.12


@dataclass(frozen=True)
class KFactor:
    """T = ``value`` x resistivity + ``sheath_ohmm``."""

    value: float
    method: str
    doubtful: bool = False
    sheath_ohmm: float = 0.0
    """The part of T that belongs to cement and invaded rock of known resistivity."""
    relative_sigma: float = 0.0
    """Of the conductivity, from K. It enters only the total sigmas."""


def apply_k(reading: Reading, k: KFactor | None) -> Resistivity:
    """Finish a reading. ``k`` is ``None`` for one that gave nothing to calibrate."""
    result = reading.result
    if k is None or reading.earth is None:
        return result
    result = replace(result, k_factor=k.value, k_method=k.method)
    transverse_ohmm = result.transverse_ohmm
    doubtful = k.doubtful or k.sheath_ohmm > _MOST_SHEATH * (transverse_ohmm or math.inf)
    if (leak := reading.leak_s_per_m) is not None and (in_rock := 1 - k.sheath_ohmm * leak) > 0:
        conductivity, slope = k.value * leak / in_rock, k.value / in_rock**2
        noise, total = (sigma and slope * sigma for sigma in _leak_sigmas(reading, leak))
        of_k = max(k.relative_sigma, _DOUBTFUL_SIGMA * k.doubtful) * conductivity / in_rock
        total = total and math.hypot(total, of_k)
        result = replace(
            result,
            conductivity_s_per_m=conductivity,
            conductivity_sigma_s_per_m=noise,
            total_conductivity_sigma_s_per_m=total,
        )
        if transverse_ohmm is not None:
            rock_ohmm = (transverse_ohmm - k.sheath_ohmm) / k.value
            result = replace(
                result,
                resistivity_ohmm=rock_ohmm,
                sigma_ohmm=noise and noise * rock_ohmm**2,
                total_sigma_ohmm=total and total * rock_ohmm**2,
                k_factor=transverse_ohmm / rock_ohmm if k.sheath_ohmm else k.value,
            )
    if (least_ohmm := reading.least_transverse_ohmm) is not None and least_ohmm > k.sheath_ohmm:
        result = replace(result, lower_bound_ohmm=(least_ohmm - k.sheath_ohmm) / k.value)
    return replace(result, flags=ordered([*result.flags, Flag.K_UNCERTAIN])) if doubtful else result


def _leak_sigmas(reading: Reading, leak_s_per_m: float) -> tuple[float | None, float | None]:
    """Of one over T: what is this station's alone, and all of it. ``None`` where unknown."""
    stated, pipe = reading.leak_sigma_s_per_m or 0.0, reading.pipe_sigma * leak_s_per_m
    own = math.sqrt(max(stated**2 - reading.zero_sigma_s_per_m**2, 0.0) + pipe**2)
    known = math.hypot(stated, reading.unstated_sigma_s_per_m)
    return own if stated else None, math.hypot(known, pipe) if known else None


def self_k(reading: Reading) -> KFactor | None:
    """K from one station's own potential, pipe conductance and split of the current."""
    if reading.earth is None:
        return None
    even = EVEN_SPLIT[0] < reading.downward < EVEN_SPLIT[1]
    doubtful = not even or Flag.NEAR_SHOE in reading.result.flags
    value = reading.earth.k_factor * (1 + reading.mirrored) + lopsided_k(reading.downward)
    return KFactor(value, "self", doubtful, relative_sigma=_SELF_SIGMA)


def in_conductive_bed(reading: Reading) -> bool:
    """Whether the rock at the taps is so much more conductive than that at large as to lower K."""
    if not (reading.earth and (transverse_ohmm := reading.result.transverse_ohmm)):
        return False
    earth = reading.earth
    return _CONDUCTIVE * transverse_ohmm < earth.k_factor * earth.resistivity_ohmm


def behind_cement(k: KFactor, reading: Reading, setup: Setup, depth_m: float | None) -> KFactor:
    """One station's own K, with the known cement in place of as much rock."""
    cement = setup.cement
    if not (cement and reading.earth) or (depth_m is not None and depth_m < cement.top_m):
        return k
    share = cement.k_share(setup.casing.outer_radius_m)
    sheath_ohmm = share * cement.resistivity_ohmm
    # Behind a sheath the beds trade current, which one station cannot allow for.
    doubtful = k.doubtful or sheath_ohmm > _SLIGHT_SHEATH * reading.earth.resistivity_ohmm
    return replace(k, value=k.value - share, sheath_ohmm=sheath_ohmm, doubtful=doubtful)


def seen_ohmm(well: Well, depth_m: float, tool: Tool) -> float:
    """The rock's resistivity at the tool's vertical resolution."""
    slices, weights = well.weights(depth_m, tool)
    return float(1 / (weights @ (1 / well.slices.horizontal_ohmm[slices])))


def modelled_readings(
    model: NumericalModel, centre_m: float, algorithm: Algorithm, correct_bypass: bool = True
) -> list[Reading]:
    """A set-down in a modelled well, worked out as a measured one would be."""
    well = model.well
    setup = Setup(
        model.tool, well.casing, None, correct_bypass, well.casing.conductance_s_m, well.surface
    )
    voltages = ArrayVoltages.from_response(model.array_response(centre_m), algorithm=algorithm)
    return read_set_down(voltages, setup, centre_m)


def modelled_k(well: Well, depth_m: float, tool: Tool, transverse_ohmm: float) -> KFactor:
    """The K that turns a model's own T at one depth back into its rock."""
    slices, weights = well.weights(depth_m, tool)
    rock_ohmm, sheath_ohmm = well.slices.horizontal_ohmm[slices], well.slices.sheath_ohmm[slices]
    seen = 1 / float(weights @ (1 / rock_ohmm))
    if not sheath_ohmm.any():
        return KFactor(transverse_ohmm / seen, "well", transverse_ohmm / seen < _LEAST_K)
    value = 1.0
    for _ in range(50):  # Newton's method on the beds in parallel, each behind its own sheath
        beds_ohmm = value * rock_ohmm + sheath_ohmm
        total_ohmm = 1 / (weights @ (1 / beds_ohmm))
        step = (transverse_ohmm - total_ohmm) / (
            weights @ (rock_ohmm / beds_ohmm**2) * total_ohmm**2
        )
        value = max(value + float(step), value / 2)
        if abs(step) < 1e-9:
            break
    return KFactor(value, "well", value < _LEAST_K, transverse_ohmm - value * seen)


def described_k(
    reading: Reading, modelled: Reading, model: NumericalModel, depth_m: float
) -> KFactor | None:
    """K from the same station in a description of the well; ``None`` if that gives none."""
    transverse_ohmm = modelled.result.transverse_ohmm
    if reading.earth is None or transverse_ohmm is None:
        return None
    k = modelled_k(model.well, depth_m, model.tool, transverse_ohmm)
    misfit = abs(math.log(reading.potential_ohm / modelled.potential_ohm))
    # Behind a sheath the beds stand at different potentials and trade current, so K holds only
    # for the contrast that was described.
    slices, _ = model.well.weights(depth_m, model.tool)
    sheath_ohmm = model.well.slices.sheath_ohmm[slices].max()
    if sheath_ohmm > _SLIGHT_SHEATH * reading.earth.resistivity_ohmm and (
        measured_ohmm := reading.result.transverse_ohmm
    ):
        misfit = max(misfit, abs(math.log(measured_ohmm / transverse_ohmm)))
    doubtful = k.doubtful or misfit > math.log(_DESCRIPTION_MISFIT)
    return replace(k, doubtful=doubtful, relative_sigma=_DESCRIBED_SIGMA)
