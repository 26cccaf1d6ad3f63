"""Telling apart the series in a set of frames, and choosing one of them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from .._utils.text import brief_list
from ..errors import SettingsError
from ..grid import POINTING, SCALE
from .headers import Header
from .options import ReadOptions
from .pointing import scale_and_roll

# Frames belong to different series if a gap of this size parts them, with no frame inside it.
_SCALE_GAP = 0.01  # as a fraction
_ANGLE_GAP = 1.0  # degrees, of roll or of the observer's longitude
_ROTATION = 0.003  # arcsec a second by which a field that follows the Sun's rotation may move
_ORBIT = 5e-4  # degrees a second by which Parker Solar Probe, the quickest, goes round the Sun


def channel_of(header: Header) -> str:
    """What sets one series apart from another: "SDO AIA 171", for example."""
    return f"{header.instrument.name} {header.channel or ''}".strip() or "unnamed"


def matching(labels: Sequence[str], wanted: str | None) -> list[str]:
    """The labels that are `wanted`; or else hold it; or else hold each of its words."""
    distinct, wanted = list(dict.fromkeys(labels)), (wanted or "").lower()

    def holds(label: str, part: str) -> bool:
        return bool(re.search(rf"(^| ){re.escape(part)}($|[ .])", label.lower()))

    return (
        [label for label in distinct if label.lower() == wanted]
        or [label for label in distinct if holds(label, wanted)]
        or [label for label in distinct if all(holds(label, word) for word in wanted.split())]
    )


def choose_channel(
    channels: Sequence[str], options: ReadOptions, name: str, differences: Sequence[str] = ()
) -> str:
    found = matching(channels, options.channel)
    if len(found) == 1:
        return found[0]
    counts = Counter(channels)
    listed = [f"{label} ({counts[label]} files)" for label in sorted(counts)]
    choices = "; ".join(listed[:30]) + ("; ..." if listed[30:] else "")
    what, more = "several channels" if found else f"no channel {options.channel!r}", ""
    if found and differences:
        what = f"frames that differ in {brief_list(list(differences))}, and so are not one series"
        more = " To read them as one all the same, give --mixed (mixed=True in Python)."
    raise SettingsError(
        f"{name} holds {what}. Choose with --channel (channel= in Python) from: {choices}.{more}"
    )


def full_name(header: Header) -> str:
    """The channel, with all that the header says outright of the series that it belongs to."""
    return " ".join(filter(None, (channel_of(header), *_named_traits(header).values())))


def _named_traits(header: Header) -> dict[str, str]:
    tile = ",".join(header.text(f"MINDEX{axis}") for axis in (1, 2)).strip(",")
    angle = header.number("POLAR")  # SECCHI has -1 or 1001 where there is no polariser
    return {
        "observatory": header.text("OBSRVTRY"),
        "mosaic tile": tile and f"tile {tile}",
        "polariser": f"polar {angle:g}" if angle is not None and 0 <= angle < 360 else "",
    }


def differences(
    headers: Sequence[Header],
    coords: dict[str, np.ndarray],
    sides: np.ndarray,
    options: ReadOptions,
) -> dict[str, list[str]]:
    """Each way in which one channel's frames fall into groups, and each frame's group in words.

    `sides` has each frame's height and width. What the options override cannot differ.
    """
    named = [_named_traits(header) for header in headers]
    traits = {name: [each[name] for each in named] for name in named[0]}
    traits = {name: labels for name, labels in traits.items() if len(set(labels) - {""}) > 1}
    times = coords.get("time", np.zeros(1, "m8[s]"))
    pause = np.diff(np.sort(times)).max(initial=0) / np.timedelta64(1, "s")
    if not traits and options.observer is None:
        key = "HGLN_OBS" if any(h.number("HGLN_OBS") is not None for h in headers) else "CRLN_OBS"
        lon = _unwrapped(np.array([header.number(key) for header in headers], float))
        traits["observer"] = _groups(lon, _ANGLE_GAP + _ORBIT * pause, "longitude {:.0f}".format)
    if all(name in coords for name in SCALE):
        scale, roll = scale_and_roll(coords)
        if options.pixel_scale is None:
            sizes = np.log(np.abs(scale))
            traits["scale"] = _groups(sizes, _SCALE_GAP, lambda v: f"{np.exp(v):.3g} arcsec/px")
        if options.roll is None:
            traits["roll"] = _groups(_unwrapped(roll), _ANGLE_GAP, lambda v: f"roll {round(v)}")
            traits["handedness"] = ["mirrored" if each < 0 else "direct" for each in scale]
        alike = all(len(set(labels)) == 1 for labels in traits.values())
        if alike and options.center is None and all(name in coords for name in POINTING):
            gap = np.nanmax(np.abs(scale)) * sides.max() / 2 + _ROTATION * pause
            x, y = (_groups(at, gap, lambda v: str(round(v))) for at in _centers(coords, sides))
            traits["pointing"] = [f"at {a},{b}" for a, b in zip(x, y, strict=True)]
    return {name: labels for name, labels in traits.items() if len(set(labels)) > 1}


def _centers(coords: dict[str, np.ndarray], sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c, d, x0, y0, lon, lat = (coords[name] for name in SCALE + POINTING)
    x, y = (sides[:, 1] - 1) / 2 - x0, (sides[:, 0] - 1) / 2 - y0
    return lon + a * x + b * y, lat + c * x + d * y


def _unwrapped(degrees: np.ndarray) -> np.ndarray:
    known = np.isfinite(degrees)
    degrees[known] = np.unwrap(degrees[known], period=360)
    return degrees


def _groups(values: np.ndarray, gap: float, words: Callable[[float], str]) -> list[str]:
    """A frame without a value goes with the one before it."""
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return [""] * len(values)
    ranked = np.sort(values[known])
    groups = np.split(ranked, np.flatnonzero(np.diff(ranked) > gap) + 1)
    labels = [words(float(np.median(group))) for group in groups]
    nearest = known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]
    return [labels[i] for i in np.searchsorted([group[-1] for group in groups], values[nearest])]
