"""Quality flags of a station, and their bits in the QC curve and the Modbus registers."""

from collections.abc import Iterable
from enum import StrEnum


class Flag(StrEnum):
    """A flag's bit is its position here, and stored logs depend on it: only ever append."""

    BELOW_NOISE = "below_noise"  # the leak is lost in the noise: null, with a lower bound
    NEGATIVE_LEAK = "negative_leak"  # significantly below zero, which no rock gives
    IMPRECISE = "imprecise"  # time ran out before the requested precision
    COLLAR = "collar"  # a collar or a change of wall lies under the taps
    THIN_WALL = "thin_wall"  # casing resistance well above nominal
    NEAR_SHOE = "near_shoe"
    POOR_CONTACT = "poor_contact"
    K_UNCERTAIN = "k_uncertain"  # the chosen way to get K does not hold here
    FEW_PERIODS = "few_periods"
    INTERFERENCE = "interference"  # a tone too close to the drive to remove
    UNSTEADY = "unsteady"  # the amplitude or the noise changed during the record
    UNSETTLED = "unsettled"  # the signal has not settled by the end of a half-period
    CLIPPED = "clipped"
    LOST_WORDS = "lost_words"
    LATE_EDGES = "late_edges"
    CONVERTER_FAULT = "converter_fault"
    NO_CURRENT = "no_current"
    NO_REVERSAL = "no_reversal"
    LOST_TAP = "lost_tap"
    TRIM_LIMIT = "trim_limit"
    MOVED = "moved"
    STOPPED = "stopped"  # cut short by a command, a signal or a safety limit
    CLOCK_STEP = "clock_step"  # the wall clock cannot be trusted for this station
    REPEATS_DISAGREE = "repeats_disagree"
    WEAK_LEAK = "weak_leak"  # under five sigmas, so the resistivity's error is lopsided
    POTENTIAL_MISMATCH = "potential_mismatch"  # the survey's currents contradict the potential
    OUTER_STRING = "outer_string"  # inside a second casing, which hides the rock
    LOW_CURRENT = "low_current"  # a path carried less current than the regulator is set to
    PICK_UP = "pick_up"  # something other than the pipe follows the drive
    POOR_FIT = "poor_fit"  # the inverted earth does not explain the stations here


_BITS = {flag: 1 << position for position, flag in enumerate(Flag)}


def to_mask(flags: Iterable[str]) -> int:
    """The QC value of a set of flags."""
    return sum({_BITS[Flag(flag)] for flag in flags})


def from_mask(mask: int) -> tuple[Flag, ...]:
    """The flags in a QC value, in bit order."""
    return tuple(flag for flag, bit in _BITS.items() if mask & bit)


def ordered(flags: Iterable[str]) -> tuple[Flag, ...]:
    """Each flag once, in bit order."""
    return from_mask(to_mask(flags))
