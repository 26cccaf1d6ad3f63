"""What detection saw, worked out on demand: frames of each layer, cuts, and plain reasons.

`t`, `y` and `x` are cube indices, while a result's tables hold source coordinates. They differ in
a cube that was cropped, and `result.grid.to_index` converts. Brightness is in the tables' unit.
"""

from typing import Any

import numpy as np
import pandas as pd

from ._utils.boxes import corner_of
from ._utils.limits import check
from ._utils.progress import checkpoint
from .cube import Mask
from .detection.blocks import Frames
from .detection.detector import detector_of
from .errors import SettingsError
from .grid import ARCSEC
from .results.result import Result

__all__ = ["LAYERS", "cuts", "explain", "layer", "limb"]

OVER_TIME = ("mean", "maximum")  # the same in every frame
LAYERS = ("data", "filtered", "significance", "difference", "mask", *OVER_TIME)
REASONS = {
    Mask.DROPPED_FRAME: "its frame was dropped",
    Mask.SLIT: "it lies on the slit",
    Mask.DUST: "it lies under dust",
    Mask.COSMIC_RAY: "it was masked as a cosmic ray",
}


class _Outside(SettingsError, IndexError):
    """An index that is not in the cube."""


def layer(result: Result, name: str, t: int) -> np.ndarray:
    """Return one frame of what detection saw.

    Parameters
    ----------
    result : Result
    name : {"data", "filtered", "significance", "difference", "mask", "mean", "maximum"}
        The significance is the filtered signal over its noise. The difference is this frame minus
        the one before. The mask holds the codes of `cube.Mask`. The mean and the maximum are of
        each pixel's valid data over the whole time, whatever `t` is.
    t : int
        A cube index, not a source frame number: ``result.grid.to_index(frame, 0, 0)[0]`` converts.

    Returns
    -------
    numpy.ndarray
        Float32, in the shape of a frame of the cube. Brightness is in the tables' unit: per
        second where the exposure is known.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.layers.layer(result, "significance", 15).shape
    (64, 64)
    """
    if name not in LAYERS:
        raise SettingsError(f"There is no layer {name!r}. Choose from: {', '.join(LAYERS)}.")
    cache = detector_of(result).cache
    frames = cache.frames
    t = _index("t", t, frames.shape[0])
    if name in OVER_TIME:
        return cache.once("over time", lambda: _over_time(frames))[name].copy()
    data = _rate(frames, t)
    if name == "data":
        return data
    if name == "difference":
        return data - layer(result, "data", t - 1) if t else np.full_like(data, np.nan)
    if name == "mask":
        marked = "mask" in result.cube.coords
        codes = np.asarray(result.cube["mask"].data[t]) if marked else np.zeros(data.shape, "u1")
        return np.where((codes == 0) & ~np.isfinite(data), Mask.NO_DATA, codes).astype(np.float32)
    filtered, sigma = detector_of(result).view(t, t + 1)
    image = filtered[0] * np.float32(frames.rate) if name == "filtered" else filtered[0] / sigma[0]
    return np.where(np.isfinite(data), image, np.float32(np.nan))


def _rate(frames: Frames, t: int) -> np.ndarray:
    return frames.frame(t) * np.float32(frames.scale[t] * frames.rate)


def _over_time(frames: Frames) -> dict[str, np.ndarray]:
    """Return each pixel's mean and maximum over time."""
    total, count = np.zeros((2, *frames.shape[1:]))
    highest = np.full(total.shape, np.nan, np.float32)
    for t in range(frames.shape[0]):
        checkpoint()
        data = _rate(frames, t)
        valid = np.isfinite(data)
        np.add(total, data, out=total, where=valid)
        np.fmax(highest, data, out=highest, where=valid)
        count += valid
    mean = total / np.where(count > 0, count, np.nan)
    return {"mean": mean.astype(np.float32), "maximum": highest}


