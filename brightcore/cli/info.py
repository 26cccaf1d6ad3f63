"""The command `brightcore info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import BrightcoreError, SettingsError
from .common import READING, local_files, progress_bar, say, with_options


@with_options(READING)
def info(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...",
            help="A file, a folder, a series' frames or a result; or http(s) addresses.",
        ),
    ],
    reading: dict[str, Any],
) -> None:
    """Show what is understood of an observation, from where, and how to override it."""
    from ..preparation import loading
    from ..readers.reading import Reading
    from ..results.find_cube import find_cube
    from ..results.result import open_result
    from ..results.result_file import is_result

    source = local_files(inputs)
    first = Path(source[0] if isinstance(source, list) else source)
    if not inputs[1:] and is_result(first):
        if reading:
            raise SettingsError("A result was read already. Give options with its observation.")
        result = open_result(first)
        doubts = []
        if result.source and result.checksums is None:
            try:
                find_cube(result)  # which adds a notice to the result if it is outdated
            except BrightcoreError as error:
                doubts = [f"An earlier version's reading could not be checked. {error}"]
        notices = [*result.meta.get("notices", []), *doubts]
        say(Reading.from_grid(result.grid, result.meta | {"notices": notices}))
        for address in result.source.get("addresses", []):
            say(f"Address   {address}")
        return
    with progress_bar() as progress:
        found = loading.info(source, progress=progress, **reading)
    say(found)
