"""Events matched across channels, in solar coordinates and real time."""

from .matches import Matches, is_matches, open_matches
from .matching import match

__all__ = ["Matches", "is_matches", "match", "open_matches"]
