"""Synthetic cubes, made from a background, events and noise."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._utils.files import to_json
from .._utils.limits import (
    MAX_COUNTS,
    MAX_EVENTS,
    MAX_FRAMES,
    MAX_POINTS,
    MAX_SIDE,
    check,
    shown,
)
from .._utils.progress import run_stoppably
from .._utils.resources import require_memory
from .._utils.units import AU, COUNTS, in_unit
from ..cube import DIMS, Cube
from ..errors import InputError, SettingsError
from ..provenance import remember
from . import populations, scenes
from .moving_sun import CADENCE, scene_function, through_seeing
from .shapes import add_light, draw

PAPER_SHAPE = (120, 348, 352)  # frames, rows and columns
PAPER_COUNTS = {"paper": 1285, "powerlaw": 10_000, "moving": 748}  # events in that shape
# The options that each kind sets, unless they are given.
STILL = {"points": 0, "flows": 0.0, "waves": 0.0, "jitter": 0.0, "gain": 1.0, "resampling": False}
MOVING = {"flows": 0.08, "waves": 0.2, "jitter": 0.15, "gain": 12.0, "resampling": True}
POINT_DENSITY = 150 / 256**2  # steady bright points per pixel, for "moving"
MOVING_LEVEL = 55 / 75  # scales the generated background from a median of 75 DN to 55 DN
SCALE = 0.16635  # arcsec per pixel, as in IRIS's slit-jaw images
VOXEL_BYTES = 12  # 4 each for the data, the events' light and their labels
# The least and the greatest value that each of these keywords may have.
RANGES = {
    "shuffle": (0, 10**7),
    "elongation": (1, 100),
    "cosmic_rays": (0, 100_000),
    "points": (0, MAX_POINTS),
    "flows": (0, 2),
    "jitter": (0, 100),
    "gain": (1e-3, 1e4),
    "seeing": (0, 20),
    "spacing": (0, MAX_SIDE),
    "period": (0, MAX_FRAMES),
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """A cube with synthetic events, and the truth about them.

    Attributes
    ----------
    cube : xarray.DataArray
        Ready for `detect`.
    truth : pandas.DataFrame
        A row for each event, indexed by `true_id`: what a perfect detector would measure, under
        the names that `Result.events` uses, and the parameters that drew it. Its positions are
        source coordinates.
    labels : numpy.ndarray
        The cube's shape: the `true_id` where an event exceeds 30 % of its amplitude, else 0.
        A voxel that events share goes to the one with the greatest amplitude.
    cosmic_rays : numpy.ndarray
        The cube indices (t, y, x) of each voxel that was hit.
    options : dict
        The keywords that made it, but for the background.

    Notes
    -----
    Each event is measured alone, without noise, and only where the cube has data. Its true voxels
    are those above 30 % of its amplitude. In `truth`:

    - `t_frame`, `y_px` and `x_px` are the brightness-weighted centroid of the true voxels, or the
      event's centre if it has none. So they lie after the peak of a slowly decaying event.
    - `duration_frames` and `volume_vox` count the true voxels' frames and the voxels themselves.
      `area_px` is the volume over the duration.
    - `max_brightness` is the brightest voxel, which is below `amplitude` when the peak falls
      between samples.
    - `total_brightness` is all of the light, out to 0.1 % of the amplitude or further.
      `core_brightness` is that in the true voxels: about half, for a Gaussian.
    - `speed_px_frame` is the speed of the centre, and `background` the static background under it
      (from `simulate` only).

    Examples
    --------
    >>> import brightcore as bc
    >>> made = bc.simulate(shape=(12, 32, 32), n_events=3)
    >>> made.truth.index.tolist(), made.labels.shape
    ([1, 2, 3], (12, 32, 32))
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
    points: int | None = None,
    flows: float | None = None,
    waves: float | None = None,
    jitter: float | None = None,
    gain: float | None = None,
    resampling: bool | None = None,
    red_noise: float = 0.0,
    seeing: float = 0.0,
    sigma_t: tuple[float, float] | None = None,
    sigma_xy: tuple[float, float] | None = None,
    spacing: int = 0,
    period: float = 0.0,
) -> Simulation:
    """Make one of the test cubes of Humphries, Morgan & Kuridze (2021), or a harder one.

    Parameters
    ----------
    kind : {"paper", "powerlaw", "moving"}
        Section 2.1's easy events, or section 3.2's power laws, most of them lost in the noise.
        "moving" has fewer of the first, always with `fast_rise` and `photon_noise`, on a Sun
        with every effect from `points` to `resampling`. The other two have none, unless given.
    seed : int
        Equal seeds give equal cubes. Background, events and noise have streams of their own, so
        an option changes only what it names.
    shape : (int, int, int), optional
        Frames, rows and columns: (120, 348, 352), or 120 frames of the background's size.
    n_events : int, optional
        By default as dense as in the paper: 1,285 or 10,000 in a cube of its size, and 748 for
        "moving".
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
    points : int, optional
        Steady bright points of 50 to 250 DN, 1.3 pixels wide. "moving" has 150 in 256 by 256.
    flows : float, optional
        Flows carry the scene and its points, at this many pixels a frame (rms along each axis).
        They are smooth over 10 pixels and 25 frames. "moving" has 0.08, which is 1 km/s.
    waves : float, optional
        The scene oscillates by this share (rms), at 5.5 ± 1.2 mHz. "moving" has 0.2.
    jitter : float, optional
        Each frame is displaced by this many pixels (rms along each axis). "moving" has 0.15.
    gain : float, optional
        Photons for each DN: 1, or 12 for "moving".
    resampling : bool, optional
        The scene's noise is shared between neighbours, as in frames that were rotated.
    red_noise : float
        The scene varies by this share (rms), with a power that falls as the frequency squared.
        It is smooth over 3 pixels, and its correlation falls to 1/e in 20 frames.
    seeing : float
        Each frame, with its events, is blurred by a Gaussian of this many pixels on average. The
        blur varies by half (rms), and the frame is distorted by half as many pixels (rms along
        each axis, smooth over 10 pixels). The truth describes the events before that.
    sigma_t : (float, float), optional
        The range of the events' widths in time, in frames, drawn log-uniformly. Each event then
        peaks on a frame, and two widths or more from the ends if the series is long enough.
        `fast_rise` applies afterwards, so it halves the truth's `sigma_t`.
    sigma_xy : (float, float), optional
        The range of the widths of round events, in pixels, drawn log-uniformly.
    spacing : int
        Each event has its own node of a grid, this many pixels apart. That limits `n_events`.
    period : float
        Each event stands still, and recurs after this many frames. The truth lists every repeat.

    Returns
    -------
    Simulation
        In DN, with IRIS's pixel scale and the paper's cadence.

    Notes
    -----
    The cube has 0.16635 arcsec a pixel and 9.46 s a frame, and no exposure, date or pointing.
    Widths are standard deviations. The paper's two cubes hold moving Gaussians on a static
    background with Poisson noise:

    - "paper": amplitudes are 10 to 30 times the noise. Widths are 0.5 to 3 px, in x and y
      separately, and 1 to 4 frames. Events move 0 to 10 px in a lifetime, and overlaps add.
    - "powerlaw": amplitudes start at 10 DN. Events are round, from a width of 0.4 px and 0.25
      frames. They move 0 to 2 px a frame, and where they overlap the maximum is kept.

    Where the paper is silent, these choices hold:

    - Ranges are uniform. Events peak anywhere, between pixels and frames, and edges cut them.
    - The noise that sets an amplitude is the root of the background there, and at least 1 DN.
    - A lifetime is six widths in time.
    - The generated background is smooth and log-normal, with a median near 75 DN.

    Beyond the paper:

    - A fast rise takes half as long, and the decay is exponential over two of the original widths.
      Wings hold 5/3 of a Gaussian's light. Both halves of a split event are as bright as it was.
    - A cosmic ray covers 1 to 4 px, with 100 to 5,000 DN.
    - The scene of "moving" has about 55 DN. Steady points are not in the truth.
    - Flows carry the scene and its points, but not the events. Drift and jitter move the events
      too, and the true centroids include that.
    - Waves have wavelengths over about 2 arcsec. They are log-normal, so that crests are sharper
      than troughs.
    - Resampling interpolates the scene's noise as a turn of 0.6 degrees would, so that its variance
      runs from 1 to 1/4 across the image. The events' own noise is left alone.

    The FITS file of ``brightcore simulate`` also holds the truth, in the extension TRUTH, and these
    keywords, in the card SIMULATE. `open_cube` despikes it unless given ``prepare=False``.

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics, sections 2.1 and 3.2.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.simulate(shape=(12, 32, 32), n_events=3, seed=1)
    <Simulation: 3 events in a cube of (12, 32, 32)>
    """
    # Collect the keywords. An effect that is None is left out, so that `kind` decides it.
    options = dict(locals())
    del options["background"]
    options = {k: v for k, v in options.items() if v is not None or k not in STILL}
    _check_options(STILL | options)
    background = in_unit("background", background, COUNTS)
    # The order of these streams, and of all draws from them, fixes the cube that a seed gives.
    streams = np.random.default_rng(seed).spawn(7)
    scene_rng, event_rng, noise_rng, ray_rng, jitter_rng, sun_rng, size_rng = streams
    n_frames, *size = map(int, PAPER_SHAPE if shape is None else shape)
    if background is None:
        image = scenes.quiet_sun(size, scene_rng)
        if kind == "moving":
            image *= MOVING_LEVEL
    elif isinstance(background, Real):
        check("background", background, 0, MAX_COUNTS, error=InputError)
        image = scenes.mean_image(np.full(size, background))
    else:
        image = scenes.mean_image(background)
        if shape is not None:  # The second `mean_image` refuses a crop that has no data.
            image = scenes.mean_image(scenes.fit_to(image, size))
    cube_shape = (n_frames, *image.shape)
    require_room(cube_shape)
    check("The count of cosmic_rays in all frames", cosmic_rays * n_frames, 0, MAX_EVENTS)
    valid = ~np.isnan(image)
    if n_events is None:
        n_events = round(PAPER_COUNTS[kind] * n_frames * int(valid.sum()) / math.prod(PAPER_SHAPE))
    effective: dict[str, Any] = STILL | options
    if kind == "moving":
        effective = MOVING | {"points": round(POINT_DENSITY * valid.sum())} | options
        fast_rise = photon_noise = True
    gain = float(effective["gain"])
    check("The photons in a pixel", np.nanmax(image) * gain, 0, MAX_COUNTS, remedy="Lower gain.")

    check("n_events", n_events, 0, MAX_EVENTS, whole=True)
    centres = populations.random_centres(n_events, valid, n_frames, spacing, event_rng)
    if kind == "powerlaw":
        events = populations.power_law_events(centres, slopes, shuffle, event_rng)
    else:
        events = populations.paper_events(centres, image, event_rng)
    populations.resize(events, sigma_t, sigma_xy, n_frames, size_rng)
    events = populations.reshape(
        events,
        event_rng,
        fast_rise=fast_rise,
        elongation=elongation,
        wings=wings,
        splitting=splitting,
    )
    if period:
        events = populations.repeat(events, period, n_frames)
    background_at_events = populations.background_at_events(events, image)
    for axis, speed, length in zip("yx", drift, image.shape, strict=True):
        # The scene carries its events. One that it takes out of view enters on the other side.
        events[f"{axis}0"] = (events[f"{axis}0"] + speed * events["t0"] + 0.5) % length - 0.5
        events[f"v{axis}"] += speed

    jitter_shifts = jitter_rng.normal(0, effective["jitter"], (n_frames, 2))
    scene = scene_function(image, jitter_shifts, effective, noise_rng, sun_rng)
    data = scenes.noisy_frames(
        scene, cube_shape, noise_rng, gain=gain, resampling=effective["resampling"]
    )
    light, labels, truth = run_stoppably(
        lambda _: draw(data, events, keep_brighter=kind == "powerlaw", jitter=jitter_shifts)
    )
    truth.insert(6, "background", background_at_events)
    if seeing:
        for t, frame in enumerate(light):
            light[t] = through_seeing(frame, t, seeing, seed)
    add_light(data, light, gain if photon_noise else None, noise_rng)
    hits = scenes.add_cosmic_rays(data, cosmic_rays, ray_rng)
    cube = _as_observation(data, f"Synthetic {kind} cube, seed {seed}")
    if gain != 1:
        cube.attrs.update(gain=gain, read_noise=0.0)
    options = json.loads(to_json(options))
    if background is None or isinstance(background, Real):
        # The options alone can make this cube again, so record those that are not the default.
        defaults = json.loads(to_json(simulate.__kwdefaults__))
        given = options | {"background": background and float(background)}
        cube.attrs["simulation"] = {k: v for k, v in given.items() if v != defaults.get(k)}
        remember(cube)
    return Simulation(cube, truth, labels, hits, options)


