"""Convert a result to astropy's tables and sunpy's maps."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._utils.limits import shown
from .._utils.quiet import import_sunpy, offline
from ..columns import TABLES, Column
from ..errors import InputError, SettingsError
from ..grid import Grid
from ..readers.instruments import INSTRUMENT_TABLES, instrument_table
from ..surface import along_ray
from .record import Record

if TYPE_CHECKING:
    from astropy.table import QTable

Cards = dict[str, Any]


def to_table(result: Record, table: str) -> "QTable":
    """Return one of the tables with its units, times and sky coordinates."""
    from astropy.table import QTable
    from astropy.time import Time

    if table not in TABLES:
        raise SettingsError(f"There is no table {shown(table)}. Choose from {', '.join(TABLES)}.")
    rows: pd.DataFrame = getattr(result, table)
    out = QTable(meta=result.provenance | {"settings": dict(vars(result.settings))})
    with offline():
        for name, values in rows.reset_index(drop=rows.index.name is None).items():
            column = result.column(name, table)
            if values.dtype.kind == "M":
                out[name] = Time(values.to_numpy("M8[ns]"), format="datetime64", scale="utc")
                out[name].format = "isot"
                out[name].info.description = column.meaning
            else:
                data = values.to_numpy() if values.dtype.kind in "fiub" else values.to_numpy(str)
                out[name] = astropy_column(data, column)
        if "x_arcsec" in rows:
            out["coordinate"] = _coordinates(result.located_grid, rows, out.columns.get("time"))
    return out


def astropy_column(data: np.ndarray, column: Column) -> Any:
    """Give values their unit. One that astropy lacks, such as frames, goes in the description."""
    from astropy import table, units

    unit = units.Unit(column.unit, parse_strict="silent")
    if isinstance(unit, units.UnrecognizedUnit):
        return table.Column(data, description=f"{column.meaning} [{column.unit}]".strip())
    return table.Column(data, unit=column.unit or None, description=column.meaning or None)


def _coordinates(grid: Grid, rows: pd.DataFrame, time: Any) -> Any:
    """Return a SkyCoord of the rows. Without a distance, sunpy makes those off the limb NaN."""
    frames = import_sunpy("coordinates")
    import astropy.units as u
    from astropy.coordinates import SkyCoord

    x, y = rows[["x_arcsec", "y_arcsec"]].to_numpy().T
    place = [x * u.arcsec, y * u.arcsec]
    about = {"obstime": time, "rsun": grid.solar_radius * u.m}
    if grid.has_observer and time is not None:
        distance, lon, lat = grid.observer_at(rows["time"])
        place.append(along_ray(x, y, distance, grid.solar_radius)[2] * u.m)
        observer = lon * u.deg, lat * u.deg, distance * u.m
        about["observer"] = frames.HeliographicStonyhurst(*observer, **about)
    return SkyCoord(*place, frame=frames.Helioprojective(**about))


def wcs_cards(grid: Grid, t: int) -> Cards:
    """Return the FITS cards that place a frame of the cube, as far as they are known."""
    cards: Cards = {}
    if grid.has_pointing:
        centre = [float(grid.coords[name][t]) for name in ("crval1", "crval2")]
        y, x = grid.from_solar(t, *centre)
        matrix = np.array(grid.to_arcsec_offset(t, [0, 1], [1, 0]))
        for i, (kind, pixel) in enumerate((("HPLN-TAN", x), ("HPLT-TAN", y)), 1):
            cards |= {f"CTYPE{i}": kind, f"CUNIT{i}": "arcsec", f"CRVAL{i}": centre[i - 1]}
            cards[f"CRPIX{i}"] = float(pixel) + 1
            cards |= {f"CD{i}_{j}": float(matrix[i - 1, j - 1]) for j in (1, 2)}
    place: Any = grid.observer_distance, grid.observer_lon, grid.observer_lat
    if grid.has_observer and grid.time is not None:
        place = grid.observer_at(grid.time[t])
    for key, value in zip(("DSUN_OBS", "HGLN_OBS", "HGLT_OBS"), place, strict=True):
        if value is not None:
            cards[key] = float(value)
    if "DSUN_OBS" in cards:
        cards["RSUN_REF"] = grid.solar_radius
    return cards


def to_map(result: Record, t: int, image: np.ndarray, *, is_data: bool) -> Any:
    """Return an image of frame `t` as a sunpy map. Labels get no unit, exposure or colours."""
    grid = result.located_grid
    meta = result.meta
    if not grid.has_pointing or grid.time is None:
        raise InputError(
            "A map needs a pointing and UT, and this cube lacks "
            f"{'UT' if grid.has_pointing else 'a pointing'}. Read it with pixel_scale, center, "
            "start_time, cadence and observer."
        )
    cards = wcs_cards(grid, t)
    scale = float((grid.pixel_area or 1) ** 0.5)  # sunpy resamples and rotates by CDELT and PC
    cards |= {f"PC{key[2:]}": cards.pop(key) / scale for key in list(cards) if key[:2] == "CD"}
    exposure = 0.0 if grid.exposure is None else float(np.nan_to_num(grid.exposure[t]))
    start = grid.time[t] - np.timedelta64(round(exposure * 5e8), "ns")
    cards |= {"CDELT1": scale, "CDELT2": scale, "INSTRUME": str(meta.get("instrument", ""))}
    cards |= {"DATE-OBS": str(start.astype("M8[us]")), "DATE-AVG": str(grid.time[t])[:26]}
    if str(meta.get("channel")).isdecimal():
        cards |= {"WAVELNTH": int(meta["channel"]), "WAVEUNIT": "angstrom"}
    if is_data:
        facts = {"EXPTIME": exposure, "BUNIT": meta.get("units")}
        cards |= {key: value for key, value in facts.items() if value}
    made = _sunpy_maps().GenericMap(image, cards)
    made.nickname = cards["INSTRUME"]
    if is_data:
        from astropy.visualization import AsinhStretch, ImageNormalize

        # sunpy has registered its own colour tables with Matplotlib.
        made.plot_settings["cmap"] = INSTRUMENT_TABLES.get(instrument_table(meta), "gray")
        made.plot_settings["norm"] = ImageNormalize(stretch=AsinhStretch())
    return made


def _sunpy_maps() -> Any:
    """Import sunpy.map, which needs the packages of the `sunpy` extra."""
    try:
        with offline():
            return import_sunpy("map")
    except ImportError as error:
        raise SettingsError(
            f'Maps need {error.name}. In your clone of brightcore, run: pip install -e ".[sunpy]"'
        ) from None
