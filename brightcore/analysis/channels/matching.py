"""Checking the results that are given to `match`, and pairing each two of them."""

import os
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._utils.limits import MAX_NUMBER, check
from ..._utils.progress import Progress, no_progress, stoppable
from ..._utils.text import as_text
from ..._utils.units import in_unit
from ...errors import InputError, SettingsError
from ...results.result import Result, open_result
from ..regions.region import checked_offset
from ..viewpoints import SAME_SKY_DEG, Reprojection, on_disc
from .chance import by_chance
from .matches import STATES, Matches
from .offsets import Offset, fit_offset
from .pair_tables import cut_short_notices, data_notices, observer_notices, tabulate
from .points import Channel, Reach, in_one_view, one_to_one

if TYPE_CHECKING:  # astropy is slow to import
    from astropy.units import Quantity

# Observers whose distances from the Sun differ by a larger fraction are plainly in different
# places. L1 is 0.01 nearer than the Earth.
SAME_PLACE = 0.02
_NOT_AFTER_OFFSET = "With that offset the results do not overlap."


@stoppable("Matching")
def match(
    *results: Any,
    names: Sequence[str] | None = None,
    radius: "float | Quantity | None" = None,
    window: "float | Quantity | None" = None,
    max_offset: "float | Quantity" = 10.0,
    max_lag: "float | Quantity" = 120.0,
    offset: Any = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Matches:
    """Pair the events of two or more channels one to one, in solar coordinates and real time.

    Humphries, Morgan & Kuridze (2021) propose this to confirm events. For each two channels the
    residual offset and typical lag are estimated first. Events then match, closest first, if
    their centroids lie within `radius` and `window` of that. Two observers who were apart are
    compared on the solar surface, in the arcsec and on the clock of the one that is given first.

    Parameters
    ----------
    *results : Result or path
        Each needs its pointing and its times in UT. Ghosts are left out.
    names : list of str, optional
        By default the channels' own names.
    radius : float or Quantity, optional
        In arcsec. By default 1, or two of the coarser pixels if that is more.
    window : float or Quantity, optional
        In seconds, either way. By default 30, or two of the slower frames if that is more.
    max_offset, max_lag : float or Quantity
        How far the offset (arcsec, along each axis) and the lag (seconds) are searched for.
    offset : (dx, dy) or (dx, dy, lag), optional
        Use this in place of an estimate: a channel's position and time minus the first's, in
        arcsec and seconds or as quantities. For more than two results, a list with one for each
        after the first. (0, 0) trusts the headers.
    seed : int
        For the scrambled catalogues that give the count by chance.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    Matches

    Raises
    ------
    InputError
        If a result has no pointing or no times, or overlaps with no other; or if two observers
        were plainly apart, and the position of one is unknown.

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics 296, 140.

    Examples
    --------
    >>> import brightcore as bc
    >>> data = bc.simulate(shape=(30, 64, 64), n_events=10).cube.values
    >>> where = dict(center=(0, 0), pixel_scale=0.5, start_time="2021-10-01T06:00", cadence=10)
    >>> a, b = (bc.detect(bc.prepare(gain * data, **where)) for gain in (1, 2))
    >>> import astropy.units as u
    >>> matches = bc.match(a, b, offset=(0, 0), window=1 * u.min)
    >>> matches.summary["window_s"].tolist()
    [60.0]
    """
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = tuple(results[0])
    if len(results) < 2:
        raise InputError("Matching needs two or more results. Give one for each channel.")
    radius = None if radius is None else _checked_limit("radius", radius, "arcsec")
    window = None if window is None else _checked_limit("window", window, "s")
    max_offset = _checked_limit("max_offset", max_offset, "arcsec")
    max_lag = _checked_limit("max_lag", max_lag, "s")
    check("seed", seed, 0, whole=True)
    given = None if offset is None else _given_offsets(offset, len(results))
    channels = _channels([_opened(result) for result in results], names)
    search = Reach(max_offset, max_lag)

    couples = list(combinations(range(len(channels)), 2))
    offsets: dict[tuple[int, int], Offset] = {}
    parts = []
    notices = []
    for done, (m, n) in enumerate(couples):
        a, b = in_one_view(channels[m], channels[n])
        _require_comparable(a, b)
        (progress or no_progress)(f"Matching {a.name} with {b.name}", done, len(couples))
        reach = _tolerance(a, b, radius, window)
        # Offsets from the first result are in its view, and hold in no other.
        as_first = Reprojection.between(a.grid, channels[0].grid) is None
        if given is not None:
            shift = Offset(given[n] - given[m], "given")
            if not as_first and shift.value[:2].any():
                raise SettingsError(
                    f"An offset as {channels[0].name} sees it does not hold between {a.name} and "
                    f"{b.name}, since {a.name} looks from elsewhere. Match these two by themselves."
                )
        else:
            shift = fit_offset(a.points, b.points, reach, search)
            via = [offsets.get((0, k), shift) for k in (m, n)]
            if shift.source == "unknown" and as_first and all(v.source == "fitted" for v in via):
                shift = Offset(via[1].value - via[0].value, "chained")
        offsets[m, n] = shift
        apart = _why_no_overlap(a, b, shift.value)
        if apart:
            notices.append(apart)
        else:
            notices += observer_notices(a, b) + data_notices(a, b, shift, search)
        moved = a.points + shift.value
        i, j = one_to_one(moved, b.points, reach)
        notices += cut_short_notices(a, b, i, j)
        chance = by_chance(moved, b, reach, seed)
        parts.append(tabulate(a, b, i, j, shift, reach, chance, overlap=not apart))

    pairs, summary, seen = (
        pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)
    )
    for channel in channels:
        own = summary[["channel_a", "channel_b"]].eq(channel.name).any(axis=1)
        if not summary["overlap"][own].any():
            other = next(each for each in channels if each is not channel)
            why = _why_no_overlap(*in_one_view(channel, other), np.zeros(3)) or _NOT_AFTER_OFFSET
            raise InputError(
                f"{why} Give results of the same region and time, or check their pointing and "
                "their times."
            )
    limits = {"radius": radius, "window": window, "max_offset": max_offset, "max_lag": max_lag}
    record = {"settings": limits | {"seed": seed}, "notices": notices}
    by_name = {each.name: each.result for each in channels}
    named = pd.CategoricalDtype(list(by_name))
    pairs = pairs.astype({"channel_a": named, "channel_b": named})
    seen = seen.astype({"channel": named, "other": named, "state": pd.CategoricalDtype(STATES)})
    run_ids = {name: result.run_id for name, result in by_name.items()}
    return Matches(pairs, summary, run_ids, seen, record, by_name)


