"""Times, exposure, pointing and units from FITS keywords, as solar instruments use them."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import erfa
import numpy as np
from astropy.io import fits

from .._utils.progress import checkpoint
from .._utils.units import as_duration
from ..grid import POINTING, SCALE
from .instruments import Instrument, identify
from .series import interpolate_gaps
from .times import parse_time

SOLAR_RADIUS = 6.957e8  # m
_ARCSEC_IN = {"": 1.0, "arcsec": 1.0, "arc-sec": 1.0, "asec": 1.0, "arcmin": 60.0, "mas": 1e-3}
_ARCSEC_IN |= {"deg": 3600.0, "degree": 3600.0, "rad": 648_000 / math.pi, "arcsecond": 1.0}
_ON_THE_SKY = re.compile(r"$|HPL[NT](?!.*TAB)|SOLAR.?[XY]|GONG[XY]|ARCSEC|[XY]$|LINEAR")
_BEHIND_UTC = {"TAI": 0.0, "TT": 32.184, "GPS": -19.0}  # seconds, besides the leap seconds


class Header:
    """A header's values. Cards that are blank or cannot be parsed count as absent."""

    def __init__(self, cards: Mapping[str, Any]) -> None:
        self.values: dict[str, Any] = {}
        for key in cards:
            with suppress(fits.VerifyError, KeyError, ValueError):
                value = cards[key]
                if isinstance(value, str | int | float | np.number):
                    self.values[str(key).upper()] = value

    def text(self, *keys: str) -> str:
        """The first of these keywords that has a value."""
        return next(filter(None, (str(self.values.get(key, "")).strip() for key in keys)), "")

    def number(self, *keys: str) -> float | None:
        for key in keys:
            with suppress(KeyError, ValueError, OverflowError):
                if math.isfinite(value := float(self.values[key])):
                    return value
        return None

    @property
    def instrument(self) -> Instrument:
        return identify(self.text("TELESCOP"), self.text("INSTRUME"), self.text("DETECTOR"))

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
        exposure = self.number("XPOSURE", "EXPTIME", "EXPOSURE", "EXP_TIME")
        return None if exposure is None else exposure * self.instrument.exposure_unit

    def time(self, key: str) -> np.datetime64 | None:
        checkpoint()  # a long series has minutes of these
        text = self.text(key)
        if len(text) <= 10:
            clock = self.text("TIME-OBS", "TIME_OBS")
            if not clock:
                return None
            text = f"{text}T{clock}"
        scale = "TAI" if text.endswith("_TAI") else self.text("TIMESYS").upper()
        try:
            time = parse_time(text.removesuffix("_TAI"))
        except ValueError:
            return None
        if scale in _BEHIND_UTC:
            day = time.astype("datetime64[D]").item()
            leap_seconds = erfa.ufunc.dat(day.year, day.month, day.day, 0.0)[0]
            time = time - as_duration(leap_seconds + _BEHIND_UTC[scale])
        return time

    def start_time(self) -> np.datetime64 | None:
        times = map(self.time, ("DATE-BEG", "DATE-OBS", "DATE_OBS"))
        return next((time for time in times if time is not None), None)

    def mid_time(self) -> np.datetime64 | None:
        """The middle of a single frame's exposure."""
        for key in ("DATE-AVG", "T_OBS"):
            if (time := self.time(key)) is not None:
                return time
        start = self.start_time()
        return None if start is None else start + as_duration(max(self.exposure or 0, 0) / 2)

    def facts(self) -> dict[str, Any]:
        """The attributes of the cube."""
        radius = self.number("RSUN_OBS", "RSUN_ARC", "SOLAR-R", "SOLAR_R") or 0
        distance = self.number("DSUN_OBS") or 0
        if distance < SOLAR_RADIUS and 900 < radius < 4000:  # in arcsec, not in pixels
            distance = SOLAR_RADIUS / math.sin(math.radians(radius / 3600))
        said = {
            "channel": self.channel,
            "units": self.text("BUNIT", "PIXLUNIT"),
            "synthetic": self.values.get("SYNTHETI") is True,
            "saturation": self.number("SATURATE", "SATLEVEL"),
            "observer_distance": distance if distance > SOLAR_RADIUS else None,
        }
        facts = self.instrument.facts(self.channel) | {k: v for k, v in said.items() if v}
        return {name: value for name, value in facts.items() if value}

    def wcs(self, shape: Sequence[int], i: int = 1, j: int = 2) -> dict[str, float]:
        """The scale and pointing, as far as known, with x on FITS axis `i` and y on axis `j`."""
        units = [_ARCSEC_IN.get(self.text(f"CUNIT{n}").lower().removesuffix("s")) for n in (i, j)]
        kind = self.text(f"CTYPE{i}").upper()
        if units[0] is None or units[1] is None or not _ON_THE_SKY.match(kind):
            return {}
        matrix = self._matrix(i, j)
        if matrix is None or np.linalg.det(matrix) == 0:
            return {}
        if (matrix == np.eye(2)).all() and not self.text(f"CUNIT{i}") and len(kind) < 7:
            return {}  # a scale of 1 with no unit is only the FITS default
        matrix = matrix * np.array(units, float)[:, None]
        wcs = dict(zip(SCALE, matrix.ravel().tolist(), strict=True))
        if kind.startswith("HPL") and kind[5:8] not in ("TAN", ""):
            return wcs  # a wide field in another projection: its positions would be wrong
        pixel = [self.number(f"CRPIX{n}") for n in (i, j)]
        place = [self.number(f"CRVAL{n}") for n in (i, j)]
        if None in place and not kind.startswith("HPL"):
            pixel, place, units = [None, None], [self.number("XCEN"), self.number("YCEN")], [1, 1]
        elif None in place and None not in pixel:
            place = [0.0, 0.0]
        for n, p, v, unit, length in zip((1, 2), pixel, place, units, shape[::-1], strict=False):
            if v is None or unit is None:
                return {name: wcs[name] for name in SCALE}
            wcs[f"crpix{n}"] = (length - 1) / 2 if p is None else p - 1
            wcs[f"crval{n}"] = v * unit - 1_296_000 * round(v * unit / 1_296_000)
        if kind.startswith("HPLT"):  # latitude first: our first world axis is always solar x
            swaps = (("cd11", "cd21"), ("cd12", "cd22"), ("crval1", "crval2"))
            wcs |= {a: wcs[b] for pair in swaps for a, b in (pair, pair[::-1])}
        return wcs

    def _matrix(self, i: int, j: int) -> np.ndarray | None:
        def matrix(prefix: str, default: np.ndarray) -> np.ndarray | None:
            cells = [[self.number(f"{prefix}{a}_{b}") for b in (i, j)] for a in (i, j)]
            given = np.array(cells, float)
            return None if np.isnan(given).all() else np.where(np.isnan(given), default, given)

        if (full := matrix("CD", np.zeros((2, 2)))) is not None:
            return full
        dx, dy = self.number(f"CDELT{i}", "XSCALE"), self.number(f"CDELT{j}", "YSCALE")
        if not dx and (radius := self.number("RADIUS")) and (angle := self.number("SOLAR-R")):
            dx = dy = angle / radius  # GONG
        if not dx:
            return None
        steps = np.diag([dx, dy or dx])
        if (turn := matrix("PC", np.eye(2))) is not None:
            return steps @ turn
        return rotation(self.number(f"CROTA{j}", "CROTA", f"CROTA{i}") or 0.0) @ steps


def rotation(degrees: float) -> np.ndarray:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


def frame_coords(headers: Sequence[Header], shape: Sequence[int]) -> dict[str, np.ndarray]:
    """Per-frame coordinates from a header for each frame, without the times."""
    coords = {}
    exposure = np.array([header.exposure for header in headers], float)
    if (exposure > 0).any():
        coords["exposure"] = exposure
    pointings = [header.wcs(shape) for header in headers]
    for name in SCALE + POINTING:
        values = np.array([pointing.get(name) for pointing in pointings], float)
        if np.isfinite(values).any():
            coords[name] = interpolate_gaps(values, np.isfinite(values))
    bits = headers[0].instrument.bad_quality
    quality = np.array([int(header.number("QUALITY") or 0) % 2**32 for header in headers], np.int64)
    if (quality & bits).any():
        coords["bad_quality"] = quality & bits
    return coords
