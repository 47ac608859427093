"""Quality flags: their bits in the QC curves and Modbus, and what each bars a station from."""

from collections.abc import Iterable
from enum import Enum, StrEnum, auto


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
    SET_ASIDE = "set_aside"  # it contradicts the stations around it, so the log's fit left it out
    OTHER = "other"  # in the first 32 bits, it stands for any flag after this one
    CONTACT_POTENTIAL = "contact_potential"  # an offset beyond the converter's range, with no trim


class Use(Enum):
    """What is done with a station."""

    K = auto()  # the fit of the whole log, and a tie
    REPEATS = auto()  # the mean at one depth, if there is a repeat that is not barred
    INVERT = auto()
    INTERPRET = auto()


_SOUND: frozenset[Use] = frozenset()
_SCALE_IN_DOUBT = frozenset({Use.INTERPRET})
_VALUE_IN_DOUBT = frozenset({Use.REPEATS, Use.INTERPRET})
_SPOILT = frozenset(Use)

BARS: dict[Flag, frozenset[Use]] = {
    # The sigma already says what these cost.
    Flag.BELOW_NOISE: _SOUND,
    Flag.WEAK_LEAK: _SOUND,
    Flag.IMPRECISE: _SOUND,
    Flag.FEW_PERIODS: _SOUND,
    Flag.STOPPED: _SOUND,
    Flag.LOST_WORDS: _SOUND,
    Flag.LATE_EDGES: _SOUND,
    Flag.COLLAR: _SOUND,
    # These say nothing of the rock.
    Flag.THIN_WALL: _SOUND,
    Flag.CLOCK_STEP: _SOUND,
    # The voltages are sound, and a repeat would fare no better.
    Flag.NEAR_SHOE: _SCALE_IN_DOUBT,
    Flag.K_UNCERTAIN: _SCALE_IN_DOUBT,
    Flag.REPEATS_DISAGREE: _SCALE_IN_DOUBT,
    Flag.POOR_FIT: _SCALE_IN_DOUBT,
    # The fit of the whole log can judge these for itself.
    Flag.NEGATIVE_LEAK: _VALUE_IN_DOUBT,
    Flag.INTERFERENCE: _VALUE_IN_DOUBT,
    Flag.UNSTEADY: _VALUE_IN_DOUBT,
    Flag.UNSETTLED: _VALUE_IN_DOUBT,
    Flag.TRIM_LIMIT: _VALUE_IN_DOUBT,
    Flag.POTENTIAL_MISMATCH: _VALUE_IN_DOUBT,
    Flag.LOW_CURRENT: _VALUE_IN_DOUBT,
    Flag.PICK_UP: _VALUE_IN_DOUBT,
    Flag.POOR_CONTACT: _VALUE_IN_DOUBT,
}
"""What each flag bars a station from. One that is not listed bars it from everything."""

_WORD_BITS = 32
_POSITIONS = {flag: position for position, flag in enumerate(Flag)}


def barring(flags: Iterable[str], use: Use) -> tuple[Flag, ...]:
    """Those of a station's flags that bar it from a use; empty if it may be used."""
    return tuple(flag for flag in ordered(flags) if use in BARS.get(flag, _SPOILT))


def to_mask(flags: Iterable[str], word: int = 0) -> int:
    """32 bits of a set of flags: the value of ``QC``, or with ``word=1`` that of ``QC2``."""
    bits = sum(1 << _POSITIONS[flag] for flag in ordered(flags))
    if bits >> _WORD_BITS:  # so that a reader of the first word alone still sees a fault
        bits |= 1 << _POSITIONS[Flag.OTHER]
    return bits >> (_WORD_BITS * word) & ((1 << _WORD_BITS) - 1)


def from_mask(mask: int, second: int = 0) -> tuple[Flag, ...]:
    """The flags in a ``QC`` value and its ``QC2``, in bit order."""
    bits = mask & ((1 << _WORD_BITS) - 1) | second << _WORD_BITS
    if 0 < second < 1 << (len(Flag) - _WORD_BITS):  # every later flag is known by name
        bits &= ~(1 << _POSITIONS[Flag.OTHER])
    return tuple(flag for flag, position in _POSITIONS.items() if bits >> position & 1)


def ordered(flags: Iterable[str]) -> tuple[Flag, ...]:
    """Each flag once, in bit order."""
    each = set(flags)
    return tuple(sorted(map(Flag, each), key=_POSITIONS.__getitem__)) if each else ()
