"""Times and exposures that are saved as small arrays beside a cube."""

from collections.abc import Mapping

import numpy as np

from .series import LazyCube
from .times import in_seconds, parse_time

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
        elif values.ndim and (times := _as_times(values)) is not None:
            series = series.with_coords(time=times)
        else:
            series = series.with_notice(
                f"The values of {name!r} have no unit, so they were not used. Give times or "
                "cadence to get durations and speeds."
            )
    return series


def _as_times(values: np.ndarray) -> np.ndarray | None:
    if values.dtype.kind in "Mm":
        return values.astype(f"{values.dtype.kind}8[ns]")
    try:
        return np.array([parse_time(v.decode() if isinstance(v, bytes) else v) for v in values])
    except ValueError:
        return None
