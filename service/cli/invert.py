"""``invert``."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from service.cli import koptions as k
from service.cli.columns import ColumnNames
from service.cli.options import DepthUnit, Feet, JobOption, JsonFlag, PassOption, option, quantity
from service.cli.output import print_rows, progress, say
from service.cli.plan import AlgorithmOption
from service.errors import InputError
from service.formats.atomic import PICTURES, check_outputs
from service.formats.units import parse_quantity

_BEDS, _ERRORS = "The beds", "Errors, as one sigma"
_PERCENT = 100


def _of_beds(name: str, text: str) -> Any:
    return quantity("length", name, help=text, panel=_BEDS)


@k.with_groups
def invert(
    file: Annotated[Path, typer.Argument(help="A table of stage voltages, or a store.")],
    *,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="The beds (.las, .csv) or a plot (.png). Repeatable."),
    ] = None,
    plot: Annotated[Path | None, option("Draw to this PNG, PDF or SVG file.")] = None,
    open_hole: Annotated[
        Path | None, option("Take the boundaries from this log: LAS, DLIS, LIS, CSV.", panel=_BEDS)
    ] = None,
    curve: Annotated[str | None, option("Of that log; else its deep one.", panel=_BEDS)] = None,
    boundary: Annotated[
        list[str] | None,
        typer.Option(metavar="LENGTH", help="A known boundary. Repeatable.", rich_help_panel=_BEDS),
    ] = None,
    boundary_shift: Annotated[
        float | None, _of_beds("--boundary-shift", "Add this to them. Default: sought.")
    ] = None,
    top: Annotated[float | None, _of_beds("--top", "Leave out the stations above.")] = None,
    bottom: Annotated[float | None, _of_beds("--bottom", "Leave out the stations below.")] = None,
    depth_sigma: Annotated[
        float | None,
        quantity("length", help="Of each station's depth. Default: estimated.", panel=_ERRORS),
    ] = None,
    potential_sigma: Annotated[
        float, quantity("fraction", help="Of the potential's scale.", panel=_ERRORS)
    ] = 0.05,
    offset_sigma: Annotated[
        float,
        quantity("voltage", help="Shared by all the leaks. A store knows its own.", panel=_ERRORS),
    ] = 0.0,
    of_tool: k.ToolOptions,
    of_casing: k.CasingOptions,
    surface: k.Surface = False,
    of_well: k.WellOptions,
    algorithm: AlgorithmOption = None,
    of_k: k.KOptions,
    job: JobOption = None,
    pass_number: PassOption = None,
    column: ColumnNames = None,
    depth_unit: DepthUnit = None,
    feet: Feet = False,
    as_json: JsonFlag = False,
) -> None:
    """Fit one layered earth to a whole survey, and give each bed's resistivity."""
    from dsp.inversion import Boundary, Hints
    from service.formats.logs import read_resistivity
    from service.formats.stage_table import read_stage_table
    from service.formats.units import DepthScale
    from service.modelling.inversion import output
    from service.modelling.inversion.job import run_inversion
    from service.modelling.inversion.source import store_source, table_source
    from service.modelling.inversion.words import statements
    from service.store import is_store

    hints = Hints(
        boundaries=tuple(Boundary(parse_quantity(text, "length")) for text in boundary or ()),
        boundary_shift_m=boundary_shift,
        depth_sigma_m=depth_sigma,
        potential_sigma=potential_sigma,
        offset_sigma_v=offset_sigma,
    )
    top_m, bottom_m = -math.inf if top is None else top, math.inf if bottom is None else bottom
    stored = is_store(file)
    _refuse(bottom_m <= top_m, "--bottom must be deeper than --top")
    _refuse(curve and not open_hole, "--curve names a curve of the --open-hole log")
    _refuse(boundary_shift and not (open_hole or boundary), "--boundary-shift needs boundaries")
    _refuse(stored and (algorithm or column), "--algorithm and --column are for a table")
    _refuse(not stored and (job or pass_number), "--job and --pass are for a store")
    outputs = [*(out or ()), *([plot] if plot else ())]
    check_outputs([], [plot], PICTURES)
    check_outputs([file, of_k.well, of_k.tie, open_hole], outputs, output.ENDINGS)
    log = read_resistivity(open_hole, curve, depth_unit, of_k.depth_column) if open_hole else None
    of_k = replace(of_k, depth_column=None) if open_hole and not of_k.tie else of_k
    options = (of_casing, of_well, of_k, surface)
    if stored:
        source = store_source(
            file, job, pass_number, lambda own: k.solver_from(of_tool.tool(own.tool), *options, own)
        )
    else:
        table = read_stage_table(file, algorithm.value if algorithm else None, column, say)
        solver = k.solver_from(of_tool.tool(taps=table.taps), *options)
        source = table_source(file.stem, table.set_downs(solver.tool), solver)
    check_outputs(source.solver.files, outputs)
    with _percent_bar() as reach:
        inverted = run_inversion(source.within(top_m, bottom_m), hints, log, reach)
    for path in outputs:
        output.write_inversion(inverted, path, feet=feet)
        say(f"wrote {path}")
    rows = output.bed_rows(inverted, feet and not as_json)
    print_rows(rows if as_json else [_shown(row) for row in rows], as_json)
    for line in statements(inverted, DepthScale(feet)):
        say(line)


@contextmanager
def _percent_bar() -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done."""
    done = 0

    def reach(share: float) -> None:
        nonlocal done
        while done < int(share * _PERCENT):
            done += 1
            advance()

    with progress("inverting", _PERCENT) as advance:
        yield reach


def _refuse(wrong: object, message: str) -> None:
    if wrong:
        raise InputError(message)


def _shown(row: dict[str, object]) -> dict[str, object]:
    """The columns that fit a screen, with depths to the centimetre."""
    top, bottom, *_ = row
    keys = ("resistivity_ohmm", "sigma_ohmm", "lower_bound_ohmm", "flags")
    return {key: f"{row[key]:.2f}" for key in (top, bottom)} | {key: row[key] for key in keys}


def register(app: typer.Typer) -> None:
    app.command()(invert)
