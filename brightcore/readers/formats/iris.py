"""IRIS level-2 slit-jaw files: a FITS cube, and an array with a row of facts for each frame.

LMSAL's co-aligned AIA and Hinode cubes have the same layout.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._utils.units import as_duration
from ...errors import InputError
from ...grid import POINTING, SCALE
from ..headers import Header
from ..options import ReadOptions
from ..series import LazyCube, interpolate_gaps
from ..time_axis import Timing
from ..times import to_utc

FLOOR = -199.0  # DN: -200 is no data, and lower values were clipped to -199
NO_AXIS = Timing()  # the header's time axis is an average, and the table replaces it
_COLUMNS = ("TIME", "EXPTIMES", "SLTPX1IX", "SLTPX2IX", "DSRCSIX", "XCENIX", "YCENIX")
_MATRIX = ("PC1_1IX", "PC1_2IX", "PC2_1IX", "PC2_2IX")


def is_spectra(primary: Header) -> bool:
    """Tell whether a primary header is that of an IRIS raster."""
    instrument = primary.text("INSTRUME")
    empty = primary.number("NAXIS") == 0 and instrument != "SJI"
    return primary.text("TELESCOP") == "IRIS" and (instrument == "SPEC" or empty)


def refuse_spectra(primary: Header, name: str) -> None:
    if is_spectra(primary):
        raise InputError(
            f"{name} is an IRIS raster: it holds spectra, not images. "
            "Give the slit-jaw file of the same observation (*_SJI_*.fits)."
        )


def is_slit_jaw(header: Header) -> bool:
    return header.instrument.name == "IRIS SJI"


def with_limits(series: LazyCube) -> LazyCube:
    """Apply IRIS's values for missing and saturated pixels."""
    series = series.with_attrs(missing_values=[FLOOR - 1, FLOOR])
    series = series.with_origin("fill", "the instrument's table")
    return replace(series, floor=FLOOR, saturates_to_inf=True)


def with_table(
    series: LazyCube,
    header: Header,
    table: tuple[np.ndarray, Header] | None,
    options: ReadOptions,
    name: str,
) -> LazyCube:
    """Replace the primary header's averages with each frame's own values."""
    series = with_limits(series)
    if table is None:
        fault = "has lost its table of frames (HDU 1), so it may be truncated"
    else:
        rows, names = table
        places = {key: names.number(key) for key in _COLUMNS + _MATRIX}
        columns = {
            key: rows[:, int(place)]
            for key, place in places.items()
            if place is not None and 0 <= place < rows.shape[1]
        }
        if len(rows) == len(series) and "TIME" in columns and "EXPTIMES" in columns:
            return with_columns(series, header, columns)
        fault = f"is malformed: it has {len(series)} frames, and its table has {len(rows)} rows"
    if options.cadence is None and options.times is None:
        raise InputError(
            f"{name} {fault}. Download it again, or give --cadence (cadence= in Python) to read "
            "it without each frame's time, exposure, pointing and slit."
        )
    return series.with_notice(
        f"The file {fault}. The slit is not masked, and exposure and pointing are averages."
    )


def with_columns(series: LazyCube, header: Header, columns: Mapping[str, np.ndarray]) -> LazyCube:
    """Add the times, exposure, pointing and slit, from the table's columns by name."""
    exposure = columns["EXPTIMES"]
    taken = (exposure > 0) & (columns.get("DSRCSIX", 0) != -1)
    if not taken.any():
        raise InputError("Every exposure in this observation was dropped. Choose another.")
    coords = {"exposure": np.where(taken, exposure, np.nan)}
    middle = columns["TIME"] + np.where(taken, exposure, 0) / 2
    start = header.stamp("STARTOBS")
    coords["time"], leap = (as_duration(middle), "") if start is None else to_utc([start], middle)
    series = series.with_notice(leap)
    series = series.with_origin("times", "STARTOBS plus the table's TIME and half of EXPTIMES")
    series = series.with_origin("exposure", "the table's EXPTIMES")

    def known(*keys: str) -> list[np.ndarray]:
        """Return columns with the dropped frames filled in, or none if any is absent."""
        if not all(key in columns for key in keys):
            return []
        values = np.array([columns[key] for key in keys])
        good = taken & np.isfinite(values).all(axis=0) & values.any(axis=0)
        return [interpolate_gaps(column, good) for column in values] if good.any() else []

    steps = [header.number(key) for key in ("CDELT1", "CDELT1", "CDELT2", "CDELT2")]
    for name, step, turn in zip(SCALE, steps, known(*_MATRIX), strict=False):
        if step:
            coords[name] = step * turn
            series = series.with_origin("roll", "the table's PC matrices")
    if all(name in series.coords for name in POINTING):
        coords |= dict(zip(("crval1", "crval2"), known("XCENIX", "YCENIX"), strict=False))
    if is_slit_jaw(header):
        for name, key in (("slit_x", "SLTPX1IX"), ("slit_y", "SLTPX2IX")):
            for place in known(key):
                coords[name] = place - 1
    series = series.with_coords(**coords).seen_from(header)

    field, width = header.number("FOVX"), header.number("NAXIS1")
    if field and width and steps[0] and width * steps[0] < field / 2:
        return series.with_notice(
            "The images are far smaller than the header's field of view. If they were shrunk, "
            "the scale, the pointing and the slit's position are wrong."
        )
    return series