def _checked_limit(name: str, value: Any, unit: str) -> float:
    return check(name, in_unit(name, value, unit), 1 / MAX_NUMBER, MAX_NUMBER)


def _opened(result: Any) -> Result:
    if isinstance(result, str | os.PathLike):
        return open_result(result)
    if not isinstance(result, Result):
        raise InputError(
            f"Expected a result or its path, not a {type(result).__name__}. Detect first."
        )
    return result


def _given_offsets(offset: Any, count: int) -> np.ndarray:
    """Check the `offset` argument, and return (dx, dy, lag) for each result, the first's zero."""
    rows = list(offset) if np.iterable(offset) else []
    if not any(map(np.iterable, rows)):
        rows = [rows]
    if len(rows) != count - 1:
        raise SettingsError("Give one offset, such as (dx, dy), for each result after the first.")
    return np.array([checked_offset(row) for row in [(0, 0), *rows]])


def _names(results: list[Result]) -> list[str]:
    """Return the shortest descriptions that tell all the results apart."""
    metas = [result.meta for result in results]
    for choice in (
        [meta.get("channel") for meta in metas],
        [f"{meta.get('instrument', '')} {meta.get('channel', '')}".strip() for meta in metas],
        [result.path and Path(result.path).stem for result in results],
    ):
        if all(choice) and len(set(choice)) == len(results):
            return [as_text(str(name)) for name in choice]
    return [chr(ord("A") + i) for i in range(len(results))]


