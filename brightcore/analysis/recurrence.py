"""Whether events recur at the same sites more often than chance would have them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._utils.formatting import count, number
from .._utils.limits import MAX_SIDE, check
from .._utils.progress import Progress, no_progress, stoppable
from ..detection import sites
from ..results.result import Result
from ..selection import Ids, counted_events

TRIALS = 199  # catalogues of chance, so the least p-value is 0.005
MANY = 10_000  # events, from which a fifth of those trials must do
SCATTERED = 20  # catalogues with the places moved, for the repeats that those give
TILE_RADII = 6  # the side of the squares within which they are moved, in a site's radii
MIN_REPEATS = 10  # for a test of the waits
ATTEMPTS = 12  # to find each event of a trial a time clear of the others
DEAD_RADII = 1.5  # Within this many radii of a site, two events at one time would be merged.
BINS = 12
SIGNIFICANT = 0.05


@dataclass(frozen=True, eq=False)
class Recurrence:
    """The waits between events at the same site, beside those of chance. It prints in words.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each bin of waits, from `low` to `high`, with its `count`. Chance gives
        `expected`, and between `expected_low` and `expected_high` in 95 % of trials. ``attrs`` has
        the `unit`.
    events, sites, repeats : int
        The repeats are the events that follow another at their site, after the dead time.
    expected : float
        The repeats if each event is moved within a few radii. Far more mean that events keep to
        fixed places.
    p_value : float
        The share of trials whose cumulative counts stray as far from the expected ones. It is NaN
        with under 10 repeats.
    radius_px : float
        The radius of a site.

    Examples
    --------
    >>> import brightcore as bc
    >>> made = bc.simulate(shape=(60, 64, 64), n_events=4, period=15, sigma_t=(1, 1), spacing=30)
    >>> bc.recurrence(bc.detect(made.cube)).sites
    4
    """

    table: pd.DataFrame
    events: int
    sites: int
    repeats: int
    expected: float
    p_value: float
    radius_px: float

    def __repr__(self) -> str:
        verdict = "as" if self.p_value >= SIGNIFICANT else "not as"
        waits = f"At these places, the waits are {verdict} in a Poisson process"
        waits += f" (p = {self.p_value:.2g})."
        if np.isnan(self.p_value):
            waits = "That is too few to test the waits."
        return (
            f"{count(self.events)} at {count(self.sites, 'site')} of radius "
            f"{number(self.radius_px, 2)} px, of which {self.repeats:,} follow another there after "
            f"the dead time. Scattered places would give {number(self.expected)}. {waits}"
        )


@stoppable("Shuffling")
def recurrence(
    result: Result,
    *,
    ids: Ids | None = None,
    radius_px: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Recurrence:
    """Group events into sites, and compare the waits at them with what chance gives.

    Parameters
    ----------
    result : Result
    ids : event ids, rows of `result.events` or a mask, optional
        The events to group. By default the reliable ones, which gives the sites of `site_id`.
    radius_px : float, optional
        Of a site. By default, the root of the reliable events' median area, and at least 2.
    seed : int
        For the trials.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    Recurrence

    Notes
    -----
    Each trial keeps the events' places and shuffles their times. So a network, or a sensitivity
    that changes across the field, does not pass for order in time. The dead time of two events is
    the mean of their durations. Two neighbours could be merged within it, so the trials have no
    such pairs, and of those in the data only one event is used.

    Examples
    --------
    >>> import brightcore as bc
    >>> made = bc.simulate(shape=(60, 64, 64), n_events=4, period=15, sigma_t=(1, 1), spacing=30)
    >>> bc.recurrence(bc.detect(made.cube)).p_value
    0.005
    """
    grid = result.grid
    events = counted_events(result.events, ids)
    if radius_px is None:
        radius_px = sites.site_radius(result.reliable_events)
    radius = check("radius_px", radius_px, 0.1, MAX_SIDE)
    rng = np.random.default_rng(check("seed", seed, 0, whole=True))
    drift = np.zeros((grid.shape[0], 2)) if result.drift is None else result.drift
    places = sites.places_on_the_sun(events, grid, drift)
    times = sites.peak_times(events, grid)
    step = grid.cadence or 1.0
    durations = events["duration_frames"].to_numpy() * step
    span = grid.shape[0] if grid.seconds is None else grid.seconds[-1] / step + 1
    edges = (np.unique(np.geomspace(1, span + 1, BINS + 1).round()) - 0.5) * step
    everyone = np.ones(len(events), bool)
    n_sites = len(np.unique(sites.group(places, times, everyone, radius)[0]))
    kept = ~_too_close(places, times, durations, radius)
    places, times, durations = places[kept], times[kept], durations[kept]

    # The squares divide the field evenly, so that none reaches beyond it.
    side = np.array(grid.shape[1:]) / np.ceil(np.array(grid.shape[1:]) / (TILE_RADII * radius))
    corners = np.floor((places + 0.5) / side) * side - 0.5

    def histogram(places: np.ndarray, times: np.ndarray) -> np.ndarray:
        previous = sites.group(places, times, everyone[kept], radius)[1]
        return np.histogram(sites.waits(times, previous)[previous >= 0], edges)[0]

    def trial(places: np.ndarray) -> np.ndarray:
        shuffled = rng.permutation(times)
        for _ in range(ATTEMPTS):
            if not (unplaced := _too_close(places, shuffled, durations, radius)).any():
                break
            shuffled[unplaced] = rng.choice(times, unplaced.sum())
        return histogram(places, shuffled)

    seen = histogram(places, times)
    scattered = [trial(corners + side * rng.random(places.shape)).sum() for _ in range(SCATTERED)]
    trials = np.zeros((TRIALS if len(times) < MANY else TRIALS // 5, len(seen)))
    for done in range(len(trials)):
        (progress or no_progress)("Shuffling", done, len(trials))
        trials[done] = trial(places)

    sums = np.cumsum([seen, *trials], axis=1)
    strays = (np.abs(sums - sums.mean(axis=0)) / np.hypot(sums.std(axis=0), 1)).max(axis=1)
    low, high = np.quantile(trials, [0.025, 0.975], axis=0)
    table = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "count": seen})
    table = table.assign(expected=trials.mean(axis=0), expected_low=low, expected_high=high)
    table.attrs = {"unit": "frame" if grid.seconds is None else "s"}
    p_value = float(np.mean(strays >= strays[0])) if seen.sum() >= MIN_REPEATS else np.nan
    counts = len(events), n_sites, int(seen.sum())
    return Recurrence(table, *counts, float(np.mean(scattered)), p_value, radius)


def _too_close(
    places: np.ndarray, times: np.ndarray, durations: np.ndarray, radius: float
) -> np.ndarray:
    """Return which events lie within the dead time of a neighbour that is listed before them."""
    a, b = KDTree(places).query_pairs(DEAD_RADII * radius, output_type="ndarray").T
    is_dead = np.abs(times[a] - times[b]) < 0.99 * (durations[a] + durations[b]) / 2
    return np.bincount(b[is_dead], minlength=len(times)) > 0
