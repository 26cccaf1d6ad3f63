"""Power-law fits after Clauset, Shalizi & Newman (2009), SIAM Review 51, 661."""

from .fitting import NotEnough, PowerLawFit, fit_column, fit_power_law

__all__ = ["NotEnough", "PowerLawFit", "fit_column", "fit_power_law"]
