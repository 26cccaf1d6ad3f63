"""Frames that the browser keeps and plays by its own clock, and how they are packed for it."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import param

from .hooks import STATIC, Component

SUBPIXELS = 16  # lines are sent to this part of a pixel
BREAK = -(2**31)  # stands for NaN in a line
UNSEEN_STEP, MAX_STEP = 4, 16  # of 255 levels
LARGE = 200_000  # pixels


class Reel(Component):
    """static/reel.js says what `spec` holds. It has no size, and draws into Bokeh's sources."""

    spec = param.String("{}")

    _bundle = STATIC / "reel.js"

    def __init__(self) -> None:
        super().__init__(width=0, height=0, margin=0)

    def send(self, kind: str, version: int, t: int, packed: tuple[Any, bytes]) -> None:
        about, content = packed
        self._send_msg({"about": json.dumps([kind, version, t, about]), "content": content})

    def acknowledge(self) -> None:
        """Let the browser report its frame again. Unanswered, its reports would pile up."""
        self._send_msg({"heard": True})


def pack_images(images: Mapping[str, tuple[np.ndarray, dict[str, Any]]]) -> tuple[Any, bytes]:
    """Levels and their placement, for each source's id.

    Noise does not compress, so levels are rounded by `rounding_step`. Level 0, for missing data,
    stays exact. What is sent is each pixel less the mean of its neighbours before and below.
    """
    about, packer = [], zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
    content = b""
    for source, (levels, placement) in images.items():
        step = rounding_step(levels)
        codes = ((np.arange(256) + step - 1) // step).astype(np.uint8).take(levels)
        around = np.pad(codes, ((1, 0), (1, 0))).astype(np.uint16)
        guess = ((around[1:, :-1] + around[:-1, 1:]) >> 1).astype(np.uint8)
        content += packer.compress((codes - guess).tobytes())
        about.append({"source": source, "shape": levels.shape, "step": step, **placement})
    return about, content + packer.flush()


def rounding_step(levels: np.ndarray) -> int:
    """In levels: half the noise, or in a large image no less than the eye can tell apart."""
    rows = levels[::7].astype(np.int16)
    valid = (rows[:, 2:] > 0) & (rows[:, :-2] > 0)
    # Second differences leave out a slope. For noise their median size is 1.65 sigma.
    bends = np.abs(np.diff(rows, 2))[valid]
    # A mask's classes are the lowest levels, and must stay exact.
    least = UNSEEN_STEP if levels.size > LARGE and rows.max() > 2 * MAX_STEP else 1
    return int(np.clip(np.median(bends) / 1.65 / 2, least, MAX_STEP)) if bends.size else 1


def pack_overlays(sources: Mapping[str, Mapping[str, Any]], clock: str) -> tuple[Any, bytes]:
    """The data for each source's id. The lines in `xs` and `ys` go as steps from point to point."""
    about: dict[str, Any] = {}
    parts = []
    for source, data in sources.items():
        about[source] = {name: list(column) for name, column in data.items()}
        for name in ("xs", "ys") if "xs" in data else ():
            about[source][name] = [len(line) for line in data[name]]
            for line in data[name]:
                known = np.isfinite(line)
                steps = np.full(len(line), BREAK, "<i4")
                steps[known] = np.diff(np.rint(np.asarray(line)[known] * SUBPIXELS), prepend=0)
                parts.append(steps.tobytes())
    text = json.dumps(about, default=lambda value: value.item()).encode()
    return {"clock": clock, "text": len(text)}, zlib.compress(b"".join([*parts, text]), 2)
