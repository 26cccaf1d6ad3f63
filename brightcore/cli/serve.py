"""`brightcore serve`"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .common import DETECTION, READING, progress_bar, say, with_options


@with_options(READING, DETECTION)
def serve(
    reading: dict[str, Any],
    detection: dict[str, Any],
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[OBSERVATION | RESULT | FOLDER]", help="Leave it out for a synthetic demo."
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="0 takes any free port.", show_default="5006 if free"),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Explore the events of an observation or a result in a browser."""
    from brightcore.dashboard.app import explorer_page
    from brightcore.dashboard.library import Library
    from brightcore.dashboard.server import free_port, make_server, run, url_of

    port = free_port(port)  # a port that is taken should not cost a detection run
    with progress_bar() as progress:
        library = Library.of(source, reading=reading, detection=detection, progress=progress)
    server = make_server({"/": partial(explorer_page, library)}, port=port)
    say(library.first or f"Choose a file from {library.folder} in the page.")
    say(f"Serving at {url_of(server)} (Ctrl-C stops it)")
    run(server, browser=browser)
