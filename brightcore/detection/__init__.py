"""Find and measure events: `detect` and `redetect`."""

from .run import detect, redetect

__all__ = ["detect", "redetect"]
