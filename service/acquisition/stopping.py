"""When a station is precise enough.

The rule is applied only between whole cycles, and an absolute target looks at sigma alone, so it
cannot favour a high or a low reading. A relative target must look at the reading too; the bias
that this leaves in the resistivity is about the square of the precision.
"""

from dsp.resistivity import StageVoltages, leak_sigma
from service.config.measurement import StationSettings

FIRST_LOOK_S = 8.0  # before this, sigma is itself too uncertain to stop on


def target_sigma_v(station: StationSettings, difference_v: float) -> float:
    """The sigma at which the easier of the two precisions is met."""
    return max(station.precision_v or 0.0, (station.precision or 0.0) * difference_v)


def drive_needed_s(
    station: StationSettings, voltages: StageVoltages | None, drive_s: float, opening_s: float
) -> float:
    """How much longer to drive; zero or less once the station is done.

    ``opening_s`` is the part of ``drive_s`` that went on the checks and gave no precision.
    """
    least_s = station.min_drive_s - drive_s
    if voltages is None:
        return max(least_s, FIRST_LOOK_S)
    v = voltages
    difference_v = v.upper_v - v.lower_v * v.comp_upper_v / v.comp_lower_v
    sigma_v = leak_sigma(v) * abs(v.comp_upper_v)
    target_v = target_sigma_v(station, abs(difference_v))
    if target_v <= 0:
        return station.max_drive_s
    return max(least_s, (drive_s - opening_s) * ((sigma_v / target_v) ** 2 - 1))
