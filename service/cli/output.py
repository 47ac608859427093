"""Results go to standard output; progress and messages go to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from service.formats.jsonlines import printable, to_json, to_plain


def say(message: str) -> None:
    """Tell the person at the terminal."""
    print(printable(message), file=sys.stderr, flush=True)


def print_json(row: Mapping[str, Any]) -> None:
    """Print one result as a line of JSON."""
    print(to_json(row), flush=True)


def _cell(key: str, value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.3f}" if key.endswith("depth_m") else f"{value:.5g}"
    if isinstance(value, list):
        return ",".join(_cell(key, item) for item in value)
    return printable(" ".join(str(value).split()))


def print_rows(rows: Iterable[Mapping[str, Any]], as_json: bool) -> None:
    """Print results as JSON lines, or as aligned columns that are never cut to the screen."""
    if as_json:
        for row in rows:
            print_json(row)
        return
    plain = [to_plain(row) for row in rows]
    keys = list(dict.fromkeys(key for row in plain for key in row))
    lines = [keys, *([_cell(key, row.get(key)) for key in keys] for row in plain)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines if plain else []:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def print_fields(row: Mapping[str, Any], as_json: bool) -> None:
    """Print one result as a line of JSON, or as one field per line."""
    if as_json:
        print_json(row)
        return
    width = max(map(len, row))
    for key, value in to_plain(row).items():
        print(f"{key:<{width}}  {_cell(key, value)}".rstrip())


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Yield a function that advances a progress bar, which only a terminal shows."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda: bar.advance(task)
