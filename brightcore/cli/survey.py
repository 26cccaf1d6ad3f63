"""The command `brightcore survey`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from .common import DETECTION, READING, Prepare, progress_bar, say, with_options

SOME_FAILED = 3  # the exit status when there is a catalogue, but not of every observation


@with_options(READING, DETECTION)
def survey(
    folder: Annotated[
        list[str],
        typer.Argument(
            metavar="FOLDER | FILE...",
            help="Holds cubes, or folders of frames, at any depth. Or files or http(s) addresses.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the results and the catalogue.")
    ],
    reading: dict[str, Any],
    detection: dict[str, Any],
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler to use, as tcp://HOST:PORT.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Processes to start on this machine.", show_default="cores")
    ] = None,
    memory: Annotated[
        str | None, typer.Option(help="The most memory for each observation, such as 2GB.")
    ] = None,
    prepare: Prepare = True,
) -> None:
    """Run one set of settings over many observations. Run it again to resume."""
    from ..analysis.surveys import run_survey

    # A lost scheduler or worker is reported in words below; Dask's client would add tracebacks.
    logging.getLogger("distributed.client").disabled = True
    try:
        with progress_bar() as progress:
            done = run_survey(
                folder if folder[1:] else folder[0],
                output,
                scheduler=scheduler,
                workers=workers,
                memory=memory,
                prepare=prepare,
                progress=progress,
                **reading,
                **detection,
            )
    except KeyboardInterrupt:
        say("Interrupted. What was finished is kept: run the same command to resume.", error=True)
        raise typer.Exit(130) from None
    say(done)
    say(f"Saved    {done.folder}")
    if done.failures:
        raise typer.Exit(SOME_FAILED if len(done.observations) else 1)
