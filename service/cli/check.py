"""``check``."""

import typer

from service.cli.options import ConfigFile, JsonFlag
from service.cli.output import print_fields, say
from service.errors import InputError


def check(config: ConfigFile, as_json: JsonFlag = False) -> None:
    """Validate a config, the skin limits and the headroom included."""
    from service.config import load_config
    from service.config.physics import check_files, signal_v, spare_range, supply_v, warnings
    from service.config.timing import candidate_frequencies_hz
    from service.daemon.agenda import stations_left

    checked = load_config(config, physics=True)
    if why := checked.plan_below_shoe():
        raise InputError(f"{config}: {why}")
    check_files(checked)
    job = checked.plan.depths() if checked.plan else ()
    frequencies_hz = candidate_frequencies_hz(checked)
    summary = {
        "ok": True,
        "backend": checked.backend,
        "store": checked.store,
        "planned_stations": checked.memory.stations if checked.memory else len(job),
        "stations_left": stations_left(checked),
        "lowest_frequency_hz": min(frequencies_hz),
        "highest_frequency_hz": max(frequencies_hz),
        "signal_v": signal_v(checked),
        "spare_range": spare_range(checked),
        "supply_needed_v": supply_v(checked),
        "longest_station_s": checked.longest_station_s,
    }
    found = warnings(checked)
    print_fields(summary | {"warnings": found} if as_json else summary, as_json)
    for warning in found:
        say(f"warning: {warning}")


def register(app: typer.Typer) -> None:
    app.command()(check)
