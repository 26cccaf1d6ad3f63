"""A cube that one header describes: in a FITS file, or as an object in memory."""

import re

import numpy as np

from ..errors import InputError
from . import pointing, time_axis
from .arrays import ArrayPixels, Layout
from .headers import Header
from .observer import middle_time, with_observer
from .options import ReadOptions
from .series import LazyCube

_SPECTRAL = re.compile(r"WAVE|AWAV|FREQ|VELO|VRAD|ENER|STOKES")


def layout_of(header: Header, shape: tuple[int, ...], options: ReadOptions, name: str) -> Layout:
    """The header's names for its axes decide their order."""
    count = len(shape)  # FITS numbers the axes from the last
    timed = [count - n for n in time_axis.time_axes(header, count)]
    sky = pointing.sky_axes(header, count)
    layout = Layout.from_shape(shape, options, name, timed[0] if timed else None, sky)
    kind = header.text(f"CTYPE{count - layout.axes[0]}").upper()
    if _SPECTRAL.match(kind) and not (options.cadence or options.times):
        raise InputError(
            f"The images in {name} run along {kind}, not along time. Give a "
            "time series, or --cadence (cadence= in Python) if the header is wrong."
        )
    return layout


def described(
    pixels: ArrayPixels,
    header: Header,
    where: pointing.Pointing | None = None,
    when: time_axis.Timing | None = None,
) -> LazyCube:
    """The cube, with all that the header says, unless its place or times are known otherwise."""
    where = where or pointing.from_header(header, pixels.layout)
    when = when or time_axis.of_cube(header, pixels.layout)
    coords = dict(where.coords)
    if (header.exposure or 0) > 0:
        coords["exposure"] = np.full(pixels.shape[0], header.exposure)
    if when.times is not None:
        coords["time"] = when.times
    origins = header.origins() | where.origins
    origins |= {k: v for k, v in (("times", when.origin), ("cadence", when.cadence_origin)) if v}
    series = LazyCube(pixels, coords, header.facts() | {"origins": origins})
    for notice in filter(None, (header.notice, where.notice, *when.notices)):
        series = series.with_notice(notice)
    return series


def observed(series: LazyCube, header: Header) -> LazyCube:
    """Add the observer, once the times are final."""
    time = middle_time(series)
    return with_observer(series, header, header.mid_time() if time is None else time)
