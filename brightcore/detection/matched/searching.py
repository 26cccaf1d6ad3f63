"""Searching a cube part by part, on this machine's threads or on a cluster."""

import math
from collections.abc import Iterator
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._utils.boxes import Box, Place, Shape, places_in, search_bytes
from ..._utils.budget import jobs_at_once
from ..._utils.parallel import in_order, thread_imap
from ..._utils.progress import Progress, no_progress
from ..._utils.resources import release_memory, require_memory, thread_cap, thread_count
from ...settings import Settings
from ..blocks import frozen
from ..cache import CubeCache
from ..event_voxels import EventVoxels
from . import waves
from .block_means import Part
from .events import find_events
from .pyramid import add_coarser
from .residual import Residual
from .scene import Scene
from .search import Search

MIN_FRAMES = 5
CATALOGUE_BYTES = 0.5  # for each of the cube's voxels, if a hundredth of them lie in events


class Outcome(NamedTuple):
    """What the search of one part found. Its indices are those of the whole cube."""

    place: Place
    voxels: EventVoxels
    # All the light round each peak that stood out, and each outline, with the peak's reliability.
    held: np.ndarray
    reliability: np.ndarray
    lost: np.ndarray  # the frames that have data, and were left out
    gains: np.ndarray  # of the part's frames
    flow_speed: float
    has_waves: bool


def prepared(part: Part, like: Search | None = None) -> Search:
    """Subtract a part's scene. A search that it is `like` gives the flows and the waves."""
    first, last = part.observed()[[0, -1]]
    scene = Scene(part, range(first, last + 1), like=like.scene if like else None)
    residual = Residual(
        part, scene.cube(), scene.flow_speed, unknown=scene.unknown, fit_frames=True
    )
    return Search(residual, like.waves if like else waves.design(residual), scene)


def parts_in(cache: CubeCache, boxes: list[Box], progress: Progress) -> Iterator[Part]:
    """Yield some boxes of a cube."""
    frames = cache.frames
    shifts = cache.shifts(progress)
    for data, (times, _, _) in zip(frames.boxes(boxes, progress), boxes, strict=True):
        yield Part(data, frames.scale[times], shifts[times] - shifts[times.start], frames.counts)


def search_of(cache: CubeCache, progress: Progress = no_progress) -> Search:
    """Return the search of a cube that is a single part. It is kept, for tuning and the player."""

    def prepare() -> Search:
        (part,) = parts_in(cache, [places_in(cache.frames.shape)[0].box], progress)
        progress("Finding the quiet Sun", 0, 1)
        return prepared(part, search_of(cache.like) if cache.like else None)

    return cache.once("search", prepare)


def outcomes(cache: CubeCache, settings: Settings, progress: Progress) -> Iterator[Outcome]:
    """Search each part of a cube that has data, and yield what it found, in a fixed order."""
    shape = cache.frames.shape
    places = places_in(shape)
    size = search_bytes(shape)
    if not cache.has("search"):
        require_memory(size, "The matched search")
    if len(places) == 1:
        yield _outcome(search_of(cache, progress), places[0], shape, settings, progress)
        return
    jobs = zip(parts_in(cache, [place.box for place in places], progress), places, strict=True)
    work = partial(_search_part, shape=shape, settings=settings)
    if cache.cluster:
        found = in_order(cache.cluster, work, jobs, cache.cluster.room)
    else:
        at_once = min(jobs_at_once(size, CATALOGUE_BYTES * math.prod(shape)), thread_count())
        found = thread_imap(partial(work, threads=thread_count() // at_once), jobs, lambda: at_once)
    for done, outcome in enumerate(found, 1):
        release_memory()
        progress("Searching the parts", done, len(places))
        if outcome:
            yield outcome


def _search_part(
    job: tuple[Part, Place], shape: Shape, settings: Settings, threads: int = 0
) -> Outcome | None:
    part, place = job
    # The corners of a full disc may be missing, or filled with one value.
    if len(part.observed()) < MIN_FRAMES or np.nanmin(part.data) == np.nanmax(part.data):
        return None
    context = copy_context()
    context.run(thread_cap.set, threads or thread_count())
    search = context.run(prepared, part._replace(data=frozen(part.data)))
    return context.run(_outcome, search, place, shape, settings, no_progress)


def _outcome(
    search: Search, place: Place, shape: Shape, settings: Settings, progress: Progress
) -> Outcome:
    residual = search.residual
    found = find_events(search, search.candidates(progress), settings, progress)
    voxels = add_coarser(residual, found, settings, progress)
    reliability = np.append(found.voxels.columns["reliability"], [0, 0])[found.owner]
    reliability = np.append(reliability, voxels.columns["reliability"][voxels.owner])
    held = place.in_cube(np.append(found.flat, voxels.index)[reliability > 0], shape)
    corner = np.array([place.box[1].start, place.box[2].start, 0], np.float32)
    return Outcome(
        place,
        replace(voxels, index=place.in_cube(voxels.index, shape), centres=voxels.centres + corner),  # type: ignore[operator]
        held,
        reliability[reliability > 0].astype(np.float32),
        np.setdiff1d(residual.observed, np.flatnonzero(residual.seen)) + place.box[0].start,
        np.where(residual.seen, residual.gains, np.nan),
        residual.flow_speed,
        search.waves is not None,
    )
