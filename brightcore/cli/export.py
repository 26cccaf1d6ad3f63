"""The command `brightcore export`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .._utils.files import atomic, check_writable
from ..errors import SettingsError
from .common import Overwrite, local_file, say
from .review import ResultFile, ReviewsFile


def export(
    result: ResultFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Ends in .csv, .ecsv or .fits, for the format.")
    ],
    table: Annotated[
        Literal["events", "tracks", "fragments", "labels", "frequency", "stack", "waits"],
        typer.Option(help="What to write. The label cube goes to FITS, and the last three to CSV."),
    ] = "events",
    calibration: Annotated[
        str | None, typer.Option(help="Add energies, as in '2e19 erg/DN' of fluence.")
    ] = None,
    reviews: ReviewsFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result's tables with their units, or its label cube. Events carry their verdicts."""
    from ..analysis.frequency import add_energy, frequency_distribution
    from ..analysis.recurrence import recurrence
    from ..analysis.stacks import stack
    from ..export import summary_bytes, write_labels, write_table
    from ..results.result import open_result
    from ..results.source_files import files_of
    from ..reviews import existing_review

    file = local_file(result)
    check_writable(output, overwrite=overwrite, keep=[file, reviews or file])
    opened = open_result(file)
    if calibration:
        opened = add_energy(opened, calibration)
    column = "energy_erg" if calibration else "fluence"
    summaries: dict[str, Callable[..., Any]] = {
        "frequency": partial(frequency_distribution, column=column),
        "stack": stack,
        "waits": recurrence,
    }
    if table in summaries:
        if output.suffix.lower() != ".csv":
            raise SettingsError(f"The {table} table is written as CSV. End the name in .csv.")
        found = summaries[table](opened)
        with atomic(output, overwrite=overwrite, keep=files_of(opened)) as scratch:
            scratch.write_bytes(summary_bytes(found.table))
        return say(f"{found}\nWrote the table to {output}")
    if table == "labels":
        write_labels(opened, output, overwrite=overwrite)
    else:
        review = existing_review(opened, reviews) if table == "events" else None
        extra = review.columns() if review else None
        write_table(opened, output, table=table, extra=extra, overwrite=overwrite)
    part = "catalogue" if table == "events" else table
    say(f"Wrote the {part} of {len(opened.events):,} events to {output}")
