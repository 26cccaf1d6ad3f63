"""The file formats. Each module here that has a `FORMAT` is found and used automatically."""

import pkgutil
from collections.abc import Callable, Sequence
from enum import Enum
from functools import cache
from importlib import import_module
from typing import NamedTuple

from ..frames import Frame
from ..headers import Header
from ..input_file import InputFile
from ..options import ReadOptions
from ..series import LazyCube


class Kind(Enum):
    """What a file holds, in words for a message."""

    CUBE = "a cube"
    FRAMES = "2-D frames"
    SPECTRA = "spectra, not images"
    NO_IMAGE = "FITS without an image"
    ARCHIVE = "an archive, which a survey does not unpack"
    OUR_OUTPUT = "written by brightcore"
    UNKNOWN = "not an observation"


class Contents(NamedTuple):
    """What a quick look at a file shows."""

    kind: Kind
    header: Header = Header({})  # of the cube, or of the first frame
    frames: Sequence[Frame] = ()


class Format(NamedTuple):
    """One file format, and the functions that read it."""

    name: str
    suffixes: tuple[str, ...]  # A survey reports such a file as failed if it is not recognised.
    priority: int  # The lowest is asked first. A format without a signature should come late.
    recognise: Callable[[InputFile], bool]
    read: Callable[[InputFile, ReadOptions], LazyCube]
    read_step: Callable[[InputFile, ReadOptions], Frame] | None = None  # for one time step a file
    classify: Callable[[InputFile], Contents] = lambda _: Contents(Kind.CUBE)


@cache
def all_formats() -> list[Format]:
    """Return the formats of the modules in this folder, in order of priority."""
    modules = [import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
    found = [module.FORMAT for module in modules if hasattr(module, "FORMAT")]
    return sorted(found, key=lambda each: each.priority)


def format_of(file: InputFile) -> Format | None:
    """Return the format that recognises a file's content, if any does."""
    if file.head[257:262] == b"ustar":  # The first name in a tar file could pass for a signature.
        return None
    return next((each for each in all_formats() if each.recognise(file)), None)
