"""Read a result's observation with other options: from its files, or else from its cube."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from .._utils.progress import Progress
from ..errors import BrightcoreError, InputError, SettingsError
from ..preparation.loading import open_to_fit, source_numbers
from ..readers.options import CLEANING, ReadOptions, options_from
from .format_1 import OUTDATED
from .result import Result

PART = ("frames", "region")
_DEFAULTS = vars(ReadOptions())
# The name of each switch's step in the record. The first four leave one whenever they are done.
_STEPS = {"mask_slit": "slit", "mask_dust": "dust", "despike": "despike", "align": "align"}
_OTHER_STEPS = {"crop": "crop", "keep_gaps": "gaps", "check_quality": "quality"}
_OTHER_STEPS |= {"mark_saturation": "saturation"}


def why_not_from_files(result: Result) -> str:
    """Say why the result's files cannot stand in for its cube, or return "" if they can."""
    if not result.source.get("paths"):
        return "The cube did not come from a file"
    if result.run.get("embedded"):
        return "The cube is stored in the result"
    if result.run.get("altered") != "" and OUTDATED not in result.meta:
        return "The cube may have been changed after it was read"
    return ""


def _recorded(result: Result) -> dict[str, Any]:
    return result.source.get("options") or {}


def _paths(result: Result) -> list[str]:
    return result.run.get("found_at") or result.source["paths"]


def reading_of(result: Result) -> dict[str, Any]:
    """Return every reading option, as it stands for the result's cube."""
    done = result.meta.get("preparation") or {}
    options = _DEFAULTS | _recorded(result)
    if not (options.pop("prepare", True) and result.source):  # only the steps' records can tell
        options |= {name: step in done for name, step in (_STEPS | _OTHER_STEPS).items()}
        options["use_exposure"] = result.grid.exposure is not None
    options |= {name: True for name, step in _STEPS.items() if step in done}
    if isinstance(spikes := done.get("despike"), dict):
        options["spike_threshold"] = spikes.get("threshold", options["spike_threshold"])
    derived = result.run.get("derived", {})
    for step in (derived.get("cleaning", {}), *derived.get("steps", [])):
        options |= step
    return options


def fixed_options(result: Result) -> dict[str, str]:
    """Return the options that cannot be changed for this result, each with the reason."""
    done = result.meta.get("preparation") or {}
    asked = _DEFAULTS | _recorded(result)
    if why := why_not_from_files(result):
        free = set(PART)
        if "align" not in done:  # spikes are no longer sharp once the frames have been shifted
            free.add("align")
            if "despike" not in done:
                free |= {"despike", "spike_threshold"}
        why += ", so it can only be cut, despiked and aligned, and nothing undone."
        return dict.fromkeys(_DEFAULTS.keys() - free, why)
    if not asked.get("prepare", True):
        return dict.fromkeys(CLEANING, "The observation was opened without preparation.")
    fixed = {}
    for name, step in _STEPS.items():
        if step in done and not asked[name]:
            fixed[name] = "This was done before the cube's file was saved."
        elif asked[name] and step not in done:
            fixed[name] = "This needs the slit's position, which only IRIS files give."
    return fixed


