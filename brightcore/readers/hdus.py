"""Finding the images in a FITS file, and fetching their numbers."""

import io
import itertools
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np
from astropy.io import fits

from .._utils.limits import MAX_AXES, MAX_COLUMNS, MAX_HDUS, MAX_HEADER_CARDS, MAX_VOXELS
from .._utils.progress import checkpoint
from .._utils.quiet import quietly
from ..errors import BrightcoreError, InputError
from .arrays import ArrayPixels, Layout, Mapped, Opener, Scaling
from .headers import Header
from .input_file import InputFile, truncated
from .memory_limits import require_count

BLOCK, CARD = 2880, 80
STREAMED_BYTES = 2**28  # a compressed frame up to this size is unpacked in memory
_COUNTS = {"NAXIS": MAX_AXES, "ZNAXIS": MAX_AXES, "TFIELDS": MAX_COLUMNS}
_SIZE_CARD = re.compile(
    rb"\s*(?:HIERARCH +)?(Z?NAXIS\d*|TFIELDS|BITPIX|[PG]COUNT) *= *([-+]?\d+)", re.I
)
_MASKS = ("MASK", "DQ")  # the names of extensions that flag bad pixels
_ERRORS = ("UNCERT", "ERR")
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def is_fits(file: InputFile) -> bool:
    # A header that was saved as text starts in the same way, but has line ends.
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
    """None where no header begins, or none ends."""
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
    file.check_unchanged()
    try:
        with plain() as stream:
            with quietly():
                hdus = fits.open(stream, memmap=False, do_not_scale_image_data=True)
            with hdus:
                yield hdus
    except BrightcoreError:
        raise
    except Exception as error:  # astropy meets damage with errors of many kinds
        raise InputError(
            f"{file.name} is truncated or damaged: it starts as a FITS file, but cannot be read. "
            "Download or copy it again."
        ) from error


@dataclass(frozen=True)
class Image:
    """An HDU that holds an array."""

    file: InputFile
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype
    scaling: Scaling
    offset: int | None  # of the raw numbers; None where they must be decompressed
    masks: tuple["Image", ...] = ()
    auxiliary: bool = False  # whether it is the mask or the uncertainty of another

    @property
    def opener(self) -> Opener:
        if self.offset is None:
            return self._section
        return Mapped(self.file, self.offset, self.dtype, self.shape)

    def pixels(self, layout: Layout) -> ArrayPixels:
        bad = None
        for mask in self.masks:
            opener = mask.opener if mask.shape == self.shape else partial(mask.spread, self.shape)
            bad = ArrayPixels(opener, layout, mask.scaling, bad=bad)
        return ArrayPixels(self.opener, layout, self.scaling, self.offset is None, bad)

    @contextmanager
    def spread(self, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        """Open a 2-D image as if each frame of a cube had a copy of it."""
        with self.opener() as array:
            yield np.broadcast_to(array[:, :], shape)

    @contextmanager
    def _section(self) -> Iterator[Any]:
        plain = self.file.stream if len(self.shape) <= 2 else partial(_plain, self.file)
        with _opened(self.file, plain) as hdus:
            with quietly():
                section = hdus[self.number].section
            yield section


def scan(file: InputFile, *, unpack: bool = True) -> tuple[Header, list[tuple[Image, Header]]]:
    """The primary header, and each image with its header. Refuses a truncated file.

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
        with io.BytesIO(content) if streamed else file.local().open("rb") as stream:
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
            header.hdus = partial(_opened, file, partial(_plain, file))
            dtype = np.dtype(_DTYPES[header.values["BITPIX"]])
            tiled = isinstance(hdu, fits.CompImageHDU)
            scaling = _scaling(hdu.header, header, dtype)
            offset = None if tiled or streamed else place["datLoc"]
            images.append((Image(file, number, hdu.shape, dtype, scaling, offset), header))
    return primary, _with_masks(images)


def _with_masks(images: list[tuple[Image, Header]]) -> list[tuple[Image, Header]]:
    """Give each image the MASK or DQ extension that follows it, as astropy's CCDData writes one."""
    owner = 0
    for place, (image, header) in enumerate(images[1:], 1):
        kind = header.text("EXTNAME").upper()
        data, its_header = images[owner]
        if kind in _MASKS and image.shape in (data.shape, data.shape[-2:]):
            images[owner] = replace(data, masks=(*data.masks, image)), its_header
            its_header.notice = f"Pixels that are not 0 in the {kind} extension are missing."
        if kind in _MASKS + _ERRORS:
            images[place] = replace(image, auxiliary=True), header
        else:
            owner = place
    return images


def _plain(file: InputFile) -> IO[bytes]:
    return file.local().open("rb")


def _scaling(own: fits.Header, header: Header, dtype: np.dtype) -> Scaling:
    """The standard has BLANK for integers only, but processed frames keep it as floats."""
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
    """Tables at the end of a file are sometimes malformed, and are not needed."""
    try:
        yield from hdus
    except (fits.VerifyError, KeyError, ValueError, TypeError, OSError):
        return


def primary_header(file: InputFile) -> Header:
    """The first header alone, without unpacking the rest."""
    with file.stream() as stream, quietly():
        try:
            return Header(fits.Header.fromstring(stream.read(64 * BLOCK).decode("latin-1")))
        except (fits.VerifyError, ValueError):
            return Header({})
