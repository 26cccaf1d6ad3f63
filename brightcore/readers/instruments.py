"""What is known of each instrument and is not in its headers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from .._utils.units import AU


@dataclass(frozen=True)
class Instrument:
    name: str  # without one, the header's own names are used
    words: tuple[str, ...]  # all must occur in TELESCOP, INSTRUME and DETECTOR
    gains: dict[str, float] = field(default_factory=dict)  # photons per DN, by channel
    read_noise: float | None = None  # DN
    saturation: float | None = None  # DN
    units: str | None = None  # where the header names none
    exposure_unit: float | None = None  # seconds
    bad_quality: int = 0  # the bits of QUALITY that rule a frame out
    doubtful_quality: dict[int, str] = field(default_factory=dict)  # those that get a notice
    fill: float | None = None  # stands for missing data
    observer: str = ""  # the frame of the keywords that give its place best
    # For a standard keyword that it leaves out or at 0: its own keyword, and the factor to apply.
    aliases: dict[str, tuple[str, float]] = field(default_factory=dict)


# aiapy's error table gives DN per photon.
_AIA = {94: 1.975, 131: 1.473, 171: 1.122, 193: 0.962, 211: 0.880, 304: 0.611, 335: 0.576}
_AIA |= {1600: 0.120, 1700: 0.113}
# Not science pointing, eclipse, dark, stabilisation off, calibration, no image. Frames that only
# lack some pixels (8 to 11), or are quick-look data (30), can still be used.
_AIA_BAD_BITS = (12, 13, 16, 17, 18, 31)
_AIA_DOUBTS = {14: "no Sun present", 15: "safe mode", 20: "focus out of range", 21: "register flag"}
# JSOC's QUALITY.txt, for HMI's observables: poor quality, eclipse, stabilisation off, no image.
_HMI_BAD_BITS = (5, 9, 14, 31)
_HMI_DOUBTS = {11: "limb fit failed", 12: "gaps not filled", 16: "too few filtergrams"}
# EIT and MDI have their own keywords for the spacecraft's place.
_SOHO = {f"HAE{axis}_OBS": (f"HEC_{axis}", 1e3) for axis in "XYZ"}
_SOHO |= {"CRLN_OBS": ("OBS_L0", 1), "CRLT_OBS": ("OBS_B0", 1), "DSUN_OBS": ("OBS_DIST", AU)}

INSTRUMENTS = (
    Instrument(
        "IRIS SJI",
        ("IRIS", "SJI"),
        gains={"1330": 12.0, "1400": 12.0, "2796": 18.0, "2832": 18.0},
        read_noise=1.2,
        saturation=16000.0,
        units="DN",
    ),
    Instrument(
        "SDO AIA",
        ("AIA",),
        gains={str(channel): 1 / dn for channel, dn in _AIA.items()},
        read_noise=1.17,
        saturation=15000.0,  # as NSATPIX counts: the flat field spreads the ceiling of 16383
        units="DN",
        bad_quality=sum(1 << bit for bit in _AIA_BAD_BITS),
        doubtful_quality=_AIA_DOUBTS,
        observer="HAE",  # HGLN_OBS is often a plain 0
    ),
    Instrument(
        "",
        ("HMI",),
        bad_quality=sum(1 << bit for bit in _HMI_BAD_BITS),
        doubtful_quality=_HMI_DOUBTS,
    ),
    Instrument("Solar Orbiter EUI HRIEUV", ("EUI", "HRI", "EUV"), {"174": 1 / 5.2764}, 1.5),
    Instrument("Solar Orbiter EUI HRILYA", ("EUI", "HRI", "LYA")),
    Instrument("Solar Orbiter EUI FSI", ("EUI", "FSI")),
    Instrument("Hinode SOT", ("SOT",)),
    Instrument("Hinode XRT", ("XRT",), fill=-999.0),
    Instrument("GONG", ("GONG",)),
    Instrument("DKIST VBI", ("VBI",), exposure_unit=1e-3),
    Instrument("DKIST", ("INOUYE",), exposure_unit=1e-3),
    Instrument("DKIST", ("DKIST",), exposure_unit=1e-3),
    Instrument("", ("TRACE",), aliases={"EXPTIME": ("SHT_MDUR", 1)}),
    Instrument("", ("SUVI",), observer="GEO"),
    Instrument("", ("YOHKOH",), aliases={"HGLT_OBS": ("SOLAR_B0", 1)}),
    Instrument("", ("SOHO",), aliases=_SOHO),
)

# On the ground or in an orbit of the Earth.
_AT_EARTH = (
    "AIA|ALMA|ASO-S|BBSO|CHASE|CHROMIS|COSMO|CRISP|DKIST|DST|GOES|GONG|GREGOR|GST|HI-?C|HINODE|HMI|"
    "IBIS|INOUYE|IRIS|NRH|NVST|PROBA-?2|RHESSI|ROSA|SDO|SOLAR-B|SOLIS|SOT|SST|SUNRISE|SUVI|SWAP|"
    "SWEDISH|TRACE|VBI|XRT|YOHKOH"
)
_AT_L1 = "ADITYA|EIT|LASCO|MDI|SOHO|SUIT"


def share_of_earths_distance(names: str) -> float | None:
    """Return how far from the Sun an instrument is, if it is on the line to the Earth."""
    for words, share in ((_AT_EARTH, 1.0), (_AT_L1, 0.99)):
        if re.search(rf"(?<![A-Z])({words})(?![A-Z])", names.upper()):
            return share
    return None


@lru_cache(maxsize=64)
def identify(telescope: str, instrument: str, detector: str) -> Instrument:
    """Return the table's entry, or a bare one that carries the header's own names."""
    said = f"{telescope} {instrument} {detector}".upper()
    own = " ".join(dict.fromkeys(filter(None, (telescope, instrument, detector))))
    for known in INSTRUMENTS:
        if all(word in said for word in known.words):
            return replace(known, name=known.name or own)
    return Instrument(own, ())


# Each instrument's colour table, and sunpy's name for it.
INSTRUMENT_TABLES = {
    **{f"IRIS {n}": f"irissji{n}" for n in (1330, 1400, 2796, 2832)},
    **{f"AIA {n}": f"sdoaia{n}" for n in (94, 131, 171, 193, 211, 304, 335, 1600, 1700, 4500)},
    "EUI 174": "solar orbiterhri_euv174",
    "EUI 304": "solar orbiterfsi304",
    "EUI 1216": "solar orbiterhri_lya1216",
}


def instrument_table(meta: Mapping[str, Any]) -> str:
    """Return the name of an observation's own colour table, or "gray" if it has none."""
    names = (f"{word} {meta.get('channel')}" for word in str(meta.get("instrument")).split())
    return next((name for name in names if name in INSTRUMENT_TABLES), "gray")
