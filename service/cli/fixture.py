"""``calibrate`` and ``accuracy``: the tool on its fixture."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import ConfigFile, JsonFlag, option
from service.cli.output import print_rows, say
from service.errors import InputError, ServiceError
from service.formats.atomic import PICTURES, check_outputs

LEAKS_OHM = (1e-3, 1e9)
MOST_RESISTORS = 20


def _prompt(simulated: bool, task: str) -> None:
    """The simulator rewires its own fixture."""
    say(f"{task} (simulated)" if simulated else f"{task}, then press Enter.")
    if not simulated and not sys.stdin.readline():
        raise InputError("nobody answered: this command needs a person at the terminal")


def _check_leaks(leaks_ohm: list[float]) -> None:
    if len(leaks_ohm) > MOST_RESISTORS:
        raise InputError(f"give --leak at most {MOST_RESISTORS} times")
    if not all(LEAKS_OHM[0] <= ohm <= LEAKS_OHM[1] for ohm in leaks_ohm):
        raise InputError("--leak must be from {:g} to {:g} ohm".format(*LEAKS_OHM))


def calibrate(
    config: ConfigFile,
    leak: Annotated[
        float | None, option("The resistor, in ohms. Default: 10, or less if need be.")
    ] = None,
    source: Annotated[
        Path | None, option("Measure nothing: copy this tool's calibration from a store.", "--from")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the gains, spacings, potential's scale and shunt on the fixture, and store them."""
    from service.bench import calibrate as steps
    from service.bench.session import fixture_of
    from service.config import load_config
    from service.station.calibration import Calibration

    _check_leaks([] if leak is None else [leak])
    checked = load_config(config, physics=True)
    earlier = steps.copied(checked, source) if source else None
    if not earlier:
        fixture_of(checked)
    with steps.keeping(checked) as store:
        if earlier:
            found = Calibration.of(earlier)
        else:
            found = steps.measure(checked, config, partial(_prompt, checked.simulated), say, leak)
        rows = steps.as_rows(found)
        print_rows(
            [row | {"simulated": checked.simulated} for row in rows] if as_json else rows, as_json
        )
        if failed := [
            f"{row['quantity']} ({row['part']})" for row in rows if row["result"] == "fail"
        ]:
            raise ServiceError(
                f"out of limits: {', '.join(failed)}. Compare the tool and the fixture with the "
                "config. Nothing was stored, and any earlier calibration stays"
            )
        number = store.add_calibration(
            checked.tool.serial, found.as_values(), earlier.made_unix_s if earlier else None
        )
    say(f"stored as calibration {number} in {checked.store}; it applies from the next station")
    if not checked.tool.serial:
        say("warning: with no tool.serial, any tool of this build that uses the store will get it")


def accuracy(
    config: ConfigFile,
    out: Annotated[Path, option("The report: .pdf, .png, .svg or .csv.")] = Path("accuracy.pdf"),
    leak: Annotated[
        list[float] | None, option("A resistor, in ohms; repeat it. Default: five, from 10 to 200.")
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, max=100, help="Readings of each resistor.")] = 5,
    tolerance: Annotated[
        float, typer.Option(min=0, max=1, help="The share by which a reading may be wrong.")
    ] = 0.01,
    as_json: JsonFlag = False,
) -> None:
    """Read several known resistors on the fixture, and write the accuracy report."""
    from service.bench import accuracy as steps
    from service.bench.calibrate import stored_for
    from service.bench.session import Session
    from service.config import load_config
    from service.formats.table import write_csv
    from service.station.calibration import Calibration

    _check_leaks(leak or [])
    checked = load_config(config, physics=True)
    check_outputs([config, checked.store], [out], [*PICTURES, ".csv"])
    stored = stored_for(checked, checked.store)
    calibration = Calibration.of(stored) if stored else None
    prompt = partial(_prompt, checked.simulated)
    leaks_ohm, rows = leak or steps.LEAKS_OHM, list[steps.Row]()
    try:
        for row in steps.measure(
            checked, Session(config, say), prompt, calibration, leaks_ohm, repeats, tolerance
        ):
            rows.append(row)
    finally:  # a fault at the last resistor must not lose the others
        table = [vars(row) | {"simulated": checked.simulated} for row in rows]
        print_rows(table if as_json else map(vars, rows), as_json)
        if rows and out.suffix.lower() == ".csv":
            write_csv(out, table)
        elif rows:
            steps.draw(out, rows, checked, stored, tolerance, say)
        if rows:
            say(f"wrote {out}" + "; these figures are the simulator's" * checked.simulated)
    if any(row.result == "fail" for row in rows):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(calibrate)
    app.command()(accuracy)
