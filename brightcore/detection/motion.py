"""How events move and evolve: speeds, a fitted velocity, rise and decay, and fragments' tracks.

Tables are sorted by event (`owner`) and frame, with positions `t`, `y`, `x` in cube indices.
Motion is that on the Sun: `drift`, the whole image's (y, x) shift in each frame, is taken out.
"""

import numpy as np

from .._utils.jit import stoppable_jit, stopped
from ..grid import Grid
from ._kernels.labelling import find_root

Table = dict[str, np.ndarray]
LINK_GAP = 2.0  # px. Two fragments whose rims are this near in successive frames are the same one.
MOVING_CHI2 = 9.2  # An event at rest passes this, with two degrees of freedom, once in a hundred.
BLOCK = 64  # This many fragments are passed over together, if all are too far up or down.


def first_greatest(values: np.ndarray, owner: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the row of each owner's greatest value. Of equal values, the first is taken."""
    values = np.nan_to_num(values, nan=-np.inf)
    rows = np.flatnonzero(values == np.maximum.reduceat(values, starts)[owner])
    return rows[np.diff(owner[rows], prepend=-1) > 0]


def track_columns(
    tracks: Table, events: Table, peak: np.ndarray, grid: Grid, drift: np.ndarray
) -> Table:
    """Measure each event's rise and decay, about its `peak` frame, and fit its velocity."""
    owner = tracks["owner"]
    t = tracks["t"]
    n = len(events["owner"])
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    first = t[starts]
    last = np.maximum.reduceat(t, starts)
    columns = {"rise_frames": peak - first + 0.5, "decay_frames": last - peak + 0.5}
    if grid.frame_spans is not None and grid.seconds is not None:
        columns["rise_s"] = grid.seconds[peak] - grid.frame_spans[0][first]
        columns["decay_s"] = grid.frame_spans[1][last] - grid.seconds[peak]

    weight = np.maximum(np.nan_to_num(tracks["total_brightness"]), 0)
    places = _on_the_sun(tracks, drift)
    vy, vx = (_slope(owner, t, place, weight, n) for place in places)
    columns |= {
        "vx_px_frame": vx,
        "vy_px_frame": vy,
        "fitted_speed_px_frame": np.hypot(vx, vy),
        "direction_deg": np.where(
            (vx != 0) | (vy != 0), np.degrees(np.arctan2(vy, vx)) % 360, np.nan
        ),
    }
    if "km_per_arcsec" in events and grid.seconds is not None:
        vy, vx = (_slope(owner, grid.seconds[t], place, weight, n) for place in places)
        columns["fitted_speed_km_s"] = _arcsec(grid, events["t"], vy, vx) * events["km_per_arcsec"]
    return columns


def step_columns(fragments: Table, events: Table, grid: Grid, drift: np.ndarray) -> Table:
    """Measure speeds from frame to frame, and add `parent` and `child` to the fragments.

    A step is the move of the joint centroid of fragments that are linked across two frames, so a
    split or a merge is not itself a jump. With one fragment, it is the move of the centroid.
    """
    owner = fragments["owner"]
    t = fragments["t"]
    n = len(events["owner"])
    radius = np.sqrt(fragments["area_px"] / np.pi)
    (parent, child, group) = np.full((3, len(t)), -1)
    steps = np.zeros((len(t), 5))
    given = owner, t, *_on_the_sun(fragments, drift), radius, fragments["weight"]
    steps = steps[: _follow(*given, parent, child, steps, group, np.zeros((len(t), 6)))]
    fragments["parent"] = parent + 1
    fragments["child"] = child + 1
    before = steps[:, 0].astype(np.int64)
    after = steps[:, 1].astype(np.int64)
    dy, dx, share = steps[:, 2:].T
    whose = owner[before]
    start = t[before]
    end = t[after]
    pairs = np.bincount(whose, share, n)

    def total(values: np.ndarray) -> np.ndarray:
        return np.where(pairs > 0, np.bincount(whose, values * share, n), np.nan)

    lengths = np.hypot(dy, dx)
    columns = {
        "path_length_px": total(lengths),
        "fragment_speed_px_frame": total(lengths / (end - start)) / pairs,
    }
    if "variance" in fragments:  # These are the sums that `without_noise` needs.
        columns["step_squares"] = total(lengths**2)
        columns["step_variances"] = total(
            fragments["variance"][before] + fragments["variance"][after]
        )
    if "km_per_arcsec" in events:
        lengths = _arcsec(grid, start, dy, dx) * events["km_per_arcsec"][whose]
        columns["path_length_km"] = total(lengths)
        if grid.seconds is not None:
            speeds = lengths / (grid.seconds[end] - grid.seconds[start])
            columns["fragment_speed_km_s"] = total(speeds) / pairs
    return columns


def without_noise(events: Table) -> Table:
    """Take the noise's share out of the fitted speeds and path lengths, and give their errors.

    Noise adds its variance to the square of a length, so even an event at rest seems to move.
    """
    speed = events["fitted_speed_px_frame"]
    path = events["path_length_px"]
    variance = events["vx_px_frame_err"] ** 2 + events["vy_px_frame_err"] ** 2
    true_speed = np.sqrt(np.maximum(speed**2 - variance, 0))
    columns = {"moves": (speed**2 > MOVING_CHI2 * variance / 2).astype(np.int64)}
    with np.errstate(invalid="ignore", divide="ignore"):
        real_share = np.fmax(1 - events["step_variances"] / events["step_squares"], 0)
        # Steps that are smaller than the noise still add up to the fitted displacement.
        straight = np.minimum(true_speed * (events["duration_frames"] - 1), path)
        true_path = np.fmax(path * np.sqrt(real_share), straight)
        for name, unit, value, error in (
            ("fitted_speed", "_px_frame _km_s", true_speed, np.sqrt(variance / 2)),
            ("path_length", "_px _km", true_path, np.sqrt(events["step_variances"] / 2)),
        ):
            in_px, in_km = (name + suffix for suffix in unit.split())
            columns |= {in_px: value, f"{in_px}_err": error}
            if in_km in events:
                scale = events[in_km] / events[in_px]
                scale[events[in_px] == 0] = 0
                columns |= {in_km: value * scale, f"{in_km}_err": error * scale}
    return columns


def _on_the_sun(table: Table, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's y and x in the pixels of the first frame."""
    return table["y"] - drift[table["t"], 0], table["x"] - drift[table["t"], 1]


def _arcsec(grid: Grid, t: np.ndarray, dy: np.ndarray, dx: np.ndarray) -> np.ndarray:
    """Return the length of steps on the sky, in arcsec."""
    return np.hypot(*grid.to_arcsec_offset(t, dy, dx))


def _slope(
    owner: np.ndarray, u: np.ndarray, v: np.ndarray, weight: np.ndarray, n: int
) -> np.ndarray:
    """Return each owner's weighted least-squares slope of v against u, or NaN for one point."""
    with np.errstate(invalid="ignore", divide="ignore"):
        du, dv = (
            each - (np.bincount(owner, weight * each, n) / np.bincount(owner, weight, n))[owner]
            for each in (u, v)
        )
        slope = np.bincount(owner, weight * du * dv, n) / np.bincount(owner, weight * du * du, n)
    # Rounding leaves a still event 1e-15 px a frame, which would be given a direction.
    return np.where(np.bincount(owner, weight > 0, n) > 1, np.round(slope, 10), np.nan)


@stoppable_jit
def _follow(
    owner: np.ndarray,
    t: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    radius: np.ndarray,
    weight: np.ndarray,
    parent: np.ndarray,
    child: np.ndarray,
    steps: np.ndarray,
    group: np.ndarray,
    sums: np.ndarray,
    flag: np.ndarray,
) -> int:
    """Link each fragment to the nearest in its event's previous frame, and in the next.

    Writes the links as rows, and counts the `steps` of linked groups: (a row before, a row after,
    dy, dx, the group's share of that pair of frames). `group` and `sums` are work buffers.
    """
    n = len(owner)
    count = 0
    low = np.full(n // BLOCK + 1, np.inf)
    high = np.full(n // BLOCK + 1, -np.inf)
    for i in range(n):
        low[i // BLOCK] = min(low[i // BLOCK], y[i] - radius[i])
        high[i // BLOCK] = max(high[i // BLOCK], y[i] + radius[i])
    a = b = 0  # the earlier frame is rows a to b, and the later one b to c
    while b < n:
        c = b + 1
        while c < n and owner[c] == owner[b] and t[c] == t[b]:
            c += 1
        if b > a and owner[a] == owner[b]:
            reach = np.inf if c - a == 2 else LINK_GAP * (t[b] - t[a])
            for i in range(a, c):
                if stopped(flag):
                    return 0
                group[i] = i
                best = reach
                nearest = -1
                start, stop = (b, c) if i < b else (a, b)
                far = reach + radius[i] + 1  # with a pixel to spare, for rounding
                for block in range(start // BLOCK, (stop - 1) // BLOCK + 1):
                    if low[block] - y[i] > far or y[i] - high[block] > far:
                        continue
                    for j in range(max(block * BLOCK, start), min((block + 1) * BLOCK, stop)):
                        if abs(x[i] - x[j]) - radius[j] > far:
                            continue
                        gap = np.hypot(y[i] - y[j], x[i] - x[j]) - radius[i] - radius[j]
                        if gap < best:
                            best = gap
                            nearest = j
                if i < b:
                    child[i] = nearest
                else:
                    parent[i] = nearest
            for i in range(a, c):
                j = child[i] if i < b else parent[i]
                if j >= 0:
                    group[find_root(group, i)] = find_root(group, j)
                for k in range(6):
                    sums[i, k] = 0
            for i in range(a, c):
                side = 0 if i < b else 3
                g = find_root(group, i)
                sums[g, side] += weight[i]
                sums[g, side + 1] += weight[i] * y[i]
                sums[g, side + 2] += weight[i] * x[i]
            first = count
            linked = 0.0
            for g in range(a, c):
                if sums[g, 0] > 0 and sums[g, 3] > 0:
                    steps[count, 0] = a
                    steps[count, 1] = b
                    steps[count, 2] = sums[g, 4] / sums[g, 3] - sums[g, 1] / sums[g, 0]
                    steps[count, 3] = sums[g, 5] / sums[g, 3] - sums[g, 2] / sums[g, 0]
                    steps[count, 4] = sums[g, 0] + sums[g, 3]
                    linked += steps[count, 4]
                    count += 1
            for k in range(first, count):
                steps[k, 4] /= linked
        a = b
        b = c
    return count
