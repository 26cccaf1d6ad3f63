"""What a header says of the instrument, the exposure, the unit and the time of one frame."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from .._utils.progress import checkpoint
from .._utils.units import seconds_in
from .instruments import identify
from .times import SCALES, SECOND, Stamp, mjd_stamp, parse_stamp

_MIDDLES = ("DATE-AVG", "T_OBS", "MJD-AVG")
_STARTS = ("DATE-BEG", "DATE-OBS", "DATE_OBS", "MJD-BEG", "MJD-OBS")
TIME_KEYS = (*_MIDDLES, *_STARTS, "DATE-END", "T_REC")
_EXPOSURES = ("XPOSURE", "EXPTIME", "EXPOSURE", "EXP_TIME")
_UNIT_IN_COMMENT = re.compile(r"(?:[\[(]|\bin )(ms|msec|milliseconds?|us|microseconds?)\b", re.I)
_NORMALISED = re.compile(
    r"(?<!not )(?<!no )(exposure[- ]normali[sz]ed|(normali[sz]ed|divided) by (the )?exposure)", re.I
)
# Only these keywords' comments are kept: they may name a unit or a time scale.
_COMMENTED = re.compile(r"XPOSURE|EXP|(DATE|TIME)-OBS")
_TABLE = "the instrument's table"

Dated = tuple[Stamp, str]  # and the keywords that gave it


def read_cards(cards: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values that can be parsed, and the comments, of a FITS header or a mapping.

    HISTORY becomes one long line.
    """
    values: dict[str, Any] = {}
    comments = {}
    history: list[str] = []
    for key, value, comment in _cards_in(cards):
        if key == "HISTORY":
            history += map(str, value) if np.ndim(value) else [str(value)]
        elif isinstance(value, str | int | float | np.number):
            values.setdefault(key, value)
            if comment:
                comments[key] = str(comment)
    if history:
        values["HISTORY"] = " ".join(" ".join(history).replace("(cont'd)", "").split())
    return values, comments


def _cards_in(cards: Any) -> list[tuple[str, Any, Any]]:
    found = []
    if isinstance(cards, fits.Header):
        for card in cards.cards:
            with suppress(fits.VerifyError, ValueError):
                key = card.keyword.upper()
                found.append((key, card.value, card.comment if _COMMENTED.match(key) else ""))
        return found
    values = {str(key).upper(): cards[key] for key in cards}
    comments = values.get("KEYCOMMENTS")  # as sunpy keeps them
    comments = comments if isinstance(comments, dict) else {}
    return [(key, value, comments.get(key)) for key, value in values.items()]


