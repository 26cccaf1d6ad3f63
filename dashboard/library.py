"""`Library`, where the scripts in `apps/` import it from."""

from .state.workspace import Library

__all__ = ["Library"]
