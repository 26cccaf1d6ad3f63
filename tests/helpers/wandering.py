"""Scenes that move, made without the simulator, so that they share none of its habits."""

import numpy as np
import pandas as pd
from scipy import fft

from brightcore.simulation.validation import match_events

SHAPE = (100, 112, 112)
POSITION = ["t_frame", "y_px", "x_px"]


def spots(shape, y, x, light, width):
    """Gaussians whose places and light are given as (frame, spot)."""
    rows, columns = (
        np.exp(-0.5 * ((np.arange(n) - np.asarray(at)[..., None]) / np.c_[width]) ** 2)
        for n, at in zip(shape[1:], (y, x), strict=True)
    )
    return (rows * np.asarray(light)[..., None]).transpose(0, 2, 1) @ columns


def gaussian_waves(shape, rng):
    """Of unit variance, with a period of 19 frames and no wavelength under 12 px."""
    f = np.abs(fft.fftfreq(shape[0]))[:, None, None]
    k = np.hypot(fft.fftfreq(shape[1])[:, None], fft.rfftfreq(shape[2]))
    band = np.exp(-0.5 * ((f - 1 / 19) / 0.012) ** 2) * (k < 1 / 12)
    waves = fft.irfftn(fft.rfftn(rng.normal(size=shape)) * band, shape)
    return waves / waves.std()


def wandering(shifts=0.0, flow=0.0, waves=0.0, decay=(2, 5), n=50, shape=SHAPE, seed=0):
    """Steady points on a rippled ground, and flares. Returns the cube, and the flares' truth."""
    rng, t = np.random.default_rng(seed), np.arange(shape[0])[:, None]
    shifts = np.broadcast_to(shifts, (shape[0], 2))
    y, x = np.indices(shape[1:])[:, None] - shifts.T[:, :, None, None]
    places = rng.uniform(-10, shape[1] + 10, (2, 1, 40)).repeat(shape[0], 1)
    for i in range(1, shape[0]):  # cells that turn, and then turn back
        across = np.sin(places[::-1, i - 1] / 9) * np.cos(i / 35)
        places[:, i] = places[:, i - 1] + 2 * flow * across
    places += shifts.T[..., None]
    scene = 55 * (1 + 0.2 * np.sin(y / 7) * np.cos(x / 5))
    scene = scene + spots(shape, *places, np.tile(rng.uniform(50, 250, 40), t.shape), [1.3] * 40)
    scene *= np.maximum(1 + waves * gaussian_waves(shape, rng), 0) if waves else 1

    age = t - rng.uniform(6, shape[0] - 3 * decay[1], n)
    curve = np.where(age < 0, np.exp(-0.5 * age**2), np.exp(-np.abs(age) / rng.uniform(*decay, n)))
    light, width = curve * rng.uniform(75, 225, n), rng.uniform(1, 2.2, n)
    peak = curve.argmax(axis=0)
    where = rng.uniform(6, shape[1] - 6, (2, 1, n)) + (shifts[:, None] - shifts[peak]).T.mT
    core = np.maximum(curve**2 - 0.3 * curve, 0)
    truth = {k: (core * v).sum(0) / core.sum(0) for k, v in zip(POSITION, (t, *where), strict=True)}
    truth["total_brightness"] = light.sum(axis=0) * 2 * np.pi * width**2
    cube = rng.poisson(12 * (scene + spots(shape, *where, light, width))) / 12
    return cube.astype(np.float32), pd.DataFrame(truth, pd.RangeIndex(1, n + 1))


def rates(events, truth):
    """Recall and purity."""
    real = match_events(events, truth) > 0
    return real.sum() / len(truth), real.mean()
