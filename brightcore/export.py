"""Tables and labels in the formats that other programs read."""

import dataclasses
import gzip
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._utils.csv import csv_bytes, iso_times
from ._utils.files import PathLike, atomic, to_json
from .columns import TABLES
from .errors import SettingsError
from .results.result import Result
from .results.source_files import files_of
from .results.sunpy_objects import astropy_column, wcs_cards
from .selection import Ids, event_weights, with_columns

if TYPE_CHECKING:  # astropy is slow to import, and CSV does not need it
    from astropy.io import fits

__all__ = ["table_bytes", "write_labels", "write_table"]

FORMATS = {".csv": "csv", ".ecsv": "ecsv", ".fits": "fits", ".fit": "fits", ".fts": "fits"}
NUMERIC_KINDS = "fiub"  # NumPy's codes for float, integer, unsigned and boolean
FITS_BLOCK = 2880  # bytes; the standard pads each header and each data part to a multiple of it


def write_table(
    result: Result,
    path: PathLike,
    *,
    table: str = "events",
    ids: Ids | None = None,
    extra: pd.DataFrame | None = None,
    overwrite: bool = False,
) -> None:
    """Write events, tracks or fragments as CSV, ECSV or FITS.

    Parameters
    ----------
    result : Result
    path : str or pathlib.Path
        Its suffix gives the format.
    table : {"events", "tracks", "fragments"}
    ids : event ids, rows of `result.events` or a mask, optional
        The events to write. By default, all of them, however reliable.
    extra : pandas.DataFrame, optional
        More columns, indexed by event id.
    overwrite : bool
        Replace the file if it exists.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.export.write_table(result, "events.csv", ids=[1])
    >>> import pandas as pd
    >>> pd.read_csv("events.csv")["event_id"].tolist()
    [1]
    """
    if (fmt := FORMATS.get(Path(path).suffix.lower())) is None:
        raise SettingsError(
            f"The format of {Path(path).name} is unknown. End it in .csv, .ecsv or .fits."
        )
    content = table_bytes(result, fmt, table=table, ids=ids, extra=extra)
    with atomic(path, overwrite=overwrite, keep=files_of(result)) as scratch:
        scratch.write_bytes(content)


def table_bytes(
    result: Result,
    fmt: str = "csv",
    *,
    table: str = "events",
    ids: Ids | None = None,
    extra: pd.DataFrame | None = None,
) -> bytes:
    """Return the bytes that `write_table` would write, in the format "csv", "ecsv" or "fits"."""
    if table not in TABLES or fmt not in FORMATS.values():
        raise SettingsError(
            f"Cannot write {table} as {fmt}. Choose from {', '.join(TABLES)}, as csv, ecsv or fits."
        )
    frame = getattr(result, table)
    frame = frame.reset_index(drop=frame.index.name is None)
    if ids is not None:
        frame = frame[frame["event_id"].isin(event_weights(result.events, ids).index)]
    if extra is not None:
        added = with_columns(result.events[[]], extra)
        frame = frame.join(added.drop(columns=frame.columns, errors="ignore"), on="event_id")
    if fmt == "csv":  # every other unit is in its column's name
        sampled = result.samples.values() if table == "events" else ()
        units = {f"{each.name}_unit": each.unit for each in sampled}
        if "fluence" in frame:
            units["fluence_unit"] = result.column("fluence").unit
        return csv_bytes(frame.assign(**units, brightness_unit=result.run["brightness_unit"]))
    for name, values in frame.items():
        if values.dtype.kind == "M":
            frame[name] = iso_times(values)
        elif values.dtype.kind not in NUMERIC_KINDS:
            frame[name] = values.astype(object).where(values.notna(), "").map(str).astype(object)
    encode = _ecsv_bytes if fmt == "ecsv" else _fits_bytes
    return encode(result, table, frame)


def summary_bytes(table: pd.DataFrame) -> bytes:
    """Return the table of a frequency distribution, a stack or a recurrence as CSV, with units."""
    return csv_bytes(table.assign(**table.attrs))


def _sample_sources(result: Result) -> dict[str, str]:
    """Describe as JSON each other observation that was sampled, and how it was sampled."""
    return {name: to_json(samples.source) for name, samples in result.samples.items()}


class _Quoted(str):
    """Text that YAML writes in double quotes. In other styles, astropy drops its blank lines."""


def _represent_quoted(dumper: Any, text: _Quoted) -> Any:
    return dumper.represent_scalar("tag:yaml.org,2002:str", str(text), style='"')


def _ecsv_bytes(result: Result, table: str, frame: pd.DataFrame) -> bytes:
    """Encode a table as ECSV, with units, and with the settings and provenance as metadata."""
    from astropy.io.misc.yaml import AstropyDumper
    from astropy.table import Table

    AstropyDumper.add_representer(_Quoted, _represent_quoted)
    meta = {k: _Quoted(v) if isinstance(v, str) else v for k, v in result.provenance.items()}
    meta["settings"] = dataclasses.asdict(result.settings) | {"method": str(result.settings.method)}
    out = Table(
        meta=meta | {f"sampled_{k}": _Quoted(v) for k, v in _sample_sources(result).items()}
    )
    for name, values in frame.items():
        dtype = None
        if values.dtype.kind not in NUMERIC_KINDS:
            # Readers strip lines, and skip those that are blank or start with #, even in quotes.
            # A column of objects is written as JSON, which has each cell on one line.
            plain = all(text.isprintable() and text == text.strip() for text in values)
            dtype = str if plain else object
        out[name] = astropy_column(values.to_numpy(dtype), result.column(name, table))
    text = io.StringIO()
    out.write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def _ascii(text: Any) -> str:
    """Escape, as Python does, the characters that FITS cannot hold, such as a final space."""
    return re.sub(" $", r"\\x20", str(text).encode("unicode_escape").decode())


