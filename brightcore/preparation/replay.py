"""Make a prepared cube again from its files and its `Decisions`, and check each frame.

No cleaning code runs here, so that code may change freely. `Replay.block` and `fourier_shift` are
part of the result's format, and must go on giving the same values.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._utils.text import brief_list
from ..errors import InputError
from ..provenance import frame_checksums
from ..readers.series import LazyCube
from .corrections import lowered
from .decisions import MISSING, Decisions, locate, unpack
from .fourier_shift import shift_back
from .to_xarray import read_frames

Window = tuple[slice, slice]  # rows and columns


def window_of(whole: Any, part: Any) -> Window:
    """Return where a part lies in an image. Each has evenly spaced source numbers, `y` and `x`."""

    def span(places: np.ndarray) -> slice:
        if places.min() < 0:
            raise other_data("the images lack some of its rows or columns")
        step = places[1] - places[0] if len(places) > 1 else 1
        stop = places[-1] + step
        return slice(places[0], stop if stop >= 0 else None, step)

    return span(locate(whole.y, part.y)), span(locate(whole.x, part.x))


def as_decided(series: LazyCube, decisions: Decisions) -> LazyCube:
    """Give a series the decided frames, crop, pedestal and factors. A frame it lacks is blank."""
    frames = locate(series.coords["frame"], decisions.frame)
    series = series.take(frames).blanked(frames < 0).cut(*window_of(series, decisions))
    factors = np.ones(series.pixels.shape[0] + 1)  # the last serves the blank frames
    factors[series.stored] = decisions.factors
    series = replace(series, factors=factors)
    return lowered(series, decisions.pedestal) if decisions.pedestal else series


def other_data(cause: str) -> InputError:
    """Return the error for data that are not those of a result."""
    return InputError(
        f"These are not the data that this result came from: {cause}. The file was edited or "
        "replaced, or the run's cube was changed after it was read. Detect again, or restore the "
        "data (open_result(path, cube=...) in Python)."
    )


def require_same(differing: Any) -> None:
    """Refuse the data if there are frames that differ, which are given by their source numbers."""
    if numbers := sorted(map(int, differing)):
        raise other_data(f"the checksum differs in {len(numbers)} frame(s): {brief_list(numbers)}")


@dataclass(eq=False)
class Replay:
    """Reads the frames that a run saw, and refuses others. It can be pickled."""

    series: LazyCube  # from `as_decided`
    decisions: Decisions
    window: Window  # the part that the run searched
    # The checksums of that part. With None, the frames are checked before they are shifted, since
    # a Fourier transform rounds differently on another machine.
    checksums: np.ndarray | None
    differing: set[int] = field(default_factory=set)  # the source numbers of such frames so far
    at_once: bool = False  # whether to refuse as soon as one differs, as a lazy cube must

    def block(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the prepared frames from `start` up to `stop`, and their mask."""
        frames = slice(start, stop)
        decisions = self.decisions
        (data,) = read_frames(self.series, start, stop)
        mask = np.stack([unpack(each) for each in decisions.masks[frames]]).reshape(data.shape)
        data[mask >= MISSING] = np.nan
        mask &= MISSING - 1
        if self.checksums is None:
            differs = frame_checksums(data) != decisions.checksums[frames]
        if decisions.shifts.any():
            shift_back(data, mask, decisions.shifts[frames])
        if self.checksums is not None:
            differs = frame_checksums(data[:, *self.window]) != self.checksums[frames]
        self.differing.update(decisions.frame[frames][differs])
        if self.at_once or stop == len(self.series):
            require_same(self.differing.copy())
        return data, mask
