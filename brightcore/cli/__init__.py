"""The `brightcore` command. Each subcommand is the function of its name in its own module."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated

import typer

from .._utils.scratch import clear_abandoned
from .._utils.version import __version__
from ..errors import BrightcoreError
from .common import say

__all__ = ["main"]

COMMANDS = (
    "serve",
    "info",
    "detect",
    "export",
    "report",
    "review",
    "simulate",
    "validate",
    "survey",
    "match",
    "sample",
)
# A shell or a batch system may send one request to stop several times. A repeat within this time
# is ignored, so that it does not interrupt the clean-up.
REPEAT_SECONDS = 5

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


@contextmanager
def _stopping_as_on_ctrl_c() -> Iterator[None]:
    """Treat SIGTERM and SIGHUP like Ctrl-C, so that a command removes its scratch files.

    They come from `kill`, from a batch job's time limit, and from a closed terminal.
    """
    received: list[tuple[int, float]] = []

    def interrupt(number: int, _: object) -> None:
        if not received or time.monotonic() > received[-1][1] + REPEAT_SECONDS:
            received.append((number, time.monotonic()))
            raise KeyboardInterrupt

    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # Leave alone a signal that nohup ignores, or that the program which calls `main` handles.
    signals = [number for number in signals if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        signals = []
    for number in signals:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        if received:  # the handlers stay, since some tidying is done as Python exits
            raise SystemExit(128 + received[0][0])
        for number in signals:
            signal.signal(number, signal.SIG_DFL)


def main(arguments: list[str] | None = None) -> None:
    """Run the `brightcore` command.

    Parameters
    ----------
    arguments : list of str, optional
        What follows the command's name. By default, the process's own arguments.

    Raises
    ------
    SystemExit
        Always, with the exit status: 0 for success.

    Examples
    --------
    >>> from contextlib import suppress
    >>> from brightcore.cli import main
    >>> with suppress(SystemExit):
    ...     main(["--version"])
    brightcore ...
    """
    clear_abandoned()
    try:
        with _stopping_as_on_ctrl_c():
            app(arguments, prog_name="brightcore")
    except BrightcoreError as error:
        say(f"Error: {error}", error=True)
        raise SystemExit(1) from None
    except MemoryError:
        say("Error: out of memory. Give --memory, or fewer --frames or a --region.", error=True)
        raise SystemExit(1) from None
