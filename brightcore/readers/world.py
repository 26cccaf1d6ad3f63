"""A header's world coordinates, worked out by astropy.wcs once the header is mended.

Each group of axes, the sky or the time, is given to astropy without the others' cards. So a fault
in one does not spoil another, and one may have a CD matrix while another has CDELT.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, Wcsprm

from .._utils.limits import MAX_AXES
from .._utils.quiet import quietly
from .headers import Header

_OF_AN_AXIS = re.compile(
    r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA|PC|CD|PV|PS)([1-9]\d?)(?:_(\d\d?))?"
)
WCS_CARD = re.compile(rf"{_OF_AN_AXIS.pattern}|CROTA|WCSAXES|L(ON|AT)POLE|[XY](CEN|SCALE)")


class Unreadable(ValueError):
    """astropy cannot make sense of a header's coordinates."""


def axis_cards(header: Header, axes: Collection[int]) -> dict[str, float]:
    """The numbers that define these world axes, and every axis's reference pixel."""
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


def transform(cards: Mapping[str, Any], axes: Collection[int], count: int) -> Wcsprm:
    """These cards as astropy reads them. It is twenty times quicker than a whole WCS."""
    cards = _completed(cards, axes, count)
    text = "".join(
        f"{key:<8}= {repr(value) if isinstance(value, str) else repr(value).upper()}".ljust(80)
        for key, value in cards.items()
    )
    try:
        with quietly():
            found = Wcsprm(text.encode())
            found.set()
    except (ValueError, MemoryError) as error:
        raise Unreadable(_reason(error)) from None
    return found


def _completed(cards: Mapping[str, Any], axes: Collection[int], count: int) -> dict[str, Any]:
    """The other axes are left as they are, which a CD matrix has to say."""
    named = [found for key in cards if (found := _OF_AN_AXIS.fullmatch(key))]
    numbers = (n for found in named for n in found.groups()[1 : 2 if found[1] == "PV" else 3])
    count = max([count, *axes, *(int(n) for n in numbers if n)])
    others = [n for n in range(1, count + 1) if n not in axes] if has_matrix(cards, "CD") else []
    return {"WCSAXES": count, **cards} | {f"CD{n}_{n}": 1.0 for n in others}


def _reason(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[-1].rstrip(".")


def world_at(found: Wcsprm, pixels: Sequence[np.ndarray]) -> np.ndarray:
    """The value along each axis, for pixels that count from 0 along FITS axes 1, 2 and so on."""
    columns = np.broadcast_arrays(*pixels, *[0] * (found.naxis - len(pixels)))
    try:
        with quietly():
            world = found.p2s(np.stack(columns, -1).reshape(-1, found.naxis).astype(float), 0)
    except (ValueError, MemoryError) as error:
        raise Unreadable(_reason(error)) from None
    return world["world"].T.reshape(-1, *columns[0].shape)


def is_tabulated(header: Header, axis: int) -> bool:
    return header.text(f"CTYPE{axis}").upper().endswith("-TAB")


def tabulated_at(header: Header, axis: int, pixels: Sequence[np.ndarray]) -> np.ndarray:
    """As `world_at`, for the -TAB axes that share a table with `axis`, in that table's units."""

    def table(n: int) -> tuple[str, str]:
        return header.text(f"PS{n}_0"), header.text(f"PS{n}_1")

    axes = [n for n in range(1, MAX_AXES) if is_tabulated(header, n) and table(n) == table(axis)]
    cards: dict[str, Any] = {k: v for k, v in axis_cards(header, axes).items() if k[:2] != "PV"}
    cards = {key: value for key, value in cards.items() if not key.startswith("CROTA")}
    transform(cards, axes, len(pixels))  # so that the linear part is known to be sound
    if header.hdus is None or not all(table(axis)):
        raise Unreadable("its table is missing")
    with header.hdus() as hdus, quietly():
        try:
            tables, lookup = _lookup_table(header, axes, hdus)
            whole = fits.Header(_completed(cards, axes, len(pixels)) | lookup)
            return world_at(WCS(whole, tables, fix=False).wcs, pixels)
        except Exception as error:  # astropy meets a bad table with errors of many kinds
            fault = _reason(error)
    raise Unreadable(fault)


def _lookup_table(header: Header, axes: list[int], hdus: Any) -> tuple[Any, dict[str, Any]]:
    """A checked copy of the table, and its cards. A faulty one would crash the whole process."""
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
