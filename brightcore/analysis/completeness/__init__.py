"""What a detection misses in the user's own data, and power-law slopes corrected for that."""

from ...results.completeness import Completeness, CorrectedFit
from .injection_recovery import measure_completeness

__all__ = ["Completeness", "CorrectedFit", "measure_completeness"]
