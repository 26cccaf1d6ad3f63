"""SolarSoft's structures in IDL save files: `index` beside `data`, and arrays of maps."""

import re
from collections.abc import Mapping
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from ..._utils.progress import checkpoint
from ..headers import Header
from ..instruments import share_of_earths_distance

_OF_AN_INDEX = {"DATE_OBS", "DATE_D$OBS", "T_OBS", "EXPTIME", "CDELT1"}
_MAP_TAGS = {
    "TIME": "DATE-OBS",
    "DUR": "EXPTIME",
    "DX": "CDELT1",
    "DY": "CDELT2",
    "XC": "XCEN",
    "YC": "YCEN",
    "XUNITS": "CUNIT1",
    "YUNITS": "CUNIT2",
    "ROLL_ANGLE": "CROTA2",
    "RSUN": "RSUN_OBS",
    "UNITS": "BUNIT",
}
_TIME_IN_ID = re.compile(
    r"\d\d?-[A-Z]{3}-\d+|\d{4}[-/]\d\d[-/]\d\dT?|\d\d?:\d\d[:\d.]*( UT)?", re.I
)


def _tags(value: Any) -> set[str]:
    return set(value.dtype.names or ()) if isinstance(value, np.recarray) else set()


def maps_in(variables: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The arrays of structures in which each holds an image."""
    found = {name: value.ravel() for name, value in variables.items() if "DATA" in _tags(value)}
    return {name: maps for name, maps in found.items() if np.ndim(maps["DATA"][0]) == 2}


def indexes_in(variables: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The arrays of structures that hold FITS headers."""
    return {name: value.ravel() for name, value in variables.items() if _tags(value) & _OF_AN_INDEX}


def index_for(data: str, fitting: list[str]) -> str | None:
    """The one that is named as the data are: oindex for odata, or index_171 for data_171."""

    def likeness(index: str) -> float:
        return SequenceMatcher(None, data.replace("data", "index"), index).ratio()

    best = [index for index in fitting if likeness(index) == max(map(likeness, fitting))]
    return best[0] if len(best) == 1 else None


def _plain(record: Any) -> dict[str, Any]:
    """IDL's tags cannot hold a hyphen, so SolarSoft writes _D$ for it."""
    checkpoint()
    cards = {}
    for tag in record.dtype.names:
        value = record[tag]
        if isinstance(value, bytes):
            value = value.decode("latin-1")
        elif isinstance(value, np.float32):
            value = float(str(value))  # 0.6, not 0.6000000238
        elif tag == "HISTORY":
            value = [line.decode("latin-1") for line in np.ravel(value) if isinstance(line, bytes)]
        cards[tag.replace("_D$", "-")] = value
    return cards


def index_header(record: Any) -> Header:
    return Header(_plain(record))


def map_header(record: Any) -> Header:
    tags = _plain(record)
    name = " ".join(_TIME_IN_ID.sub("", str(tags.get("ID", ""))).split())
    named = re.fullmatch(r"(.*?) ?(?<!\S)(\d{2,5}(?:\.\d+)?)?", f"{name} ".strip() or " ")
    instrument, channel = named.groups() if named else (name, None)
    header = Header({"TELESCOP": instrument, "WAVELNTH": channel})
    known = dict(_MAP_TAGS)
    if share_of_earths_distance(name) is None:  # at the Earth, L0 may be Carrington's longitude
        known |= {"L0": "HGLN_OBS", "B0": "HGLT_OBS"}
    for tag, key in known.items():
        if isinstance(tags.get(tag), str | int | float | np.number):
            header.set(key, tags[tag], f"the maps' {tag}")
    return header
