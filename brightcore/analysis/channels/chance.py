"""How many matches unrelated events would give, from scrambled copies of the second channel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .points import Channel, Reach, closest_first, within

TRIALS = 100  # scrambled copies of each kind
# A large catalogue gives a good mean from fewer: events times trials stays near this number.
EVENT_TRIALS = 200_000
MIN_TRIALS = 20
DISPLACEMENT_RADII = (
    3,
    8,
)  # in radii: clear of the true counterpart, but still in the same kind of region
NOWHERE = 1e7  # arcsec: further than any event, for one that can match nothing


class Chance(NamedTuple):
    """The mean and the standard deviation of the count of chance matches."""

    mean: float
    spread: float


def by_chance(
    a: Channel, b: Channel, offset: np.ndarray, reach: Reach, rng: np.random.Generator
) -> Chance:
    """Estimate the count of chance matches by Monte Carlo, with two kinds of scrambling.

    Displacing the second channel keeps its bursts in time. Shuffling its times keeps its sites.
    Each destroys the clustering that the other keeps, so the greater count is taken.
    """
    first = a.points + offset
    second = b.points
    if not (len(first) and len(second)):
        return Chance(0.0, 0.0)
    real = np.ravel_multi_index(within(first, second, reach), (len(first), len(second)))
    trials = int(np.clip(EVENT_TRIALS // (len(first) + len(second)), MIN_TRIALS, TRIALS))

    def counts(scramble: Callable[[], np.ndarray]) -> np.ndarray:
        matched = []
        for _ in range(trials):
            moved = scramble()
            i, j = within(first, moved, reach)
            new = ~np.isin(i * len(second) + j, real)  # a true pair that survives is not chance
            i, j = i[new], j[new]
            matched.append(len(closest_first(i, j, moved[j] - first[i], reach)))
        return np.array(matched)

    t, y, x = b.indices(second)
    _, height, width = b.grid.shape
    radius = reach.radius / (b.pixel_area or 1) ** 0.5

    def displaced() -> np.ndarray:
        step = radius * rng.uniform(*DISPLACEMENT_RADII) * np.exp(2j * np.pi * rng.random())
        wrapped = (y + step.imag + 0.5) % height - 0.5, (x + step.real + 0.5) % width - 0.5
        # What is moved out of the first observer's sight can meet nothing.
        places = np.nan_to_num(b.place(t, *wrapped)[:, :2], nan=NOWHERE)
        return np.column_stack([places, second[:, 2]])

    def shuffled() -> np.ndarray:
        return np.column_stack([second[:, :2], rng.permutation(second[:, 2])])

    # Leaving out the real pairs leaves out those that met by chance too: make up for them. In a
    # series hardly longer than the window, too few pairs are left to scale up from.
    kept = max(1 - _simultaneous(first[:, 2], second[:, 2], reach.window), 0.5)
    scrambles = counts(displaced), counts(shuffled)
    mean = max(scrambles[0].mean(), scrambles[1].mean() / kept)
    return Chance(float(mean), float(max(each.std(ddof=1) for each in scrambles)))


def _simultaneous(first: np.ndarray, second: np.ndarray, window: float) -> float:
    """Return the share of all pairs, wherever they are, that fall within the window."""
    second = np.sort(second)
    met = np.searchsorted(second, first + window, "right") - np.searchsorted(second, first - window)
    return float(met.mean() / len(second))
