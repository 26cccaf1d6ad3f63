"""Write and read the result file: netCDF-4 that xarray opens by itself. See docs/results.md."""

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
from .._utils.netcdf_tables import holds_tables, open_stored, text_attribute
from .._utils.netcdf_times import split_times
from .._utils.netcdf_writing import write_netcdf
from .._utils.version import __version__
from ..columns import FLAG_MEANINGS, TABLES
from ..errors import InputError
from ..grid import COORDS, Grid
from ..preparation.decisions import Decisions
from ..provenance import alteration
from ..settings import Settings, StoredMethod
from .completeness import Completeness
from .labels import Labels
from .record import Record
from .samples import CURVES, Samples
from .source_files import files_of, relative_paths

FORMAT = "brightcore result"
FORMAT_VERSION = 2  # version 1 had a sample of values in place of the checksums and decisions
DIMENSIONS = {"events": "event", "tracks": "track", "fragments": "fragment"}
PER_FRAME = ("valid_pixels", "interior_pixels", "drift", "checksums")
PER_FRAME_DIMS = ("time", "axis")
# The dimensions of each of the decisions.
DECISIONS = {
    "frame": "time",
    "y": "crop_y",
    "x": "crop_x",
    "pedestal": (),
    "factors": "time",
    "shifts": PER_FRAME_DIMS,
    "masks": "mask_byte",  # those of all frames, joined
    "mask_ends": "time",
    "checksums": "time",
}
PROBE = ("probe_index", "probe_value")
RUNS = {
    "start": "Index of a run's first voxel in the flattened (time, y, x) cube.",
    "length": "Voxels in the run, along x.",
    "event_id": "The event that the run belongs to.",
}


def write_record(result: Record, path: Path, cube: xr.DataArray | None, *, overwrite: bool) -> None:
    """Write a result, and with it the cube if one is given."""
    with atomic(path, overwrite=overwrite, keep=files_of(result, itself=False)) as scratch:
        dataset = split_times(_to_dataset(result, path.parent))
        large = [name for name, variable in dataset.variables.items() if variable.size > 1000]
        encoding = {name: {"zlib": True, "complevel": 1} for name in large}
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
    stored = Record(**read_fields(result.path))
    merged = copy.copy(result)
    added = {name: each for name, each in stored.samples.items() if name not in result.samples}
    columns = [name for each in added.values() for name in each.columns]
    merged.events = result.events.assign(**stored.events[columns])
    merged.samples = added | result.samples
    merged.completeness = result.completeness or stored.completeness
    return merged


def _to_dataset(result: Record, folder: Path) -> xr.Dataset:
    """Lay a result out as variables and attributes, for a file in this folder."""
    variables: dict[str, Any] = {}
    for name in PER_FRAME:
        if (values := getattr(result, name)) is not None:
            variables[name] = PER_FRAME_DIMS[: values.ndim], values
    for table, dim in DIMENSIONS.items():
        frame = getattr(result, table)
        for name, values in frame.reset_index(drop=frame.index.name is None).items():
            column = result.column(name, table)
            attrs: dict[str, Any] = {"long_name": column.label, "description": column.meaning}
            if column.unit:
                attrs["units"] = column.unit
            if name == "flags":
                attrs["flag_masks"] = [int(flag) for flag in FLAG_MEANINGS]
                attrs["flag_meanings"] = " ".join(str(flag.name).lower() for flag in FLAG_MEANINGS)
            key = name if name == f"{dim}_id" else f"{dim}_{name}"
            variables[key] = dim, values.to_numpy(), attrs
    for name, meaning in RUNS.items():
        variables[f"run_{name}"] = "run", getattr(result.runs, name), {"description": meaning}
    for name, values in zip(PROBE, result.probe or (), strict=False):
        variables[name] = "probe", values
    if decisions := result.decisions:
        arrays = vars(decisions) | {
            "masks": np.frombuffer(b"".join(decisions.masks), np.uint8),
            "mask_ends": np.cumsum(list(map(len, decisions.masks))),
        }
        variables |= {f"prepared_{name}": (dims, arrays[name]) for name, dims in DECISIONS.items()}
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "brightcore_version": result.run.get("version", __version__),
        "run_id": result.run_id,
        "source_name": to_json(str(result.meta.get("name", "")))[1:-1],
        "source_checksum": str(result.source.get("checksum", "")),
        "settings": to_json(dataclasses.asdict(result.settings)),
        "cube_attributes": to_json(result.meta),
        "run": to_json(result.run | {"relative_paths": relative_paths(result, folder)}),
        "view": result.view,
    }
    if result.completeness is not None:
        result.completeness.require_run(result.run_id)
        text = to_json(result.completeness.to_dict()).encode()
        variables["completeness"] = "byte", np.frombuffer(text, np.uint8), {"format": "JSON"}
    for number, samples in enumerate(result.samples.values()):
        dim = f"samples{number}"
        attrs[dim] = to_json(samples.to_dict())
        variables |= {f"{dim}_{name}": (dim, samples.curves[name].to_numpy()) for name in CURVES}
    return xr.Dataset(variables, coords=result.grid.as_coords(), attrs=attrs)


