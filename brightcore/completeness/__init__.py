"""What a detection misses in the user's own data, and power-law slopes corrected for that."""

from .measuring import measure_completeness
from .population import CorrectedFit
from .record import Completeness

__all__ = ["Completeness", "CorrectedFit", "measure_completeness"]
