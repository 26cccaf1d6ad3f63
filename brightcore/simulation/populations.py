"""The two populations of events in Humphries, Morgan & Kuridze (2021), and variations on them."""

import numpy as np
import pandas as pd

from .._utils.limits import MAX_EVENTS, check

# In standard deviations: three on each side of the peak. The paper does not define a lifetime,
# and docs/performance.md shows how much the choice matters.
LIFETIME = 6.0


def random_centres(
    n: int, valid: np.ndarray, n_frames: int, spacing: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw event centres uniformly over the frames and over an image's valid pixels.

    With a `spacing`, each takes its own node of a square grid, so there may be fewer than `n`.
    """
    if spacing:
        valid = valid & (np.indices(valid.shape) % spacing == spacing // 2).all(axis=0)
        n = min(n, valid.sum())
    pixels = rng.choice(np.flatnonzero(valid), n, replace=not spacing)
    y, x = np.unravel_index(pixels, valid.shape)
    centres = {
        "t0": rng.uniform(-0.5, n_frames - 0.5, n),
        "y0": y + rng.uniform(-0.5, 0.5, n),
        "x0": x + rng.uniform(-0.5, 0.5, n),
    }
    return pd.DataFrame(centres, index=pd.RangeIndex(1, n + 1))


def background_at_events(events: pd.DataFrame, image: np.ndarray) -> np.ndarray:
    """Return the image's value at each event's centre."""
    return image[events["y0"].round().astype(int), events["x0"].round().astype(int)]


def _with_velocities(
    events: pd.DataFrame, speed: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Give the events these speeds, in random directions."""
    heading = rng.uniform(0, 2 * np.pi, len(events))
    return events.assign(vy=speed * np.sin(heading), vx=speed * np.cos(heading))


def paper_events(
    centres: pd.DataFrame, image: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw the events of section 2.1: bright, of moderate size, and travelling up to 10 px."""
    n = len(centres)
    sigma_t = rng.uniform(1, 4, n)
    events = centres.assign(
        amplitude=rng.uniform(10, 30, n)
        * np.sqrt(np.maximum(background_at_events(centres, image), 1)),
        sigma_t=sigma_t,
        sigma_y=rng.uniform(0.5, 3, n),
        sigma_x=rng.uniform(0.5, 3, n),
    )
    return _with_velocities(events, rng.uniform(0, 10, n) / (LIFETIME * sigma_t), rng)


def power_law_events(
    centres: pd.DataFrame,
    slopes: tuple[float, float, float],
    shuffle: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw the events of section 3.2, with power laws in amplitude, area and duration.

    An event has nearly the same rank in all three, so that bright events are also large and long.
    """
    n = len(centres)
    rank = rng.permutation(n)

    def draw_by_rank(slope: float, rank_scatter: float) -> np.ndarray:
        values = np.sort(1 + rng.pareto(slope - 1, n))
        shuffled = np.empty(n)
        shuffled[np.argsort(rank + rng.normal(0, rank_scatter * n, n))] = values
        return shuffled

    amplitude = 10 * draw_by_rank(slopes[0], 0)
    width = 0.4 * np.sqrt(draw_by_rank(slopes[1], shuffle))
    sigma_t = 0.25 * draw_by_rank(slopes[2], shuffle)
    events = centres.assign(amplitude=amplitude, sigma_t=sigma_t, sigma_y=width, sigma_x=width)
    return _with_velocities(events, rng.uniform(0, 2, n), rng)


def resize(
    events: pd.DataFrame,
    sigma_t: tuple[float, float] | None,
    sigma_xy: tuple[float, float] | None,
    n_frames: int,
    rng: np.random.Generator,
) -> None:
    """Redraw the events' widths in time or in space, log-uniformly within a range, in place."""
    time_draw, space_draw = rng.random((2, len(events)))
    if sigma_xy is not None:
        events["sigma_y"] = events["sigma_x"] = np.exp(np.quantile(np.log(sigma_xy), space_draw))
    if sigma_t is not None:
        sigma = np.exp(np.quantile(np.log(sigma_t), time_draw))
        for name in ("vy", "vx"):  # Each event still travels as far in its lifetime.
            events[name] *= events["sigma_t"] / sigma
        events["sigma_t"] = sigma
        # A short event must peak on a frame to be seen, and a long one must fit in the series.
        margin = np.minimum(2 * sigma + 1, n_frames / 2)
        events["t0"] = np.floor(rng.uniform(margin, n_frames - margin))


def repeat(events: pd.DataFrame, period: float, n_frames: int) -> pd.DataFrame:
    """Make each event stand still, and recur every `period` frames throughout the series."""
    first = events["t0"] % min(period, n_frames)
    counts = np.ceil((n_frames - first) / period)
    check("The count of repeated events", counts.sum(), 0, MAX_EVENTS, remedy="Raise period.")
    events = events.assign(t0=first, vy=0.0, vx=0.0).loc[events.index.repeat(counts)]
    events["t0"] += period * events.groupby(level=0).cumcount()
    return events.set_axis(pd.RangeIndex(1, len(events) + 1))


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
    # Both are always drawn, so that one option does not change the random numbers of another.
    angle = rng.uniform(0, 180, len(events))
    split_draw = rng.random(len(events))
    if elongation != 1:  # at the same area
        width = np.sqrt(events["sigma_y"] * events["sigma_x"])
        events["sigma_x"] = width * elongation**0.5
        events["sigma_y"] = width / elongation**0.5
    if elongation != 1 or splitting:
        events["angle"] = angle
    # At this speed the halves are well apart while they still exceed `shapes.TRUE_LEVEL`.
    events["split"] = np.where(
        split_draw < splitting, 5 * events["sigma_x"] / events["sigma_t"], 0.0
    )
    if fast_rise:  # The event stays above that level for about as long as before.
        events["decay"] = 2 * events["sigma_t"]
        events["sigma_t"] = events["sigma_t"] / 2
    if wings:  # a Moffat profile with beta = 2.5
        events["wings"] = 0.4
    return events
