"""The ``casedhole`` command."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from dsp.errors import DataError
from hal.errors import HardwareError
from service.cli.help import Command, Commands
from service.cli.output import say
from service.errors import InputError, ServiceError


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("casedhole"))
        raise typer.Exit


def build_app() -> typer.Typer:
    """The command with all its subcommands."""
    app = typer.Typer(
        cls=Commands, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
    )

    @app.callback()
    def casedhole(
        version: bool = typer.Option(
            False, "--version", callback=_show_version, is_eager=True, help="Print the version."
        ),
    ) -> None:
        """Measure rock resistivity through steel casing."""

    # Modules import heavy libraries only inside their commands, so that ``safe`` stays quick and
    # cannot be broken by numba.
    for found in iter_modules(__path__):
        if register := getattr(import_module(f"{__name__}.{found.name}"), "register", None):
            register(app)
    for command in app.registered_commands:
        command.cls = Command
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 2 for bad input, 1 for any other failure."""
    # Before NumPy loads: on matrices this small, more threads only spin, beside acquisition.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        build_app()(args=arguments, prog_name="casedhole")
    except (InputError, DataError) as error:
        say(f"error: {error}")
        sys.exit(2)
    except (ServiceError, HardwareError) as error:
        say(f"error: {error}")
        sys.exit(1)
    except BrokenPipeError:  # the reader of our output has gone, as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
