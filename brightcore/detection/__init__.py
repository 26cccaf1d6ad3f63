"""Find and measure events: `detect`, `redetect` and `rerun`."""

from .rerunning import rerun
from .run import detect, redetect

__all__ = ["detect", "redetect", "rerun"]
