"""Turn an event's cut-out into what `ui/static/clips.js` draws: image bytes and SVG paths."""

import json
from typing import Any

import numpy as np

from brightcore.analysis.regions import CutOut
from brightcore.figures.look import layer_limits, moment
from brightcore.layers import layer
from brightcore.results.contours import outlines
from brightcore.results.result import Result

from ..ui.imaging import reduce, round_ticks, to_bytes
from .common import tick_label

# The most pixels along the longer side of the whole-frame picture. More are slower to send.
OVERVIEW_SIZE_PX = 320


def as_clip(result: Result, cut: CutOut, *, in_full: bool) -> dict[str, Any]:
    """Return a cut-out's images, outlines and light curve as one message for the browser.

    `in_full` adds what the close-up needs: the axes, the times, and the whole frame. Images are
    sent with their top row first, both as they are and without their background.
    """
    curve = cut.light_curve
    times, time_label = cut.elapsed()
    values = curve["brightness"].to_numpy()
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    pad = 0.08 * (high - low or abs(high) or 1)
    half_step = (times[-1] - times[0]) / max(len(times) - 1, 1) / 2 or 0.5
    spans = {"x": (times[0] - half_step, times[-1] + half_step), "y": (high + pad, low - pad)}

    def to_per_cent(name: str, coordinates: Any) -> np.ndarray:
        """Convert values on one axis to per cent of the plot, from its top left corner."""
        start, end = spans[name]
        return np.round((coordinates - start) / (end - start) * 100, 2)

    x = to_per_cent("x", times)
    y = to_per_cent("y", values)
    life = times[curve["during"]]
    first, last = to_per_cent("x", life[[0, -1]] + [-half_step, half_step])
    valid = np.isfinite(y)
    # In an SVG path, L draws a line to a point. M moves there, which leaves a gap.
    commands = np.where(np.append(False, valid[:-1]), "L", "M")
    points = list(zip(commands[valid], x[valid], y[valid], strict=True))
    about: dict[str, Any] = {
        "id": cut.event_id,
        "side": cut.images.shape[1],
        "peak": cut.peak,
        "outlines": [_outline(inside[::-1]) for inside in cut.inside],
        "moments": x[cut.t - curve.index[0]].tolist(),
        "life": f"M{first} 0H{last}V100H{first}z",
        "line": "".join(f"{pen}{a} {b}" for pen, a, b in points),
        "dots": "".join(f"M{a} {b}h0" for _, a, b in points) if in_full else "",
    }
    frame: np.ndarray = np.empty(0, np.uint8)
    if in_full:
        about["ticks"] = {
            name: [
                [float(to_per_cent(name, tick)), tick_label(tick)] for tick in _ticks(*sorted(span))
            ]
            for name, span in spans.items()
        }
        title = f"Mean of the event's pixels, with background ({cut.unit})".removesuffix(" ()")
        about["labels"] = [title, time_label, f"{cut.width(result)} across"]
        phases = np.where(curve["during"], "", np.where(times < 0, "before", "after"))
        about["times"] = [[moment(result, t), phases[t - curve.index[0]]] for t in cut.t]
        frame, about["box"] = _overview(result, cut)
        about["width"] = frame.shape[1]
    clip: dict[str, Any] = {"about": json.dumps(about), "frame": frame.tobytes()}
    for name, each in (("levels", cut), ("excess", cut.without_background())):
        clip[name] = to_bytes(each.images, each.limits, "linear")[:, ::-1].tobytes()
    return clip


def _ticks(low: float, high: float) -> np.ndarray:
    beyond = (high - low) / 10  # `round_ticks` keeps clear of the limits that it is given
    return round_ticks(low - beyond, high + beyond, 7)


def _outline(inside: np.ndarray) -> str:
    """Return the outline of a mask as an SVG path, with pixel corners at whole numbers."""
    if not inside.any():
        return ""
    pieces = outlines(inside.astype(np.uint8))
    ends = zip((pieces.x + 0.5).astype(int), (pieces.y + 0.5).astype(int), strict=True)
    return "".join(f"M{x[0]} {y[0]}L{x[1]} {y[1]}" for x, y in ends)


def _overview(result: Result, cut: CutOut) -> tuple[np.ndarray, str]:
    """Return the whole frame at the event's peak, and an SVG path that marks the cut-out in it."""
    step = -(-max(result.grid.shape[1:]) // OVERVIEW_SIZE_PX)
    image = reduce(layer(result, "data", int(cut.t[cut.peak])), step)
    levels = to_bytes(image, layer_limits("data", image) or (0, 1), "sqrt")[::-1]
    side = cut.images.shape[1] * cut.step / step
    x, y = cut.corner[1] / step, len(image) - cut.corner[0] / step - side
    hair = OVERVIEW_SIZE_PX / 20
    middle = side / 2
    hairs = f"M{x} {y + middle}h{-hair}M{x + side} {y + middle}h{hair}"
    hairs += f"M{x + middle} {y}v{-hair}M{x + middle} {y + side}v{hair}"
    return levels, f"M{x} {y}h{side}v{side}h{-side}z{hairs}"
