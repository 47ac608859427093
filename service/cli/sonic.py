"""``sonic`` and ``sonic-example``: transit time between two receivers."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.columns import ColumnNames
from service.cli.options import JsonFlag, option, quantity
from service.cli.output import print_rows, say
from service.formats.atomic import PICTURES, check_outputs

_DETECTORS, _TESTS = "Detectors (by default set from the data)", "Tests"


class Check(StrEnum):
    WINDOW = "window"
    SKIP = "skip"
    EACH = "each"


class Polarity(StrEnum):
    AUTO = "auto"
    NEGATIVE = "negative"
    POSITIVE = "positive"


def _slowness_s_per_m(text: str) -> float:
    from service.companions.sonic.job import parse_slowness

    try:
        return parse_slowness(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from error


def sonic(
    near: Annotated[Path, typer.Argument(help="The near receiver's waveforms: .waf or CSV.")],
    far: Annotated[Path, typer.Argument(help="The far receiver's.")],
    spacing: Annotated[float, quantity("length", help="Between the two receivers.")],
    out: Annotated[Path | None, option("Write the log: .las or .csv.")] = None,
    plot: Annotated[Path | None, option("Draw it: .png, .pdf or .svg.")] = None,
    well: Annotated[str, option("The well's name, for the LAS header.")] = "",
    interval: Annotated[
        float | None, quantity("time", help="Between samples, if the files do not say.")
    ] = None,
    column: ColumnNames = None,
    peaks: Annotated[
        bool, option("Time peaks, not zero crossings.", "--peaks", panel=_DETECTORS)
    ] = False,
    half_cycle: Annotated[
        int,
        typer.Option(
            min=1, max=8, help="Time this half-cycle and the next.", rich_help_panel=_DETECTORS
        ),
    ] = 1,
    polarity: Annotated[
        Polarity, option("Of the first half-cycle.", panel=_DETECTORS)
    ] = Polarity.AUTO,
    low_threshold: Annotated[
        float | None, option("Arms the first detector; the files' units.", panel=_DETECTORS)
    ] = None,
    high_threshold: Annotated[
        float | None, option("Arms the second detector.", panel=_DETECTORS)
    ] = None,
    gate: Annotated[
        float | None, quantity("time", help="Ignore what comes before this time.", panel=_DETECTORS)
    ] = None,
    frequency: Annotated[
        float | None, quantity("frequency", help="Of the first arrival.", panel=_DETECTORS)
    ] = None,
    test: Annotated[
        Check,
        option(
            "window: the skip test, and the transit time against a reference. skip: the skip "
            "test alone. each: the skip test, and each time against its last value.",
            panel=_TESTS,
        ),
    ] = Check.WINDOW,
    window: Annotated[
        float | None, quantity("fraction", help="Of a period: 70%, or 45% with each.", panel=_TESTS)
    ] = None,
    reference: Annotated[
        float | None,
        typer.Option(
            parser=_slowness_s_per_m,
            metavar="SLOWNESS",
            help="In us/m, or as 80us/ft. By default the last valid value.",
            rich_help_panel=_TESTS,
        ),
    ] = None,
    untested_second: Annotated[
        bool, option("No window on the second arrival.", "--untested-second", panel=_TESTS)
    ] = False,
    no_correlation: Annotated[
        bool, option("Do not check against the waveforms.", "--no-correlation", panel=_TESTS)
    ] = False,
    hold: Annotated[
        int,
        typer.Option(
            min=0, help="Hold a value over at most this many firings.", rich_help_panel=_TESTS
        ),
    ] = 10,
    as_json: JsonFlag = False,
) -> None:
    """Measure the rock's slowness from two sonic receivers' waveforms."""
    from dsp.sonic import Rules, measure_slowness
    from service.companions.sonic.job import (
        check_scales,
        describe,
        export_las,
        log_rows,
        pair_firings,
    )
    from service.companions.sonic.waveforms import read_waveforms
    from service.formats.table import write_csv

    check_outputs([near, far], [out], [".las", ".csv"])
    check_outputs([near, far], [plot], PICTURES)
    check_scales(spacing, frequency)
    rules = Rules(
        test=test.value,
        window_periods=window,
        reference_s_per_m=reference,
        test_second=not untested_second,
        correlate=not no_correlation,
        most_held=hold,
        peaks=peaks,
        half_cycle=half_cycle,
        polarity=None if polarity == Polarity.AUTO else 1 if polarity == Polarity.POSITIVE else -1,
        low_threshold=None if low_threshold is None else abs(low_threshold),
        high_threshold=None if high_threshold is None else abs(high_threshold),
        gate_s=gate,
        period_s=frequency and 1 / frequency,
    )
    first, other = (read_waveforms(path, interval, column) for path in (near, far))
    depth_m, second, note = pair_firings(first, other, spacing)
    log = measure_slowness(first.record, second, spacing, rules)
    rows = log_rows(depth_m, log)
    if out and out.suffix.lower() == ".las":
        export_las(out, depth_m, log, spacing, well)
    elif out:
        write_csv(out, rows)
    if plot:
        from service.companions.sonic.plot import draw_log

        draw_log(plot, depth_m, log, well or f"{near.name} and {far.name}")
    print_rows(rows, as_json)
    for line in describe(log, [*first.notes, *other.notes, note]):
        say(line)


def sonic_example(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    seed: Annotated[int, typer.Option(min=0, help="Chooses the noise and the fading.")] = 0,
) -> None:
    """Write two receivers' synthetic waveforms, and print the command that times them."""
    from dsp.sonic.example import SPACING_M
    from service.companions.sonic.job import write_example

    *paths, truth = (folder / name for name in ("near.waf", "far.waf", "truth.csv"))
    check_outputs([], [*paths, truth])
    write_example(paths, truth, seed)
    say(f"wrote near.waf, far.waf and truth.csv in {folder}: a synthetic log. Try:")
    outputs = ["--out", folder / "sonic.las", "--plot", folder / "sonic.png"]
    print(shlex.join(map(str, ["casedhole", "sonic", *paths, "--spacing", SPACING_M, *outputs])))


def register(app: typer.Typer) -> None:
    app.command()(sonic)
    app.command("sonic-example")(sonic_example)
