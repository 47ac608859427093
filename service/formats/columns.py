"""Which of a header's names is which column. Two that could both be meant are never chosen from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from service.errors import InputError
from service.formats.unit_names import is_unit, name_key, split_name


@dataclass(frozen=True)
class Column:
    """A column to look for, under any case, spacing and punctuation of its names."""

    name: str
    """A unit at its end (``time_s``, ``rho_ohmm``, ``speed_m_per_s``) is the one converted to."""
    aliases: Sequence[str] = ()
    """Other names. One that ends in a unit is taken to be in that unit."""
    required: bool = True
    kind: Literal["number", "text", "time"] = "number"
    """A ``time`` is seconds, or dates with times, which become Unix seconds (UTC if no zone)."""
    complete: bool = False
    """Refuse a missing value, naming its line, instead of giving NaN."""
    unit: str | None = None
    """The unit to convert to, if the name does not end in it; ``""`` for no conversion."""
    chosen: str | None = None
    """The user's choice: a name in the header or a number from 1, then perhaps ``:unit``."""
    option: str = ""
    """The option that sets ``chosen``, for messages, if it is not ``--column``."""

    @property
    def wanted_unit(self) -> str:
        return split_name(self.name)[1] if self.unit is None else self.unit

    @property
    def advice(self) -> str:
        return self.option or f"--column {self.name}=COLUMN"

    @property
    def keys(self) -> list[str]:
        """What its names come to without case and punctuation."""
        if self.chosen:
            return [name_key(self.chosen), name_key(without_unit(self.chosen)[0])]
        names = (self.name, *self.aliases)
        return [key for name in names for key in readings(name)[: 2 if self.wanted_unit else 1]]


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


def readings(name: str) -> tuple[str, str]:
    """A name's key with its unit, and without."""
    return name_key(name), name_key(split_name(name)[0])


def without_unit(choice: str) -> tuple[str, str]:
    """``CH1:mV`` as ``("CH1", "mV")``."""
    name, colon, unit = choice.rpartition(":")
    return (name.strip(), unit.strip()) if colon and is_unit(unit) else (choice.strip(), "")


def pick(names: Sequence[str], choice: str, source: str) -> tuple[int, str] | None:
    """Where the column that the user named is, and the unit given with it."""
    for name, unit in ((choice.strip(), ""), without_unit(choice)):
        hits = [i for i, each in enumerate(names) if each.casefold() == name.casefold()]
        if key := name_key(name):
            hits = hits or [i for i, each in enumerate(names) if key in readings(each)]
        if len(hits) > 1:
            raise InputError(f"{source}: {name!r} could be {listed(names, hits)}; give its number")
        if hits:
            return hits[0], unit
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(names):
            return int(name) - 1, unit
    return None


def listed(names: Sequence[str], positions: Sequence[int]) -> str:
    """Some columns, for a message."""
    return " or ".join(f"{names[i][:60]!r} (column {i + 1})" for i in positions[:5])
