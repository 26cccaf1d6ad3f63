"""The command `brightcore export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .._utils.files import check_writable
from .common import Overwrite, local_file, say
from .review import ResultFile, ReviewsFile


def export(
    result: ResultFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Ends in .csv, .ecsv or .fits, for the format.")
    ],
    table: Annotated[
        Literal["events", "tracks", "fragments", "labels"],
        typer.Option(help="What to write. The label cube goes to FITS."),
    ] = "events",
    reviews: ReviewsFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result's tables with their units, or its label cube. Events carry their verdicts."""
    from ..export import write_labels, write_table
    from ..results.result import open_result
    from ..reviews import existing_review

    file = local_file(result)
    check_writable(output, overwrite=overwrite, keep=[file, reviews or file])
    opened = open_result(file)
    if table == "labels":
        write_labels(opened, output, overwrite=overwrite)
    else:
        review = existing_review(opened, reviews) if table == "events" else None
        extra = review.columns() if review else None
        write_table(opened, output, table=table, extra=extra, overwrite=overwrite)
    part = "catalogue" if table == "events" else table
    say(f"Wrote the {part} of {len(opened.events):,} events to {output}")
