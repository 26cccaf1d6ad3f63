"""JPEG2000 frames, as Helioviewer serves them: stretched bytes, with the original's header."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec

import numpy as np
from PIL import Image

from ..._utils.quiet import import_sunpy, quietly
from ...errors import InputError
from ..arrays import ArrayPixels, Layout, single_image
from ..frames import Frame
from ..headers import Header
from ..input_file import InputFile
from ..options import NO_OPTIONS, ReadOptions
from ..series import LazyCube
from . import Contents, Format, Kind


@contextmanager
def _pixels(file: InputFile) -> Iterator[np.ndarray]:
    """Decode an image, with its bottom row first. Unlike glymur, Pillow brings its own OpenJPEG."""
    with file.decoding("JPEG2000"), Image.open(file.local()) as image:
        yield np.asarray(image)[::-1]


def _classify(file: InputFile) -> Contents:
    """Return the file's one frame, with the header that sunpy finds in its XML box."""
    with file.decoding("JPEG2000"), Image.open(file.local()) as image, quietly():
        if image.mode not in ("L", "I;16"):
            raise InputError(f"{file.name} is a JPEG2000 image in colour. Give grey frames.")
        layout = Layout.of_image(image.size[::-1], NO_OPTIONS, file.name)
        header = Header({})
        if re.search(rb"xml \s*<", file.local().read_bytes()):  # It may follow the image.
            if not (find_spec("glymur") and find_spec("lxml")):
                raise InputError(
                    f"{file.name} is a JPEG2000 file. To read it, run: pip install sunpy[jpeg2000]"
                )
            header = Header(import_sunpy("io._jp2").get_header(file.local())[0])
    header.mark_as_stretched()
    pixels = ArrayPixels(partial(_pixels, file), layout, slow=True)
    return Contents(Kind.FRAMES, header, [Frame(file.name, header, pixels, file)])


def _read(file: InputFile, options: ReadOptions) -> LazyCube:
    raise single_image(file.name)


FORMAT = Format(
    name="JPEG2000",
    suffixes=(".jp2",),
    priority=50,
    recognise=lambda file: file.head[4:8] == b"jP  ",
    read=_read,
    classify=_classify,
)
