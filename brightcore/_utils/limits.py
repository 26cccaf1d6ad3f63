"""The limits on what a user can give, and their check. docs/limits.md states them.

They lie well above real use, and hold for new work: none may stop a stored result from opening.
"""

import math
import reprlib
from numbers import Integral, Real
from typing import Any

from ..errors import BrightcoreError, SettingsError

MAX_NUMBER = 10**12  # any setting or option without a limit of its own

# Files
MAX_TEXT_BYTES = 100_000_000
MAX_PIPE_SECONDS = 5
MAX_NESTING = 32
MAX_AXES = 32
MAX_HDUS = 100_000
MAX_HEADER_CARDS = 100_000
MAX_COLUMNS = 999  # of a FITS table, as the standard has it
MAX_MEMBERS = 1_000_000  # of an archive
MAX_UNPACKING = 200  # bytes for each byte of an archive, once they pass 100 MB
MAX_PACKING = 10_000  # bytes of data for each byte stored; deflate reaches 1,032

# Cubes
MAX_FRAMES = 2_000_000
MAX_SIDE = 100_000
MAX_PIXELS = 300_000_000
MAX_VOXELS = 10**12
MIN_CADENCE, MAX_CADENCE = 1e-6, 10**8  # seconds; also for an exposure
MAX_SPAN = 1_500_000_000  # seconds from first frame to last
MAX_SECONDS = 9_000_000_000  # from any epoch: 64 bits hold few more nanoseconds
MIN_SCALE, MAX_ARCSEC = 1e-9, 1_296_000  # a full circle
MIN_DISTANCE, MAX_DISTANCE = 7e8, 1e20  # metres
MIN_LEVEL, MAX_LEVEL = 1e-30, 1e38  # what float32 holds
MAX_READ_NOISE = 1e18

# Detection
MAX_LISTED = 2**31 - 1  # voxels above the threshold, which 32 bits must number
MAX_COVER = 1000  # times that the events' boxes cover the cube ...
MAX_BOXED = 10**10  # ... once they hold this many voxels

# Simulation and statistics
MAX_EVENTS = 10_000_000
MAX_POINTS = 100_000  # steady ones, in a simulation
MAX_COUNTS = 10**15  # photons in a voxel
MAX_CASES = 10_000  # of a sweep; also seeds
MAX_BOOTSTRAP = 1_000_000
MAX_BINS = 100_000
MAX_PAIRS = 20_000_000  # of events that lie within reach of each other
MAX_RIVALS, MAX_RIVAL_PAIRS = 50_000, 2_000_000  # of those, in one tangle that a score solves
MIN_FPS, MAX_FPS = 0.1, 60

# The machine
MAX_THREADS = 1024  # also a survey's workers


def check(
    name: str,
    value: Any,
    low: float,
    high: float = math.inf,
    *,
    whole: bool = False,
    remedy: str = "",
    error: type[BrightcoreError] = SettingsError,
) -> Any:
    """The value as an int or a float, if it is a number from `low` to `high`. NaN never is."""
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        number: Any = int(value) if isinstance(value, Integral) else value
        number = number.item() if hasattr(number, "item") else number
        if low <= number <= high:
            return number if whole else float(number)
    upper = "up" if high == math.inf else f"to {shown(high)}"
    wanted = f"a {'whole ' if whole else ''}number from {shown(low)} {upper}"
    raise error(f"{name} must be {wanted}, not {shown(value)}. {remedy}".strip())


class _Brief(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxlevel, self.maxstring, self.maxother = 3, 60, 60

    def repr_int(self, x: int, level: int) -> str:
        if x.bit_length() > 1000:  # Python refuses to print the longest
            return f"a number of about {round(x.bit_length() * 0.30103):,} digits"
        return f"{x:,}" if abs(x) < 10**13 else f"{x:.3g}"


def shown(value: Any) -> str:
    """Any value, short enough for a message."""
    return _Brief().repr(
        value.item() if isinstance(value, Real) and hasattr(value, "item") else value
    )
