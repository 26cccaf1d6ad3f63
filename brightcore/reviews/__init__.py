"""Verdicts, tags and notes on events, shared between reviewers. See docs/review.md."""

from .fields import VERDICTS
from .purity import random_order
from .review import Review, existing_review, open_review

__all__ = ["VERDICTS", "Review", "existing_review", "open_review", "random_order"]
