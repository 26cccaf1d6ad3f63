"""A detection run, from a cube to a result."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._utils.advice import with_notices
from .._utils.budget import memory_limit, share_out
from .._utils.cluster import Cluster, client_of
from .._utils.options import takes_options
from .._utils.progress import Progress, no_progress, stoppable
from .._utils.version import __version__
from ..cube import as_cube
from ..errors import InputError
from ..grid import Grid
from ..preparation.decisions import decisions_of
from ..preparation.loading import open_to_fit, parse_size
from ..provenance import alteration
from ..readers.discover import names_files
from ..readers.downloads import fetch
from ..readers.formats.data_arrays import is_as_stored
from ..results.format_1 import require_own_pixels
from ..results.interior import interior_frames, is_too_short, peak_indices
from ..results.labels import Labels
from ..results.result import Result
from ..settings import Settings, settings_from
from .cache import CubeCache
from .catalogue import tabulate
from .detector import DETECTORS, Detector, detector_of, method_of
from .drift import image_drift
from .event_voxels import EventVoxels
from .hidden import with_hidden_parts
from .measurements import MEASUREMENTS, with_measurements
from .notices import notices_of
from .periodicity import with_site_periods
from .sites import with_sites


@takes_options(Settings)
@stoppable("Averaging")
def detect(
    cube: Any,
    settings: Settings | None = None,
    *,
    memory: str | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Result:
    """Detect and measure brightenings, by default with the matched method.

    ``method="bandpass"`` runs the method of Humphries, Morgan & Kuridze (2021), and so does any
    setting that only it has, such as `t_high`. The column `reliability` says how far to trust
    each event.

    Parameters
    ----------
    cube : xarray.DataArray, numpy.ndarray, str, path-like or list
        Counts as (time, y, x), with NaN where missing; in memory or backed by Dask. It is neither
        cleaned nor altered: `open_cube` and `prepare` do the cleaning. Files, http(s) addresses
        and what ``Fido.fetch`` returns are first read and cleaned, with `open_cube`'s defaults.
    settings : Settings, optional
        All the settings at once. Keywords override it.
    memory : str, optional
        The most that the whole process may hold meanwhile, such as "2GB". It decides how much is
        worked on at once, and the result is the same. Open a large cube with ``lazy=True``.
    scheduler : str, distributed.Client or a Dask cluster, optional
        Where to search the parts of a large cube. The result is the same as on this machine.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    Result
        Its tables are in source coordinates: frames and pixels of the file, before any cropping.

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics 296, 140.

    Examples
    --------
    >>> import brightcore as bc
    >>> simulation = bc.simulate(shape=(30, 64, 64), n_events=10)
    >>> bc.detect(simulation.cube).events.empty
    False
    >>> bc.detect(simulation.cube, t_high=12).settings.method
    'bandpass'
    """
    chosen = settings_from(settings, changes)
    progress = progress or no_progress
    with memory_limit(None if memory is None else parse_size(memory)):
        if names_files(cube := fetch(cube, progress)):
            cube = open_to_fit(cube, memory=memory, progress=progress)
        elif is_as_stored(cube):
            cube = open_to_fit(cube, prepare=False, memory=memory, progress=progress)
        cube = as_cube(cube)
        _check_length(cube, chosen)
        share_out(cube.shape)
        cache = CubeCache(cube)
        with nullcontext() if scheduler is None else client_of(scheduler) as client:
            cache.cluster = client and Cluster(client)
            result = _run(method_of(chosen)(cache, chosen), progress)
        cache.cluster = None  # Tuning works on this machine.
        return result


@takes_options(Settings, inherited="as in the result")
@stoppable("Filtering")
def redetect(
    result: Result,
    settings: Settings | None = None,
    *,
    progress: Progress | None = None,
    **changes: Any,
) -> Result:
    """Detect again in a result's cube with some settings changed, leaving the result as it is.

    A setting that is not given stays as in the result, but one that only the band-pass has chooses
    that method. The cube is not filtered again where only thresholds, size cuts or the handling of
    ghosts differ.

    Parameters
    ----------
    result : Result
    settings : Settings, optional
        In place of all of the result's settings. Keywords override it.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    Result

    Examples
    --------
    >>> import brightcore as bc
    >>> simulation = bc.simulate(shape=(30, 64, 64), n_events=10)
    >>> result = bc.detect(simulation.cube, min_frames=3)
    >>> bc.redetect(result, t_high=12).settings.changed()
    {'t_high': 12.0, 'min_frames': 3}
    """
    chosen = settings_from(settings, changes, result.settings)
    _check_length(result.cube, chosen)
    require_own_pixels(result.cube)
    earlier = detector_of(result)
    again = _run(method_of(chosen)(earlier.cache, chosen, earlier), progress or no_progress)
    # Saving it must lead back to the same cube, wherever that was found.
    again.run |= {k: result.run[k] for k in ("embedded", "found_at", "derived") if k in result.run}
    # What was cached came from the cube as it was then.
    again.run["altered"] = result.run.get("altered") or again.run["altered"]
    return again


def detect_planted(cube: xr.DataArray, before: Result) -> Result:
    """Detect in a result's cube with events planted. Its drift and flows are not redone.

    The scene and the noise are, since a real event adds to both.
    """
    cache = CubeCache(as_cube(cube), like=detector_of(before).cache)
    return _run(method_of(before.settings)(cache, before.settings), no_progress)


def frames_needed(settings: Settings, grid: Grid) -> int:
    """Return the fewest frames in which the settings' method can work."""
    return method_of(settings).frames_needed(settings, grid)


