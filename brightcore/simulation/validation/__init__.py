"""Measures of how well a detection recovers known events, and the paper's tests of that."""

from .paper import validate
from .scoring import Score, match_events, score
from .sweeping import TABLE_1_SETTINGS, sweep

__all__ = ["TABLE_1_SETTINGS", "Score", "match_events", "score", "sweep", "validate"]