def _as_observation(data: np.ndarray, name: str) -> Cube:
    """Wrap an array as a cube in DN, with the simulation's cadence and pixel scale."""
    frames = np.arange(len(data))
    matrix = {"cd11": SCALE, "cd12": 0.0, "cd21": 0.0, "cd22": SCALE}
    return Cube(
        data,
        dims=DIMS,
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


def require_room(shape: tuple[int, ...]) -> None:
    """Refuse a synthetic cube that would not fit in the free memory."""
    size = VOXEL_BYTES * math.prod(shape)
    require_memory(size, f"A synthetic cube of shape {shape}", "Give a smaller cube.")


def _check_options(options: dict[str, Any]) -> None:
    """Refuse keywords of `simulate` that have the wrong type or are out of range."""

    def check_each(name: str, *ranges: tuple[float, float], whole: bool = False) -> list[Any]:
        values = options[name]
        listed = isinstance(values, Sequence) or np.ndim(values) == 1
        if not listed or len(values) != len(ranges):
            raise SettingsError(f"{name} must be {len(ranges)} numbers, not {shown(values)}.")
        return [check(name, v, *ends, whole=whole) for v, ends in zip(values, ranges, strict=True)]

    if not (isinstance(kind := options["kind"], str) and kind in PAPER_COUNTS):
        raise SettingsError(f'kind must be "paper", "powerlaw" or "moving", not {shown(kind)}.')
    for name in ("fast_rise", "wings", "photon_noise", "resampling"):
        if not (isinstance(options[name], Integral | np.bool_) and options[name] in (0, 1)):
            raise SettingsError(f"{name} must be true or false, not {shown(options[name])}.")
    check("seed", options["seed"], 0, whole=True)
    if options["shape"] is not None:
        require_room(tuple(check_each("shape", (1, MAX_FRAMES), *[(1, MAX_SIDE)] * 2, whole=True)))
    check_each("slopes", *[(1.3, 10**7)] * 3)
    check_each("drift", *[(-1000, 1000)] * 2)
    for name in ("sigma_t", "sigma_xy"):
        if options[name] is not None:
            check_each(name, *[(0.01, 10_000)] * 2)
    for name, (low, high) in RANGES.items():
        check(name, options[name], low, high, whole=name in ("points", "spacing"))
    for name in ("splitting", "evolving", "waves", "red_noise"):
        check(name, options[name], 0, 1, remedy="It is a share: 0.1 is 10 %.")
