"""Finding the images in a FITS file, and fetching their numbers."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from ..errors import BrightcoreError, InputError
from .arrays import Mapped, Opener, Scaling
from .headers import Header
from .stored import StoredFile

BLOCK = 2880
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_QUIET = threading.RLock()  # the warning filters belong to the whole process


def is_fits(file: StoredFile) -> bool:
    # A header that was saved as text starts in the same way, but has line ends.
    return file.head.startswith(b"SIMPLE  =") and b"\n" not in file.head[:400]


@contextmanager
def quietly() -> Iterator[None]:
    """Real files break many small rules. We check what matters to us, and say so ourselves."""
    with _QUIET, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextmanager
def _opened(file: StoredFile, *, unpack: bool) -> Iterator[fits.HDUList]:
    file.check_unchanged()
    try:
        with file.stream() if not unpack else file.local().open("rb") as stream:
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

    file: StoredFile
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype
    scaling: Scaling
    offset: int | None  # of the raw numbers; None where they must be decompressed

    @property
    def opener(self) -> Opener:
        if self.offset is None:
            return self._section
        return Mapped(self.file, self.offset, self.dtype, self.shape)

    @contextmanager
    def _section(self) -> Iterator[Any]:
        with _opened(self.file, unpack=len(self.shape) > 2) as hdus:
            with quietly():
                section = hdus[self.number].section
            yield section


def scan(file: StoredFile, *, unpack: bool = True) -> tuple[Header, list[tuple[Image, Header]]]:
    """The primary header, and each image with its header. Refuses a truncated file.

    Small compressed frames are best not unpacked to disk: there may be thousands of them.
    """
    images = []
    streamed = file.compressed and not unpack
    with _opened(file, unpack=not streamed) as hdus, quietly():
        primary = Header(hdus[0].header)
        for number, hdu in enumerate(_readable(hdus)):
            place = hdu.fileinfo()
            if not hdu.is_image or not hdu.shape:
                continue
            header = Header(hdu.header) if number else primary
            dtype = np.dtype(_DTYPES[header.values["BITPIX"]])
            tiled = isinstance(hdu, fits.CompImageHDU)
            size = place["datSpan"] - BLOCK if tiled else dtype.itemsize * math.prod(hdu.shape)
            if not streamed:
                file.require(place["datLoc"] + size)
            blank = header.number("BLANK") if dtype.kind != "f" else None
            scaling = Scaling(
                header.number("BSCALE") or 1.0,
                header.number("BZERO") or 0.0,
                None if blank is None else int(header.values["BLANK"]),
            )
            offset = None if tiled or streamed else place["datLoc"]
            inherited = {k: v for k, v in primary.values.items() if k != "EXTNAME"}
            header.values = inherited | header.values
            images.append((Image(file, number, hdu.shape, dtype, scaling, offset), header))
        if not images and not streamed:  # astropy passes over an extension that is cut short
            file.require(BLOCK * math.ceil(file.local().stat().st_size / BLOCK))
    return primary, images


def _readable(hdus: fits.HDUList) -> Iterator[Any]:
    """Tables at the end of a file are sometimes malformed, and are not needed."""
    try:
        yield from hdus
    except (fits.VerifyError, KeyError, ValueError, TypeError, OSError):
        return


def primary_header(file: StoredFile) -> Header:
    """The first header alone, without unpacking the rest."""
    with file.stream() as stream, quietly():
        try:
            return Header(fits.Header.fromstring(stream.read(64 * BLOCK).decode("latin-1")))
        except (fits.VerifyError, ValueError):
            return Header({})
