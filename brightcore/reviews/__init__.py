"""Verdicts, tags and notes on events, shared between reviewers. See docs/review.md."""

from .review import Review, existing_review, open_review
from .wording import VERDICTS

__all__ = ["VERDICTS", "Review", "existing_review", "open_review"]
