"""The light of synthetic events, and their true properties before any noise."""

import math

import numpy as np
import pandas as pd

from .._utils.jit import jit, stoppable_jit, stopped
from .._utils.limits import MAX_COUNTS, check
from .._utils.progress import checkpoint
from ..errors import InputError

# A voxel is part of a true event where the event exceeds this share of its amplitude.
TRUE_LEVEL = 0.3

# The columns that define an event, in the order that `_draw` reads them.
REQUIRED = ("t0", "y0", "x0", "amplitude", "sigma_t", "sigma_y", "sigma_x")
OPTIONAL = ("vy", "vx", "angle", "decay", "wings", "split")  # 0 unless given

# The places in the `sums` that `_draw` keeps for an event. The core is its true voxels, and the
# moments are their coordinates weighted by brightness.
PEAK, TOTAL, CORE, FRAMES, VOLUME, MOMENT_T, MOMENT_Y, MOMENT_X = range(8)


@jit
def _profile_radius(level: float, wings: float) -> float:
    """Return the radius, in widths, at which the spatial profile has fallen to `level`."""
    if wings > 0:
        return math.sqrt(2 * (level**-wings - 1) / wings)
    return math.sqrt(-2 * math.log(level))


@stoppable_jit
def _draw(
    data: np.ndarray,
    event: np.ndarray,
    event_id: int,
    keep_brighter: bool,
    jitter: np.ndarray,
    light: np.ndarray,
    labels: np.ndarray,
    sums: np.ndarray,
    flag: np.ndarray,
) -> None:
    """Add one event to `light` and `labels`, and accumulate its measurements in `sums`.

    In space it is a Gaussian, or with `wings` a Moffat profile. In time it is a Gaussian, or with
    `decay` an exponential after the peak.
    """
    t0, y0, x0, amplitude, sigma_t, sigma_y, sigma_x = event[:7]
    vy, vx, angle, decay, wings, split = event[7:]
    cos = math.cos(math.radians(angle))
    sin = math.sin(math.radians(angle))
    # Draw down to 0.1 % of the amplitude, or further, so that a bright event has no visible edge.
    faintest = min(1e-3, max(0.1 / amplitude, 1e-6))
    for t in range(data.shape[0]):
        age = t - t0
        fading = decay > 0 and age > 0
        time_profile = math.exp(-age / decay if fading else -0.5 * (age / sigma_t) ** 2)
        if time_profile <= faintest:
            continue
        half_separation = 0.5 * split * max(age, 0.0)
        radius = _profile_radius(faintest / time_profile, wings)
        extent = radius * max(sigma_y, sigma_x) + half_separation
        yc = y0 + vy * age + jitter[t, 0]
        xc = x0 + vx * age + jitter[t, 1]
        volume_before = sums[VOLUME]
        for y in range(max(math.ceil(yc - extent), 0), min(int(yc + extent) + 1, data.shape[1])):
            if stopped(flag):
                return
            for x in range(
                max(math.ceil(xc - extent), 0), min(int(xc + extent) + 1, data.shape[2])
            ):
                u = (abs((x - xc) * cos + (y - yc) * sin) - half_separation) / sigma_x
                v = ((y - yc) * cos - (x - xc) * sin) / sigma_y
                r2 = u * u + v * v
                if r2 > radius * radius or math.isnan(data[t, y, x]):
                    continue
                profile = (1 + wings * r2 / 2) ** (-1 / wings) if wings > 0 else math.exp(-r2 / 2)
                value = amplitude * time_profile * profile
                if keep_brighter:
                    light[t, y, x] = max(light[t, y, x], value)
                else:
                    light[t, y, x] += value
                sums[PEAK] = max(sums[PEAK], value)
                sums[TOTAL] += value
                if time_profile * profile > TRUE_LEVEL:
                    labels[t, y, x] = event_id
                    sums[CORE] += value
                    sums[VOLUME] += 1
                    sums[MOMENT_T] += value * t
                    sums[MOMENT_Y] += value * y
                    sums[MOMENT_X] += value * x
        if sums[VOLUME] > volume_before:
            sums[FRAMES] += 1


def draw(
    data: np.ndarray,
    events: pd.DataFrame,
    *,
    keep_brighter: bool = False,
    jitter: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Return the events' light, their labels and their true properties, all in cube indices.

    `data` gives only the shape and the missing voxels, which take no light and count for nothing.
    `jitter` displaces every event by (y, x) in each frame.
    """
    jitter = np.zeros((len(data), 2)) if jitter is None else jitter
    events = events.reindex(columns=[*REQUIRED, *OPTIONAL], fill_value=0.0).astype(float)
    rows = np.array(events, order="C")
    light = np.zeros(data.shape, np.float32)
    labels = np.zeros(data.shape, np.int32)
    sums = np.zeros((len(rows), 8))
    ids = events.index.to_numpy(np.int64)
    # The brightest comes last, and so owns the voxels that it shares.
    for i in np.argsort(rows[:, 3], kind="stable"):
        _draw(data, rows[i], ids[i], keep_brighter, jitter, light, labels, sums[i])

    peak, total, core, frames, volume = sums[:, :MOMENT_T].T
    # An event that falls between the samples has no true voxels, so its centre is used instead.
    centroid = np.divide(sums[:, MOMENT_T:].T, core, out=rows[:, :3].T, where=core > 0)
    truth = pd.DataFrame(
        {
            "t_frame": centroid[0],
            "y_px": centroid[1],
            "x_px": centroid[2],
            "duration_frames": frames.astype(np.int64),
            "volume_vox": volume.astype(np.int64),
            "area_px": volume / np.maximum(frames, 1),
            "max_brightness": peak,
            "total_brightness": total,
            "core_brightness": core,
            "speed_px_frame": np.hypot(events["vy"], events["vx"]),
        },
        index=events.index,
    )
    return light, labels, truth.join(events).rename_axis("true_id")


def add_light(
    data: np.ndarray, light: np.ndarray, gain: float | None, rng: np.random.Generator
) -> None:
    """Add light to the data in place, with photon noise if a gain (photons per DN) is given."""
    for frame, added in zip(data, light, strict=True):
        checkpoint()
        if gain is not None:
            lit = added > 0
            photons = added[lit] * gain
            peak = photons.max(initial=0)
            remedy = "Give fainter events, or no photon noise."
            check("The photons in a voxel", peak, 0, MAX_COUNTS, remedy=remedy, error=InputError)
            added[lit] = rng.poisson(photons) / gain
        frame += added