def _check_length(cube: xr.DataArray, settings: Settings) -> None:
    if len(cube) < (needed := frames_needed(settings, Grid.from_cube(cube))):
        raise InputError(
            f"Too few frames: the cube has {len(cube)}, and detection needs at least {needed}. "
            "Use a longer series."
        )


def _run(detector: Detector, progress: Progress) -> Result:
    """Find the events, measure them, and gather all that a result holds."""
    cache = detector.cache
    frames = cache.frames
    with frames.cached_on_disk():
        valid = cache.time_mean(progress).valid_per_frame
        voxels = detector.find(detector.settings, progress)
        if not isinstance(voxels, EventVoxels):
            raise InputError("A method's find must return EventVoxels.from_labels(labels, cube).")
        voxels = with_hidden_parts(voxels, frames, progress)
        drift, drift_source = image_drift(cache.drift(progress), voxels, frames)
        voxels = replace(voxels, columns=voxels.columns | detector.speeds(voxels, drift, progress))
        tables = tabulate(voxels, frames, drift)
        events = with_site_periods(tables["events"], frames, progress)
        events = with_sites(events, frames.grid, drift)
        interior = cache.interior(progress)
        usable = interior_frames(
            np.where(np.isin(range(len(valid)), voxels.lost_frames), 0, valid), frames.grid
        )
        peaks = peak_indices(events, frames.grid)
        inside = interior.holds(*peaks) & usable[peaks[0]]
        events = events.assign(peak_inside=inside.astype(np.int64))
        events = tables["events"] = with_measurements(events, voxels, frames, progress)
        labels = detector.labels = Labels.from_voxels(voxels.index, voxels.owner + 1, frames.shape)
    run: dict[str, Any] = {
        "version": __version__,
        "brightness_unit": frames.unit,
        "noise_model": detector.noise_model,
        "ghosts": voxels.ghosts,
        "lost_frames": voxels.lost_frames,
        "drift_source": drift_source,
        "too_short": voxels.too_short or is_too_short(events, frames.grid, valid),
        "columns": {name: vars(column) for name, (column, _) in MEASUREMENTS.items()},
        "altered": alteration(cache.cube),
    }
    result = Result(
        **tables,
        runs=labels,
        checksums=cache.time_mean(no_progress).checksums,
        decisions=decisions_of(cache.cube),
        grid=frames.grid,
        valid_pixels=valid,
        interior_pixels=interior.pixels * usable,
        drift=drift,
        settings=detector.settings,
        meta=dict(cache.cube.attrs),
        run=run | with_notices({}, [*notices_of(detector, events, run)]),
        cube=cache.cube,
    )
    DETECTORS[result] = detector
    return result
