"""The background of a simulation, with its noise and its cosmic rays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from .._utils.limits import MAX_COUNTS, check
from .._utils.parallel import thread_map
from .._utils.progress import checkpoint
from .._utils.resources import require_memory
from ..errors import InputError

# The range of the generated background, in DN. The paper's lowest 2-sigma level is 10 DN, which
# Poisson noise gives at 25 DN.
FAINTEST = 25.0
BRIGHTEST = 570.0
RESAMPLING_ANGLE = 0.011  # radians, or 0.6 degrees: the rotation that `resampling` imitates


def smooth_field(
    shape: Sequence[int], scales: tuple[float, ...], rng: np.random.Generator
) -> np.ndarray:
    """Return white noise smoothed by a Gaussian of these widths, with unit variance everywhere."""
    # Knots half a width apart give the same field as smoothing every voxel, and far sooner.
    bases = []
    for length, scale in zip(shape, scales, strict=True):
        knots = np.arange(-3 * scale, length + 3 * scale, scale / 2)
        require_memory(
            32 * length * len(knots), f"A scene {length:,} long", "Give a smaller shape."
        )
        checkpoint()
        basis = np.exp(-0.5 * ((np.arange(length)[:, None] - knots) / scale) ** 2)
        basis[basis < 1e-6] = 0  # denormal numbers are slow
        bases.append(basis / np.linalg.norm(basis, axis=1, keepdims=True))
    field = rng.standard_normal([basis.shape[1] for basis in bases], dtype=np.float32)
    for basis in bases:
        checkpoint()
        field = np.tensordot(field, basis.astype(np.float32), axes=(0, 1))
    return field


def quiet_sun(shape: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """Generate a smooth log-normal image of dark cells and bright patches.

    Its median is near 75 DN, and tanh keeps it below BRIGHTEST.
    """
    field = 0.8 * smooth_field(shape, (14, 14), rng) + 0.6 * smooth_field(shape, (4, 4), rng)
    span = BRIGHTEST - FAINTEST
    return FAINTEST + span * np.tanh(50 * np.exp(0.8 * field.astype(float)) / span)


def mean_image(background: Any) -> np.ndarray:
    """Return a checked copy of an image, or a cube's time mean at its median exposure.

    Missing pixels stay NaN, and negative ones become 0.
    """
    if np.ndim(background) == 2:
        image = np.array(background, dtype=float)
    elif np.ndim(background) == 3:
        coords = getattr(background, "coords", {})
        exposure = np.asarray(coords.get("exposure", np.ones(len(background))), dtype=float)
        total, count = np.zeros((2, *np.shape(background)[1:]))
        for t in np.flatnonzero(exposure > 0):  # frame by frame: the cube may be lazy
            checkpoint()
            frame = np.asarray(background[t], dtype=float)
            valid = np.isfinite(frame)
            total[valid] += frame[valid] * np.nanmedian(exposure) / exposure[t]
            count += valid
        image = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    else:
        raise InputError(
            "The background must be a number, an image (y, x) or a cube (time, y, x), such as "
            "open_cube returns."
        )
    image[~np.isfinite(image)] = np.nan
    if not (image > 0).any():
        raise InputError("The background has no positive values. Give one in counts (DN).")
    check("The background's peak", np.nanmax(image), 0, MAX_COUNTS, error=InputError)
    return np.maximum(image, 0)


def fit_to(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Crop an image, or extend it by mirroring, to this shape."""
    more = [(0, max(want - have, 0)) for want, have in zip(shape, image.shape, strict=True)]
    return np.pad(image, more, mode="symmetric")[: shape[0], : shape[1]]


def noisy_frames(
    scene: Callable[[int], np.ndarray],
    shape: tuple[int, ...],
    rng: np.random.Generator,
    *,
    gain: float,
    resampling: bool,
) -> np.ndarray:
    """Return a cube with Poisson noise about `scene(t)`, at `gain` photons for each DN."""
    cube = np.empty(shape, np.float32)
    streams: list[np.random.Generator] = []  # one for each frame, so that threads change nothing
    while len(streams) < len(cube):
        checkpoint()
        streams += rng.spawn(min(len(cube) - len(streams), 1000))

    def expose(t: int) -> None:
        mean = scene(t)
        missing = np.isnan(mean)
        mean = np.where(missing, 0, mean)
        counts = streams[t].poisson(mean * gain) / gain
        cube[t] = mean + _resample_noise(counts - mean) if resampling else counts
        cube[t][missing] = np.nan

    thread_map(expose, range(len(cube)))
    return cube


def _resample_noise(noise: np.ndarray) -> np.ndarray:
    """Interpolate noise as a slight rotation of the image would.

    Neighbours then share their noise, and its variance falls to between 1 and 1/4 of what it was.
    """
    y, x = np.indices(noise.shape)
    dy, dx = ((RESAMPLING_ANGLE * along + 0.5) % 1 - 0.5 for along in (x, -y))
    return ndimage.map_coordinates(noise, (y + dy, x + dx), order=1, mode="nearest")


def add_cosmic_rays(cube: np.ndarray, per_frame: float, rng: np.random.Generator) -> np.ndarray:
    """Add tracks of 1 to 4 pixels and 100 to 5,000 DN in place, and return their (t, y, x)."""
    n = rng.poisson(per_frame * len(cube))
    start = rng.integers(0, cube.shape, (n, 3))
    heading = rng.uniform(0, 2 * np.pi, n)
    step = np.column_stack([np.zeros(n), np.sin(heading), np.cos(heading)])
    length = rng.choice([1, 2, 3, 4], n, p=[0.5, 0.25, 0.15, 0.1])
    voxels = np.concatenate([np.rint(start + k * step)[length > k] for k in range(4)]).astype(int)
    voxels = np.unique(voxels[((voxels >= 0) & (voxels < cube.shape)).all(axis=1)], axis=0)
    cube[tuple(voxels.T)] += np.exp(rng.uniform(np.log(100), np.log(5000), len(voxels)))
    return voxels
