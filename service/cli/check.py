"""``check``."""

import typer

from hal.errors import HardwareError
from hal.linux.thermometer import read_celsius
from service.cli.options import ConfigFile, JsonFlag
from service.cli.output import print_fields, say
from service.errors import InputError


def check(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Validate a config, with the skin limits, the headroom and the drive's ratings."""
    from service.config import load_config, physics
    from service.config.timing import candidate_frequencies_hz
    from service.config.wiring import hazards
    from service.daemon.agenda import stations_left

    checked = load_config(config, physics=True)
    if why := checked.plan_below_shoe():
        raise InputError(f"{config}: {why}")
    for key, why in hazards(checked.board.wiring, checked.control.modbus_rtu.device):
        raise InputError(f"{config}: board.wiring.{key}: {why}")
    physics.check_files(checked)
    too_short = physics.short_pipe(checked)
    if too_short and checked.simulated:  # of a real well, the ground is only a guess
        raise InputError(f"{config}: {too_short}")
    stress = physics.drive_stress(checked)
    job = checked.plan.depths() if checked.plan else ()
    frequencies_hz = candidate_frequencies_hz(checked)
    summary = {
        "ok": not stress.exceeded,
        "backend": checked.backend,
        "store": checked.store,
        "planned_stations": checked.memory.stations if checked.memory else len(job),
        "stations_left": stations_left(checked),
        "lowest_frequency_hz": min(frequencies_hz),
        "highest_frequency_hz": max(frequencies_hz),
        "signal_v": physics.signal_v(checked),
        "spare_range": physics.spare_range(checked),
        "supply_needed_v": physics.supply_v(checked),
        **stress.figures,
        "longest_station_s": checked.longest_station_s,
    }
    found = [*physics.warnings(checked), *stress.exceeded, *stress.cautions]
    found += [too_short] if too_short else []
    if sensor := checked.temperature.sensor:
        try:
            summary["temperature_c"] = read_celsius(sensor)
        except HardwareError as error:  # a config is often checked on another computer
            found.append(f"temperature.sensor: {error}")
    print_fields(summary | {"warnings": found} if as_json else summary, as_json)
    for warning in found:
        say(f"warning: {warning}")
    if stress.exceeded and not checked.simulated:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(check)
