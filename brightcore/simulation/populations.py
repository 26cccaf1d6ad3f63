"""The two populations of events in Humphries, Morgan & Kuridze (2021), and variations on them."""

import numpy as np
import pandas as pd

# In standard deviations: three on each side of the peak. The paper does not define a lifetime,
# and docs/performance.md shows how much the choice matters.
LIFETIME = 6.0


def scatter(n: int, valid: np.ndarray, n_frames: int, rng: np.random.Generator) -> pd.DataFrame:
    """Centres spread evenly over the frames and over an image's valid pixels."""
    y, x = np.unravel_index(rng.choice(np.flatnonzero(valid), n), valid.shape)
    centres = {
        "t0": rng.uniform(-0.5, n_frames - 0.5, n),
        "y0": y + rng.uniform(-0.5, 0.5, n),
        "x0": x + rng.uniform(-0.5, 0.5, n),
    }
    return pd.DataFrame(centres, index=pd.RangeIndex(1, n + 1))


def under(events: pd.DataFrame, image: np.ndarray) -> np.ndarray:
    """The image's value at each event's centre."""
    return image[events["y0"].round().astype(int), events["x0"].round().astype(int)]


def moving(events: pd.DataFrame, speed: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The events, moving at these speeds in random directions."""
    heading = rng.uniform(0, 2 * np.pi, len(events))
    return events.assign(vy=speed * np.sin(heading), vx=speed * np.cos(heading))


def paper_events(
    centres: pd.DataFrame, image: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Section 2.1: well above the noise, of moderate size, travelling up to 10 px."""
    n = len(centres)
    sigma_t = rng.uniform(1, 4, n)
    events = centres.assign(
        amplitude=rng.uniform(10, 30, n) * np.sqrt(np.maximum(under(centres, image), 1)),
        sigma_t=sigma_t,
        sigma_y=rng.uniform(0.5, 3, n),
        sigma_x=rng.uniform(0.5, 3, n),
    )
    return moving(events, rng.uniform(0, 10, n) / (LIFETIME * sigma_t), rng)


def power_law_events(
    centres: pd.DataFrame,
    slopes: tuple[float, float, float],
    shuffle: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Section 3.2: power laws of amplitude, area and duration, paired by nearly equal rank."""
    n = len(centres)
    rank = rng.permutation(n)

    def ranked(slope: float, blur: float) -> np.ndarray:
        values = np.sort(1 + rng.pareto(slope - 1, n))
        shuffled = np.empty(n)
        shuffled[np.argsort(rank + rng.normal(0, blur * n, n))] = values
        return shuffled

    amplitude = 10 * ranked(slopes[0], 0)
    width = 0.4 * np.sqrt(ranked(slopes[1], shuffle))
    sigma_t = 0.25 * ranked(slopes[2], shuffle)
    events = centres.assign(amplitude=amplitude, sigma_t=sigma_t, sigma_y=width, sigma_x=width)
    return moving(events, rng.uniform(0, 2, n), rng)


def reshape(
    events: pd.DataFrame,
    rng: np.random.Generator,
    *,
    fast_rise: bool,
    wings: bool,
    elongation: float = 1.0,
    splitting: float = 0.0,
) -> pd.DataFrame:
    """Give Gaussian events the shapes that the paper did not test."""
    events = events.copy()
    angle, lot = rng.uniform(0, 180, len(events)), rng.random(len(events))
    if elongation != 1:  # at the same area
        width = np.sqrt(events["sigma_y"] * events["sigma_x"])
        events["sigma_x"], events["sigma_y"] = width * elongation**0.5, width / elongation**0.5
    if elongation != 1 or splitting:
        events["angle"] = angle
    # The halves are well apart while they are still above the true level.
    events["split"] = np.where(lot < splitting, 5 * events["sigma_x"] / events["sigma_t"], 0.0)
    if fast_rise:  # for about as long above the true level
        events["decay"], events["sigma_t"] = 2 * events["sigma_t"], events["sigma_t"] / 2
    if wings:  # a Moffat profile with beta = 2.5
        events["wings"] = 0.4
    return events
