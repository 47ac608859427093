"""When a station is precise enough.

The rule is applied only between whole cycles, and an absolute target looks at sigma alone, so it
cannot favour a high or a low reading. A relative target must look at the reading too; the bias
that this leaves in the resistivity is about the square of the precision.
"""

import math

from dsp.resistivity import StageVoltages, leak_sigma
from service.config.measurement import StationSettings

FIRST_LOOK_S = 8.0  # before this, sigma is itself too uncertain to stop on


def _shortfall(station: StationSettings, v: StageVoltages) -> float:
    """Sigma over the easier of the two precisions; infinite if neither is set."""
    difference_v = abs(v.upper_v - v.lower_v * v.comp_upper_v / v.comp_lower_v)
    target_v = max(station.precision_v or 0.0, (station.precision or 0.0) * difference_v)
    return leak_sigma(v) * abs(v.comp_upper_v) / target_v if target_v else math.inf


def is_precise(station: StationSettings, voltages: StageVoltages | None) -> bool:
    """Whether the precision that was asked for, if any, has been reached."""
    if station.precision is None and station.precision_v is None:
        return True
    return voltages is not None and _shortfall(station, voltages) <= 1


def drive_needed_s(
    station: StationSettings, voltages: StageVoltages | None, drive_s: float, opening_s: float
) -> float:
    """How much longer to drive; zero or less once the station is done.

    ``opening_s`` is the part of ``drive_s`` that went on the checks and gave no precision.
    """
    least_s = station.min_drive_s - drive_s
    if voltages is None:
        return max(least_s, FIRST_LOOK_S)
    wanted_s = (drive_s - opening_s) * (_shortfall(station, voltages) ** 2 - 1)
    return max(least_s, min(wanted_s, station.max_drive_s))
