"""Power-law fits after Clauset, Shalizi & Newman (2009), SIAM Review 51, 661."""

from ..statistics import NotEnough
from .fitting import PowerLawFit, fit_column, fit_power_law

__all__ = ["NotEnough", "PowerLawFit", "fit_column", "fit_power_law"]
