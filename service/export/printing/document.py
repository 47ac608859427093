"""What the print says, and in what order."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path

import numpy as np

from dsp.flags import Use, barring
from service.export import heading
from service.export.printing import sketch
from service.export.printing.checks import FAILED, checks
from service.export.printing.tracks import Section
from service.export.repeats import differences
from service.export.selection import ranges
from service.export.sheet import PROVISIONAL, SIMULATED, Layout, Sheet
from service.plots.paper import MARGIN_MM, Canvas, Cell, Document
from service.plots.style import GREY, INK, MUTED, RED, fonts_for

TITLE = "Resistivity through casing"

_RULE, _BAND = "#c9cfd4", "#e9edf0"
_UNKNOWN = "\N{EN DASH}"
_FOOT_MM, _BAR_MM = 9.0, 50.0
_STAMP_EVERY_MM = 280.0
_KEY = (
    "A dot is a depth that was read, and the band is one sigma of its noise. An open arrow means "
    "at least this much: the leak was lost in the noise. A filled arrow is off the scale. "
    "A red flag bars its depth from interpretation, and a grey one does not."
)


def write_print(sheet: Sheet, path: Path, layout: Layout) -> list[str]:
    """Write the PDF, and return any warnings."""
    families, warnings = fonts_for(path, _typed(sheet))
    paper = layout.paper or ("letter" if sheet.feet else "a4")
    ratio = layout.scale or (240 if sheet.feet else 200)
    document = Document(paper, families)
    document.foot_mm = _FOOT_MM
    _heading(document, sheet)
    _remarks(document, sheet, warnings)
    _sketches(document, sheet)
    name = _passes(sheet) if len(sheet.passes) < 2 else f"{_passes(sheet)} combined"
    _log(document, Section(sheet, None, ratio, document.width_mm), f"Main log{name}, 1:{ratio}")
    _say(document, _KEY, 6.5, MUTED)
    if sheet.overlay:
        _say(document, f"The overlay is {sheet.overlay.description}.", 6.5, MUTED)
    _repeats(document, sheet, ratio)
    for table in checks(sheet):
        _title(document, table.title)
        _table(document, table.columns, table.rows, table.otherwise)
    _verdict(document, sheet)
    about = {"Title": " ".join(f"{TITLE}: {sheet.survey.well}".split()).rstrip(":")}
    about["Creator"] = f"casedhole {version('casedhole')}"
    document.save(path, partial(_finish, document, sheet), about)
    if paper == "long" and document.pages > 1:
        warnings.append(f"{path.name} takes {document.pages} sheets: PDF allows each only 5.08 m")
    return warnings


def _typed(sheet: Sheet) -> Iterator[str]:
    """Everything in the print that a user may have written."""
    yield from heading.well_fields(sheet).values()
    yield from (item.text for items in heading.heading(sheet).values() for item in items)
    yield from heading.notes(sheet)
    yield sheet.overlay.description if sheet.overlay else ""


def _passes(sheet: Sheet) -> str:
    passes = sheet.passes
    return f", pass{'es' * (len(passes) > 1)} {ranges(passes)}" if passes else ""


def _title(document: Document, words: str, with_mm: float = 10.0) -> None:
    """A band across the page, which stays with so much of what follows."""

    def draw(canvas: Canvas, top: float) -> None:
        canvas.box(MARGIN_MM, top, document.width_mm, 5, fill=_BAND)
        canvas.text(MARGIN_MM + 1, top + 2.4, words, 8.5, weight="bold")

    document.need(8.1 + with_mm)
    document.space(2.5)
    document.add(5.6, draw)


def _say(document: Document, text: str, size: float = 8.0, colour: str = INK) -> None:
    document.row(Cell(text, document.width_mm, size, colour))


def _table(
    document: Document,
    columns: Mapping[str, float],
    rows: Iterable[Sequence[str]],
    otherwise: str = "None.",
) -> None:
    """``columns`` gives each one's name and its share of the width."""
    widths = [document.width_mm * share / sum(columns.values()) for share in columns.values()]
    names = [Cell(name, width, 6.5, MUTED) for name, width in zip(columns, widths, strict=True)]
    page = None
    for row in rows:
        document.need(12)
        if page != document.pages:
            document.row(*names, rule=GREY)
        page = document.pages
        colour = RED if FAILED in row else INK
        cells = (Cell(text, width, 7.5, colour) for text, width in zip(row, widths, strict=True))
        document.row(*cells, rule=_RULE)
    if page is None:
        _say(document, otherwise)


def _heading(document: Document, sheet: Sheet) -> None:
    survey, width = sheet.survey, document.width_mm

    def banner(canvas: Canvas, top: float) -> None:
        canvas.box(MARGIN_MM, top, width, 12, fill=INK)
        canvas.text(MARGIN_MM + 3, top + 5.8, TITLE.upper(), 15, color="white", weight="bold")

    document.add(13.5, banner)
    for warning in [SIMULATED] * survey.simulated + [PROVISIONAL] * (not sheet.final):
        document.row(Cell(warning, width, 9, RED, bold=True))
    for label, text in (
        ("Company", survey.company),
        ("Well", survey.well),
        ("Field", survey.field),
    ):
        value = Cell(text or _UNKNOWN, width - 22, 12 if len(text) < 200 else 8, bold=True)
        document.row(Cell(label, 22, 8, MUTED), value, rule=_RULE)
    for group, items in heading.heading(sheet).items():
        _title(document, group)
        for pair in zip_longest(items[::2], items[1::2]):
            cells = [
                cell
                for item in filter(None, pair)
                for cell in (
                    Cell(item.label, 0.235 * width, 7, MUTED),
                    Cell(item.text or _UNKNOWN, 0.265 * width, 8),
                )
            ]
            document.row(*cells, rule=_RULE)


