"""`brightcore detect` on a cube beyond its memory budget, against the same data in memory.

python benchmarks/beyond_memory.py [--frames 1000] [--side 1100] [--method bandpass]

The file is a scaled-int16 IRIS raster with as many events for its size as the paper's cube. It
needs 2.4 GB in the temporary folder, and detection 4.8 GB more.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil
from astropy.io import fits

PIECE = 64  # frames that are made, and then repeated


def write_observation(path: Path, frames: int, side: int) -> None:
    from reading import observation

    piece = observation(path.with_name("piece.fits"), PIECE, side)
    from observations import iris_table

    with fits.open(piece, do_not_scale_image_data=True) as hdus, path.open("wb") as file:
        header = hdus[0].header.copy()
        header["NAXIS3"] = frames
        file.write(header.tostring().encode())
        for t in range(frames):
            file.write(hdus[0].data[t % PIECE].tobytes())
        file.write(bytes(-file.tell() % 2880))
        slit = hdus[1].data[:, hdus[1].header["SLTPX1IX"]]
        table = iris_table(frames, SLTPX1IX=[slit[t % PIECE] for t in range(frames)])
    fits.append(path, table.data, table.header, verify=False)


def work(path: str, method: str, lazy: bool) -> None:
    """In a process of its own, so that its memory can be watched."""
    import brightcore as bc

    bc.detect(bc.open_cube(path, frames="0:24", region="0:200,0:200"), method=method)
    start = time.perf_counter()
    cube = bc.open_cube(path, lazy=lazy)
    opened = time.perf_counter()
    result = bc.detect(cube, method=method)
    detected = time.perf_counter()
    result.save(Path(path).with_name("run.nc"), overwrite=True)
    figures = {
        "events": len(result.events),
        "open (s)": opened - start,
        "detect (s)": detected - opened,
        "both (s)": detected - start,
    }
    if lazy:  # its detection includes reading and preparing the cube once: time that alone
        start = time.perf_counter()
        for first in range(0, len(cube), step := 2 * cube.chunks[0][0]):
            cube.data[first : first + step].compute()
        figures["of which preparing (s)"] = time.perf_counter() - start
    print(json.dumps(figures))


def watched(*arguments: object) -> dict[str, float]:
    command = [sys.executable, __file__, "--work", *map(str, arguments)]
    process, peak = psutil.Popen(command, stdout=subprocess.PIPE), 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    return json.loads(process.stdout.read()) | {"peak memory (GB)": peak / 1e9}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--side", type=int, default=1100)
    parser.add_argument("--method", default="bandpass")
    parser.add_argument("--work", nargs=3, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.work:
        return work(*given.work[:2], lazy=given.work[2] == "lazy")
    with tempfile.TemporaryDirectory() as folder:
        write_observation(path := Path(folder, "sji.fits"), given.frames, given.side)
        runs = {way: watched(path, given.method, way) for way in ("in memory", "lazy")}
    table = pd.DataFrame(runs)
    table["ratio"] = table["lazy"] / table["in memory"]
    print(f"{given.frames} x {given.side} x {given.side}, {given.method}")
    print(table.round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