def limb(result: Result, t: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where the photosphere's limb crosses a frame.

    Parameters
    ----------
    result : Result
    t : int
        A cube index, not a source frame number.

    Returns
    -------
    y, x : numpy.ndarray
        A line in cube indices, with NaN where it leaves the frame. It is empty if the limb is out
        of view, or if the pointing or the observer's distance is unknown.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.layers.limb(result, 0)[0].size
    0
    """
    grid = result.grid
    t = _index("t", t, grid.shape[0])
    if not (grid.has_pointing and (grid.observer_distance or 0) > grid.solar_radius):
        return np.empty(0), np.empty(0)
    sine = grid.solar_radius / (grid.observer_distance or 0)
    angle = np.linspace(0, 2 * np.pi, 3601)
    lon = np.arctan2(sine * np.cos(angle), np.sqrt(1 - sine**2))
    y, x = grid.from_solar(t, lon / ARCSEC, np.arcsin(sine * np.sin(angle)) / ARCSEC)
    inside = (y >= -0.5) & (y <= grid.shape[1] - 0.5) & (x >= -0.5) & (x <= grid.shape[2] - 0.5)
    kept = inside | np.roll(inside, 1)  # and one point after each arc, to part it from the next
    return np.where(inside, y, np.nan)[kept], np.where(inside, x, np.nan)[kept]


def _index(name: str, value: Any, length: int) -> int:
    """Check an index. A negative integer counts from the end, but a negative float is refused."""
    first = -length
    if isinstance(value, float | np.floating) and float(value).is_integer():  # as from `to_index`
        value = int(value)
        first = 0
    remedy = "It is a cube index: result.grid.to_index converts from source coordinates."
    return check(name, value, first, length - 1, whole=True, remedy=remedy, error=_Outside) % length


def cuts(result: Result, t: int, y: int, x: int) -> dict[str, pd.DataFrame]:
    """Return the data, the filtered signal and the thresholds along x, y and t through a voxel.

    Parameters
    ----------
    result : Result
    t, y, x : int
        Cube indices, not the source coordinates of the tables: `result.grid.to_index` converts.

    Returns
    -------
    dict of pandas.DataFrame
        A table for each of "x", "y" and "t". Its `position` is in source coordinates.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.layers.cuts(result, 15, 32, 32)["x"].columns.tolist()
    ['position', 'data', 'filtered', 'low', 'high']
    """
    t, y, x = map(_index, "tyx", (t, y, x), result.grid.shape)
    grid = result.grid
    detector = detector_of(result)
    frames = detector.cache.frames
    box, (filtered, sigma) = detector.view_round((t, y, x))
    data = frames.box(box)
    low, high = detector.thresholds()
    t, y, x = (t, y, x) - corner_of(box)
    lines: dict[str, tuple[np.ndarray, Any]] = {
        "x": (grid.x[box[2]], (t, y, slice(None))),
        "y": (grid.y[box[1]], (t, slice(None), x)),
        "t": (grid.to_source(np.r_[box[0]], 0, 0)[0], (slice(None), y, x)),
    }
    tables = {}
    for name, (position, line) in lines.items():
        values = data[line] * frames.scale[box[0]][line[0]]
        columns = {
            "data": values,
            "filtered": np.where(np.isfinite(values), filtered[line], np.nan),
            "low": low * sigma[line],
            "high": high * sigma[line],
        }
        scaled = {key: column * frames.rate for key, column in columns.items()}
        tables[name] = pd.DataFrame({"position": position, **scaled})
    return tables


def explain(result: Result, t: int, y: int, x: int) -> str:
    """Say why a voxel is, or is not, part of an event.

    Parameters
    ----------
    result : Result
    t, y, x : int
        Cube indices, not the source coordinates of the tables: `result.grid.to_index` converts.

    Returns
    -------
    str

    Examples
    --------
    >>> import brightcore as bc
    >>> simulation = bc.simulate(shape=(30, 64, 64), n_events=10)
    >>> result = bc.detect(simulation.cube[2:, 4:, 4:])
    >>> peak = result.events.loc[1, ["peak_frame", "peak_y_px", "peak_x_px"]]
    >>> bc.layers.explain(result, *result.grid.to_index(*peak))
    'This pixel is part of event 1.'
    """
    t, y, x = map(_index, "tyx", (t, y, x), result.grid.shape)
    if event_id := result.label_frame(t)[y, x]:
        return f"This pixel is part of event {event_id}."
    if not np.isfinite(layer(result, "data", t)[y, x]):
        reason = REASONS.get(Mask(int(layer(result, "mask", t)[y, x])), "it has no data")
        return f"Not detected: {reason}."
    return detector_of(result).explain((t, y, x))
