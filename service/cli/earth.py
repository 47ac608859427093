"""``solve`` and ``model``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli import koptions
from service.cli.options import JsonFlag, quantity
from service.cli.output import print_rows, say
from service.cli.plan import AlgorithmOption
from service.formats.atomic import check_outputs

_SOLVE_SHOWN = (
    "depth_m resistivity_ohmm sigma_ohmm lower_bound_ohmm k_factor k_method "
    "casing_resistance_ohm_per_m flags"
)
_MODEL_HIDDEN = "comp_current_a comp_upper_v comp_lower_v current_a algorithm"

CsvOut = Annotated[Path | None, typer.Option("--out", help="Write every column to this CSV file.")]


class SolverName(StrEnum):
    NUMERICAL = "numerical"
    LINE = "line"


def solve(
    file: Annotated[Path, typer.Argument(help="A table of stage voltages, one row per station.")],
    spacing: Annotated[float, quantity("length", help="Between neighbouring taps.")] = 0.5,
    casing_radius: Annotated[float, quantity("length", help="Outer radius.")] = 0.1,
    source_offset: Annotated[
        float, quantity("length", help="From the middle tap to each current electrode.")
    ] = 2.0,
    shoe_depth: Annotated[float | None, quantity("length", help="Where the pipe ends.")] = None,
    surface: Annotated[
        bool, typer.Option("--surface", help="Depths are from the surface. Default: endless pipe.")
    ] = False,
    algorithm: AlgorithmOption = None,
    k_method: koptions.KMethod = None,
    k_factor: koptions.KValue = None,
    well: koptions.KWell = None,
    tie: koptions.TieLog = None,
    tie_curve: koptions.TieCurve = None,
    tie_top: koptions.TieTop = None,
    tie_bottom: koptions.TieBottom = None,
    bypass: koptions.Bypass = None,
    out: CsvOut = None,
    as_json: JsonFlag = False,
) -> None:
    """Resistivity from a table of stage voltages. K comes from the table itself by default."""
    from dataclasses import asdict

    from dsp.earth import Casing, Tool
    from service.formats.stage_table import read_stages
    from service.formats.table import write_csv
    from service.kfactor import KFactorSettings, Solver, feels_the_surface

    options = koptions.KOptions(
        k_method, k_factor, well, tie, tie_curve, tie_top, tie_bottom, bypass
    )
    settings = options.settings(KFactorSettings(method="survey"))
    described_log = settings.well.log.file if settings.well and settings.well.log else None
    check_outputs([file, well, tie, described_log], [out], [".csv"])
    tool, casing = Tool(spacing, source_offset), Casing(casing_radius, wall_m=casing_radius / 10)
    stations = read_stages(file, algorithm.value if algorithm else None)
    if algorithm is None and stations[0][1].algorithm == "sum_of_fields":
        say("reading the table as sum-of-fields measurements")
    solver = Solver(settings, tool, casing, shoe_depth, casing_known=False, surface=surface)
    results = solver.solve_all(stations)
    if not surface and feels_the_surface(stations, results):
        say("if these depths are from the surface, add --surface: it moves K by a few per cent")
    rows = [
        {"depth_m": depth_m, **asdict(result)}
        for (depth_m, _), result in zip(stations, results, strict=True)
    ]
    if out:
        write_csv(out, rows)
        say(f"wrote {out}")
    shown = rows if as_json else [{key: row[key] for key in _SOLVE_SHOWN.split()} for row in rows]
    print_rows(shown, as_json)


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
    description = with_survey(
        load_yaml(file, WellFile),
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
