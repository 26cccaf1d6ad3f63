"""Scripts import `validation_page` from this module."""

from .validation.layout import validation_page

__all__ = ["validation_page"]