class Header:
    """Holds a header in which the instrument's habits have been turned into standard keywords."""

    # Opens the file's HDUs, where its coordinates may be tabulated.
    hdus: Callable[[], AbstractContextManager[Any]] | None = None
    notice = ""  # what the user should know of the values

    def __init__(self, cards: Any, primary: "Header | None" = None) -> None:
        self.values, self.comments = read_cards(cards)
        self._found_in: dict[str, str] = {}
        if primary is not None:
            inherited = {k: v for k, v in primary.values.items() if k != "EXTNAME"}
            self._found_in = {k: v for k, v in primary._found_in.items() if k not in self.values}
            self.values, self.comments = inherited | self.values, primary.comments | self.comments
        self.instrument = identify(*map(self.text, ("TELESCOP", "INSTRUME", "DETECTOR")))
        for standard, (own, factor) in self.instrument.aliases.items():
            if (value := self.number(own)) is not None and not self.number(standard):
                self.set(standard, value * factor, own)
        if "XRT" in self.instrument.words:
            _mend_xrt(self)
        if "GONG" in self.instrument.words:
            _mend_gong(self)
        if not self.text("BUNIT") and _NORMALISED.search(self.text("HISTORY")):
            self.set("BUNIT", "DN/s", "HISTORY")
        if any(key == "HELIOVIEWER" or key.startswith("HV_") for key in self.values):
            self.mark_as_stretched()

    def text(self, *keys: str) -> str:
        """Return the text of the first of these keywords that has a value."""
        return next(filter(None, (str(self.values.get(key, "")).strip() for key in keys)), "")

    def number(self, *keys: str) -> float | None:
        """Return the value of the first of these keywords that is a finite number."""
        for key in keys:
            with suppress(KeyError, ValueError, OverflowError):
                if math.isfinite(value := float(self.values[key])):
                    return value
        return None

    def first_number(self, *keys: str) -> str:
        """Return the keyword that `number` would take, or ""."""
        return next((key for key in keys if self.number(key) is not None), "")

    def mark_as_stretched(self) -> None:
        """Forget what the header says of the values: Helioviewer keeps that of the original."""
        stale = ["BLANK", "SATURATE", "SATLEVEL"]
        if "LASCO" in self.instrument.name:  # Helioviewer has turned these to north already.
            stale += ["CROTA", "CROTA1", "CROTA2"]
        self.values = {key: value for key, value in self.values.items() if key not in stale}
        self.instrument = replace(self.instrument, gains={}, read_noise=None, saturation=None)
        self.set("BUNIT", "stretched bytes", "the format")
        self.notice = (
            "JPEG2000 images, such as Helioviewer's, are stretched and compressed for display. "
            "Brightnesses are not physical, and the compression can add or hide faint events."
        )

    def set(self, key: str, value: Any, origin: str) -> None:
        self.values[key], self._found_in[key] = value, origin

    def origin(self, *keys: str) -> str:
        """Return these keywords as the file has them."""
        return ", ".join(dict.fromkeys(self._found_in.get(key, key) for key in keys if key))

    @property
    def channel(self) -> str | None:
        wavelength = self.number("TWAVE1", "WAVELNTH", "LINEWAV")
        if wavelength:
            return f"{wavelength:g}"
        filters = "/".join(filter(None, (self.text("EC_FW1_"), self.text("EC_FW2_"))))  # XRT
        named = (self.text(key) for key in ("WAVELNTH", "WAVE_LEN", "WAVE", "FILTER"))
        return next((name for name in named if name.strip("0.")), filters) or None

    @property
    def exposure(self) -> float | None:
        key = self.first_number(*_EXPOSURES)
        if (exposure := self.number(key)) is None:
            return None
        noted = _UNIT_IN_COMMENT.search(self.comments.get(key, ""))
        unit = noted[1] if noted else self.text("TIMEUNIT") if key == "XPOSURE" else "s"
        return exposure * (self.instrument.exposure_unit or seconds_in(unit) or 1)

    @property
    def unit(self) -> str:
        return self.text("BUNIT", "PIXLUNIT") or self.instrument.units or ""

    @property
    def quality(self) -> int:
        """Return the bits of QUALITY, which JSOC's tables give as hexadecimal text."""
        if hexadecimal := re.fullmatch(r"0x([\da-f]{1,8})", self.text("QUALITY").lower()):
            return int(hexadecimal[1], 16)
        return int(self.number("QUALITY") or 0) % 2**32

    @property
    def time_scale(self) -> str:
        named = re.match(r"\w*", self.text("TIMESYS").upper())
        return named[0] if named and named[0] in SCALES else "UTC"

    def time_text(self, key: str) -> str:
        """Return a time as text. A date without a time of day needs TIME-OBS to count."""
        text = self.text(key)
        if key.startswith("MJD") or len(text) > 11 or not text:
            return text
        clock = self.text("TIME-OBS", "TIME_OBS")
        return f"{text}T{clock}" if clock and "END" not in key else ""

    def stamp(self, key: str) -> Stamp | None:
        checkpoint()  # a long series has minutes of these
        if text := self.time_text(key):
            with suppress(ValueError):
                if not key.startswith("MJD"):
                    return parse_stamp(text, self.time_scale)
                if float(text) > 0:
                    return mjd_stamp(float(text), scale=self.time_scale)
        return None

    def _first(self, keys: Collection[str], without: Collection[str]) -> Dated | None:
        # A whole date and time is more exact than one that is put together.
        whole_first = sorted(keys, key=lambda key: (key[0] == "M", len(self.text(key)) <= 11))
        stamps = ((self.stamp(key), key) for key in whole_first if key not in without)
        return next(((stamp, self._named(key)) for stamp, key in stamps if stamp), None)

    def _named(self, key: str) -> str:
        scale = "TAI" if self.text(key).endswith("TAI") else self.time_scale
        return self.origin(key) + ("" if scale == "UTC" else f" in {scale}")

    def middle_by_start(self, without: Collection[str] = ()) -> Dated | None:
        """Return the time half an exposure after the start."""
        return self._from_edge(self._first(_STARTS, without), 1, "plus")

    def _from_edge(self, edge: Dated | None, sign: int, word: str) -> Dated | None:
        half = max(self.exposure or 0, 0) / 2
        if edge and half:
            return edge[0].after(sign * half), f"{edge[1]} {word} half the exposure"
        return edge

    def middle(self, without: Collection[str] = (), on_axis: Dated | None = None) -> Dated | None:
        """Return the middle of a single frame's exposure, by any keywords but `without`.

        Its place `on_axis` is preferred to all but a stated middle.
        """
        if stated := self._first(_MIDDLES, without) or on_axis:
            return stated
        begin, end = self._first(["DATE-BEG"], without), self._first(["DATE-END"], without)
        if begin and end and (span := (end[0].utc - begin[0].utc) / SECOND) > 0:
            return begin[0].after(float(span) / 2), f"midway from {begin[1]} to DATE-END"
        return (
            self.middle_by_start(without)
            or self._from_edge(end, -1, "minus")
            or self._first(["T_REC"], without)
        )

    def mid_time(self) -> np.datetime64 | None:
        time = middle[0].utc if (middle := self.middle()) else None
        return None if time is None or np.isnat(time) else time

    @property
    def missing_values(self) -> dict[float, str]:
        """Return the values, after BSCALE and BZERO, that mean missing data, and who says so."""
        found = {}
        if self.instrument.fill is not None:
            found[self.instrument.fill] = _TABLE
        if (blank := self.number("BLANK")) is not None:
            found[blank * (self.number("BSCALE") or 1) + (self.number("BZERO") or 0)] = "BLANK"
        return found

    def facts(self) -> dict[str, Any]:
        """Return the attributes of the cube."""
        facts = {
            "instrument": self.instrument.name,
            "gain": self.instrument.gains.get(self.channel or ""),
            "read_noise": self.instrument.read_noise,
            "saturation": self.number("SATURATE", "SATLEVEL") or self.instrument.saturation,
            "units": self.unit,
            "channel": self.channel,
            "synthetic": self.values.get("SYNTHETI") is True,
            "missing_values": list(self.missing_values),
        }
        return {name: value for name, value in facts.items() if value}

    def origins(self) -> dict[str, str]:
        """Return where the unit, the exposure and the fill values come from."""
        key = next((key for key in ("BUNIT", "PIXLUNIT") if self.text(key)), "")
        found = {
            "unit": self.unit and f"{self.origin(key) or _TABLE}: {self.unit}",
            "exposure": self.origin(self.first_number(*_EXPOSURES)) if self.exposure else "",
            "fill": ", ".join(self.missing_values.values()),
        }
        return {item: text for item, text in found.items() if text}


