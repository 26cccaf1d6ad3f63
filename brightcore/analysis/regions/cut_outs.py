"""An event's surroundings, from before it begins until after it ends."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._utils.formatting import number
from ..._utils.images import gaussian_blur, median_image
from ..._utils.limits import MAX_FRAMES, check
from ..._utils.progress import Progress, no_progress, stoppable
from ...results.result import Result
from ...selection import Ids, chosen_rows
from ..binning import block_means
from .series import frames_of, read_boxes, time_axes

MIN_SIDE = 25  # pixels, so that even a tiny event has surroundings
MAX_SIDE = 160  # samples; a larger box is averaged down
MAX_IMAGES = 80  # a longer event keeps only some of its frames as images
MIN_BASELINE = 5  # frames before and after the event
SMOOTHING = 1.0  # the Gaussian's sigma in samples, which is about that of the smallest events


@dataclass(frozen=True, eq=False, repr=False)
class CutOut:
    """A fixed square of the image that holds the whole of one event.

    Attributes
    ----------
    event_id : int
    images : numpy.ndarray
        (image, y, x), in the tables' unit. NaN where data are missing, and beyond the frame's edge.
    inside : numpy.ndarray
        In the same shape: whether a sample holds a voxel of the event.
    t : numpy.ndarray
        Each image's cube index. They skip frames if there are more than 80, but never the peak.
    peak : int
        The image in which the event is brightest.
    corner : (int, int)
        The cube indices (y, x) of its first pixel.
    step : int
        Pixels to the side of a sample: 1, unless the square is wider than 160.
    light_curve : pandas.DataFrame
        A row for every frame, by cube index. `brightness` is the mean of the valid data over all
        the pixels that the event ever covers, with no background taken off, and NaN if over half
        of them are missing. `valid_pixels` counts them, and `during` marks the event's life.
    unit : str

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> (cut,) = bc.cut_outs(result, 1)
    >>> bool(cut.inside[cut.peak].any())
    True
    """

    event_id: int
    images: np.ndarray
    inside: np.ndarray
    t: np.ndarray
    peak: int
    corner: tuple[int, int]
    step: int
    light_curve: pd.DataFrame
    unit: str

    @property
    def limits(self) -> tuple[float, float]:
        """Return the limits of a colour scale, from the faint background to the event's peak."""
        valid = np.isfinite(self.images)
        if not (own := self.images[self.inside & valid]).size:
            return 0.0, 1.0
        low, high = float(np.percentile(self.images[valid], 2)), float(own.max())
        return (low, high) if low < high else (high - (abs(high) or 1.0), high)

    def without_background(self) -> "CutOut":
        """Return a copy whose images are less their background, and lightly smoothed.

        The background is each pixel's median before and after the event, or over all images if
        there are no such. The light curve stays as it is.
        """
        quiet = self.images[~self.light_curve.loc[self.t, "during"].to_numpy()]
        excess = self.images - median_image(quiet if len(quiet) else self.images)
        smooth = [gaussian_blur(image, SMOOTHING) for image in excess]
        return replace(self, images=np.where(np.isfinite(excess), smooth, np.nan))

    def elapsed(self) -> tuple[np.ndarray, str]:
        """Return the time from the event's start at each row of `light_curve`, and its label."""
        curve = self.light_curve
        first = curve[curve["during"]].iloc[0]
        if "seconds" not in curve:
            when = curve["t_frame"] - first["t_frame"]
            label = f"Frames from {first['t_frame']:.0f}"
        else:
            start = f"{first['time']:%H:%M:%S} UT" if "time" in curve else "its first frame"
            when = curve["seconds"] - first["seconds"]
            label = f"Seconds from {start}"
        return when.to_numpy(float), label

    def width(self, result: Result) -> str:
        """Return the square's side as text: in arcsec, or else in the source's pixels."""
        pixels = self.images.shape[2] * self.step
        grid = result.grid
        if grid.has_scale:
            across = np.hypot(*grid.to_arcsec_offset(self.t[self.peak], 0, pixels))
            return f"{number(float(across))}″"
        return f"{np.ptp(grid.to_source(0, 0, [0, pixels])[2]):.0f} px"

    def __repr__(self) -> str:
        return f"<CutOut of event {self.event_id}: {' x '.join(map(str, self.images.shape))}>"


