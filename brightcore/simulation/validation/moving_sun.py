"""Recall and purity on a moving background, with one effect at a time and then all at once."""

from typing import Any

import numpy as np

from ..._utils.progress import Progress
from ...detection import detect
from ...preparation.loading import prepare
from ...selection import counted_events
from ...settings import Settings
from .. import simulate
from .scoring import per_cent, score

SECTION = "Moving Sun"
SHAPE = (120, 256, 256)  # the default, unless a background image gives the size
_STILL = {"flows": 0, "waves": 0, "jitter": 0, "resampling": False}
# Keywords for simulate("moving").
BACKGROUNDS: dict[str, dict[str, Any]] = {
    "still": _STILL,
    "jitter of 0.1 px": _STILL | {"jitter": 0.1},
    "jitter of 0.3 px": _STILL | {"jitter": 0.3},
    "rotation of 0.14 px a frame": _STILL | {"drift": (0, 0.14)},
    "flows of 0.08 px a frame": _STILL | {"flows": 0.08},
    "waves of 30 %, no points": _STILL | {"waves": 0.3, "points": 0},
    "all at once": {},
}


def on_moving_sun(
    seeds: list[int], shape: Any, background: Any, settings: Settings, progress: Progress
) -> list[tuple[str, str, str, float, float]]:
    """Return rows for `validate`: section, case, figure, the paper's value, and ours.

    The paper has no such test, so its value is always NaN.
    """
    cases = [(seed, case) for seed in seeds for case in BACKGROUNDS]
    if shape is None and np.ndim(background) == 0:
        shape = SHAPE
    rows = []
    for done, (seed, case) in enumerate(cases):
        progress("Validating", done, len(cases))
        simulation = simulate(
            "moving", seed=seed, shape=shape, background=background, **BACKGROUNDS[case]
        )
        scored = score(detect(prepare(simulation.cube, crop=False), settings), simulation)
        found = scored.detections
        real = counted_events(found)["true_id"] > 0
        figures = {
            "recall": scored.recall,
            "purity": scored.purity,
            "total_medrd": scored.measurements().at["total_brightness", "medrd"],
            "mean_reliability": 100 * found["reliability"].mean(),
            "reliable_recall": per_cent(real.sum(), scored.n_true),
            "reliable_purity": 100 * real.mean(),
        }
        rows += [(SECTION, case, name, np.nan, value) for name, value in figures.items()]
    progress("Validating", len(cases), len(cases))
    return rows
