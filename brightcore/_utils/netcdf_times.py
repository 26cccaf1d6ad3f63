"""Store dates so that every netCDF reader takes them, and still exactly to the nanosecond.

netCDF4's `num2date` knows no unit below the microsecond. So a date is stored in whole
microseconds, and any nanoseconds that are left go in the variable NAME_ns.
"""

import numpy as np
import xarray as xr

CF_TIME = {"units": "microseconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
_MISSING = np.iinfo(np.int64).min


def split_times(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset with its dates as whole microseconds, and any remainders beside them."""
    stored = dataset.copy()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind != "M":
            continue
        times = variable.values.astype("M8[ns]")
        missing = np.isnat(times)
        whole, rest = np.divmod(np.where(missing, 0, times.view(np.int64)), 1000)
        fill = {"_FillValue": _MISSING} if missing.any() else {}
        stored[name] = (
            variable.dims,
            np.where(missing, _MISSING, whole),
            variable.attrs | CF_TIME | fill,
        )
        if rest.any():
            # Along a dimension of its own, or a reader would take it for a column of the table.
            attrs = {"description": f"Nanoseconds to add to {name}."}
            stored[f"{name}_ns"] = f"{variable.dims[0]}_remainder", rest.astype(np.int16), attrs
    return stored


def join_times(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `split_times`, in a dataset that xarray has opened and decoded."""
    joined = dataset.copy()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "M" and f"{name}_ns" in dataset:
            rest = dataset[f"{name}_ns"].values.astype("m8[ns]")
            joined[name] = variable.dims, variable.values + rest, variable.attrs
            del joined[f"{name}_ns"]
    return joined
