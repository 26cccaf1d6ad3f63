"""`brightcore review`"""

from pathlib import Path
from typing import Annotated

import typer

from .._utils.files import atomic, check_writable
from ..errors import InputError
from .common import Overwrite, say

MAX_LINES = 20

ResultFile = Annotated[Path, typer.Argument(help="A result file.")]
ReviewsFile = Annotated[
    Path | None,
    typer.Option(
        "--reviews",
        help="The SQLite file of reviews, or its folder.",
        show_default="beside the result",
    ),
]

review = typer.Typer(no_args_is_help=True, help="Sum up, exchange and carry over reviews.")


def _list(lines: list[str]) -> None:
    for line in lines[:MAX_LINES]:
        say(f"  {line}")
    if len(lines) > MAX_LINES:
        say(f"  and {len(lines) - MAX_LINES:,} more")


@review.command()
def status(result: ResultFile, reviews: ReviewsFile = None) -> None:
    """Show progress, and agreement between reviewers."""
    from ..reviews import open_review

    opened = open_review(result, path=reviews, read_only=True)
    say(opened.status())
    for run in opened.other_runs().itertuples():
        say(f"Other run  {run.Index} ({run.settings}): {run.events:,} events with reviews")


@review.command()
def export(
    result: ResultFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")],
    reviews: ReviewsFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Write what each reviewer says of each event, as CSV that `merge` takes back."""
    from ..reviews import open_review

    opened = open_review(result, path=reviews, read_only=True)
    opened.to_csv(output, overwrite=overwrite)
    say(f"Wrote {len(opened.opinions()):,} reviews to {output}")


@review.command()
def merge(
    result: ResultFile,
    files: Annotated[
        list[Path], typer.Argument(help="Files from `review export`, or SQLite files.")
    ],
    reviews: ReviewsFile = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Where rows conflict, let the file win.")
    ] = False,
    encoding: Annotated[
        str | None, typer.Option(help="The files' code page, if not Unicode or Western European.")
    ] = None,
) -> None:
    """Take in exported reviews, edited or not. Merging a file again changes nothing."""
    from ..reviews import open_review

    merged = open_review(result, path=reviews).merge(*files, overwrite=overwrite, encoding=encoding)
    say(merged)
    if len(merged.conflicts):
        say("These were left out, as what is stored may be later. --overwrite takes them in.")
        _list(
            [
                f"{row.where}: event {row.event_id}, {row.reviewer}: "
                f"{row.in_file or 'no verdict'} in the file, {row.stored or 'none'} stored"
                for row in merged.conflicts.itertuples()
            ]
        )


@review.command()
def carry(
    result: Annotated[Path, typer.Argument(help="The result of the new run.")],
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            help="The earlier result, its reviews file, or a run id from `review status`.",
            show_default="the last other run in the same reviews file",
        ),
    ] = None,
    min_overlap: Annotated[
        float,
        typer.Option(help="The minimum share of two events' voxels that they have in common."),
    ] = 0.3,
    report: Annotated[
        Path | None, typer.Option(help="A CSV file for the fate of every review.")
    ] = None,
    reviews: ReviewsFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Copy reviews from another run on the same observation to the events that overlap."""
    from ..results.find_cube import files_of
    from ..reviews import open_review

    opened = open_review(result, path=reviews)
    if report:
        if report.suffix.lower() != ".csv":
            raise InputError(f"The report is written as CSV. End {report.name} in .csv.")
        check_writable(report, overwrite=overwrite, keep=[opened.path, *files_of(opened.result)])
    carried = opened.carry(source, min_overlap=min_overlap)
    say(carried)
    _list(
        [
            f"event {row.old_event_id}, {row.reviewer}, {row.verdict or '-'}: {row.outcome}"
            for row in carried.left_behind.itertuples()
        ]
    )
    if report:
        with atomic(report, overwrite=overwrite) as scratch:
            scratch.write_bytes(carried.to_csv())
