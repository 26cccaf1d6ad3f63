"""Events of any lifetime and size, by searching the cube again in ever larger bins.

Each level takes what the one before has left: the events that were compact there are subtracted,
so that a train of flashes or two neighbours do not pass for one long or wide event.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._utils.jit import jit
from ..._utils.parallel import thread_map
from ..._utils.progress import Progress
from ...selection import MIN_RELIABILITY
from ...settings import Settings
from ..blocks import frozen
from ..event_voxels import EventVoxels
from .block_means import Part
from .events import Found, find_events
from .merging import Catalogue, merged, outline_sizes
from .pixel_noise import bin_edges
from .residual import Residual
from .scene import Scene
from .search import Search

# The filters of one level span a factor of 4 in time, and nearly that in space.
TIME_STEP = 4
SPACE_STEP = 3
MIN_BINS = (12, 16, 16)  # along t, y and x, for a level to have a scene and a noise
# An event is compact, and is measured well, up to a sigma of about 5 frames and 4 px of its level.
MAX_FRAMES = 16
MAX_AREA_PX = 120
# A level claims only events that span this many of its bins. A finer level sees the others better.
MIN_FRAMES = 3
MIN_AREA_PX = 6
# Subtracting an event leaves its wings. A peak must have this share of the light that was
# subtracted within two bins of it.
LEFTOVER = 0.4
# A level follows flows between these speeds, in px a bin. Faster ones would smear the features in a
# bin, so there it keeps the finer level's scene.
STILL_PX = 0.08
FASTEST_PX = 0.2

Edges = list[np.ndarray]  # of the bins along t, y and x


class Level(NamedTuple):
    residual: Residual
    edges: Edges  # in the cube's own frames and pixels
    subtracted: np.ndarray | None  # the light of the finer levels' compact events
    found: Found


def add_coarser(
    residual: Residual, found: Found, settings: Settings, progress: Progress
) -> EventVoxels:
    """Add to the events that were `found` in a cube those that are too long or too wide for it."""
    finest = Level(residual, [np.arange(n + 1) for n in residual.shape], None, found)
    catalogue = Catalogue(found.voxels, _too_large(found.voxels, residual.shape))
    for level in _levels(finest, settings.replace(keep_ghosts=False), progress):
        voxels = level.found.voxels
        if (claimed := _claimed(level, residual.shape)).any():
            coarse = Catalogue(_unbinned(level, residual), _too_large(voxels, level.residual.shape))
            is_wide = level.residual.shape[1:] != residual.shape[1:]
            catalogue = merged(catalogue, coarse, claimed, is_wide, residual.shape)
    return catalogue.voxels


def _levels(first: Level, settings: Settings, progress: Progress) -> list[Level]:
    """Return the levels that are coarser in time, and then those that are so in space too."""

    def coarser(level: Level, steps: tuple[int, ...]) -> Iterator[Level]:
        while found := _coarser(level, steps, settings, progress):
            level = found
            yield level

    def wider(level: Level) -> list[Level]:
        return list(coarser(level, (1, SPACE_STEP, SPACE_STEP)))

    in_time = []

    def longer() -> Iterator[Level]:
        yield first
        for level in coarser(first, (TIME_STEP, 1, 1)):
            in_time.append(level)
            yield level

    in_space = thread_map(wider, longer())
    return list(chain(in_time, *in_space))


def _coarser(
    level: Level, steps: tuple[int, ...], settings: Settings, progress: Progress
) -> Level | None:
    """Bin a level and search it, unless too few bins would be left."""
    fine = level.residual
    lengths = len(fine.span), *fine.shape[1:]
    if any(
        step > 1 and n < step * least
        for n, step, least in zip(lengths, steps, MIN_BINS, strict=True)
    ):
        return None
    edges = [bin_edges(n, step) for n, step in zip(fine.shape, steps, strict=True)]
    middles = (edges[0][:-1] + edges[0][1:] - 1) // 2
    light = _compact_light(level.found, fine.shape, edges)
    scene = _binned(fine.scene, [middles[: len(fine.scene)], *edges[1:]], single_frames=True)
    data = _binned(fine.values, edges)
    data += scene
    data -= light
    if level.subtracted is not None:
        light += _binned(level.subtracted, edges)

    part = Part(frozen(data), np.ones(len(data), np.float32), fine.shifts[middles] / steps[1])
    unknown = None
    flow_speed = fine.flow_speed * steps[0] / steps[1]
    if steps[0] > 1 and flow_speed <= FASTEST_PX:
        # A median over the bins spans a longer time, and so holds none of the longer events.
        span = range(*np.searchsorted(edges[0], [fine.span.start, fine.span.stop]))
        flowing = flow_speed > STILL_PX
        from_first = part._replace(shifts=part.shifts - part.shifts[0])
        longer = Scene(from_first, span, follow_flows=flowing)
        scene = longer.cube()
        unknown = longer.unknown
    residual = Residual(part, scene, flow_speed, unknown=unknown)
    search = Search(residual)
    found = find_events(search, search.candidates(progress), settings, progress, has_hits=False)
    return Level(
        residual, [old[new] for old, new in zip(level.edges, edges, strict=True)], light, found
    )


def _binned(cube: np.ndarray, edges: Edges, *, single_frames: bool = False) -> np.ndarray:
    """Return the mean of each bin's valid voxels. With `single_frames`, edges[0] are frames."""
    starts = np.minimum(edges[0], len(cube) - 1) if single_frames else edges[0][:-1]
    stops = starts + 1 if single_frames else edges[0][1:]
    out = np.empty((len(starts), len(edges[1]) - 1, len(edges[2]) - 1), np.float32)
    thread_map(
        lambda i: _bin_frame(frozen(cube[starts[i] : stops[i]]), *edges[1:], out[i]),
        range(len(out)),
    )
    return out


