"""Give a stored result the cube that its run saw, and refuse any other."""

import os
import shlex
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr

from .._utils.budget import share_out
from .._utils.progress import no_progress
from ..cube import DIMS, as_cube, savable
from ..errors import InputError, SettingsError
from ..preparation.decisions import KEY, Decisions, locate
from ..preparation.loading import is_large, open_to_fit, read_series
from ..preparation.pixel_statistics import blocks
from ..preparation.replay import Replay, as_decided, other_data, require_same, window_of
from ..preparation.to_xarray import from_blocks
from ..provenance import frame_checksums, remember
from ..readers.discover import find_files
from ..readers.downloads import fetch
from ..readers.options import ReadOptions
from ..readers.series import LazyCube
from . import format_1
from .record import Record
from .source_files import present_places

EDITED = (
    "The observation's files have changed, though not the pixels that this run saw. The result "
    "keeps the times, exposures and pointing that it had. `rerun` reads them anew."
)


def find_cube(result: Record) -> xr.DataArray:
    """Return the embedded cube, or make it again from the first files that hold the right data."""
    if result.run.get("embedded"):
        return _embedded(result)
    refusals = []
    for paths in present_places(result):
        try:
            return _from_files(result, paths)
        except InputError as error:
            refusals.append(InputError(f"{paths[0]}: {error}"))
    if refusals:
        raise refusals[0]
    raise InputError(f"This result's cube was not found: {_why_lost(result.source)}")


def _why_lost(source: dict[str, Any]) -> str:
    """Say where the cube came from, and how to get it back. A stored address is never fetched."""
    match source:
        case {"addresses": [address]}:
            return (
                "its download is not in the cache. Fetch it with `brightcore info "
                f"{shlex.quote(str(address))}` (or give that address as "
                "open_result(path, cube=...) in Python)."
            )
        case {"addresses": [address, *others]}:
            return (
                f"it was downloaded from {address} and {len(others)} more, and not all are in the "
                "cache. `brightcore info RESULT` lists them. Give them to `brightcore info` (or "
                'as open_result(path, cube=result.meta["source"]["addresses"]) in Python).'
            )
        case {"paths": [*paths]}:
            cause = f"{min(paths, key=os.path.exists)} was not found"
        case _:
            cause = "it came from memory, not a file"
    return (
        f"{cause}. Put the observation beside the result (or give it as open_result(path, "
        "cube=...) in Python). A result saved with --embed-cube needs no other file."
    )


def given_cube(result: Record, given: Any) -> xr.DataArray:
    """Return the cube from the array, the files or the addresses that the user names."""
    if not hasattr(given, "shape"):
        return _from_files(result, fetch(given))
    cube = as_cube(given)
    try:
        return _checked(result, cube)
    except InputError:
        if not (paths := cube.attrs.get("source", {}).get("paths")):
            raise
    return _from_files(result, paths)  # today's preparation need not be the run's


def _from_files(result: Record, given: Any) -> xr.DataArray:
    """Make the cube again from files, and note in the result where they are."""
    paths = _as_recorded(result, find_files(given))
    options = dict(result.source.get("options", {}))
    is_prepared = options.pop("prepare", True)
    # The run took these frames for one series, whatever the readers now think of them.
    reading = ReadOptions.from_keywords(options | {"mixed": True})
    if result.decisions or (result.checksums is None and result.source):
        try:
            series = read_series(paths, reading)
        except SettingsError as error:
            raise other_data(f"the run's options do not fit them ({error})") from None
        share_out(series.shape)
        lazy = _is_large(result)
        if result.decisions:
            cube = _replayed(result, result.decisions, series, lazy=lazy)
            _note_edits(result, series)
        else:
            cube = format_1.cube_from(
                result, series, paths, reading if is_prepared else None, lazy=lazy
            )
        cube = _with_record(result, cube if is_prepared else cube.drop_vars("mask"))
        paths = series.attrs["source"]["paths"]
    else:  # the run's cube came through Python, so only its checksums are known
        cube = _checked(result, open_to_fit(paths, prepare=is_prepared, options=reading))
    result.run = result.run | {"found_at": list(map(str, paths))}  # copies share the dict
    if not result.run.get("altered") and format_1.OUTDATED not in result.meta:
        remember(cube)
    return cube


