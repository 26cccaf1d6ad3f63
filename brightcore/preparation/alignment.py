"""Co-align the frames of a series: the step of the preparation that ``align=True`` asks for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._utils.progress import Progress
from .cleaning import Cleaner
from .drift import follow
from .pixel_statistics import blocks, pixel_steps
from .timing import without_jumps_note


def aligned(cleaner: Cleaner, progress: Progress) -> Cleaner:
    """Return a cleaner that also shifts each frame back onto the first.

    The reference pixel and the slit's position move with the image, so the pointing stays true.
    """
    series = cleaner.series
    drift = follow(_cleaned_frames(cleaner, progress))
    if drift is None:
        series = series.with_record("align", aligned=False).with_notice(
            "The frames were not aligned: the scene has no lasting features to follow."
        )
        return replace(cleaner, series=series)
    lost = int((~drift.measured & (series.stored >= 0)).sum())
    largest = round(float(np.hypot(*drift.shifts.T).max()), 2)
    error = drift.error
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
    # The coordinates are in source pixels, of which one pixel of the cube may span several.
    shift_y, shift_x = (drift.shifts * pixel_steps(series)).T
    coords = {"shift_y": shift_y, "shift_x": shift_x}
    moves = {"crpix1": shift_x, "crpix2": shift_y, "slit_x": shift_x, "slit_y": shift_y}
    for name, shift in moves.items():
        if name in series.coords:
            coords[name] = series.coords[name] - shift
    return replace(cleaner, series=series.with_coords(**coords), shifts=drift.shifts)


def _cleaned_frames(cleaner: Cleaner, progress: Progress) -> Iterator[np.ndarray]:
    count = len(cleaner.series)
    for frames in blocks(cleaner.series):
        progress("Aligning", frames.start, count)
        yield from cleaner.block(frames.start, frames.stop)[0]
    progress("Aligning", count, count)
