"""Opening the observation to sample: a series, a single map or a mask."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._utils.advice import ALIGN, MEASURE_NOISE, advice_on
from ..._utils.progress import Progress, checkpoint
from ...cube import as_cube, masked
from ...detection.blocks import Frames
from ...errors import InputError
from ...grid import Grid
from ...preparation.exposure import check_exposure
from ...preparation.loading import open_to_fit, prepare
from ...preparation.to_xarray import assemble
from ...provenance import alteration
from ...readers.arrays import ArrayPixels, InMemory, Layout, SingleImage
from ...readers.brightness import NOISE_IS_MEASURED
from ...readers.discover import classify, find_files, names_files
from ...readers.downloads import Fetched
from ...readers.formats.in_memory import from_maps, from_memory
from ...readers.frames import from_frames
from ...readers.input_file import InputFile, checksum
from ...readers.options import CLEANING, NO_OPTIONS, ReadOptions, options_from
from ...readers.series import LazyCube
from ...readers.steps import apply_steps
from ...results.result import Result, open_result
from ...results.result_file import is_result

MAX_CLASSES = 16  # in a mask. Each gets a column of its own.
NO_UNIT_NOTICE = (
    "It states no unit, so its values were not divided by the exposure. If they are counts, give "
    '--units DN (units="DN" in Python).'
)
CHANGED_CUBE_NOTICE = (
    "The cube was made or changed in Python. It says that it holds counts, so it was divided by "
    'its exposure. If that was done already, give its unit (units="DN/s" in Python).'
)


@dataclass(frozen=True, eq=False)
class Other:
    """An opened observation, with what is needed to turn its frames into values in `unit`."""

    frames: Frames
    factors: np.ndarray  # bring each frame to `unit`; NaN for one that holds no data
    unit: str
    classes: np.ndarray  # a mask's values, in order; else empty
    doubts: Sequence[str] = ()  # about the unit, or the download
    saturation: float | None = None  # in the values of `frames`, if it is known

    @property
    def grid(self) -> Grid:
        return self.frames.grid

    @property
    def is_map(self) -> bool:
        return self.grid.shape[0] == 1

    @property
    def title(self) -> str:
        meta = self.frames.meta
        own = " ".join(str(meta[key]) for key in ("instrument", "channel") if meta.get(key))
        return str(meta.get("name") or own or "Array")

    @property
    def paths(self) -> list[str]:
        return list((self.frames.meta.get("source") or {}).get("paths", []))

    @property
    def notices(self) -> list[str]:
        """Return the notices from reading it, without those that only concern detection."""
        meta = self.frames.meta
        return [*self.doubts] + [
            text
            for text in meta.get("notices", [])
            if not text.endswith(NOISE_IS_MEASURED)
            and not any(each in (ALIGN, MEASURE_NOISE) for each in advice_on(text, meta).remedies)
        ]


def open_other(source: Any, mask: bool | None, progress: Progress, **reading: Any) -> Other:
    """Open an observation for sampling. Only counts are cleaned and divided by the exposure.

    `mask` says whether the values are classes. With None, the values decide.
    """
    if isinstance(source, Other):
        return source
    if mask is None and getattr(source, "dtype", None) == np.bool_:
        mask = True
    cube = _read_cube(source, bool(mask), progress, reading)
    doubts = list[str]()
    if isinstance(source, xr.DataArray) and not (mask or reading):
        cube, doubts = _check_changed_cube(cube, progress)
    frames = Frames(cube)
    meta = frames.meta
    grid = frames.grid
    if isinstance(source, Fetched):  # only a series is read with the notices of its download
        doubts += [each for each in source.notices if each not in meta.get("notices", [])]
    if mask is None:
        mask = _may_be_classes(frames)
    factors = np.where(grid.frame >= 0, 1.0, np.nan)
    if grid.exposure is not None:
        factors[~(grid.exposure > 0)] = np.nan
    if "bad_quality" in cube.coords and reading.get("check_quality", True):
        bad = cube["bad_quality"].values != 0
        factors[bad] = np.nan
        doubts.append(f"{bad.sum()} frame(s) were left out, since their QUALITY rules them out.")
    if mask:
        return Other(frames, factors, "", _classes(frames), doubts)
    if _is_counts(meta):
        rates = factors * frames.scale * frames.rate
        return Other(frames, rates, frames.unit, np.empty(0), doubts, meta.get("saturation"))
    unit = "" if _unit_is_guessed(meta) else str(meta.get("units") or "")
    if not unit and grid.exposure is not None:
        doubts.append(NO_UNIT_NOTICE)
    return Other(frames, factors, unit, np.empty(0), doubts)


def _unit_is_guessed(meta: Mapping[Any, Any]) -> bool:
    """Return whether "DN" is only preparation's default, which a Dopplergram can get too."""
    return meta.get("units") == "DN" and "unit" not in meta.get("origins", {"unit": ""})


def _is_counts(meta: Mapping[Any, Any]) -> bool:
    return meta.get("units") == "DN" and meta.get("counts", True) and not _unit_is_guessed(meta)


