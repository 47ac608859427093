"""``--help``: commands grouped by who uses them, and options by their panel.

Typer's own tables cut a long option's name short, and give each flag a type.
"""

import re
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup

GROUPS = {
    "Start here": "demo",
    "Build and install the instrument": "init check selftest calibrate accuracy install safe",
    "Find a fault": "scope bug-report replay",
    "Prepare a job": "plan model",
    "Run a job": (
        "run status measure stop hold resume arm disarm set-time set-limits new-pass new-job finish"
    ),
    "Correct the record": "jobs correct discard restore rename-well remark corrections",
    "Finish and deliver the log": "merge-depth match-depth verify reprocess export deliver",
    "Interpret": "solve invert interpret inspect-log",
    "Study the detector": "detect filters",
    "Companion methods": "sonic sonic-example em em-example seismic seismic-example",
}

_PLACEHOLDERS = {"float": "NUMBER", "int": "N", "str": "TEXT"}
_WIDEST_TERM = 28


def _write(formatter: Any, title: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(title):
            formatter.write_dl(rows, col_max=_WIDEST_TERM)


def _argument(parameter: Any) -> str:
    name = str(parameter.metavar or parameter.name.upper())
    return name + "..." * (parameter.nargs < 0 and not name.endswith("..."))


def _option(parameter: Any, ctx: Any) -> tuple[str, str]:
    term, meaning = parameter.get_help_record(ctx)
    if parameter.is_flag:
        return " / ".join([*parameter.opts, *parameter.secondary_opts]), parameter.help or ""
    term = re.sub(
        r"<(\w+)( range)?>", lambda kind: _PLACEHOLDERS.get(kind[1], kind[1].upper()), term
    )
    return term.replace("<", "").replace(">", ""), meaning


def _write_parameters(formatter: Any, command: Any, ctx: Any) -> None:
    panels: dict[str, list[tuple[str, str]]] = defaultdict(list, Arguments=[], Options=[])
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "argument":
            panels["Arguments"].append((_argument(parameter), parameter.help or ""))
        elif not parameter.hidden:
            panel = getattr(parameter, "rich_help_panel", None)
            panels[panel or "Options"].append(_option(parameter, ctx))
    for title, rows in panels.items():
        _write(formatter, title, rows)


class Command(TyperCommand):
    """A command whose options are listed in full."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (p for p in self.params if p.param_type_name == "argument")
        return [
            "[OPTIONS]",
            *(_argument(p) if p.required else f"[{_argument(p)}]" for p in arguments),
        ]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_parameters(formatter, self, ctx)


class Commands(TyperGroup):
    """The commands, in the order of the work."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        left = {name: command for name, command in self.commands.items() if not command.hidden}
        width = max(map(len, left))
        for title, names in (*GROUPS.items(), ("Other commands", " ".join(left))):
            shown = [(name, left.pop(name)) for name in names.split() if name in left]
            rows = [(name.ljust(width), command.get_short_help_str(200)) for name, command in shown]
            _write(formatter, title, rows)
        _write_parameters(formatter, self, ctx)
