"""Find patches of one value in an image, and decide whether they are fill.

Fill is solid, and the picture begins beside it at full strength. Zeros that are data are different:
faint counts and a clipped sky are speckled, and the light fades into them.

Most functions take an image of departures: each pixel's distance from the suspected fill value.
"""

import numpy as np
from scipy import ndimage

from .pixel_statistics import thinned

MIN_PIXELS = 8  # in a run along the border, or in a patch that touches it
# the share of the image that is not fill: less is an event on a blank background
MIN_PICTURE = 0.05
MIN_BLOCK = 8  # pixels along each side of a lost block inside the picture
MAX_FRINGE = 8  # pixels, over which a spline's ringing dies away
PLATEAU = 4  # pixels beyond the fringe, over which the picture must stay level
RINGING = 1e-4  # of the bright part of the picture: less than this is no departure
MIN_STEP = 2  # from the fill to the picture, in differences between adjacent pixels
EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


def repeated_value(image: np.ndarray, saturation: float) -> float | None:
    """Return the value that runs along the image's border or fills blocks of it, if any.

    This is the quick test that comes before `find_fill`.
    """
    if min(image.shape) <= MIN_BLOCK:
        return None
    border = np.concatenate([image[0], image[1:, -1], image[-1, -2::-1], image[-2:0:-1, 0]])
    lattice = image[::4, ::4].copy()
    negligible = _negligible(np.abs(lattice))
    for part in (border, lattice):  # a spline never quite reaches zero
        part[np.abs(part) < negligible] = 0
    runs = np.lib.stride_tricks.sliding_window_view(border, MIN_PIXELS)
    along_border = runs[(runs == runs[:, :1]).all(axis=1), 0]
    first = lattice[:, :-2]
    level = (first == lattice[:, 1:-1]) & (first == lattice[:, 2:])
    in_blocks = first[:-1][level[:-1] & level[1:] & (first[:-1] == first[1:])]
    found, counts = np.unique(np.append(along_border, in_blocks), return_counts=True)
    for value in found[np.argsort(-counts, kind="stable")[:2]]:
        if np.isfinite(value) and not _is_saturation(image, value, saturation):
            return float(value)
    return None


def _is_saturation(image: np.ndarray, value: float, saturation: float) -> bool:
    """Return whether a repeated value is saturation: the highest, with others close below it."""
    if value <= 0 or (value < saturation and (image > value).any()):
        return False
    return bool(((image > value / 2) & (image < value)).any())


def departure(image: np.ndarray, value: float) -> np.ndarray:
    """Return each pixel's distance from a value, with 0 for a negligible one and NaN if missing."""
    departures = np.abs(image - np.float32(value))
    if negligible := _negligible(departures):
        departures[departures < negligible] = 0
    return departures


def _negligible(departures: np.ndarray) -> float:
    """Return the departure below which a pixel shows only the ringing of an interpolation."""
    sample = thinned(departures, 2000)
    sample = np.sort(sample[sample > 0])
    if (sample == sample.round()).all():  # rounding has removed the ringing, and 1 is a photon
        return 0.0
    return RINGING * float(sample[len(sample) * 3 // 4])


def without_ringing(departures: np.ndarray, share: float = 0.01) -> np.ndarray:
    """Set to zero what is below a share of the highest pixel nearby. No limb is that steep."""
    return np.where(
        departures < share * ndimage.maximum_filter(np.fmax(departures, 0), 9), 0, departures
    )


def speckled(departures: np.ndarray) -> np.ndarray:
    """Return the mask of patches that hold specks of data far from the picture, as a sky does."""
    parts, _ = ndimage.label(departures > 0, EIGHT_NEIGHBOURS)
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    picture = (sizes > sizes.max() / 10)[parts]
    specks = (parts > 0) & ~picture
    if not specks.any():
        return specks
    specks &= ~dilated(picture, MAX_FRINGE)
    patches, count = ndimage.label(departures == 0)
    touched = np.bincount(patches[dilated(specks, 1)], minlength=count + 1) > 0
    return touched[patches] & (patches > 0)


def find_fill(departures: np.ndarray, excluded: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return the mask of the fill in an image of departures, and each patch's fringe in pixels.

    A patch that comes near the `excluded` pixels is no fill.
    """
    exact = departures == 0
    departures = without_ringing(departures)
    flat = departures == 0
    if np.count_nonzero(departures > 0) <= MIN_PICTURE * departures.size:
        return np.zeros_like(flat), []
    patches, count = ndimage.label(flat)
    outside = dilated(np.isnan(departures), 1)
    outside[[0, -1]] = outside[:, [0, -1]] = True
    # For each patch, count its pixels: those exactly at the fill value, all of them, those on the
    # border of the data, and those beside what cannot be fill.
    cores, sizes, outer, barred = (
        np.bincount(patches[where], minlength=count + 1)
        for where in (exact, flat, outside, dilated(excluded | speckled(departures), 2))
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
        near = (distance > 0) & (distance <= MAX_FRINGE + PLATEAU) & ~np.isnan(departures)
        owner = patches[*nearest[:, near]]
        distance = distance[near]
        values = departures[near]
        for number in candidates:
            own = owner == number
            if (fringe := _fringe_width(distance[own], values[own], sizes[number])) is not None:
                fringes[int(number)] = fringe
    found = np.isin(np.arange(count + 1), list(fringes))
    if (sure := sizes[found].max(initial=0)) >= MIN_BLOCK**2:
        # One large patch of fill is proof for others of a like size, such as the other corners of
        # a rotated image, whose edges a flare or a dark sky may blur.
        found[candidates] |= sizes[candidates] > sure / 4
    return found[patches], list(fringes.values())


def _fringe_width(distance: np.ndarray, values: np.ndarray, size: int) -> int | None:
    """Return the width of the rim that interpolation mixed with a patch of `size` pixels.

    `values` are the departures round the patch, each at its `distance` from it. Return None if the
    patch has no sharp edge, and so is no fill.
    """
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
            if not (solid and sharp and np.ptp(picture)):
                return None
            # A slanting edge reaches into the first whole ring, and the next one overshoots.
            return start + 2 if start else 0
    return None


def dilated(mask: np.ndarray, pixels: int) -> np.ndarray:
    """Grow a mask by some pixels in every direction."""
    return ndimage.maximum_filter(mask, 2 * pixels + 1) if pixels and mask.any() else mask