def _mend_xrt(header: Header) -> None:
    """Read from HISTORY whether xrt_prep has divided by the exposure."""
    history = header.text("HISTORY")
    exposure = re.search(r"Normalized from +(\d+\.?\d*) sec", history, re.IGNORECASE)
    if not header.text("BUNIT") and (exposure or "XRT_RENORMALIZE" in history.upper()):
        header.set("BUNIT", "DN/s", "HISTORY")
        if exposure and header.number("EXPTIME") in (None, 1):
            header.set("EXPTIME", float(exposure[1]), "HISTORY")


def _mend_gong(header: Header) -> None:
    """Read GPS time from a comment, and the scale from the fit of the limb."""
    if "GPS" in header.comments.get("TIME-OBS", "") and not header.text("TIMESYS"):
        header.set("TIMESYS", "GPS", "the comment of TIME-OBS")
    key = header.first_number("SOLAR-R", "SEMIDIAM")
    has_scale = header.number("CDELT1")
    if radius := header.number(key):
        radius *= 1 if key == "SOLAR-R" else 648_000 / math.pi
        header.set("RSUN_OBS", radius, key)
        for axis, limb in ((1, "FNDLMBMI"), (2, "FNDLMBMA")):
            if (pixels := header.number(limb, "RADIUS") or 0) > 1 and not has_scale:
                header.set(f"CDELT{axis}", radius / pixels, key)
                header.set(f"CUNIT{axis}", "arcsec", key)
