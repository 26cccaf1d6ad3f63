"""The frames in a FITS file: its 2-D images, or one plane of a small stack."""

from collections.abc import Sequence
from typing import Any

from ..._utils.progress import checkpoint
from ..arrays import Layout
from ..frames import Frame, is_image
from ..hdus import Image
from ..headers import Header
from ..options import NO_OPTIONS, ReadOptions
from ..pointing import sky_axes


def _sides(image: Image) -> tuple[int, ...]:
    return tuple(length for length in image.shape if length > 1)


def frame_of(image: Image, header: Header, options: ReadOptions) -> Frame:
    name = image.file.name
    layout = Layout.of_image(image.shape, options, name, sky_axes(header, len(image.shape)))
    return Frame(name, header, image.pixels(layout), image.file)


def frames_in(images: Sequence[tuple[Image, Header]]) -> list[Frame]:
    """A file's frames: the first image for each time. The others are errors, masks and so on."""
    flat = [
        (image, header) for image, header in images if is_image(image.shape) and not image.auxiliary
    ]
    frames: dict[Any, Frame] = {}
    for image, header in flat:
        checkpoint()
        if _sides(image) == _sides(flat[0][0]):
            time = header.mid_time() if len(flat) > 1 else None
            frames.setdefault(time, frame_of(image, header, NO_OPTIONS))
    return list(frames.values())
