"""Define the limits on what a user can give, by what each guards. docs/limits.md states them.

They lie well above real use, and hold for new work: none may stop a stored result from opening.
"""

import math
import reprlib
from numbers import Integral, Real
from typing import Any

from ..errors import BrightcoreError, SettingsError

# A physical range, for any number without a limit of its own. No quantity here comes near it, and
# its square still fits float32.
MAX_NUMBER = 10**12

# Physical ranges. A value outside is a mistake, or cannot be computed with.
MIN_CADENCE = 1e-6  # s; also for an exposure
MAX_CADENCE = 10**8  # s, or three years; also for an exposure
MAX_SPAN = 1_500_000_000  # s from the first frame to the last, or 47 years
MAX_SECONDS = 9_000_000_000  # from any epoch: 64 bits hold few more nanoseconds
MIN_SCALE = 1e-9  # arcsec in a pixel
MAX_ARCSEC = 1_296_000  # a full circle
MIN_DISTANCE = 7e8  # m from the Sun's centre to the observer: just above the surface
MAX_DISTANCE = 1e20  # m, or about 3 kpc
MIN_LEVEL = 1e-30  # of a gain or a level in DN: near the least that float32 holds
MAX_LEVEL = 1e38  # near the most that float32 holds
MAX_READ_NOISE = 1e18  # so that its square fits float32
MAX_COUNTS = 10**15  # photons in a simulated voxel: NumPy's Poisson draws fail near 10**19
MIN_FPS = 0.1  # frames a second in a movie
MAX_FPS = 60  # as many as a usual screen shows

# Sizes that a file claims. They are checked before anything of that size is made or read, so that
# a damaged header gives an error at once. Those of a cube hold for arrays and simulations too.
MAX_FRAMES = 2_000_000
MAX_SIDE = 100_000  # pixels along a side of a frame
MAX_PIXELS = 300_000_000  # in a frame
MAX_VOXELS = 10**12  # in a cube
MAX_AXES = 32  # of a FITS array
MAX_HDUS = 100_000  # in a FITS file
MAX_HEADER_CARDS = 100_000  # in a FITS header
MAX_COLUMNS = 999  # of a FITS table, as the standard has it
MAX_MEMBERS = 1_000_000  # files in an archive
MAX_UNPACKING = 200  # bytes unpacked for each byte of an archive, once they pass 100 MB
MAX_PACKING = 10_000  # bytes of data for each byte stored; deflate reaches 1,032

# Nesting. A parser recurses once for each level, and would overflow the stack.
MAX_NESTING = 32  # levels in a settings file

# Memory. Each of these things is held whole.
MAX_TEXT_BYTES = 100_000_000  # in a text file, such as a list of times
MAX_LISTED = 2**31 - 1  # voxels above the threshold, which are numbered in 32 bits
MAX_EVENTS = 10_000_000  # simulated or planted events, or cosmic rays
MAX_BINS = 100_000  # in a histogram
MAX_PAIRS = 20_000_000  # of events that lie within reach of each other
MAX_THREADS = 1024  # also a survey's workers. Each has its own buffers

# Runaway work. Beyond these, a slip in one number would start a job of hours or days.
MAX_PIPE_SECONDS = 5  # of waiting for a pipe to end
# The boxes round the events are refused if they hold more voxels than both of these allow.
MAX_COVER = 1000  # times the cube's voxels
MAX_BOXED = 10**10  # voxels
MAX_POINTS = 100_000  # steady bright points in a simulation
MAX_CASES = 10_000  # runs in a sweep; also seeds
MAX_BOOTSTRAP = 1_000_000  # resamplings for a fit
# A score solves an assignment problem for each connected group of true and detected events.
MAX_RIVALS = 50_000  # events in one group
MAX_RIVAL_PAIRS = 2_000_000  # pairs in one group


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
    """Return a value as a float (an int if `whole`), if it is a number from `low` to `high`.

    Anything else, NaN and booleans too, raises `error` with a message that ends in `remedy`.
    """
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        number: Any = int(value) if isinstance(value, Integral) else value
        number = number.item() if hasattr(number, "item") else number
        if low <= number <= high:
            return number if whole else float(number)
    upper = "up" if high == math.inf else f"to {shown(high)}"
    wanted = f"a {'whole ' if whole else ''}number from {shown(low)} {upper}"
    raise error(f"{name} must be {wanted}, not {shown(value)}. {remedy}".strip())


class _Brief(reprlib.Repr):
    """Abbreviates long text, deep nesting and huge integers."""

    def __init__(self) -> None:
        super().__init__()
        self.maxlevel = 3
        self.maxstring = self.maxother = 60

    def repr_int(self, x: int, level: int) -> str:
        if x.bit_length() > 1000:  # Python refuses to print the longest
            return f"a number of about {round(x.bit_length() * 0.30103):,} digits"
        return f"{x:,}" if abs(x) < 10**13 else f"{x:.3g}"


def shown(value: Any) -> str:
    """Write any value briefly enough for a message."""
    if isinstance(value, Real) and hasattr(value, "item"):  # a NumPy number
        value = value.item()
    return _Brief().repr(value)
