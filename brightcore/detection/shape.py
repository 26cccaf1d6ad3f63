"""The shape of each event: its length, width and angle, its footprint, and its displacement."""

import numpy as np

from .._utils.parallel import shares, thread_map
from ._kernels import labelling
from .blocks import Frames
from .event_voxels import EventVoxels
from .matched.apertures import OUTLINE_LEVEL
from .motion import Table

BATCH_VOXELS = 1_000_000  # that the threads have in hand at once
FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian, in standard deviations
MOST_NOISE = 0.12  # of the peak. Beyond it, the correction for noise would be noise itself.
PIXEL_VARIANCE = 1 / 12  # of a uniform pixel. No event is given less.


def shape_columns(
    voxels: EventVoxels, tracks: Table, events: Table, frames: Frames, drift: np.ndarray
) -> Table:
    """Measure the events' shapes without `drift`, in pixels and if possible in km."""
    grid = frames.grid
    count = len(events["owner"])
    places = np.column_stack([tracks["y"], tracks["x"]]) - drift[tracks["t"]]
    first, stop = np.searchsorted(tracks["owner"], np.arange(count) + np.array([[0], [1]]))
    moved = places[stop - 1] - places[first]
    noise = voxels.columns.get("max_brightness_err", np.zeros(count)) / frames.rate
    members, starts = labelling.group_by(voxels.owner, count)

    def measure(share: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        own = members[starts[share[0]] : starts[share[1]]]
        owner = voxels.owner[own].astype(np.int64) - share[0]
        t, y, x = np.unravel_index(voxels.index[own], grid.shape)
        pixels = grid.shape[1] * grid.shape[2]
        covered = np.unique(owner * pixels + y * grid.shape[2] + x) // pixels
        offsets = [y, x] - drift[t].T
        covariance = _covariance(owner, offsets, voxels.excess[own], noise[slice(*share)])
        return np.bincount(covered, minlength=len(covariance)), covariance

    found = thread_map(measure, shares(0, count, len(members) // BATCH_VOXELS + 1))
    footprint, covariance = map(np.concatenate, zip(*found, strict=True))
    yy, yx, _, xx = covariance.reshape(-1, 4).T
    columns = {
        "angle_deg": np.degrees(np.arctan2(2 * yx, xx - yy) / 2) % 180,
        "footprint_px": footprint,
        "displacement_px": np.hypot(*moved.T),
    }
    columns["width_px"], columns["length_px"] = _widths(covariance)
    if "km_per_arcsec" in events:
        # These matrices turn a step (dy, dx) into km. Pixels need not be square.
        steps = [grid.to_arcsec_offset(events["t"], *step) for step in np.eye(2)]
        to_km: np.ndarray = (np.array(steps) * events["km_per_arcsec"]).T
        columns["width_km"], columns["length_km"] = _widths(
            to_km @ covariance @ to_km.swapaxes(1, 2)
        )
        columns["displacement_km"] = np.linalg.norm(to_km @ moved[..., None], axis=(1, 2))
        columns["footprint_Mm2"] = columns["footprint_px"] * np.abs(np.linalg.det(to_km)) / 1e6
    return columns


def _widths(covariance: np.ndarray) -> np.ndarray:
    """Return the full widths at half maximum along the short axes, and along the long ones."""
    return FWHM * np.sqrt(np.linalg.eigvalsh(covariance)).T


def _covariance(
    owner: np.ndarray, offsets: np.ndarray, excess: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Return the covariance in (y, x) of each event's whole light, from the part above a level.

    Plain moments within an outline grow as the outline does. But for a Gaussian f and any level L,
    the variance along x is sum(f x²) / sum(f - L), over the voxels above L (Stein's identity). Both
    sums are integrated here over all levels from the outline's up, which makes them smooth.
    """
    count = len(noise)
    peak = np.zeros(count)
    np.maximum.at(peak, owner, excess)
    level = OUTLINE_LEVEL * peak[owner]
    above = np.fmax(excess - level, 0)
    weight = np.nan_to_num(above * excess)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(owner, values, count)

    for axis in offsets:
        axis -= (total(weight * axis) / np.fmax(total(weight), 1e-300))[owner]
    # Noise adds to each sum half its variance times the second derivative of what is summed. The
    # bend at the level is spread over the voxels within about the noise of it.
    sigma = np.fmin(noise, MOST_NOISE * peak)[owner] * (above > 0)
    weight -= sigma**2 + sigma * level / 2 * np.exp(-above / np.fmax(sigma, 1e-30))
    moments = np.array([[total(weight * a * b) for a in offsets] for b in offsets])
    variances, axes = np.linalg.eigh((moments / np.fmax(total(above**2 - sigma**2) / 2, 1e-300)).T)
    return axes * np.maximum(variances, PIXEL_VARIANCE)[:, None] @ axes.swapaxes(1, 2)
