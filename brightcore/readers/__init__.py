"""From files to cubes that are not read yet. `brightcore.open_cube` reads and prepares them."""

from .._utils.lazy import lazy_names as _lazy_names

__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)
