"""The `brightcore` command. Each subcommand is the function of its name in its own module."""

from importlib import import_module
from typing import Annotated

import typer

from .. import __version__
from ..errors import BrightcoreError
from .common import say

COMMANDS = (
    "serve",
    "detect",
    "export",
    "report",
    "review",
    "simulate",
    "validate",
    "survey",
    "match",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name in COMMANDS:
    _command = getattr(import_module(f"{__name__}.{_name}"), _name)
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"brightcore {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Detect, measure and explore small brightenings in solar image time series."""


def main(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="brightcore")
    except BrightcoreError as error:
        say(f"Error: {error}", error=True)
        raise SystemExit(1) from None
    except MemoryError:
        say("Error: out of memory. Give --memory, or fewer --frames or a --region.", error=True)
        raise SystemExit(1) from None
