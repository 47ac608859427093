"""The columns that a command wants, those that a file has, and which is which.

Two that could both be meant are never confused.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from service.errors import InputError
from service.formats.preamble import Preamble
from service.formats.times import names_zone
from service.formats.units import is_blank, is_unit, name_key, scale, split_name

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


Agree = Callable[[Column, Sequence[Found]], bool]
"""Whether some columns hold the same values."""


_PLAIN_WORDS = ("in", "min", "adc", "amp", "second")
_MEASURES = {"v": "voltage", "a": "current"}


def locate(
    header: Header, columns: Sequence[Column], agree: Agree
) -> tuple[dict[str, Found], list[str]]:
    """Each column that is there, and notes for the user on any choice that was made."""
    search = _Search(header, columns, agree)
    for step in (search.as_chosen, search.by_name, search.by_unit):
        for column in columns:
            if column.name not in search.found:
                step(column)
    if missing := [c for c in columns if c.required and c.name not in search.found]:
        advice = " ".join(column.advice for column in missing[:3])
        raise header.lacks(", ".join(c.name for c in missing), f"Name it with {advice}")
    for column in columns:
        search.mention_rivals(column)
    return search.found, list(dict.fromkeys(search.notes))


def _unit_in(name: str, wanted: str) -> str:
    """The unit in a name, be it the whole, the last word, or a word anywhere as in ``mV_out``."""
    if scale(name, wanted):
        return name
    words = (
        word
        for word in re.split(r"[\W_]+", name)
        if len(word) > 1 and word.lower() not in _PLAIN_WORDS
    )
    return split_name(name)[1] or next((word for word in words if scale(word, wanted)), "")


def _words_for(column: Column) -> list[str]:
    """What a remark may call a column, the closest first: comp_upper, upper, voltage."""
    stem = split_name(column.name)[0]
    return [stem, stem.rpartition("_")[2], _MEASURES.get(column.wanted_unit, "")]


class _Search:
    """Places columns one at a time. Each takes its position out of the others' reach."""

    def __init__(self, header: Header, columns: Sequence[Column], agree: Agree) -> None:
        self._header, self._columns, self._agree = header, columns, agree
        self._same: set[int] = set()
        self.found: dict[str, Found] = {}
        self.notes: list[str] = []

    def _free(self) -> list[int]:
        taken = self._same | {found.position for found in self.found.values()}
        return [i for i in range(len(self._header.names)) if i not in taken]

    def as_chosen(self, column: Column) -> None:
        header = self._header
        if not column.chosen:
            return
        if (picked := header.pick(column.chosen)) is None:
            raise header.lacks(repr(column.chosen), "Give one of those, or its number")
        position, unit = picked
        if position not in self._free():
            raise InputError(f"{header.source}: {header.label(position)} is named for two columns")
        self.found[column.name] = Found(position, unit) if unit else self._at(column, position)

    def by_name(self, column: Column) -> None:
        header, keys = self._header, column.keys((column.name, *column.aliases))
        hits = self._answering(keys)
        exact = [i for i in hits if header.readings[i][0] == name_key(column.name)]
        if len(exact) == 1 and header.names[exact[0]].casefold() == column.name:
            hits = exact  # the documented name, to the letter
        elif hits:
            others = {key for c in self._columns if c is not column for key in c.all_keys}
            stems = {header.readings[i][1] for i in hits}
            hits += [
                i  # Voltage_1 beside Voltage
                for i in self._free()
                if i not in hits
                and re.sub(r"\d+$", "", header.readings[i][1]) in stems
                and others.isdisjoint(header.readings[i])
            ]
        self._take(column, hits or self._answering(column.keys(column.fallbacks)))

    def by_unit(self, column: Column) -> None:
        if column.known_by:
            units = {i: self._at(column, i, aside=True).unit for i in self._free()}
            hits = [i for i, unit in units.items() if scale(unit, column.known_by)]
            hits = [i for i in hits if not self._header.names[i].lower().endswith(("_min", " min"))]
            self._take(column, hits)
            if hits and (column.known_by != "s" or hits[0]):  # time usually comes first
                what = split_name(column.name)[0]
                self.notes.append(f"the {what} is taken from {self._header.label(hits[0])}")

    def _answering(self, keys: set[str]) -> list[int]:
        return [i for i in self._free() if not keys.isdisjoint(self._header.readings[i])]

    def _take(self, column: Column, hits: list[int]) -> None:
        header, wanted = self._header, column.wanted_unit
        if len(hits) > 1 and wanted:  # voltage_min is not in minutes, but neither is it a voltage
            alien = {
                i for i in hits if is_unit(header.units[i]) and not scale(header.units[i], wanted)
            }
            hits = [i for i in hits if i not in alien] or hits
        options = [self._at(column, position) for position in hits]
        if len(options) > 1 and not self._agree(column, options):
            raise InputError(
                f"{header.source}: {header.listed(sorted(hits))} could both be {column.name}; "
                f"choose with {column.advice}"
            )
        if options:
            self.found[column.name] = options[0]
            self._same.update(hits)

    def _at(self, column: Column, position: int, aside: bool = False) -> Found:
        """``aside`` is for a column that nothing yet says is this one."""
        header, wanted = self._header, column.wanted_unit or column.known_by * aside
        name, unit = header.names[position], header.units[position]
        if not wanted or column.kind == "text":
            return Found(position, unit)
        if wanted == "s" and not scale(unit, "s") and names_zone(unit):
            return Found(position, "")
        named = _unit_in(name, wanted)
        if aside:
            return Found(position, unit or named or self._in_row_above(position))
        if len({scale(named, wanted), scale(unit, wanted)} - {None}) > 1:
            raise InputError(
                f"{header.source}: {name} is in {named} by its name, but {unit} by the units row"
            )
        unit = unit or named
        try:
            above = header.preamble.unit(header.names, position, _words_for(column), wanted)
        except ValueError as error:
            if unit:
                return Found(position, unit)
            raise InputError(
                f"{header.source}: by the lines above the table, {name} could be in {error}; "
                f"give its unit with {column.advice}:UNIT"
            ) from None
        if len({scale(above, wanted), scale(unit, wanted)} - {None}) > 1:
            self.notes.append(
                f"{name} is taken in {unit}, though a line above the table says {above}"
            )
        return Found(position, unit or above)

    def _in_row_above(self, position: int) -> str:
        return self._header.preamble.unit(self._header.names, position, (), "")

    def mention_rivals(self, column: Column) -> None:
        """Say so where another column might have been meant, though its claim is the weaker."""
        header = self._header
        if column.chosen or column.name not in self.found:
            return
        what = split_name(column.name)[0]
        exact = header.names[self.found[column.name].position].casefold() == column.name
        # Beside the documented name, casing_current_a is plainly something else; current_2 is not.
        alike = re.compile(rf"{what}[\W_]*\d" if exact else rf"(.*[\W_])?{what}([\W_\d]|$)")
        rivals = [
            header.label(i)
            for i in self._free()
            if not column.all_keys.isdisjoint(header.readings[i])
            or alike.match(header.names[i].casefold())
        ]
        if rivals:
            self.notes.append(
                f"the {what} is taken from {header.label(self.found[column.name].position)}, not "
                f"{' or '.join(rivals[:5])}; {column.advice} chooses another"
            )
