"""Whether a unit, as headers and objects spell it, is one of counts or of a rate of counts."""

import re
from typing import NamedTuple

from .._utils.units import seconds_in

_COUNTS = r"dn(?:_\w+|s)?|adus?|cts?|cnts?|counts?|ph|phot|photons?|electrons?|e-|data ?numbers?"
_POWER = r" ?(?:\^|\*\*)?"
_PIXEL = rf"(?:(?:/| per | |\.|\*) ?(?:ccd)?(?:pixels?|pix|px)(?![a-z])(?:{_POWER}-?[12])?)"
_UNIT = re.compile(
    rf"(?:(?P<times>\d+\.?\d*(?:e[-+]?\d+)?) ?)?(?:corrected |calibrated |raw )?(?:{_COUNTS})"
    rf"(?:(?: ?/ ?| per )(?P<per>[a-z]+)|[ .*]+(?P<inverse>[a-z]+){_POWER}-1)?"
)
# Brackets, and powers as Unicode, TeX and IDL write them.
_PLAIN = str.maketrans("⁻¹²·\N{MINUS SIGN}", "-12 -", "[]{}$")


class Counts(NamedTuple):
    """A stored 1 is `factor` counts, or counts a second if it is a `rate`."""

    factor: float
    rate: bool


def counts_in(unit: str) -> Counts | None:
    """None for any other unit."""
    text = " ".join(re.sub("![uen]", "", unit[:200].lower()).translate(_PLAIN).split())
    text = re.sub(r"/ ?\((\w+)[ *.]+(\w+)\)", r"/\1/\2", text).replace("(", "").replace(")", "")
    text = " ".join(re.sub(_PIXEL, " ", text).split())
    if text == "cps":
        return Counts(1.0, True)
    if (found := _UNIT.fullmatch(text)) is None or not (factor := float(found["times"] or 1)):
        return None
    if time := found["per"] or found["inverse"]:
        seconds = seconds_in(time)
        return Counts(factor / seconds, True) if seconds else None
    return Counts(factor, False)
