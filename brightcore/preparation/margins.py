"""Crop the margins that are empty in every frame."""

import numpy as np

from .._utils.progress import Progress
from ..errors import InputError
from ..readers.series import LazyCube
from .pixel_statistics import blocks, spread_frames


def crop(series: LazyCube, *, wanted: bool, progress: Progress) -> LazyCube:
    """Refuse a cube without valid data, and crop any other if that is wanted."""
    if (series.stored < 0).all():
        raise InputError(
            "Every frame was dropped or has bad QUALITY. Choose other frames, or keep the latter "
            "with --no-check-quality (check_quality=False in Python)."
        )
    sample = series.read(spread_frames(series, 8))
    zero_is_empty = _padded_with_zeros(sample)
    occupied = _occupied(sample, zero_is_empty)
    whole = slice(0, series.shape[1]), slice(0, series.shape[2])
    if not occupied.any() or (wanted and _bounding_box(occupied) != whole):
        for frames in blocks(series):  # a raster may reach a margin in only a few frames
            occupied |= _occupied(series.read(frames), zero_is_empty)
            progress("Finding the margins", frames.stop, len(series))
    if not occupied.any():
        raise InputError(
            "The cube has no valid data: every value is missing. "
            "Choose another observation, or other frames or another region of this one."
        )
    if not wanted:
        return series
    rows, columns = _bounding_box(occupied)
    return series.cut(rows, columns).with_record(
        "crop",
        left=columns.start,
        right=whole[1].stop - columns.stop,
        bottom=rows.start,
        top=whole[0].stop - rows.stop,
    )


def _occupied(block: np.ndarray, zero_is_empty: bool) -> np.ndarray:
    """Return the mask of the pixels that hold data in any frame of a block."""
    return (np.abs(block) > 0).any(axis=0) if zero_is_empty else ~np.isnan(block).all(axis=0)


def _bounding_box(occupied: np.ndarray) -> tuple[slice, slice]:
    """Return the rows and the columns of a mask's bounding box."""
    rows = np.flatnonzero(occupied.any(axis=1))
    columns = np.flatnonzero(occupied.any(axis=0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


def _padded_with_zeros(sample: np.ndarray) -> bool:
    """Return whether zeros surround a picture that has hardly any, and so are padding.

    In faint data, zeros are counts.
    """
    lit = _occupied(sample, True)
    if lit.mean() < 0.25:
        return False
    zeros = sample == 0
    inside = zeros[:, *_bounding_box(lit)]
    return bool(inside.mean() < 0.02 and inside.sum() < zeros.sum())
