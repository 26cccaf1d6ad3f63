"""FITS files: a cube in any HDU and of any number type, or frames in one HDU each."""

import io
import itertools
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import numpy as np
from astropy.io import fits

from ..._utils.limits import (
    MAX_AXES,
    MAX_COLUMNS,
    MAX_FRAMES,
    MAX_HDUS,
    MAX_HEADER_CARDS,
    MAX_VOXELS,
)
from ..._utils.progress import checkpoint
from ..._utils.quiet import quietly
from ...errors import InputError
from ..arrays import (
    ArrayPixels,
    Layout,
    Mapped,
    Opener,
    Scaling,
    choose_cube,
    is_cube,
    require_count,
)
from ..frames import Frame, described, from_files, is_image, layout_of
from ..headers import Header
from ..input_file import InputFile, truncated
from ..options import NO_OPTIONS, ReadOptions
from ..pointing import sky_axes
from ..series import LazyCube
from . import Contents, Format, Kind, iris

BLOCK = 2880  # bytes, by the FITS standard
CARD = 80  # bytes
STREAMED_BYTES = 2**28  # a compressed frame up to this size is unpacked in memory
_COUNTS = {"NAXIS": MAX_AXES, "ZNAXIS": MAX_AXES, "TFIELDS": MAX_COLUMNS}
_SIZE_CARD = re.compile(
    rb"\s*(?:HIERARCH +)?(Z?NAXIS\d*|TFIELDS|BITPIX|[PG]COUNT) *= *([-+]?\d+)", re.I
)
_MASKS = ("MASK", "DQ")  # the names of extensions that flag bad pixels
_ERRORS = ("UNCERT", "ERR")
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def is_fits(file: InputFile) -> bool:
    """Tell a FITS file from a header that was saved as text, which has line ends."""
    return file.head.startswith(b"SIMPLE  =") and b"\n" not in file.head[:400]


def _check_headers(stream: IO[bytes], name: str) -> None:
    """Walk the headers before astropy does.

    It makes a list as long as any count in them, and takes a cut for the end of the file.
    """
    length = stream.seek(0, io.SEEK_END)
    start = 0
    for number in itertools.count():
        checkpoint()
        stream.seek(start)
        opening = stream.read(16)
        stream.seek(start)
        sizes = _sizes_in_header(stream, name)
        if sizes is None:
            # IRIS files end in an ASCII table, which is not needed and may be malformed.
            if opening and b"XTENSION".startswith(opening[:8]) and b"'TABLE" not in opening:
                raise InputError(
                    f"{name} is truncated: it ends inside the header of HDU {number}. "
                    "Download or copy it again."
                )
            break
        require_count(f"{name}: its count of HDUs", number + 1, MAX_HDUS)
        sides = [sizes.get(f"NAXIS{axis + 1}", 0) for axis in range(sizes.get("NAXIS", 0))]
        values = math.prod(sides) + sizes.get("PCOUNT", 0) if sides else 0
        size = abs(sizes.get("BITPIX", 8)) // 8 * sizes.get("GCOUNT", 1) * values
        require_count(f"{name}: the size in bytes of HDU {number}", size, 8 * MAX_VOXELS)
        end = stream.tell() + size
        if end > length and size and ("TFIELDS" not in sizes or "ZNAXIS" in sizes):
            raise truncated(name, end, length)
        start = end + -size % BLOCK
    stream.seek(0)


def _sizes_in_header(stream: IO[bytes], name: str) -> dict[str, int] | None:
    """Return the cards that give sizes, or None where no header begins or none ends."""
    sizes: dict[str, int] = {}
    for count in itertools.count(1):
        card = stream.read(CARD)
        if len(card) < CARD or (count == 1 and b"=" not in card):
            break
        if re.match(rb"END(?![\w-])", card):
            stream.seek(-count * CARD % BLOCK, io.SEEK_CUR)
            return sizes
        if count > MAX_HEADER_CARDS:
            require_count(f"{name}: a header's count of cards", count, MAX_HEADER_CARDS)
        if found := _SIZE_CARD.match(card):
            key, value = found[1].decode().upper(), int(found[2])
            sizes[key] = value
            if key in _COUNTS:
                require_count(f"{name}: its {key}", value, _COUNTS[key])
    return None


@contextmanager
def _opened(file: InputFile, plain: Callable[[], Any]) -> Iterator[fits.HDUList]:
    """Open a file's HDUs from the stream that `plain` gives, without scaling their data."""
    file.check_unchanged()
    with file.decoding("FITS"), plain() as stream:
        with quietly():
            hdus = fits.open(stream, memmap=False, do_not_scale_image_data=True)
        with hdus:
            yield hdus


