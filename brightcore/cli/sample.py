"""The command `brightcore sample`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._utils.files import check_writable, refuse_to_replace
from .._utils.text import parse_numbers
from .common import READING, Overwrite, local_file, local_files, progress_bar, say, with_options
from .review import ResultFile


@with_options(READING)
def sample(
    reading: dict[str, Any],
    result: ResultFile,
    other: Annotated[
        list[str],
        typer.Argument(
            metavar="OTHER...",
            help="A magnetogram, another channel, a single map or a mask: files, or a result.",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="The result with the new columns, which may be the same file. "
            "Or only its catalogue, as .csv, .ecsv or .fits.",
        ),
    ],
    name: Annotated[
        str | None,
        typer.Option(help="What the columns' names start with.", show_default="the instrument"),
    ] = None,
    offset: Annotated[
        str,
        typer.Option(
            metavar="DX,DY[,LAG]",
            help="Where the other shows a feature minus where the result does: arcsec, seconds.",
        ),
    ] = "0,0",
    window: Annotated[
        float | None,
        typer.Option(
            help="The seconds before and after an event; or how old a single map may be.",
            show_default="its duration; a day",
        ),
    ] = None,
    rotation: Annotated[bool, typer.Option(help="Follow the Sun's rotation.")] = True,
    mask: Annotated[
        bool | None,
        typer.Option(help="The values are classes of region.", show_default="by the values"),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Add what another observation shows under each event. The reading flags are for the other."""
    check_writable(output, overwrite=overwrite)
    shift = parse_numbers(offset, "--offset", "Give numbers: DX,DY in arcsec, or DX,DY,LAG.")

    from ..analysis.sampling import add_samples, class_density
    from ..analysis.sampling.other import open_other
    from ..analysis.sampling.tables import default_name
    from ..export import FORMATS, write_table
    from ..readers.discover import find_files
    from ..results.density import Density
    from ..results.result import open_result
    from ..reviews import existing_review

    opened = open_result(local_file(result))
    files = local_files(other)
    is_table = output.suffix.lower() in FORMATS
    refuse_to_replace(find_files(files), [output])
    with progress_bar() as progress:
        source = open_other(files, mask, progress, **reading)
        refuse_to_replace(source.paths, [output])
        name = name or default_name(source)
        added = add_samples(
            opened,
            source,
            name=name,
            offset=shift,
            window=window,
            rotation=rotation,
            progress=progress,
        )
    if is_table:
        review = existing_review(opened)
        write_table(added, output, extra=review.columns() if review else None, overwrite=overwrite)
    else:
        added.save(output, overwrite=overwrite)

    samples = added.samples[name]
    known = int(added.events[f"{name}_mean_during"].notna().sum())
    say(f"Other    {source.title}{f', in {samples.unit}' if samples.unit else ''}")
    say(f"Covered  {known:,} of {len(added.events):,} events")
    say(f"Columns  {', '.join(samples.columns)}")
    notices = samples.notices
    if samples.coverage:
        classes = class_density(added, name)
        notices = classes.attrs["notices"]
        for row in classes.itertuples():
            say(f"Class {row.Index!s:<2} {Density(*row[1:])}")
    for notice in notices:
        say(f"Notice   {notice}")
    say(f"Saved    {output}")
