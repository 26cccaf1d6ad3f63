"""From events' voxels to the tables of events, tracks and fragments. Every method ends here."""

import numpy as np
import pandas as pd

from .._utils.jit import jit
from .._utils.parallel import shares, thread_map
from .._utils.progress import checkpoint
from ..columns import TABLES, Flag, is_radiance
from ..grid import Grid
from ..preparation.slit import UNSUMMED
from ..surface import heliographic, km_per_arcsec
from . import motion
from ._kernels import labelling
from .blocks import Frames
from .event_voxels import EventVoxels
from .shape import shape_columns

Table = dict[str, np.ndarray]
PIECE_VOXELS = 1_000_000  # A thread labels this many at once.
# These are the columns of the sums over a set of voxels. PLAIN positions are not weighted.
COUNT, EXCESS, WEIGHT, WEIGHT_T, WEIGHT_Y, WEIGHT_X, PLAIN_T, PLAIN_Y, PLAIN_X = range(9)
# Numba needs the flags as plain integers.
EDGE = int(Flag.EDGE)
FIRST_FRAME = int(Flag.FIRST_FRAME)
LAST_FRAME = int(Flag.LAST_FRAME)
SATURATED = int(Flag.SATURATED)
STEADY = int(Flag.STEADY)
# These columns are only steps on the way, and are left out of the tables.
WORKING = (
    "owner",
    "t",
    "y",
    "x",
    "weight",
    "km_per_arcsec",
    "variance",
    "step_squares",
    "step_variances",
)
STILL_LIT = 0.3  # An event with this share of its greatest light at both ends has not faded.
SLIT_WIDTH = 0.33  # arcsec, of the spectrograph of IRIS


def tabulate(voxels: EventVoxels, frames: Frames, drift: np.ndarray) -> dict[str, pd.DataFrame]:
    """Measure the events. Their speeds leave out `drift`, the Sun's shift in each frame.

    A fragment is a connected patch of an event in one frame, and a track's row is the whole event
    in one frame. The fragments' sums add up to the tracks', and those to the events'.
    """
    grid = frames.grid
    sums, brightest, flags = _fragments(voxels, frames)
    owner = voxels.owner[brightest].astype(np.int64)
    t = voxels.index[brightest] // (grid.shape[1] * grid.shape[2])
    if voxels.whole is not None:
        sums[:, EXCESS] *= voxels.whole[owner]
    fragments = _describe(sums, owner, frames.rate) | {"t": t}

    by_frame = np.flatnonzero(np.diff(owner * grid.shape[0] + t, prepend=-1))
    tracks = _describe(np.add.reduceat(sums, by_frame), owner[by_frame], frames.rate)
    tracks["t"] = t[by_frame]
    tracks["n_frag"] = np.diff(by_frame, append=len(t))
    if voxels.centres is not None:
        whole = tracks["n_frag"] == 1
        for axis, centre in zip("yx", voxels.centres[brightest[by_frame], :2].T, strict=True):
            tracks[axis][:] = centre
            fragments[axis][by_frame[whole]] = centre[whole]
        fragments["variance"] = voxels.centres[brightest, 2].astype(float)
    peaks = voxels.excess[brightest] * frames.rate
    tracks["max_brightness"] = np.maximum.reduceat(peaks, by_frame)

    by_event = np.flatnonzero(np.diff(owner, prepend=-1))
    events = _describe(np.add.reduceat(sums, by_event), owner[by_event], frames.rate)
    first = t[by_event]
    last = np.maximum.reduceat(t, by_event)
    peak = motion.first_greatest(peaks, owner, by_event)
    peak_t, peak_y, peak_x = np.unravel_index(voxels.index[brightest[peak]], grid.shape)
    frame_counts = np.bincount(tracks["owner"], minlength=len(by_event))
    track_starts = np.cumsum(frame_counts) - frame_counts
    events |= {
        "duration_frames": last - first + 1,
        "volume_vox": events["area_px"],
        "area_px": events["area_px"] / frame_counts,
        "background": voxels.background * frames.rate,
        "max_brightness": peaks[peak],
        "n_frag": np.maximum.reduceat(tracks["n_frag"], track_starts),
        "flags": (np.bitwise_or.reduceat(flags, by_event) | voxels.flags).astype(np.int64),
        "first_frame": grid.frame[first].astype(np.int64),
        "last_frame": grid.frame[last].astype(np.int64),
        "peak_frame": grid.frame[peak_t].astype(np.int64),
        "peak_y_px": grid.y[peak_y].astype(np.int64),
        "peak_x_px": grid.x[peak_x].astype(np.int64),
    }
    events["flags"][_never_fading(tracks, events["flags"], track_starts)] |= STEADY
    if grid.frame_spans is not None:
        events["duration_s"] = grid.frame_spans[1][last] - grid.frame_spans[0][first]
    events["total_brightness"] += voxels.columns.get("hidden_brightness", 0)
    if grid.observer_distance and grid.has_scale:
        events["km_per_arcsec"] = km_per_arcsec(grid, events["t"], events["y"], events["x"])
    events |= motion.track_columns(tracks, events, peak_t, grid, drift)
    events |= motion.step_columns(fragments, events, grid, drift)
    events |= shape_columns(voxels, tracks, events, frames, drift)
    events |= voxels.columns
    events |= _fluences(tracks, events, frames)
    if voxels.centres is not None:
        events |= motion.without_noise(events)
    for name in ("speed_px_frame", "speed_km_s"):  # The paper defines these for n_frag = 1 alone.
        if f"fragment_{name}" in events:
            events[name] = np.where(events["n_frag"] == 1, events[f"fragment_{name}"], np.nan)

    events["t_frame"] = _add_places(events, grid)
    _add_places(tracks, grid)
    _, fragments["y_px"], fragments["x_px"] = grid.to_source(t, fragments["y"], fragments["x"])
    for table in (tracks, fragments):
        table["frame"] = grid.frame[table["t"]].astype(np.int64)
    if grid.time is not None:
        events["time"] = grid.time_at(events["t"])
        tracks["time"] = grid.time[tracks["t"]]
    events |= _on_the_sun(events, grid)
    if frames.slit_columns is not None:
        events |= _from_slit(voxels, frames.slit_columns, grid)
    fragments["fragment_id"] = np.arange(1, len(t) + 1)
    tables = {"events": events, "tracks": tracks, "fragments": fragments}
    return {name: _to_frame(name, table) for name, table in tables.items()}


