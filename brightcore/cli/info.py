"""`brightcore info`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import BrightcoreError, SettingsError
from .common import READING, progress_bar, say, with_options


@with_options(READING)
def info(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="A file, a folder, a series' frames or a result."),
    ],
    reading: dict[str, Any],
) -> None:
    """Show what is understood of an observation, from where, and how to override it."""
    from .. import loading
    from ..readers.reading import Reading
    from ..results.find_cube import find_cube, may_be_outdated
    from ..results.result import open_result
    from ..results.result_file import is_result

    if not inputs[1:] and is_result(Path(inputs[0])):
        if reading:
            raise SettingsError("A result was read already. Give options with its observation.")
        result = open_result(inputs[0])
        doubts = []
        if may_be_outdated(result):
            try:
                find_cube(result)  # which gives the result its notice
            except BrightcoreError as error:
                doubts = [f"An earlier version's reading could not be checked. {error}"]
        notices = [*result.meta.get("notices", []), *doubts]
        say(Reading.from_grid(result.grid, result.meta | {"notices": notices}))
        return
    with progress_bar() as progress:
        found = loading.info(inputs if inputs[1:] else inputs[0], progress=progress, **reading)
    say(found)
