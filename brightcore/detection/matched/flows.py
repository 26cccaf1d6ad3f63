"""The slow flows that carry a scene's features about.

Each mean of a few frames is compared with a running image of the scene, by gradients (Lucas &
Kanade 1981). That image takes in no brightening, so a brightening moves nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._utils.images import gaussian_blur, mad_std, median_image
from ..._utils.jit import jit
from ..._utils.medians import median
from ..._utils.parallel import thread_map
from ..._utils.progress import checkpoint
from .warping import STEP, Picture, no_flow, origins

WINDOW = 0.9  # nodes over which the flow is taken to be one
SPREAD = 1.5  # nodes from which a place that shows nothing takes its flow
FLOW_PRIOR_SIGMA_PX = 0.5  # px: how far a step may stray from the one before
LEARNING = 0.3  # the share of each new image in the running one
MIN_IMAGES = 7
BROAD = 1.8  # px
# A scene flows if it moves this much more than it would seem to by chance, and this many pixels.
MIN_CHANGE = 2.2
MIN_MOVE = 0.2
# A scene also counts as flowing if it changes this much more over a stretch than over a part of it,
# as the quiet corona does and waves do not. Otherwise chance would decide for such a scene.
GROWING = 1.3
NEARBY_PX = 21  # the side of the square within which a feature stays for half of a stretch
OUTSHINES = 2.5  # A feature's contrast does not change by this factor.


class Change(NamedTuple):
    """The change between two images of a scene, if it is taken for a flow."""

    moved: float  # px, of the scene's strongest features
    aligned: bool  # whether a flow fits there better than by chance
    typical: float  # its size in the median place, which a few long events do not raise


def is_flowing(images: np.ndarray) -> bool:
    """Return whether the change from early to late images lies along the scene's own slopes.

    So do noise, waves and growth, by chance. The same change turned over shows how far.
    """
    if len(images) < MIN_IMAGES:
        return False
    # Over the whole stretch for a slow flow, and over a part for one that goes far in that time.
    middle = len(images) // 2
    parts = images[:middle], images[middle:], images[middle - 3 : middle], images[middle:][:3]
    *medians, first, last = thread_map(median_image, (*parts, images[:2], images[-2:]))
    medians = _lasting(medians, first, last)
    faintest = Picture(np.fmin.reduce([*medians, first, last])).image
    curvature = _equations(faintest, faintest, 1.2)[[0, 2]].sum(axis=0)
    features = curvature >= np.quantile(curvature, 0.8)
    whole = _change(medians[0], medians[1], features)
    part = _change(medians[2], medians[3], features)
    is_steady = whole.aligned or whole.typical > GROWING * part.typical
    return whole.moved > MIN_MOVE and (is_steady or (part.moved > MIN_MOVE and part.aligned))


def _lasting(images: list[np.ndarray], *ends: np.ndarray) -> list[np.ndarray]:
    """Return images without their long events, which would pass for features that move.

    A feature of the scene has its like nearby at both ends of the stretch, and an event does not.
    """
    quiet = Picture(np.fmin(*ends)).image
    floor = ndimage.uniform_filter(quiet, NEARBY_PX)
    peaks = [ndimage.maximum_filter(np.fmax(end, quiet), NEARBY_PX) for end in ends]
    passing = np.fmax.reduce(images) - floor > OUTSHINES * (np.minimum(*peaks) - floor)
    passing = ndimage.maximum_filter(passing, 7)  # with the event's wings
    return [np.where(passing, quiet, image) for image in images]


def _change(early: np.ndarray, late: np.ndarray, features: np.ndarray) -> Change:
    """Compare two images at the nodes where the scene has its strongest `features`."""
    scene = Picture((early + late) / 2).image
    unit = scene + _offset(scene)
    change = (late - early) / unit
    turned = change, change[::-1, ::-1], change[::-1], change[:, ::-1]
    sums = thread_map(lambda each: _equations(scene, scene + each * unit, 1.2), turned)
    curvature = np.min([each[0] + each[2] for each in sums], axis=0)
    here, *elsewhere = (np.median(_explained(each[:, features])) for each in sums)
    moved = np.sqrt(2 * here / max(np.median(curvature[features]), 1e-30))
    typical = np.sqrt(np.median(_explained(sums[0])))
    return Change(float(moved), bool(here > MIN_CHANGE * max(elsewhere)), float(typical))


class FlowTracker:
    """Follows the flows from an image of the scene, as it is given each later image in turn."""

    def __init__(self, scene: np.ndarray) -> None:
        self.scene = scene
        self.flow = no_flow(scene.shape)
        self.inset = node_inset(scene.shape)

    def pace(self) -> float:
        """Return how far the scene's strongest features went in the last step, in pixels."""
        scene = Picture(self.scene).image
        curvature = _equations(scene, scene, WINDOW)[[0, 2]].sum(axis=0)
        return float(np.median(np.hypot(*self.flow)[curvature >= np.quantile(curvature, 0.9)]))

    def step(self, image: np.ndarray, move: np.ndarray) -> np.ndarray:
        """Return the flow to this image, whose first pixel is `move` on from the last one's."""
        before = Picture(self.scene)
        moved = (move - self.inset).astype(np.float32)[:, None, None]
        flow = expected = np.array([gaussian_blur(part, SPREAD) for part in self.flow])
        for _ in range(2):
            checkpoint()
            model = before.at(origins(flow, *self.inset, *image.shape) + moved)
            unit = model + _offset(model)
            unlit = _unlit(image, model, unit)
            # A broad change is a wave's, and the tracker would ride it.
            broad = unit * gaussian_blur((unlit - model) / unit, BROAD)
            yy, xy, xx, py, px = sums = _equations(model, unlit - broad, WINDOW)
            # Of the noise, as far as it looks like motion: it is seldom white.
            stiffness = max(mad_std(_explained(sums)), 1e-20) / 2 / FLOW_PRIOR_SIGMA_PX**2
            yy = yy + stiffness
            xx = xx + stiffness
            py, px = np.array([py, px]) + stiffness * (expected - flow)
            further = np.array([xx * py - xy * px, yy * px - xy * py]) / (yy * xx - xy * xy)
            flow = (flow + np.clip(further, -1.5, 1.5)).astype(np.float32)
        places = origins(flow, *self.inset, *image.shape) + moved
        self.scene = _learned(before.at(places, gaps=True), image - broad)
        self.flow = flow
        return flow


