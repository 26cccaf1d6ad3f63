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
from .results.find_cube import files_of
from .results.result import Result
from .results.sunpy_objects import astropy_column, wcs_cards
from .selection import Ids, event_weights, with_columns

if TYPE_CHECKING:  # astropy is slow to import, and CSV does not need it
    from astropy.io import fits

__all__ = ["table_bytes", "table_format", "write_labels", "write_table"]

FORMATS = {".csv": "csv", ".ecsv": "ecsv", ".fits": "fits", ".fit": "fits", ".fts": "fits"}


def table_format(path: PathLike) -> str:
    """The format that a file's suffix asks for: "csv", "ecsv" or "fits"."""
    if (suffix := Path(path).suffix.lower()) not in FORMATS:
        raise SettingsError(
            f"The format of {Path(path).name} is unknown. End it in .csv, .ecsv or .fits."
        )
    return FORMATS[suffix]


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
    content = table_bytes(result, table_format(path), table=table, ids=ids, extra=extra)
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
    """What `write_table` writes."""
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
        return csv_bytes(frame.assign(**units, brightness_unit=result.run["brightness_unit"]))
    for name, values in frame.items():
        if values.dtype.kind == "M":
            frame[name] = iso_times(values)
        elif values.dtype.kind not in "fiub":
            frame[name] = values.astype(object).where(values.notna(), "").map(str).astype(object)
    return (_ecsv if fmt == "ecsv" else _fits)(result, table, frame)


def _sampled(result: Result) -> dict[str, str]:
    """For each other observation, what it was and how it was sampled, as JSON."""
    return {name: to_json(samples.source) for name, samples in result.samples.items()}


class _Quoted(str):
    """Text for YAML to write with escapes: astropy drops the blank lines of its other styles."""

    def represent(self, dumper: Any) -> Any:
        return dumper.represent_scalar("tag:yaml.org,2002:str", str(self), style='"')


def _ecsv(result: Result, table: str, frame: pd.DataFrame) -> bytes:
    from astropy.io.misc.yaml import AstropyDumper
    from astropy.table import Table

    AstropyDumper.add_representer(_Quoted, lambda dumper, text: text.represent(dumper))
    meta = {k: _Quoted(v) if isinstance(v, str) else v for k, v in result.provenance.items()}
    meta["settings"] = dataclasses.asdict(result.settings)
    out = Table(meta=meta | {f"sampled_{k}": _Quoted(v) for k, v in _sampled(result).items()})
    for name, values in frame.items():
        column = result.column(name, table)
        if values.dtype.kind in "fiub":
            data = values.to_numpy()
        else:
            # Readers strip lines, and skip those that are blank or start with #, even in quotes.
            # A column of objects is written as JSON, which has each cell on one line.
            plain = all(text.isprintable() and text == text.strip() for text in values)
            data = values.to_numpy(str if plain else object)
        out[name] = astropy_column(data, column)
    text = io.StringIO()
    out.write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def _ascii(text: Any) -> str:
    """Text with Python's escapes for what FITS cannot hold, which includes a space at the end."""
    return re.sub(" $", r"\\x20", str(text).encode("unicode_escape").decode())


def _header(result: Result) -> "fits.Header":
    from astropy.io import fits

    header = fits.Header()
    for key, value in zip(
        ("SOURCE", "SRCSUM", "SYNTHET", "RUN_ID", "BCORE"),
        result.provenance.values(),
        strict=True,
    ):
        if not isinstance(value, bool):  # in a card, these can end or continue the text
            value = _ascii(value).replace("'", r"\x27").replace("&", r"\x26")
        header[key] = value
    for name, value in dataclasses.asdict(result.settings).items():
        header.add_history(f"{name} = {value}")
    for name, source in _sampled(result).items():
        header.add_history(_ascii(f"sampled {name} = {source}"))
    return header


def _fits(result: Result, table: str, frame: pd.DataFrame) -> bytes:
    from astropy import units
    from astropy.io import fits
    from astropy.table import Table

    arrays = {
        name: values.to_numpy() if values.dtype.kind in "fiub" else values.map(_ascii).to_numpy("S")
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
    hdu.header.extend(_header(result))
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
    grid, (nt, ny, nx) = result.grid, result.grid.shape
    header = fits.PrimaryHDU(np.zeros((1, 1, 1), np.int32)).header
    header.update(NAXIS1=nx, NAXIS2=ny, NAXIS3=nt, EXTEND=True)
    header["XOFFSET"] = int(grid.x[0]), "source pixel of the first column, from 0"
    header["YOFFSET"] = int(grid.y[0]), "source pixel of the first row, from 0"
    if grid.time is not None:
        header["DATE-OBS"] = str(np.datetime_as_string(grid.time[0], "ms")), "first mid-exposure"
    header.update(wcs_cards(grid, 0))
    if grid.has_pointing:
        header.update(CTYPE3="FRAME", CRPIX3=1.0, CRVAL3=0.0, CD3_3=1.0)
    header.extend(_header(result))
    columns = {k: v for k, v in grid.coords.items() if k not in ("y", "x", "time")}
    columns |= {} if grid.seconds is None else {"seconds": grid.seconds}
    frames = io.BytesIO()
    fits.BinTableHDU(Table(columns), name="FRAMES").writeto(frames)
    with (
        atomic(path, overwrite=overwrite, keep=files_of(result)) as scratch,
        gzip.open(scratch, "wb", 1) if name.endswith(".gz") else scratch.open("wb") as file,
    ):
        file.write(header.tostring().encode())
        for t in range(nt):
            file.write(result.label_frame(t).astype(">i4").tobytes())
        file.write(bytes(-4 * nt * ny * nx % 2880))
        file.write(frames.getvalue()[2880:])  # after its own, empty, primary header
