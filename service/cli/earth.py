"""``solve`` and ``model``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli import koptions as k
from service.cli.columns import ColumnNames, DepthColumn
from service.cli.options import JsonFlag, quantity
from service.cli.output import print_rows, say
from service.cli.plan import AlgorithmOption
from service.formats.atomic import check_outputs

_SOLVE_SHOWN = (
    "depth_m resistivity_ohmm sigma_ohmm lower_bound_ohmm conductivity_s_per_m "
    "conductivity_sigma_s_per_m k_factor k_method casing_resistance_ohm_per_m flags"
)
_MODEL_HIDDEN = "comp_current_a comp_upper_v comp_lower_v current_a algorithm"

CsvOut = Annotated[Path | None, typer.Option("--out", help="Write every column to this CSV file.")]


class SolverName(StrEnum):
    NUMERICAL = "numerical"
    LINE = "line"


def solve(
    file: Annotated[Path, typer.Argument(help="A table of stage voltages, one row per station.")],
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
    column: ColumnNames = None,
    depth_column: DepthColumn = None,
    out: CsvOut = None,
    as_json: JsonFlag = False,
) -> None:
    """Resistivity from a table of stage voltages, with the log checked against itself."""
    from dsp.earth import Tool
    from service.formats.stage_table import read_stages
    from service.formats.table import write_csv
    from service.kfactor import KFactorSettings, Solver, agreed, feels_the_surface, verdict

    of_k = k.KOptions(
        k_method, k_factor, well, tie, tie_curve, tie_top, tie_bottom, bypass, depth_column
    )
    outside = (cement_resistivity, hole_diameter, cement_top, outer_shoe_depth, outer_size)
    of_well = k.WellOptions(shoe_depth, return_distance, reference_distance, *outside)
    settings = of_k.settings(KFactorSettings(method="survey"))
    casing = k.CasingOptions(casing_size, casing_weight, casing_radius).measured()
    site = of_well.settings(casing.outer_radius_m)
    described_log = settings.well.log.file if settings.well and settings.well.log else None
    check_outputs([file, well, tie, described_log], [out], [".csv"])
    tool, known = Tool(spacing, source_offset), casing_weight is not None
    solver = Solver(settings, tool, casing, casing_known=known, surface=surface, site=site)
    stations = read_stages(file, algorithm.value if algorithm else None, column, say)
    if algorithm is None and stations[0][1].algorithm == "sum_of_fields":
        say("reading the table as sum-of-fields measurements")
    results = solver.solve_all(stations)
    rows = [
        {"depth_m": depth_m, **vars(result)}
        for (depth_m, _), result in zip(stations, results, strict=True)
    ]
    if out:
        write_csv(out, rows)
        say(f"wrote {out}")
    shown = rows if as_json else [{key: row[key] for key in _SOLVE_SHOWN.split()} for row in rows]
    print_rows(shown, as_json)
    if not solver.well.surface and feels_the_surface(stations, results):
        say("if these depths are from the surface, add --surface: it moves K by a few per cent")
    if not (as_json and agreed(results)):
        say(verdict(results, [depth_m for depth_m, _ in stations]))


def model(
    file: Annotated[
        Path, typer.Argument(help="A YAML description of a well, or an example such as two-bed.")
    ],
    top: Annotated[float | None, quantity("length", help="The first station.")] = None,
    bottom: Annotated[float | None, quantity("length", help="The last station.")] = None,
    step: Annotated[float | None, quantity("length", help="Between stations.")] = None,
    current: Annotated[float | None, quantity("current", help="In both stages.")] = None,
    solver: Annotated[SolverName | None, typer.Option(help="Default: numerical.")] = None,
    algorithm: AlgorithmOption = None,
    casing_size: k.CasingSize = None,
    casing_weight: k.CasingWeight = None,
    shoe_depth: k.ShoeDepth = None,
    return_distance: k.ReturnDistance = None,
    reference_distance: k.ReferenceDistance = None,
    cement_resistivity: k.CementResistivity = None,
    hole_diameter: k.HoleDiameter = None,
    cement_top: k.CementTop = None,
    outer_shoe_depth: k.OuterShoeDepth = None,
    outer_size: k.OuterSize = None,
    focused: Annotated[
        bool, typer.Option("--focused", help="Add the focused array, with the line solver.")
    ] = False,
    out: CsvOut = None,
    plot: Annotated[Path | None, typer.Option(help="Draw to this PNG, PDF or SVG file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """The voltages, currents and apparent log of a described well."""
    from service.config.well import WellFile
    from service.formats.table import write_csv
    from service.formats.yamlfile import load_yaml
    from service.modelling.model import find_description, model_log, with_survey

    file = find_description(file)
    outside = (cement_resistivity, hole_diameter, cement_top, outer_shoe_depth, outer_size)
    of_well = k.WellOptions(shoe_depth, return_distance, reference_distance, *outside)
    description = of_well.described(
        load_yaml(file, WellFile), k.CasingOptions(casing_size, casing_weight)
    )
    description = with_survey(
        description,
        top_m=top,
        bottom_m=bottom,
        step_m=step,
        current_a=current,
        solver=solver and solver.value,
        algorithm=algorithm and algorithm.value,
    )
    inputs = [file, description.log.file if description.log else None]
    check_outputs(inputs, [out], [".csv"])
    check_outputs(inputs, [plot])
    rows = model_log(description, focused)
    if plot:
        from service.modelling.model_plot import plot_model

        survey = description.survey
        plot_model(plot, rows, f"{file.stem}: {survey.solver} model, {survey.current_a:g} A")
        say(f"wrote {plot}")
    if out:
        write_csv(out, rows)
        say(f"wrote {out}")
    hidden = () if as_json else _MODEL_HIDDEN.split()
    print_rows([{k: v for k, v in row.items() if k not in hidden} for row in rows], as_json)


def register(app: typer.Typer) -> None:
    app.command()(solve)
    app.command()(model)
