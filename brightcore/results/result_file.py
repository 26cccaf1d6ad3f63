"""The result file: one netCDF-4 file that xarray opens by itself. See docs/results.md."""

import copy
import dataclasses
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from .._utils.files import PathLike, atomic, may_be_reviews, to_json
from .._utils.netcdf_tables import check_version, holds_tables
from .._utils.netcdf_times import join_times, split_times
from .._utils.netcdf_writing import write_netcdf
from .._utils.version import __version__
from ..columns import FLAG_MEANINGS, TABLES
from ..errors import BrightcoreError, InputError
from ..grid import COORDS, Grid
from ..provenance import alteration
from ..settings import Settings, StoredMethod
from .completeness import Completeness
from .find_cube import files_of, relative_paths
from .fingerprint import CubeFingerprint
from .labels import Labels
from .record import Record
from .samples import CURVES, Samples

FORMAT, FORMAT_VERSION = "brightcore result", 1
DIMENSIONS = {"events": "event", "tracks": "track", "fragments": "fragment"}
PER_FRAME = {"valid_pixels": "time", "interior_pixels": "time", "drift": ("time", "axis")}
RUNS = {
    "start": "Index of a run's first voxel in the flattened (time, y, x) cube.",
    "length": "Voxels in the run, along x.",
    "event_id": "The event that the run belongs to.",
}


def write_record(result: Record, path: Path, cube: xr.DataArray | None, *, overwrite: bool) -> None:
    """Write a result, and with it the cube if one is given."""
    with atomic(path, overwrite=overwrite, keep=files_of(result, itself=False)) as scratch:
        dataset = split_times(_to_dataset(result, path.parent))
        encoding: dict[Any, Any] = {}
        for name, variable in dataset.variables.items():
            encoding[name] = {"zlib": True, "complevel": 1} if variable.size > 1000 else {}
        cubes = {}
        if cube is not None:
            cubes["cube"] = cube.data
            if "mask" in cube.coords:
                cubes["cube_mask"] = cube["mask"].data
            dataset.attrs["cube_unaltered"] = int(not alteration(cube))
        write_netcdf(dataset, scratch, encoding, cubes)


def with_stored_additions(result: Record) -> Record:
    """Return a copy with the samples and completeness that only the result's file has.

    Another process may have added them since the result was opened.
    """
    if result.path is None or stored_run_id(result.path) != result.run_id:
        return result
    stored, merged = read_record(result.path), copy.copy(result)
    added = {name: each for name, each in stored.samples.items() if name not in result.samples}
    columns = [name for each in added.values() for name in each.columns]
    merged.events = result.events.assign(**stored.events[columns])
    merged.samples = added | result.samples
    merged.completeness = result.completeness or stored.completeness
    return merged


def _to_dataset(result: Record, folder: Path) -> xr.Dataset:
    variables: dict[str, Any] = {}
    for name, dims in PER_FRAME.items():
        if (values := getattr(result, name)) is not None:
            variables[name] = dims, values
    for table, dim in DIMENSIONS.items():
        frame = getattr(result, table)
        for name, values in frame.reset_index(drop=frame.index.name is None).items():
            column = result.column(name, table)
            attrs: dict[str, Any] = {"long_name": column.label, "description": column.meaning}
            attrs |= {"units": column.unit} if column.unit else {}
            if name == "flags":
                attrs["flag_masks"] = [int(flag) for flag in FLAG_MEANINGS]
                attrs["flag_meanings"] = " ".join(str(flag.name).lower() for flag in FLAG_MEANINGS)
            variables[_variable(dim, name)] = dim, values.to_numpy(), attrs
    for name, meaning in RUNS.items():
        variables[f"run_{name}"] = "run", getattr(result.runs, name), {"description": meaning}
    if (fingerprint := result.probe) is not None:
        variables |= {
            "probe_index": ("probe", fingerprint.index),
            "probe_value": ("probe", fingerprint.value),
        }
    source = result.meta.get("source") or {}
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "brightcore_version": result.run.get("version", __version__),
        "run_id": result.run_id,
        "source_name": to_json(str(result.meta.get("name", "")))[1:-1],
        "source_checksum": str(source.get("checksum", "")),
        "settings": to_json(dataclasses.asdict(result.settings)),
        "cube_attributes": to_json(result.meta),
        "run": to_json(result.run | {"relative_paths": relative_paths(result, folder)}),
    }
    if result.completeness is not None:
        text = to_json(result.completeness.to_dict()).encode()
        variables["completeness"] = "byte", np.frombuffer(text, np.uint8), {"format": "JSON"}
    for number, samples in enumerate(result.samples.values()):
        dim = f"samples{number}"
        attrs[dim] = to_json(samples.to_dict())
        variables |= {f"{dim}_{name}": (dim, samples.curves[name].to_numpy()) for name in CURVES}
    return xr.Dataset(variables, coords=result.grid.as_coords(), attrs=attrs)


