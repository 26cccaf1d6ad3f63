"""Corrected slopes on power-law cubes of known slope: their bias, scatter and coverage.

python benchmarks/completeness.py [--seeds N] [--first-seed N] [--slopes A B ...] [--shuffle S]
"""

import argparse
import itertools
import time

import pandas as pd

import brightcore as bc
from brightcore.analysis.completeness import CorrectedFit, measure_completeness


def trial(result: bc.Result, slope: float, seed: int) -> dict[str, float]:
    start = time.process_time()
    bc.detect(result.cube, method=result.settings.method)
    middle = time.process_time()
    fit = measure_completeness(result, seed=seed).fit
    cost = (time.process_time() - middle) / (middle - start)
    if not isinstance(fit, CorrectedFit):
        return {"cost": cost}
    return {
        "events": fit.n_tail,
        "raw": fit.raw_alpha - slope,
        "miss": fit.alpha - slope,
        "error": fit.alpha_error,
        "within": abs(fit.alpha - slope) <= 0.1,
        "covered": fit.low <= slope <= fit.high,
        "cost": cost,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--slopes", type=float, nargs="+", default=[1.8, 2.0, 2.4])
    parser.add_argument("--shuffle", type=float, default=0.05)
    args = parser.parse_args()

    rows, seeds = [], itertools.count(args.first_seed)
    for slope in args.slopes * args.seeds:
        seed = next(seeds)
        cube = bc.simulate("powerlaw", seed=seed, slopes=(slope, 3, 2.5), shuffle=args.shuffle).cube
        for method in ("bandpass", "matched"):
            figures = trial(bc.detect(cube, method=method), slope, seed)
            rows.append({"method": method, "slope": slope, **figures})
            print(seed, method, slope, *(f"{k} {v:.3g}" for k, v in figures.items()), flush=True)

    groups = pd.DataFrame(rows).groupby(["method", "slope"])
    table = groups.agg(
        cubes=("cost", "size"),
        fitted=("miss", "count"),
        events=("events", "mean"),
        raw_bias=("raw", "mean"),
        bias=("miss", "mean"),
        scatter=("miss", "std"),
        stated_error=("error", "mean"),
        within_01=("within", "sum"),
        covered_95=("covered", "sum"),
        cost_in_detections=("cost", "median"),
    )
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