def _provenance_header(result: Result) -> "fits.Header":
    """Return FITS cards with the result's provenance, and its settings as HISTORY."""
    from astropy.io import fits

    header = fits.Header()
    keys = ("SOURCE", "SRCSUM", "SYNTHET", "RUN_ID", "BCORE")
    for key, value in zip(keys, result.provenance.values(), strict=True):
        if not isinstance(value, bool):  # in a FITS card, ' ends a text and & continues it
            value = _ascii(value).replace("'", r"\x27").replace("&", r"\x26")
        header[key] = value
    for name, value in dataclasses.asdict(result.settings).items():
        header.add_history(f"{name} = {value}")
    for name, source in _sample_sources(result).items():
        header.add_history(_ascii(f"sampled {name} = {source}"))
    return header


def _fits_bytes(result: Result, table: str, frame: pd.DataFrame) -> bytes:
    """Encode a table as a FITS binary table, with each column's unit and meaning."""
    from astropy import units
    from astropy.io import fits
    from astropy.table import Table

    arrays = {
        name: values.to_numpy()
        if values.dtype.kind in NUMERIC_KINDS
        else values.map(_ascii).to_numpy("S")
        for name, values in frame.items()
    }
    hdu = fits.BinTableHDU(Table(arrays).as_array(), name=table)
    for number, name in enumerate(frame, 1):
        column = result.column(name, table)
        # FITS calls DN "adu", and has no frames: such units are left to the comment.
        spelled = column.unit.replace("DN", "adu").replace("Gauss", "G").replace("Mx/cm^2", "G")
        unit = units.Unit(spelled, format="fits", parse_strict="silent")
        if column.unit and not isinstance(unit, units.UnrecognizedUnit):
            hdu.columns[name].unit = unit.to_string("fits")
        note = f" [{column.unit}]" if column.unit else ""
        hdu.header[f"TCOMM{number}"] = _ascii(f"{column.meaning or column.label}{note}")
    hdu.header.extend(_provenance_header(result))
    content = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(content)
    return content.getvalue()


def write_labels(result: Result, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the label cube as FITS, a frame at a time.

    It has the cube's shape. The header has the source pixel of its corner (XOFFSET, YOFFSET), the
    observer and the first frame's pointing. The FRAMES table has each frame's number, pointing and
    time.

    Parameters
    ----------
    result : Result
    path : str or pathlib.Path
        It is gzipped if the name ends in .gz.
    overwrite : bool
        Replace the file if it exists.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.export.write_labels(result, "labels.fits")
    >>> from astropy.io import fits
    >>> fits.getdata("labels.fits").shape
    (30, 64, 64)
    """
    from astropy.io import fits
    from astropy.table import Table

    name = Path(path).name.lower()
    if FORMATS.get(Path(name.removesuffix(".gz")).suffix) != "fits":
        raise SettingsError("Labels are written as FITS. End the name in .fits or .fits.gz.")
    grid = result.grid
    nt, ny, nx = grid.shape
    header = fits.PrimaryHDU(np.zeros((1, 1, 1), np.int32)).header
    header.update(NAXIS1=nx, NAXIS2=ny, NAXIS3=nt, EXTEND=True)
    header["XOFFSET"] = int(grid.x[0]), "source pixel of the first column, from 0"
    header["YOFFSET"] = int(grid.y[0]), "source pixel of the first row, from 0"
    if grid.time is not None:
        header["DATE-OBS"] = str(np.datetime_as_string(grid.time[0], "ms")), "first mid-exposure"
    header.update(wcs_cards(grid, 0))
    if grid.has_pointing:
        header.update(CTYPE3="FRAME", CRPIX3=1.0, CRVAL3=0.0, CD3_3=1.0)
    header.extend(_provenance_header(result))
    columns = {k: v for k, v in grid.coords.items() if k not in ("y", "x", "time")}
    if grid.seconds is not None:
        columns["seconds"] = grid.seconds
    frames = io.BytesIO()
    fits.BinTableHDU(Table(columns), name="FRAMES").writeto(frames)
    with (
        atomic(path, overwrite=overwrite, keep=files_of(result)) as scratch,
        gzip.open(scratch, "wb", 1) if name.endswith(".gz") else scratch.open("wb") as file,
    ):
        file.write(header.tostring().encode())
        for t in range(nt):
            file.write(result.label_frame(t).astype(">i4").tobytes())
        file.write(bytes(-4 * nt * ny * nx % FITS_BLOCK))
        file.write(frames.getvalue()[FITS_BLOCK:])  # after its own, empty, primary header
