"""The columns that a command wants, and those that a file has."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from service.errors import InputError
from service.formats.tables.preamble import Preamble
from service.formats.unit_names import is_blank, is_unit, name_key, split_name

_CHANNEL_WORDS = ("c", "ch", "chan", "channel")
_CHANNEL = re.compile(rf"(?:{'|'.join(_CHANNEL_WORDS)})?(\d+)")


@dataclass(frozen=True)
class Column:
    """A column to look for, under any case, spacing and punctuation of its names."""

    name: str
    """A unit at its end (``time_s``, ``rho_ohmm``, ``speed_m_per_s``) is the one converted to."""
    aliases: Sequence[str] = ()
    """Other names, all as good as each other."""
    required: bool = True
    kind: Literal["number", "text"] = "number"
    complete: bool = False
    """Refuse a missing value, naming its line, instead of giving NaN."""
    unit: str | None = None
    """The unit to convert to, if the name does not end in it; ``""`` for no conversion."""
    fallbacks: Sequence[str] = ()
    """Names that serve only where none of the others is found."""
    known_by: str = ""
    """Failing every name, it is the one column left that is in a unit of this kind."""
    tolerance: float = 0.0
    """Two columns that differ by no more than this are the same, and either will do."""
    chosen: str | None = None
    """The user's choice: a name in the header or a number from 1, then perhaps ``:unit``."""
    option: str = ""
    """The option that sets ``chosen``, for messages, if it is not ``--column``."""

    @property
    def wanted_unit(self) -> str:
        return split_name(self.name)[1] if self.unit is None else self.unit

    @property
    def advice(self) -> str:
        return f"{self.option} COLUMN" if self.option else f"--column {self.name}=COLUMN"

    def keys(self, names: Sequence[str]) -> set[str]:
        """What some of its names come to without case and punctuation."""
        return {key for name in names for key in readings(name)[: 2 if self.wanted_unit else 1]}

    @property
    def all_keys(self) -> set[str]:
        """Whatever marks a line as the header."""
        name = without_unit(self.chosen or "")[0]
        named = set() if name.isdecimal() or not name else {name_key(name)}
        if named and (channel := _CHANNEL.fullmatch(name_key(name))):
            named |= {word + channel[1] for word in _CHANNEL_WORDS}
        return named | self.keys((self.name, *self.aliases, *self.fallbacks))


@dataclass(frozen=True)
class Header:
    """What a file says of its columns."""

    source: str
    names: Sequence[str]
    units_row: Sequence[str] = ()
    preamble: Preamble = field(default_factory=Preamble)

    @cached_property
    def units(self) -> list[str]:
        """Each column's unit: from the units row or else its name, or empty."""
        pairs = zip(self.names, [*self.units_row, *[""] * len(self.names)], strict=False)
        units = [split_name(name)[1] if is_blank(unit) else unit for name, unit in pairs]
        return ["" if is_blank(unit) else unit for unit in units]

    @cached_property
    def readings(self) -> list[tuple[str, str]]:
        return [readings(name) for name in self.names]

    def label(self, position: int) -> str:
        """A column's name, for a message."""
        return self.names[position][:60] or f"column {position + 1}"

    def listed(self, positions: Sequence[int]) -> str:
        """Some columns, for a message."""
        return " and ".join(f"{self.names[i][:60]!r} (column {i + 1})" for i in positions[:5])

    def pick(self, choice: str) -> tuple[int, str] | None:
        """Where the column that the user named is, and the unit given with it."""
        for name, unit in ((choice.strip(), ""), without_unit(choice)):
            if re.fullmatch(r"#[1-9]\d{0,5}", name) and int(name[1:]) <= len(self.names):
                return int(name[1:]) - 1, unit  # for a header whose names are numbers
            hits = [i for i, each in enumerate(self.names) if each.casefold() == name.casefold()]
            if name_key(name) and not name.isdecimal():
                hits = hits or [i for i, both in enumerate(self.readings) if name_key(name) in both]
            if not hits and (wanted := _CHANNEL.fullmatch(name_key(name))):
                hits = self._channels(wanted[1], bare=name.isdecimal())
            if len(hits) > 1 and not name.isdecimal():
                raise InputError(
                    f"{self.source}: {self.listed(hits)} are both {name!r}; give the number of one"
                )
            if len(hits) == 1:
                return hits[0], unit
            if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.names):
                return int(name) - 1, unit
        return None

    def _channels(self, number: str, bare: bool) -> list[int]:
        """Makers write CH1 as ``Channel 1``, ``C1`` or ``1``. A bare number means only the last."""
        stems = (_CHANNEL.fullmatch(stem) for _, stem in self.readings)
        return [i for i, stem in enumerate(stems) if stem and stem[0 if bare else 1] == number]

    def lacks(self, what: str, advice: str) -> InputError:
        """The error for a column that is not there."""
        names = ", ".join(name[:40] for name in self.names[:20] if name)
        return InputError(f"{self.source} has no column {what}; its header is: {names}. {advice}")


@dataclass(frozen=True)
class Found:
    """Where a column is, and the unit that it is stated to be in; empty if there is none."""

    position: int
    unit: str


def readings(name: str) -> tuple[str, str]:
    """A name's key with its unit, and without."""
    return name_key(name), name_key(split_name(name)[0])


def without_unit(choice: str) -> tuple[str, str]:
    """``CH1:mV`` as ``("CH1", "mV")``."""
    name, colon, unit = choice.rpartition(":")
    return (name.strip(), unit.strip()) if colon and is_unit(unit) else (choice.strip(), "")


def with_choices(columns: Sequence[Column], choices: Sequence[str] | None) -> list[Column]:
    """``columns`` as ``--column NAME=COLUMN`` options place them."""
    chosen: dict[str, str] = {}
    for choice in choices or ():
        name, _, header = choice.partition("=")
        hits = [column.name for column in columns if name_key(name) in readings(column.name)]
        if len(hits) != 1 or not header.strip():
            known = ", ".join(column.name for column in columns)
            raise InputError(f"--column {choice!r} should be NAME=COLUMN, with NAME one of {known}")
        if chosen.setdefault(hits[0], header) != header:
            raise InputError(f"--column names {hits[0]} twice")
    return [replace(column, chosen=chosen.get(column.name, column.chosen)) for column in columns]
