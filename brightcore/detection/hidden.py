"""What masks hide of an event: the slit, dust, a cosmic ray or a dropped frame.

A moving elliptical Gaussian is fitted to the valid voxels round each event that touches a mask. Its
light in the masked voxels is the estimate, and its outline says where the event lies beneath them.
A wide margin or a long gap is like the edge of the field: nothing is estimated beyond it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._utils.jit import jit
from .._utils.progress import Progress, checkpoint
from ..columns import Flag
from ._kernels import labelling
from .blocks import Frames
from .event_voxels import EventVoxels
from .matched.apertures import OUTLINE_LEVEL

REACH = 10  # frames and pixels round the seen outline: enough to look across the IRIS slit's mask
MARGIN = 4  # of those, which are fitted, except across a mask. Other frames give the background.
CUT = 0.15  # the share of an outline's faces on a mask from which its size there is unknown
MAX_BOX = 2_000_000  # voxels. An event in a larger box is no Gaussian, and is only flagged.
MAX_FITTED = 20_000  # voxels; a larger event is sampled
SHAPE_ERROR = 0.2  # of the hidden light, for fast rises and broad wings in simulations
# The logarithm of a Gaussian is a sum of the terms 1, t, y, x, tt, yy, xx, ty, tx and yx. Measured
# from the seen part's centre and in its widths, these are their expected factors and the priors.
EXPECTED = np.array([0, 0, 0, 0, -0.5, -0.5, -0.5, 0, 0, 0])
PRIOR_SIGMA = np.array([1, 0.7, 0.7, 0.7, 0.15, 0.15, 0.15, 0.3, 0.3, 0.3])
WIDE_SIGMA = 2.0  # for the height, and the place across a mask, of an event that the mask cuts


class Hidden(NamedTuple):
    light: float
    error: float
    outline: np.ndarray  # the masked voxels above 30 % of the fitted peak, as rows of (t, y, x)


def with_hidden_parts(voxels: EventVoxels, frames: Frames, progress: Progress) -> EventVoxels:
    """Add each event's hidden outline. If the method gives errors, add its hidden light too."""
    has_errors = "total_brightness_err" in voxels.columns
    if not has_errors and frames.slit_columns is None:  # only the slit's columns use the outlines
        return voxels
    touching = np.flatnonzero(voxels.flags & Flag.MISSING.value)
    members = np.flatnonzero(np.isin(voxels.owner, touching))
    members = members[np.argsort(voxels.owner[members], kind="stable")]
    groups = np.split(members, np.searchsorted(voxels.owner[members], touching))[1:]
    seen = [np.column_stack(np.unravel_index(voxels.index[each], frames.shape)) for each in groups]
    extents = np.array([[each.min(0), each.max(0) + 1] for each in seen], np.int64)
    boxes = labelling.padded(extents.reshape(-1, 2, 3), REACH, frames.shape)
    fitted = np.flatnonzero((boxes[:, 1] - boxes[:, 0]).prod(axis=1) <= MAX_BOX)
    scale = frames.scale.copy()
    scale[voxels.lost_frames] = np.nan  # A dark or torn frame hides light as a dropped one does.
    found: dict[int, Hidden] = {}

    def measure(data: np.ndarray, origin: np.ndarray, first: int, stop: int) -> None:
        for i in fitted[first:stop]:
            checkpoint()
            low, high = boxes[i]
            box = data[tuple(map(slice, low - origin, high - origin))]
            box = box * scale[low[0] : high[0], None, None]
            first_voxel, end = extents[i]
            missing = ~np.isfinite(box)
            cut = _cut_shares(missing, seen[i] - low)
            margin = np.where(cut > CUT, [MARGIN, REACH, REACH], MARGIN)
            near = np.maximum(first_voxel - margin, low), np.minimum(end + margin, high)
            part = tuple(map(slice, near[0] - low, near[1] - low))
            background = _background(box[:, *part[1:]], first_voxel[0] - low[0], end[0] - low[0])
            values = box[part] - background
            values[_of_other_events(voxels, touching[i], *near, frames.shape)] = np.nan
            masked = _enclosed(missing)[part]
            peak = voxels.excess[groups[i]].max()
            hidden = _estimate(values, masked, seen[i] - near[0], peak, cut)
            found[touching[i]] = hidden._replace(outline=hidden.outline + near[0])

    frames.visit(boxes[fitted], measure, "Measuring under masks", progress)
    light, error = np.zeros((2, len(voxels.flags)))
    for event, hidden in found.items():
        light[event] = hidden.light * frames.rate
        error[event] = hidden.error * frames.rate
    columns = dict(voxels.columns)
    if has_errors:
        columns["hidden_brightness"] = light
        columns["total_brightness_err"] = np.hypot(columns["total_brightness_err"], error)
    outlines = {event: hidden.outline for event, hidden in found.items()}
    return replace(voxels, columns=columns, hidden=outlines)


