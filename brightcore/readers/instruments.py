"""What is known of each instrument's detector, and is not in its headers."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Instrument:
    name: str
    words: tuple[str, ...]  # all must occur in TELESCOP, INSTRUME and DETECTOR
    gains: dict[str, float] = field(default_factory=dict)  # photons per DN, by channel
    read_noise: float | None = None  # DN
    saturation: float | None = None  # DN
    units: str | None = None  # where the header names none
    exposure_unit: float = 1.0  # seconds
    bad_quality: int = 0  # the bits of QUALITY that rule a frame out

    def facts(self, channel: str | None) -> dict[str, Any]:
        known = {
            "instrument": self.name,
            "gain": self.gains.get(channel or ""),
            "read_noise": self.read_noise,
            "saturation": self.saturation,
            "units": self.units,
        }
        return {name: value for name, value in known.items() if value is not None}


# aiapy's error table gives DN per photon.
_AIA = {94: 1.975, 131: 1.473, 171: 1.122, 193: 0.962, 211: 0.880, 304: 0.611, 335: 0.576}
_AIA |= {1600: 0.120, 1700: 0.113}
# Not science pointing, eclipse, dark, stabilisation off, calibration, no image. Frames that only
# lack some pixels (8 to 11), or are quick-look data (30), can still be used.
_AIA_BAD_BITS = (12, 13, 16, 17, 18, 31)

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
    ),
    Instrument("Solar Orbiter EUI HRIEUV", ("EUI", "HRI", "EUV"), {"174": 1 / 5.2764}, 1.5),
    Instrument("Solar Orbiter EUI HRILYA", ("EUI", "HRI", "LYA")),
    Instrument("Solar Orbiter EUI FSI", ("EUI", "FSI")),
    Instrument("Hinode SOT", ("SOT",)),
    Instrument("Hinode XRT", ("XRT",)),
    Instrument("GONG", ("GONG",)),
    Instrument("DKIST VBI", ("VBI",), exposure_unit=1e-3),
    Instrument("DKIST", ("INOUYE",), exposure_unit=1e-3),
    Instrument("DKIST", ("DKIST",), exposure_unit=1e-3),
)


def identify(telescope: str, instrument: str, detector: str) -> Instrument:
    """The table's entry, or a bare one that carries the header's own names."""
    said = f"{telescope} {instrument} {detector}".upper()
    for known in INSTRUMENTS:
        if all(word in said for word in known.words):
            return known
    return Instrument(" ".join(dict.fromkeys(filter(None, (telescope, instrument, detector)))), ())
