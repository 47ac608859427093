"""``sonic`` and ``sonic-example``: transit time between two receivers."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli.options import JsonFlag, quantity
from service.cli.output import print_rows, say
from service.errors import InputError
from service.formats.atomic import check_outputs


class Check(StrEnum):
    WINDOW = "window"
    SKIP = "skip"
    EACH = "each"


class Polarity(StrEnum):
    AUTO = "auto"
    NEGATIVE = "negative"
    POSITIVE = "positive"


def _slowness_s_per_m(text: str) -> float:
    from dsp.sonic.correlation import SLOWNESS_RANGE_S_PER_M
    from service.formats.cells import Marks, parse_number

    try:
        slowness = 1e-6 * parse_number(text, Marks(point=True), "us/m")
    except ValueError as error:
        raise typer.BadParameter(f"{text!r} {error}") from error
    least, most = SLOWNESS_RANGE_S_PER_M
    if not least <= slowness <= most:
        raise typer.BadParameter(f"it must lie between {least * 1e6:g} and {most * 1e6:g} us/m")
    return slowness


def _in_panel(panel: str, option: Any) -> Any:
    option.rich_help_panel = panel
    return option


def _detector(option: Any) -> Any:
    return _in_panel("Detectors (by default set from the data)", option)


def _logic(option: Any) -> Any:
    return _in_panel("Tests", option)


def sonic(
    near: Annotated[Path, typer.Argument(help="The near receiver's waveforms: .waf or CSV.")],
    far: Annotated[Path, typer.Argument(help="The far receiver's.")],
    spacing: Annotated[float, quantity("length", help="Between the two receivers.")],
    out: Annotated[Path | None, typer.Option(help="Write the log: .las or .csv.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it: .png, .pdf or .svg.")] = None,
    well: Annotated[str, typer.Option(help="The well's name, for the LAS header.")] = "",
    interval: Annotated[
        float | None, quantity("time", help="Between samples, if the files do not say.")
    ] = None,
    peaks: Annotated[
        bool, _detector(typer.Option("--peaks", help="Time peaks, not zero crossings."))
    ] = False,
    half_cycle: Annotated[
        int, _detector(typer.Option(min=1, max=8, help="Time this half-cycle and the next."))
    ] = 1,
    polarity: Annotated[
        Polarity, _detector(typer.Option(help="Of the first half-cycle."))
    ] = Polarity.AUTO,
    low_threshold: Annotated[
        float | None, _detector(typer.Option(help="Arms the first detector; the files' units."))
    ] = None,
    high_threshold: Annotated[
        float | None, _detector(typer.Option(help="Arms the second detector."))
    ] = None,
    gate: Annotated[
        float | None, _detector(quantity("time", help="Ignore what comes before this time."))
    ] = None,
    frequency: Annotated[
        float | None, _detector(quantity("frequency", help="Of the first arrival."))
    ] = None,
    test: Annotated[
        Check,
        _logic(
            typer.Option(
                help="window: the skip test, and the transit time against a reference. skip: the "
                "skip test alone. each: the skip test, and each time against its last value."
            )
        ),
    ] = Check.WINDOW,
    window: Annotated[
        float | None, _logic(quantity("fraction", help="Of a period: 70%, or 45% with each."))
    ] = None,
    reference: Annotated[
        float | None,
        _logic(
            typer.Option(
                parser=_slowness_s_per_m,
                metavar="SLOWNESS",
                help="In us/m, or as 80us/ft. By default the last valid value.",
            )
        ),
    ] = None,
    untested_second: Annotated[
        bool, _logic(typer.Option("--untested-second", help="No window on the second arrival."))
    ] = False,
    no_correlation: Annotated[
        bool, _logic(typer.Option("--no-correlation", help="Do not check against the waveforms."))
    ] = False,
    hold: Annotated[
        int, _logic(typer.Option(min=0, help="Hold a value over at most this many firings."))
    ] = 10,
    as_json: JsonFlag = False,
) -> None:
    """Measure the rock's slowness from two sonic receivers' waveforms."""
    from dsp.sonic import Rules, measure_slowness
    from service.companions.sonic.job import describe, export_las, log_rows, pair_firings
    from service.companions.sonic.waveforms import read_waveforms
    from service.formats.table import write_csv

    check_outputs([near, far], [out], [".las", ".csv"])
    check_outputs([near, far], [plot], [".png", ".pdf", ".svg"])
    if not 0.01 <= spacing <= 10:
        raise InputError("--spacing must lie between 0.01 and 10 m; other units are written as 1ft")
    if interval is not None and not 1e-8 <= interval <= 1e-3:
        raise InputError("--interval must lie between 0.01 and 1000 us; write the unit, as 4us")
    if frequency is not None and frequency < 500:
        raise InputError("--frequency must be 500 Hz or more; write the unit, as 20kHz")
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
    first = read_waveforms(near, interval)
    depth_m, second, note = pair_firings(first, read_waveforms(far, interval), spacing)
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
    for line in [*describe(log), *([f"note: {note}"] if note else [])]:
        say(line)


def sonic_example(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    seed: Annotated[int, typer.Option(min=0, help="Chooses the noise and the fading.")] = 0,
) -> None:
    """Write two receivers' synthetic waveforms, and print the command that times them."""
    from dsp.sonic.example import SPACING_M, example_log
    from service.companions.sonic.waveforms import Waveforms, write_waf
    from service.formats.table import write_csv

    depth_m, slowness, *records = example_log(seed)
    paths = [folder / "near.waf", folder / "far.waf"]
    for path, record in zip(paths, records, strict=True):
        write_waf(path, Waveforms(depth_m, record))
    truth = zip(depth_m.round(4), (slowness * 1e6).round(3), strict=True)
    write_csv(folder / "truth.csv", ({"depth_m": d, "slowness_us_per_m": s} for d, s in truth))
    say(f"wrote near.waf, far.waf and truth.csv in {folder}: a synthetic log. Try:")
    outputs = ["--out", folder / "sonic.las", "--plot", folder / "sonic.png"]
    print(shlex.join(map(str, ["casedhole", "sonic", *paths, "--spacing", SPACING_M, *outputs])))


def register(app: typer.Typer) -> None:
    app.command()(sonic)
    app.command("sonic-example")(sonic_example)
