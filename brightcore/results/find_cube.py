"""Finding a saved result's cube again, and making sure that it is the same one."""

import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr

from ..cube import DIMS, as_cube, savable
from ..errors import BrightcoreError, InputError
from ..grid import SHIFTS
from ..preparation.loading import is_large, open_to_fit
from ..provenance import alteration, remember
from ..readers.addresses import cache_folder
from ..readers.discover import find_files
from ..readers.fetching import fetch
from ..readers.input_file import checksum
from .differences import FACTS, differences, miscounted, searched_part
from .record import Record
from .rereading import as_the_run_saw_it

REVIEWS_SUFFIX = ".reviews.sqlite"
OUTDATED = "outdated_reading"  # the attribute of a cube that `open_cube` no longer gives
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


def addresses_of(result: Record) -> list[str]:
    """Where its files were downloaded from. They are for people: a stored one is never fetched."""
    return list(map(str, (result.meta.get("source") or {}).get("addresses") or []))


def may_be_outdated(result: Record) -> bool:
    """Whether the first release read its files, and it is not known to be read differently now."""
    return bool(_recorded(result)) and not {"origins", OUTDATED} & result.meta.keys()


def relative_paths(result: Record, folder: Path) -> list[str]:
    """The source as seen from the result's folder, so that the two can move together."""
    with suppress(ValueError):  # on another drive
        present = (each for each in _places(result) if each and all(map(os.path.exists, each)))
        paths = result.run.get("found_at") or next(present, None) or _recorded(result)
        return [Path(os.path.relpath(path, folder)).as_posix() for path in paths]
    return []


def _places(result: Record) -> Iterator[list[Path]]:
    recorded = _recorded(result)
    names = [PureWindowsPath(path) for path in recorded]  # it splits on either slash
    if result.path is not None:
        folder = result.path.parent
        for paths in (
            [folder / name.name for name in names],
            [folder / name.parent.name / name.name for name in names],
            [folder / path for path in result.run.get("relative_paths", [])],
        ):
            if paths != [result.path]:  # a result may have its observation's name
                yield paths
    yield [Path(path) for path in recorded]
    if addresses := addresses_of(result):  # a download has the same place in every cache
        yield [
            Path(path) if address == path else cache_folder() / name.parent.name / name.name
            for address, path, name in zip(addresses, recorded, names, strict=False)
        ]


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
    raise refusal or InputError(f"This result's cube was not found: {_why_lost(result)}")


def _why_lost(result: Record) -> str:
    recorded, addresses = _recorded(result), addresses_of(result)
    if not addresses:
        what = f"{recorded[0]} was not found" if recorded else "it came from memory, not a file"
        return f"{what}. {REMEDY}"
    if addresses[1:]:
        return (
            f"it was downloaded from {addresses[0]} and {len(addresses) - 1} more, and not all are "
            "in the cache. `brightcore info RESULT` lists them. Give them to `brightcore info`, or "
            'as open_result(path, cube=result.meta["source"]["addresses"]).'
        )
    return (
        f"its download is not in the cache. Fetch it with `brightcore info "
        f"{shlex.quote(addresses[0])}`, or give that address as open_result(path, cube=...)."
    )


def given_cube(result: Record, cube: Any) -> xr.DataArray:
    """The cube from the array, the files or the addresses that the user names."""
    if not hasattr(cube, "shape"):
        return _reopen(result, fetch(cube))
    cube = as_cube(cube)
    source, wanted = (attrs.get("source") or {} for attrs in (cube.attrs, result.meta))
    as_read = source.get("paths") and not alteration(cube)
    if as_read and source["options"] == wanted.get("options") and differences(result, cube):
        return _reopen(result, source["paths"])  # today's reading need not be the run's
    return _checked(result, cube)


