"""Which of a header's names is which column. Two that could both be meant are never confused."""

import re
from collections.abc import Callable, Sequence

from service.errors import InputError
from service.formats.columns import Column, Found, Header
from service.formats.unit_names import is_unit, name_key, scale, split_name
from service.formats.zones import names_zone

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
