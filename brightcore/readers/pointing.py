"""Each frame's scale, roll and solar position, as the tangent plane that a cube keeps.

astropy.wcs works them out once the header is mended. Each group of axes, the sky or the time, is
given to it without the others' cards. So a fault in one does not spoil another, and one may have a
CD matrix while another has CDELT.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import erfa
import numpy as np
from astropy.io import fits

from .._utils.limits import MAX_AXES
from .._utils.quiet import quietly
from ..errors import InputError
from ..grid import ARCSEC, POINTING, SCALE
from .arrays import Layout
from .headers import Header

if TYPE_CHECKING:  # It is slow to import, and only a header with coordinates needs it.
    from astropy.wcs import Wcsprm

ARCSEC_IN = {"arcsec": 1.0, "arcmin": 60.0, "mas": 1e-3, "deg": 3600.0, "rad": 1 / ARCSEC}
_SPELLINGS = {"asec": "arcsec", "arcs": "arcsec", "milliarcsec": "mas"}
_ON_THE_SKY = re.compile(r"$|HPL[NT]|SOL(AR)?.?[XY]|GONG[XY]|ARCSEC|[XY]$|LINEAR")
_LATITUDE = re.compile(r"HPLT|SOL(AR)?.?Y|GONGY")
_FINEST = 0.005  # arcsec a pixel: half of DKIST's. A smaller number is in degrees.
_MAX_ERROR = 0.25  # pixels by which a tangent plane may miss the corners of the field
# This coordinate marks frames whose y runs backwards, which a matrix cannot tell from half a turn.
Y_REVERSED = "y_reversed"

# Longitude and latitude in arcsec, at a cube's (t, y, x).
ToSky = Callable[[np.ndarray, np.ndarray, np.ndarray], Any]
_OF_AN_AXIS = re.compile(
    r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA|PC|CD|PV|PS)([1-9]\d?)(?:_(\d\d?))?"
)
WCS_CARD = re.compile(rf"{_OF_AN_AXIS.pattern}|CROTA|WCSAXES|L(ON|AT)POLE|[XY](CEN|SCALE)")


@dataclass(frozen=True)
class Pointing:
    """The coordinates of scale and position that are known, their origins, and any notice."""

    coords: dict[str, np.ndarray] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    notice: str = ""


def rotation(degrees: Any) -> np.ndarray:
    """Return the matrix that turns by an angle, or a stack of them for an array of angles."""
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    return np.stack([cos, -sin, sin, cos], -1).reshape(*cos.shape, 2, 2)


def scale_and_roll(coords: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's arcsec per pixel, negative if mirrored, and its degrees of roll."""
    a, b, c, d = (coords[name] for name in SCALE)
    area = a * d - b * c
    return np.sign(area) * np.sqrt(np.abs(area)), np.degrees(np.arctan2(-b, d)) + 0.0


def sky_axes(header: Header, count: int) -> list[int]:
    """Return those of an array's axes that the header names as solar x and y."""
    kinds = [header.text(f"CTYPE{count - axis}").upper() for axis in range(count)]
    return [axis for axis, kind in enumerate(kinds) if re.match(r"HPL[NT]|SOLAR.?[XY]", kind)]


def angle_unit(text: str) -> str | None:
    """Return the standard name of a unit such as ARCSEC, arc-secs or Degree."""
    text = re.sub(r"[-_ ]|/pix(el)?$", "", text.lower())
    return _SPELLINGS.get(text) or next((u for u in ARCSEC_IN if text.startswith(u)), None)


