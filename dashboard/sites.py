"""Scripts import `Site` from this module."""

from .server.routes import Site

__all__ = ["Site"]