def _note_edits(result: Record, series: LazyCube) -> None:
    """Note in the result whether its files have changed in anything but their pixels."""
    edited = series.attrs["source"]["checksum"] != result.source["checksum"]
    notices = [each for each in result.run.get("notices", []) if each != EDITED]
    result.run = result.run | {"edited": edited, "notices": notices + [EDITED] * edited}


def _as_recorded(result: Record, files: list[Path]) -> list[Path]:
    """Return the files that the run used, in its order, if they have kept their names."""
    names = [PureWindowsPath(path).name for path in result.source.get("paths", [])]
    by_name = {file.name: file for file in files}
    if names and len(by_name) == len(files) and by_name.keys() >= set(names):
        return [by_name[name] for name in names]
    return files


def _is_large(result: Record) -> bool:
    return is_large(4 * int(np.prod(result.grid.shape)))


def _replayed(
    result: Record, decisions: Decisions, series: LazyCube, *, lazy: bool
) -> xr.DataArray:
    """Replay the run's decisions. A lazy cube's frames are checked whenever they are read."""
    series = as_decided(series, decisions)
    window = window_of(series, result.grid)
    as_aligned = decisions.shifts.any() and not result.run["altered"]
    replay = Replay(series, decisions, window, None if as_aligned else result.checksums)
    if lazy and series.attrs["source"]["checksum"] != result.source["checksum"]:
        for frames in blocks(series):  # these are other files, so do not wait until they are used
            replay.block(frames.start, frames.stop)
    replay.at_once = lazy
    cube = from_blocks(series, replay.block, 2, "Reading", lazy=lazy, progress=no_progress)
    cube.encoding[KEY] = decisions
    return cube[:, *window]


def _checked(result: Record, cube: xr.DataArray) -> xr.DataArray:
    """Return the part of a finished cube that the run searched, if it holds the run's values."""
    if cube.shape != result.grid.shape:
        cube = cube[locate(cube["frame"], result.grid.frame), *window_of(cube, result.grid)]
    if result.checksums is not None:
        checksums = np.concatenate([frame_checksums(block) for block in format_1.blocks_of(cube)])
        require_same(result.grid.frame[checksums != result.checksums])
    elif not format_1.agrees(result, cube):
        raise other_data("their values or missing pixels differ")
    return _with_record(result, cube)


def _with_record(result: Record, cube: xr.DataArray) -> xr.DataArray:
    """Give a cube's values and mask the result's own coordinates and attributes."""
    coords: dict[str, Any] = result.grid.as_coords()
    if "mask" in cube.coords:
        coords["mask"] = DIMS, cube["mask"].data
    own = savable(xr.DataArray(cube.data, coords, DIMS, attrs=result.meta))
    own.encoding[KEY] = cube.encoding.get(KEY)
    return own


def _embedded(result: Record) -> xr.DataArray:
    """Read the cube from the result's own file."""
    path = str(result.path)
    lazy = _is_large(result)
    try:
        chunks = {"time": 8} if lazy else None
        file = xr.open_dataset(path, engine="h5netcdf", chunks=chunks, decode_times=False)
        if file.attrs["run_id"] != result.run_id:
            raise KeyError("it now holds another result")
        stored = file["cube"]
        if "cube_mask" in file:
            stored.coords["mask"] = file["cube_mask"]
        cube = _with_record(result, stored)
    except (OSError, KeyError) as error:
        raise InputError(f"{path} changed after it was opened. Open it again.") from error
    if file.attrs.get("cube_unaltered"):
        remember(cube)
    if not lazy:
        file.close()
    return cube
