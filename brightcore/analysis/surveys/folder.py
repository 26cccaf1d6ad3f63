"""The output folder: its index, its catalogue, and the results beside them. See docs/surveys.md."""

import json
import os
from pathlib import Path
from typing import Any

from ..._utils.files import PathLike, atomic, read_text
from ..._utils.netcdf_tables import check_version, holds_tables, load_tables, save_tables
from ...errors import InputError, OutputError
from ...settings import Settings
from .survey import RESULTS, Survey

INDEX = "survey.json"
CATALOGUE = "catalogue.nc"
INDEX_FORMAT = "brightcore survey"
CATALOGUE_FORMAT = "brightcore catalogue"
FORMAT_VERSION = 1
RESUME = "Run `brightcore survey` again: it redoes only what is missing."


def _read_index(folder: Path) -> dict[str, Any]:
    """Return a folder's survey index, which is empty if it has none."""
    try:
        index = json.loads(read_text(folder / INDEX))
    except ValueError:
        return {}
    return index if isinstance(index, dict) and index.get("format") == INDEX_FORMAT else {}


def is_survey(path: PathLike) -> bool:
    """Return whether a path is a survey's folder, finished or not, or its catalogue."""
    path = Path(path).expanduser()
    return bool(_read_index(path)) or any(
        holds_tables(file, CATALOGUE_FORMAT) for file in (path, path / CATALOGUE)
    )


def stored_method(output: Path) -> str:
    """Return the method of the survey in a folder, or the default method if it holds none."""
    return _read_index(output).get("detection", {}).get("method", Settings.method)


def check_output(output: Path) -> None:
    """Refuse a folder that cannot be written, or in which another's file would be replaced."""
    if index := _read_index(output):
        check_version(output / INDEX, index.get("format_version"), FORMAT_VERSION)
    elif not is_survey(output):
        for name in (INDEX, CATALOGUE, RESULTS):
            if os.path.lexists(output / name):
                raise OutputError(f"{output / name} is not a survey's. Choose another folder.")
    nearest = next(path for path in (output, *output.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise OutputError(f"{nearest} is a file. Give a folder for the survey's output.")
    if not os.access(nearest, os.W_OK):
        raise OutputError(f"The folder {nearest} is read-only. Choose another.")


def write_index(output: Path, record: dict[str, Any], *, finished: bool = False) -> None:
    """Write the index. A survey is unfinished while its catalogue may not fit its results."""
    index = {"format": INDEX_FORMAT, "format_version": FORMAT_VERSION, "finished": finished}
    try:
        output.mkdir(parents=True, exist_ok=True)
        with atomic(output / INDEX, overwrite=True) as scratch:
            scratch.write_text(json.dumps(index | record, indent=1) + "\n")
        (output / RESULTS).mkdir(exist_ok=True)
    except OSError as error:
        raise OutputError(f"Could not write in {output}: {error}. Check the folder.") from error


def save_survey(survey: Survey) -> None:
    """Write the catalogue, and then mark the survey as finished."""
    output = survey.folder
    record = survey.record
    write_index(output, record)
    tables = {"observation": survey.observations.reset_index(names="name"), "event": survey.events}
    save_tables(
        output / CATALOGUE, CATALOGUE_FORMAT, FORMAT_VERSION, tables, record, overwrite=True
    )
    files = {"results": survey.observations["file"].to_dict()}
    write_index(output, record | files, finished=True)


def open_survey(path: PathLike) -> Survey:
    """Open a finished survey.

    Parameters
    ----------
    path : str or pathlib.Path
        The survey's output folder, or its catalogue.nc. The tables need that file alone.

    Returns
    -------
    Survey

    Examples
    --------
    >>> import brightcore as bc
    >>> import numpy as np, os
    >>> os.mkdir("data")
    >>> np.save("data/a.npy", bc.simulate(shape=(30, 64, 64), n_events=10).cube.values)
    >>> survey = bc.run_survey("data", "survey", workers=1, t_high=12)
    >>> bc.open_survey("survey").settings.t_high
    12.0
    """
    path = Path(path).expanduser().absolute()
    if path.is_dir():
        if not is_survey(path):
            raise InputError(f"{path} holds no survey. Make one with `brightcore survey`.")
        if index := _read_index(path):
            check_version(path / INDEX, index.get("format_version"), FORMAT_VERSION)
            if not index.get("finished"):
                raise InputError(
                    f"The survey in {path} is still running, or was interrupted. {RESUME}"
                )
        path /= CATALOGUE
    tables, record = load_tables(path, CATALOGUE_FORMAT, FORMAT_VERSION, RESUME)
    observations = tables["observation"].set_index("name").rename_axis("observation")
    return Survey(path.parent, observations, tables["event"], record)
