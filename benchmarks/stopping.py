"""How soon the longest runs stop, on a cube of 100 million voxels. It needs 12 GB.

python benchmarks/stopping.py [NAME ...]

`deaf` is the longest time for which a run did not ask whether to go on. A run that has not ended
after PATIENCE is cancelled: `stop` is the time until it returned and its threads had ended.
"""

import sys
import threading
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import psutil

import brightcore as bc
from brightcore import layers
from brightcore._utils import progress

SHAPE, PATIENCE = (100, 1000, 1000), 25
CROWDED = {"min_voxels": 1, "min_frames": 1}


def jobs(shape: tuple[int, int, int]) -> dict[str, Callable[[], object]]:
    made = bc.simulate(shape=shape)
    cube, detect = made.cube, partial(bc.detect, made.cube, method="bandpass")
    result, wide = detect(), cube.values.reshape(-1, 2 * shape[1], 5 * shape[2])
    tall = bc.prepare(cube, start_time="2020-01-01", center="0,0")
    located, huge = bc.detect(tall), made.truth.assign(sigma_x=1e4, sigma_y=1e4, sigma_t=1e4)
    pareto = np.random.default_rng(0).pareto(1.5, cube.size // 20)
    return {
        "align": partial(bc.prepare, cube, align=True),
        "despike everything": partial(bc.prepare, cube, spike_threshold=0.01),
        "t_low=0.01": partial(detect, t_high=1, t_low=0.01, **CROWDED),
        "margin=100": partial(detect, t_low=0.5, margin=100),
        "one event": partial(detect, t_high=0.01, t_low=0.01),
        "tiny events": partial(detect, t_high=2, t_low=2, margin=1, keep_ghosts=True, **CROWDED),
        "kernel_length=201": partial(bc.detect, wide, kernel_length=201, noise="measured"),
        "false_alarms=100": partial(detect, method="matched", false_alarms=100),
        "matched, wide": partial(bc.detect, wide, method="matched"),
        "lazy": lambda: bc.detect(bc.prepare(cube.chunk(time=16)), t_low=3),
        "cuts": lambda: layers.cuts(bc.redetect(result, kernel_length=201), 9, 9, 9),
        "simulate": partial(bc.simulate, "powerlaw", shape=shape, evolving=0.1, photon_noise=True),
        "many events": partial(bc.simulate, "powerlaw", shape=shape, n_events=cube.size // 10),
        "plant": partial(bc.plant, cube, huge),
        "score": partial(bc.score, result, made, radius=100),
        "sweep": partial(bc.sweep, made),
        "completeness": partial(bc.measure_completeness, result),
        "power law": partial(bc.fit_power_law, pareto),
        "match": partial(bc.match, located, located, radius=15, window=300),
    }


def measure(job: Callable[[], object]) -> str:
    asked, before = [time.monotonic()], set(threading.enumerate())
    memory, ending = psutil.Process().memory_info().rss, "ended"

    def check() -> None:
        asked.append(time.monotonic())
        if asked[-1] > asked[0] + PATIENCE:
            raise TimeoutError

    try:
        with progress.cancellable(check):
            job()
        asked.append(time.monotonic())
    except bc.BrightcoreError:
        ending = "refused"
    except TimeoutError:
        for thread in set(threading.enumerate()) - before:
            if "Dask" not in thread.name:
                thread.join(30)
        ending = f"stop {time.monotonic() - asked[-1]:.2f} s"
    kept = (psutil.Process().memory_info().rss - memory) / 1e6
    deaf = np.diff(asked).max(initial=0)
    return f"{asked[-1] - asked[0]:5.1f} s  deaf {deaf:.2f} s  {kept:+5.0f} MB  {ending}"


if __name__ == "__main__":
    for small in jobs((20, 50, 50)).values():  # so that nothing is compiled on the clock
        measure(small)
    for name, large in jobs(SHAPE).items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            print(f"{name:<20}{measure(large)}", flush=True)