def is_result(path: PathLike) -> bool:
    """Return whether a file is a saved result, by its content."""
    return holds_tables(path, FORMAT)


def stored_run_id(path: PathLike) -> str | None:
    """Return the id of the run that a file holds now, or None if it is not a result."""
    if not is_result(path):
        return None
    with h5py.File(path, "r") as file:
        return text_attribute(file, "run_id")


def read_fields(path: Path) -> dict[str, Any]:
    """Read a result file of any version, and return the keywords that make its `Result`."""
    _check_file(path)
    with open_stored(path, FORMAT_VERSION, "Copy it, or detect, again.") as dataset:
        return _from_dataset(dataset, path)


def _check_file(path: Path) -> None:
    """Refuse what is not a result file, and name the cause."""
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


def _from_dataset(dataset: xr.Dataset, path: Path) -> dict[str, Any]:
    """Undo `_to_dataset`. An embedded cube is left in the file."""
    small = {str(k): v for k, v in dataset.variables.items() if k not in ("cube", "cube_mask")}
    arrays = {name: variable.values for name, variable in small.items()}
    fields: dict[str, Any] = {name: arrays.get(name) for name in PER_FRAME}
    for table, dim in DIMENSIONS.items():
        key = next(iter(TABLES[table]))
        columns = {
            key if name == key else name.removeprefix(f"{dim}_"): arrays[name]
            for name, variable in small.items()
            if variable.dims == (dim,)
        }
        frame = pd.DataFrame(columns)
        fields[table] = frame if table == "tracks" else frame.set_index(key)
    meta = json.loads(dataset.attrs["cube_attributes"])
    grid = Grid.from_attrs({name: arrays[name] for name in COORDS if name in arrays}, meta)
    settings = json.loads(dataset.attrs["settings"])
    if unknown := sorted(set(settings) - set(vars(Settings()))):
        raise InputError(
            f"{path.name} was made with the setting {unknown[0]}, which this version lacks. "
            "Upgrade brightcore."
        )
    if PROBE[0] in arrays:
        fields["probe"] = tuple(arrays[name] for name in PROBE)
    if "prepared_frame" in arrays:
        decided: dict[str, Any] = {name: arrays[f"prepared_{name}"] for name in DECISIONS}
        masks = np.split(decided["masks"], decided.pop("mask_ends")[:-1])
        decided["masks"] = np.array(list(map(bytes, masks)), object)
        fields["decisions"] = Decisions(**decided)
    if "completeness" in arrays:
        fields["completeness"] = Completeness.from_dict(json.loads(bytes(arrays["completeness"])))
    samples: dict[str, Samples] = {}
    while (dim := f"samples{len(samples)}") in dataset.attrs:
        curves = pd.DataFrame({name: arrays[f"{dim}_{name}"] for name in CURVES})
        sampled = Samples.from_dict(json.loads(dataset.attrs[dim]), curves)
        samples[sampled.name] = sampled
    return fields | {
        "runs": Labels(**{name: arrays[f"run_{name}"] for name in RUNS}, shape=grid.shape),
        "grid": grid,
        "settings": Settings(**settings | {"method": StoredMethod(settings["method"])}),
        "meta": meta,
        "run": json.loads(dataset.attrs["run"]) | {"embedded": "cube" in dataset},
        "path": path,
        "samples": samples,
        "view": str(dataset.attrs.get("view", "")),
    }
