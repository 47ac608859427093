"""From stage voltages to the transverse resistance T, which needs no K factor."""

import math
from dataclasses import replace

import numpy as np

from dsp.arrays import Floats
from dsp.earth import Tool
from dsp.flags import Flag, ordered
from dsp.resistivity.reading import Reading, Setup, Shares
from dsp.resistivity.surroundings import mirrored_share, uniform_earth
from dsp.resistivity.voltages import ArrayVoltages, Resistivity, StageVoltages

SIGNIFICANT_SIGMAS = 3.0  # below this, one over the leak is too skewed to quote with a sigma
FIRM_SIGMAS = 5.0  # below this, it is quoted but still lopsided
BOUND_SIGMAS = 2.0  # for the least resistivity that a leak lost in the noise allows
THREAD_RATIO = 3.0  # between the segments: no wear or weight does this, only a thread
_LEAST_CURRENT_A = 1e-6
_STEEL_S_M = (10.0, 1e7)  # no pipe's conductance is outside this
_SEGMENT_RATIO = 5.0  # below the pipe's resistance, that no collar's extra steel reaches
_WORST_THREAD = 1000.0  # in segments of pipe
_THREAD_LEAK = 0.2  # of the current, which no rock takes from one segment
_COLLAR_MISMATCH = 0.02  # well above the mismatch of two amplifiers
# One sigma of the leak's error: for each unit of unevenness, and the most that a collar makes it.
_OF_WEAR, _OF_COLLAR, _MOST_OF_COLLAR = 0.2, 0.45, 0.065
_WALL_CHANGE = 1.1  # resistance over nominal
_LOCAL_CHANGE = 1.5  # beyond this, the nominal pipe is taken to be wrong, not the steel worn
_NOISE_RATIO = 4.0
_OPPOSED_NOISE = -0.7  # noise at the middle tap enters the two segments with opposite signs
_SHOE_DECAY_LENGTHS = 0.5  # closer than this, the shoe moves K by more than 3 %
_SETTLED = 1e-4  # each round leaves a hundredth of this
_DEAD_END = 0.1


def read_set_down(
    voltages: ArrayVoltages, setup: Setup, centre_m: float | None = None
) -> list[Reading]:
    """Read each inner tap, from the top down. One that touches a lost segment gives nothing."""
    readings = []
    for tap, depth_m in enumerate(setup.tool.depths_m(centre_m or 0.0), 1):
        v, known_m = voltages.station(tap), None if centre_m is None else depth_m
        readings.append(read_station(v, setup, known_m, tap) if v else Reading(Resistivity()))
    if voltages.taps == 3 and voltages.zero_error_v is None:
        return readings
    noise, zero = (np.nan_to_num(x) for x in share_errors(voltages)[:2])
    leaks, zero_sigmas = np.diff(np.diff(noise).T), np.linalg.norm(np.diff(zero.T), axis=0)
    for index, reading in enumerate(readings):
        pair, result = leaks[index : index + 2, index : index + 2], reading.result
        both = [one.leak_sigma_s_per_m for one in readings[index : index + 2]]
        if len(both) == 2 and all(both) and (scale := math.sqrt(abs(pair[0, 0] * pair[1, 1]))):
            result = replace(result, next_correlation=float(pair[0, 1]) / scale)
        zero_s_per_m = float(zero_sigmas[index]) * reading.leak_unit_s_per_m
        readings[index] = replace(reading, result=result, zero_sigma_s_per_m=zero_s_per_m)
    return readings


def share_errors(v: ArrayVoltages) -> tuple[Floats, Floats, Floats]:
    """Of each segment's share of the current: the noise's covariance, what each of the zero
    test's errors adds, and the variance for one volt of noise on every reading."""
    with np.errstate(all="ignore"):
        per_volt = np.float64(v.comp_current_a) / v.current_a / v.comp_segments_v
        ratios = v.segments_v / v.comp_segments_v
        noise_v2 = v.covariance_v2 + np.outer(ratios, ratios) * v.comp_covariance_v2
        zero_v = np.zeros((len(ratios), 0)) if v.zero_error_v is None else v.zero_error_v
        noise, zero = np.outer(per_volt, per_volt) * noise_v2, per_volt[:, None] * zero_v
        return noise, zero, per_volt**2 * (1 + ratios**2)


