"""A result's observation with other reading options: from its files, or else from its cube."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._utils.progress import Progress
from ..errors import BrightcoreError, InputError, SettingsError
from ..preparation.loading import open_to_fit, source_numbers
from ..readers.options import CLEANING, ReadOptions, options_from
from .find_cube import OUTDATED
from .result import Result

PART = ("frames", "region")
_FIELDS = fields(ReadOptions)
# The name of each switch's step in the record. The first four leave one whenever they are done.
_STEPS = {"mask_slit": "slit", "mask_dust": "dust", "despike": "despike", "align": "align"}
_OTHER_STEPS = {"crop": "crop", "keep_gaps": "gaps", "check_quality": "quality"}
_OTHER_STEPS |= {"mark_saturation": "saturation"}


def why_not_from_files(result: Result) -> str:
    """Why no reading of files is known to give the result's cube, or "" if one is."""
    if not (result.meta.get("source") or {}).get("paths"):
        return "The cube did not come from a file"
    if result.run.get("embedded"):
        return "The cube is stored in the result"
    if OUTDATED in result.meta:
        return "This version reads the observation differently"
    if result.run.get("altered") != "":
        return "The cube may have been changed after it was read"
    return ""


def _recorded(result: Result) -> dict[str, Any]:
    return dict((result.meta.get("source") or {}).get("options") or {})


def _paths(result: Result) -> list[Path]:
    return [Path(each) for each in result.run.get("found_at") or result.meta["source"]["paths"]]


def reading_of(result: Result) -> dict[str, Any]:
    """Every reading option, as it stands for the result's cube."""
    done, recorded = result.meta.get("preparation") or {}, _recorded(result)
    options = {option.name: recorded.get(option.name, option.default) for option in _FIELDS}
    if not (result.meta.get("source") and recorded.get("prepare", True)):  # only records tell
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
    """The options that cannot be changed for this result, each with the reason."""
    done, recorded = result.meta.get("preparation") or {}, _recorded(result)
    if why := why_not_from_files(result):
        # Spikes are no longer sharp once the frames have been shifted.
        free = {"align"} | (set() if "despike" in done else {"despike", "spike_threshold"})
        free = {*PART, *(() if "align" in done else free)}
        why += ", so it can only be cut, despiked and aligned, and nothing undone."
        return {option.name: why for option in _FIELDS if option.name not in free}
    if not recorded.get("prepare", True):
        return dict.fromkeys(CLEANING, "The observation was opened without preparation.")
    fixed = {}
    for name, step in _STEPS.items():
        asked = recorded.get(name, getattr(ReadOptions, name))
        if step in done and not asked:
            fixed[name] = "This was done before the cube's file was saved."
        elif asked and step not in done:
            fixed[name] = "This needs the slit's position, which only IRIS files give."
    return fixed


def changes_of(result: Result, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that differ from the result's, checked and in their plain form."""
    plain, now, fixed = options_from(None, options), reading_of(result), fixed_options(result)
    changes = {name: getattr(plain, name) for name in options if getattr(plain, name) != now[name]}
    if refused := [name for name in changes if name in fixed]:
        raise SettingsError(f"{refused[0]} cannot be changed. {fixed[refused[0]]}")
    return changes


def read_again(
    result: Result, changes: Mapping[str, Any], progress: Progress, **memory_rules: Any
) -> xr.DataArray:
    """What `open_cube` gives for the result's files, with its options and these changes."""
    source, options = result.meta["source"], _recorded(result) | dict(changes) | memory_rules
    cube = open_to_fit(_paths(result), progress=progress, **options)
    if cube.attrs["source"]["checksum"] != source["checksum"]:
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
    """The result's own cube, prepared further and then cut by its source coordinates."""
    cube, wanted = result.cube, reading_of(result) | dict(changes)
    if changes.get("despike") or changes.get("align"):
        steps: dict[str, Any] = dict.fromkeys(
            ("crop", "keep_gaps", "mask_slit", "mask_dust"), False
        )
        steps |= {name: wanted[name] for name in ("despike", "spike_threshold", "align")}
        steps["mark_saturation"] = "saturation" in (result.meta.get("preparation") or {})
        cube = open_to_fit(cube, progress=progress, **steps, **memory_rules)
        if "source" in result.meta:  # by which reviews know the observation
            cube.attrs["source"] = result.meta["source"]
    if any(changes.get(name, ":") is None for name in PART):
        raise InputError(f"{why_not_from_files(result)}, and only this part of it is at hand.")
    part = options_from(None, {name: changes.get(name) for name in PART})
    cuts, axes = (part.frame_slice, *part.region_slices), ("frame", "y", "x")
    return cube[tuple(_span(cube[axis].values, cut) for axis, cut in zip(axes, cuts, strict=True))]


def _span(numbers: np.ndarray, cut: slice) -> slice:
    """Where the source numbers that a slice names lie, with any blank frames between them."""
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
    """`frames` and `region` for (first, last) and (x0, x1, y0, y1): source coordinates, included.

    The options count positions in what is read. Those differ from source coordinates in a file
    that holds a cut cube, or from which a repeated frame is left out, so its headers are read.
    """
    numbers, step = None, None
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
            first, last = kept[0], kept[-1]
        return f"{max(first, 0)}:{last + 1}"

    part = {"frames": counted(0, *frames) + (f":{step}" if step else "")} if frames else {}
    return part | ({"region": f"{counted(2, *box[:2])},{counted(1, *box[2:])}"} if box else {})


def whole_options(result: Result) -> dict[str, str | None]:
    """`frames` and `region` for all of the observation. A step between frames stays."""
    cut = options_from(None, {"frames": reading_of(result)["frames"]}).frame_slice
    if not cut.step:
        return dict.fromkeys(PART)
    first = cut.start if cut.start is None or cut.start >= 0 else result.grid.frame[0]
    start = first and first % cut.step
    return {"frames": f"{'' if start is None else start}::{cut.step}", "region": None}
