"""The options of `open_cube` and `prepare`. The command line and settings files draw on them."""

import sys
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from .._utils import limits
from .._utils.limits import MAX_ARCSEC, MAX_NUMBER, check, shown
from .._utils.options import lists_fields
from .._utils.text import parse_numbers, refuse_unknown
from .._utils.units import COUNTS, in_unit
from ..errors import BrightcoreError, SettingsError
from .times import parse_time

__all__ = ["ReadOptions"]

_UNITS = ("DN", "DN/s", "other")
# The options that concern only the preparation.
CLEANING = {"crop", "mask_slit", "mask_dust", "despike", "spike_threshold", "mark_saturation"}
CLEANING |= {"check_quality", "keep_gaps", "use_exposure", "align"}
RANGES: dict[str, tuple[float, float]] = {
    "plane": (0, MAX_NUMBER),
    "planes": (1, MAX_NUMBER),
    "cadence": (limits.MIN_CADENCE, limits.MAX_CADENCE),
    "exposure": (limits.MIN_CADENCE, limits.MAX_CADENCE),
    "pixel_scale": (limits.MIN_SCALE, MAX_ARCSEC),
    "roll": (-MAX_NUMBER, MAX_NUMBER),
    "observer_distance": (limits.MIN_DISTANCE, limits.MAX_DISTANCE),
    "gain": (limits.MIN_LEVEL, limits.MAX_LEVEL),
    "read_noise": (0, limits.MAX_READ_NOISE),
    "saturation": (limits.MIN_LEVEL, limits.MAX_LEVEL),
    "fill_value": (-sys.float_info.max, sys.float_info.max),
    "spike_threshold": (1 / MAX_NUMBER, MAX_NUMBER),
    "max_gigabytes": (1 / MAX_NUMBER, MAX_NUMBER),
}


def _option(default: Any, help: str, unit: str | tuple[str, ...] | None = None, **more: Any) -> Any:
    """Declare an option. A bare number is in the first `unit`, and a quantity in one that fits.

    One with a `label` is offered in the explorer and its links, so it must never name a file.
    """
    return field(default=default, metadata={"help": help, "unit": unit, **more})


