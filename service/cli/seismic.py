"""``seismic`` and ``seismic-example``."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import JsonFlag, quantity
from service.cli.output import print_rows, progress, say
from service.errors import InputError


class Statics(StrEnum):
    AUTO = "auto"
    ADD = "add"
    SUBTRACT = "subtract"
    NONE = "none"


def seismic(
    file: Annotated[Path, typer.Argument(help="Prestack traces, as SEG-Y or SU.")],
    out: Annotated[Path, typer.Option(help="Folder for the stack, the picks and the pictures.")],
    min_velocity: Annotated[
        float | None,
        typer.Option(min=10, help="Slowest trial in m/s; 1000, or 250 for offsets under 300 m."),
    ] = None,
    max_velocity: Annotated[float, typer.Option(help="Fastest trial in m/s.")] = 8000.0,
    stretch: Annotated[float, quantity("fraction", help="Mute beyond this stretch.")] = 0.5,
    band: Annotated[
        float | None, quantity("frequency", help="Centre of the scan's band; else the best.")
    ] = None,
    statics: Annotated[Statics, typer.Option(help="How to apply header statics.")] = Statics.AUTO,
    bin_m: Annotated[
        float | None, quantity("length", "--bin", help="Bin the coordinates at this width.")
    ] = None,
    every: Annotated[
        int | None, typer.Option(min=1, help="Pick on every Nth gather; else on up to 200.")
    ] = None,
    dips: Annotated[int, typer.Option(min=1, max=41, help="Number of trial dips.")] = 11,
    max_dip: Annotated[float, quantity("time", help="Steepest dip, across the window.")] = 0.06,
    dip_traces: Annotated[int, typer.Option(min=3, max=101, help="Traces in the window.")] = 7,
    save_dips: Annotated[bool, typer.Option("--save-dips", help="Also write dips.sgy.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Pick velocities on seismic gathers, stack them, and stack the section by dip."""
    from service.companions.seismic.analysis import Settings
    from service.companions.seismic.job import process

    if dip_traces % 2 == 0:
        raise InputError("--dip-traces must be odd, so that the window has a middle trace")
    if not 0 < max_dip <= 1:
        raise InputError("--max-dip must be above 0 and at most 1 s; write 60ms for milliseconds")
    if bin_m is not None and bin_m <= 0:
        raise InputError("--bin must be above zero")
    settings = Settings(
        lowest_m_per_s=min_velocity,
        highest_m_per_s=max_velocity,
        stretch=stretch,
        band_hz=band,
        statics=statics,
        bin_m=bin_m,
        every=every,
        dips_s=tuple(max_dip * (2 * i - dips + 1) / max(dips - 1, 1) for i in range(dips)),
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

    write_example(folder / "line.sgy", cdps, seed)
    say("wrote a synthetic line; try:")
    arguments = [str(folder / "line.sgy"), "--out", str(folder / "result")]
    print(shlex.join(["casedhole", "seismic", *arguments]))


def register(app: typer.Typer) -> None:
    app.command()(seismic)
    app.command("seismic-example")(seismic_example)