def from_header(header: Header, layout: Layout) -> Pointing:
    """Return as much as the header gives: nothing, the scale and roll, or the position too."""
    _, y, x = layout.fits_axes
    kinds = {n: header.text(f"CTYPE{n}").upper() for n in (x, y)}
    for n, kind in kinds.items():
        unit = header.text(f"CUNIT{n}")
        if not _ON_THE_SKY.match(kind) or (unit and not angle_unit(unit)):
            said = f"CTYPE{n} {kind} {unit}".strip()
            return Pointing(origins={"scale": f"{said} is no angle on the sky"})
    lon, lat = (y, x) if _LATITUDE.match(kinds[x]) else (x, y)
    try:
        if is_tabulated(header, lon):
            return _from_table(header, layout, lon, lat)
        return _from_cards(header, layout, lon, lat)
    except Unreadable as error:
        return Pointing(
            notice=f"The header's coordinates cannot be read ({error}), so there are no positions "
            "in arcsec. Give pixel_scale and center."
        )


def _from_table(header: Header, layout: Layout, lon: int, lat: int) -> Pointing:
    def to_sky(*place: np.ndarray) -> list[np.ndarray]:
        pixels = layout.positions(*place)[::-1]
        units = {n: angle_unit(header.text(f"CUNIT{n}")) or "arcsec" for n in (lon, lat)}
        return [tabulated_at(header, n, pixels)[n - 1] * ARCSEC_IN[u] for n, u in units.items()]

    return fitted(to_sky, layout.shape, f"the table {header.text(f'PS{lon}_0')}")


def _from_cards(header: Header, layout: Layout, lon: int, lat: int) -> Pointing:
    cards: dict[str, Any] = axis_cards(header, (lon, lat))
    kind = header.text(f"CTYPE{lon}").upper()
    standard = kind.startswith("HPL")
    origins = _mend_scale(cards, header, lon, lat)
    if not origins:
        return Pointing()
    placed = _mend_place(cards, header, layout, (lon, lat), standard)
    projection = kind[5:8] if standard and kind[5:8].isalpha() else "TAN"
    other = header.text(f"CTYPE{lat}").upper()[5:8]
    placed &= not (standard and other.isalpha() and other != projection)
    cards |= {f"CTYPE{lon}": f"HPLN-{projection}", f"CTYPE{lat}": f"HPLT-{projection}"}
    if projection == "TAN":
        cards = {key: value for key, value in cards.items() if not key.startswith("PV")}
    cards |= {k: v for k in ("LONPOLE", "LATPOLE") if (v := header.number(k)) is not None}
    found = transform(cards, (lon, lat), len(layout.fixed))

    if projection == "TAN" and found.lonpole == 180:
        pointing = Pointing(_tangent_plane(found, layout, [lon - 1, lat - 1]))
    else:
        pointing = fitted(
            lambda *place: (
                3600 * world_at(found, layout.positions(*place)[::-1])[[lon - 1, lat - 1]]
            ),
            layout.shape,
            f"the projection {projection}",
        )
    coords = {name: v for name, v in pointing.coords.items() if placed or name in SCALE}
    if coords:
        scale, roll = scale_and_roll(coords)
        steps = cards.get(f"CDELT{lon}", 1), cards.get(f"CDELT{lat}", 1)
        # A mirror that is stated only in a matrix is taken along the axis that needs less roll.
        in_matrix = (min(steps) > 0) & (scale < 0) & (np.abs(roll) > 90)
        coords[Y_REVERSED] = 1.0 * (in_matrix | (steps[1] < 0))
    return Pointing(coords, origins, pointing.notice)


