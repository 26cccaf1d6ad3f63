"""What a reader returns: a way to fetch frames, and everything that is known about them."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .._utils.advice import with_notices
from .._utils.jit import jit
from .._utils.progress import checkpoint

# A larger value is missing, as an infinite one is: float32 could not hold its square.
LARGEST = np.float32(1e18)


class Pixels(Protocol):
    """Stored frames. It holds no open file, so that it can be pickled and shared by threads."""

    @property
    def shape(self) -> tuple[int, int, int]: ...

    @property
    def slow(self) -> bool:
        """Tell whether reading a frame twice costs more than keeping a copy of it."""

    def read(self, frames: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        """Return a new C-ordered float32 array of these frames, cut to these pixels."""


@dataclass(frozen=True, eq=False)
class LazyCube:
    """A cube that has not been read yet. Cutting it costs nothing.

    `coords` has a value for each frame, and `attrs` becomes the cube's: both are named as in
    docs/formats.md. Stored values at or below `floor`, or equal to `fill`, are missing. So are
    infinite ones, unless the instrument writes infinity for a saturated pixel.
    """

    pixels: Pixels
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    floor: float = -np.inf
    fill: float = np.nan
    saturates_to_inf: bool = False
    # The middle frame's header and time, or those of the first, middle and last frames.
    viewpoints: tuple[tuple[Any, Any], ...] = ()
    # Readers need not set the rest.
    stored: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # -1 for a blank frame
    rows: range = range(0)
    columns: range = range(0)
    numbers: dict[str, np.ndarray] = field(default_factory=dict)  # of the stored rows and columns
    factors: np.ndarray | None = None  # take each stored frame to DN
    marks: Pixels | None = None  # the mask of an earlier preparation

    def __post_init__(self) -> None:
        frames, height, width = self.pixels.shape
        if not self.rows:
            object.__setattr__(self, "stored", np.arange(frames))
            object.__setattr__(self, "rows", range(height))
            object.__setattr__(self, "columns", range(width))

    def __len__(self) -> int:
        return len(self.stored)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.stored), len(self.rows), len(self.columns)

    @property
    def y(self) -> np.ndarray:
        return self._numbered("y", self.rows)

    @property
    def x(self) -> np.ndarray:
        return self._numbered("x", self.columns)

    @property
    def window(self) -> list[slice]:
        """Return the stored rows and columns that are kept."""
        return [slice(kept.start, kept.stop) for kept in (self.rows, self.columns)]

    @property
    def dates(self) -> np.ndarray:
        """Return the times that are known as dates, in order."""
        times = self.coords.get("time")
        if times is None or times.dtype.kind != "M":
            return np.empty(0, "M8[ns]")
        return np.sort(times[~np.isnat(times)])

    def _numbered(self, axis: str, kept: range) -> np.ndarray:
        positions = np.arange(kept.start, kept.stop)
        return self.numbers[axis][positions] if axis in self.numbers else positions

    def take(self, frames: slice | np.ndarray) -> "LazyCube":
        coords = {name: values[frames] for name, values in self.coords.items()}
        return replace(self, stored=self.stored[frames], coords=coords)

    def cut(self, rows: slice, columns: slice) -> "LazyCube":
        return replace(self, rows=self.rows[rows], columns=self.columns[columns])

    def blanked(self, frames: np.ndarray) -> "LazyCube":
        """Make these frames read as missing, while they keep their place."""
        return replace(self, stored=np.where(frames, -1, self.stored))

    def with_coords(self, **coords: np.ndarray) -> "LazyCube":
        return replace(self, coords=self.coords | coords)

    def without_coords(self, *names: str) -> "LazyCube":
        return replace(self, coords={k: v for k, v in self.coords.items() if k not in names})

    def with_attrs(self, **attrs: Any) -> "LazyCube":
        return replace(self, attrs=self.attrs | attrs)

    def with_notice(self, *notices: str) -> "LazyCube":
        """Add those of the notices that are new and not empty."""
        new = [text for text in notices if text and text not in self.attrs.get("notices", [])]
        return self.with_attrs(**with_notices(self.attrs, new)) if new else self

    def with_missing_value(self, value: float) -> "LazyCube":
        """Record that a value stands for missing data."""
        return self.with_attrs(missing_values=[*self.attrs.get("missing_values", []), value])

    def seen_from(self, header: Any) -> "LazyCube":
        """Take the observer from this header, which is of the middle of the series."""
        dates = self.dates
        time = dates[len(dates) // 2] if len(dates) else header.mid_time()
        return replace(self, viewpoints=((header, time),))

    def with_origin(self, item: str, text: str) -> "LazyCube":
        """Record where an item of the reading came from. `reading.ITEMS` lists them."""
        if not text:
            return self
        return self.with_attrs(origins=self.attrs.get("origins", {}) | {item: text})

    def with_record(self, step: str, **facts: Any) -> "LazyCube":
        """Record a step of the preparation, and what it did."""
        return self.with_attrs(preparation=self.attrs.get("preparation", {}) | {step: facts})

    def read(self, frames: slice | np.ndarray) -> np.ndarray:
        """Return these frames as a new float32 array in DN, with NaN for missing data."""
        stored = self.stored[frames]
        block = self._fetch(self.pixels, stored)
        factors = np.ones(len(stored)) if self.factors is None else self.factors[stored]
        saturation = self.attrs.get("saturation", np.nan) if self.saturates_to_inf else np.nan
        with np.errstate(over="ignore"):  # a fill value may be beyond float32, as its data are
            limits = np.array([self.floor, self.fill, saturation], "f4")
        _to_counts(block.reshape(len(block), -1), factors.astype(np.float32), *limits)
        return block

    def read_stored(self, frames: slice) -> np.ndarray:
        """Do as `read`, before any factor, and however large the values are."""
        block = self._fetch(self.pixels, self.stored[frames])
        with np.errstate(over="ignore"):
            block[(block == np.float32(self.fill)) & np.isfinite(block)] = np.nan
        return block

    def read_marks(self, frames: slice) -> np.ndarray:
        stored = self.stored[frames]
        if self.marks is None:
            return np.zeros((len(stored), *self.shape[1:]), np.uint8)
        return np.nan_to_num(self._fetch(self.marks, stored), copy=False).astype(np.uint8)

    def _fetch(self, pixels: Pixels, stored: np.ndarray) -> np.ndarray:
        checkpoint()
        real = stored >= 0
        if real.all():
            return pixels.read(stored, *self.window)
        block = np.full((len(stored), *self.shape[1:]), np.nan, np.float32)
        if real.any():
            block[real] = pixels.read(stored[real], *self.window)
        return block


@jit
def _to_counts(
    block: np.ndarray, factors: np.ndarray, floor: float, fill: float, saturation: float
) -> None:
    missing = np.float32(np.nan)
    for t in range(len(block)):
        frame, factor = block[t], factors[t]
        for i in range(len(frame)):
            value = frame[i]
            counts = saturation if value == np.inf else value * factor
            held = (abs(counts) < LARGEST) | (value == np.inf)
            valid = (value > floor) & (value != fill) & held
            frame[i] = counts if valid else missing


def interpolate_gaps(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Fill in a per-frame quantity where it is not known, by interpolation."""
    frames = np.arange(len(values))
    return np.where(known, values, np.interp(frames, frames[known], values[known]))
