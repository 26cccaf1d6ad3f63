"""The command `brightcore review`, and its subcommands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .._utils.files import atomic, check_writable
from ..errors import InputError
from .common import Overwrite, local_file, say

if TYPE_CHECKING:
    from ..reviews import Review

MAX_LINES = 20  # in a printed list, so that it fits on a screen

ResultFile = Annotated[str, typer.Argument(help="A result file, or its http(s) address.")]
ReviewsFile = Annotated[
    Path | None,
    typer.Option(
        "--reviews",
        help="The SQLite file of reviews, or its folder.",
        show_default="beside the result",
    ),
]

review = typer.Typer(no_args_is_help=True, help="Sum up, exchange and carry over reviews.")


def _say_list(lines: list[str]) -> None:
    for line in lines[:MAX_LINES]:
        say(f"  {line}")
    if len(lines) > MAX_LINES:
        say(f"  and {len(lines) - MAX_LINES:,} more")


def _open(result: str, reviews: Path | None, *, read_only: bool = False) -> "Review":
    from ..reviews import open_review

    return open_review(local_file(result), path=reviews, read_only=read_only)


def _say_missed(opened: "Review") -> None:
    from ..reviews.missed import summary

    if len(marks := opened.missed()):
        say(f"Missed     {summary(marks)}")


@review.command()
def status(
    result: ResultFile,
    reviews: ReviewsFile = None,
    seed: Annotated[int, typer.Option(help="Of the random order that was judged, if any.")] = 0,
) -> None:
    """Show progress, agreement between reviewers, purity, and marks on missed events."""
    from ..reviews.purity import purities

    opened = _open(result, reviews, read_only=True)
    found = purities(opened.result, opened.columns()["verdict"], seed)
    say(opened.status())
    for purity in found:
        say(f"Purity     {purity}")
    _say_missed(opened)
    for run in opened.other_runs().itertuples():
        say(f"Other run  {run.Index} ({run.settings}): {run.events:,} events with reviews")


@review.command()
def export(
    result: ResultFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")],
    reviews: ReviewsFile = None,
    overwrite: Overwrite = False,
    missed: Annotated[
        bool, typer.Option("--missed", help="Write the marks on missed events instead.")
    ] = False,
) -> None:
    """Write what each reviewer says of each event, as CSV that `merge` takes back."""
    from .._utils.formatting import count  # It imports pandas, which --help must not wait for.

    opened = _open(result, reviews, read_only=True)
    marks = len(opened.missed())
    if missed:
        opened.missed_to_csv(output, overwrite=overwrite)
        return say(f"Wrote {count(marks, 'mark')} on missed events to {output}")
    opened.to_csv(output, overwrite=overwrite)
    reviews_given = count(len(opened.opinions()), "review")
    say(f"Wrote {reviews_given} to {output}. Any that were withdrawn have an empty row.")
    if marks:
        say(f"--missed writes the {count(marks, 'mark')} on missed events, in a file of its own.")


@review.command()
def merge(
    result: ResultFile,
    files: Annotated[
        list[str], typer.Argument(help="Files from `review export`, or SQLite files; or addresses.")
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
    opened = _open(result, reviews)
    merged = opened.merge(*map(local_file, files), overwrite=overwrite, encoding=encoding)
    say(merged)
    if len(merged.conflicts):
        say("These were left out, as what is stored may be later. --overwrite takes them in.")
        _say_list(
            [
                f"{row.where}: {f'event {row.event_id}, ' if row.event_id else ''}{row.reviewer}: "
                f"{row.in_file or 'no verdict'} in the file, {row.stored or 'none'} stored"
                for row in merged.conflicts.itertuples()
            ]
        )


@review.command()
def carry(
    result: Annotated[str, typer.Argument(help="The result of the new run, or its address.")],
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            help="The earlier result, its reviews file, or a run id from `review status`.",
            show_default="the other run in the same folder that was last reviewed",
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
    from ..results.source_files import files_of

    opened = _open(result, reviews)
    if report:
        if report.suffix.lower() != ".csv":
            raise InputError(f"The report is written as CSV. End {report.name} in .csv.")
        check_writable(report, overwrite=overwrite, keep=[opened.path, *files_of(opened.result)])
    carried = opened.carry(source and local_file(source), min_overlap=min_overlap)
    say(carried)
    _say_list(
        [
            f"event {row.old_event_id}, {row.reviewer}, {row.verdict or '-'}: {row.outcome}"
            for row in carried.left_behind.itertuples()
        ]
    )
    _say_missed(opened)
    if report:
        with atomic(report, overwrite=overwrite) as scratch:
            scratch.write_bytes(carried.to_csv())