def _mend_scale(cards: dict[str, Any], header: Header, lon: int, lat: int) -> dict[str, str]:
    """Complete the cards of scale and roll. Return their origins, or none without a scale."""
    turned, stated = has_matrix(cards, "PC"), angle_unit(header.text(f"CUNIT{lon}", f"CUNIT{lat}"))
    if has_matrix(cards, "CD") and not turned:
        steps = [abs(value) for key, value in cards.items() if re.match(r"CD\d", key)]
        scale = roll = "the CD matrix"
    else:
        keys = [header.first_number(f"CDELT{lon}", "XSCALE")]
        keys += [header.first_number(f"CDELT{lat}", "YSCALE")]
        step = header.number(keys[0])
        if step == 0 or (step is None and not (turned and stated)):
            return {}
        steps = [step or 1.0, header.number(keys[1]) or step or 1.0]
        cards |= {f"CDELT{lon}": steps[0], f"CDELT{lat}": steps[1]}
        angle = header.first_number(f"CROTA{lat}", "CROTA", f"CROTA{lon}")
        cards.pop(f"CROTA{lon}", None)
        cards[f"CROTA{lat}"] = header.number(angle) or 0.0
        scale = ", ".join(filter(None, (header.origin(*keys), "the PC matrix" if turned else "")))
        roll = "the PC matrix" if turned else header.origin(angle) or "a guess: none is stated"
    cells = [abs(value) for key, value in cards.items() if key.startswith("PC")]
    size = max(map(abs, steps)) * max(cells if any(cells) else [1])
    kind = header.text(f"CTYPE{lon}").upper()
    if not size or (size == 1 and not stated and len(kind) < 7):
        return {}  # a scale of 1 with no unit is only the FITS default
    usual = stated or ("deg" if kind.startswith("HPL") and size < _FINEST else "arcsec")
    cards |= {f"CUNIT{n}": angle_unit(header.text(f"CUNIT{n}")) or usual for n in (lon, lat)}
    return {"scale": scale + ("" if stated else f"; a guess that it is in {usual}"), "roll": roll}


def _mend_place(
    cards: dict[str, Any], header: Header, layout: Layout, axes: tuple[int, int], standard: bool
) -> bool:
    """Complete the reference pixel and its position, and tell whether the header gives one."""
    lengths = dict(zip(layout.fits_axes, layout.shape, strict=True))
    has_pixel, has_value = (all(f"{key}{n}" in cards for n in axes) for key in ("CRPIX", "CRVAL"))
    center = [header.number("XCEN"), header.number("YCEN")]
    by_reference = has_value or (standard and has_pixel)
    for n, arcsec in zip(axes, center, strict=True):
        if not by_reference or f"CRPIX{n}" not in cards:
            cards[f"CRPIX{n}"] = (lengths[n] + 1) / 2
        if not by_reference:
            cards[f"CRVAL{n}"] = (arcsec or 0.0) / ARCSEC_IN[cards[f"CUNIT{n}"]]
    return by_reference or None not in center


def _tangent_plane(found: Any, layout: Layout, world: list[int]) -> dict[str, np.ndarray]:
    """Return the numbers of a TAN projection as they are, since that is what a cube keeps."""
    count = layout.shape[0]
    _, y, x = layout.fits_axes
    image = [x - 1, y - 1]
    rows = 3600 * (found.get_cdelt()[:, None] * found.get_pc())[world]
    matrix = rows[:, image]
    if not np.linalg.det(matrix):
        raise Unreadable("its matrix is singular")
    reference = np.tile(found.crpix[image] - 1, (count, 1))
    rows[:, image] = 0
    if rows.any():  # the field moves along another axis, as when it follows the Sun's rotation
        pixels = _along_all_axes(found, layout.positions(np.arange(count), 0, 0)[::-1])
        reference -= np.linalg.solve(matrix, rows @ (pixels + 1 - found.crpix).T).T
    place = 3600 * found.crval[world]
    place -= 1_296_000 * np.round(place / 1_296_000)
    # astropy works in degrees, which would turn 0.6 arcsec into 0.6000000000000001.
    values = [np.full(count, float(f"{value:.14g}")) for value in (*matrix.ravel(), *place)]
    return dict(zip(SCALE + POINTING, (*values[:4], *reference.T, *values[4:]), strict=True))


