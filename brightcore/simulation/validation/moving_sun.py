"""Recall and purity beyond the paper: on a moving background, and on the hard scenes."""

from typing import Any

import numpy as np

from ..._utils.progress import Progress
from ...detection import detect
from ...preparation.loading import prepare
from ...selection import counted_events
from ...settings import Settings
from .. import simulate
from .scoring import per_cent, score

# A row for `validate` has a section, a case, a figure, the paper's value if any, and ours.
Rows = list[tuple[str, str, str, float | None, float]]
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
# The hard scenes are of the kind "moving" too, unless they name another.
# The cubes have about 4 million voxels, or 8 for the longest and the widest events.
_APART = {"kind": "paper", "photon_noise": True, "spacing": 20}
_LOOPS = _APART | {"sigma_xy": (2, 3), "spacing": 30}
_SEEING = _STILL | {"seeing": 0.8}
_RED = {"red_noise": 0.15}
HARD: dict[str, dict[str, Any]] = {
    # These two series last three times the longest event's full width at half maximum.
    "long events": _APART | {"sigma_t": (16, 60), "shape": (424, 140, 140)},
    "all lifetimes": _APART | {"sigma_t": (0.42, 17)},
    "loops, 4 to 1": _LOOPS | {"elongation": 4},
    "loops, 9 to 1": _LOOPS | {"elongation": 9},
    "repeats every 10 frames": _APART | {"period": 10, "sigma_t": (1, 1.5), "n_events": 12},
    "flashes and hits": _APART | {"sigma_t": (0.2, 0.2), "sigma_xy": (1, 1), "cosmic_rays": 2},
    "seeing": _SEEING | {"spacing": 16},
    "red noise": _RED | {"sigma_t": (1, 10), "sigma_xy": (1, 12), "spacing": 32, "shape": SHAPE},
    "no events: seeing": _SEEING | {"n_events": 0},
    "no events: red noise": _RED | {"n_events": 0},
    "no events: 0.3 photons": {"kind": "paper", "background": 0.3, "n_events": 0},
}
# Each kind has its section in the table, its scenes, and their usual shape.
KINDS = {"moving": ("Moving Sun", BACKGROUNDS, SHAPE), "hard": ("Hard", HARD, (120, 184, 184))}


def beyond_the_paper(
    kind: str, seeds: list[int], shape: Any, background: Any, settings: Settings, progress: Progress
) -> Rows:
    """Score each scene of a kind. The paper has no such test, so its values are NaN."""
    hard = kind == "hard"
    section, scenes, usual_shape = KINDS[kind]
    cases = [(seed, case) for seed in seeds for case in scenes]
    rows: Rows = []
    for done, (seed, case) in enumerate(cases):
        progress("Validating", done, len(cases))
        options = {"kind": "moving", "background": background} | scenes[case]
        if shape is not None:
            options["shape"] = shape
        elif hard or np.ndim(background) == 0:
            options.setdefault("shape", usual_shape)
        simulation = simulate(seed=seed, **options)
        result = detect(prepare(simulation.cube, crop=False), settings)
        scored = score(result, simulation, by_size=hard)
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
        if hard:
            figures["reliable_false"] = (~real).sum()
        rows += [(section, case, name, np.nan, value) for name, value in figures.items()]
    progress("Validating", len(cases), len(cases))
    return rows