def changes_of(result: Result, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that differ from the result's, checked and in their plain form."""
    plain = vars(options_from(None, options))
    now = reading_of(result)
    fixed = fixed_options(result)
    changes = {name: plain[name] for name in options if plain[name] != now[name]}
    if refused := [name for name in changes if name in fixed]:
        raise SettingsError(f"{refused[0]} cannot be changed. {fixed[refused[0]]}")
    return changes


def read_again(
    result: Result, changes: Mapping[str, Any], progress: Progress, **memory_rules: Any
) -> xr.DataArray:
    """Open the result's files as `open_cube` does today, with its options and these changes."""
    source = result.source
    options = {**_recorded(result), **changes}
    cube = open_to_fit(_paths(result), progress=progress, **options, **memory_rules)
    # Some files were checked when they were found, in another order or by their pixels.
    is_checked = OUTDATED in result.meta or result.run.get("edited")
    if cube.attrs["source"]["checksum"] != source["checksum"] and not is_checked:
        raise InputError(
            "The observation's files are no longer those that this result came from. "
            "Open the observation afresh."
        )
    for name, step in _STEPS.items():
        if changes.get(name) is False and step in cube.attrs.get("preparation", {}):
            raise SettingsError(
                f"{name} cannot be switched off: it was done before the cube's file was saved."
            )
    if "times_file" in source and "times" not in changes:
        cube.attrs["source"]["times_file"] = source["times_file"]
    return cube


def from_cube_in_hand(
    result: Result, changes: Mapping[str, Any], progress: Progress, **memory_rules: Any
) -> xr.DataArray:
    """Return the result's own cube, prepared further and then cut by its source coordinates."""
    cube = result.cube
    wanted = {**reading_of(result), **changes}
    if changes.get("despike") or changes.get("align"):
        steps = {name: wanted[name] for name in ("despike", "spike_threshold", "align")}
        steps |= dict.fromkeys(("crop", "keep_gaps", "mask_slit", "mask_dust"), False)
        steps["mark_saturation"] = "saturation" in (result.meta.get("preparation") or {})
        cube = open_to_fit(cube, progress=progress, **steps, **memory_rules)
        if result.source:  # by which reviews know the observation
            cube.attrs["source"] = result.source
    if any(changes.get(name, ":") is None for name in PART):
        raise InputError(f"{why_not_from_files(result)}, and only this part of it is at hand.")
    part = options_from(None, {name: changes.get(name) for name in PART})
    numbers = cube["frame"].values, cube["y"].values, cube["x"].values
    return cube[tuple(map(_span, numbers, (part.frame_slice, *part.region_slices)))]


def _span(numbers: np.ndarray, cut: slice) -> slice:
    """Return where the source numbers that a slice names lie, with any blank frames among them."""
    if cut == slice(None):
        return cut
    kept = np.flatnonzero(np.isin(numbers, np.arange(numbers.max() + 1)[cut]))
    if cut.step or not kept.size:
        raise SettingsError(
            f"Give frames and a region within the cube, without a step. One of its axes is "
            f"numbered {numbers[0]} to {numbers[-1]}."
        )
    return slice(kept[0], kept[-1] + 1)


def part_options(
    result: Result, frames: tuple[int, int] | None, box: tuple[int, int, int, int] | None
) -> dict[str, str]:
    """Return the options `frames` and `region` for (first, last) and (x0, x1, y0, y1).

    Those are source coordinates, with both ends included.
    The options count positions in what is read. Those differ from source coordinates in a file
    that holds a cut cube, or from which a repeated frame is left out, so its headers are read.
    """
    numbers = None
    step = None
    if not why_not_from_files(result):
        options = options_from(None, {k: v for k, v in _recorded(result).items() if k != "prepare"})
        step = options.frame_slice.step
        # Of unlike frames only a part can be read. Those are numbered by position.
        with suppress(BrightcoreError):
            numbers = source_numbers(_paths(result), options)

    def counted(axis: int, first: int, last: int) -> str:
        if numbers is not None:
            kept = np.flatnonzero((numbers[axis] >= first) & (numbers[axis] <= last))
            if not kept.size:
                raise InputError("That part lies outside the observation. Choose another.")
            first, last = kept[[0, -1]]
        return f"{max(first, 0)}:{last + 1}"

    part = {}
    if frames:
        part["frames"] = counted(0, *frames) + (f":{step}" if step else "")
    if box:
        part["region"] = f"{counted(2, *box[:2])},{counted(1, *box[2:])}"
    return part


def whole_options(result: Result) -> dict[str, str | None]:
    """Return `frames` and `region` for all of the observation. A step between frames stays."""
    cut = options_from(None, {"frames": reading_of(result)["frames"]}).frame_slice
    if not cut.step:
        return dict.fromkeys(PART)
    first = cut.start if cut.start is None or cut.start >= 0 else result.grid.frame[0]
    start = first and first % cut.step
    return {"frames": f"{'' if start is None else start}::{cut.step}", "region": None}
