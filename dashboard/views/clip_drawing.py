"""A cut-out as the browser draws it: bytes for its images, and SVG paths for its lines."""

import json
from typing import Any

import numpy as np

from brightcore.analysis.regions import CutOut
from brightcore.figures.look import layer_limits, moment
from brightcore.layers import layer
from brightcore.results.contours import outlines
from brightcore.results.result import Result

from ..formatting import number
from ..ui.imaging import reduce, round_ticks, to_bytes

OVERVIEW = 320  # samples along the longer side of the whole frame


def as_clip(result: Result, cut: CutOut, *, in_full: bool) -> dict[str, Any]:
    """`in_full` adds the axes, the times and the whole frame."""
    curve, side = cut.light_curve, cut.images.shape[1]
    when, axis = cut.elapsed()
    values = curve["brightness"].to_numpy()
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
    pad = 0.08 * (high - low or abs(high) or 1)
    half = (when[-1] - when[0]) / max(len(when) - 1, 1) / 2 or 0.5
    spans = {"x": (when[0] - half, when[-1] + half), "y": (high + pad, low - pad)}

    def placed(name: str, these: Any) -> np.ndarray:
        """In per cent of the plot, from its top left."""
        start, end = spans[name]
        return np.round((these - start) / (end - start) * 100, 2)

    x, y, life = placed("x", when), placed("y", values), when[curve["during"]]
    valid, (first, last) = np.isfinite(y), placed("x", life[[0, -1]] + [-half, half])
    pens = np.where(np.append(False, valid[:-1]), "L", "M")
    points = list(zip(pens[valid], x[valid], y[valid], strict=True))
    about: dict[str, Any] = {
        "id": cut.event_id,
        "side": side,
        "peak": cut.peak,
        "outlines": [_outline(inside[::-1]) for inside in cut.inside],
        "moments": x[cut.t - curve.index[0]].tolist(),
        "life": f"M{first} 0H{last}V100H{first}z",
        "line": "".join(f"{pen}{a} {b}" for pen, a, b in points),
        "dots": "".join(f"M{a} {b}h0" for _, a, b in points) if in_full else "",
    }
    frame: np.ndarray = np.empty(0, np.uint8)
    if in_full:
        ticks = {name: _ticks(min(span), max(span)) for name, span in spans.items()}
        about["ticks"] = {
            name: [
                [float(at), f"{v:,.10g}" if 1e-3 <= abs(v) < 1e7 else number(v)]
                for at, v in zip(placed(name, each), each, strict=True)
            ]
            for name, each in ticks.items()
        }
        title = f"Mean of the event's pixels, with background ({cut.unit})".removesuffix(" ()")
        about["labels"] = [title, axis, f"{cut.width(result)} across"]
        phases = np.where(curve["during"], "", np.where(when < 0, "before", "after"))
        about["times"] = [[moment(result, t), phases[t - curve.index[0]]] for t in cut.t]
        frame, about["box"] = _overview(result, cut)
        about["width"] = frame.shape[1]
    levels = to_bytes(cut.images, cut.limits, "linear")[:, ::-1]
    return {"about": json.dumps(about), "levels": levels.tobytes(), "frame": frame.tobytes()}


def _ticks(low: float, high: float) -> np.ndarray:
    beyond = (high - low) / 10  # so that they may come right up to the ends
    return round_ticks(low - beyond, high + beyond, 7)


def _outline(inside: np.ndarray) -> str:
    if not inside.any():
        return ""
    pieces = outlines(inside.astype(np.uint8))
    ends = zip((pieces.x + 0.5).astype(int), (pieces.y + 0.5).astype(int), strict=True)
    return "".join(f"M{x[0]} {y[0]}L{x[1]} {y[1]}" for x, y in ends)


def _overview(result: Result, cut: CutOut) -> tuple[np.ndarray, str]:
    """The whole frame at the event's peak, and the cut-out's square in it, with cross hairs."""
    step = -(-max(result.grid.shape[1:]) // OVERVIEW)
    image = reduce(layer(result, "data", int(cut.t[cut.peak])), step)
    levels = to_bytes(image, layer_limits("data", image) or (0, 1), "sqrt")[::-1]
    side = cut.images.shape[1] * cut.step / step
    x, y = cut.corner[1] / step, len(image) - cut.corner[0] / step - side
    hair, middle = OVERVIEW / 20, side / 2
    hairs = f"M{x} {y + middle}h{-hair}M{x + side} {y + middle}h{hair}"
    hairs += f"M{x + middle} {y}v{-hair}M{x + middle} {y + side}v{hair}"
    return levels, f"M{x} {y}h{side}v{side}h{-side}z{hairs}"
