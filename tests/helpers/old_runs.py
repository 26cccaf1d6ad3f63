"""Observations that the first release read otherwise, and the results that it made of them.

To make tests/data/old-runs.zip again, run this file with that release on the path. The pixels come
from whole-number arithmetic, so that their checksums are the same on every machine.
"""

import contextlib
import hashlib
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from astropy.io import fits

ARCHIVE = Path(__file__).resolve().parents[1] / "data" / "old-runs.zip"
SHAPE = (14, 24, 28)
T = np.arange(SHAPE[0])
EXPOSURES = np.where(T % 2, 2.0, 0.5)


def noise(shape):
    """Whole numbers about zero, with a deviation of 9."""
    stream = hashlib.shake_128(b"noise").digest(4 * int(np.prod(shape)))
    return (np.frombuffer(stream, np.uint8).reshape(*shape, 4) // 16).sum(axis=-1, dtype=int) - 30


def bump(shape, t0, y0, x0):
    t, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]
    return np.maximum(24 - 2 * (t - t0) ** 2 - 2 * (y - y0) ** 2 - 2 * (x - x0) ** 2, 0) ** 2


def scene():
    return 100.0 + noise(SHAPE) + bump(SHAPE, 5, 11, 13)


def drifting():
    """A lasting pattern that moves by thirds of a pixel, with two events."""
    shape = (16, 64, 64)
    fine = noise((260, 260))
    for axis in (0, 1, 0, 1):
        fine = sum(np.roll(fine, k, axis) for k in range(7))
    frames = [fine[t // 2 :: 3, 20 - t + t % 3 :: 3][:64, :64] // 8 for t in range(16)]
    return (
        400.0
        + np.array(frames)
        + 2 * noise(shape)
        + 4 * (bump(shape, 5, 20, 40) + bump(shape, 10, 44, 22))
    )


def header(**cards):
    """A text of its own, so that no version of astropy changes a byte."""
    lines = [str(fits.Card(key.replace("__", "-"), value)) for key, value in cards.items()]
    text = "".join([*lines, "END"])
    return text.ljust(-(-len(text) // 2880) * 2880).encode()


def write(path, data, **cards):
    axes = {f"NAXIS{k}": n for k, n in enumerate(data.shape[::-1], 1)}
    pixels = data.astype(">f4").tobytes()
    cards = {key: value for key, value in cards.items() if value is not None}
    head = header(SIMPLE=True, BITPIX=-32, NAXIS=data.ndim, **axes, **cards)
    Path(path).write_bytes(head + pixels + bytes(-len(pixels) % 2880))


def date(seconds):
    return str(np.datetime64("2020-03-04T05:00:00") + int(seconds))


SKY = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
SKY |= {"CDELT1": 0.5, "CDELT2": 0.5, "CRPIX1": 9.0, "CRPIX2": 9.0, "CRVAL1": 10.0, "CRVAL2": 20.0}


def frames(data, **cards):
    """A value that is an array or a list gives one for each frame."""
    cards = SKY | {"DATE__OBS": [date(12 * t) for t in range(len(data))], "BUNIT": "DN"} | cards
    for t, image in enumerate(data):
        own = {k: np.array(v)[t].item() if np.ndim(v) else v for k, v in cards.items()}
        write(f"{t:02}.fits", image, **own)


def cube(data, **cards):
    write("00.fits", data, **cards)


def with_patch(value, where):
    data = scene()
    data[where] = value
    return data


def timed(**cards):
    axis = {"CTYPE3": "TIME", "CUNIT3": "s", "CRPIX3": 1.0, "CRVAL3": 0.0, "CDELT3": 1.0}
    cube(scene(), **SKY | axis | {"DATE__OBS": date(0)} | cards)


CORNER = np.add(*np.indices(SHAPE[1:])) < 10
SWAPPED = [date(12 * t) for t in (0, 1, 2, 7, 4, 5, 6, 3, *range(8, 14))]
# For each: how it is written, and the options of the run.
RUNS = {
    "same": (lambda: frames(scene(), EXPTIME=2.0), {"frames": "1:", "region": "2:,1:"}),
    "rates": (lambda: frames(scene(), EXPTIME=EXPOSURES), {}),
    "counts": (
        lambda: frames(scene() * EXPOSURES[:, None, None], EXPTIME=EXPOSURES, BUNIT="DN/s"),
        {},
    ),
    "exposure": (lambda: frames(scene(), TELESCOP="TRACE", SHT_MDUR=4.0), {}),
    "noise": (lambda: cube(scene() + 4000, BUNIT="DN"), {}),
    "huge": (lambda: cube(scene() * 2.0**56), {}),
    "times": (lambda: timed(PC3_3=12.0), {}),
    "backwards": (lambda: timed(PC3_3=-12.0), {}),
    "scale": (lambda: frames(scene(), PC1_1=1.0, PC2_2=1.0, CD1_1=2.0, CD2_2=2.0), {}),
    "corner": (lambda: cube(with_patch(0, np.s_[:, CORNER])), {}),
    "blank": (lambda: frames(with_patch(-50, np.s_[:, :, :2]), BLANK=-50), {}),
    "speck": (lambda: frames(with_patch(-50, np.s_[12, 3, 4]), BLANK=-50), {}),
    "unlike": (lambda: frames(scene(), CDELT1=np.where(T < 7, 0.5, 1.0)), {}),
    "order": (
        lambda: frames(scene(), DATE__OBS=SWAPPED, TIMESYS=np.where(T == 4, "TCB", "UTC")),
        {},
    ),
    "gaps": (lambda: frames(scene(), TIMESYS=np.where(T < 9, "TDB", "UTC")), {}),
    "aligned": (lambda: frames(drifting()), {"align": True}),
    "bare": (lambda: cube(drifting()), {"align": True}),
    "doubled": (lambda: frames(scene(), EXPTIME=2.0), {}),
}
# The record of these does not settle their pixels.
UNSETTLED = ("huge", "backwards", "blank", "speck", "order", "bare", "doubled")


def for_format_2():
    """The observation of tests/data/result-v2.nc, which is `detect` of it with align=True."""
    data = drifting()
    data[7, 30, 30] += 9000  # a cosmic ray
    data[:, :, :3] = np.nan
    cube(data, BUNIT="DN/s", EXPTIME=2.0)


def digest(data):
    """For each frame: its valid pixels, and their sum weighted by their places."""
    weights = 1 + np.arange(data[0].size).reshape(data[0].shape) % 7
    values = np.asarray(data, float)
    return np.array(
        [np.isfinite(values).sum(axis=(1, 2)), np.nansum(values * weights, axis=(1, 2))]
    )


if __name__ == "__main__":
    import brightcore as bc

    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_LZMA) as archive:
        for name in sys.argv[1:] or RUNS:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                RUNS[name][0]()
                opened = bc.open_cube(sorted(Path().glob("*.fits")), **RUNS[name][1])
                opened = opened.copy(data=opened.values * 2) if name == "doubled" else opened
                result = bc.detect(opened, min_frames=3)
                archive.write(result.save("run.nc"), f"{name}/run.nc")
                shifts = {k: opened[k].values for k in ("shift_y", "shift_x") if k in opened.coords}
                np.savez("seen.npz", digest=digest(opened), **shifts)
                archive.write("seen.npz", f"{name}/seen.npz")
                print(name, opened.shape, len(result.events), result.notices)
