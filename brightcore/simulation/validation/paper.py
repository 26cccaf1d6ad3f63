"""The tests of Humphries, Morgan & Kuridze (2021), rerun beside their published figures."""

from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.limits import MAX_CASES, check, shown
from ..._utils.options import takes_options
from ..._utils.progress import Progress, no_progress, stoppable
from ...detection import detect
from ...errors import SettingsError
from ...settings import PAPER, Settings, settings_from
from .. import simulate
from ..scenes import mean_image
from .moving_sun import KINDS, Rows, beyond_the_paper
from .scoring import PAPER_RADIUS, Score, per_cent, score
from .sweeping import TABLE_1_SETTINGS, scores

CLOSE = 3.0  # voxels: section 3.2 pairs a detection with a true event within this distance

RATES = ("tp", "fp", "fn", "tn", "precision", "accuracy", "precise_rate", "event_rate")
# The published RATES in per cent, with a row for each of TABLE_1_SETTINGS.
TABLE_1 = (
    (29.50, 3.32, 70.50, 99.96, 89.86, 99.19, 100, 79.98),
    (47.30, 8.08, 52.70, 99.91, 85.40, 99.33, 99.59, 76.48),
    (48.51, 8.91, 51.49, 99.90, 84.48, 99.33, 99.23, 80.84),
    (24.84, 2.79, 75.16, 99.97, 89.91, 99.14, 100, 56.54),
    (44.34, 13.92, 55.66, 99.85, 76.11, 99.23, 100, 87.46),
    (38.29, 7.99, 61.71, 99.91, 82.73, 99.20, 100, 81.85),
    (45.57, 11.33, 54.43, 99.87, 80.08, 99.28, 100, 79.67),
)
# What each section reports, by case and figure. None marks a figure that only we give.
Published = dict[str, dict[str, float | None]]
SECTION_3_1: Published = {
    "voxels": {"tp": 48.51, "fp": 8.91, "precision": 84.48},
    "events": {"event_rate": 80.84, "close_share": 99, "recall": None, "purity": None},
    "max_brightness": {"mard": 10.32, "medrd": None, "gradient": 1.13},
    "total_brightness": {"mard": 59.60, "medrd": None, "gradient": 0.32},
    "speed_px_frame": {"mard": 130.81, "medrd": None, "gradient": 1.04},
    "fitted_speed_px_frame": {"medrd": None, "medrad": None},
    "area_px": {"medrd": None, "medrad": None},
    "duration_frames": {"medrd": None, "medrad": None},
    "core_brightness": {"medrd": None},
}
SECTION_3_2: Published = {
    "events": {
        "detected_rate": 23,
        "close_rate": 11,
        "one_fragment": 88,
        "two_fragments": 9,
        "recall": None,
        "purity": None,
    },
    "max_brightness": {"medrd": None, "medrad": 6, "log_gradient": 1.0},
    "total_brightness": {"medrd": -30, "medrad": 22, "log_gradient": 1.1},
    "area_px": {"medrd": -15, "medrad": 30, "gradient": 0.5},
    "duration_frames": {"medrd": -15, "medrad": 25, "gradient": 0.5},
    "speed_px_frame": {"medrd": -16, "medrad": 23, "gradient": 0.6},
}