class _Cutter:
    """The parts of one cut-out, which are filled in as the frames are read."""

    def __init__(self, result: Result, event: pd.Series, baseline: int | None) -> None:
        grid = result.grid
        self.id = int(event.name)
        moments = event[["first_frame", "last_frame", "peak_frame"]].to_numpy(float)
        first, last, self.peak = np.rint(grid.to_index(moments, 0, 0)[0]).astype(int)
        index, ids = result.runs.voxels(first, last + 1)
        t, y, x = np.unravel_index(index[ids == self.id], grid.shape)
        if baseline is None:
            baseline = max(MIN_BASELINE, (last - first + 1) // 2)
        self.span = np.arange(max(first - baseline, 0), min(last + baseline + 1, grid.shape[0]))
        self.during = (self.span >= first) & (self.span <= last)
        stride = -(-len(self.span) // MAX_IMAGES)
        self.t = self.span[(self.span - self.peak) % stride == 0]

        width = max(np.ptp(y), np.ptp(x)) + 1
        side = max(MIN_SIDE, width + 2 * max(6, width // 5))
        step = self.step = int(-(-side // MAX_SIDE))
        samples = -(-side // step)
        side = self.side = samples * step
        y0, x0 = (int(v.min() + v.max() + 1 - side) // 2 for v in (y, x))
        self.corner = y0, x0
        top = max(y0, 0)
        left = max(x0, 0)
        self.box = np.s_[top : y0 + side, left : x0 + side]  # the square, without what lies outside
        self.in_square = np.s_[top - y0 : grid.shape[1] - y0, left - x0 : grid.shape[2] - x0]
        self.footprint = np.divmod(np.unique((y - top) * side + x - left), side)  # in the box
        self.images = np.empty((len(self.t), samples, samples), np.float32)
        self.inside = np.zeros(self.images.shape, bool)
        kept = (t - self.peak) % stride == 0
        place = np.searchsorted(self.t, t[kept]), (y[kept] - y0) // step, (x[kept] - x0) // step
        self.inside[place] = True
        self.sums = np.zeros(len(self.span))
        self.valid = np.zeros(len(self.span), int)

    def take(self, t: int, part: np.ndarray, factor: float) -> None:
        """Add frame `t` to the light curve and the images. `part` is what it holds in `box`."""
        values = part[self.footprint].astype(float) * factor
        values = values[np.isfinite(values)]
        self.sums[t - self.span[0]] = values.sum()
        self.valid[t - self.span[0]] = values.size
        if t in self.t:
            square = np.full((self.side, self.side), np.nan, np.float32)
            np.multiply(part, np.float32(factor), square[self.in_square], where=np.isfinite(part))
            self.images[np.searchsorted(self.t, t)] = block_means(square, self.step)

    def finish(self, axes: dict[str, np.ndarray], unit: str) -> CutOut:
        enough = 2 * self.valid >= len(self.footprint[0])
        curve = pd.DataFrame({name: axis[self.span] for name, axis in axes.items()}, self.span)
        curve["brightness"] = self.sums / np.where(enough, self.valid, np.nan)
        curve["valid_pixels"] = self.valid
        curve["during"] = self.during
        peak = int(np.searchsorted(self.t, self.peak))
        return CutOut(
            self.id, self.images, self.inside, self.t, peak, self.corner, self.step, curve, unit
        )


@stoppable("Cutting out")
def cut_outs(
    result: Result, ids: Ids, *, baseline: int | None = None, progress: Progress = no_progress
) -> list[CutOut]:
    """Cut some events out of the cube, each with its light curve. Each frame is read once.

    Parameters
    ----------
    result : Result
    ids : int, list of int or pandas.DataFrame
        Event ids, or rows of `result.events`. The cut-outs come in this order.
    baseline : int, optional
        How many frames to add before and after. By default half the event's life, and at least 5.
    progress : callable, optional
        Called as ``progress(stage, step, steps)``.

    Returns
    -------
    list of CutOut

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> brightest, *_ = bc.cut_outs(result, result.events.nlargest(3, "max_brightness"))
    >>> curve = brightest.light_curve
    >>> bool(curve.brightness[curve.during].max() > curve.brightness[~curve.during].median())
    True
    """
    if baseline is not None:
        baseline = check("baseline", baseline, 0, MAX_FRAMES, whole=True)
    frames = frames_of(result)
    events = result.events.iloc[chosen_rows(result.events, ids)]
    cutters = [_Cutter(result, event, baseline) for _, event in events.iterrows()]
    wanted = [(t, cutter.box, cutter) for cutter in cutters for t in cutter.span.tolist()]
    wanted.sort(key=lambda each: each[0])
    for t, part, factor, cutter in read_boxes(result, frames, wanted, progress):
        cutter.take(t, part, factor)
    axes = time_axes(result.grid)
    return [cutter.finish(axes, frames.unit) for cutter in cutters]
