"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from service.errors import InputError
from service.formats.units import parse_quantity

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object per line.")]
ConfigFile = Annotated[Path, typer.Option("--config", help="The instrument's config.yaml.")]


def quantity(kind: str, *names: str, help: str) -> Any:
    """An option that may carry a unit: ``Annotated[float, quantity("length", ...)]``."""

    def parse(text: str) -> float:
        try:
            return parse_quantity(text, kind)
        except InputError as error:
            raise typer.BadParameter(str(error)) from error

    return typer.Option(*names, parser=parse, metavar=kind.upper(), help=help)
