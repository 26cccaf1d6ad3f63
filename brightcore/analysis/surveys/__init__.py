"""One set of settings over many observations, and the catalogue that combines them."""

from .folder import is_survey, open_survey
from .running import run_survey
from .survey import Survey

__all__ = ["Survey", "is_survey", "open_survey", "run_survey"]
