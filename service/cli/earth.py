"""``solve`` and ``model``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli import koptions as k
from service.cli.columns import ColumnNames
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


@k.with_groups
def solve(
    file: Annotated[Path, typer.Argument(help="A table of stage voltages, one row per station.")],
    *,
    of_tool: k.ToolOptions,
    of_casing: k.CasingOptions,
    surface: k.Surface = False,
    of_well: k.WellOptions,
    algorithm: AlgorithmOption = None,
    of_k: k.KOptions,
    column: ColumnNames = None,
    out: CsvOut = None,
    as_json: JsonFlag = False,
) -> None:
    """Resistivity from a table of stage voltages, with the log checked against itself."""
    from service.formats.stage_table import read_stage_table
    from service.formats.table import write_csv
    from service.kfactor import agreed, feels_the_surface, verdict

    of_well.settings(of_casing.measured().outer_radius_m)  # the options' faults first
    table = read_stage_table(file, algorithm.value if algorithm else None, column, say)
    solver = k.solver_from(of_tool.tool(taps=table.taps), of_casing, of_well, of_k, surface)
    check_outputs([file, of_k.well, *solver.files], [out], [".csv"])
    stations = table.stations
    if algorithm is None and stations[0][1].algorithm == "sum_of_fields":
        say("reading the table as sum-of-fields measurements")
    results = table.by_row(solver.solve_set_downs(table.set_downs(solver.tool)))
    rows = [
        {"depth_m": depth_m, **place, **vars(result)}
        for (depth_m, _), place, result in zip(stations, table.places(), results, strict=True)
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


@k.with_groups
def model(
    file: Annotated[
        Path, typer.Argument(help="A YAML description of a well, or an example such as two-bed.")
    ],
    *,
    top: Annotated[float | None, quantity("length", help="The first station.")] = None,
    bottom: Annotated[float | None, quantity("length", help="The last station.")] = None,
    step: Annotated[float | None, quantity("length", help="Between set-downs.")] = None,
    current: Annotated[float | None, quantity("current", help="In both stages.")] = None,
    solver: Annotated[SolverName | None, typer.Option(help="Default: numerical.")] = None,
    algorithm: AlgorithmOption = None,
    of_tool: k.ToolOptions,
    of_casing: k.CasingOptions,
    of_well: k.WellOptions,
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
    description = of_well.described(load_yaml(file, WellFile), of_casing)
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
    rows = model_log(description, focused, of_tool.tool(description.tool))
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
