"""A scene that changes: drift, jitter, steady points, flows, waves, red noise and seeing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from .._utils.progress import checkpoint
from .._utils.resources import require_memory
from .scenes import smooth_field

CADENCE = 9.46  # seconds, as in the paper
EVOLUTION_SCALES = (8.0, 6.0, 6.0)  # the widths in (t, y, x) over which `evolving` is smooth
POINT_WIDTH = 1.3  # px: the standard deviation of a steady bright point
POINT_BRIGHTNESS = (50.0, 250.0)  # DN: the range of the points' amplitudes
POINT_REACH = 7  # px: a point is drawn out to five widths
FLOW_FRAMES = 25.0  # the Gaussian width over which the flow is smooth in time
FLOW_PIXELS = 10.0  # and in space
FLOW_STEP = 4  # px between the grid nodes at which the flow is computed, which saves time
WAVE_FREQUENCY = 5.5e-3  # Hz: the centre of the power spectrum, for three-minute oscillations
WAVE_BAND = 1.2e-3  # Hz: the standard deviation of the power spectrum
WAVE_PIXELS = 2.7  # smoothing that leaves 1/e of the amplitude at a wavelength of 12 px (2")
RED_FRAMES = 20.0  # the e-folding time of red noise's correlation: three minutes, by choice
RED_PIXELS = 3.0  # the Gaussian width over which red noise is smooth, much as the waves are
SEEING_PIXELS = 10.0  # the same for seeing's distortion: an isoplanatic patch of a few arcsec


def scene_function(
    image: np.ndarray,
    jitter: np.ndarray,
    options: dict[str, Any],
    change_rng: np.random.Generator,
    sun_rng: np.random.Generator,
) -> Callable[[int], np.ndarray]:
    """Return a function that gives frame `t` without its events or noise.

    `jitter` is the (y, x) displacement of each frame, and `options` are the keywords of `simulate`.
    """
    shape = (len(jitter), *image.shape)
    shifts = np.outer(np.arange(len(jitter)), options["drift"]) + jitter
    change = smooth_field(shape, EVOLUTION_SCALES, change_rng) if options["evolving"] else None
    sun = None
    if any(options[name] for name in ("points", "flows", "waves", "red_noise", "jitter")):
        sun = _moving_sun(image, shifts, options, sun_rng)

    def frame(t: int) -> np.ndarray:
        mean = image if sun is None else sun(t)
        if change is not None:
            mean = mean * np.maximum(1 + options["evolving"] * change[t], 0)
        if sun is None and any(options["drift"]):
            mean = ndimage.shift(mean, shifts[t], order=1, mode="reflect")
        if options["seeing"]:
            mean = through_seeing(mean, t, options["seeing"], options["seed"])
        return mean

    return frame


def _moving_sun(
    image: np.ndarray, shifts: np.ndarray, options: dict[str, Any], rng: np.random.Generator
) -> Callable[[int], np.ndarray]:
    """Return a function that gives frame `t` with its points, flows, waves and red noise.

    `shifts` is the (y, x) displacement of the whole scene in each frame, by drift and jitter.
    """
    points, flows, waves, red_noise = (
        options[k] for k in ("points", "flows", "waves", "red_noise")
    )
    point_rng, flow_rng, wave_rng, red_rng = rng.spawn(4)
    shape = (len(shifts), *image.shape)
    size = len(shifts) * (16 * points + (16 if waves or red_noise else 2) * image.size)
    require_memory(size, "A scene that moves", "Give a smaller shape, or fewer points.")
    pixels = point_rng.choice(np.flatnonzero(~np.isnan(image)), points)
    start = np.unravel_index(pixels, image.shape) + point_rng.uniform(-0.5, 0.5, (2, points))
    amplitudes = point_rng.uniform(*POINT_BRIGHTNESS, points)
    if flows:
        displacement, tracks = _advect(flows * _random_flow(shape, flow_rng), start)
    factors = []  # cubes that multiply the brightness
    if waves:
        factors.append(_log_normal(_wave_field(shape, wave_rng), waves))
    if red_noise:
        factors.append(_log_normal(_red_field(shape, red_rng), red_noise))

    def frame(t: int) -> np.ndarray:
        origin = np.indices(image.shape) - shifts[t, :, None, None]
        places = start
        if flows:
            origin -= _interpolate(displacement[t], origin / FLOW_STEP)
            places = tracks[t]
        mean = _warp(image, origin)
        _add_points(mean, places + shifts[t, :, None], amplitudes)
        for factor in factors:
            mean *= factor[t]
        return mean

    return frame


def through_seeing(image: np.ndarray, t: int, seeing: float, seed: int) -> np.ndarray:
    """Blur and distort frame `t`, in a way that depends only on `t` and the seed."""
    rng = np.random.default_rng([seed, t, 1])  # The 1 sets it apart from the seed's own stream.
    blur = rng.gamma(4, seeing / 4)  # The mean is `seeing`, and the standard deviation half of it.
    distortion = [seeing / 2 * smooth_field(image.shape, (SEEING_PIXELS,) * 2, rng) for _ in "yx"]
    return _warp(image, np.indices(image.shape) + distortion, blur)


def _warp(image: np.ndarray, origin: np.ndarray, blur: float = 0) -> np.ndarray:
    """Blur an image by a Gaussian, and sample it at `origin`. Missing pixels stay in place."""
    missing = np.isnan(image)
    filled = ndimage.gaussian_filter(np.where(missing, np.nanmedian(image), image), blur)
    # Interpolate cubically. Linear blur depends on the sub-pixel shift, and so would flicker.
    warped = np.maximum(ndimage.map_coordinates(filled, origin, order=3, mode="reflect"), 0)
    return np.where(missing, np.nan, warped)


def _interpolate(field: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Interpolate both components of a vector field linearly, at fractional node indices."""
    return np.array(
        [ndimage.map_coordinates(part, nodes, order=1, mode="nearest") for part in field]
    )


