"""Recall and purity as the background is set moving, one effect at a time and then all at once."""

from typing import Any

import numpy as np

from ..._utils.progress import Progress
from ...detection import detect
from ...preparation.loading import prepare
from ...selection import counted_events
from ...settings import Settings
from .. import simulate
from .scoring import score

SECTION = "Moving Sun"
SHAPE = (120, 256, 256)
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
    """Rows for `validate`. The paper has no figure for any of them."""
    cases = [(seed, case) for seed in seeds for case in BACKGROUNDS]
    shape = SHAPE if shape is None and np.ndim(background) == 0 else shape
    rows = []
    for done, (seed, case) in enumerate(cases):
        progress("Validating", done, len(cases))
        made = simulate(
            "moving", seed=seed, shape=shape, background=background, **BACKGROUNDS[case]
        )
        scored = score(detect(prepare(made.cube, crop=False), settings), made)
        bias = scored.measurements().at["total_brightness", "medrd"]
        figures = {"recall": scored.recall, "purity": scored.purity, "total_medrd": bias}
        found = scored.detections
        real = counted_events(found)["true_id"] > 0
        figures |= {
            "mean_reliability": 100 * found["reliability"].mean(),
            "reliable_recall": 100 * real.sum() / scored.n_true if scored.n_true else np.nan,
            "reliable_purity": 100 * real.mean(),
        }
        rows += [(SECTION, case, name, np.nan, value) for name, value in figures.items()]
    progress("Validating", len(cases), len(cases))
    return rows
