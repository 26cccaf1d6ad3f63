"""The command `brightcore detect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._utils.files import atomic, refuse_to_replace
from ..errors import OutputError
from .common import (
    DETECTION,
    READING,
    Overwrite,
    Prepare,
    check_outputs,
    local_files,
    progress_bar,
    say,
    with_options,
)


@with_options(READING, DETECTION)
def detect(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...", help="A file, a folder or a series' frames; or http(s) addresses."
        ),
    ],
    reading: dict[str, Any],
    detection: dict[str, Any],
    output: Annotated[Path, typer.Option("--output", "-o", help="The result file.")] = Path(
        "run.nc"
    ),
    csv: Annotated[Path | None, typer.Option(help="Also write the events as CSV.")] = None,
    overwrite: Overwrite = False,
    embed_cube: Annotated[
        bool, typer.Option("--embed-cube", help="Store the cube in the result too.")
    ] = False,
    prepare: Prepare = True,
    completeness: Annotated[
        bool,
        typer.Option("--completeness", help="Also measure what is missed, by planting events."),
    ] = False,
    memory: Annotated[
        str | None,
        typer.Option(help="The most memory to use, such as 2GB. The rest stays on disk."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(help="A Dask scheduler for the parts of a large cube, as tcp://HOST:PORT."),
    ] = None,
) -> None:
    """Detect and measure brightenings, and save the result."""
    targets = check_outputs("result", output, csv, overwrite)
    misnamed = output.name.lower().endswith((".csv", ".ecsv", ".fits", ".fits.gz"))
    if misnamed and str(output) not in inputs:  # an input has its own refusal, below
        raise OutputError(
            f"A result is a netCDF file, so {output.name} would mislead. End it in .nc. For a "
            "table, add --csv or use `brightcore export`."
        )

    from .. import detection as detector
    from .._utils.budget import run_within
    from ..export import table_bytes
    from ..preparation.loading import open_to_fit, parse_size
    from ..results.source_files import files_of

    def work(progress: Any) -> Any:
        source = local_files(inputs, progress)
        cube = open_to_fit(source, memory=memory, prepare=prepare, progress=progress, **reading)
        origin = cube.attrs["source"]
        refuse_to_replace(filter(None, [*origin["paths"], origin.get("times_file")]), targets)
        result = detector.detect(cube, scheduler=scheduler, progress=progress, **detection)
        if completeness:
            from ..analysis.completeness import measure_completeness

            result.completeness = measure_completeness(result, progress=progress)
        progress("Saving", 0, 1)
        result.save(output, overwrite=overwrite, embed_cube=embed_cube)
        if csv:
            with atomic(csv, overwrite=overwrite, keep=files_of(result)) as scratch:
                scratch.write_bytes(table_bytes(result, "csv"))
        return result

    with progress_bar() as bar:
        result = run_within(None if memory is None else parse_size(memory), work, bar)
    say(result)
    if completeness:
        say(result.completeness)
        if unit := result.run["brightness_unit"]:
            say(f"Brightness is in {unit}.")
    say(f"Saved    {', '.join(map(str, targets))}")