@lists_fields
@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What to read, what the headers leave out or get wrong, and how to prepare it.

    `frames` and `region` are positions in what is read, counted from 0. Their
    ranges leave out their end, as in Python. They may be text, tuples or slices, and are kept as
    text. A region always gives x first. Quantities are kept as numbers in the unit that is named.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brightcore.readers.options import ReadOptions
    >>> ReadOptions(frames=(10, 50), cadence=2 * u.min).changed()
    {'frames': '10:50', 'cadence': 120.0}
    """

    frames: str | None = _option(None, "Frames to read, as START:STOP, from 0 and without STOP.")
    region: str | None = _option(None, "Pixels to read, as X0:X1,Y0:Y1, from 0 and without X1, Y1.")
    dataset: str | None = _option(None, "The HDU or variable to read, in a file with several.")
    channel: str | None = _option(None, "The channel, spacecraft or tile to read, among several.")
    mixed: bool = _option(False, "Read frames as one series though they differ in view or scale.")
    plane: int | None = _option(None, "The wavelength or Stokes plane to read, counted from 0.")
    planes: int | None = _option(None, "Images for each time step, where a cube interleaves them.")
    axes: str | None = _option(None, "The stored order of the axes, if not tyx: yxt, for example.")

    times: str | None = _option(
        None, "A text file of each frame's time: dates, MJD or seconds.", "s"
    )
    start_time: str | None = _option(None, "The first frame's mid-exposure time, ISO UTC.")
    cadence: float | None = _option(None, "Seconds between frames.", "s")
    exposure: float | None = _option(None, "Every frame's exposure, in seconds.", "s")
    pixel_scale: float | None = _option(None, "Arcseconds per pixel.", ("arcsec", "arcsec/pix"))
    roll: float | None = _option(None, "The image's rotation in degrees, as in CROTA2.", "deg")
    center: str | None = _option(
        None, "The solar position of the image's center: X,Y in arcsec.", "arcsec"
    )
    observer_distance: float | None = _option(None, "The distance to the Sun, in meters.", "m")
    observer: str | None = _option(
        None, "Where the observer was: earth, or Stonyhurst LON,LAT in degrees.", "deg"
    )
    gain: float | None = _option(None, "Photons per DN.", ("ph/DN", "ph/adu", "ph/ct"))
    read_noise: float | None = _option(None, "Read noise, in DN.", COUNTS)
    saturation: float | None = _option(None, "The level at which pixels saturate, in DN.", COUNTS)
    fill_value: float | None = _option(
        None, "A stored value that stands for missing data.", label="Fill value"
    )
    units: str | None = _option(
        None, "What the file holds: DN, DN/s or other (not counts).", label="Unit", menu=_UNITS
    )

    crop: bool = _option(True, "Crop empty margins.", label="Crop")
    mask_slit: bool = _option(True, "Mask the spectrograph's slit.", label="Slit")
    mask_dust: bool = _option(
        True, "Mask dust on the detector, where an instrument has it.", label="Dust"
    )
    despike: bool = _option(True, "Mask cosmic rays.", label="Cosmic rays")
    spike_threshold: float = _option(
        6.0, "Noise levels by which a cosmic ray must stand out.", label="Cosmic-ray threshold"
    )
    mark_saturation: bool = _option(True, "Mark saturated pixels.", label="Saturation")
    check_quality: bool = _option(
        True, "Blank the frames whose QUALITY keyword rules them out.", label="Bad frames"
    )
    keep_gaps: bool = _option(True, "Hold gaps in time open with blank frames.", label="Gaps")
    use_exposure: bool = _option(True, "Allow for each frame's own exposure.", label="Exposure")
    align: bool = _option(
        False, "Remove drift and jitter by Fourier correlation tracking.", label="Align"
    )

    max_gigabytes: float | None = _option(None, "Refuse to load a larger cube into memory.", "GB")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or option.default is not None:
                object.__setattr__(self, option.name, _checked(option, value))
        if self.times is not None and self.cadence is not None:
            raise SettingsError("Give times or cadence, not both.")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "ReadOptions":
        """Build from keywords. An unknown one is an error that suggests the right one."""
        return options_from(None, keywords)

    def changed(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, as plain values for JSON."""
        given = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in given.items()}

    @property
    def frame_slice(self) -> slice:
        return _as_slice(self.frames or ":")

    @property
    def region_slices(self) -> tuple[slice, slice]:
        """Return the region in the order of an array's axes: (y, x)."""
        x, y = (self.region or ":,:").split(",")
        return _as_slice(y), _as_slice(x)


def options_from(options: ReadOptions | None, changes: Mapping[str, Any]) -> ReadOptions:
    """Return a caller's `options=`, or the defaults, with its keywords laid over them."""
    if not isinstance(options, ReadOptions | None):
        raise SettingsError(
            f"options is {shown(options)}. Give a ReadOptions, or give each option as a keyword."
        )
    refuse_unknown(changes, [option.name for option in fields(ReadOptions)], "reading option")
    return replace(options or ReadOptions(), **changes)


def given_in(options: ReadOptions, *names: str) -> list[str]:
    """Return those of the named options that have a value."""
    return [name for name in names if getattr(options, name) is not None]


def _checked(option: Field, value: Any) -> Any:
    """Check an option's value, and return it in its plain form."""
    name, kind = option.name, option.type
    value = in_unit(name, value, option.metadata["unit"])
    if name in _PARSERS:
        parse, example = _PARSERS[name]
        try:
            return parse(value)
        except BrightcoreError:
            raise
        except (TypeError, ValueError, KeyError, AttributeError, OverflowError):
            raise SettingsError(f"{name} cannot be {shown(value)}. Give {example}.") from None
    if kind is bool:
        if not isinstance(value, bool | np.bool_):
            raise SettingsError(f"{name} cannot be {shown(value)}. Give true or false.")
        return bool(value)
    low, high = RANGES[name]
    remedy = "Give a plain number above 0." if low > 0 else "Give a plain number."
    if name == "observer_distance":
        remedy = "Give it in meters: any less is inside the Sun."
    return check(name, value, low, high, whole=kind == int | None, remedy=remedy)


