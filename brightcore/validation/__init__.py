"""How well a detection recovers known events, and the paper's tests of that."""

from .scoring import Score, match_events, score

__all__ = ["Score", "match_events", "score"]
