"""Finding a saved result's cube again, and making sure that it is the same one."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr

from ..cube import DIMS, as_cube, savable
from ..errors import InputError
from ..loading import is_large, open_to_fit
from ..provenance import remember
from .record import Record

REVIEWS_SUFFIX = ".reviews.sqlite"
REMEDY = (
    "Put the observation beside the result, or give it as open_result(path, cube=...). "
    "A result saved with --embed-cube needs no other file."
)
ALTERED = (
    "The cube was changed in Python before this run. It has now been read from its file again, "
    "and was compared on a sample only. To keep a changed cube, save it with embed_cube=True."
)


def _recorded(result: Record) -> list[str]:
    return list((result.meta.get("source") or {}).get("paths") or [])


def relative_paths(result: Record, folder: Path) -> list[str]:
    """The source as seen from the result's folder, so that the two can move together."""
    with suppress(ValueError):  # on another drive
        present = (each for each in _places(result) if each and all(map(os.path.exists, each)))
        paths = result.run.get("found_at") or next(present, None) or _recorded(result)
        return [Path(os.path.relpath(path, folder)).as_posix() for path in paths]
    return []


def _places(result: Record) -> Iterator[list[Path]]:
    recorded = _recorded(result)
    if result.path is not None:
        folder = result.path.parent
        names = [PureWindowsPath(path) for path in recorded]  # it splits on either slash
        for paths in (
            [folder / name.name for name in names],
            [folder / name.parent.name / name.name for name in names],
            [folder / path for path in result.run.get("relative_paths", [])],
        ):
            if paths != [result.path]:  # a result may have its observation's name
                yield paths
    yield [Path(path) for path in recorded]


def files_of(result: Record, *, itself: bool = True) -> list[Path]:
    """What nothing written from a result may replace: its inputs, its reviews and its own file."""
    inputs = [path for paths in _places(result) for path in paths]
    inputs += map(Path, [*result.run.get("found_at", []), *result.meta.get("derived_from", [])])
    if times := (result.meta.get("source") or {}).get("times_file"):
        folders = {path.parent for path in [*inputs, result.path] if path}  # it may have moved too
        inputs += [Path(times), *(folder / PureWindowsPath(times).name for folder in folders)]
    files = [path for path in inputs if os.path.lexists(path)]
    if result.path is not None:
        files += [result.path.with_suffix(REVIEWS_SUFFIX), *([result.path] if itself else [])]
    return files


def find_cube(result: Record) -> xr.DataArray:
    if result.run.get("embedded"):
        return _embedded(result)
    refusal = None
    for paths in _places(result):
        if paths and all(path.exists() for path in paths):
            try:
                return _reopen(result, paths)
            except InputError as error:
                refusal = refusal or error
    recorded = _recorded(result)
    what = f"{recorded[0]} was not found" if recorded else "it came from memory, not a file"
    raise refusal or InputError(f"This result's cube was not found: {what}. {REMEDY}")


def given_cube(result: Record, cube: Any) -> xr.DataArray:
    """The cube from the array or the files that the user names."""
    in_memory = hasattr(cube, "shape")
    return _checked(result, as_cube(cube)) if in_memory else _reopen(result, cube)


def _reopen(result: Record, paths: Any) -> xr.DataArray:
    source = result.meta.get("source") or {}
    cube = open_to_fit(paths, **source.get("options", {}))
    opened = cube.attrs["source"]
    if source.get("checksum") not in (None, opened["checksum"]):
        raise InputError(
            f"{opened['paths'][0]} is not the data that this result came from: its checksum "
            f"differs. {REMEDY}"
        )
    searched = _checked(result, cube)
    result.run = result.run | {"found_at": opened["paths"]}  # copies of a result share the dict
    if result.run.get("altered") and ALTERED not in result.run["notices"]:
        result.run["notices"] = [*result.run["notices"], ALTERED]
    return searched


def _checked(result: Record, cube: xr.DataArray) -> xr.DataArray:
    """The part of the cube that was searched, with the result's coordinates."""
    for dim, name in zip(DIMS, ("frame", "y", "x"), strict=True):
        have, want = cube[name].values, result.grid.coords[name]
        if len(have) != len(want):
            kept = np.flatnonzero(np.isin(have, want[want >= 0]))
            whole = len(kept) and kept[-1] - kept[0] + 1 == len(want)
            cube = cube.isel({dim: slice(kept[0], kept[-1] + 1) if whole else kept})
    if cube.shape != result.grid.shape or (result.probe and not result.probe.matches(cube)):
        raise InputError(
            "The cube differs from the one that this result came from, which may have been "
            "changed after it was read. Give that one as open_result(path, cube=...)."
        )
    return _with_coords(result, cube.data, cube["mask"].data if "mask" in cube.coords else None)


def _with_coords(result: Record, data: Any, mask: Any) -> xr.DataArray:
    coords: dict[str, Any] = result.grid.as_coords()
    coords |= {} if mask is None else {"mask": (DIMS, mask)}
    return savable(xr.DataArray(data, dims=DIMS, coords=coords, attrs=result.meta))


def _embedded(result: Record) -> xr.DataArray:
    path = str(result.path)
    lazy = is_large(4 * int(np.prod(result.grid.shape)))
    try:
        chunks = {"time": 8} if lazy else None
        dataset = xr.open_dataset(path, engine="h5netcdf", chunks=chunks, decode_times=False)
        if dataset.attrs["run_id"] != result.run_id:
            raise KeyError("it now holds another result")
        mask = dataset["cube_mask"].data if "cube_mask" in dataset else None
        cube = _with_coords(result, dataset["cube"].data, mask)
        if dataset.attrs.get("cube_unaltered"):
            remember(cube)
    except (OSError, KeyError) as error:
        raise InputError(f"{result.path} changed after it was opened. Open it again.") from error
    if not lazy:
        dataset.close()
    return cube
