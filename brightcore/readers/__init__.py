"""From files to cubes that are not read yet. `brightcore.open_cube` reads and prepares them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