def _of_other_events(
    voxels: EventVoxels, event: int, low: np.ndarray, high: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Return which voxels of a box belong to another event."""
    index = np.ravel_multi_index(np.ix_(*map(np.arange, low, high)), shape)
    at = np.searchsorted(voxels.index, index).clip(max=len(voxels.index) - 1)
    return (voxels.index[at] == index) & (voxels.owner[at] != event)


def _enclosed(missing: np.ndarray) -> np.ndarray:
    """Return the missing voxels that have valid ones on both sides, along any axis."""
    enclosed = np.zeros_like(missing)
    for axis in range(3):
        before = np.logical_or.accumulate(~missing, axis)
        after = np.flip(np.logical_or.accumulate(np.flip(~missing, axis), axis), axis)
        enclosed |= before & after
    return missing & enclosed


def _cut_shares(missing: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return, for each axis, the share of an outline's faces across it that lie on a mask."""
    kinds = np.pad(missing.astype(np.int8), 1)
    kinds[*(seen + 1).T] = 2
    steps = np.eye(3, dtype=int)[:, None, None] * np.array([-1, 1])[:, None, None]
    beside = kinds[*np.moveaxis(seen + 1 + steps, -1, 0)]  # by axis, side and voxel
    return (beside == 1).sum(axis=(1, 2)) / (beside != 2).sum(axis=(1, 2))


def _estimate(
    values: np.ndarray, masked: np.ndarray, seen: np.ndarray, peak: float, cut: np.ndarray
) -> Hidden:
    """Fit the `values` above the background round an event whose `seen` voxels reach `peak`.

    `cut` is what `_cut_shares` gives for those voxels.
    """
    if not peak > 0:
        return Hidden(0, 0, np.empty((0, 3), int))
    values = values / peak
    # A Gaussian's outline at 30 % is a ball whose voxels have a variance of half its own.
    centre = seen.mean(axis=0)
    width = np.sqrt(2 * seen.var(axis=0) + 0.5)
    sigma = PRIOR_SIGMA.copy()
    if abs(cut[1] - cut[2]) > CUT:
        # Only the event's wings may be seen across the mask, so its width along the mask is used.
        across = 1 if cut[1] > cut[2] else 2
        width[across] = width[3 - across]
        sigma[[0, 1 + across]] = WIDE_SIGMA
    t, y, x = (
        (axis - c) / w for axis, c, w in zip(np.indices(values.shape), centre, width, strict=True)
    )
    terms = np.stack([t**0, t, y, x, t * t, y * y, x * x, t * y, t * x, y * x], axis=-1)

    known = np.isfinite(values)
    stride = np.count_nonzero(known) // MAX_FITTED + 1
    factors, covariance = _fit(
        terms[known][::stride].copy(), values[known][::stride].astype(float), sigma
    )
    model = np.exp(np.minimum(terms @ factors, 5))
    # Across one missing frame, the frames on either side also show how it departs from a Gaussian.
    residual = (values - model) * (model > 0.05 * model.max())
    departure = np.nansum(((residual[:-2] + residual[2:]) / 2)[masked[1:-1]])
    light = max(model[masked].sum() + departure, 0)
    gradient = model[masked] @ terms[masked]
    error = np.sqrt(gradient @ covariance @ gradient + (SHAPE_ERROR * light) ** 2)
    outline = np.argwhere(masked & (model > OUTLINE_LEVEL * model.max()))
    return Hidden(light * peak, error * peak, outline)


def _background(values: np.ndarray, first: int, end: int) -> np.ndarray:
    """Return each pixel's mean in the frames that are clear of the event, or else its least."""
    clear = np.delete(values, np.s_[max(first - MARGIN // 2, 0) : end + MARGIN], axis=0)
    count = np.isfinite(clear).sum(axis=0)
    mean = np.nansum(clear, axis=0) / np.maximum(count, 1)
    return np.where(count > 0, mean, np.fmin.reduce(values, axis=0))


@jit
def _fit(terms: np.ndarray, values: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit exp(terms @ factors) to the values by damped Gauss-Newton steps, within the priors.

    Return the factors and their covariance. The noise is taken from the residuals.
    """
    n = len(EXPECTED)
    factors = EXPECTED.copy()
    covariance = np.zeros((n, n))
    for _ in range(30):
        curvature = np.zeros((n, n))
        gradient = np.zeros(n)
        misfit = 1e-6
        for k in range(len(values)):
            exponent = 0.0
            for i in range(n):
                exponent += terms[k, i] * factors[i]
            model = np.exp(min(exponent, 5.0)) if exponent > -6 else 0.0
            misfit += (values[k] - model) ** 2
            for i in range(n if model else 0):
                gradient[i] += (values[k] - model) * model * terms[k, i]
                for j in range(n):
                    curvature[i, j] += model * model * terms[k, i] * terms[k, j]
        variance = misfit / max(len(values), 1)
        # The priors have long tails, since the seen part can be a poor guide to the whole.
        sigma = np.hypot(prior, (factors - EXPECTED) / 2)
        for i in range(n):
            curvature[i, i] += variance / sigma[i] ** 2
            gradient[i] -= variance * (factors[i] - EXPECTED[i]) / sigma[i] ** 2
        inverse = np.linalg.inv(curvature)
        step = (inverse * gradient).sum(axis=1)
        covariance = variance * inverse
        size = np.abs(step / sigma).max()
        factors += step / max(2 * size, 1)
        if size < 0.05:
            break
    return factors, covariance
