"""`brightcore export`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..files import check_writable, refuse_to_replace
from .common import Overwrite, say


class Part(StrEnum):
    events = "events"
    tracks = "tracks"
    fragments = "fragments"
    labels = "labels"


def export(
    result: Annotated[Path, typer.Argument(help="A result file.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Ends in .csv, .ecsv or .fits, for the format.")
    ],
    table: Annotated[
        Part, typer.Option(help="What to write. The label cube goes to FITS.")
    ] = Part.events,
    overwrite: Overwrite = False,
) -> None:
    """Write a result's tables with their units, or its label cube."""
    from ..export import write_labels, write_table
    from ..storage import open_result

    refuse_to_replace([result], [check_writable(output, overwrite=overwrite)])
    opened = open_result(result)
    if table is Part.labels:
        write_labels(opened, output, overwrite=overwrite)
    else:
        write_table(opened, output, table=table.value, overwrite=overwrite)
    say(f"Wrote the {table.value} of {len(opened.events):,} events to {output}")
