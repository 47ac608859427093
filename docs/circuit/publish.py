"""Everything that is generated from the description, as each file's text."""

import csv
import io
import re
from collections import defaultdict
from pathlib import Path

from docs.circuit import design, drawing, spice
from docs.circuit.catalogue import UNDRAWN, Kind
from docs.circuit.schema import Check

FOLDER = Path(__file__).parent
COLUMNS = (
    "references", "count", "value", "order_number", "read_in_data_sheet", "unconfirmed",
    "allowed_w", "hottest_c",
)  # fmt: skip


def _parts_list() -> str:
    names: dict[str, list[str]] = defaultdict(list)
    kinds: dict[str, Kind] = {}
    for name in sorted(design.CIRCUIT, key=lambda n: (n.rstrip("0123456789"), len(n), n)):
        kind = kinds[design.CIRCUIT[name].kind.order] = design.CIRCUIT[name].kind
        names[kind.order].append(name)
    drawn = [(" ".join(names[order]), len(names[order]), kind) for order, kind in kinds.items()]
    table = csv.writer(text := io.StringIO(), lineterminator="\n")
    table.writerow(COLUMNS)
    for where, count, kind in (*drawn, *UNDRAWN):
        value = kind.value.partition("\n")[0]
        limits = (kind.power_w or None, kind.hottest_c)
        table.writerow((where, count, value, kind.order, kind.confirmed, kind.rating, *limits))
    return "\N{BYTE ORDER MARK}" + text.getvalue()  # so that a spreadsheet reads µ and Ω


def _pin_table() -> str:
    rows = (
        f"| {gpio} | {design.HEADER_PINS[gpio]} | {net} | {job} | {key and f'`{key}`'} |"
        for net, (gpio, job, key) in design.LINES.items()
    )
    return "\n".join(("| GPIO | position | net | job | key |", "|---|---|---|---|---|", *rows))


def _sheet_table() -> str:
    rows = (f"| {s.number} | [{s.title}](circuit/sheets/{s.stem}.svg) |" for s in design.SHEETS)
    return "\n".join(("| sheet | shows |", "|---|---|", *rows))


def _check_row(number: int, check: Check) -> str:
    red, black = (probe.replace(" ", " pin ") for probe in (check.red, check.black))
    span = f"over {check.least:g}" if check.most is None else f"{check.least:g} to {check.most:g}"
    return f"| {number} | {red} | {black} | {span} {check.unit} | {check.otherwise} |"


def _check_tables() -> str:
    lines, done = [], 0
    for stage in design.STAGES:
        lines += [f"**{stage.set_up}.**", "", "| check | red | black | expect | if not |"]
        rows = (_check_row(number, check) for number, check in enumerate(stage.checks, done + 1))
        lines += ["|---|---|---|---|---|", *rows, ""]
        done += len(stage.checks)
    return "\n".join(lines).rstrip()


def _filled(page: Path, **tables: str) -> str:
    """The page, with each table between its two comments."""
    text = page.read_text(encoding="utf-8")
    for name, table in tables.items():
        start, end = f"<!-- generated: {name} -->", "<!-- end -->"
        text, found = re.subn(rf"(?s){start}.*?{end}", f"{start}\n\n{table}\n\n{end}", text)
        if not found:
            raise ValueError(f"{page.name} has no place marked {start}")
    return text


def files() -> dict[Path, str]:
    """Each file, and what it should hold."""
    hardware, build = FOLDER.parent / "hardware.md", FOLDER.parent / "build.md"
    made = {
        FOLDER / "parts.csv": _parts_list(),
        hardware: _filled(hardware, pins=_pin_table()),
        build: _filled(build, sheets=_sheet_table(), checks=_check_tables()),
    }
    for sheet in design.SHEETS:
        parts = {name: part for name, part in design.CIRCUIT.items() if part.sheet == sheet.number}
        heading = (f"* {sheet.title}. {drawing.WARNING}", "* Generated; it needs ../models.lib.")
        netlist = "\n".join((*heading, *spice.elements(parts), ""))
        made[FOLDER / "netlists" / f"{sheet.stem}.cir"] = netlist
        made[FOLDER / "sheets" / f"{sheet.stem}.svg"] = drawing.svg(sheet, len(design.SHEETS))
    return made