def read_station(
    voltages: StageVoltages, setup: Setup, depth_m: float | None = None, tap: int | None = None
) -> Reading:
    """Work out the leak between the taps, the state of the pipe and the station's flags.

    ``tap`` says which of an array's inner taps lies at ``depth_m``; the default is the middle one.
    """
    tap = tap or setup.tool.middle_tap
    v = oriented(voltages)
    if min(v.comp_current_a, v.current_a) < _LEAST_CURRENT_A:
        return Reading(Resistivity(flags=(Flag.NO_CURRENT,)))
    if not _in_contact(v, setup):
        return Reading(Resistivity(flags=(Flag.POOR_CONTACT,)))
    shares = _shares(v)
    if setup.hidden(depth_m):
        return Reading(Resistivity(flags=(Flag.OUTER_STRING,)), shares=shares)
    if max(shares.segments_ohm) > THREAD_RATIO * min(shares.segments_ohm):
        # Such a segment reads the current at its thread, which may lie anywhere along it.
        return Reading(Resistivity(flags=(Flag.COLLAR,)), shares=shares)
    if (found := _surroundings(v, setup, tap)) is None:
        return Reading(Resistivity(flags=(Flag.POOR_CONTACT,)))
    reading, in_pipe = found
    flags, pipe_sigma = _steel(v, setup, in_pipe)
    mirrored = 0.0
    if reading.earth and setup.surface and depth_m is not None and depth_m > 0:
        mirrored = mirrored_share(
            reading.earth, reading.potential_ohm, reading.conductance_s_m, reading.downward, depth_m
        )
    reading = replace(reading, shares=shares, pipe_sigma=pipe_sigma, mirrored=mirrored)
    flags += _shoe_flags(reading, setup, depth_m)
    flags += [Flag.POOR_CONTACT] if _noisy_contact(v) else []
    return _with_leak(reading, v, setup, in_pipe if setup.correct_bypass else 1.0, flags, tap)


def oriented(v: StageVoltages) -> StageVoltages:
    """The same station with positive currents and the compensation current flowing down."""
    for side in ("upper", "lower"):  # a channel wired backwards cancels in its own ratio
        if getattr(v, f"comp_{side}_v") * v.comp_current_a < 0:
            v = _negated(v, f"comp_{side}_v", f"{side}_v", "comp_covariance_v2", "covariance_v2")
            if side == "lower" and _against_the_feed(v):
                v = _negated(v, "upper_v", "lower_v")  # it was the compensation that ran upward
    if v.comp_current_a < 0:
        v = _negated(v, "comp_current_a", "comp_upper_v", "comp_lower_v")
    if v.potential_v < 0:
        v = _negated(v, "upper_v", "lower_v", "potential_v")
    return _negated(v, "current_a") if v.current_a < 0 else v


def _against_the_feed(v: StageVoltages) -> bool:
    return (
        v.algorithm == "compensated"
        and max(v.upper_v * v.potential_v, v.lower_v * v.potential_v) < 0
    )


def _negated(v: StageVoltages, *names: str) -> StageVoltages:
    return replace(v, **{name: -getattr(v, name) for name in names})


def _in_contact(v: StageVoltages, setup: Setup) -> bool:
    """Whether the voltages could have come from taps on a steel pipe at all."""
    least_v, most_v = sorted((v.comp_upper_v, v.comp_lower_v))
    noise_v = max(v.comp_upper_sigma_v, v.comp_lower_sigma_v)
    if least_v <= max(20 * noise_v, most_v / _WORST_THREAD):
        return False
    steel_s_m = v.comp_current_a * setup.tool.spacing_m / least_v
    if most_v > THREAD_RATIO * least_v:
        # Across a thread both segments still carry one current, and the other one is plain pipe.
        usual_s_m = setup.surveyed_s_m or setup.casing.conductance_s_m
        if abs(_shares(v).leak) > _THREAD_LEAK or steel_s_m > _SEGMENT_RATIO * usual_s_m:
            return False
    return _STEEL_S_M[0] < steel_s_m < _STEEL_S_M[1] and v.potential_v > 5 * v.potential_sigma_v


def _shares(v: StageVoltages) -> Shares:
    scale = v.comp_current_a / v.current_a
    return Shares(
        _through(v) * scale + (v.algorithm == "sum_of_fields") / 2,
        (v.upper_v / v.comp_upper_v - v.lower_v / v.comp_lower_v) * scale,
        v.potential_v / v.current_a,
        v.comp_upper_v / v.comp_current_a,
        v.comp_lower_v / v.comp_current_a,
        _ratios_sigma(v, 1.0) / 2 * scale,
        leak_sigma(v) * scale,
        v.potential_sigma_v / v.current_a,
    )


