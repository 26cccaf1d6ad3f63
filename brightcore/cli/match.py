"""The command `brightcore match`."""

from pathlib import Path
from typing import Annotated

import typer

from .._utils.files import atomic, refuse_to_replace
from .._utils.text import parse_numbers
from ..errors import OutputError
from .common import Overwrite, check_outputs, local_file, progress_bar, say


def match(
    results: Annotated[
        list[str],
        typer.Argument(
            metavar="RESULT...", help="Two or more files or addresses, one for each channel."
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the matches, for the explorer.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(help="Write the pairs as CSV.")] = None,
    name: Annotated[
        list[str] | None, typer.Option(help="A channel's name. Give it once for each result.")
    ] = None,
    radius: Annotated[
        float | None,
        typer.Option(help="Greatest separation, in arcsec.", show_default="1, or 2 pixels"),
    ] = None,
    window: Annotated[
        float | None,
        typer.Option(
            help="Seconds either side of the typical lag.", show_default="30, or 2 frames"
        ),
    ] = None,
    max_offset: Annotated[
        float, typer.Option(help="How far to search for the offset, in arcsec.")
    ] = 10.0,
    max_lag: Annotated[
        float, typer.Option(help="How far to search for the lag, in seconds.")
    ] = 120.0,
    offset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DX,DY[,LAG]",
            help="A known offset from the first result. Give it once for each of the others.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Pair events across channels, and say how many pairs chance alone would give."""
    targets = check_outputs("matches", output, csv, overwrite)
    refuse_to_replace(results, targets)
    if output and output.suffix.lower() == ".csv":
        raise OutputError(f"-o writes netCDF. For a table, give --csv {output}.")
    remedy = "Give numbers: DX,DY in arcsec, or DX,DY,LAG."
    offsets = [parse_numbers(each, "--offset", remedy) for each in offset or []]

    from .._utils.csv import csv_bytes
    from ..analysis import channels
    from ..results.source_files import files_of

    files = list(map(local_file, results))
    with progress_bar() as progress:
        matches = channels.match(
            files,
            names=name or None,
            radius=radius,
            window=window,
            max_offset=max_offset,
            max_lag=max_lag,
            offset=offsets or None,
            progress=progress,
        )
    for channel in matches.run_ids:
        refuse_to_replace(files_of(matches.result(channel)), targets)
    if output:
        matches.save(output, overwrite=overwrite)
    if csv:
        pairs = matches.pairs
        runs = {
            f"run_{end}": pairs[f"channel_{end}"].astype(str).map(matches.run_ids) for end in "ab"
        }
        with atomic(csv, overwrite=overwrite) as scratch:
            scratch.write_bytes(csv_bytes(pairs.assign(**runs)))
    say(matches)
    if targets:
        say(f"Saved    {', '.join(map(str, targets))}")
