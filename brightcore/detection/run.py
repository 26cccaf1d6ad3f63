"""A detection run, from a cube to a result."""

from typing import Any

import numpy as np
import xarray as xr

from .._utils.parallel import watched
from .._utils.progress import Progress, no_progress, stoppable
from .._utils.version import __version__
from ..cube import as_cube
from ..errors import InputError
from ..provenance import alteration
from ..results.labels import Labels
from ..results.result import Result
from ..settings import Settings
from .blocks import Frames
from .cache import DetectionCache, cache_of
from .catalogue import tabulate

MIN_FRAMES = 3
CROWDED = 0.05  # of the valid voxels in events


@stoppable("Averaging")
def detect(cube: Any, *, progress: Progress | None = None, **settings: Any) -> Result:
    """Detect and measure brightenings, by default as Humphries, Morgan & Kuridze (2021) do.

    Parameters
    ----------
    cube : xarray.DataArray or numpy.ndarray
        Counts as (time, y, x), with NaN where missing; in memory or backed by Dask. It is neither
        cleaned nor altered: `open_cube` and `prepare` do the cleaning.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the run is abandoned.
    **settings
        Any field of `Settings`. To find fainter events, lower `t_high` and `t_low` together; for
        wider or slower ones, lower `f_low`; or use ``method="matched"``.

    Returns
    -------
    Result
    """
    chosen = Settings().replace(**settings)
    cube = as_cube(cube)
    _check_length(cube, chosen)
    return _run(cube, DetectionCache(Frames(cube)), chosen, progress or no_progress, spare=False)


@stoppable("Filtering")
def redetect(result: Result, *, progress: Progress | None = None, **changes: Any) -> Result:
    """Detect again in a result's cube with some settings changed, leaving the result as it is.

    The filtering is reused where only thresholds, size cuts or the handling of ghosts differ.
    """
    chosen = result.settings.replace(**changes)
    _check_length(result.cube, chosen)
    again = _run(
        result.cube, cache_of(result).branch(), chosen, progress or no_progress, spare=True
    )
    # Saving it must lead back to the same cube, wherever that was found.
    again.run |= {key: result.run[key] for key in ("embedded", "found_at") if key in result.run}
    again.run["altered"] = result.run.get("altered") or again.run["altered"]  # by its filtering
    return again


def _check_length(cube: xr.DataArray, settings: Settings) -> None:
    needed = max(MIN_FRAMES, settings.min_frames if settings.method == "bandpass" else 5)
    if len(cube) < needed:
        raise InputError(
            f"Too few frames: the cube has {len(cube)}, and detection needs at least {needed}. "
            "Use a longer series."
        )


def _run(
    cube: xr.DataArray,
    cache: DetectionCache,
    settings: Settings,
    progress: Progress,
    *,
    spare: bool,
) -> Result:
    frames = cache.frames
    with frames.spooling():
        found = cache.find(settings, progress, spare=spare)
    valid = cache.scene(progress).valid_per_frame
    run = {
        "version": __version__,
        "brightness_unit": frames.unit,
        "noise_model": cache.detector(settings).noise_model,
        "ghosts": found.ghosts,
        "altered": alteration(cube),
        "notices": _notices(cache, settings, len(found.index) / valid.sum()),
    }
    result = Result(
        **watched(tabulate, found, frames),
        runs=watched(Labels.from_voxels, found.index, found.owner + 1, frames.shape),
        grid=frames.grid,
        valid_pixels=valid,
        settings=settings,
        meta=dict(cube.attrs),
        run=run,
        cube=cube,
    )
    cache_of(result, cache)
    return result


def _notices(cache: DetectionCache, settings: Settings, covered: float) -> list[str]:
    notices, frames = [], cache.frames
    if unused := settings.unused():
        notices.append(f"The {settings.method} method does not use {', '.join(unused)}.")
    if settings.method == "bandpass":
        if settings.noise == "auto" and cache.detector(settings).noise_model == "measured":
            notices.append("The data are not counts, so their noise was measured from them.")
        if frames.shape[0] < (length := settings.per_axis("kernel_length")[0]):
            notices.append(
                f"The series ({frames.shape[0]} frames) is shorter than the filter ({length}), "
                "so its ends affect every frame."
            )
    if covered > CROWDED:
        notices.append(
            f"Events cover {covered:.0%} of the data, so many will have merged. Raise the "
            "thresholds, or check the noise model."
        )
    if np.isnan(frames.scale[cache.scene(no_progress).valid_per_frame == 0]).any():
        notices.append("Frames without an exposure time were treated as missing.")
    return notices
