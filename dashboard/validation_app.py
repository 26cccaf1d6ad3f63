"""`validation_page`, where the scripts in `apps/` import it from."""

from .validation.layout import validation_page

__all__ = ["validation_page"]
