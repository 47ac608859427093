"""``em`` and ``em-example``: electromagnetic waveform matching."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.columns import ColumnNames
from service.cli.options import JsonFlag, option, quantity
from service.cli.output import print_rows, say
from service.formats.atomic import PICTURES, check_outputs

_COILS, _RECORD, _MATCH = "The coils", "The record", "What to match"


class Waveform(StrEnum):
    SWEEP = "sweep"
    PULSE = "pulse"
    PSEUDO_RANDOM = "pseudo-random"


class Target(StrEnum):
    SHEET = "sheet"
    STEEP = "steep"
    METAL = "metal"


_EXAMPLES = {
    Target.SHEET: ("1.6 S of overburden, with a 12.8 S sheet 20 m under its middle", ""),
    Target.STEEP: (
        "1.6 S of overburden, with a vertical 12.8 S plate 20 m under its middle",
        "--channel horizontal:1.6,3.2 --channel steep:6.4,12.8,25.6,51.2@20m --overburden 1.6",
    ),
    Target.METAL: ("a steel ball and then an aluminium one", "--metal"),
}


def em(
    file: Annotated[Path, typer.Argument(help="Columns time_s, current_a, voltage_v.")],
    height: Annotated[
        float, quantity("length", help="Of the coils above the ground.", panel=_COILS)
    ],
    offset: Annotated[
        float, quantity("length", help="Between the coils, along the line.", panel=_COILS)
    ],
    drop: Annotated[
        float, quantity("length", help="Of a towed receiver below the transmitter.", panel=_COILS)
    ] = 0.0,
    cycles: Annotated[int, option("Cycles averaged for each row.", panel=_RECORD)] = 32,
    repetition: Annotated[
        float | None,
        quantity("frequency", help="Cycles a second; by default from the current.", panel=_RECORD),
    ] = None,
    sample_rate: Annotated[
        float | None, quantity("frequency", help="Of a file that has no times.", panel=_RECORD)
    ] = None,
    off_time: Annotated[
        bool, option("Fit only the time between pulses.", "--off-time", panel=_RECORD)
    ] = False,
    channel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND:S,S@DEPTH",
            help="References: horizontal, steep or sphere, as in steep:6.4,12.8@30m. Repeatable.",
            rich_help_panel=_MATCH,
        ),
    ] = None,
    overburden: Annotated[
        float | None, option("Conductance in S that delays the buried channels.", panel=_MATCH)
    ] = None,
    measured: Annotated[
        list[Path] | None,
        option("A record over a known target, as one more channel. Repeatable.", panel=_MATCH),
    ] = None,
    carrier: Annotated[
        Path | None, option("A record of the carrier's own response, made high up.", panel=_MATCH)
    ] = None,
    carrier_decay: Annotated[
        float | None,
        quantity("time", help="Decay time of the carrier's own eddy currents.", panel=_MATCH),
    ] = None,
    metal: Annotated[
        bool, option("Tell ferrous from non-ferrous objects.", "--metal", panel=_MATCH)
    ] = False,
    column: ColumnNames = None,
    plot: Annotated[Path | None, option("Draw the profiles: .png, .pdf, .svg.")] = None,
    out: Annotated[Path | None, option("Write every column to a .csv file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Match a receiver coil's waveform against the responses of conductors."""
    from dsp.em import Geometry, Options, match_record
    from service.companions.em.coils import Reading, read_coils
    from service.companions.em.job import (
        brief_row,
        full_row,
        parse_channels,
        read_reference,
        with_records,
    )
    from service.formats.table import write_csv

    inputs = [file, carrier, *(measured or [])]
    check_outputs(inputs, [out], [".csv"])
    check_outputs(inputs, [plot], PICTURES)
    geometry, reading = Geometry(height, offset, drop), Reading(column or (), sample_rate, say)
    options = with_records(
        Options(cycles, parse_channels(channel or [], overburden), (), off_time, metal, repetition),
        measured or [],
        carrier,
        carrier_decay,
        lambda path: read_reference(path, geometry, reading),
    )
    profile = match_record(read_coils(file, reading), geometry, options)
    if out:
        write_csv(out, (full_row(profile, match, metal) for match in profile.matches))
    if plot:
        from service.companions.em.plot import draw_profile

        draw_profile(plot, profile, file.name, metal)
    row = full_row if as_json else brief_row
    print_rows((row(profile, match, metal) for match in profile.matches), as_json)


def em_example(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write line.csv.")],
    waveform: Annotated[Waveform, typer.Option(help="What is transmitted.")] = Waveform.SWEEP,
    target: Annotated[Target, typer.Option(help="What lies under the line.")] = Target.SHEET,
    seed: Annotated[int, typer.Option(min=0, help="Of the noise and the swing.")] = 0,
) -> None:
    """Write a synthetic record for `em`, and print the command that matches it."""
    from dsp.em.example import SCENES, synthesize
    from service.companions.em.coils import write_coils

    scene, path = SCENES[target], folder / "line.csv"
    check_outputs([], [path])
    write_coils(path, synthesize(scene, waveform, seed))
    story, options = _EXAMPLES[target]
    say(f"wrote {path}: a synthetic line over {story}. Try:")
    place = f"--height {scene.geometry.height_m:g} --offset {scene.geometry.offset_m:g} {options}"
    picture = str(folder / "profiles.png")
    print(shlex.join(["casedhole", "em", str(path), *place.split(), "--plot", picture]))


def register(app: typer.Typer) -> None:
    app.command("em")(em)
    app.command("em-example")(em_example)
