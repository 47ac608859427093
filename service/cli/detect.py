"""``detect`` and ``filters``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.columns import column_option
from service.cli.options import JsonFlag, option, quantity
from service.cli.output import print_json, print_rows, progress, say
from service.errors import InputError
from service.formats.atomic import PICTURES, check_outputs

_REFERENCE_HELP = "square, trimmed, sine, sine14, sine30 or sine130."
_FIT, _UNSTATED = "The fit", "What a file does not state"


def register(app: typer.Typer) -> None:
    app.command()(detect)
    app.command()(filters)


def detect(
    files: Annotated[
        list[Path], typer.Argument(help="Captures: tables, LabVIEW files or five-byte streams.")
    ],
    time: Annotated[str | None, column_option("The time.")] = None,
    voltage: Annotated[str | None, column_option("The voltage to measure.")] = None,
    polarity: Annotated[
        str | None, column_option("The drive's sign: any two-level signal, or a signed current.")
    ] = None,
    reference: Annotated[str, option(_REFERENCE_HELP, panel=_FIT)] = "square",
    settle: Annotated[
        float | None,
        quantity("time", help="Left out after each edge. Found if not given.", panel=_FIT),
    ] = None,
    crosstalk: Annotated[
        float | None,
        quantity("voltage", help="A known crosstalk to subtract, such as 5nV.", panel=_FIT),
    ] = None,
    zero: Annotated[
        Path | None, option("A zero test, subtracted with its uncertainty.", panel=_FIT)
    ] = None,
    word_rate: Annotated[
        float | None,
        quantity(
            "frequency",
            help="Samples a second of a table with no times, or of a five-byte file (60).",
            panel=_UNSTATED,
        ),
    ] = None,
    gain: Annotated[
        float | None, option("Ahead of a five-byte file's converter (10000).", panel=_UNSTATED)
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure the square wave's amplitude in each capture."""
    from service.station.captures import Reading
    from service.station.detect_files import BRIEF_KEYS, Detector

    reading = Reading(word_rate, gain, time, voltage, polarity)
    detector, rows = Detector(reading, reference.lower(), settle, say), []
    offset = detector.offset(crosstalk, zero)
    with progress("Detecting", len(files)) as advance:
        for row in detector.rows(files, offset):
            rows.append(row)
            if as_json:
                print_json(row)
            advance()
    if not as_json:
        print_rows(({key: row[key] for key in BRIEF_KEYS} for row in rows), as_json)
    if failures := [row["error"] for row in rows if "error" in row]:
        raise InputError("\nerror: ".join(failures))


def filters(
    periods: Annotated[
        list[int] | None,
        typer.Option(help="Record length; repeat it. 4, 8, 16 and 32 if not given."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The plot: .png, .pdf or .svg.")] = Path("filters.png"),
    as_json: JsonFlag = False,
) -> None:
    """Print each reference's Q and harmonics, and plot its frequency response."""
    from service.modelling.filter_plot import plot_filters
    from service.modelling.filter_table import filter_rows

    check_outputs([], [out], PICTURES)
    periods = periods or [4, 8, 16, 32]
    rows = filter_rows(periods)
    plot_filters(out, max(periods))
    print_rows(rows, as_json)
    say(f"wrote {out}")
