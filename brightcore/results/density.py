"""Measure the rate of events in some area and time."""

from typing import NamedTuple

import numpy as np

from ..selection import Ids, event_weights
from .record import Record


class Density(NamedTuple):
    """Holds the events for each unit of area and time. `str` puts it in words.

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

    def __str__(self) -> str:
        if not self.coverage:
            return "not known, since too little was observed to see events rise and fall"
        return (
            f"{self.value:.3g} ± {self.error:.2g} {self.unit}, from the {self.events:,} that peak "
            "inside the data, each counted as its reliability"
        )
