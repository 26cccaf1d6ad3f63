"""Corrected counts, slopes and integrals on cubes of known events: their bias and their coverage.

python benchmarks/completeness.py [--seeds N] [--first-seed N] [--methods matched bandpass]

In the paper's population, bright events are also large and long. In the other, they are not.
"""

import argparse
import copy
import itertools

import numpy as np
import pandas as pd

import brightcore as bc
from brightcore.simulation import Simulation

SHAPE = (100, 240, 240)
SLOPES = (1.8, 2.0, 2.4)
EDGES = {"max_brightness": np.geomspace(10, 10_240, 16), "fluence": np.geomspace(100, 1e7, 16)}
WELL_FILLED = 50  # true events in a bin
PEAKS = ["peak_frame", "peak_y_px", "peak_x_px"]
DECADES = 2  # of the slope and the integral


def population(kind: str, slope: float, seed: int) -> Simulation:
    if kind == "paper's":
        return bc.simulate("powerlaw", seed=seed, shape=SHAPE, slopes=(slope, 3, 2.5))
    rng = np.random.default_rng(seed)
    n = 1400
    events = pd.DataFrame(rng.random((n, 3)) * SHAPE - 0.5, columns=["t0", "y0", "x0"])
    events["amplitude"] = np.minimum(12 * (1 + rng.pareto(slope - 1, n)), 30_000)
    events["sigma_t"] = rng.lognormal(0.4, 0.4, n)
    events["sigma_y"] = events["sigma_x"] = rng.lognormal(0.3, 0.3, n)
    return bc.plant(bc.simulate(seed=seed, shape=SHAPE, n_events=0).cube, events)


def trial(result: bc.Result, truth: pd.DataFrame, column: str) -> dict[str, float]:
    """Compare a corrected distribution with that of the true events, which need no correction."""
    perfect = copy.copy(result)
    perfect.completeness = None
    peaks = truth[["t0", "y0", "x0"]].round().clip(0).set_axis(PEAKS, axis=1)
    perfect.events = truth.join(peaks).assign(flags=0)
    perfect.events["fluence"] = truth["total_brightness"] * result.grid.cadence
    low = bc.frequency_distribution(result, column).limits[0]
    if not np.isfinite(low):
        return {}
    options = {"bins": EDGES[column], "limits": (low, low * 10**DECADES)}
    found, true = (bc.frequency_distribution(r, column, **options) for r in (result, perfect))
    filled = found.table["corrected"] & (true.table["count"] >= WELL_FILLED)
    misses = (found.table["corrected_count"] / true.table["count"] - 1)[filled].abs()
    figures = {"bins": len(misses), "within_20": (misses <= 0.2).sum(), "worst": misses.max()}
    if found.slope and true.slope:
        figures |= {
            "slope_miss": found.slope.value - true.slope.value,
            "slope_held": found.slope.low < true.slope.value < found.slope.high,
            "integral_miss": found.integral.value / true.integral.value - 1,
            "integral_held": found.integral.low < true.integral.value < found.integral.high,
        }
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--methods", nargs="+", default=["matched", "bandpass"])
    args = parser.parse_args()

    rows = []
    cases = itertools.product(("paper's", "other"), SLOPES * args.seeds)
    for seed, (kind, slope) in enumerate(cases, args.first_seed):
        made = population(kind, slope, seed)
        for method in args.methods:
            result = bc.detect(made.cube, method=method)
            result.completeness = bc.measure_completeness(result, seed=seed)
            for column in EDGES:
                figures = trial(result, made.truth, column)
                if column == "max_brightness" and (fit := result.completeness.fit):
                    figures |= {
                        "fit_miss": fit.alpha - slope,
                        "fit_held": fit.low < slope < fit.high,
                    }
                rows.append({"method": method, "kind": kind, "column": column, **figures})
                print(seed, slope, *(f"{k} {v:.3g}" for k, v in figures.items()), flush=True)

    groups = pd.DataFrame(rows).groupby(["method", "kind", "column"])
    sums = dict.fromkeys(["bins", "within_20", "slope_held", "integral_held", "fit_held"], "sum")
    misses = {f"{name}_miss": ["count", "mean", "std"] for name in ("slope", "integral", "fit")}
    print(groups.agg(sums | {"worst": "max"} | misses).round(2).to_string())


if __name__ == "__main__":
    main()
