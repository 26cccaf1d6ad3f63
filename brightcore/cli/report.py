"""The command `brightcore report`."""

from pathlib import Path
from typing import Annotated

import typer

from .._utils.files import check_writable
from ..errors import SettingsError
from .common import Overwrite, local_file, progress_bar, say
from .review import ResultFile, ReviewsFile

KINDS = {
    ".html": "report",
    ".htm": "report",
    ".pdf": "figures",
    ".png": "figures",
    ".mp4": "movie",
    ".gif": "movie",
}


def report(
    result: ResultFile,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="Ends in .html (the report), .pdf or .png (figures), or .mp4 or .gif (a movie).",
        ),
    ] = Path("report.html"),
    every_event: Annotated[
        bool, typer.Option("--all-events", help="Also use those with a reliability under 0.5.")
    ] = False,
    reviews: ReviewsFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one HTML file that works offline, or the paper's figures, or a movie."""
    from ..results.result import open_result
    from ..selection import describe_counted

    if (kind := KINDS.get(output.suffix.lower())) is None:
        raise SettingsError(
            f"The format of {output.name} is unknown. End it in .html, .pdf, .png, .mp4 or .gif."
        )
    file = local_file(result)
    check_writable(output, overwrite=overwrite, keep=[file, reviews or file])
    opened = open_result(file)
    ids = opened.events.index if every_event else None
    if kind == "report":
        from brightcore.dashboard.report.html_report import write_report

        write_report(opened, output, ids=ids, reviews=reviews, overwrite=overwrite)
    elif kind == "figures":
        from ..figures import write_figures

        write_figures(opened, output, ids=ids, overwrite=overwrite)
    else:
        from ..movie import write_movie

        with progress_bar() as progress:
            write_movie(opened, output, ids=ids, progress=progress, overwrite=overwrite)
    say(f"Wrote the {kind} to {output}: {describe_counted(opened.events, ids)}")
