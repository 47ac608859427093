"""``plan``: what a job will give and how long it will take."""

import textwrap
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from service.cli import koptions as k
from service.cli.options import JsonFlag, option, quantity
from service.cli.output import print_fields, print_rows, say
from service.errors import InputError

T = TypeVar("T")


class Algorithm(StrEnum):
    COMPENSATED = "compensated"
    SUM_OF_FIELDS = "sum_of_fields"


class Noise(StrEnum):
    BENCH = "bench"
    DATASHEET = "datasheet"


_NOISE_V_PER_RTHZ = {Noise.BENCH: 8.1e-9, Noise.DATASHEET: 13e-9}
_JOB, _DRIVE, _PIPE = "The job", "The instrument", k.PIPE_PANEL
_USUAL_DEPTH_M = 2000.0  # for the electrodes, if no depth is given

AlgorithmOption = Annotated[Algorithm | None, option("How the current is fed.")]


def _either(given: T | None, otherwise: T) -> T:
    return otherwise if given is None else given


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _number(panel: str, text: str, kind: str | None = None) -> Any:
    return quantity(kind, help=text, panel=panel) if kind else option(text, panel=panel)


def plan(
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
    step: Annotated[float, _number(_JOB, "Between stations.", "length")] = 0.5,
    move_time: Annotated[float, _number(_JOB, "To unclamp, move and clamp.", "time")] = 20.0,
    current: Annotated[float | None, _number(_DRIVE, "Default 2 A.", "current")] = None,
    cable_resistance: Annotated[
        float | None, _number(_DRIVE, "Of the whole return loop, for the supply.", "resistance")
    ] = None,
    frequency: Annotated[float | None, _number(_DRIVE, "Default: the best.", "frequency")] = None,
    word_rate: Annotated[float | None, _number(_DRIVE, "Default 60 Hz.", "frequency")] = None,
    bridges: Annotated[int | None, _number(_DRIVE, "1, or 2 for both stages at once.")] = None,
    algorithm: Annotated[Algorithm | None, option("How the current is fed.", panel=_DRIVE)] = None,
    noise: Annotated[Noise, option("The amplifiers' noise level.", panel=_DRIVE)] = Noise.BENCH,
    casing_size: k.CasingSize = None,
    casing_weight: k.CasingWeight = None,
    casing_radius: k.CasingRadius = None,
    casing_wall: Annotated[float | None, _number(_PIPE, "Default 0.01 m.", "length")] = None,
    casing_conductivity: Annotated[
        float | None, _number(_PIPE, "In S/m. Default 1.53e6, or 4.5e6 with a size.")
    ] = None,
    casing_permeability: Annotated[float | None, _number(_PIPE, "Relative. Default 100.")] = None,
    spacing: Annotated[float | None, _number(_PIPE, "Of taps. Default 0.5 m.", "length")] = None,
    source_offset: Annotated[float | None, _number(_PIPE, "Default 2 m.", "length")] = None,
    shoe_depth: k.ShoeDepth = None,
    return_distance: k.ReturnDistance = None,
    reference_distance: k.ReferenceDistance = None,
    cement_resistivity: k.CementResistivity = None,
    hole_diameter: k.HoleDiameter = None,
    cement_top: k.CementTop = None,
    outer_shoe_depth: k.OuterShoeDepth = None,
    outer_size: k.OuterSize = None,
    config: Annotated[Path | None, option("Take the defaults from this file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Signal, frequency, gain, supply and time for a job, before the tool goes in."""
    from dataclasses import replace

    from dsp.planning import Instrument
    from service.config.model import Config
    from service.formats.yamlfile import load_yaml
    from service.modelling import planner
    from service.modelling.model import station_depths_m

    base = load_yaml(config, Config) if config else Config(backend="sim")
    if casing_weight and casing_wall is not None:
        raise InputError("give --casing-weight or --casing-wall, not both")
    named = k.CasingOptions(casing_size, casing_weight, casing_radius if casing_size else None)
    steel = _given(
        outer_radius_m=casing_radius,
        wall_m=casing_wall,
        conductivity_s_per_m=casing_conductivity,
        relative_permeability=casing_permeability,
    )
    instrument = Instrument(
        replace(named.settings(base.casing).to_casing(), **steel),
        replace(base.tool.to_tool(), **_given(spacing_m=spacing, source_offset_m=source_offset)),
        current_a=_either(current, base.drive.current_a),
        algorithm=algorithm.value if algorithm else base.station.opening_algorithm,
        word_rate_hz=_either(word_rate, base.converter.word_rate_hz),
        frequency_hz=_either(frequency, base.drive.frequency_hz),
        bridges=_either(bridges, len(base.board.wiring.bridges)),
        noise_v_per_rthz=_NOISE_V_PER_RTHZ[noise],
        return_current_a=base.drive.return_current_a if current is None else None,
    )
    site = k.WellOptions(
        shoe_depth,
        return_distance,
        reference_distance,
        cement_resistivity,
        hole_diameter,
        cement_top,
        outer_shoe_depth,
        outer_size,
    ).settings(instrument.casing.outer_radius_m, base.well)
    if top is None and bottom is None and base.plan:
        depths_m = base.plan.depths()
    else:
        first_m = _either(top, _USUAL_DEPTH_M if bottom is None else 0.0)
        depths_m = list(station_depths_m(first_m, _either(bottom, first_m + 50.0), step))
    job = planner.Job(
        precision=_either(precision, base.station.precision or 0.03),
        min_drive_s=base.station.min_drive_s,
        max_drive_s=_either(max_drive, base.station.max_drive_s),
        depths_m=depths_m,
        move_s=move_time,
        site=site,
        cable_resistance_ohm=_either(cable_resistance, base.drive.cable_resistance_ohm),
        supply_v=base.drive.supply_v,
        power=base.power,
    )
    if resistivity and _given(least=min_resistivity, most=max_resistivity):
        raise InputError("give --resistivity or a range, not both")
    most = _either(max_resistivity, max(100.0, min_resistivity or 0.0))
    values = resistivity or planner.resistivities_ohmm(
        _either(min_resistivity, min(1.0, most)), most
    )
    rows = [planner.row(instrument, job, value) for value in sorted(values)]
    overview, notes = planner.overview(instrument, job), planner.advice(instrument, job, rows)
    about_site, site_notes = planner.at_the_site(instrument, job, values)
    overview |= about_site
    if as_json:
        print_rows([row | overview for row in rows], True)
    else:
        electrodes = textwrap.fill(overview.pop("electrode_advice"), 100)
        print_fields(overview, False)
        print(f"\n{electrodes}\n")
        print_rows(map(planner.brief, rows), False)
    for note in (*notes, *site_notes):
        say(note)


def register(app: typer.Typer) -> None:
    app.command()(plan)
