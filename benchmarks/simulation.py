"""The simulator's speed, and how far other readings of the paper move its tests.

python benchmarks/simulation.py [--seeds N] [--data FOLDER]
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import brightcore as bc
from brightcore.simulation import Simulation
from brightcore.simulation.populations import LIFETIME

Case = tuple[str, Simulation, dict[str, Any]]


def speed() -> pd.DataFrame:
    """Each cube's time, and its ratio to drawing as many Poisson numbers with NumPy."""
    bc.simulate(shape=(8, 16, 16))  # compile
    jobs = {
        "NumPy's Poisson noise alone": lambda: np.random.default_rng(0).poisson(
            80, (120, 348, 352)
        ),
        "paper": bc.simulate,
        "powerlaw": lambda: bc.simulate("powerlaw"),
        "fast rise, wings, evolving": lambda: bc.simulate(fast_rise=True, wings=True, evolving=0.1),
    }
    seconds = {}
    for name, job in jobs.items():
        start = time.perf_counter()
        job()
        seconds[name] = time.perf_counter() - start
    table = pd.Series(seconds).to_frame("seconds")
    return table.assign(ratio=table["seconds"] / table["seconds"].iloc[0])


def first_cubes(seed: int, backgrounds: dict[str, Any]) -> Iterator[Case]:
    plain = bc.simulate(seed=seed)
    empty, events = bc.simulate(seed=seed, n_events=0).cube, plain.truth
    yield "as simulated", plain, {}
    yield "ghosts kept", plain, {"keep_ghosts": True}
    yield "cores of 4 frames kept", plain, {"min_frames": 4}

    noise = np.sqrt(events["background"])
    faster = {axis: events[axis] * LIFETIME / 3.1 for axis in ("vy", "vx")}
    one_level = {"amplitude": events["amplitude"] / noise * noise.mean()}
    readings = {
        "round events": {"sigma_y": events["sigma_x"]},
        "lifetime is the time above 30 %": faster,
        "peaks 10 frames from the ends": {"t0": 10 + (events["t0"] + 0.5) * 99 / 120},
        "amplitude from the mean noise": one_level,
        "amplitudes 20 % higher": {"amplitude": events["amplitude"] * 1.2},
    }
    for name, changes in readings.items():
        yield name, bc.plant(empty, events.assign(**changes), photon_noise=False), {}
    for name, background in backgrounds.items():
        yield name, bc.simulate(seed=seed, shape=empty.shape, background=background), {}


def second_cubes(seed: int, backgrounds: dict[str, Any]) -> Iterator[Case]:
    plain = bc.simulate("powerlaw", seed=seed)
    yield "as simulated", plain, {}
    yield "ghosts kept", plain, {"keep_ghosts": True}
    yield "ghosts, and cores of 3 frames, kept", plain, {"keep_ghosts": True, "min_frames": 3}
    # A slope of 3 in width is one of 2 in area.
    wider = bc.simulate("powerlaw", seed=seed, slopes=(2, 2, 2.5))
    yield "slope 3 in width", wider, {}
    for name, background in backgrounds.items():
        yield (
            name,
            bc.simulate("powerlaw", seed=seed, shape=(120, 348, 352), background=background),
            {},
        )


def figures(simulation: Simulation, settings: dict[str, Any]) -> dict[str, float]:
    score = bc.score(bc.detect(simulation.cube, method="bandpass", **settings), simulation)
    return score.to_dict() | {
        "true_voxels": 100 * np.count_nonzero(simulation.labels) / simulation.labels.size,
        "detected_rate": 100 * score.n_detected / score.n_true,
        "close_rate": 100 * (score.detections["distance"] <= 3).sum() / score.n_true,
        "area_medrd": score.measurements(nearest_within=3).loc["area_px", "medrd"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    args = parser.parse_args()
    print(speed().round(2).to_string(), end="\n\n")

    backgrounds = {"flat, 25 DN": 25}
    for name, pattern in [("IRIS, 2013-08-01", "*20130801*"), ("IRIS, 2021-10-01", "*2021*1400*")]:
        for path in (args.data / "iris").glob(pattern):
            backgrounds[name] = bc.open_cube(path)
    if len(backgrounds) == 1:
        print(f"There are no IRIS files in {args.data}, so real backgrounds are left out.\n")

    # The paper's share of true voxels follows from its accuracy, FP and FN.
    first = {"true_voxels": 1.10, "tp": 48.5, "fp": 8.9, "precision": 84.5, "event_rate": 80.8}
    second = {"detected_rate": 23, "close_rate": 11, "area_medrd": -15}
    for title, cubes, paper in [("3.1", first_cubes, first), ("3.2", second_cubes, second)]:
        rows = [{"case": "the paper", **paper}] + [
            {"case": name, **figures(simulation, settings)}
            for seed in range(args.seeds)
            for name, simulation, settings in cubes(seed, backgrounds)
        ]
        table = pd.DataFrame(rows).groupby("case", sort=False).mean()[list(paper)]
        print(f"Section {title}, in per cent\n{table.round(2).to_string()}\n")


if __name__ == "__main__":
    main()
