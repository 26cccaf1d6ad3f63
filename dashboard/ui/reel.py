"""Frames that the browser stores and plays without the server, and their compression."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import param

from .hooks import STATIC, Component

SUBPIXELS = 16  # lines are rounded to 1/16 of a pixel; static/reel.js has the same number
BREAK = -(2**31)  # the lowest 32-bit integer stands for NaN in a line
# Steps of rounding, in display levels out of 255. Larger steps compress better, and show as bands.
LARGE_IMAGE_STEP = 4  # the least for a large image
MAX_STEP = 16
LARGE_IMAGE_PIXELS = 200_000


class Reel(Component):
    """An invisible component that plays frames into Bokeh's sources. See static/reel.js."""

    spec = param.String("{}")

    _bundle = STATIC / "reel.js"

    def __init__(self) -> None:
        super().__init__(width=0, height=0, margin=0)

    def send(self, kind: str, version: int, t: int, packed: tuple[Any, bytes]) -> None:
        """Send frame `t`, as packed by `pack_images` or `pack_overlays`."""
        about, content = packed
        self._send_msg({"about": json.dumps([kind, version, t, about]), "content": content})

    def acknowledge(self) -> None:
        """Let the browser report its frame again. Unanswered, its reports would pile up."""
        self._send_msg({"heard": True})


def pack_images(images: Mapping[str, tuple[np.ndarray, dict[str, Any]]]) -> tuple[Any, bytes]:
    """Compress images of display levels, given with their placement for each source's id.

    Return a description of each image, and the bytes of all. Noise does not compress, so levels
    are rounded by `rounding_step`. Level 0, for missing data, stays exact. What is sent is each
    pixel less the mean of its neighbours to the left and below, as in PNG's "average" filter.
    """
    about = []
    packer = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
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
    """Return the step, in display levels, to which an image is rounded: half its noise."""
    rows = levels[::7].astype(np.int16)  # a sample is enough
    valid = (rows[:, 2:] > 0) & (rows[:, :-2] > 0)
    # Second differences leave out a slope. For noise their median size is 1.65 sigma.
    differences = np.abs(np.diff(rows, 2))[valid]
    if not differences.size:
        return 1
    # A mask's classes are the lowest levels, and must stay exact.
    least = (
        LARGE_IMAGE_STEP if levels.size > LARGE_IMAGE_PIXELS and rows.max() > 2 * MAX_STEP else 1
    )
    return int(np.clip(np.median(differences) / 1.65 / 2, least, MAX_STEP))


def pack_overlays(sources: Mapping[str, Mapping[str, Any]], clock: str) -> tuple[Any, bytes]:
    """Compress the data of each source, by its id. Lines go as steps from point to point."""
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