def fitted(to_sky: ToSky, shape: tuple[int, int, int], origin: str) -> Pointing:
    """Approximate any coordinates by the plane that touches the sky in each frame's middle."""
    count, middle_y, middle_x = shape[0], (shape[1] - 1) / 2, (shape[2] - 1) / 2
    dx = np.array([0, -0.5, 0.5, 0, 0, -middle_x, middle_x, -middle_x, middle_x])
    dy = np.array([0, 0, 0, -0.5, 0.5, -middle_y, -middle_y, middle_y, middle_y])
    place = np.broadcast_arrays(np.arange(count)[:, None], middle_y + dy, middle_x + dx)
    lon, lat = (np.asarray(angle, float) * ARCSEC for angle in to_sky(*place))
    with np.errstate(invalid="ignore"):
        plane = np.stack(erfa.ufunc.tpxes(lon, lat, lon[:, :1], lat[:, :1])[:2], 1) / ARCSEC
        matrix = plane[..., [2, 4]] - plane[..., [1, 3]]
        scale = np.sqrt(np.abs(np.linalg.det(matrix)))
        known = scale > 0
    if not known.any():
        return Pointing(origins={"scale": f"{origin} gives none"})
    values = [*matrix.reshape(-1, 4).T, middle_x, middle_y]
    values += [((lon[:, 0] + np.pi) % (2 * np.pi) - np.pi) / ARCSEC, lat[:, 0] / ARCSEC]
    coords = {k: np.where(known, v, np.nan) for k, v in zip(SCALE + POINTING, values, strict=True)}
    origins = {"scale": origin, "roll": origin}
    error = np.abs(matrix @ np.stack([dx, dy]) - plane).max(axis=(1, 2))[known] / scale[known]
    if (error <= _MAX_ERROR).all():
        return Pointing(coords, origins)
    return Pointing(
        {name: coords[name] for name in SCALE},
        origins,
        f"The field is too wide or too distorted in {origin} to give positions in arcsec. The "
        "scale is that of its middle.",
    )


class Unreadable(InputError):
    """astropy cannot make sense of a header's coordinates."""


@contextmanager
def _in_astropy() -> Iterator[None]:
    """Silence astropy's warnings, and turn its errors, of many kinds, into `Unreadable`."""
    try:
        with quietly():
            yield
    except Exception as error:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        raise Unreadable(lines[-1].rstrip(".")) from None


def axis_cards(header: Header, axes: Collection[int]) -> dict[str, float]:
    """Return the numbers that define these world axes, and every axis's reference pixel."""
    cards = {}
    for key in header.values:
        if key[:1] in "CP" and (found := _OF_AN_AXIS.fullmatch(key)):
            name, axis, other = found[1], int(found[2]), int(found[3] or 1)
            wanted = name == "CRPIX" or (axis in axes and name not in ("CTYPE", "CUNIT", "PS"))
            sound = max(axis, other) <= MAX_AXES and (other > 0 or name == "PV")
            if wanted and sound and (value := header.number(key)) is not None:
                cards[key] = value
    return cards


def has_matrix(cards: Mapping[str, Any], name: str) -> bool:
    return any(key.startswith(name) and "_" in key for key in cards)


def transform(cards: Mapping[str, Any], axes: Collection[int], count: int) -> "Wcsprm":
    """Return these cards as astropy reads them. It is twenty times quicker than a whole WCS."""
    from astropy.wcs import Wcsprm

    text = "".join(
        f"{key:<8}= {repr(value) if isinstance(value, str) else repr(value).upper()}".ljust(80)
        for key, value in _completed(cards, axes, count).items()
    )
    with _in_astropy():
        found = Wcsprm(text.encode())
        found.set()
    return found


def _completed(cards: Mapping[str, Any], axes: Collection[int], count: int) -> dict[str, Any]:
    """Add the cards that leave the other axes as they are, which a CD matrix has to say."""
    named = [found for key in cards if (found := _OF_AN_AXIS.fullmatch(key))]
    numbers = (n for found in named for n in found.groups()[1 : 2 if found[1] == "PV" else 3])
    count = max([count, *axes, *(int(n) for n in numbers if n)])
    others = [n for n in range(1, count + 1) if n not in axes] if has_matrix(cards, "CD") else []
    return {"WCSAXES": count, **cards} | {f"CD{n}_{n}": 1.0 for n in others}


