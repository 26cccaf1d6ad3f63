"""A cube in one FITS file, in any HDU and of any number type."""

from ..arrays import choose_cube, is_cube
from ..frames import Frame, from_files
from ..hdus import Image, is_fits, scan
from ..header_cubes import described, layout_of, observed
from ..headers import Header
from ..input_file import InputFile
from ..options import ReadOptions
from ..series import LazyCube
from . import iris
from .fits_frames import frame_of, frames_in

recognise = is_fits


def read(file: InputFile, options: ReadOptions) -> LazyCube:
    primary, images = scan(file)
    iris.refuse_spectra(primary, file.name)
    if not any(is_cube(image.shape) for image, _ in images):
        frames = frames_in(images)
        if len(frames) > 1:
            return from_files(frames, options, file.name)
    image, header = _chosen(images, options, file.name)
    pixels = image.pixels(layout_of(header, image.shape, options, file.name))
    if image.number == 0 and iris.is_level2(header, images):
        series = described(pixels, header, when=iris.NO_AXIS)
        series = iris.with_table(series, header, images, options)
    else:
        series = described(pixels, header)
    return observed(series, header).with_origin("shape", f"HDU {image.number}, {image.shape}")


def stack(file: InputFile, options: ReadOptions) -> Frame:
    """The file as one time step, with an image for each wavelength or Stokes parameter."""
    return frame_of(*_chosen(scan(file)[1], options, file.name), options)


def _chosen(
    images: list[tuple[Image, Header]], options: ReadOptions, name: str
) -> tuple[Image, Header]:
    named = {f"{i.number} {h.text('EXTNAME')}".strip(): (i, h) for i, h in images}
    shapes = {
        key: image.shape
        for key, (image, _) in named.items()
        if options.dataset or not image.auxiliary
    }
    return named[choose_cube(shapes, options, name)]
