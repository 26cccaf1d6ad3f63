"""Store named tables in one versioned netCDF-4 file, as for a survey's catalogue or matches."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from ..errors import BrightcoreError, InputError
from .files import PathLike, atomic, may_be_reviews, to_json
from .netcdf_times import join_times, split_times
from .netcdf_writing import write_netcdf
from .text import as_text
from .version import __version__


def save_tables(
    path: PathLike,
    kind: str,
    version: int,
    tables: dict[str, pd.DataFrame],
    record: dict[str, Any],
    *,
    overwrite: bool,
) -> None:
    """Save tables, and a `record` as JSON, in a file that states its `kind` and `version`.

    Each column becomes the variable TABLE_COLUMN, along the dimension TABLE. No index is kept. A
    categorical is stored as codes, with its categories as JSON in an attribute.
    """
    variables: dict[str, Any] = {}
    for table, frame in tables.items():
        for name, column in frame.items():
            attrs = {}
            values = column
            if isinstance(column.dtype, pd.CategoricalDtype):
                attrs["categories"] = to_json(column.cat.categories.tolist())
                values = column.cat.codes
            elif column.dtype.kind not in "fiubM":
                values = np.array([as_text(text) for text in column], str)
            variables[f"{table}_{name}"] = table, np.asarray(values), attrs
    header = {"format": kind, "format_version": version, "brightcore_version": __version__}
    with atomic(path, overwrite=overwrite) as scratch:
        dataset = xr.Dataset(variables, attrs=header | {"record": to_json(record)})
        write_netcdf(split_times(dataset), scratch)


def holds_tables(path: PathLike, kind: str) -> bool:
    """Return whether a file is of this kind, by its content."""
    try:
        if may_be_reviews(path):
            return False
        with h5py.File(path, "r") as file:
            return text_attribute(file, "format") == kind
    except (OSError, ValueError):
        return False


def text_attribute(file: h5py.File, name: str) -> str:
    """Return an attribute of a file, or "". The `format` of ours starts with "brightcore"."""
    found = file.attrs.get(name, "")
    return found.decode(errors="replace") if isinstance(found, bytes) else str(found)


def check_version(path: Path, found: Any, known: int) -> None:
    """Refuse a file whose format is newer than the `known` version."""
    if not isinstance(found, int | np.integer) or found > known:
        raise InputError(
            f"{path} has format version {found}, and this brightcore reads up to {known}. "
            "Upgrade brightcore."
        )


@contextmanager
def open_stored(path: Path, version: int, remedy: str) -> Iterator[xr.Dataset]:
    """Open one of our files, up to this `version`. A failure to read it is reported as damage."""
    try:
        with xr.open_dataset(path, engine="h5netcdf", decode_timedelta=True) as dataset:
            check_version(path, dataset.attrs["format_version"], version)
            yield join_times(dataset)
    except BrightcoreError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}). {remedy}") from error


def load_tables(
    path: Path, kind: str, version: int, remedy: str
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables and the record that `save_tables` stored. `remedy` ends any error."""
    if not holds_tables(path, kind):
        what = f"is damaged, or is not a {kind} file" if path.exists() else "does not exist"
        raise InputError(f"{path} {what}. {remedy}")
    tables: dict[str, dict[str, Any]] = {}
    with open_stored(path, version, remedy) as dataset:
        for name, variable in dataset.variables.items():
            table = str(variable.dims[0])
            values = variable.values
            if "categories" in variable.attrs:
                values = pd.Categorical.from_codes(values, json.loads(variable.attrs["categories"]))
            tables.setdefault(table, {})[str(name).removeprefix(f"{table}_")] = values
        record = json.loads(dataset.attrs["record"])
    return {name: pd.DataFrame(columns, copy=False) for name, columns in tables.items()}, record