def node_inset(shape: tuple[int, ...]) -> np.ndarray:
    """Return how far the first node lies before the first pixel, if the nodes are centred."""
    return (-np.array(shape) % STEP + 1) / 2


def steadied(flows: np.ndarray) -> np.ndarray:
    """Smooth successive flows in time, to remove what waves and brightenings add briefly."""
    padded = np.pad(
        flows.reshape(len(flows), -1, flows.shape[-1]), ((2, 2), (0, 0), (0, 0)), "edge"
    )
    medians = np.array([median_image(padded[i : i + 5]) for i in range(len(flows))])
    return ndimage.gaussian_filter1d(medians, 0.8, axis=0, mode="nearest").reshape(flows.shape)


def _offset(model: np.ndarray) -> np.float32:
    """Return what to add to a brightness, so that a change in it can be given as a share."""
    darkest = min(float(model.min()), 0.0)
    level = median(model[::7, ::7]) - darkest or float(model.max()) - darkest or 1.0
    return np.float32(level - darkest)


def _unlit(image: np.ndarray, model: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Mask an image's brightenings. Even their wings would pass for a move up the scene's slope."""
    gained = (image - model) / unit
    sample = gaussian_blur(gained, 2.0)[::3, ::3]
    beyond = gaussian_blur(gained - np.float32(0.3) * _slope(model) / unit, 2.0)  # a move of 0.3 px
    return np.where(beyond > 3 * mad_std(sample[sample < 0]), np.nan, image)


@jit
def _slope(image: np.ndarray) -> np.ndarray:
    """Return the length of an image's gradient."""
    ny, nx = image.shape
    out = np.empty((ny, nx), np.float32)
    half = np.float32(0.5)
    for y in range(ny):
        row = image[y]
        above = image[max(y - 1, 0)]
        below = image[min(y + 1, ny - 1)]
        line = out[y]
        share = half if 0 < y < ny - 1 else np.float32(1)
        for x in range(nx - 2):
            line[x + 1] = half * (row[x + 2] - row[x])
        line[0] = row[min(1, nx - 1)] - row[0]
        line[-1] = row[-1] - row[max(nx - 2, 0)]
        for x in range(nx):
            dy = share * (below[x] - above[x])
            line[x] = np.sqrt(dy * dy + line[x] * line[x])
    return out


def _learned(scene: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Draw the running scene towards an image, as far as noise or a small move would explain."""
    change = image - scene
    known = np.where(np.isnan(scene), image, scene)
    model = np.where(np.isnan(known), np.float32(0), known)
    unit = model + _offset(model)
    limit = 3 * mad_std(change[::3] / unit[::3]) * unit + _slope(model) / 2
    step = np.minimum(
        np.maximum(np.float32(LEARNING) * change, -limit), np.float32(LEARNING) * limit
    )
    return np.where(np.isnan(step), known, scene + step)


def _equations(model: np.ndarray, image: np.ndarray, window: float) -> np.ndarray:
    """Return the normal equations of the flow at each node, smoothed over `window` nodes."""
    offset = _offset(model)
    noise = mad_std((image[::3] - model[::3]) / (model[::3] + offset))
    sums = _node_sums(
        model, np.ascontiguousarray(image), float(offset), noise, node_inset(model.shape)
    )
    return np.array([gaussian_blur(each, window) for each in sums], float)


def _explained(sums: np.ndarray) -> np.ndarray:
    """Return the squared residual that a further move would explain, at each node with data."""
    yy, xy, xx, py, px = sums[:, sums[0] + sums[2] > 1e-20]
    yy, xx = (each + 0.01 * (yy + xx) for each in (yy, xx))
    explained = (xx * py * py - 2 * xy * py * px + yy * px * px) / (yy * xx - xy * xy)
    return explained if len(explained) else np.zeros(1)


@jit
def _node_sums(
    model: np.ndarray, image: np.ndarray, offset: float, noise: float, inset: np.ndarray
) -> np.ndarray:
    """Return, at each node, the curvature (yy, xy, xx) and the pull (y, x) of the fit.

    Brightness counts as a share of the model plus `offset`. A pixel does not count if it differs by
    more than the noise and a move of a pixel or two explain.
    """
    ny, nx = model.shape
    sums = np.zeros((5, -(-ny // STEP) + 1, -(-nx // STEP) + 1), np.float32)
    columns = np.zeros((5, nx), np.float32)
    zero = np.float32(0)
    half = np.float32(0.5)
    one = np.float32(1)
    allowed = np.float32(25 * noise**2 + 1e-20)
    pedestal = np.float32(offset)
    yy = columns[0]
    xy = columns[1]
    xx = columns[2]
    py = columns[3]
    px = columns[4]
    for node in range(sums.shape[1]):
        columns[:] = 0
        middle = node * STEP - inset[0]
        for y in range(max(int(np.ceil(middle - 2)), 1), min(int(middle + 3), ny - 1)):
            part = half if abs(y - middle) == STEP / 2 else one  # a row between two nodes
            row = model[y]
            above = model[y - 1]
            below = model[y + 1]
            seen = image[y]
            for i in range(nx - 2):
                x = i + 1
                scale = one / (row[x] + pedestal)
                gy = half * scale * (below[x] - above[x])
                gx = half * scale * (row[x + 1] - row[x - 1])
                change = scale * (row[x] - seen[x])
                u = change * change / (allowed + np.float32(4) * (gy * gy + gx * gx))
                weight = part * (one - u) * (one - u) if u < one else zero
                change = change if u < one else zero
                yy[x] += weight * gy * gy
                xy[x] += weight * gy * gx
                xx[x] += weight * gx * gx
                py[x] += weight * gy * change
                px[x] += weight * gx * change
        for x in range(nx):
            place = (x + inset[1]) / STEP + 0.5
            for k in range(5):
                sums[k, node, int(place)] += half * columns[k, x]
                sums[k, node, int(place - 1e-6)] += half * columns[k, x]
    return sums
