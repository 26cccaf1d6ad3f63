"""Writing a simulated cube as FITS, with its truth."""

import json
from pathlib import Path

from astropy.io import fits
from astropy.table import Table

from .._utils.units import AU
from .cubes import CADENCE, SCALE, Simulation

FORMAT = 1  # the version of the file's layout


def write_fits(simulation: Simulation, path: Path) -> None:
    """Write a cube from `simulate`, with its truth in the extension TRUTH."""
    header = fits.Header()
    header["OBJECT"] = simulation.cube.attrs["name"]
    header["SYNTHETI"] = True, "not an observation"
    header["BUNIT"] = "DN"
    axes = [("HPLN-TAN", "arcsec", SCALE), ("HPLT-TAN", "arcsec", SCALE), ("TIME", "s", CADENCE)]
    for number, (kind, unit, step) in enumerate(axes, 1):
        header.update({f"CTYPE{number}": kind, f"CUNIT{number}": unit, f"CDELT{number}": step})
    header["DSUN_OBS"] = AU
    header["SIMVERS"] = FORMAT, "version of this layout"
    header["SIMULATE"] = json.dumps(simulation.options)
    hdus = [
        fits.PrimaryHDU(simulation.cube.values, header),
        fits.BinTableHDU(Table.from_pandas(simulation.truth.reset_index()), name="TRUTH"),
    ]
    fits.HDUList(hdus).writeto(path)
