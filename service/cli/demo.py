"""``demo``."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.columns import DepthColumn
from service.cli.daemon import exit_quietly_on_signals, reporting
from service.cli.koptions import PIPE_PANEL, CasingOptions, CasingSize, CasingWeight
from service.cli.options import DepthUnit, JsonFlag, quantity
from service.cli.output import say
from service.cli.setup import ToolOption
from service.config.shipped import ToolKind
from service.formats.atomic import check_outputs


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("demo"),
    seed: Annotated[int, typer.Option(min=0, help="Of the simulator's noise.")] = 0,
    earth: Annotated[Path | None, typer.Option(help="Take the rock from this log.")] = None,
    curve: Annotated[str | None, typer.Option(help="Its curve; else the deep resistivity.")] = None,
    top: Annotated[float | None, quantity("length", help="The first station.")] = None,
    bottom: Annotated[float | None, quantity("length", help="The last station.")] = None,
    step: Annotated[
        float | None, quantity("length", help="Between set-downs. Default: no gaps.")
    ] = None,
    depth_unit: DepthUnit = None,
    depth_column: DepthColumn = None,
    casing_size: CasingSize = None,
    casing_weight: CasingWeight = None,
    current: Annotated[
        float | None,
        quantity("current", help="Default: 2 A, or 6 A for the array.", panel=PIPE_PANEL),
    ] = None,
    as_json: JsonFlag = False,
    tool: ToolOption = ToolKind.THESIS,
) -> None:
    """Log a simulated well through the real service, and draw it beside the truth."""
    exit_quietly_on_signals()
    from service.config.casing import CasingSettings
    from service.config.physics import CheckedConfig
    from service.daemon import run_daemon
    from service.demo import CONFIG, PRODUCTS, STORE, Choices, config_text, draw, prepare
    from service.formats.yamlfile import parse_yaml
    from service.systemd import configure_logging

    configure_logging()
    check_outputs([earth], [out / name for name in (CONFIG, STORE, *PRODUCTS)])
    CasingOptions(casing_size, casing_weight).settings(CasingSettings())  # names a wrong option
    instrument, log = (casing_size, casing_weight, current), (depth_unit, depth_column)
    text, curve_taken = config_text(
        Choices(seed, earth, curve, top, bottom, step, *instrument, *log, tool)
    )
    parse_yaml(text, out / CONFIG, CheckedConfig)  # before anything is written
    if curve_taken:
        say(curve_taken)
    if aside := prepare(out, text):
        say(f"the earlier demo is now in {aside}")
    with reporting(as_json) as listener:
        left = run_daemon(out / CONFIG, listener, links=False)
    say(f"stopped with {left} stations to go: run it again to resume" if left else draw(out))


def register(app: typer.Typer) -> None:
    app.command()(demo)
