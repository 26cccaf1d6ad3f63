"""`explorer_page`, where the scripts in `apps/` import it from."""

from .explorer.entry import explorer_page

__all__ = ["explorer_page"]
