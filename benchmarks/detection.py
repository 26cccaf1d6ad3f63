"""Detection with all measurements, against the paper's recipe in SciPy and against trackpy.

python benchmarks/detection.py [--scaling]
"""

import inspect
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits
from methods import with_trackpy
from scipy import ndimage, signal

import brightcore as bc


def literal_recipe(cube: np.ndarray) -> list[tuple[float, ...]]:
    """As the paper has it: two filtered cubes, one of them Poisson noise."""
    taps = signal.firwin(21, [0.09, 0.4], pass_zero=False, window=("kaiser", 4.55126), scale=False)

    def band_pass(data: np.ndarray) -> np.ndarray:
        for axis in range(3):
            data = ndimage.convolve1d(data, taps, axis=axis, mode="nearest")
        return data

    noise = np.random.default_rng(0).poisson(cube.mean(axis=0), cube.shape).astype(np.float32)
    sigma, filtered = band_pass(noise).std(axis=0), band_pass(cube)
    filtered -= np.median(filtered)
    cores, low, rows = ndimage.label(filtered > 9 * sigma)[0], filtered > 7 * sigma, []
    for number, tight in enumerate(ndimage.find_objects(cores), 1):
        if len(cores[tight]) < 5 or (cores[tight] == number).sum() < 25:
            continue
        box = tuple(slice(max(side.start - 7, 0), side.stop + 7) for side in tight)
        patches, data = ndimage.label(low[box])[0], cube[box]
        inside = patches == patches[cores[box] == number][0]
        excess = data[inside] - np.median(data[~low[box]])
        frames = [t for t in range(len(data)) if inside[t].any()]
        path = np.array([ndimage.center_of_mass(data[t] * inside[t]) for t in frames])
        fragments = max(ndimage.label(inside[t])[1] for t in frames)
        speed = np.hypot(*np.diff(path, axis=0).T).mean()
        rows.append((len(frames), inside.sum(), excess.max(), excess.sum(), fragments, speed))
    return rows


def seconds(job: Callable[[], object], repeats: int = 9) -> np.ndarray:
    """On the clock, and of all threads on the CPU: the medians of several warm runs."""
    times = []
    for _ in range(repeats + 1):
        wall, cpu = time.perf_counter(), time.process_time()
        job()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return np.median(times[1:], axis=0)


def peak_bytes(job: Callable[[], object]) -> int:
    """Numba's arrays are traced too: it allocates through Python's raw allocator."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def count(found: list | pd.DataFrame | xr.DataArray) -> float:
    return np.nan if isinstance(found, xr.DataArray) else len(found)


def compare(title: str, cube: np.ndarray) -> None:
    tuned = bc.redetect(bc.detect(cube, method="bandpass"), t_low=6.9)
    jobs = {
        "SciPy recipe": (partial(literal_recipe, cube), 1),
        "trackpy": (partial(with_trackpy, cube), 3),
        "bandpass": (lambda: bc.detect(cube, method="bandpass").events, 3),
        "bandpass, no reliability": (lambda: bc.detect(cube, skip_reliability=True).events, 3),
        "bandpass, new thresholds": (lambda: bc.redetect(tuned, t_high=10).events, 3),
        "prepare and matched": (lambda: bc.detect(bc.prepare(cube), method="matched").events, 5),
    }
    rows = {
        name: (count(job()), *1e3 * seconds(job, repeats), peak_bytes(job) / cube.nbytes)
        for name, (job, repeats) in jobs.items()
    }
    table = pd.DataFrame(rows, index=["events", "ms", "CPU ms", "extra memory / cube"]).T
    table["times faster than SciPy"] = table["ms"].iloc[0] / table["ms"]
    table["than trackpy"] = table["ms"]["trackpy"] / table["ms"]
    print(f"\n{title}\n{table.round(2).to_string()}")


def interfaces(cube: np.ndarray) -> None:
    """Threads, the whole command, and completeness."""
    times = {}
    for threads in "12":
        with patch.dict(os.environ, BRIGHTCORE_THREADS=threads):
            times[threads] = seconds(lambda: bc.detect(bc.prepare(cube)), 3)[0]
    print(f"\nTwo threads against one: {times['1'] / times['2']:.2f}")
    result = bc.detect(bc.prepare(cube))
    start = time.perf_counter()
    bc.measure_completeness(result)
    print(f"Completeness, in detections: {(time.perf_counter() - start) / times['2']:.1f}")
    source = inspect.getsource(with_trackpy)
    script = (
        "import warnings, numpy as np, pandas as pd, trackpy\nfrom astropy.io import fits\n"
        f"POSITION = ['t', 'y', 'x']\n{source}\n"
        "with_trackpy(fits.getdata('cube.fits').astype('f4')).to_csv('tracks.csv')"
    )
    with tempfile.TemporaryDirectory() as folder:
        fits.writeto(Path(folder, "cube.fits"), cube)
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        ours = [sys.executable, "-m", "brightcore", "detect", "cube.fits", "--overwrite"]
        commands = ours, [sys.executable, "-c", script]
        ours, theirs = (seconds(partial(run, command), 3)[0] for command in commands)
    print(f"The command: {ours:.1f} s, {theirs / ours:.2f} times as fast as a script with trackpy")


def scaling() -> None:
    pairs = {
        "10 times the frames": ({"shape": (120, 348, 352)}, {"shape": (1200, 348, 352)}),
        "10 times the events": ({"n_events": 1285}, {"n_events": 12_850}),
    }
    print()
    for title, pair in pairs.items():
        cubes = [bc.simulate(seed=1, **options).cube for options in pair]
        for method in ("bandpass", "matched"):
            small, large = (seconds(partial(bc.detect, c, method=method), 3)[0] for c in cubes)
            print(f"{title}, {method}: {large / small:.1f} times the time")


if __name__ == "__main__":
    compare("The paper's first cube: 1,285 true events", bc.simulate(seed=1).cube.values)
    moving = bc.simulate("moving").cube.values
    compare("A Sun that moves", moving)
    interfaces(moving)
    if "--scaling" in sys.argv:
        scaling()
