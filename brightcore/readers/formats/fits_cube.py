"""A cube in one FITS file, in any HDU and of any number type."""

import re

import numpy as np

from ..._utils.units import as_duration, seconds_in
from ...errors import InputError
from ..arrays import ArrayPixels, Layout, choose_cube, is_cube
from ..hdus import is_fits, scan
from ..headers import Header
from ..input_file import InputFile
from ..options import ReadOptions
from ..series import LazyCube
from . import iris
from .fits_frames import frames_in, from_frames

recognise = is_fits
_SPECTRAL = re.compile(r"WAVE|AWAV|FREQ|VELO|VRAD|ENER|STOKES")


def read(file: InputFile, options: ReadOptions) -> LazyCube:
    primary, images = scan(file)
    iris.refuse_spectra(primary, file.name)
    if not any(is_cube(image.shape) for image, _ in images):
        frames = frames_in(images)
        if len(frames) > 1:
            return from_frames(frames, options, file.name)
    named = {f"{i.number} {h.text('EXTNAME')}".strip(): (i, h) for i, h in images}
    shapes = {name: image.shape for name, (image, _) in named.items()}
    image, header = named[choose_cube(shapes, options, file.name)]

    count = len(image.shape)  # FITS numbers the axes from the last
    kinds = [header.text(f"CTYPE{count - axis}").upper() for axis in range(count)]
    timed = [axis for axis, kind in enumerate(kinds) if re.match(r"TIME|UTC|TAI", kind)]
    layout = Layout.from_shape(image.shape, options, file.name, timed[0] if timed else None)
    t, y, x = (count - axis for axis in layout.axes)
    if _SPECTRAL.match(kinds[layout.axes[0]]) and not (options.cadence or options.times):
        raise InputError(
            f"The images in {file.name} run along {kinds[layout.axes[0]]}, not along time. Give a "
            "time series, or --cadence (cadence= in Python) if the header is wrong."
        )
    coords = {
        name: np.full(layout.shape[0], value)
        for name, value in header.wcs(layout.shape[1:], x, y).items()
    }
    if (header.exposure or 0) > 0:
        coords["exposure"] = np.full(layout.shape[0], header.exposure)
    coords |= _times(header, t, layout)
    pixels = ArrayPixels(image.opener, layout, image.scaling, slow=image.offset is None)
    series = LazyCube(pixels, coords, header.facts())
    if image.number == 0 and iris.is_level2(header, images):
        return iris.with_table(series, header, images, options)
    return series


def _times(header: Header, axis: int, layout: Layout) -> dict[str, np.ndarray]:
    """Evenly spaced times, only where the header says that the step is one of time."""
    kind, unit = header.text(f"CTYPE{axis}").upper(), header.text(f"CUNIT{axis}").lower()
    in_time = "TAB" not in kind and (seconds_in(unit) or kind.startswith(("TIME", "UTC")))
    step = header.number(f"CDELT{axis}", f"CD{axis}_{axis}") if in_time else None
    stored = layout.first + np.arange(layout.shape[0]) * layout.stride
    start = header.start_time()
    if step and (to_seconds := seconds_in(unit or "s")):
        seconds = stored * step * to_seconds
        if start is None and (reference := header.time("DATEREF")) is not None:
            before = (header.number(f"CRPIX{axis}") or 0) - 1
            first = (header.number(f"CRVAL{axis}") or 0) - before * step
            return {"time": reference + as_duration(first * to_seconds + seconds)}
    elif (cadence := header.number("CADENCE", "CADAVG") or 0) > 0:
        seconds = np.arange(layout.shape[0]) * cadence
    else:
        return {}
    if start is None:
        return {"time": as_duration(seconds)}
    return {"time": start + as_duration(seconds + max(header.exposure or 0, 0) / 2)}
