"""Whole synthetic cubes."""

import json
import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import SettingsError
from ..files import to_json
from ..fingerprints import remember
from . import populations, scenes
from .shapes import add_light, draw

PAPER_SHAPE = (120, 348, 352)
PAPER_COUNTS = {"paper": 1285, "powerlaw": 10_000}
CADENCE = 9.46  # s
SCALE = 0.16635  # arcsec per pixel
AU = 149_597_870_700.0  # m


@dataclass(frozen=True, eq=False)
class Simulation:
    """A cube with synthetic events, and the truth about them.

    Attributes
    ----------
    cube : xarray.DataArray
        Ready for `detect`.
    truth : pandas.DataFrame
        A row for each event, indexed by `true_id`: what a perfect detector would measure, under
        the names that `Result.events` uses, and the parameters that drew it.
    labels : numpy.ndarray
        The cube's shape: the `true_id` where an event exceeds 30 % of its amplitude, else 0.
        A voxel that events share goes to the one with the greatest amplitude.
    cosmic_rays : numpy.ndarray
        The (t, y, x) of each voxel that was hit.
    options : dict
        The keywords that made it, but for the background.
    """

    cube: xr.DataArray
    truth: pd.DataFrame
    labels: np.ndarray
    cosmic_rays: np.ndarray = field(default_factory=lambda: np.empty((0, 3), int))
    options: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.truth):,} events in a cube of {self.cube.shape}>"


def simulate(
    kind: str = "paper",
    *,
    seed: int = 0,
    shape: tuple[int, int, int] | None = None,
    n_events: int | None = None,
    background: Any = None,
    slopes: tuple[float, float, float] = (2.0, 3.0, 2.5),
    shuffle: float = 0.05,
    fast_rise: bool = False,
    elongation: float = 1.0,
    wings: bool = False,
    splitting: float = 0.0,
    photon_noise: bool = False,
    evolving: float = 0.0,
    cosmic_rays: float = 0.0,
    drift: tuple[float, float] = (0.0, 0.0),
) -> Simulation:
    """Make one of the test cubes of Humphries, Morgan & Kuridze (2021), or a harder one.

    Parameters
    ----------
    kind : {"paper", "powerlaw"}
        Section 2.1's easy events, or section 3.2's power laws, most of them lost in the noise.
    seed : int
        Equal seeds give equal cubes. Background, events and noise have streams of their own, so
        an option changes only what it names.
    shape : (int, int, int), optional
        Frames, rows and columns: (120, 348, 352), or 120 frames of the background's size.
    n_events : int, optional
        By default as dense as in the paper: 1,285 or 10,000 in a cube of its size.
    background : number, image or cube, optional
        In DN. Of a cube the time mean is taken. It is cropped or mirrored to `shape`. By default
        a smooth scene of 25 to 570 DN is generated.
    slopes : (float, float, float)
        For "powerlaw": the exponents of amplitude, area and duration.
    shuffle : float
        For "powerlaw": how far an event's ranks in area and duration stray from its rank in
        amplitude, as a share of all events (a standard deviation).
    fast_rise : bool
        Events rise twice as fast, and decay exponentially.
    elongation : float
        The ratio of length to width, at random angles.
    wings : bool
        Moffat profiles (beta = 2.5) in place of Gaussians.
    splitting : float
        The share of events that divide in two at their peak.
    photon_noise : bool
        Poisson noise on the events too, and not on the background alone.
    evolving : float
        The background varies by this share (0.1 is 10 %) over 6 pixels and 8 frames.
    cosmic_rays : float
        The mean number of hits in a frame.
    drift : (float, float)
        The whole scene moves by this many pixels a frame in y and x.

    Returns
    -------
    Simulation
        In DN, with IRIS's pixel scale and the paper's cadence.
    """
    options = {name: value for name, value in locals().items() if name != "background"}
    _check(options)
    scene_rng, event_rng, noise_rng, ray_rng = np.random.default_rng(seed).spawn(4)
    image = _background(background, shape, scene_rng)
    n_frames = (shape or PAPER_SHAPE)[0]
    valid = ~np.isnan(image)
    if n_events is None:
        n_events = round(PAPER_COUNTS[kind] * n_frames * int(valid.sum()) / math.prod(PAPER_SHAPE))

    centres = populations.scatter(n_events, valid, n_frames, event_rng)
    if kind == "paper":
        events = populations.paper_events(centres, image, event_rng)
    else:
        events = populations.power_law_events(centres, slopes, shuffle, event_rng)
    events = populations.reshape(
        events,
        event_rng,
        fast_rise=fast_rise,
        elongation=elongation,
        wings=wings,
        splitting=splitting,
    )
    for axis, speed, size in zip("yx", drift, image.shape, strict=True):
        # The scene carries its events. One that it takes out of view enters on the other side.
        events[f"{axis}0"] = (events[f"{axis}0"] + speed * events["t0"] + 0.5) % size - 0.5
        events[f"v{axis}"] += speed

    data = scenes.noisy_frames(image, n_frames, evolving, drift, noise_rng)
    light, labels, truth = draw(data, events, keep_brighter=kind == "powerlaw")
    truth.insert(6, "background", populations.under(centres, image))
    add_light(data, light, 1.0 if photon_noise else None, noise_rng)
    hits = scenes.add_cosmic_rays(data, cosmic_rays, ray_rng)
    cube = _as_observation(data, f"Synthetic {kind} cube, seed {seed}")
    options = json.loads(to_json(options))
    if background is None or isinstance(background, Real):
        defaults = json.loads(to_json(simulate.__kwdefaults__))
        given = options | {"background": background and float(background)}
        cube.attrs["simulation"] = {k: v for k, v in given.items() if v != defaults.get(k)}
        remember(cube)
    return Simulation(cube, truth, labels, hits, options)


