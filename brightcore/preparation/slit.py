"""Find the spectrograph's slit: a dark column, which a raster moves from frame to frame."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

from ..cube import Mask
from ..readers.series import LazyCube
from .pixel_statistics import pixel_steps, spread_frames

# The sizes are those of IRIS. They are in arcsec, so that they hold for any summing of pixels.
HALF_WIDTH_ARCSEC = 0.42  # the slit is up to five unsummed pixels wide
SEARCH_ARCSEC = 1.35  # headers have been seen to be wrong by three unsummed pixels
UNSUMMED = 0.16635  # arcsec in an unsummed pixel
MARGIN_PX = 1.0  # masked on each side, beyond the slit's own width


@dataclass(frozen=True, eq=False)
class Slit:
    """Masks the slit in a block of frames."""

    columns: np.ndarray  # of its centre, in each frame
    half_width: float  # px

    def __call__(self, data: np.ndarray, mask: np.ndarray, frames: slice) -> None:
        for image, marks, centre in zip(data, mask, self.columns[frames], strict=True):
            hit = np.flatnonzero(np.abs(np.arange(image.shape[1]) - centre) <= self.half_width)
            marks[:, hit] = np.where(np.isnan(image[:, hit]), marks[:, hit], Mask.SLIT)
            image[:, hit] = np.nan


def slit_columns(cube: xr.DataArray) -> np.ndarray | None:
    """Return the source column of a cube's slit in each frame, as it was refined."""
    if "slit_x" not in cube.coords or cube["slit_x"].dims != ("time",):
        return None
    steps = cube.attrs.get("preparation")
    record = steps.get("slit", {}) if isinstance(steps, dict) else {}
    return cube["slit_x"].values.astype(float) + record.get("offset_px", 0)


def _pixel_size(series: LazyCube) -> float:
    """Return the arcsec in a source pixel. If that is not known, take the data as unsummed."""
    if "cd11" not in series.coords:
        return UNSUMMED
    return float(np.median(np.hypot(series.coords["cd11"], series.coords["cd21"])))


def find_slit(series: LazyCube) -> tuple[LazyCube, Slit]:
    """Refine the header's position of the slit on the images, and put it on record."""
    step = pixel_steps(series)[1]
    nominal = (series.coords["slit_x"] - series.x[0]) / step
    size = float(np.clip(_pixel_size(series) * abs(step), UNSUMMED, 8 * UNSUMMED))
    reach = int(np.ceil(SEARCH_ARCSEC / size))
    dip = _deepest_dip(_profile(series, nominal, 2 * reach + 2), reach, HALF_WIDTH_ARCSEC / size)
    # A slit that is too faint to be seen is given more room instead.
    offset, half_width = dip or (0.0, (HALF_WIDTH_ARCSEC + UNSUMMED) / size)
    slit = Slit(nominal + offset, half_width + MARGIN_PX)
    # The offset is recorded in source pixels, since `slit_columns` adds it to a source column.
    record = {"offset_px": round(offset * step, 2), "half_width_px": round(slit.half_width, 2)}
    return series.with_record("slit", **record, refined=dip is not None), slit


def _profile(series: LazyCube, nominal: np.ndarray, reach: int) -> np.ndarray:
    """Return a cut across the slit for each row of some frames, relative to its own level."""
    strips = [np.empty((0, 2 * reach + 1), np.float32)]
    for t in spread_frames(series, 24):
        places = nominal[t] + np.arange(-reach, reach + 1)
        left = max(int(np.floor(places[0])), 0)
        right = int(places[-1]) + 2
        if left < series.shape[2] and right > 0:
            strip = series.cut(slice(None), slice(left, right)).read(slice(t, t + 1))[0]
            rows, columns = np.meshgrid(np.arange(len(strip)), places - left, indexing="ij")
            strips.append(ndimage.map_coordinates(strip, [rows, columns], order=1, cval=np.nan))
    rows = np.concatenate(strips)
    rows = rows[np.isfinite(rows).mean(axis=1) > 0.7]
    if not len(rows):
        return rows
    level = np.nanmedian(rows, axis=1, keepdims=True)
    spread = np.nanmedian(np.abs(rows - level), axis=1, keepdims=True)
    scale = np.maximum(np.maximum(level, 3 * spread), 1e-6)
    return np.nan_to_num(np.clip((rows - level) / scale, -1, 1))


def _deepest_dip(
    rows: np.ndarray, reach: int, usual_half_width: float
) -> tuple[float, float] | None:
    """Return the slit's offset from the middle of the cuts and its half width, in pixels.

    Return None if no dip in their mean stands out.
    """
    if len(rows) < 8:
        return None
    profile = rows.mean(axis=0)
    middle = len(profile) // 2
    profile = profile - ndimage.median_filter(profile, 2 * reach + 1, mode="nearest")
    smooth = ndimage.gaussian_filter1d(profile, usual_half_width / 2)
    lowest = middle - reach + int(np.argmin(smooth[middle - reach : middle + reach + 1]))
    error = np.median(rows.std(axis=0)) / np.sqrt(len(rows))
    if -smooth[lowest] < max(4 * error, 0.03, 4 * np.median(np.abs(profile))):
        return None
    parts, _ = ndimage.label(smooth < 0.4 * smooth[lowest])
    inside = np.flatnonzero(parts == parts[lowest])
    centre = np.average(inside, weights=-smooth[inside])
    return float(centre - middle), max(usual_half_width, (len(inside) - 1) / 2)
