"""``plan``: what a job will give and how long it will take."""

import textwrap
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from service.cli import koptions as k
from service.cli.columns import DepthColumn
from service.cli.options import CurveName, DepthUnit, JsonFlag, option, quantity
from service.cli.output import print_fields, print_rows, say
from service.errors import InputError
from service.formats.atomic import PICTURES, check_outputs

T = TypeVar("T")


class Algorithm(StrEnum):
    COMPENSATED = "compensated"
    SUM_OF_FIELDS = "sum_of_fields"


class Noise(StrEnum):
    BENCH = "bench"
    DATASHEET = "datasheet"


class Amplifier(StrEnum):
    INA101 = "ina101"
    AD8428 = "ad8428"


_JOB, _WELL, _DRIVE, _PIPE = "The job", "The well", "The instrument", k.PIPE_PANEL
_MOVE_S = 20.0

AlgorithmOption = Annotated[Algorithm | None, option("How the current is fed.")]


def _either(given: T | None, otherwise: T) -> T:
    return otherwise if given is None else given


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _number(panel: str, text: str, kind: str | None = None) -> Any:
    return quantity(kind, help=text, panel=panel) if kind else option(text, panel=panel)


@k.with_groups
def plan(
    *,
    resistivity: Annotated[
        list[float] | None, _number(_JOB, "In ohm-m. Repeat it for more, in place of a range.")
    ] = None,
    min_resistivity: Annotated[float | None, _number(_JOB, "In ohm-m. Default 1.")] = None,
    max_resistivity: Annotated[float | None, _number(_JOB, "In ohm-m. Default 100.")] = None,
    precision: Annotated[
        float | None, _number(_JOB, "Sigma over resistivity. Default 3%.", "fraction")
    ] = None,
    max_drive: Annotated[float | None, _number(_JOB, "Per station. Default 120 s.", "time")] = None,
    top: Annotated[float | None, _number(_JOB, "The first station.", "length")] = None,
    bottom: Annotated[float | None, _number(_JOB, "Default: 50 m deeper.", "length")] = None,
    step: Annotated[
        float | None, _number(_JOB, "Between set-downs. Default: what one covers.", "length")
    ] = None,
    move_time: Annotated[
        float | None, _number(_JOB, "To unclamp, move and clamp. Default 20 s.", "time")
    ] = None,
    well: Annotated[
        Path | None, option("Plan each station in this description or open-hole log.", panel=_WELL)
    ] = None,
    curve: CurveName = None,
    depth_column: DepthColumn = None,
    depth_unit: DepthUnit = None,
    over_collars: Annotated[
        bool, option("Keep even steps, for match-depth --collars.", "--over-collars", panel=_WELL)
    ] = False,
    amplifier: Annotated[Amplifier | None, option("Default: ina101.", panel=_DRIVE)] = None,
    zero_test: Annotated[float | None, _number(_DRIVE, "Its length. Default none.", "time")] = None,
    max_duty: Annotated[float | None, _number(_DRIVE, "Default 80%.", "fraction")] = None,
    supply: Annotated[float | None, _number(_DRIVE, "It limits the current.", "voltage")] = None,
    current: Annotated[float | None, _number(_DRIVE, "Default 2 A.", "current")] = None,
    cable_resistance: Annotated[
        float | None, _number(_DRIVE, "Of the whole return loop, for the supply.", "resistance")
    ] = None,
    frequency: Annotated[float | None, _number(_DRIVE, "Default: the best.", "frequency")] = None,
    word_rate: Annotated[float | None, _number(_DRIVE, "Default 60 Hz.", "frequency")] = None,
    bridges: Annotated[int | None, _number(_DRIVE, "1, or 2 for both stages at once.")] = None,
    algorithm: Annotated[Algorithm | None, option("How the current is fed.", panel=_DRIVE)] = None,
    noise: Annotated[Noise, option("The amplifiers' noise level.", panel=_DRIVE)] = Noise.BENCH,
    of_casing: k.CasingOptions,
    casing_wall: Annotated[float | None, _number(_PIPE, "Default 0.01 m.", "length")] = None,
    casing_conductivity: Annotated[
        float | None, _number(_PIPE, "In S/m. Default 1.53e6, or 4.5e6 with a size.")
    ] = None,
    casing_permeability: Annotated[float | None, _number(_PIPE, "Relative. Default 100.")] = None,
    of_tool: k.ToolOptions,
    of_well: k.WellOptions,
    config: Annotated[Path | None, option("Take the defaults from this file.")] = None,
    out: Annotated[Path | None, option("Write the rows to this CSV file.")] = None,
    plot: Annotated[Path | None, option("With --well: draw the expected log.")] = None,
    write_plan: Annotated[
        Path | None, option("Write a config's plan block to this YAML file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Signal, frequency, gain, supply and time for a job, before the tool goes in."""
    from dataclasses import replace

    from dsp.amplifiers import AMPLIFIERS
    from dsp.planning import Instrument
    from service.config.model import Config
    from service.formats.table import write_csv
    from service.formats.yamlfile import load_yaml
    from service.modelling import planner, well_plan

    base = load_yaml(config, Config) if config else Config(backend="sim")
    reading = _given(curve=curve, depth_column=depth_column, depth_unit=depth_unit)
    if not well and (plot or reading or over_collars):
        raise InputError("--plot, --over-collars and the options of a log need --well")
    if well and (resistivity or _given(least=min_resistivity, most=max_resistivity)):
        raise InputError("give --well or resistivities, not both")
    file = well_plan.read_well(well, reading) if well else None
    inputs = [config, well, file.log.file if file and file.log else None]
    for path, endings in ((out, [".csv"]), (plot, PICTURES), (write_plan, [".yaml", ".yml"])):
        check_outputs(inputs, [path], endings)
    if file:  # what the description says of the pipe and the tool comes before the config
        base = base.model_copy(
            update={key: getattr(file, key) for key in {"casing", "tool"} & file.model_fields_set}
        )
    if of_casing.weight and casing_wall is not None:
        raise InputError("give --casing-weight or --casing-wall, not both")
    named = of_casing if of_casing.size else replace(of_casing, radius_m=None)
    steel = _given(
        outer_radius_m=of_casing.radius_m,
        wall_m=casing_wall,
        conductivity_s_per_m=casing_conductivity,
        relative_permeability=casing_permeability,
    )
    part = AMPLIFIERS[amplifier.value if amplifier else base.amplifier.part]
    feed = base.station.algorithm
    if amplifier and "algorithm" not in base.station.model_fields_set:
        feed = "compensated" if amplifier is Amplifier.INA101 else "auto"
    instrument = Instrument(
        replace(named.settings(base.casing).to_casing(), **steel),
        of_tool.tool(base.tool),
        current_a=_either(current, base.drive.current_a),
        algorithm=algorithm.value if algorithm else feed,
        word_rate_hz=_either(word_rate, base.converter.word_rate_hz),
        frequency_hz=_either(frequency, base.drive.frequency_hz),
        bridges=_either(bridges, len(base.board.wiring.bridges)),
        return_current_a=base.drive.return_current_a if current is None else None,
        noise=planner.noise_of(part, by_datasheet=noise is Noise.DATASHEET),
        zero_test_s=_either(zero_test, base.station.zero_test_s),
    )
    radius_m = instrument.casing.outer_radius_m
    site = of_well.settings(radius_m, base.well)
    real = None
    if file:
        file = well_plan.as_known(file, instrument.casing, base.well, of_well.settings(radius_m))
        site, real = file, file.to_well()
    depths_m = well_plan.set_downs_m(
        instrument.tool,
        base.plan,
        (top, bottom, step),
        real,
        file.survey if file else None,
        over_collars,
    )
    paused = base.plan and "pause_s" in base.plan.model_fields_set
    job = planner.Job(
        precision=_either(precision, base.station.precision or 0.03),
        min_drive_s=base.station.min_drive_s,
        max_drive_s=_either(max_drive, base.station.max_drive_s),
        depths_m=depths_m,
        move_s=_either(move_time, base.plan.pause_s if base.plan and paused else _MOVE_S),
        site=site,
        cable_resistance_ohm=_either(cable_resistance, base.drive.cable_resistance_ohm),
        supply_v=_either(supply, base.drive.supply_v),
        power=base.power,
        max_duty=_either(max_duty, base.safety.max_duty),
        amplifier=part,
    )
    if resistivity and _given(least=min_resistivity, most=max_resistivity):
        raise InputError("give --resistivity or a range, not both")
    wanted = instrument
    instrument, starved = planner.within_supply(wanted, job)
    if real:
        rows = well_plan.plan_well(instrument, job, real)
        notes = well_plan.summary(instrument, job, rows)
    else:
        most = _either(max_resistivity, max(100.0, min_resistivity or 0.0))
        values = resistivity or planner.resistivities_ohmm(
            _either(min_resistivity, min(1.0, most)), most
        )
        rows = [planner.row(instrument, job, value) for value in sorted(values)]
        notes = planner.advice(instrument, job, rows)
    overview = planner.overview(instrument, job)
    about_site, site_notes = planner.at_the_site(wanted, job, [r["resistivity_ohmm"] for r in rows])
    overview |= about_site
    if as_json:
        print_rows([row | overview for row in rows], True)
    else:
        electrodes = textwrap.fill(overview.pop("electrode_advice"), 100)
        print_fields(overview, False)
        print(f"\n{electrodes}\n")
        print_rows(map(planner.brief, rows), False)
    for note in (*notes, *starved, *site_notes):
        say(note)
    if out:
        write_csv(out, rows)
    if plot and real and well:
        well_plan.plot_plan(plot, real, job, rows, well.stem)
    if write_plan:
        well_plan.write_plan(write_plan, job)
    for path in filter(None, (out, plot, write_plan)):
        say(f"wrote {path}")


def register(app: typer.Typer) -> None:
    app.command()(plan)
