"""``invert``."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli import koptions as k
from service.cli.columns import ColumnNames, DepthColumn
from service.cli.options import DepthUnit, Feet, JobOption, JsonFlag, PassOption, option, quantity
from service.cli.output import print_rows, progress, say
from service.cli.plan import AlgorithmOption
from service.errors import InputError
from service.formats.atomic import PICTURES, check_outputs
from service.formats.units import parse_quantity

if TYPE_CHECKING:
    from service.config.measurement import MeasurementSettings

_BEDS, _ERRORS = "The beds", "Errors, as one sigma"
_PERCENT = 100


def _of_beds(name: str, text: str) -> Any:
    return quantity("length", name, help=text, panel=_BEDS)


def invert(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A table of stage voltages, or a store.")],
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
    spacing: k.Spacing = 0.5,
    source_offset: k.SourceOffset = 2.0,
    casing_radius: k.CasingRadius = None,
    casing_size: k.CasingSize = None,
    casing_weight: k.CasingWeight = None,
    surface: k.Surface = False,
    shoe_depth: k.ShoeDepth = None,
    return_distance: k.ReturnDistance = None,
    reference_distance: k.ReferenceDistance = None,
    cement_resistivity: k.CementResistivity = None,
    hole_diameter: k.HoleDiameter = None,
    cement_top: k.CementTop = None,
    outer_shoe_depth: k.OuterShoeDepth = None,
    outer_size: k.OuterSize = None,
    algorithm: AlgorithmOption = None,
    k_method: k.KMethod = None,
    k_factor: k.KValue = None,
    well: k.KWell = None,
    tie: k.TieLog = None,
    tie_curve: k.TieCurve = None,
    tie_top: k.TieTop = None,
    tie_bottom: k.TieBottom = None,
    bypass: k.Bypass = None,
    job: JobOption = None,
    pass_number: PassOption = None,
    column: ColumnNames = None,
    depth_column: DepthColumn = None,
    depth_unit: DepthUnit = None,
    feet: Feet = False,
    as_json: JsonFlag = False,
) -> None:
    """Fit one layered earth to a whole survey, and give each bed's resistivity."""
    from dsp.earth import Tool
    from dsp.inversion import Boundary, Hints
    from service.formats.logs import read_resistivity
    from service.formats.stage_table import read_stages
    from service.formats.units import DepthScale
    from service.kfactor import KFactorSettings, Solver
    from service.modelling.inversion import output
    from service.modelling.inversion.job import run_inversion
    from service.modelling.inversion.source import store_source, table_source
    from service.modelling.inversion.words import statements
    from service.store import is_store

    of_k = k.KOptions(
        k_method, k_factor, well, tie, tie_curve, tie_top, tie_bottom, bypass, depth_column
    )
    of_casing = k.CasingOptions(casing_size, casing_weight, casing_radius)
    outside = (cement_resistivity, hole_diameter, cement_top, outer_shoe_depth, outer_size)
    of_well = k.WellOptions(shoe_depth, return_distance, reference_distance, *outside)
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
    check_outputs([file, well, tie, open_hole], outputs, output.ENDINGS)

    def typed(name: str, value: float, known: float) -> float:
        given = context.get_parameter_source(name)
        return known if given is None or given.name == "DEFAULT" else value

    def solving(store: "MeasurementSettings | None") -> tuple[KFactorSettings, Solver]:
        """The options, over what a store knows."""
        base = store.k_factor.finished() if store else KFactorSettings(method="survey")
        settings, own = of_k.settings(base), store.tool.to_tool() if store else Tool()
        if settings.well and settings.well.log:
            check_outputs([settings.well.log.file], outputs)
        tool = Tool(
            typed("spacing", spacing, own.spacing_m),
            typed("source_offset", source_offset, own.source_offset_m),
        )
        as_stored = store and of_casing == k.CasingOptions()
        casing = store.casing.to_casing() if store and as_stored else of_casing.measured()
        site = of_well.settings(casing.outer_radius_m, store.well if store else None)
        known = bool(as_stored or casing_weight)
        return settings, Solver(
            settings, tool, casing, casing_known=known, surface=surface or stored, site=site
        )

    if stored:
        source = store_source(file, job, pass_number, solving)
    else:
        settings, solver = solving(None)
        pairs = read_stages(file, algorithm.value if algorithm else None, column, say)
        source = table_source(file.stem, pairs, settings, solver)
    source = source.within(top_m, bottom_m)
    log = read_resistivity(open_hole, curve, depth_unit, depth_column) if open_hole else None
    with _percent_bar() as reach:
        inverted = run_inversion(source, hints, log, reach)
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