@takes_options(Settings)
@stoppable("Validating")
def validate(
    *,
    seeds: Iterable[int] = range(5),
    background: Any = None,
    shape: tuple[int, int, int] | None = None,
    kind: str | None = None,
    settings: Settings | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> pd.DataFrame:
    """Rerun the paper's Table 1 and its sections 3.1 and 3.2, on a fresh cube for each seed.

    Parameters
    ----------
    seeds : iterable of int
        One for each cube.
    background, shape
        As in `simulate`.
    kind : {"moving", "hard"}, optional
        In place of the paper's tests, give recall and purity on seven backgrounds, from a still
        one to one with bright points, flows, waves and jitter. The cubes go through `prepare`.
        "hard" does so for long, thin, repeating and one-frame events, seeing, red noise, and
        cubes without events. It runs the matched method by default, pairs events as
        ``score(by_size=True)`` does, and counts the false reliable events as `reliable_false`.
    settings : Settings, optional
        All the settings at once. Keywords override it. Table 1 keeps its own bands and
        thresholds, and is left out for a method other than the band-pass.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    pandas.DataFrame
        Indexed by `section`, `case` and `figure`, with the `paper`'s value (NaN where it gives
        none), and our `mean` and standard deviation (`spread`) over the seeds.

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics 296, 140.

    Examples
    --------
    >>> import brightcore as bc
    >>> table = bc.validate(seeds=[0], shape=(30, 64, 64))
    >>> float(table.at[("3.1", "voxels", "tp"), "paper"])
    48.51
    """
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise SettingsError(
            f'kind is {shown(kind)}. Give "moving", "hard", or none for the paper\'s tests.'
        )
    chosen = settings_from(settings, changes, None if kind == "hard" else PAPER)
    seeds = list(islice(seeds, MAX_CASES + 1)) if np.iterable(seeds) else []
    if not seeds:
        raise SettingsError("seeds must list at least one seed, as range(5) or [7] does.")
    check("The count of seeds", len(seeds), 1, MAX_CASES, remedy="(They were not all counted.)")
    seeds = [check("Each of the seeds", seed, 0, whole=True) for seed in seeds]
    if np.ndim(background) == 3:
        background = mean_image(background)  # once, not for every cube
    tests = partial(beyond_the_paper, kind) if kind else _on_the_papers_cubes
    rows = tests(seeds, shape, background, chosen, progress or no_progress)
    keys = ["section", "case", "figure"]
    groups = pd.DataFrame(rows, columns=[*keys, "paper", "ours"]).groupby(keys, sort=False)
    return groups.agg(paper=("paper", "first"), mean=("ours", "mean"), spread=("ours", "std"))


def _on_the_papers_cubes(
    seeds: list[int], shape: Any, background: Any, settings: Settings, progress: Progress
) -> Rows:
    """Return rows for `validate`: section, case, figure, the paper's value, and ours."""
    table = TABLE_1_SETTINGS if settings.method == "bandpass" else ()
    cases = [*(settings.replace(**row) for row in table), settings]
    rows: Rows = []
    for done, seed in enumerate(seeds):
        progress("Validating", 2 * done, 2 * len(seeds))
        simulation = simulate("paper", seed=seed, shape=shape, background=background)
        scored = dict(scores(simulation, cases))
        for i, row in enumerate(table):
            case = "{f_low:.2f}, {f_high:.2f}, {t_high}, {t_low}".format(**row)
            published = zip(RATES, TABLE_1[i], strict=True)
            rows += [("Table 1", case, k, paper, getattr(scored[i], k)) for k, paper in published]
        rows += _section_rows("3.1", SECTION_3_1, scored[len(table)], PAPER_RADIUS)

        progress("Validating", 2 * done + 1, 2 * len(seeds))
        simulation = simulate("powerlaw", seed=seed, shape=shape, background=background)
        result = detect(simulation.cube, settings)
        rows += _section_rows("3.2", SECTION_3_2, score(result, simulation), CLOSE)
    progress("Validating", 2 * len(seeds), 2 * len(seeds))
    return rows


def _section_rows(section: str, published: Published, scored: Score, radius: float) -> Rows:
    """Return a row for each figure of one section, with the published value and ours."""
    detections = scored.detections
    n_detected = scored.n_detected
    n_close = (detections["distance"] <= CLOSE).sum()
    rates = scored.to_dict() | {
        "detected_rate": per_cent(n_detected, scored.n_true),
        "close_rate": per_cent(n_close, scored.n_true),
        "close_share": per_cent(n_close, n_detected),
        "one_fragment": per_cent((detections["n_frag"] == 1).sum(), n_detected),
        "two_fragments": per_cent((detections["n_frag"] == 2).sum(), n_detected),
    }
    ours = scored.measurements(nearest_within=radius).to_dict("index")
    return [
        (section, case, figure, paper, ours.get(case, rates)[figure])
        for case, figures in published.items()
        for figure, paper in figures.items()
    ]