@contextmanager
def _section(file: InputFile, plain: Callable[[], Any], number: int) -> Iterator[Any]:
    """Open an HDU whose numbers must be decompressed."""
    with _opened(file, plain) as hdus:
        with quietly():
            section = hdus[number].section
        yield section


@contextmanager
def _spread(opener: Opener, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """Open a 2-D image as if each frame of a cube had a copy of it."""
    with opener() as array:
        yield np.broadcast_to(array[:, :], shape)


@dataclass
class Image:
    """Describes an HDU that holds an array."""

    file: InputFile
    number: int
    header: Header
    shape: tuple[int, ...]
    opener: Opener
    scaling: Scaling
    masks: list["Image"] = field(default_factory=list)
    auxiliary: bool = False  # whether it is the mask or the uncertainty of another

    def pixels(self, layout: Layout) -> ArrayPixels:
        """Return the image's pixels, which are missing wherever one of its masks is not 0."""
        bad = None
        for mask in self.masks:
            opener = mask.opener
            if mask.shape != self.shape:
                opener = partial(_spread, opener, self.shape)
            bad = ArrayPixels(opener, layout, mask.scaling, bad=bad)
        slow = not isinstance(self.opener, Mapped)
        return ArrayPixels(self.opener, layout, self.scaling, slow, bad)

    def as_frame(self, options: ReadOptions) -> Frame:
        """Describe the image as one time step."""
        sky = sky_axes(self.header, len(self.shape))
        layout = Layout.of_image(self.shape, options, self.file.name, sky)
        return Frame(self.file.name, self.header, self.pixels(layout), self.file)


def scan(file: InputFile, *, unpack: bool = True) -> tuple[Header, list[Image]]:
    """Return the primary header, and the images. Refuse a truncated file.

    Small compressed frames are best not unpacked to disk: there may be thousands of them.
    """
    images = []
    content = b""
    if file.compressed and not unpack:
        with file.stream() as stream:
            content = stream.read(STREAMED_BYTES)
    streamed = 0 < len(content) < STREAMED_BYTES

    @contextmanager
    def plain() -> Iterator[IO[bytes]]:
        with io.BytesIO(content) if streamed else file.open() as stream:
            _check_headers(stream, file.name)
            yield stream

    with _opened(file, plain) as hdus, quietly():
        primary = Header(hdus[0].header)
        for number, hdu in enumerate(_readable(hdus)):
            checkpoint()
            place = hdu.fileinfo()
            if not hdu.is_image or not hdu.shape:
                continue
            if not all(isinstance(length, int) for length in hdu.shape):
                raise TypeError("an axis has no length")
            header = Header(hdu.header, primary) if number else primary
            header.hdus = partial(_opened, file, file.open)
            dtype = np.dtype(_DTYPES[header.values["BITPIX"]])
            opener: Opener
            if streamed or isinstance(hdu, fits.CompImageHDU):
                opener = partial(
                    _section, file, file.stream if len(hdu.shape) <= 2 else file.open, number
                )
            else:
                opener = Mapped(file, place["datLoc"], dtype, hdu.shape)
            scaling = _scaling(hdu.header, header, dtype)
            images.append(Image(file, number, header, hdu.shape, opener, scaling))
    if images:
        _attach_masks(*images)
    return primary, images


def _attach_masks(owner: Image, *later: Image) -> None:
    """Give each image the MASK or DQ extension that follows it, as astropy's CCDData writes one."""
    for image in later:
        kind = image.header.text("EXTNAME").upper()
        if kind not in _MASKS + _ERRORS or kind == owner.header.text("EXTNAME").upper():
            owner = image
            continue
        image.auxiliary = True
        if kind in _MASKS and image.shape in (owner.shape, owner.shape[-2:]):
            owner.masks.append(image)
            owner.header.notice = f"Pixels that are not 0 in the {kind} extension are missing."


def _scaling(own: fits.Header, header: Header, dtype: np.dtype) -> Scaling:
    """Return an HDU's scaling. BLANK is meant for integers, but frames of floats keep it too."""
    for key in ("BSCALE", "BZERO", "BLANK"):
        if key not in own:  # the primary header's is about its own data
            header.values.pop(key, None)
    scale, zero = header.number("BSCALE") or 1.0, header.number("BZERO") or 0.0
    blanks = [] if header.instrument.fill is None else [(header.instrument.fill - zero) / scale]
    if (blank := header.number("BLANK")) is not None:
        exact = header.values["BLANK"]  # a float could not hold that of 64-bit integers
        blanks.append(exact if isinstance(exact, int) and dtype.kind != "f" else blank)
    return Scaling(scale, zero, tuple(blanks))


def _readable(hdus: fits.HDUList) -> Iterator[Any]:
    """Yield the HDUs up to any that is malformed, as tables at the end sometimes are."""
    try:
        yield from hdus
    except (fits.VerifyError, KeyError, ValueError, TypeError, OSError):
        return


def primary_header(file: InputFile) -> Header:
    """Return the first header, without unpacking the rest."""
    with file.stream() as stream, quietly():
        try:
            return Header(fits.Header.fromstring(stream.read(64 * BLOCK).decode("latin-1")))
        except (fits.VerifyError, ValueError):
            return Header({})


def frames_in(images: list[Image]) -> list[Frame]:
    """Return a file's frames: the first image for each time. The others are errors and so on."""
    frames = [i.as_frame(NO_OPTIONS) for i in images if is_image(i.shape) and not i.auxiliary]
    if len(frames) < 2:
        return frames
    by_time: dict[Any, Frame] = {}
    for frame in frames:
        if frame.sides == frames[0].sides:
            by_time.setdefault(frame.header.mid_time(), frame)
    return list(by_time.values())


def _read(file: InputFile, options: ReadOptions) -> LazyCube:
    """Describe the file's cube, or else the series of its frames."""
    primary, images = scan(file)
    iris.refuse_spectra(primary, file.name)
    if not any(is_cube(image.shape) for image in images):
        frames = frames_in(images)
        if len(frames) > 1:
            return from_files(frames, options, file.name)
    image = _chosen(images, options, file.name)
    header = image.header
    pixels = image.pixels(layout_of(header, image.shape, options, file.name))
    table = _iris_table(images)
    is_level2 = iris.is_slit_jaw(header) or ("STARTOBS" in header.values and table)
    if image.number == 0 and is_level2:
        series = described(pixels, header, when=iris.NO_AXIS)
        series = iris.with_table(series, header, table, options, file.name)
    else:
        series = described(pixels, header)
    return series.with_origin("shape", f"HDU {image.number}, {image.shape}")


def _read_step(file: InputFile, options: ReadOptions) -> Frame:
    """Describe the file as one time step, with an image for each wavelength or polarisation."""
    return _chosen(scan(file)[1], options, file.name).as_frame(options)


def _chosen(images: list[Image], options: ReadOptions, name: str) -> Image:
    """Return the cube that the options name, or the only one."""
    named = {f"{i.number} {i.header.text('EXTNAME')}".strip(): i for i in images}
    shapes = {key: i.shape for key, i in named.items() if options.dataset or not i.auxiliary}
    return named[choose_cube(shapes, options, name)]


def _iris_table(images: list[Image]) -> tuple[np.ndarray, Header] | None:
    """Return the array in which an IRIS file has a row for each frame, and its header."""
    for image in images[1:2]:
        if {"TIME", "EXPTIMES"} <= image.header.values.keys():
            what = f"{image.file.name}: the size of its table"
            require_count(what, math.prod(image.shape), 100 * MAX_FRAMES)
            with image.opener() as stored:
                return np.array(stored[(slice(None),)], float, ndmin=2), image.header
    return None


def stated_shape(header: Header) -> tuple[int, ...]:
    """Return the shape that a header states, if it has up to five axes."""
    return tuple(int(header.number(f"NAXIS{axis}") or 0) for axis in range(5, 0, -1))


def _classify(file: InputFile) -> Contents:
    """Tell what a file holds from its headers, and from the first alone if that will do."""
    primary = primary_header(file)
    if iris.is_spectra(primary):
        return Contents(Kind.SPECTRA)
    if is_cube(stated_shape(primary)):
        return Contents(Kind.CUBE, primary)
    images = scan(file, unpack=False)[1]
    for image in images:
        if is_cube(image.shape):
            return Contents(Kind.CUBE, image.header)
    frames = frames_in(images)
    return Contents(Kind.FRAMES, frames[0].header, frames) if frames else Contents(Kind.NO_IMAGE)


FORMAT = Format("FITS", (".fits", ".fit", ".fts", ".fz"), 10, is_fits, _read, _read_step, _classify)