def _channels(results: list[Result], names: Sequence[str] | None) -> list[Channel]:
    """Name the results, check that they have a pointing and UT, and put them on one clock."""
    names = _names(results) if names is None else [as_text(str(name)).strip() for name in names]
    if len(names) != len(results) or len(set(names) - {""}) != len(results):
        raise SettingsError(f"There are {len(results)} results. Give each a name of its own.")
    named = dict(zip(names, results, strict=True))
    for name, result in named.items():
        lacks = {}
        if not result.grid.has_pointing:
            lacks["position on the Sun"] = "center and pixel_scale"
        if result.grid.time is None:
            lacks["times in UT"] = "start_time and cadence"
        if lacks:
            raise InputError(
                f"Channel {name} has no {' and no '.join(lacks)}, so it cannot be matched. Detect "
                f"again with the reading options {', and '.join(lacks.values())}."
            )
    epoch = min(result.grid.coords["time"][0] for result in results)
    return [Channel.from_result(name, result, epoch) for name, result in named.items()]


def _require_comparable(a: Channel, b: Channel) -> None:
    """Refuse two observers who were plainly apart, if the position of one is unknown."""
    unknown = [each.name for each in (a, b) if not each.grid.has_observer]
    first = a.grid.observer_distance
    second = b.grid.observer_distance
    if unknown and first and second and abs(np.log(first / second)) > SAME_PLACE:
        raise InputError(
            f"The observers of {a.name} and {b.name} were at different distances from the Sun "
            f"({first:.3g} and {second:.3g} m), and the longitude and latitude are not known for "
            f"{' or '.join(unknown)}. Detect again, if need be with --observer (observer= in "
            "Python)."
        )


def _tolerance(a: Channel, b: Channel, radius: float | None, window: float | None) -> Reach:
    """Return the radius and the window, with defaults from the coarser pixels and frames."""
    pixels = [(each.grid.pixel_area or 0) ** 0.5 for each in (a, b)]
    if b.view:  # the second's pixels, as the first sees them where both have events
        points = np.concatenate([a.points, b.points])
        shared = b.own(points[a.covers(points) & b.covers(points)])
        pixels[1] *= np.quantile(b.view.stretch(shared), 0.9) if len(shared) else b.view.zoom
    step = max(each.grid.cadence or 0 for each in (a, b))
    return Reach(radius or max(1.0, 2 * max(pixels)), window or max(30.0, 2 * step))


def _why_no_overlap(a: Channel, b: Channel, shift: np.ndarray) -> str:
    """Say why the two never saw the same place at the same time, or return "" if they did."""
    start = max(a.clock[0], b.clock[0] - shift[2])
    end = min(a.clock[-1], b.clock[-1] - shift[2])
    if start > end:
        spans = (np.datetime_as_string(each.grid.coords["time"][[0, -1]], "s") for each in (a, b))
        first, second = (" to ".join(span) for span in spans)
        light = f", with {abs(b.view.delay):.0f} s of light travel allowed for" if b.view else ""
        return f"{a.name} ({first}) and {b.name} ({second}) do not overlap in time{light}."
    middles = []
    off_limb = []
    for one, other, step, lag in ((a, b, shift, 0), (b, a, -shift, shift[2])):
        _, height, width = one.grid.shape
        seconds = np.linspace(start, end, 15) + lag
        frames = np.interp(seconds, one.clock, range(len(one.clock)))
        mesh = np.meshgrid(frames, np.linspace(0, height - 1, 41), np.linspace(0, width - 1, 41))
        t, y, x = map(np.ravel, mesh)
        if other.covers(one.place(t, y, x) + step).any():
            return ""
        own = one.grid.to_solar(t, y, x)
        middles.append("{} (around {:.0f}, {:.0f} arcsec)".format(one.name, *np.mean(own, axis=1)))
        if b.view and not on_disc(one.grid, *own).any():
            off_limb.append(one.name)
    both = " and ".join(middles)
    if b.view is None:
        return f"{both} do not overlap on the Sun."
    apart = f"The observers of {both} were {b.view.angle:.3g}° apart"
    if off_limb and b.view.angle >= SAME_SKY_DEG:
        return (
            f"{apart}, and the field of {' and '.join(off_limb)} is off the limb, where a position "
            "cannot be carried to another point of view."
        )
    return f"{apart}, and their fields do not overlap on the Sun."
