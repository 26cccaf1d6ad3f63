"""Averaging an image down to fewer pixels."""

import numpy as np


def block_means(image: np.ndarray, step: int) -> np.ndarray:
    """Return the mean of the valid pixels in each square block, or NaN where there are none.

    Blocks at the far edges may be smaller. Adding strided slices is several times faster than
    summing a reshaped array, and the player does this for every frame.
    """
    if step == 1:
        return image
    shape = image[::step, ::step].shape
    total = np.zeros(shape, np.float32)
    count = np.zeros(shape, np.uint16)
    valid = np.isfinite(image)
    image = np.where(valid, image, np.float32(0))
    for j, i in np.ndindex(step, step):
        part = image[j::step, i::step]
        place = np.s_[: part.shape[0], : part.shape[1]]
        total[place] += part
        count[place] += valid[j::step, i::step]
    return np.divide(total, count, out=total * np.nan, where=count > 0)
