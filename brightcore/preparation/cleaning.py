"""Deciding once what to clean, and then cleaning any block of frames in the same way."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..cube import Mask
from ..readers.options import ReadOptions
from ..readers.series import Series
from ..runtime import Progress, kernel, watched
from . import margins, timing
from .dust import find_dust
from .sample import judge_counts, measure_scatter, without_fill
from .saturation import find_overexposed
from .slit import find_slit
from .spikes import HALO, Spikes

_VALID, _NO_DATA, _SATURATED = int(Mask.VALID), int(Mask.NO_DATA), int(Mask.SATURATED)
Blemish = Callable[[np.ndarray, np.ndarray, slice], None]


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Gives the same frames however they are asked for. It can be pickled."""

    series: Series
    saturation: float = np.inf
    blemishes: tuple[Blemish, ...] = ()
    spikes: Spikes | None = None
    shifts: np.ndarray | None = None  # (y, x) of the scene in each frame

    def block(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The cleaned frames, and their mask."""
        halo = HALO if self.spikes else 0
        frames = slice(max(start - halo, 0), min(stop + halo, len(self.series)))
        wanted = slice(start - frames.start, stop - frames.start)
        data, mask = self.series.read(frames), self.series.read_marks(frames)
        for image, marks in zip(data[wanted], mask[wanted], strict=True):
            if not _mark(image.ravel(), marks.ravel(), np.float32(self.saturation)):
                marks[:] = Mask.DROPPED_FRAME
        for blemish in self.blemishes:
            blemish(data, mask, frames)
        if self.spikes:
            self.spikes.mask(data, mask, frames, wanted)
        data, mask = data[wanted], mask[wanted]
        if self.shifts is not None:
            from .shifting import shift_back

            shift_back(data, mask, self.shifts[start:stop])
        return data, mask


@kernel
def _mark(image: np.ndarray, marks: np.ndarray, saturation: float) -> int:
    """Mark missing and saturated pixels, keeping earlier marks. Counts the valid ones."""
    valid = 0
    for i in range(len(image)):
        value, mark = image[i], marks[i]
        present = _SATURATED if (value >= saturation) | (mark == _SATURATED) else _VALID
        absent = _NO_DATA if mark == _VALID else mark
        marks[i] = present if value == value else absent
        valid += value == value
    return valid


def plan(series: Series, options: ReadOptions, progress: Progress) -> Cleaner:
    """Survey the series in bounded memory. Steps that are on record are not repeated."""
    done = set(series.attrs.get("preparation", {}))
    series = timing.blank_dropped(series)
    if options.check_quality:
        series = timing.blank_bad_quality(series)
    if "counts" not in series.attrs and (series.stored >= 0).any():
        series = without_fill(series)
    series = margins.crop(series, wanted=options.crop and "crop" not in done, progress=progress)

    progress("Surveying", 0, 3)
    if not options.use_exposure:
        series = series.without_coords("exposure")
    scatter = measure_scatter(series)
    series = judge_counts(series, scatter)
    if "exposure" not in done:
        series = timing.note_exposure(series)
    if options.keep_gaps and "gaps" not in done:
        series = timing.hold_gaps_open(series)

    blemishes: list[Blemish] = []
    on_detector = "slit_x" in series.coords and "align" not in done
    progress("Surveying", 1, 3)
    if options.mask_slit and on_detector and "slit" not in done:
        series, slit = find_slit(series)
        blemishes.append(slit)
    progress("Surveying", 2, 3)
    if options.mask_dust and on_detector and "dust" not in done:
        series, dust = watched(find_dust, series)
        blemishes.append(dust)
    progress("Surveying", 3, 3)

    saturation = np.inf
    if options.mark_saturation and "saturation" in series.attrs and "align" not in done:
        saturation = series.attrs["saturation"]
        if "saturation" not in done:
            series, overexposed = find_overexposed(series)
            blemishes.append(overexposed)
    spikes = None
    if options.despike and "despike" not in done:
        spikes = Spikes.of(series, scatter, options.spike_threshold)
        series = series.with_record(
            "despike", threshold=spikes.threshold, noise=float(f"{spikes.variance**0.5:.3g}")
        )
    cleaner = Cleaner(series, saturation, tuple(blemishes), spikes)
    if "align" in done:
        return cleaner
    if not options.align:
        return replace(cleaner, series=timing.note_jumps(series))
    from .alignment import aligned

    return aligned(cleaner, progress)
