"""Scripts import `Library` from this module."""

from .state.workspace import Library

__all__ = ["Library"]
