"""A Sun that moves: steady bright points, flows, waves, and a camera that jitters."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._utils.progress import checkpoint
from .._utils.resources import require_memory
from .scenes import smooth_field

POINT_WIDTH, POINT_BRIGHTNESS = 1.3, (50.0, 250.0)  # px; DN
POINT_REACH = 7  # px: five widths
FLOW_FRAMES, FLOW_PIXELS = 25.0, 10.0  # the flow's smoothness
FLOW_STEP = 4  # px between the nodes at which the flow is followed
WAVE_FREQUENCY, WAVE_BAND = 5.5e-3, 1.2e-3  # Hz: the mean and standard deviation of the power
WAVE_PIXELS = 2.7  # smoothing that leaves 1/e of the amplitude at a wavelength of 12 px (2")


@dataclass(frozen=True)
class MovingSun:
    """The scene without its events or noise, in any frame."""

    image: np.ndarray
    shifts: np.ndarray  # (frame, 2): of the whole scene, by drift and jitter
    carried: np.ndarray | None  # (frame, 2, node, node): how far the gas at each node has come
    tracks: np.ndarray  # (frame, 2, point)
    amplitudes: np.ndarray
    waves: np.ndarray | None  # (frame, y, x): a factor on the brightness

    @classmethod
    def from_image(
        cls,
        image: np.ndarray,
        shifts: np.ndarray,
        cadence: float,
        rng: np.random.Generator,
        *,
        points: int,
        flows: float,
        waves: float,
    ) -> "MovingSun":
        point_rng, flow_rng, wave_rng = rng.spawn(3)
        shape = (len(shifts), *image.shape)
        size = 16 * len(shifts) * points + (16 if waves else 2) * int(np.prod(shape))
        require_memory(size, "A scene that moves", "Give a smaller shape, or fewer points.")
        pixels = point_rng.choice(np.flatnonzero(~np.isnan(image)), points)
        start = np.unravel_index(pixels, image.shape) + point_rng.uniform(-0.5, 0.5, (2, points))
        carried, tracks = None, np.broadcast_to(start, (len(shifts), *start.shape))
        if flows:
            carried, tracks = _follow(flows * _flow(shape, flow_rng), start)
        amplitudes = point_rng.uniform(*POINT_BRIGHTNESS, points)
        wave = _waves(shape, cadence, waves, wave_rng) if waves else None
        return cls(image, shifts, carried, tracks, amplitudes, wave)

    def frame(self, t: int) -> np.ndarray:
        shift = self.shifts[t]
        origin = np.indices(self.image.shape) - shift[:, None, None]
        if self.carried is not None:
            origin -= _at(self.carried[t], origin / FLOW_STEP)
        missing = np.isnan(self.image)
        # Cubic, since a linear one blurs by the fraction of a pixel, and so would add a flicker.
        filled = np.where(missing, np.nanmedian(self.image), self.image)
        mean = np.maximum(ndimage.map_coordinates(filled, origin, order=3, mode="reflect"), 0)
        _add_points(mean, self.tracks[t] + shift[:, None], self.amplitudes)
        if self.waves is not None:
            mean *= self.waves[t]
        return np.where(missing, np.nan, mean)


def _at(field: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Both components of a field, between its nodes."""
    return np.array(
        [ndimage.map_coordinates(part, nodes, order=1, mode="nearest") for part in field]
    )


def _flow(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Velocities at the nodes, as (frame, 2, node, node), with unit variance along each axis."""
    nodes = (shape[0], *(length // FLOW_STEP + 2 for length in shape[1:]))
    scales = (FLOW_FRAMES, FLOW_PIXELS / FLOW_STEP, FLOW_PIXELS / FLOW_STEP)
    return np.stack([smooth_field(nodes, scales, rng) for _ in "yx"], axis=1)


def _follow(velocity: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the gas at each node has come, and where the points have gone, in each frame."""
    nodes = np.indices(velocity.shape[2:])
    carried, tracks = [np.zeros(nodes.shape, np.float32)], [start]
    for step in velocity[:-1]:
        checkpoint()
        carried.append(step + _at(carried[-1], nodes - step / FLOW_STEP))
        tracks.append(tracks[-1] + _at(step, tracks[-1] / FLOW_STEP))
    return np.array(carried), np.array(tracks)


def _waves(
    shape: tuple[int, ...], cadence: float, share: float, rng: np.random.Generator
) -> np.ndarray:
    """A carrier whose amplitude and phase wander, so that its band is Gaussian."""
    scales = (1 / (2 * np.pi * 2**0.5 * WAVE_BAND * cadence), WAVE_PIXELS, WAVE_PIXELS)
    phase = (2 * np.pi * WAVE_FREQUENCY * cadence * np.arange(shape[0]))[:, None, None]
    wave = smooth_field(shape, scales, rng) * np.cos(phase).astype(np.float32)
    wave += smooth_field(shape, scales, rng) * np.sin(phase).astype(np.float32)
    # Log-normal, with a mean of 1: real crests are sharper than the troughs, and pass for events.
    variance = float(np.log1p(share**2))
    return np.exp(variance**0.5 * wave - variance / 2, out=wave)


def _add_points(image: np.ndarray, places: np.ndarray, amplitudes: np.ndarray) -> None:
    """Draw each where it is. One that has left the view comes in from the other side."""
    reach, size = POINT_REACH, np.array(image.shape)[:, None]
    places = (places + reach) % (size + 2 * reach) - reach
    pixels = np.rint(places).astype(int)[..., None] + np.arange(-reach, reach + 1)
    profiles = np.exp(-0.5 * ((pixels - places[..., None]) / POINT_WIDTH) ** 2)
    profiles[(pixels < 0) | (pixels >= size[..., None])] = 0
    rows, columns = pixels.clip(0, size[..., None] - 1)
    light = amplitudes[:, None, None] * profiles[0][:, :, None] * profiles[1][:, None, :]
    np.add.at(image, (rows[:, :, None], columns[:, None, :]), light)