def _as_slice(text: str) -> slice:
    return slice(*(int(part) if part.strip() else None for part in text.split(":")))


def _range_text(value: Any, *, may_step: bool = True) -> str:
    if isinstance(value, slice | range):
        value = (value.start, value.stop, value.step)
    given = value.split(":") if isinstance(value, str) else islice(value, 4)
    parts = ["" if part is None else part for part in given]
    start, stop, *rest = (int(str(part)) if str(part).strip() else None for part in parts)
    (step,) = rest or [None]
    for part in (start, stop, step):
        check("A number in frames or region", part or 0, -MAX_NUMBER, MAX_NUMBER)
    if step not in (None, 1) and (not may_step or (step or 0) < 1):
        raise ValueError
    if stop is not None and (start or 0) >= stop and ((start or 0) < 0) == (stop < 0):
        raise ValueError
    kept = (start, stop) if step in (None, 1) else (start, stop, step)
    return ":".join("" if part is None else str(part) for part in kept)


def _region_text(value: Any) -> str:
    if isinstance(value, Mapping):
        if not set(value) <= {"x", "y"}:
            raise ValueError
        value = (value.get("x", ":"), value.get("y", ":"))
    parts = value.split(",") if isinstance(value, str) else list(islice(value, 5))
    x, y = (parts[:2], parts[2:]) if len(parts) == 4 else parts
    return f"{_range_text(x, may_step=False)},{_range_text(y, may_step=False)}"


def _time_list(value: Any) -> tuple:
    from .time_lists import time_list  # pandas is slow to import

    return time_list(value)


def _center_text(value: Any) -> str:
    remedy = "Give two numbers in arcsec, such as -120.5,300."
    x, y = parse_numbers(value, "center", remedy) if isinstance(value, str) else map(float, value)
    for each in (x, y):
        check("center, in arcsec,", each, -MAX_ARCSEC, MAX_ARCSEC)
    return f"{x!r},{y!r}"


def _observer_text(value: Any) -> str:
    if isinstance(value, str) and value.strip().lower() == "earth":
        return "earth"
    lon, lat = map(float, value.split(",") if isinstance(value, str) else value)
    check("The observer's longitude", lon, -360, 360)
    check("The observer's latitude", lat, -90, 90)
    return f"{lon!r},{lat!r}"


def _name_text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Real) or not str(value).strip():
        raise TypeError
    return value.strip() if isinstance(value, str) else f"{float(value):g}"


def _axes_text(value: Any) -> str:
    order = "".join(part.strip()[:1] for part in (value.split(",") if "," in value else value))
    if sorted(order.lower()) != ["t", "x", "y"]:
        raise ValueError
    return order.lower()


_PARSERS: dict[str, tuple[Any, str]] = {
    "frames": (_range_text, "a rising range, such as 10:50"),
    "region": (_region_text, "two rising ranges, x first, such as 100:300,50:250"),
    "dataset": (_name_text, "a name or a number"),
    "channel": (_name_text, "a name or a wavelength, such as 171"),
    "axes": (_axes_text, "the letters t, y and x in their stored order, such as yxt"),
    "times": (_time_list, "a text file, or a list, of ISO times or of seconds"),
    "start_time": (lambda v: str(parse_time(v)), "an ISO time, such as 2021-10-01T06:09:25"),
    "center": (_center_text, "two numbers in arcsec, such as -120.5,300"),
    "observer": (_observer_text, "earth, or two numbers in degrees, such as 70,-2.5"),
    "units": (lambda v: {u.lower(): u for u in _UNITS}[str(v).lower()], "DN, DN/s or other"),
}
NO_OPTIONS = ReadOptions()
