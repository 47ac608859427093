"""The rows under a table's header: NumPy reads clean stretches, and the rest go cell by cell."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats, Ints
from service.errors import InputError
from service.formats.cells import parse_number
from service.formats.stamps import join_stamps
from service.formats.tables.layout import SPACES, Layout, is_comment, split

_BLOCK_CHARACTERS = 1 << 18
_END_MARK = re.compile(r"\W*(end([ _]of)?([ _](data|file|log|record))?|eof)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """Which cells of each row to take, by position."""

    source: str
    numbers: dict[int, str]
    """With the unit that each column is written in."""
    texts: Sequence[int]
    least_cells: int


@dataclass(frozen=True)
class Rows:
    """The requested cells, and the line of each row."""

    numbers: Floats
    texts: list[list[str]]
    lines: Ints


def read_rows(text: str, layout: Layout, request: Request) -> Rows:
    """Every row of the table in ``text``."""
    line = text.count("\n", 0, layout.start) + 1
    parts = [_careful("", line, layout, request)]
    for block in _blocks(text, layout.start):
        parts.append(_quick(block, line, layout, request) or _careful(block, line, layout, request))
        line += block.count("\n")
    return Rows(
        np.concatenate([part.numbers for part in parts]),
        [row for part in parts for row in part.texts],
        np.concatenate([part.lines for part in parts]),
    )


def _blocks(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        if text.count('"', start, end) % 2:  # a quoted cell runs on over the line end
            end = text.find("\n", max(end, text.find('"', end))) + 1 or len(text)
        yield text[start:end]
        start = end


def _quick(block: str, line: int, layout: Layout, request: Request) -> Rows | None:
    separator, block = layout.separator, block.rstrip("\n")
    if request.texts or '"' in block or not block.strip():
        return None
    if layout.marks.comma and separator != ",":
        if "." in block:
            return None
        block = block.replace(",", ".")
    lines = block.split("\n")
    wanted = list(request.numbers)
    try:
        if separator == SPACES:
            whole = np.loadtxt(lines, comments=None, ndmin=2)
            regular = whole.shape[1] == len(layout.names)
            numbers = whole[:, wanted] if regular else whole
        else:
            trailing = block.count(separator + "\n") + block.endswith(separator)
            each = lines[0].count(separator)  # the last columns, such as a comment, may be unused
            regular = all(row.count(separator) == each for row in lines) and "#" not in block
            regular &= (
                request.least_cells <= each + 1 <= len(layout.names) + (trailing == len(lines))
            )
            numbers = np.loadtxt(lines, delimiter=separator, usecols=wanted, comments=None, ndmin=2)
    except ValueError:
        return None
    if not regular or len(numbers) != len(lines) or np.isinf(numbers).any():
        return None
    return Rows(numbers, [], np.arange(line, line + len(lines)))


def _records(block: str, line: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = ["" if is_comment(row) else row for row in block.split("\n")]
    if separator == SPACES or '"' not in block:
        yield from enumerate((split(row, separator) for row in lines), line)
        return
    reader = csv.reader((row + "\n" for row in lines), delimiter=separator, skipinitialspace=True)
    done = 0
    for cells in reader:
        yield line + done, [cell.strip() for cell in cells]
        done = reader.line_num


def _careful(block: str, first_line: int, layout: Layout, request: Request) -> Rows:
    numbers, texts, lines = [], [], []
    width = len(layout.names)
    try:
        for line, cells in _records(block, first_line, layout.separator):
            if not any(cells) or cells[:width] == layout.names:  # files joined end to end
                continue
            if cells[0][-1:] not in "0123456789" and _END_MARK.fullmatch(" ".join(cells)[:80]):
                continue
            if len(cells) > width and layout.separator == SPACES:
                cells = join_stamps(cells, len(cells) - width)
            if len(cells) != width:
                _check_width(cells, line, layout, request)
                cells += [""] * (width - len(cells))
            numbers.append(_numbers(cells, line, layout, request))
            if request.texts:
                texts.append([cells[position] for position in request.texts])
            lines.append(line)
    except csv.Error as error:
        raise InputError(
            f"{request.source}: a quotation mark after line {first_line} is never closed"
        ) from error
    values = np.array(numbers, dtype=float).reshape(len(lines), len(request.numbers))
    return Rows(values, texts, np.array(lines, dtype=np.int64))


def _check_width(cells: list[str], line: int, layout: Layout, request: Request) -> None:
    width = len(layout.names)
    least = width if layout.separator == SPACES else request.least_cells
    if len(cells) < least or any(cells[width:]):
        hint = ""
        if len(cells) > width and layout.separator == ",":
            hint = " (a comma inside a number or a text needs quotation marks)"
        raise InputError(
            f"{request.source}, line {line}: {len(cells)} cells under a header of {width}{hint}"
        )


def _numbers(cells: list[str], line: int, layout: Layout, request: Request) -> list[float]:
    values = []
    for position, unit in request.numbers.items():
        try:
            values.append(parse_number(cells[position], layout.marks, unit))
        except ValueError as error:
            raise InputError(
                f"{request.source}, line {line}: "
                f"{layout.names[position][:40]} {cells[position][:40]!r} {error}"
            ) from None
    return values
