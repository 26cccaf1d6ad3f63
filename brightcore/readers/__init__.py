"""From files to cubes. The readers load on first use, so that the options are cheap to import."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .opening import estimate_bytes, looks_like_observation, open_cube

__all__ = ["estimate_bytes", "looks_like_observation", "open_cube"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".opening", __name__), name)