def _through(v: StageVoltages) -> float:
    """The measurement's current at the middle tap, over the compensation's."""
    return (v.upper_v / v.comp_upper_v + v.lower_v / v.comp_lower_v) / 2


def _ohm_per_m(v: StageVoltages, tool: Tool, in_pipe: float) -> tuple[float, float]:
    scale = 1 / (v.comp_current_a * in_pipe * tool.spacing_m)
    return v.comp_upper_v * scale, v.comp_lower_v * scale


def _surroundings(v: StageVoltages, setup: Setup, tap: int) -> tuple[Reading, float] | None:
    """The far field, and the share of the compensation current that stays in the pipe.

    The pipe's conductance depends on that share and the share on the conductance, but so weakly
    that three rounds settle both.
    """
    potential_ohm, in_pipe = v.potential_v / v.current_a, 1.0
    for _ in range(3):
        conductance_s_m = _conductance_at_large(_ohm_per_m(v, setup.tool, in_pipe), setup)
        earth = uniform_earth(
            potential_ohm, conductance_s_m, setup.casing.outer_radius_m, setup.tool, tap
        )
        if earth is None:
            return None
        downward = _through(v) * in_pipe * v.comp_current_a / v.current_a
        downward += earth.bypass / 2 if v.algorithm == "compensated" else 0.5
        if not -0.1 < downward < 1.1 + earth.bypass:
            return None
        downward = min(max(downward, 0.0), 1.0)
        # The way round the taps leads out of one half of the pipe and into the other, in series.
        in_pipe, before = 1 - earth.bypass * 4 * downward * (1 - downward), in_pipe
        if abs(in_pipe - before) < _SETTLED:
            break
    reading = Reading(Resistivity(), None, None, earth, potential_ohm, downward, conductance_s_m)
    return reading, in_pipe


def _conductance_at_large(segments_ohm_per_m: tuple[float, float], setup: Setup) -> float:
    if setup.surveyed_s_m is not None:
        return setup.surveyed_s_m
    nominal_s_m = setup.casing.conductance_s_m
    nearest = min((r * nominal_s_m for r in segments_ohm_per_m), key=lambda r: abs(math.log(r)))
    local = _WALL_CHANGE < max(nearest, 1 / nearest) < _LOCAL_CHANGE
    return nominal_s_m if local else nominal_s_m / nearest


def _steel(v: StageVoltages, setup: Setup, in_pipe: float) -> tuple[list[Flag], float]:
    """The pipe's flags, and the relative sigma that its unevenness gives the leak."""
    nominal_s_m = setup.surveyed_s_m or setup.casing.conductance_s_m
    least, most = sorted(r * nominal_s_m for r in _ohm_per_m(v, setup.tool, in_pipe))
    noise = math.hypot(v.comp_upper_sigma_v, v.comp_lower_sigma_v) / v.comp_upper_v
    uneven = most / least - 1 > _COLLAR_MISMATCH + SIGNIFICANT_SIGMAS * noise
    # At the edge of a worn stretch, it is the more resistive segment that is unusual.
    collar = (uneven and least * most < 1) or least < 1 / _WALL_CHANGE
    sigma = _OF_WEAR * math.log(most / least) * uneven
    if collar and (uneven or least > 1 / _LOCAL_CHANGE):
        sigma = max(sigma, min(_OF_COLLAR * (1 - least + max(1 - most, 0.0)), _MOST_OF_COLLAR))
    return [Flag.COLLAR] * bool(collar) + [Flag.THIN_WALL] * bool(most > _WALL_CHANGE), sigma


def _shoe_flags(reading: Reading, setup: Setup, depth_m: float | None) -> list[Flag]:
    if setup.shoe_depth_m is None or depth_m is None:
        near = reading.downward < _DEAD_END
    else:
        decay_m = reading.conductance_s_m * reading.potential_ohm / max(1 - reading.downward, 0.5)
        near = setup.shoe_depth_m - depth_m < _SHOE_DECAY_LENGTHS * decay_m
    return [Flag.NEAR_SHOE] if near else []


def _noisy_contact(v: StageVoltages) -> bool:
    """Whether one tap is far noisier than the others, in every stage that has sigmas.

    A sigma from a few periods is itself rough, so one stage proves nothing by itself. A bad tap
    is on the pipe for both.
    """
    stages = (
        (v.comp_upper_sigma_v, v.comp_lower_sigma_v, v.comp_covariance_v2),
        (v.upper_sigma_v, v.lower_sigma_v, v.covariance_v2),
    )
    noisy = [
        max(upper, lower) > _NOISE_RATIO * min(upper, lower)
        or covariance < _OPPOSED_NOISE * upper * lower
        for upper, lower, covariance in stages
        if upper and lower
    ]
    return bool(noisy) and all(noisy)