def _random_flow(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return smooth random velocities as (frame, 2, node, node), each with unit variance."""
    nodes = (shape[0], *(length // FLOW_STEP + 2 for length in shape[1:]))
    scales = (FLOW_FRAMES, FLOW_PIXELS / FLOW_STEP, FLOW_PIXELS / FLOW_STEP)
    return np.stack([smooth_field(nodes, scales, rng) for _ in "yx"], axis=1)


def _advect(velocity: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integrate a flow, and return the displacements and the points' tracks in each frame.

    The displacement at a node is how far the gas that is now there has come. It is found by
    semi-Lagrangian advection. The points move by Euler steps from `start`.
    """
    nodes = np.indices(velocity.shape[2:])
    displacement = [np.zeros(nodes.shape, np.float32)]
    tracks = [start]
    for step in velocity[:-1]:
        checkpoint()
        displacement.append(step + _interpolate(displacement[-1], nodes - step / FLOW_STEP))
        tracks.append(tracks[-1] + _interpolate(step, tracks[-1] / FLOW_STEP))
    return np.array(displacement), np.array(tracks)


def _wave_field(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return a cube of oscillations with unit variance.

    The wave is a sinusoid whose amplitude and phase vary randomly, so that its power spectrum is a
    Gaussian about WAVE_FREQUENCY.
    """
    scales = (1 / (2 * np.pi * 2**0.5 * WAVE_BAND * CADENCE), WAVE_PIXELS, WAVE_PIXELS)
    phase = (2 * np.pi * WAVE_FREQUENCY * CADENCE * np.arange(shape[0]))[:, None, None]
    wave = smooth_field(shape, scales, rng) * np.cos(phase).astype(np.float32)
    wave += smooth_field(shape, scales, rng) * np.sin(phase).astype(np.float32)
    return wave


def _red_field(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return a cube of red noise with unit variance: an AR(1) process, smooth in space."""
    field = np.empty(shape, np.float32)
    for t in range(shape[0]):
        field[t] = smooth_field(shape[1:], (RED_PIXELS,) * 2, rng)
        if t:
            memory = np.exp(-1 / RED_FRAMES)
            field[t] = memory * field[t - 1] + (1 - memory**2) ** 0.5 * field[t]
    return field


def _log_normal(field: np.ndarray, rms: float) -> np.ndarray:
    """Turn a Gaussian field of unit variance into a factor with a mean of 1, in place.

    It is log-normal, since real crests are sharper than the troughs, and pass for events.
    """
    variance = float(np.log1p(rms**2))
    return np.exp(variance**0.5 * field - variance / 2, out=field)


def _add_points(image: np.ndarray, places: np.ndarray, amplitudes: np.ndarray) -> None:
    """Add Gaussian points to an image. One that leaves the view enters on the other side."""
    reach = POINT_REACH
    size = np.array(image.shape)[:, None]
    places = (places + reach) % (size + 2 * reach) - reach
    pixels = np.rint(places).astype(int)[..., None] + np.arange(-reach, reach + 1)
    profiles = np.exp(-0.5 * ((pixels - places[..., None]) / POINT_WIDTH) ** 2)
    profiles[(pixels < 0) | (pixels >= size[..., None])] = 0
    rows, columns = pixels.clip(0, size[..., None] - 1)
    light = amplitudes[:, None, None] * profiles[0][:, :, None] * profiles[1][:, None, :]
    np.add.at(image, (rows[:, :, None], columns[:, None, :]), light)
