"""Frames from anything that can be indexed like an array, whatever the order of its axes."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._utils.limits import (
    MAX_FRAMES,
    MAX_NUMBER,
    MAX_PACKING,
    MAX_PIXELS,
    MAX_SIDE,
    MAX_VOXELS,
    check,
)
from .._utils.progress import checkpoint
from .._utils.resources import READ_LESS, require_memory
from ..errors import InputError, SettingsError
from .input_file import InputFile, truncated
from .options import ReadOptions

Shapes = dict[str, tuple[int, ...]]  # of the arrays in a file, by name
Opener = Callable[[], AbstractContextManager[Any]]
MAPPED_VOXELS = 8_000_000  # at a time, where a frame is spread over a whole file
MAX_COLOURS = 4  # a last axis this short holds planes, as of RGBA or IQUV, and is not x


class SeveralPlanes(SettingsError):
    """There is more than one image for each time step, and none of them was chosen."""

    count = 0


class SingleImage(InputError):
    """There is one image, where a series is needed."""


@dataclass(frozen=True)
class Layout:
    """Where a cube lies in a stored array."""

    shape: tuple[int, int, int]
    axes: tuple[int, int, int]  # the stored axes of time, y and x
    fixed: tuple[int, ...]  # the index along each of the other axes
    first: int = 0  # interleaved planes: the first frame, and the step between frames
    stride: int = 1
    single: bool = False  # whether the stored array is one time step, and lacks the first axis

    @classmethod
    def from_shape(
        cls,
        shape: tuple[int, ...],
        options: ReadOptions,
        name: str,
        time_axis: int | None = None,
        sky: Sequence[int] = (),
    ) -> "Layout":
        """Lay a cube out. `time_axis` and the two axes on the `sky` are those that a file names."""
        long = long_axes(shape)
        if min(shape, default=0) < 1 or len(long) < 2:
            raise InputError(
                f"{name} holds no images: its shape is {shape}. Give a time series of images."
            )
        if len(long) == 2:
            raise single_image(name)
        if len(long) > 3 and not sky and not options.axes and long[-1] != time_axis:
            colours = shape[long[-1]] <= MAX_COLOURS < shape[long[-3]]
            long = long[:-1] if colours else long
        if not options.axes and len(sky) == 2 and set(sky) <= set(long) - {time_axis}:
            y, x = sorted(sky)
            t = time_axis if time_axis in long else next(a for a in long if a not in sky)
        elif options.axes or time_axis not in long:
            order = options.axes or "tyx"
            kept = [long[0], *long[-2:]] if order[0] == "t" else [*long[:2], long[-1]]
            t, y, x = (kept[order.index(letter)] for letter in "tyx")
        else:
            t = long.pop(long.index(time_axis))
            y, x = long[-2:]
        others = [1 if axis in (t, y, x) else length for axis, length in enumerate(shape)]
        stride = options.planes or 1
        if shape[t] % stride:
            raise SettingsError(
                f"The {shape[t]} images in {name} do not divide into {stride} planes. Check planes."
            )
        require_shape((shape[t] // stride, shape[y], shape[x]), name)
        planes = math.prod(others) * stride
        require_count(f"{name}: its count of planes", planes, MAX_NUMBER)
        if (options.plane is None and planes > 1) or (options.plane or 0) >= planes:
            error = SeveralPlanes(
                f"{name} has {planes} image(s) for each time step. "
                f"Choose from 0 to {planes - 1} with --plane (plane= in Python)."
            )
            error.count = planes
            raise error
        first, *fixed = map(int, np.unravel_index(options.plane or 0, (stride, *others)))
        return cls((shape[t] // stride, shape[y], shape[x]), (t, y, x), tuple(fixed), first, stride)

    @classmethod
    def of_image(
        cls, shape: tuple[int, ...], options: ReadOptions, name: str, sky: Sequence[int] = ()
    ) -> "Layout":
        """Lay one time step out, as if its array had a first axis for time."""
        if min(shape, default=0) < 1 or len(long_axes(shape)) < 2:
            raise InputError(f"{name} is no image: its shape is {shape}. Give images.")
        if options.axes or options.planes:
            options = replace(options, axes=None, planes=None)
        layout = cls.from_shape((2, *shape), options, name, 0, [axis + 1 for axis in sky])
        return replace(layout, shape=(1, *layout.shape[1:]), single=True)

    @property
    def fits_axes(self) -> list[int]:
        """Return the FITS numbers of the axes of time, y and x. They count from the last axis."""
        return [len(self.fixed) - axis for axis in self.axes]

    def positions(self, t: Any, y: Any, x: Any) -> list[Any]:
        """Return the place along each stored axis, for a place in the cube."""
        index: list[Any] = list(self.fixed)
        for axis, place in zip(self.axes, (self.first + t * self.stride, y, x), strict=True):
            index[axis] = place
        return index

    @classmethod
    def plain(cls, shape: tuple[int, ...]) -> "Layout":
        return cls((shape[0], shape[1], shape[2]), (0, 1, 2), (0, 0, 0))

    def cut(self, array: Any, frames: range, rows: slice, columns: slice) -> np.ndarray:
        """Return these consecutive frames, rows and columns as (time, y, x)."""
        index = self.positions(frames.start, rows, columns)
        t = self.axes[0]
        index[t] = slice(index[t], frames.stop * self.stride, self.stride)
        block = array[tuple(index[self.single :])]
        if hasattr(block, "dask"):  # we may be inside a task already
            block = block.compute(scheduler="synchronous")
        block = np.asanyarray(block)
        if self.single:
            block = block[None]
        return block.transpose(np.argsort(np.argsort(self.axes)))


@dataclass(frozen=True)
class Scaling:
    """The conversion from stored numbers to values."""

    scale: float = 1.0
    zero: float = 0.0
    blanks: tuple[float, ...] = ()  # stored numbers that stand for missing data
    valid: tuple[float, float] | None = None  # stored numbers outside this range are missing

    def decode(self, stored: np.ndarray, out: np.ndarray) -> None:
        """Write the values of stored numbers into `out`, with NaN for missing data."""
        values = np.ma.getdata(stored)
        with np.errstate(over="ignore", invalid="ignore"):
            if (self.scale, self.zero) == (1, 0):
                out[...] = values
            elif values.itemsize > 2 or not 1e-30 < abs(self.scale) < 1e30:
                # float32 could not hold such a scale, or the offset of unsigned integers
                out[...] = values.astype(float) * self.scale + self.zero
            else:
                out[...] = values
                out *= self.scale
                out += self.zero
            for blank in self.blanks:
                out[values == blank] = np.nan
            if self.valid:
                out[(values < self.valid[0]) | (values > self.valid[1])] = np.nan
        if np.ma.is_masked(stored):
            out[np.ma.getmask(stored)] = np.nan


@dataclass(frozen=True)
class ArrayPixels:
    """`Pixels` from an array, which `open` gives for the length of one read."""

    open: Opener
    layout: Layout
    scaling: Scaling = Scaling()
    slow: bool = False
    bad: "ArrayPixels | None" = None  # is not 0 where the data are missing

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layout.shape

    def scaled(self, factor: float) -> "ArrayPixels":
        """Return the same pixels, multiplied by a factor before they become float32."""
        scale, zero = self.scaling.scale * factor, self.scaling.zero * factor
        return replace(self, scaling=replace(self.scaling, scale=scale, zero=zero))

    def read(
        self, frames: np.ndarray, rows: slice, columns: slice, dtype: Any = np.float32
    ) -> np.ndarray:
        ys, xs = range(self.shape[1])[rows], range(self.shape[2])[columns]
        out = np.empty((len(frames), len(ys), len(xs)), dtype)
        for down, across in self._bands(len(ys), len(xs)):
            band = [slice(part.start, part.stop) for part in (ys[down], xs[across])]
            images = iter(out[:, down, across])
            for run in _runs(frames):
                with self.open() as array:
                    for frame in self.layout.cut(array, run, *band):
                        checkpoint()
                        self.scaling.decode(frame, next(images))
        if self.bad:
            out[self.bad.read(frames, rows, columns) != 0] = np.nan
        return out

    def _bands(self, height: int, width: int) -> list[tuple[slice, slice]]:
        """Return the parts to read in turn. A frame can be spread over a whole mapped file."""
        whole, axes, slowest = slice(None), self.layout.axes, 0
        if isinstance(self.open, Mapped) and not self.layout.single:
            slowest = axes.index(min(axes) if self.open.order == "C" else max(axes))
        if slowest == 0:
            return [(whole, whole)]
        step = max(MAPPED_VOXELS * self.shape[slowest] // math.prod(self.shape), 1)
        parts = [slice(i, i + step) for i in range(0, height if slowest == 1 else width, step)]
        return [(part, whole) if slowest == 1 else (whole, part) for part in parts]


def _runs(frames: np.ndarray) -> list[range]:
    """Split frames into consecutive runs, each of which is fetched at once."""
    pieces = np.split(frames, np.flatnonzero(np.diff(frames) != 1) + 1)
    return [range(int(piece[0]), int(piece[-1]) + 1) for piece in pieces]


@dataclass(frozen=True, eq=False)
class InMemory:
    array: Any

    def __call__(self) -> AbstractContextManager[Any]:
        return nullcontext(self.array)


@dataclass(frozen=True)
class Mapped:
    """Raw numbers in a file.

    Each read maps only the part that it needs, since `ulimit -v` counts mapped bytes as memory.
    """

    file: InputFile
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    order: Literal["C", "F"] = "C"
    member: str = ""  # of a zip file, if the numbers are compressed in one

    def __post_init__(self) -> None:
        size = self.offset + self.dtype.itemsize * math.prod(self.shape)
        if (held := self.file.local(member=self.member).stat().st_size) < size:
            raise truncated(self.file.name, size, held)

    def __call__(self) -> AbstractContextManager[Any]:
        return nullcontext(self)

    def __getitem__(self, index: tuple[int | slice, ...]) -> np.ndarray:
        shape = list(self.shape)
        places = [*index, *[slice(None)] * (len(shape) - len(index))]
        axes = range(len(shape))[:: 1 if self.order == "C" else -1]  # the slowest comes first
        offset = self.offset
        for axis in axes:
            wanted = range(shape[axis])[places[axis]]
            if isinstance(wanted, int):
                first, count, places[axis] = wanted, 1, 0
            else:
                first, count = wanted[0], wanted[-1] - wanted[0] + 1
                places[axis] = slice(None, None, wanted.step)
            offset += first * self.dtype.itemsize * math.prod(shape) // shape[axis]
            shape[axis] = count
            if count > 1:
                break
        path = self.file.local(member=self.member)
        try:
            mapped = np.memmap(path, self.dtype, "r", offset, tuple(shape), self.order)
        except OSError as error:
            raise InputError(f"Cannot map {self.file.name}: {error}. {READ_LESS}") from error
        return mapped.view(np.ndarray)[tuple(places)]


def long_axes(shape: tuple[int, ...]) -> list[int]:
    """Return the axes that are longer than 1."""
    return [axis for axis, length in enumerate(shape) if length > 1]


def is_cube(shape: tuple[int, ...]) -> bool:
    return len(long_axes(shape)) >= 3


def require_numbers(dtype: np.dtype, name: str) -> None:
    if dtype.kind not in "fiub":
        raise InputError(f"{name} holds data of type {dtype}. Give an array of real numbers.")


def single_image(name: str) -> InputError:
    return SingleImage(
        f"{name} is a single image, and brightenings are found in time series. "
        "Give a cube, or a folder, pattern or list of frames."
    )


def several_steps(name: str) -> InputError:
    return InputError(
        f"{name} is a time series itself, and several of those are not joined. Give one of the "
        "files, or run `brightcore survey` on their folder."
    )


def choose_cube(shapes: Shapes, options: ReadOptions, name: str, *, single: bool = False) -> str:
    """Return the name of the array to read: a cube, or the images of a `single` time step."""
    cubes = {key: shape for key, shape in shapes.items() if is_cube(shape)}
    if single and not cubes:
        return choose_cube({key: (2, *shape) for key, shape in shapes.items()}, options, name)
    if not cubes:
        if any(len(long_axes(shape)) == 2 for shape in shapes.values()):
            raise single_image(name)
        raise InputError(f"{name} holds no cube of images. Give a time series of images.")
    if options.dataset is None and len(cubes) == 1:
        return next(iter(cubes))
    for key in sorted(cubes, key=lambda key: key != options.dataset):
        if (options.dataset or "").lower().lstrip("/") in (key.lower(), *key.lower().split(" ", 1)):
            return key
    choices = "; ".join(f"{key} {shape}" for key, shape in cubes.items())
    what = "several cubes" if options.dataset is None else f"no cube called {options.dataset!r}"
    raise SettingsError(
        f"{name} holds {what}. Choose with --dataset (dataset= in Python) from: {choices}."
    )


def require_shape(shape: tuple[int, ...], name: str) -> None:
    """Check a cube's (frames, rows, columns), before anything is made for each of them."""
    sizes = {
        "count of frames": (shape[0], MAX_FRAMES),
        "longer side": (max(shape[1:]), MAX_SIDE),
        "count of pixels in a frame": (math.prod(shape[1:]), MAX_PIXELS),
        "count of voxels": (math.prod(shape), MAX_VOXELS),
    }
    for what, (size, most) in sizes.items():
        require_count(f"{name}: its {what}", size, most)


def require_stored(claimed: int, stored: int, name: str) -> None:
    """Refuse a large array that the file only declares."""
    require_count(f"{name}: its size in bytes", claimed, max(MAX_PACKING * stored, 10**8))


def require_count(what: str, count: int, most: int) -> None:
    remedy = "Its header may be damaged: save or download it again."
    check(what, count, 0, most, remedy=remedy, error=InputError)


def require_room(shape: tuple[int, ...], options: ReadOptions, bytes_per_voxel: int) -> None:
    """Check a cube that is about to be loaded against the stated limit and the machine."""
    voxels = math.prod(shape)
    cube = f"A cube of {shape[0]} frames of {shape[2]} x {shape[1]} pixels"
    if options.max_gigabytes is not None and 4 * voxels > options.max_gigabytes * 1e9:
        raise InputError(
            f"{cube} takes {4 * voxels / 1e9:.3g} GB, and max_gigabytes is "
            f"{options.max_gigabytes:g}. {READ_LESS}"
        )
    require_memory(voxels * bytes_per_voxel, cube)