def _background(
    background: Any, shape: tuple[int, int, int] | None, rng: np.random.Generator
) -> np.ndarray:
    size = tuple(shape or PAPER_SHAPE)[1:]
    if background is None:
        return scenes.quiet_sun((size[0], size[1]), rng)
    image = scenes.mean_image(
        np.full(size, background) if isinstance(background, Real) else background
    )
    # The second pass refuses a crop that has nothing in it.
    return image if shape is None else scenes.mean_image(scenes.fit_to(image, (size[0], size[1])))


def _as_observation(data: np.ndarray, name: str) -> xr.DataArray:
    frames = np.arange(len(data))
    matrix = {"cd11": SCALE, "cd12": 0.0, "cd21": 0.0, "cd22": SCALE}
    return xr.DataArray(
        data,
        dims=("time", "y", "x"),
        coords={
            "time": frames * np.timedelta64(round(CADENCE * 1e9), "ns"),
            "y": np.arange(data.shape[1]),
            "x": np.arange(data.shape[2]),
            "frame": ("time", frames),
            **{key: ("time", np.full(len(data), value)) for key, value in matrix.items()},
        },
        attrs={
            "name": name,
            "synthetic": True,
            "units": "DN",
            "counts": True,
            "observer_distance": AU,
        },
    )


def _check(options: dict[str, Any]) -> None:
    def within(value: Any, low: float, high: float = 1e7, of: type = Real) -> bool:
        return isinstance(value, of) and low <= value <= high  # type: ignore[operator]

    def several(name: str, n: int, low: float, of: type = Real) -> bool:
        values = options[name]
        return np.shape(values) == (n,) and all(within(value, low, of=of) for value in values)

    shape, n_events = options["shape"], options["n_events"]
    rules = {
        "kind": (options["kind"] in tuple(PAPER_COUNTS), '"paper" or "powerlaw"'),
        "seed": (within(options["seed"], 0, math.inf, Integral), "a whole number, 0 or more"),
        "shape": (
            shape is None or (several("shape", 3, 1, Integral) and math.prod(shape) <= 2e9),
            "three positive whole numbers (frames, rows, columns) of 2e9 voxels at most",
        ),
        "n_events": (
            n_events is None or within(n_events, 0, of=Integral),
            "a whole number from 0 to ten million",
        ),
        "slopes": (several("slopes", 3, 1.3), "three exponents of 1.3 or more"),
        "shuffle": (within(options["shuffle"], 0), "0 or more"),
        "elongation": (within(options["elongation"], 1, 100), "from 1 to 100"),
        "splitting": (within(options["splitting"], 0, 1), "a share from 0 to 1"),
        "evolving": (within(options["evolving"], 0, 1), "a share from 0 to 1 (0.1 is 10 %)"),
        "cosmic_rays": (within(options["cosmic_rays"], 0, 1e5), "from 0 to 100,000 hits a frame"),
        "drift": (several("drift", 2, -1e3), "two speeds (y, x) in pixels a frame"),
    }
    for name, (sound, wanted) in rules.items():
        if not sound:
            raise SettingsError(f"{name} must be {wanted}, not {options[name]!r}.")
