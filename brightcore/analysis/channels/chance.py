"""How many matches unrelated events would give, from scrambled copies of the second channel."""

from collections.abc import Callable

import numpy as np

from .points import Channel, Reach, closest_first, within

TRIALS = 100  # scrambled copies of each kind
# A large catalogue gives a good mean from fewer: events times trials stays near this number.
EVENT_TRIALS = 200_000
MIN_TRIALS = 20
# This many radii are clear of the true counterpart, but still in the same kind of region.
DISPLACEMENT_RADII = (3, 8)
NOWHERE = 1e7  # arcsec: further than any event, for one that can match nothing


def by_chance(first: np.ndarray, b: Channel, reach: Reach, seed: int) -> tuple[float, float]:
    """Return the mean and the standard deviation of the count of chance matches, by Monte Carlo.

    `first` has the first channel's points, with the offset added. There are two scramblings.
    Displacing the second channel keeps its bursts in time. Shuffling its times keeps its sites.
    Each destroys the clustering that the other keeps, so the greater count is taken.
    """
    rng = np.random.default_rng(seed)
    second = b.points
    if not (len(first) and len(second)):
        return 0.0, 0.0
    real = np.ravel_multi_index(within(first, second, reach), (len(first), len(second)))
    trials = int(np.clip(EVENT_TRIALS // (len(first) + len(second)), MIN_TRIALS, TRIALS))

    def counts(scramble: Callable[[], np.ndarray]) -> list[int]:
        matched = []
        for _ in range(trials):
            moved = scramble()
            i, j = within(first, moved, reach)
            new = ~np.isin(i * len(second) + j, real)  # a true pair that survives is not chance
            i, j = i[new], j[new]
            matched.append(len(closest_first(i, j, moved[j] - first[i], reach)))
        return matched

    t, y, x = b.indices(b.own(second))
    _, height, width = b.grid.shape
    radius = reach.radius / b.pixel_area**0.5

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
    times = np.sort(second[:, 2])
    simultaneous = times.searchsorted(first[:, 2] + reach.window, "right")
    simultaneous -= times.searchsorted(first[:, 2] - reach.window)
    kept = max(1 - simultaneous.mean() / len(times), 0.5)
    scrambles = np.array([counts(displaced), counts(shuffled)])
    return np.max(scrambles.mean(axis=1) / [1, kept]), scrambles.std(axis=1, ddof=1).max()