@jit
def _bin_frame(frames: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    total, count = np.empty((2, frames.shape[2]), np.float32)
    for j in range(len(out)):
        total[:] = 0
        count[:] = 0
        for frame in frames:
            for line in frame[rows[j] : rows[j + 1]]:
                for x in range(len(line)):
                    total[x] += line[x] if line[x] == line[x] else np.float32(0)
                    count[x] += line[x] == line[x]
        for i in range(out.shape[1]):
            value = weight = np.float32(0)
            for x in range(columns[i], columns[i + 1]):
                value += total[x]
                weight += count[x]
            out[j, i] = value / weight


def _too_large(voxels: EventVoxels, shape: tuple[int, int, int]) -> np.ndarray:
    """Return, for each event, whether it is too long and whether it is too wide for its level."""
    sizes = outline_sizes(voxels, shape)
    return np.column_stack([sizes.frames > MAX_FRAMES, sizes.area > MAX_AREA_PX])


def _compact_light(found: Found, shape: tuple[int, int, int], edges: Edges) -> np.ndarray:
    """Return, in bins, the foreign light and that of the reliable compact events."""
    reliable = found.voxels.columns["reliability"] >= MIN_RELIABILITY
    compact = reliable & ~_too_large(found.voxels, shape).any(axis=1)
    taken = np.append(compact, [True, False])[found.owner] & np.isfinite(found.excess)
    light = found.excess[taken]
    bins = []
    for place, each in zip(np.unravel_index(found.flat[taken], shape), edges, strict=True):
        bins.append(np.repeat(np.arange(len(each) - 1), np.diff(each))[place])
        light = light / np.diff(each).astype(np.float32)[bins[-1]]
    out = np.zeros([len(each) - 1 for each in edges], np.float32)
    np.add.at(out.reshape(-1), np.ravel_multi_index(bins, out.shape), light)
    return out


def _claimed(level: Level, shape: tuple[int, int, int]) -> np.ndarray:
    """Return which of a level's events are large enough for it, and are no leftovers."""
    assert level.subtracted is not None
    binned = level.residual.shape
    sizes = outline_sizes(level.found.voxels, binned)
    corners = zip(np.maximum(sizes.low - 2, 0), sizes.high + 3, strict=True)
    nearby = [level.subtracted[tuple(map(slice, *box))].max() for box in corners]
    claimed = sizes.peak >= LEFTOVER * np.array(nearby)
    claimed &= (sizes.frames >= MIN_FRAMES) | (binned[0] == shape[0])
    return claimed & ((sizes.area >= MIN_AREA_PX) | (binned[1:] == shape[1:]))


def _unbinned(level: Level, residual: Residual) -> EventVoxels:
    """Return a level's events in the cube's own voxels, with an even slope across each bin."""
    voxels = level.found.voxels
    shape = level.residual.shape
    bins = np.unravel_index(voxels.index, shape)
    source = np.arange(len(voxels.index))  # each voxel's bin
    index = np.zeros(len(source), np.int64)
    excess = voxels.excess
    for axis, edges in enumerate(level.edges):
        widths = np.diff(edges)[bins[axis][source]]
        offset = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
        source, index, excess = (np.repeat(each, widths) for each in (source, index, excess))
        index = index * residual.shape[axis] + edges[bins[axis][source]] + offset
        across = (offset + 0.5) / np.repeat(widths, widths) - 0.5
        excess = excess + across * _slopes(voxels, int(np.prod(shape[axis + 1 :])))[source]
    order = np.argsort(index)
    order = order[np.isfinite(residual.values.take(index[order]))]
    index = index[order]
    source = source[order]
    excess = np.maximum(excess[order], voxels.excess[source] / 2)

    t, y, x = np.divide(residual.shape, shape)
    units = {"t_frame": t, "y_px": y, "x_px": x, "vy_px_frame": y / t, "vx_px_frame": x / t}
    units["total_brightness"] = t * y * x
    assert voxels.centres is not None
    centres = voxels.centres[source] * np.array([1, 1, y * x], np.float32)
    for axis, edges in enumerate(level.edges[1:]):
        centres[:, axis] = np.interp(centres[:, axis] + 0.5, np.arange(len(edges)), edges) - 0.5
    return replace(
        voxels,
        index=index,
        owner=voxels.owner[source],
        value=residual.data_under(index),
        excess=excess,
        weight=excess.astype(np.float32),
        centres=centres,
        columns={
            name: values * units.get(name.removesuffix("_err"), 1)
            for name, values in voxels.columns.items()
        },
    )


def _slopes(voxels: EventVoxels, stride: int) -> np.ndarray:
    """Return each voxel's slope of brightness along an axis, from its neighbours in its event."""
    total, count = np.zeros((2, len(voxels.index)))
    for side in (-1, 1):
        wanted = voxels.index + side * stride
        at = np.searchsorted(voxels.index, wanted).clip(max=len(wanted) - 1)
        found = (voxels.index[at] == wanted) & (voxels.owner[at] == voxels.owner)
        total += found * side * (voxels.excess[at] - voxels.excess)
        count += found
    return total / np.maximum(count, 1)