def _fluences(tracks: Table, events: Table, frames: Frames) -> Table:
    """Integrate each event's light over area and time, by each frame's own share of the time."""
    grid = frames.grid
    # A cube that takes every second pixel of its source has a quarter of the light.
    area = abs(np.prod(np.diff(grid.to_source(0, [0, 1], [0, 1])[1:])))
    if is_radiance(frames.unit):
        area = grid.pixel_area or np.nan
    step = grid.cadence or 1.0
    spans = grid.frame_spans
    dwell = step if spans is None else (spans[1] - spans[0])[tracks["t"]]
    seen = np.bincount(tracks["owner"], tracks["total_brightness"] * dwell, len(events["owner"]))
    columns = {"fluence": area * (seen + step * events.get("hidden_brightness", 0))}
    if "total_brightness_err" in events:
        columns["fluence_err"] = area * step * events["total_brightness_err"]
    return columns


def _never_fading(tracks: Table, flags: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return which events shine at both ends of the series, with much of their greatest light."""
    light = tracks["total_brightness"]
    both = FIRST_FRAME | LAST_FRAME
    ends = np.minimum(light[starts], light[np.append(starts[1:], len(light))[: len(starts)] - 1])
    return (flags & both == both) & (ends >= STILL_LIT * np.maximum.reduceat(light, starts))


def _fragments(voxels: EventVoxels, frames: Frames) -> list[np.ndarray]:
    """Return each fragment's sums, brightest voxel and flags, in order of event and then frame."""
    nt, ny, nx = frames.shape
    saturation = np.float32(frames.meta.get("saturation") or np.inf) * frames.scale

    def sum_frames(share: tuple[int, int]) -> tuple[np.ndarray, ...]:
        part = slice(*np.searchsorted(voxels.index, np.array(share) * ny * nx))
        where, links = labelling.link(voxels.index[part], ny, nx)
        grouped = labelling.components(links, voxels.owner[part], labelling.IN_FRAME)
        light = voxels.value[part], voxels.excess[part], voxels.weight[part]
        sums, brightest, flags = _sum_fragments(where, *grouped, *light, saturation, nt, ny, nx)
        return sums, brightest + part.start, flags

    pieces = thread_map(sum_frames, shares(0, nt, len(voxels.index) // PIECE_VOXELS + 1))
    columns = [np.concatenate(column) for column in zip(*pieces, strict=True)]
    order = np.argsort(voxels.owner[columns[1]], kind="stable")
    return [np.take(column, order, axis=0) for column in columns]


def _to_frame(name: str, table: Table) -> pd.DataFrame:
    """Put the standard columns first, in their order. Events and fragments are indexed by id."""
    order = [*TABLES[name], *(column for column in table if column not in WORKING)]
    columns = {column: table[column] for column in order if column in table}
    key = next(iter(columns))
    index = None if name == "tracks" else pd.Index(columns.pop(key), name=key)
    return pd.DataFrame(columns, index=index, copy=False)


def _describe(sums: np.ndarray, owner: np.ndarray, rate: float) -> Table:
    """Turn sums over voxels into centroids, areas and total brightness."""
    lit = sums[:, WEIGHT] > 0  # otherwise no voxel has counts to weigh it by
    weight = np.where(lit, sums[:, WEIGHT], sums[:, COUNT])
    t, y, x = (
        np.where(lit, sums[:, WEIGHT_T + axis], sums[:, PLAIN_T + axis]) / weight
        for axis in range(3)
    )
    return {
        "owner": owner,
        "event_id": owner + 1,
        "t": t,
        "y": y,
        "x": x,
        "weight": weight,
        "area_px": sums[:, COUNT].astype(np.int64),
        "total_brightness": sums[:, EXCESS] * rate,
    }


def _add_places(table: Table, grid: Grid) -> np.ndarray:
    """Add positions in the source and on the Sun, and return the times as source frames."""
    position = table["t"], table["y"], table["x"]
    t_frame, table["y_px"], table["x_px"] = grid.to_source(*position)
    if grid.has_pointing:
        table["x_arcsec"], table["y_arcsec"] = grid.to_solar(*position)
    if grid.pixel_area is not None:
        table["area_arcsec2"] = table["area_px"] * grid.pixel_area
    return t_frame


def _on_the_sun(events: Table, grid: Grid) -> Table:
    """Return the events' heliographic columns and true areas, as far as they are known."""
    columns = {}
    if grid.has_observer and grid.has_pointing and grid.time is not None:
        columns = heliographic(grid, events["time"], events["x_arcsec"], events["y_arcsec"])
    if "km_per_arcsec" in events:
        columns["area_Mm2"] = events["area_arcsec2"] * (events["km_per_arcsec"] / 1000) ** 2
    return columns


def _from_slit(voxels: EventVoxels, slit_x: np.ndarray, grid: Grid) -> Table:
    """Measure how near each event's outline comes to the slit, with the part that masks hide."""
    count = len(voxels.background)
    (nt, ny, nx) = grid.shape
    edges = np.searchsorted(voxels.index, np.arange(nt + 1) * ny * nx)
    hidden = [np.insert(outline, 0, event, axis=1) for event, outline in voxels.hidden.items()]
    whose, when, _, where = np.concatenate([np.empty((0, 4), int), *hidden]).T
    scale = UNSUMMED
    if grid.has_scale:
        scale = np.median(np.hypot(grid.coords["cd11"], grid.coords["cd21"]))
    half_pixel = abs(grid.to_source(0, 0, 0.5)[2] - grid.x[0])
    least = np.full(count, np.nan)
    crossed = np.zeros(count, np.int64)
    for t in np.flatnonzero(np.isfinite(slit_x)):
        checkpoint()
        seen = slice(edges[t], edges[t + 1])
        owner = np.append(voxels.owner[seen], whose[when == t])
        offset = grid.x[np.append(voxels.index[seen] % nx, where[when == t])] - slit_x[t]
        distance = np.maximum(np.abs(offset) - half_pixel, 0)
        distance[np.isin(owner, np.intersect1d(owner[offset < 0], owner[offset > 0]))] = 0
        np.fmin.at(least, owner, distance)
        crossed[np.unique(owner[distance * scale <= SLIT_WIDTH / 2])] += 1
    columns = {"slit_distance_px": least, "slit_frames": crossed}
    if grid.has_scale:
        columns["slit_distance_arcsec"] = least * scale
    return columns


@jit
def _sum_fragments(
    where: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    value: np.ndarray,
    excess: np.ndarray,
    weights: np.ndarray,
    saturation: np.ndarray,
    nt: int,
    ny: int,
    nx: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sum each fragment's voxels, and find its brightest voxel and its flags."""
    n = len(starts) - 1
    sums = np.zeros((n, 9))
    brightest = np.empty(n, np.int64)
    flags = np.zeros(n, np.int64)
    for f in range(n):
        best = members[starts[f]]
        for k in range(starts[f], starts[f + 1]):
            i = members[k]
            t = where[i, 0]
            y = where[i, 1]
            x = where[i, 2]
            weight = max(np.float64(weights[i]), 0.0)
            sums[f, COUNT] += 1
            sums[f, EXCESS] += excess[i]
            sums[f, WEIGHT] += weight
            for axis in range(3):
                sums[f, WEIGHT_T + axis] += weight * where[i, axis]
                sums[f, PLAIN_T + axis] += where[i, axis]
            if excess[i] > excess[best] or (excess[i] == excess[best] and i < best):
                best = i
            flags[f] |= (
                EDGE * (y == 0 or x == 0 or y == ny - 1 or x == nx - 1)
                | FIRST_FRAME * (t == 0)
                | LAST_FRAME * (t == nt - 1)
                | SATURATED * (value[i] >= saturation[t] * np.float32(1 - 1e-6))
            )
        brightest[f] = best
    return sums, brightest, flags
