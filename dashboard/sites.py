"""`Site`, where the scripts in `apps/` import it from."""

from .server.routes import Site

__all__ = ["Site"]
