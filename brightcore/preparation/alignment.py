"""Following the scene through a series, and holding it still."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._utils.progress import Progress
from .cleaning import Cleaner
from .drift import follow
from .pixel_statistics import block_length
from .timing import without_jumps_note


def aligned(cleaner: Cleaner, progress: Progress) -> Cleaner:
    """Measure each frame's shift from the first, and carry the pointing along with the image."""
    series = cleaner.series
    drift = follow(_each_frame(cleaner, progress))
    if drift is None:
        series = series.with_record("align", aligned=False).with_notice(
            "The frames were not aligned: the scene has no lasting features to follow."
        )
        return replace(cleaner, series=series)
    shifts, error = drift.shifts, drift.error
    lost = int((~drift.measured & (series.stored >= 0)).sum())
    largest = round(float(np.hypot(*shifts.T).max()), 2)
    series = series.with_record(
        "align", aligned=True, largest_px=largest, error_px=round(error, 3), unmeasured_frames=lost
    )
    series = without_jumps_note(series)
    if lost and largest:
        series = series.with_notice(
            f"The shift of {lost} frame(s) could not be measured, and was interpolated."
        )
    if error > 0.1:
        series = series.with_notice(
            f"The scene is faint or changes fast, so the alignment is good only to {error:.2f} px."
        )
    in_source = shifts * [axis[1] - axis[0] for axis in (series.y, series.x)]
    moved = {"shift_y": in_source[:, 0], "shift_x": in_source[:, 1]}
    for name, shift in (
        ("crpix1", "shift_x"),
        ("crpix2", "shift_y"),
        ("slit_x", "shift_x"),
        ("slit_y", "shift_y"),
    ):
        if name in series.coords:
            moved[name] = series.coords[name] - moved[shift]
    return replace(cleaner, series=series.with_coords(**moved), shifts=shifts)


def _each_frame(cleaner: Cleaner, progress: Progress) -> Iterator[np.ndarray]:
    count, step = len(cleaner.series), block_length(cleaner.series)
    for start in range(0, count, step):
        progress("Aligning", start, count)
        yield from cleaner.block(start, min(start + step, count))[0]
    progress("Aligning", count, count)
