"""The matched method: filters at three scales, a watershed, and aperture photometry."""

from .bank import FilterBank
from .events import find_peaks
from .filters import threshold
from .reliability import judge

__all__ = ["FilterBank", "find_peaks", "judge", "threshold"]
