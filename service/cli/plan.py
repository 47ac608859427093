"""``plan``: what a job will give and how long it will take."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from service.cli.options import JsonFlag, quantity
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

AlgorithmOption = Annotated[Algorithm | None, typer.Option(help="How the current is fed.")]


def _either(given: T | None, otherwise: T) -> T:
    return otherwise if given is None else given


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def plan(
    resistivity: Annotated[
        list[float] | None, typer.Option(help="In ohm-m. Repeat it for more, in place of a range.")
    ] = None,
    min_resistivity: Annotated[float | None, typer.Option(help="In ohm-m. Default 1.")] = None,
    max_resistivity: Annotated[float | None, typer.Option(help="In ohm-m. Default 100.")] = None,
    precision: Annotated[
        float | None, quantity("fraction", help="Sigma over resistivity. Default 3%.")
    ] = None,
    max_drive: Annotated[float | None, quantity("time", help="Per station. Default 120 s.")] = None,
    current: Annotated[float | None, quantity("current", help="Default 2 A.")] = None,
    frequency: Annotated[float | None, quantity("frequency", help="Default: the best.")] = None,
    casing_radius: Annotated[float | None, quantity("length", help="Outer. Default 0.1 m.")] = None,
    casing_wall: Annotated[float | None, quantity("length", help="Default 0.01 m.")] = None,
    casing_conductivity: Annotated[float | None, typer.Option(help="Default 1.53e6 S/m.")] = None,
    casing_permeability: Annotated[
        float | None, typer.Option(help="Relative. Default 100.")
    ] = None,
    spacing: Annotated[float | None, quantity("length", help="Of taps. Default 0.5 m.")] = None,
    source_offset: Annotated[float | None, quantity("length", help="Default 2 m.")] = None,
    word_rate: Annotated[float | None, quantity("frequency", help="Default 60 Hz.")] = None,
    bridges: Annotated[int | None, typer.Option(help="1, or 2 for both stages at once.")] = None,
    algorithm: AlgorithmOption = None,
    noise: Annotated[Noise, typer.Option(help="The amplifiers' noise level.")] = Noise.BENCH,
    top: Annotated[float, quantity("length", help="The first station.")] = 0.0,
    bottom: Annotated[float | None, quantity("length", help="Default: 50 m deeper.")] = None,
    step: Annotated[float, quantity("length", help="Between stations.")] = 0.5,
    move_time: Annotated[float, quantity("time", help="To unclamp, move and clamp.")] = 20.0,
    config: Annotated[Path | None, typer.Option(help="Take the defaults from this file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Signal, frequency, gain and time for a job, before the tool goes in."""
    from dataclasses import replace

    from dsp.planning import Instrument
    from service.config.model import Config
    from service.formats.yamlfile import load_yaml
    from service.modelling import planner
    from service.modelling.model import station_depths_m

    base = load_yaml(config, Config) if config else Config(backend="sim")
    steel = _given(
        outer_radius_m=casing_radius,
        wall_m=casing_wall,
        conductivity_s_per_m=casing_conductivity,
        relative_permeability=casing_permeability,
    )
    instrument = Instrument(
        replace(base.casing.to_casing(), **steel),
        replace(base.tool.to_tool(), **_given(spacing_m=spacing, source_offset_m=source_offset)),
        current_a=_either(current, base.drive.current_a),
        algorithm=algorithm.value if algorithm else base.station.algorithm,
        word_rate_hz=_either(word_rate, base.converter.word_rate_hz),
        frequency_hz=_either(frequency, base.drive.frequency_hz),
        bridges=_either(bridges, len(base.board.wiring.bridges)),
        noise_v_per_rthz=_NOISE_V_PER_RTHZ[noise],
    )
    job = planner.Job(
        precision=_either(precision, base.station.precision or 0.03),
        min_drive_s=base.station.min_drive_s,
        max_drive_s=_either(max_drive, base.station.max_drive_s),
        stations=len(station_depths_m(top, _either(bottom, top + 50.0), step)),
        move_s=move_time,
    )
    if resistivity and _given(least=min_resistivity, most=max_resistivity):
        raise InputError("give --resistivity or a range, not both")
    most = _either(max_resistivity, max(100.0, min_resistivity or 0.0))
    values = resistivity or planner.resistivities_ohmm(
        _either(min_resistivity, min(1.0, most)), most
    )
    rows = [planner.row(instrument, job, value) for value in sorted(values)]
    overview = planner.overview(instrument, job)
    if not as_json:
        print_fields(overview, False)
        print()
    print_rows([row | overview for row in rows] if as_json else map(planner.brief, rows), as_json)
    for note in planner.advice(instrument, job, rows):
        say(note)


def register(app: typer.Typer) -> None:
    app.command()(plan)
