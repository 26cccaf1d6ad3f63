"""Scripts import `explorer_page` from this module."""

from .explorer.entry import explorer_page

__all__ = ["explorer_page"]