def _variable(dim: str, column: str) -> str:
    return column if column == f"{dim}_id" else f"{dim}_{column}"


def is_result(path: PathLike) -> bool:
    """Whether a file is a saved result, by its content."""
    return holds_tables(path, FORMAT)


def stored_run_id(path: PathLike) -> str | None:
    """The run that a file holds now; None if it is not a result."""
    if not is_result(path):
        return None
    with h5py.File(path, "r") as file:
        run_id = file.attrs["run_id"]
    return run_id.decode() if isinstance(run_id, bytes) else str(run_id)


def read_record(path: Path) -> Record:
    _check_file(path)
    try:
        with xr.open_dataset(path, engine="h5netcdf", decode_timedelta=True) as dataset:
            check_version(path, dataset.attrs["format_version"], FORMAT_VERSION)
            return _from_dataset(join_times(dataset), path)
    except BrightcoreError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path.name} is damaged ({error}). Copy it, or detect, again.") from error


def _check_file(path: Path) -> None:
    if not path.is_file():
        what = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {what}. Give a result file, as `brightcore detect` writes.")
    if not is_result(path):
        try:
            if not may_be_reviews(path):
                h5py.File(path, "r").close()
        except PermissionError as error:
            raise InputError(f"{path} may not be read. Check its permissions.") from error
        except OSError as error:
            if h5py.is_hdf5(path):
                raise InputError(f"{path.name} is cut short or damaged. Copy it again.") from error
        raise InputError(
            f"{path.name} is not a brightcore result. Make one with `brightcore detect`."
        )


def _from_dataset(dataset: xr.Dataset, path: Path) -> Record:
    tables = {}
    for table, dim in DIMENSIONS.items():
        key = next(iter(TABLES[table]))
        columns = {
            key if name == key else str(name).removeprefix(f"{dim}_"): variable.values
            for name, variable in dataset.variables.items()
            if variable.dims == (dim,)
        }
        frame = pd.DataFrame(columns)
        tables[table] = frame if table == "tracks" else frame.set_index(key)
    meta, run = (json.loads(dataset.attrs[name]) for name in ("cube_attributes", "run"))
    coords = {name: dataset[name].values for name in COORDS if name in dataset.variables}
    grid = Grid.from_attrs(coords, meta)
    start, length, event_id = (dataset[f"run_{name}"].values for name in RUNS)
    settings = json.loads(dataset.attrs["settings"])
    if unknown := sorted(set(settings) - set(vars(Settings()))):
        raise InputError(
            f"{path.name} was made with the setting {unknown[0]}, which this version lacks. "
            "Upgrade brightcore."
        )
    arrays: dict[str, Any] = {name: dataset[name].values for name in PER_FRAME if name in dataset}
    result = Record(
        **tables,
        runs=Labels(start, length, event_id, grid.shape),
        grid=grid,
        **arrays,
        settings=Settings(**settings | {"method": StoredMethod(settings["method"])}),
        meta=meta,
        run=run | {"embedded": "cube" in dataset},
        path=path,
    )
    if "probe_index" in dataset:
        result.probe = CubeFingerprint(dataset["probe_index"].values, dataset["probe_value"].values)
    if "completeness" in dataset:
        stored = json.loads(dataset["completeness"].values.tobytes())
        result.completeness = Completeness.from_dict(stored)
    while (dim := f"samples{len(result.samples)}") in dataset.attrs:
        curves = pd.DataFrame({name: dataset[f"{dim}_{name}"].values for name in CURVES})
        samples = Samples.from_dict(json.loads(dataset.attrs[dim]), curves)
        result.samples[samples.name] = samples
    return result