def _remarks(document: Document, sheet: Sheet, warnings: Sequence[str]) -> None:
    survey = sheet.survey
    _title(document, "Remarks")
    remarks = [text for text in (survey.comment, *survey.remarks) if text.strip()]
    for text in remarks or ["None."]:
        document.row(Cell(text, document.width_mm), rule=_RULE if remarks else None)
    if warnings:
        _say(document, "Some letters are drawn as boxes, since no font had them.", 7, RED)
    _title(document, "Corrections")
    rows = ((str(number), when, what) for number, when, what in heading.corrections(sheet))
    unknown = "None." if sheet.dossier.store else "Not known: this print was not made from a store."
    _table(document, {"No.": 6, "Made": 21, "What, and why": 73}, rows, unknown)


def _sketches(document: Document, sheet: Sheet) -> None:
    _title(document, "The well and the tool", sketch.HEIGHT_MM)
    document.add(sketch.HEIGHT_MM, partial(sketch.draw_sketch, sheet))
    if rows := heading.perforations(sheet):
        _table(document, {"Perforated": 27, "Note": 73}, rows)


def _log(document: Document, section: Section, name: str) -> None:
    section.lay(document, lambda begun: _title(document, name + ", continued" * begun))
    document.space(1)


def _repeats(document: Document, sheet: Sheet, ratio: int) -> None:
    pairs = sheet.comparisons()
    if not pairs:
        _title(document, "Repeat section")
        _say(document, "No pass in this log repeats another.")
    for main, repeat in pairs:
        name = f"Repeat section{_passes(repeat)} against{_passes(main)[1:]}, 1:{ratio}"
        _log(document, Section(main, repeat, ratio, document.width_mm), name)
        _say(document, _agreement(main, repeat), 7.5)


def _agreement(main: Sheet, repeat: Sheet) -> str:
    sigmas = differences(main.levels, repeat.levels)
    sigmas = np.abs(sigmas[~np.isnan(sigmas)])
    if not len(sigmas):
        return "The two have no depth in common at which both were read."
    return (
        f"At {len(sigmas)} depths, the repeat differs from the main log by "
        f"{np.sqrt(np.mean(sigmas**2)):.2f} sigmas rms; {np.sum(sigmas > 2)} are beyond two "
        f"sigmas and {np.sum(sigmas > 3)} beyond three. Noise alone gives about 1, with one depth "
        "in 22 beyond two. A positive difference is a more resistive repeat."
    )


def _verdict(document: Document, sheet: Sheet) -> None:
    _title(document, "Verdict", 25)
    results = [level.result for level in sheet.levels]
    valued = sum(result.resistivity_ohmm is not None for result in results)
    bounded = int(sheet.profile.bounded.sum())
    barred = sum(bool(barring(result.flags, Use.INTERPRET)) for result in results)
    lines = [
        "Every result is final." if sheet.final else f"{PROVISIONAL}.",
        f"Of {len(results)} depths, {valued} have a resistivity, {bounded} only a lower bound, and "
        f"{len(results) - valued - bounded} neither. Flags bar {barred} from interpretation.",
        *sheet.cautions(),
        *sheet.omissions(),
        *sheet.unplaced(),
    ]
    for line in lines:
        _say(document, line[0].upper() + line[1:].rstrip(".") + ".")
    counts = Counter(flag for result in results for flag in result.flags)
    rows = [
        (flag, heading.code(flag), str(counts[flag]), "yes" if bars else "no")
        for flag, bars in ((flag, barring([flag], Use.INTERPRET)) for flag in sheet.raised)
        if counts[flag]
    ]
    document.space(1.5)
    columns = {"Flag": 27.0, "Value in the files": 23, "Depths": 15, "Bars interpretation": 35}
    _table(document, columns, rows, "No depth is flagged.")


def _finish(document: Document, sheet: Sheet, canvas: Canvas, number: int) -> None:
    """What every page has, in case it is parted from the others."""
    left, right = MARGIN_MM, MARGIN_MM + document.width_mm
    y = canvas.height_mm - MARGIN_MM - _FOOT_MM + 3
    canvas.curve([left, right], [y, y], GREY, 0.4)
    name = document.wrap(Cell(sheet.survey.well, document.width_mm - _BAR_MM - 25, 6.5))
    for row, line in enumerate(name if len(name) <= 3 else []):  # the heading has it whole
        canvas.text(left, y + 2.4 + 2.8 * row, line, 6.5)
    canvas.text(right, y + 2.4, f"Page {number} of {document.pages}", 6.5, ha="right")
    start = right - 22 - _BAR_MM
    bar = [start, start, start + _BAR_MM, start + _BAR_MM], [y + 1.6, y + 3, y + 3, y + 1.6]
    canvas.curve(*bar, MUTED, 0.5)
    words = f"{_BAR_MM:g} mm when printed at full size"
    canvas.text(start + _BAR_MM / 2, y + 4.8, words, 5.5, color=MUTED, ha="center")
    marks = ["SIMULATED DATA"] * sheet.survey.simulated + ["PROVISIONAL"] * (not sheet.final)
    canvas.text(right, MARGIN_MM - 3, "   ".join(marks), 8, color=RED, weight="bold", ha="right")
    if not sheet.final:
        stamps = max(round(canvas.height_mm / _STAMP_EVERY_MM), 1)
        for y in (np.arange(stamps) + 0.5) * canvas.height_mm / stamps:
            style = {"color": RED, "alpha": 0.1, "rotation": 50, "weight": "bold", "ha": "center"}
            canvas.text((left + right) / 2, y, "PROVISIONAL", 70, **style)
