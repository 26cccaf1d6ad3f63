"""Carrying the paper's band and size cuts, which are in frames and pixels, to other data."""

import numpy as np

from ...grid import Grid
from ...settings import PER_AXIS, Settings

PAPER_CADENCE, PAPER_SCALE = 9.46, 0.16635  # s; arcsec in a pixel
UNLIKE = 1.4  # a ratio to these from which the catalogue is plainly another
HIGHEST_LOW = 0.5  # of Nyquist: coarser data keep at least the upper half of their frequencies


def coarseness(grid: Grid) -> np.ndarray:
    """Return the steps along (t, y, x) over the paper's, or 1 where a step is not known."""
    scale = grid.pixel_area**0.5 / PAPER_SCALE if grid.pixel_area else 1.0
    return np.array([grid.cadence / PAPER_CADENCE if grid.cadence else 1.0, scale, scale])


def is_unlike(steps: np.ndarray) -> bool:
    """Return whether any of these ratios of steps is far from 1."""
    return bool((np.abs(np.log(steps)) > np.log(UNLIKE)).any())


def in_effect(settings: Settings, grid: Grid) -> Settings:
    """Return the settings to run with. Under `rescale`, they are carried to this grid's steps."""
    if not settings.rescale or settings.method != "bandpass":
        return settings
    steps = coarseness(grid)
    low, high, length = (np.array(settings.per_axis(name)) for name in PER_AXIS)
    low = np.minimum(low * steps, np.maximum(low, HIGHEST_LOW))
    return settings.replace(
        rescale=False,
        f_low=low,
        f_high=np.minimum(high * steps, 1),
        kernel_length=np.clip(2 * np.rint((length - 1) / steps / 2) + 1, 5, 201),
        min_voxels=max(round(settings.min_voxels / steps.prod()), min(settings.min_voxels, 3)),
        min_frames=max(round(settings.min_frames / steps[0]), min(settings.min_frames, 2)),
        margin=max(round(settings.margin / steps.min()), 2),
    )
