"""Results for another process to make: it can import this module, and not a test's."""

import copy
import gzip
from pathlib import Path

from astropy.io import fits
from cubes import two_events

import brightcore as bc


def results_in(folder):
    """One of each kind, from a compressed file: a worker unpacks it into a folder of its own."""
    source = Path(folder, "cube.fits.gz")
    with gzip.open(source, "wb") as file:
        fits.writeto(file, two_events())
    results = {
        "in memory": bc.detect(bc.open_cube(source, frames="2:28")),
        "lazy": bc.detect(bc.open_cube(source, frames="2:28", lazy=True)),
    }
    for kind, embed in (("reopened", False), ("embedded", True)):
        path = copy.copy(results["in memory"]).save(Path(folder, f"{kind}.nc"), embed_cube=embed)
        results[kind] = bc.open_result(path)
    return results
