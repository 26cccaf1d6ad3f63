"""Measure the rate of events in some area and time."""

from typing import NamedTuple

import numpy as np

from ..selection import Ids, event_weights
from .record import Record


class Density(NamedTuple):
    """Holds the events for each unit of area and time. It prints in words.

    Attributes
    ----------
    value, error : float
        `real` over `coverage`, and the root of `real` (at least 1) over it. Both are NaN where
        nothing was observed, or the series is too short for its events.
    unit : str
        Pixels and frames stand in for arcsec and seconds where those are unknown.
    events : int
        Those that count: they are reliable or were named, and they peak inside the data.
    real : float
        The same, each counted as its reliability.
    coverage : float
        The area times the time in which a peak can be seen, in 1 / `unit`.
    limit : float
        If it is corrected for missed events, the true maximum brightness above which it counts
        them. `real` is then their estimated number. NaN if it counts detections.
    remark : str
        Says what it may be compared with.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.event_density(result).unit
    'arcsec⁻² s⁻¹'
    """

    value: float
    error: float
    unit: str
    events: int
    real: float
    coverage: float
    limit: float = np.nan
    remark: str = ""

    @classmethod
    def from_coverage(
        cls, result: Record, ids: Ids | None, coverage: float, within: np.ndarray | bool = True
    ) -> "Density":
        """Count the events that `ids` names, of the rows that lie `within` that coverage."""
        weights = event_weights(result.events, ids).reindex(result.events.index, fill_value=0)
        weights = weights.to_numpy() * (result.peaks_inside & within)
        real = float(weights.sum())
        each = 1 / coverage if coverage else np.nan
        area = "arcsec⁻²" if result.grid.pixel_area else "px⁻¹"
        time = "frame⁻¹" if result.grid.frame_spans is None else "s⁻¹"
        count = int(np.count_nonzero(weights))
        return cls(real * each, max(real, 1) ** 0.5 * each, f"{area} {time}", count, real, coverage)

    def __repr__(self) -> str:
        if not self.coverage:
            return "not known, since too little was observed to see events rise and fall"
        if np.isnan(self.value):
            return f"not known. {self.remark}".strip()
        how = "that peak inside the data, each counted as its reliability"
        if np.isfinite(self.limit):
            how = f"above a maximum brightness of {self.limit:.3g}, corrected for those missed"
        words = f"{self.value:.3g} ± {self.error:.2g} {self.unit}, from the {self.events:,} {how}"
        return f"{words}. {self.remark}" if self.remark else words
