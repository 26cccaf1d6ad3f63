"""Inspect a series once, to decide what to clean. `plan` lists the steps in their order."""

from dataclasses import replace

import numpy as np

from .._utils.progress import Progress
from ..readers.options import ReadOptions
from ..readers.series import LazyCube
from . import fill, margins, timing
from .alignment import aligned
from .cleaning import Blemish, Cleaner
from .cosmic_rays import CosmicRays
from .counts import judge_counts
from .dust import find_dust
from .exposure import as_rates, check_exposure
from .pixel_statistics import measure_scatter
from .saturation import find_overexposed
from .slit import find_slit


def plan(series: LazyCube, options: ReadOptions, progress: Progress) -> Cleaner:
    """Inspect a series in bounded memory, and return the cleaner for its frames.

    The steps that ``attrs["preparation"]`` records are not repeated.
    """
    done = set(series.attrs.get("preparation", {}))
    series = timing.blank_dropped(series)
    if options.check_quality:
        series = timing.blank_bad_quality(series)
    fresh = done <= {"units"}  # never prepared: the readers themselves record "units"
    if fresh and options.fill_value is None and (series.stored >= 0).any():
        series = fill.without_patches(fill.without_sentinel(series), progress)
    series = margins.crop(series, wanted=options.crop and "crop" not in done, progress=progress)

    progress("Inspecting the data", 0, 3)
    if not options.use_exposure:
        if fresh and "units" in done:
            series = as_rates(series)
        series = series.without_coords("exposure")
    # A simulated cube is known to be counts. A header or a user only says so.
    claimed = fresh and series.attrs.get("counts") and ("units" in done or options.units)
    unchecked = claimed or "counts" not in series.attrs
    if unchecked:
        series = check_exposure(series, trusted=options.units is not None)
    scatter = measure_scatter(series)
    if unchecked:
        trusted = options.units == "DN" or options.gain is not None
        series = judge_counts(series, scatter, trusted=trusted)
    if "exposure" not in done:
        series = timing.note_exposure(series)
    if options.keep_gaps and "gaps" not in done:
        series = timing.hold_gaps_open(series)

    blemishes: list[Blemish] = []
    on_detector = "slit_x" in series.coords and "align" not in done
    progress("Inspecting the data", 1, 3)
    if options.mask_slit and on_detector and "slit" not in done:
        series, slit = find_slit(series)
        blemishes.append(slit)
    progress("Inspecting the data", 2, 3)
    if options.mask_dust and on_detector and "dust" not in done:
        series, dust = find_dust(series)
        blemishes.append(dust)
    progress("Inspecting the data", 3, 3)

    saturation = np.inf
    if options.mark_saturation and "saturation" in series.attrs and "align" not in done:
        saturation = series.attrs["saturation"]
        if "saturation" not in done:
            series, overexposed = find_overexposed(series)
            blemishes.append(overexposed)
    spikes = None
    if options.despike and "despike" not in done:
        spikes = CosmicRays.from_cube(series, scatter, options.spike_threshold)
        noise = float(f"{spikes.model.variance**0.5:.3g}")
        series = series.with_record("despike", threshold=options.spike_threshold, noise=noise)
    cleaner = Cleaner(series, saturation, tuple(blemishes), spikes)
    if "align" in done:
        return cleaner
    if not options.align:
        return replace(cleaner, series=timing.note_jumps(series))
    return aligned(cleaner, progress)
