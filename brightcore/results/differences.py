"""How a cube, as it is read today, differs from the one that a stored run saw."""

from typing import Any

import numpy as np
import xarray as xr

from ..cube import DIMS
from ..grid import OBSERVER, SCALE, SHIFTS, Grid
from .record import Record

# What the user calls each group of attributes, of the preparation's records and of coordinates,
# and how closely the numbers must agree, as (relative, absolute).
_ATTRIBUTES = {
    "unit": ("units", "counts"),
    "noise": ("gain", "read_noise", "photon_noise"),
    "saturation": ("saturation",),
}
_RECORDS = {"unit": ("units", "pedestal"), "fill": ("fill",), "margins": ("crop",)}
_COORDS = {
    "exposure": (("exposure",), (1e-4, 0)),
    "scale": (SCALE, (1e-4, 1e-5)),
    "alignment": (SHIFTS, (0, 0.005)),
}
FACTS = ("noise", "saturation", "exposure", "times", "scale", "pointing", "observer")  # not pixels
MAX_SECONDS, MAX_PIXELS = 0.005, 0.01


def searched_part(result: Record, cube: xr.DataArray) -> xr.DataArray | None:
    """The frames, rows and columns that the run searched, if the cube has them."""
    for dim, name in zip(DIMS, ("frame", "y", "x"), strict=True):
        have, want = cube[name].values, result.grid.coords[name]
        if len(have) != len(want):
            kept = np.flatnonzero(np.isin(have, want[want >= 0]))
            whole = len(kept) and kept[-1] - kept[0] + 1 == len(want)
            cube = cube.isel({dim: slice(kept[0], kept[-1] + 1) if whole else kept})
    return cube if cube.shape == result.grid.shape else None


def differences(result: Record, cube: xr.DataArray) -> list[str]:
    """The names of all that differs. The run may have searched only a part of the cube."""
    then, now = (attrs.get("preparation", {}) for attrs in (result.meta, cube.attrs))
    found = [
        name
        for name, keys in _ATTRIBUTES.items()
        if not all(_same(result.meta.get(key), cube.attrs.get(key)) for key in keys)
    ]
    found += [
        name for name, keys in _RECORDS.items() if any(then.get(k) != now.get(k) for k in keys)
    ]
    for name, step, key in (("gaps", "gaps", "blank_frames"), ("alignment", "align", "largest_px")):
        if then.get(step, {}).get(key, 0) != now.get(step, {}).get(key, 0):
            found.append(name)
    found += _of_grids(result.grid, Grid.from_cube(cube))

    part = searched_part(result, cube)
    if part is None or any((part[k] != result.grid.coords[k]).any() for k in ("frame", "y", "x")):
        found += [] if {"gaps", "margins"} & set(found) else ["frames or pixels"]
    elif "alignment" not in found:
        if not {"unit", "fill"} & set(found) and result.probe and not result.probe.matches(part):
            found.append("values")
        if "fill" not in found and miscounted(result, part):
            found.append("missing pixels")
    return list(dict.fromkeys(found))


def miscounted(result: Record, cube: xr.DataArray) -> int:
    """By how many the frames' valid pixels differ from the run's. A lazy cube is only sampled."""
    frames = range(len(cube)) if cube.chunks is None else {0, len(cube) // 2, len(cube) - 1}
    exposure = cube["exposure"].values if "exposure" in cube.coords else np.ones(len(cube))
    return sum(
        abs(int(np.isfinite(np.asarray(cube.data[t])).sum()) - int(result.valid_pixels[t]))
        for t in frames
        if exposure[t] > 0 or result.valid_pixels[t]
    )


def _same(a: Any, b: Any, tolerance: tuple[float, float] = (1e-3, 0)) -> bool:
    if a is None or b is None or isinstance(a, str) or isinstance(b, str):
        return a is b or (isinstance(a, str) and a == b)
    return np.allclose(a, b, *tolerance, equal_nan=True)


def _of_grids(then: Grid, now: Grid) -> list[str]:
    """In the frames that both have."""
    numbers, *both = np.intersect1d(then.frame, now.frame, return_indices=True)
    i, j = (index[numbers >= 0] for index in both)

    def values(name: str) -> list[np.ndarray | None]:
        return [g.coords[name][k] if name in g.coords else None for g, k in ((then, i), (now, j))]

    found = []
    a, b = values("time")
    if a is not None and b is not None and a.dtype == b.dtype:
        a, b = (a - b) / np.timedelta64(1, "s"), np.zeros(len(i))
    if getattr(a, "dtype", None) != getattr(b, "dtype", None) or not _same(a, b, (0, MAX_SECONDS)):
        found.append("times")
    for name, (keys, tolerance) in _COORDS.items():
        unrecorded = keys == SHIFTS and SHIFTS[0] not in then.coords  # by the first release
        if not unrecorded and not all(_same(*values(key), tolerance) for key in keys):  # type: ignore
            found.append(name)
    if then.has_pointing != now.has_pointing:
        found.append("pointing")
    elif then.has_pointing and "scale" not in found:
        _, y, x = now.to_index(0, then.y[0], then.x[0])
        limit = MAX_PIXELS * (then.pixel_area or 0) ** 0.5
        if not _same(then.to_solar(i, 0, 0), now.to_solar(j, y, x), (0, limit)):
            found.append("pointing")
    # A longitude and latitude that the run lacked changed none of its numbers.
    distance, *angles = ((getattr(then, key), getattr(now, key)) for key in OBSERVER)
    if not _same(*distance) or not all(a is None or _same(a, b, (0, 0.05)) for a, b in angles):
        found.append("observer")
    return found