def _along_all_axes(found: "Wcsprm", pixels: Sequence[np.ndarray]) -> np.ndarray:
    """Stack pixel numbers along a last axis, with 0 for the axes that only the header has."""
    return np.stack(np.broadcast_arrays(*pixels, *[0.0] * (found.naxis - len(pixels))), -1)


def world_at(found: "Wcsprm", pixels: Sequence[np.ndarray]) -> np.ndarray:
    """Return the value along each axis, for pixels counted from 0 along FITS axes 1, 2 and on."""
    places = _along_all_axes(found, pixels)
    with _in_astropy():
        world = found.p2s(places.reshape(-1, found.naxis).astype(float), 0)["world"]
    return world.T.reshape(-1, *places.shape[:-1])


def is_tabulated(header: Header, axis: int) -> bool:
    return header.text(f"CTYPE{axis}").upper().endswith("-TAB")


def tabulated_at(header: Header, axis: int, pixels: Sequence[np.ndarray]) -> np.ndarray:
    """Do as `world_at`, for the -TAB axes that share a table with `axis`, in its units."""
    from astropy.wcs import WCS

    def table(n: int) -> tuple[str, str]:
        return header.text(f"PS{n}_0"), header.text(f"PS{n}_1")

    axes = [n for n in range(1, MAX_AXES) if is_tabulated(header, n) and table(n) == table(axis)]
    cards = {k: v for k, v in axis_cards(header, axes).items() if not k.startswith(("PV", "CROTA"))}
    transform(cards, axes, len(pixels))  # so that the linear part is known to be sound
    if header.hdus is None or not all(table(axis)):
        raise Unreadable("its table is missing")
    with header.hdus() as hdus, _in_astropy():
        tables, lookup = _lookup_table(header, axes, hdus)
        whole = fits.Header(_completed(cards, axes, len(pixels)) | lookup)
        return world_at(WCS(whole, tables, fix=False).wcs, pixels)


def _lookup_table(header: Header, axes: list[int], hdus: Any) -> tuple[Any, dict[str, Any]]:
    """Return a checked copy of the table, and its cards. A faulty one would crash the process."""
    first = axes[0]
    row = hdus[header.text(f"PS{first}_0"), int(header.number(f"PV{first}_1") or 1)].data[0]
    values = np.asarray(row[header.text(f"PS{first}_1")], float)
    values = values.reshape(-1, 1) if len(axes) == 1 else values
    places = [int(header.number(f"PV{n}_3") or 1) for n in axes]
    fitting = values.ndim - 1 == values.shape[-1] == len(axes) and values.size
    if not fitting or sorted(places) != list(range(1, len(axes) + 1)):
        raise Unreadable("its table does not fit the axes")
    columns, cards = {"VALUES": values}, dict[str, Any]()
    for n, place in zip(axes, places, strict=True):
        # The axes are given no known kind, so that no unit is converted.
        cards |= {f"CTYPE{n}": f"AX{n:02}-TAB", f"PS{n}_0": "TABLE", f"PS{n}_1": "VALUES"}
        cards[f"PV{n}_3"] = place
        if name := header.text(f"PS{n}_2"):
            index = np.asarray(row[name], float).ravel()
            steps = np.diff(index)
            ordered = ((steps >= 0).all() or (steps <= 0).all()) and index[0] != index[-1]
            if len(index) != values.shape[-1 - place] or not (ordered or len(index) == 1):
                raise Unreadable(f"the index {name} does not fit its table")
            columns[f"INDEX{n}"], cards[f"PS{n}_2"] = index, f"INDEX{n}"
    kinds = [(name, float, column.shape) for name, column in columns.items()]
    table = fits.BinTableHDU(np.array([tuple(columns.values())], kinds), name="TABLE")
    return fits.HDUList([fits.PrimaryHDU(), table]), cards