def _check_changed_cube(cube: xr.DataArray, progress: Progress) -> tuple[xr.DataArray, list[str]]:
    """Check whether a cube that was changed in Python is divided by its exposure already.

    xarray keeps the unit through arithmetic, so it may say DN and hold DN/s. Return the cube to
    use, and a notice if the doubt remains.
    """
    if not (_is_counts(cube.attrs) and "exposure" in cube.coords and alteration(cube)):
        return cube, []
    steps = {k: v for k, v in cube.attrs.get("preparation", {}).items() if k != "units"}
    series = from_memory(cube.assign_attrs(preparation=steps), NO_OPTIONS)
    checked = check_exposure(apply_steps(series, NO_OPTIONS), trusted=False)
    if "units" not in checked.attrs.get("preparation", {}):
        return cube, [CHANGED_CUBE_NOTICE]
    return assemble(checked, lazy=cube.chunks is not None, progress=progress), []


def _read_cube(
    source: Any, mask: bool, progress: Progress, reading: dict[str, Any]
) -> xr.DataArray:
    """Return any source as a cube, which is prepared only if it holds counts."""
    options = options_from(None, reading)
    if names_files(source) and len(paths := find_files(source)) == 1 and is_result(paths[0]):
        source = open_result(paths[0])
    source = source.cube if isinstance(source, Result) else source
    if isinstance(source, xr.DataArray) and source.ndim == 3 and not reading:
        return _uncleaned(as_cube(source), progress)
    try:
        cube = open_to_fit(source, prepare=False, progress=progress, options=options)
    except SingleImage:
        return _read_single_image(source, options, mask, progress)
    # Cleaning is made for counts: in a magnetogram, 0 and -999 are values.
    is_counts = _is_counts(cube.attrs) and not mask
    cleaning = {name: value for name, value in reading.items() if name in CLEANING}
    return prepare(cube, progress=progress, **cleaning) if is_counts else cube


def _uncleaned(cube: xr.DataArray, progress: Progress) -> xr.DataArray:
    """Read a cube that is not of counts again as stored, if cleaning is all that it has had."""
    source = cube.attrs.get("source") or {}
    paths = source.get("paths", [])
    options = source.get("options", {})
    cleaned = "mask" in cube.coords and not _is_counts(cube.attrs)
    if not cleaned or not paths or options.get("align") or alteration(cube):
        return cube
    if not all(map(os.path.exists, paths)) or checksum(find_files(paths)) != source["checksum"]:
        return cube
    return open_to_fit(paths, progress=progress, **options | {"prepare": False})


def _read_single_image(
    source: Any, options: ReadOptions, mask: bool, progress: Progress
) -> xr.DataArray:
    """Read one image, from a file, a sunpy map or an array, as a cube of one frame."""
    items = getattr(source, "maps", source if isinstance(source, list | tuple) else [source])
    if names_files(source):
        path, *others = find_files(source)
        if others or len(frames := list(classify(InputFile(path)).frames)) != 1:
            raise InputError(f"Give {path.name} alone, as one image in a FITS or .npy file.")
        series = from_frames(frames, options, path.name, alone=True)
        series = series.with_attrs(files=[], name=path.name, source={"checksum": checksum([path])})
    elif hasattr(items[0], "meta"):
        series = from_maps(list(items), options, alone=True)
    else:
        cube = _as_one_frame(source)
        if not options.changed():
            return cube
        grid = Grid.from_cube(cube)
        coords = {name: v for name, v in grid.coords.items() if name not in ("y", "x")}
        pixels = ArrayPixels(InMemory(cube.values), Layout.plain(grid.shape))
        series = LazyCube(pixels, coords, cube.attrs, numbers={"y": grid.y, "x": grid.x})
    if options.start_time and "time" not in series.coords:
        options = replace(options, cadence=1)  # which dates one frame, whatever it is
    series = apply_steps(series, options)
    if _is_counts(series.attrs) and not mask:  # people divide by the exposure, and keep the header
        series = check_exposure(series, trusted=options.units is not None)
    return assemble(series, lazy=False, progress=progress)


def _as_one_frame(image: Any) -> xr.DataArray:
    """Return an image as a cube. A frame taken from a cube keeps its pointing and exposure."""
    if not isinstance(image, xr.DataArray):
        return as_cube(np.ma.squeeze(np.ma.asarray(masked(image)))[None])
    image = image.squeeze()
    scalars = {k: ("time", v.values[None]) for k, v in image.coords.items() if not v.dims}
    return as_cube(image.expand_dims("time").assign_coords(scalars))


def _may_be_classes(frames: Frames) -> bool:
    """Guess from the values whether this is a mask.

    The unit cannot decide, since a mask often keeps the header of the image that it was made from.
    """
    image = frames.frame(frames.shape[0] // 2)
    unit = frames.meta.get("units")
    values = np.unique(image[np.isfinite(image)])
    if frames.shape[0] > 1:  # of which faint counts could hold a few whole numbers too
        return unit != "DN" and values.tolist() == [0, 1]
    if not 0 < len(values) <= MAX_CLASSES or (values != np.rint(values)).any():
        return False
    small = len(values) > 1 and np.abs(values).max() <= MAX_CLASSES
    return bool(not unit or small or values.tolist() == [0, 255])


def _classes(frames: Frames) -> np.ndarray:
    """Return the distinct values of a mask, and refuse what is no mask."""
    values = np.empty(0)
    for t in range(frames.shape[0]):
        checkpoint()
        image = frames.frame(t)
        values = np.union1d(values, image[np.isfinite(image)])
        if len(values) > MAX_CLASSES or (values != np.rint(values)).any():
            raise InputError(
                f"A mask holds whole numbers, of {MAX_CLASSES} kinds at most, and this does not. "
                "Make one by thresholds, such as abs(magnetogram) > 30."
            )
    if not len(values):
        raise InputError("The mask has no valid pixel. Give one with a class for each region.")
    return values
