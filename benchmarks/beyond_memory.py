"""`brightcore detect --memory`, against the same command without a limit. It needs Linux.

python benchmarks/beyond_memory.py [--frames 300 900] [--side 400] [--memory 1.6GB]
    [--methods bandpass matched] [--thin] [--alone]

The file is a scaled-int16 IRIS raster with as many events for its size as the paper's cube.
`--thin` adds one that crosses the field for the whole series. `--alone` leaves out the run without
a limit. A cube of 1,100 x 1,100 x 1,000 needs 20 GB in the temporary folder.
"""

import argparse
import hashlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits

import brightcore as bc

PIECE = 64  # frames that are made, and then repeated


def write_observation(path: Path, frames: int, side: int, *, thin: bool) -> None:
    from reading import observation

    piece = observation(path.with_name("piece.fits"), PIECE, side)
    from observations import iris_table

    with fits.open(piece, do_not_scale_image_data=True) as hdus, path.open("wb") as file:
        header = hdus[0].header.copy()
        header["NAXIS3"] = frames
        file.write(header.tostring().encode())
        for t in range(frames):
            image = hdus[0].data[t % PIECE].copy()
            if thin:
                at = 40 + (side - 60) * t / frames
                near, light = (
                    np.s_[int(at) - 5 : int(at) + 6],
                    np.exp(-((np.arange(-5, 6) - at % 1) ** 2) / 4.5),
                )
                image[near, near] += (400 / header["BSCALE"] * np.outer(light, light)).astype("i2")
            file.write(image.tobytes())
        file.write(bytes(-file.tell() % 2880))
        slit = hdus[1].data[:, hdus[1].header["SLTPX1IX"]]
        table = iris_table(frames, SLTPX1IX=[slit[t % PIECE] for t in range(frames)])
    fits.append(path, table.data, table.header, verify=False)
    piece.unlink()


def measured(path: Path, *flags: str) -> dict[str, object]:
    output, start = path.with_name("run.nc"), time.perf_counter()
    command = [sys.executable, "-m", "brightcore", "detect", path, "-o", output, "--overwrite"]
    process, peak = subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        # The system's high-water mark, which can fall again when it takes cached pages back.
        marks = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
        peak = max([peak, *map(int, marks)])
        time.sleep(0.005)
    if process.returncode:
        sys.exit(process.returncode)
    seconds, result = time.perf_counter() - start, bc.open_result(output)
    tables = result.events, result.tracks, result.fragments
    rows = np.concatenate([pd.util.hash_pandas_object(table) for table in tables])
    return {
        "events": len(result.events),
        "catalogue": hashlib.sha256(rows).hexdigest()[:8],
        "seconds": round(seconds),
        "peak (MB)": peak * 1024 // 10**6,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, nargs="+", default=[300, 900])
    parser.add_argument("--side", type=int, default=400)
    parser.add_argument("--memory", default="1.6GB")
    parser.add_argument("--methods", nargs="+", default=["bandpass", "matched"])
    parser.add_argument("--thin", action="store_true")
    parser.add_argument("--alone", action="store_true")
    given, runs = parser.parse_args(), {}
    limits = {given.memory: ["--memory", given.memory]} | ({} if given.alone else {"none": []})
    with tempfile.TemporaryDirectory() as folder:
        for frames in given.frames:
            write_observation(path := Path(folder, "sji.fits"), frames, given.side, thin=given.thin)
            for method in given.methods:
                for limit, flags in limits.items():
                    runs[frames, method, limit] = measured(path, "--method", method, *flags)
    print(pd.DataFrame(runs).T.rename_axis(["frames", "method", "limit"]).to_string())


if __name__ == "__main__":
    main()
