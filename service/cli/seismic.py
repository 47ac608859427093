"""``seismic`` and ``seismic-example``."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JsonFlag, option, quantity
from service.cli.output import print_rows, progress, say
from service.formats.atomic import check_outputs

_FILE, _SCAN, _DIPS = "Where the headers are silent or wrong", "The velocity scan", "The dip stack"


class Statics(StrEnum):
    AUTO = "auto"
    ADD = "add"
    SUBTRACT = "subtract"
    NONE = "none"


class Moveout(StrEnum):
    AUTO = "auto"
    NEEDED = "needed"
    DONE = "done"


class SampleFormat(StrEnum):
    IBM = "ibm"
    IEEE = "ieee"
    INT32 = "int32"
    INT16 = "int16"
    INT8 = "int8"


def seismic(
    file: Annotated[Path, typer.Argument(help="Prestack traces, as SEG-Y or SU.")],
    out: Annotated[Path, option("Folder for the stack, the picks and the pictures.")],
    feet: Annotated[
        bool | None, option("The unit of offsets and coordinates.", "--feet/--metres", panel=_FILE)
    ] = None,
    sample_format: Annotated[
        SampleFormat | None,
        typer.Option(
            metavar="FORMAT", help="ibm, ieee, int32, int16 or int8.", rich_help_panel=_FILE
        ),
    ] = None,
    scalar: Annotated[
        int | None,
        typer.Option(
            min=-10_000,
            max=10_000,
            help="Of the coordinates; -100 divides by 100.",
            rich_help_panel=_FILE,
        ),
    ] = None,
    bin_m: Annotated[
        float | None,
        quantity("length", "--bin", help="Bin the coordinates at this width.", panel=_FILE),
    ] = None,
    statics: Annotated[Statics, option("How to apply header statics.", panel=_FILE)] = Statics.AUTO,
    moveout: Annotated[
        Moveout, option("Whether its correction is needed, or done already.", panel=_FILE)
    ] = Moveout.AUTO,
    min_velocity: Annotated[
        float | None,
        typer.Option(
            min=10,
            help="Slowest trial in m/s; 1000, or 250 for offsets under 300 m.",
            rich_help_panel=_SCAN,
        ),
    ] = None,
    max_velocity: Annotated[float, option("Fastest trial in m/s.", panel=_SCAN)] = 8000.0,
    stretch: Annotated[
        float, quantity("fraction", help="Mute beyond this stretch.", panel=_SCAN)
    ] = 0.5,
    band: Annotated[
        float | None,
        quantity("frequency", help="Centre of the scan's band; else the best.", panel=_SCAN),
    ] = None,
    every: Annotated[
        int | None,
        typer.Option(
            min=1, help="Pick on every Nth gather; else on up to 200.", rich_help_panel=_SCAN
        ),
    ] = None,
    dips: Annotated[
        int, typer.Option(min=1, max=41, help="Number of trial dips.", rich_help_panel=_DIPS)
    ] = 11,
    max_dip: Annotated[
        float, quantity("time", help="Steepest dip, across the window.", panel=_DIPS)
    ] = 0.06,
    dip_traces: Annotated[
        int, typer.Option(min=3, max=101, help="Traces in the window.", rich_help_panel=_DIPS)
    ] = 7,
    save_dips: Annotated[bool, option("Also write dips.sgy.", "--save-dips", panel=_DIPS)] = False,
    as_json: JsonFlag = False,
) -> None:
    """Pick velocities on seismic gathers, stack them, and stack the section by dip."""
    from service.companions.seismic.analysis import Settings
    from service.companions.seismic.geometry import Overrides
    from service.companions.seismic.job import process

    settings = Settings(
        lowest_m_per_s=min_velocity,
        highest_m_per_s=max_velocity,
        stretch=stretch,
        band_hz=band,
        statics=statics,
        moveout=moveout,
        sample_format=sample_format,
        overrides=Overrides(bin_m, feet, scalar),
        every=every,
        dips=dips,
        max_dip_s=max_dip,
        dip_traces=dip_traces,
        save_dips=save_dips,
    )
    rows, notes = process(file, out, settings, progress)
    print_rows(rows, as_json)
    for note in notes:
        say(f"note: {note}")
    say(f"wrote stack.sgy, {'dips.sgy, ' * save_dips}picks.csv and three pictures in {out}")


def seismic_example(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write line.sgy.")],
    seed: Annotated[int, typer.Option(min=0, help="Chooses the noise.")] = 0,
    cdps: Annotated[int, typer.Option(min=1, max=20_000, help="Length of the line.")] = 80,
) -> None:
    """Write a synthetic land line to try `seismic` on."""
    from service.companions.seismic.example import write_example

    check_outputs([], [folder / "line.sgy"])
    write_example(folder / "line.sgy", cdps, seed)
    say("wrote a synthetic line; try:")
    arguments = [str(folder / "line.sgy"), "--out", str(folder / "result")]
    print(shlex.join(["casedhole", "seismic", *arguments]))


def register(app: typer.Typer) -> None:
    app.command()(seismic)
    app.command("seismic-example")(seismic_example)
