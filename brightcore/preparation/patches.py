"""Patches of one value in an image, and whether they are fill.

Fill is solid, and the picture begins beside it at full strength. Zeros that are data are neither:
faint counts and a clipped sky are speckled, and the light fades into them.
"""

import numpy as np
from scipy import ndimage

MIN_PIXELS = 8
MIN_PICTURE = 0.05  # of the image: less is an event on a blank background
MIN_BLOCK = 8  # pixels along each side of a lost block inside the picture
MAX_FRINGE = 8  # pixels, over which a spline's ringing dies away
PLATEAU = 4  # pixels beyond the fringe, over which the picture must stay level
RINGING = 1e-4  # of the bright part of the picture: less than this is no departure
MIN_STEP = 2  # from the fill to the picture, in differences between adjacent pixels
_ALL_ROUND = np.ones((3, 3), bool)


def repeated_value(image: np.ndarray, saturation: float) -> float | None:
    """The value that runs along the image's border or fills blocks of it, if any. It is quick."""
    if min(image.shape) <= MIN_BLOCK:
        return None
    border = np.concatenate([image[0], image[1:, -1], image[-1, -2::-1], image[-2:0:-1, 0]])
    lattice = image[::4, ::4].copy()
    negligible = _negligible(np.abs(lattice))
    for part in (border, lattice):  # a spline never quite reaches zero
        part[np.abs(part) < negligible] = 0
    runs = np.lib.stride_tricks.sliding_window_view(border, MIN_PIXELS)
    values = [runs[(runs == runs[:, :1]).all(axis=1), 0]]
    along = (lattice[:, :-2] == lattice[:, 1:-1]) & (lattice[:, 1:-1] == lattice[:, 2:])
    first = lattice[:, :-2]
    solid = along[:-1] & along[1:] & (first[:-1] == first[1:])
    values.append(first[:-1][solid])
    found, counts = np.unique(np.concatenate(values), return_counts=True)
    for value in found[np.argsort(-counts, kind="stable")[:2]]:
        if np.isfinite(value) and not _is_ceiling(image, value, saturation):
            return float(value)
    return None


def _is_ceiling(image: np.ndarray, value: float, saturation: float) -> bool:
    """Saturation is solid too. It is the highest value, and the rest come close to it."""
    if value <= 0 or (value < saturation and (image > value).any()):
        return False
    return bool(((image > value / 2) & (image < value)).any())


def departure(image: np.ndarray, value: float) -> np.ndarray:
    """How far each pixel is from the value. NaN where it is missing."""
    away = np.abs(image - np.float32(value))
    if negligible := _negligible(away):
        away[away < negligible] = 0
    return away


def _negligible(away: np.ndarray) -> float:
    some = away.ravel()[:: (away.size // 2000) | 1]
    some = np.sort(some[some > 0])
    if (some == some.round()).all():  # rounding has removed the ringing, and 1 is a photon
        return 0.0
    return RINGING * float(some[len(some) * 3 // 4])


def without_ringing(away: np.ndarray, share: float = 0.01) -> np.ndarray:
    """With zero for what is below this share of a pixel nearby. No limb is as steep as ringing."""
    return np.where(away < share * ndimage.maximum_filter(np.fmax(away, 0), 9), 0, away)


def speckled(away: np.ndarray) -> np.ndarray:
    """The patches that hold specks of data, well clear of the picture."""
    parts, _ = ndimage.label(away > 0, _ALL_ROUND)
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    picture = (sizes > sizes.max() / 10)[parts]
    specks = (parts > 0) & ~picture
    if not specks.any():
        return specks
    specks &= ~widened(picture, MAX_FRINGE)
    patches, count = ndimage.label(away == 0)
    touched = np.bincount(patches[widened(specks, 1)], minlength=count + 1) > 0
    return touched[patches] & (patches > 0)


def find(away: np.ndarray, excluded: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The fill in an image of departures, and the width of each patch's fringe."""
    exact, away = away == 0, without_ringing(away)
    flat = away == 0
    if np.count_nonzero(away > 0) <= MIN_PICTURE * away.size:
        return np.zeros_like(flat), []
    patches, count = ndimage.label(flat)
    outside = widened(np.isnan(away), 1)
    outside[[0, -1]] = outside[:, [0, -1]] = True
    cores, sizes, outer, barred = (
        np.bincount(patches[where], minlength=count + 1)
        for where in (exact, flat, outside, widened(excluded | speckled(away), 2))
    )
    large = (cores >= MIN_PIXELS) & (outer > 0)
    boxes = ndimage.find_objects(patches)
    for number in np.flatnonzero((cores >= MIN_BLOCK**2) & ~large):
        block = flat[boxes[number - 1]]
        large[number] = block.all() and min(block.shape) >= MIN_BLOCK
    fringes: dict[int, int] = {}
    if (candidates := np.flatnonzero(large & (barred == 0))).size:
        # Each pixel round a patch is judged with the patch that is nearest to it.
        distance, nearest = ndimage.distance_transform_cdt(~large[patches], return_indices=True)
        near = (distance > 0) & (distance <= MAX_FRINGE + PLATEAU) & ~np.isnan(away)
        owner, distance, values = patches[*nearest[:, near]], distance[near], away[near]
        for number in candidates:
            own = owner == number
            if (fringe := _fringe(distance[own], values[own], sizes[number])) is not None:
                fringes[int(number)] = fringe
    found = np.isin(np.arange(count + 1), list(fringes))
    if (sure := sizes[found].max(initial=0)) >= MIN_BLOCK**2:
        # One corner vouches for the others, whose edges a flare or a dark sky may blur.
        found[candidates] |= sizes[candidates] > sure / 4
    return found[patches], list(fringes.values())


def _fringe(distance: np.ndarray, values: np.ndarray, size: int) -> int | None:
    """The pixels beside a patch that interpolation mixed with it. None if it has no sharp edge."""
    rings = [values[distance == step] for step in range(1, int(distance.max(initial=0)) + 1)]
    levels = np.array([np.quantile(ring, 0.25) if len(ring) else 0 for ring in rings])
    for start in range(len(rings) - PLATEAU):
        if levels[start] > 0.7 * levels[start : start + PLATEAU + 1].max():
            picture = np.concatenate(rings[start + 1 :])
            # Where the picture is hardly above its noise, it has zeros of its own.
            noise = np.quantile(np.abs(np.diff(rings[start], prepend=0)), 0.6)
            solid = levels[start] > MIN_STEP * noise and (picture == 0).mean() < 0.05
            # An interpolated edge rises within two pixels. Further out there is only ringing.
            sharp = start < 2 or (
                np.median(rings[start - 2]) < 0.1 * levels[start] and size > len(rings[0])
            )
            # A slanting edge reaches into the first whole ring, and the next one overshoots.
            return (start + 2 if start else 0) if solid and sharp and np.ptp(picture) else None
    return None


def widened(mask: np.ndarray, pixels: int) -> np.ndarray:
    return ndimage.maximum_filter(mask, 2 * pixels + 1) if pixels and mask.any() else mask