def _reopen(result: Record, given: Any) -> xr.DataArray:
    source = result.meta.get("source") or {}
    paths = _as_recorded(result, find_files(given))
    wanted = source.get("checksum")
    try:
        today = open_to_fit(paths, **source.get("options", {}))
    except BrightcoreError:
        if (
            not _has_checksum(paths, wanted)
            or (cube := _as_it_was(result, paths, None, [])) is None
        ):
            raise
    else:
        opened, changes = today.attrs["source"], differences(result, today) if source else []
        if wanted in (None, opened["checksum"]):
            paths = list(map(Path, opened["paths"]))
        elif _has_checksum(paths, wanted):  # which follows the order in which they were read
            changes.insert(0, "choice or order of the frames")
        else:
            raise InputError(
                f"{paths[0]} is not the data that this result came from: its checksum differs. "
                f"{REMEDY}"
            )
        cube = _as_today(result, paths, today, changes)
    result.run = result.run | {"found_at": list(map(str, paths))}  # copies share the dict
    if result.run.get("altered") and ALTERED not in result.run["notices"]:
        result.run["notices"] = [*result.run["notices"], ALTERED]
    return cube


def _has_checksum(paths: list[Path], wanted: str | None) -> bool:
    try:
        return all(map(Path.is_file, paths)) and checksum(paths) == wanted
    except OSError:
        return False


def _as_recorded(result: Record, files: list[Path]) -> list[Path]:
    """The files that the run used, in its order, if they have kept their names."""
    names = [PureWindowsPath(path).name for path in _recorded(result)]
    by_name = {file.name: file for file in files}
    known = names and len(by_name) == len(files) and all(name in by_name for name in names)
    return [by_name[name] for name in names] if known else files


def _as_today(
    result: Record, paths: list[Path], today: xr.DataArray, changes: list[str]
) -> xr.DataArray:
    """Today's cube if it is the run's, and else the run's own."""
    altered = result.run.get("altered")
    if altered:  # a few pixels that were masked in Python are no other reading
        changes = [each for each in changes if each != "missing pixels"]
    # A cube whose facts were changed in Python had been cleaned under the old ones.
    anew = set(changes) - set(FACTS if altered else ())
    if anew and (cube := _as_it_was(result, paths, today, changes)) is not None:
        return cube
    cube = _checked(result, today)
    if changes:
        kept = "The cube has the run's coordinates, and agrees with a sample of its values."
        return _outdated(result, cube, changes, kept)
    return remember(cube) if cube.shape == today.shape else cube


def _as_it_was(
    result: Record, paths: list[Path], today: xr.DataArray | None, changes: list[str]
) -> xr.DataArray | None:
    if (found := as_the_run_saw_it(result, paths, today)) is None:
        return None
    cube, remark = found
    if not remark and (wrong := miscounted(result, cube)):
        remark = f" At least {wrong:,} pixel(s) differ in whether they are missing."
    kept = f"The cube is given as the run saw it, also to tuning and completeness.{remark}"
    return _outdated(result, _with_result(result, cube), changes, kept)


def _outdated(result: Record, cube: xr.DataArray, changes: list[str], kept: str) -> xr.DataArray:
    """Say so in the attributes, which the result and every later run on this cube share."""
    how = f"reads the observation differently ({', '.join(changes)})"
    how = how if changes else "refuses the observation as it was read then"
    if result.run.get("altered") != "":
        how += ", unless the cube was changed in Python"
    notice = (
        f"This version of brightcore {how}. The result keeps its numbers. {kept} For those of "
        "today's reading, make a new run: detect again from the observation."
    )
    notices = [each for each in result.meta.get("notices", []) if each != result.meta.get(OUTDATED)]
    result.meta = result.meta | {"notices": [*notices, notice], OUTDATED: notice}
    cube.attrs = dict(result.meta)
    return remember(cube)


def _checked(result: Record, cube: xr.DataArray) -> xr.DataArray:
    """The part of the cube that was searched, with the result's coordinates."""
    part = searched_part(result, cube)
    if part is None or (result.probe and not result.probe.matches(part)):
        raise InputError(
            "The cube differs from the one that this result came from, which may have been "
            "changed after it was read, or read in a way that this version cannot repeat. Give "
            "that one as open_result(path, cube=...), or detect again."
        )
    return _with_result(result, part)


def _with_result(result: Record, cube: xr.DataArray) -> xr.DataArray:
    own = _with_coords(result, cube.data, cube["mask"].data if "mask" in cube.coords else None)
    for name in set(SHIFTS) & set(cube.coords) - set(own.coords):  # the first release stored none
        own.coords[name] = "time", cube[name].values
    return own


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