def leak_sigma(v: StageVoltages) -> float:
    """The standard deviation of the leak, Vu / Vu* - Vl / Vl*."""
    return _ratios_sigma(v, -1.0)


def _ratios_sigma(v: StageVoltages, sign: float) -> float:
    """Of Vu / Vu* + ``sign`` x Vl / Vl*."""

    def variance(a: float, b: float, upper_v: float, lower_v: float, covariance: float) -> float:
        return max((a * upper_v) ** 2 + (b * lower_v) ** 2 + 2 * sign * a * b * covariance, 0.0)

    a, b = 1 / v.comp_upper_v, 1 / v.comp_lower_v
    measured = variance(a, b, v.upper_sigma_v, v.lower_sigma_v, v.covariance_v2)
    a, b = v.upper_v * a**2, v.lower_v * b**2
    compensated = variance(a, b, v.comp_upper_sigma_v, v.comp_lower_sigma_v, v.comp_covariance_v2)
    return math.sqrt(measured + compensated)


def _pipe_sigma(v: StageVoltages, in_pipe: float) -> float:
    """Relative, of the casing's resistance. The bypass is inversely as the potential."""
    sum_v2 = v.comp_upper_sigma_v**2 + v.comp_lower_sigma_v**2 + 2 * v.comp_covariance_v2
    segments = math.sqrt(max(sum_v2, 0.0)) / (v.comp_upper_v + v.comp_lower_v)
    return math.hypot(segments, (1 - in_pipe) * v.potential_sigma_v / v.potential_v)


def _with_leak(
    reading: Reading, v: StageVoltages, setup: Setup, in_pipe: float, flags: list[Flag], tap: int
) -> Reading:
    tool, pipe_a = setup.tool, v.comp_current_a * in_pipe
    leak, sigma = v.upper_v / v.comp_upper_v - v.lower_v / v.comp_lower_v, leak_sigma(v)
    ohm_per_m = sum(_ohm_per_m(v, tool, in_pipe)) / 2
    potential_v = v.potential_v
    if setup.correct_bypass:
        # Between unlike halves of pipe the compensation also raises the taps, and so leaks there
        # too. The ratios take that leak off the measured one; its potential must go with it.
        # So it does at any tap that is nearer to one electrode than to the other.
        below_m = tap * tool.spacing_m - tool.reach_m
        lever_m = tool.source_offset_m * (2 * reading.downward - 1) - below_m
        potential_v -= _through(v) * pipe_a * lever_m * ohm_per_m
    if potential_v <= 0:
        return Reading(Resistivity(flags=(Flag.POOR_CONTACT,)))
    unit_ohmm = potential_v * tool.spacing_m / pipe_a  # T for a leak of one

    spread = math.hypot(sigma, leak * v.potential_sigma_v / potential_v) / unit_ohmm
    reading = replace(
        reading,
        leak_s_per_m=leak / unit_ohmm,
        leak_sigma_s_per_m=spread or None,
        leak_unit_s_per_m=v.current_a / v.comp_current_a / unit_ohmm,
    )

    transverse_ohmm = None
    if leak > SIGNIFICANT_SIGMAS * sigma:
        transverse_ohmm = unit_ohmm / leak
        relative = math.hypot(sigma / leak, v.potential_sigma_v / potential_v)
        reading = replace(reading, relative_sigma=relative or None)
        flags = [*flags, Flag.WEAK_LEAK] if leak < FIRM_SIGMAS * sigma else flags
    elif leak < -SIGNIFICANT_SIGMAS * sigma:
        flags = [*flags, Flag.NEGATIVE_LEAK]
    else:
        flags = [*flags, Flag.BELOW_NOISE]
        most = max(leak, 0.0) + BOUND_SIGMAS * sigma
        reading = replace(reading, least_transverse_ohmm=unit_ohmm / most if most else None)

    result = Resistivity(
        transverse_ohmm=transverse_ohmm,
        difference_v=leak * v.comp_upper_v,
        difference_sigma_v=sigma * v.comp_upper_v or None,
        casing_resistance_ohm_per_m=ohm_per_m,
        casing_resistance_sigma_ohm_per_m=ohm_per_m * _pipe_sigma(v, in_pipe) or None,
        flags=ordered(flags),
    )
    return replace(reading, result=result)
