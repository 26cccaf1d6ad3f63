"""Reading and preparing a scaled-int16 IRIS file, against astropy reading it alone.

python benchmarks/reading.py [--frames N] [--side N]
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits

import brightcore as bc

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from observations import blob, texture, write_iris


def observation(path: Path, frames: int, side: int) -> Path:
    """A raster with margins, a slit, dust, brightenings and cosmic rays."""
    rng = np.random.default_rng(0)
    scene = 40 * np.exp(0.5 * texture((side, side), 3))
    data = np.empty((frames, side, side), np.float32)
    moves = np.arange(frames) % 4 * 6
    for image, move in zip(data, moves, strict=True):
        image[:] = scene + np.sqrt(scene / 12 + 1) * rng.standard_normal(scene.shape, np.float32)
        image[:, side // 2 + move - 2 : side // 2 + move + 2] *= 0.2
        image[40:46, 60 + move : 66 + move] = 0
        image[*rng.integers(side, size=(2, 50))] += rng.uniform(50, 5000, 50)
        image[:8] = image[:, : 10 + move] = np.nan
    event = blob((15, 15, 15), 7, 7, 7, 200, vx=0.4)
    for t, y, x in rng.integers(np.array(data.shape) - 15, size=(data.size // 11_000, 3)):
        data[t : t + 15, y : y + 15, x : x + 15] += event
    return write_iris(path, data, SLTPX1IX=side // 2 + moves + 0.5)


def measure(job: Callable[[], object]) -> dict[str, float]:
    job()
    wall, cpu = time.perf_counter(), time.process_time()
    job()
    figures = {"seconds": time.perf_counter() - wall, "CPU seconds": time.process_time() - cpu}
    tracemalloc.start()
    job()
    figures["peak MB"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=64)
    parser.add_argument("--side", type=int, default=1100)
    size = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = observation(Path(folder, "sji.fits"), size.frames, size.side)
        lazy = bc.open_cube(path, lazy=True)
        piece = {"frames": "0:20", "region": "100:356,100:356"}
        jobs: dict[str, Callable[[], object]] = {
            "astropy: read and scale": lambda: fits.getdata(path),
            "read": lambda: bc.open_cube(path, prepare=False),
            "read and prepare": lambda: bc.open_cube(path),
            "on demand: survey": lambda: bc.open_cube(path, lazy=True),
            "on demand: one pass": lambda: [block.compute().size for block in lazy.data.blocks],
            "on demand: one frame": lambda: lazy[size.frames // 2].values,
            "20 x 256 x 256 piece": lambda: bc.open_cube(path, **piece),
            "the piece, aligned": lambda: bc.open_cube(path, align=True, **piece),
        }
        table = pd.DataFrame({name: measure(job) for name, job in jobs.items()}).T
    table["time / astropy's"] = table["seconds"] / table["seconds"].iloc[0]
    voxels = size.frames * size.side**2
    print(f"{size.frames} x {size.side} x {size.side}: {4 * voxels / 1e6:.0f} MB as float32")
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
