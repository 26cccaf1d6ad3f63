"""Times and exposures that are saved as small arrays beside a cube."""

from collections.abc import Mapping

import numpy as np

from .arrays import several_steps
from .headers import Header
from .series import LazyCube
from .times import in_seconds, parse_stamp, to_utc

_TIME_NAMES = ("time", "times", "date_obs")
_EXPOSURE_NAMES = ("exposure", "exptime", "exptimes", "exposure_time")
SIDE_NAMES = _TIME_NAMES + _EXPOSURE_NAMES


def with_side_arrays(series: LazyCube, arrays: Mapping[str, np.ndarray]) -> LazyCube:
    """Take what cannot be misread. Bare numbers as times could be in any unit."""
    for name, values in arrays.items():
        values = np.asarray(values)
        if name.lower() not in SIDE_NAMES or values.shape not in ((), (len(series),)):
            continue
        if name.lower() in _EXPOSURE_NAMES:
            if values.dtype.kind in "fium":
                series = series.with_coords(exposure=np.full(len(series), in_seconds(values)))
                series = series.with_origin("exposure", f"the array {name}")
        elif values.ndim and (found := _as_times(values)) is not None:
            series = series.with_coords(time=found[0]).with_origin("times", f"the array {name}")
            series = series.with_notice(found[1]) if found[1] else series
        else:
            series = series.with_notice(
                f"The values of {name!r} have no unit, so they were not used. Give times or "
                "cadence to get durations and speeds."
            )
    return series


def as_header(arrays: Mapping[str, np.ndarray], file: str) -> Header:
    """The time and the exposure that are saved beside one time step's images."""
    header = Header({})
    for name, values in arrays.items():
        values = np.ravel(values)
        if values.size > 1 and name.lower() in _TIME_NAMES:
            raise several_steps(file)
        if values.size == 1 and name.lower() in _TIME_NAMES:
            header.set("DATE-AVG", str(values.astype(str)[0]), f"the array {name}")
        elif values.size == 1 and values.dtype.kind in "fium":
            header.set("EXPTIME", float(in_seconds(values)[0]), f"the array {name}")
    return header


def _as_times(values: np.ndarray) -> tuple[np.ndarray, str] | None:
    if values.dtype.kind in "Mm":
        return values.astype(f"{values.dtype.kind}8[ns]"), ""
    try:
        return to_utc([parse_stamp(value) for value in values])
    except ValueError:
        return None
