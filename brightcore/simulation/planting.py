"""Injection of synthetic events into a real cube."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._utils.limits import MAX_EVENTS, MAX_LEVEL, MAX_NUMBER, check
from .._utils.progress import run_stoppably
from .._utils.units import COUNTS, in_unit
from ..cube import as_cube, savable
from ..errors import InputError
from ..grid import Grid
from .cubes import Simulation, require_room
from .shapes import OPTIONAL, REQUIRED, add_light, draw

_UNITS = dict.fromkeys(("y0", "x0", "sigma_y", "sigma_x"), ("pix", "")) | {"angle": ("deg",)}


def plant(
    cube: Any, events: Any, *, photon_noise: bool = True, seed: int = 0, drift: Any = None
) -> Simulation:
    """Add events to a copy of a cube: the injection of an injection-and-recovery test.

    Parameters
    ----------
    cube : xarray.DataArray or numpy.ndarray
        It is loaded whole, so crop a huge one first. Missing voxels stay missing.
    events : pandas.DataFrame, or what makes one
        A row for each event, such as `Simulation.truth`. It needs `t0`, `y0`, `x0` (the peak, in
        source coordinates), `amplitude` (in the unit of `max_brightness`: per second
        where the exposure is known) and the standard deviations `sigma_t`, `sigma_y`, `sigma_x`.
        It may have `vy`, `vx` (pixels a frame), `angle` (degrees from x towards y), `decay`
        (the e-folding time after the peak; 0 is Gaussian), `wings` (1 / beta of a Moffat profile;
        0 is Gaussian) and `split` (the speed at which two halves part after the peak).
    photon_noise : bool
        Give the added light Poisson noise, at the cube's gain or else one photon for each DN.
        Data that are not counts get none.
    seed : int
        For the photon noise.
    drift : numpy.ndarray, optional
        The Sun's (y, x) shift in each frame, as in `Result.drift`. The events then ride on it, and
        their velocities are on the Sun. By default, they are in the image.

    Returns
    -------
    Simulation
        Its truth has the events in the order given, numbered from 1.

    Notes
    -----
    The light is scaled by each frame's exposure, and clipped at saturation. Widths and velocities
    are in the cube's own frames and pixels.

    Examples
    --------
    >>> import brightcore as bc
    >>> quiet = bc.simulate(shape=(12, 32, 32), n_events=0).cube
    >>> event = dict(t0=6, y0=16, x0=10, amplitude=300, sigma_t=2, sigma_y=1, sigma_x=1)
    >>> int(bc.plant(quiet, [event]).labels[6, 16, 10])
    1
    """
    cube = as_cube(cube)
    check("seed", seed, 0, whole=True)
    require_room(cube.shape)
    grid = Grid.from_cube(cube)
    brightness = COUNTS if grid.exposure is None else tuple(f"{unit}/s" for unit in COUNTS)
    events = _check_events(_without_units(events, _UNITS | {"amplitude": brightness}))
    centre = ["t0", "y0", "x0"]
    indexed = events.copy()
    indexed[centre] = np.column_stack(grid.to_index(*events[centre].to_numpy().T))
    # `to_index` stops at the ends, but an event may peak before the first frame or after the last.
    frames = grid.frame[grid.frame >= 0]
    indexed["t0"] += events["t0"] - events["t0"].clip(frames.min(), frames.max())

    data = np.array(cube, dtype=np.float32, order="C")
    if drift is not None:
        if np.shape(drift) != (len(data), 2) or not np.isfinite(drift).all():
            raise InputError("drift needs a finite (y, x) for each frame. Give a result's own.")
        drift = np.array(drift, float)
        for name, shifts in zip(("y0", "x0"), drift.T, strict=True):  # it still peaks where asked
            indexed[name] -= np.interp(indexed["t0"], np.arange(len(data)), shifts)
    light, labels, truth = run_stoppably(lambda _: draw(data, indexed, jitter=drift))
    centroid = ["t_frame", "y_px", "x_px"]
    truth[centroid] = np.column_stack(grid.to_source(*truth[centroid].to_numpy().T))
    truth[centre] = events[centre]

    if grid.exposure is not None:
        light *= np.nan_to_num(grid.exposure).astype(np.float32)[:, None, None]
    noisy = photon_noise and cube.attrs.get("counts", True) and cube.attrs.get("photon_noise", True)
    gain = cube.attrs.get("gain", 1.0) if noisy else None
    add_light(data, light, gain, np.random.default_rng(seed))
    if "saturation" in cube.attrs:
        # Clip at saturation, but never below the value that a voxel had before.
        ceiling = cube.attrs["saturation"]
        over = data > ceiling
        data[over] = np.maximum(data[over] - light[over], ceiling)

    planted = savable(cube.copy(deep=False, data=data))
    # Drop the record of its origin, so that no result mistakes the original for this cube.
    planted.attrs = {k: v for k, v in cube.attrs.items() if k not in ("source", "simulation")}
    if isinstance(source := cube.attrs.get("source"), dict):  # no writer may replace its files
        planted.attrs["derived_from"] = source.get("paths", [])
    name = cube.attrs.get("name", "A cube")
    planted.attrs.update(name=f"{name}, with synthetic events", synthetic=True)
    return Simulation(planted, truth, labels, options={"photon_noise": photon_noise, "seed": seed})


def _without_units(events: Any, units: Mapping[str, tuple[str, ...]]) -> Any:
    """Convert the quantities in columns or in rows, whose units pandas would drop."""
    if isinstance(events, list | tuple):
        return [_without_units(row, units) if isinstance(row, Mapping) else row for row in events]
    columns = events.columns if hasattr(events, "colnames") else events  # an astropy table's
    if not isinstance(columns, Mapping):
        return events
    known = [name for name in (*REQUIRED, *OPTIONAL) if name in columns]
    return {name: in_unit(name, columns[name], units.get(name)) for name in known}


def _check_events(events: Any) -> pd.DataFrame:
    """Return the events as a table of floats with ids from 1, or say which value is wrong."""
    try:
        events = pd.DataFrame(events)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"The events to plant are not a table of numbers: {error}.") from None
    check("The count of events", len(events), 0, MAX_EVENTS, error=InputError)
    if absent := [name for name in REQUIRED if name not in events]:
        raise InputError(f"The events to plant lack {', '.join(absent)}. Add those columns.")
    events = events.reindex(columns=[*REQUIRED, *OPTIONAL])
    events = events.apply(pd.to_numeric, errors="coerce").astype(float)
    events = events.fillna(dict.fromkeys(OPTIONAL, 0.0))
    events.index = pd.RangeIndex(1, len(events) + 1)
    rules = [
        ("a finite number", np.isfinite(events)),
        ("positive", events[["amplitude", "sigma_t", "sigma_y", "sigma_x"]] > 0),
        ("0 or more", events[["decay", "wings", "split"]] >= 0),
        (f"within ±{MAX_NUMBER:g}", events.drop(columns="amplitude").abs() <= MAX_NUMBER),
        (f"below {MAX_LEVEL:g}", events[["amplitude"]] < MAX_LEVEL),
        ("below 1", events[["wings"]] < 1),
    ]
    for wanted, passed in rules:
        for name in passed.columns[~passed.all()]:
            raise InputError(
                f"{name} must be {wanted}, and is not in event {passed[name].idxmin()}."
            )
    return events
