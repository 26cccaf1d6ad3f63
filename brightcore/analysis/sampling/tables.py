"""The public functions of sampling, which give the measurements as labelled columns."""

import copy
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.limits import MAX_SPAN, check, shown
from ..._utils.progress import Progress, no_progress, stoppable
from ..._utils.units import in_unit
from ...columns import BRIGHTNESS, SAMPLED, Column
from ...errors import InputError, SettingsError
from ...readers.downloads import fetch
from ...results.result import Result
from ...results.samples import Samples
from ...selection import Ids, with_columns
from ..regions.density import PLANTED_PEAK, Part, compare
from ..regions.region import checked_offset
from ..viewpoints import SAME_SKY_DEG
from .coalignment import coalign
from .other import Other, open_other
from .sampler import MIN_COVERED, Sampler, share_name

OLD_MAP_SECONDS = 3600.0  # The internetwork field is renewed several times in an hour.


@stoppable("Sampling")
def sample(
    result: Result,
    other: Any,
    *,
    name: str = "",
    offset: Sequence[float] = (0, 0),
    offset_in_other: bool = False,
    window: float | None = None,
    rotation: bool = True,
    mask: bool | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Measure another observation under each event's outline before, during and after it.

    The two are paired by solar position and UT, whatever their scales, rolls, cadences and
    observers. Counts are divided by the exposure. Other values are taken as they are.

    Parameters
    ----------
    result : Result
    other : cube, Result, path, address, sunpy map or array
        A series or a single image: a magnetogram, a Dopplergram, another channel or a mask. An
        array with no pointing must have the size of the result's frames.
    name : str, optional
        Put before each column's name.
    offset : sequence of float, optional
        Where `other` shows a feature minus where the result does, as x and y in arcsec, and the
        seconds by which it does so later. `Matches.offset` gives all three.
    offset_in_other : bool
        The offset is in the other's view. This matters only if the observers are apart.
    window : float, optional
        The seconds that "before" and "after" last: by default, as long as the event. For a single
        map, how far it may be from an event in time: by default, a day.
    rotation : bool
        Follow the Sun's differential rotation. Turn it off for images that were derotated without
        a change to their headers.
    mask : bool, optional
        Whether the values are classes of region. By default they are in a series of 0 and 1, and
        in a single image of up to 16 different whole numbers, small ones if it has a unit.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.
    **reading
        Options of `open_cube`, for `other`.

    Returns
    -------
    pandas.DataFrame
        By event id: `mean_before`, `mean_during` and `mean_after`; the same for `unsigned`, the
        mean of the absolute values; `min_during`, `max_during`, `covered` and `time_apart`. A
        single map has no before or after. Counts with a known ceiling add `saturated`, and a mask
        adds `class` and each class's `share`. Where less than half of an event is `covered`, its
        row is NaN. ``attrs`` has the `unit`, and the `notices` to read.

    See Also
    --------
    add_samples : The same as columns of the result, to save and explore.
    class_density : The density of events in each class of a mask.

    Examples
    --------
    >>> import brightcore as bc
    >>> import numpy as np
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> table = bc.sample(result, np.full((64, 64), -40.5))
    >>> table.loc[1, ["mean_during", "unsigned_during"]].tolist()
    [-40.5, 40.5]
    """
    progress = progress or no_progress
    sampler = make_sampler(
        result, other, offset, offset_in_other, window, rotation, mask, progress, reading
    )
    table, samples = _measure(sampler, _checked_name(name) if name else "", progress)
    table.attrs = {"unit": samples.unit, "notices": samples.notices, **result.events.attrs}
    return table


@stoppable("Sampling")
def add_samples(
    result: Result,
    other: Any,
    *,
    name: str | None = None,
    offset: Sequence[float] = (0, 0),
    offset_in_other: bool = False,
    window: float | None = None,
    rotation: bool = True,
    mask: bool | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Result:
    """Return a copy of a result whose catalogue has the columns of `sample`.

    They are saved, exported and explored like any other. The light curves are kept too, in its
    `samples`, so the other observation is not needed again.

    Parameters
    ----------
    result : Result
    other : cube, Result, path, sunpy map or array
    name : str, optional
        What the columns' names start with: by default the instrument and channel. Columns that
        were added under the same name are replaced.
    offset, offset_in_other, window, rotation, mask, progress, **reading
        As for `sample`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> events = bc.add_samples(result, result.cube, name="own").events
    >>> bool(events.loc[1, "own_mean_during"] > events.loc[1, "own_mean_after"])
    True
    """
    progress = progress or no_progress
    name = name and _checked_name(name)
    sampler = make_sampler(
        result, other, offset, offset_in_other, window, rotation, mask, progress, reading
    )
    table, samples = _measure(sampler, name or default_name(sampler.other), progress)
    if len(sampler.other.classes):
        samples = replace(samples, coverage=sampler.class_coverage(progress))
        if known := result.completeness:
            classes = sampler.class_at(known.planted[PLANTED_PEAK], progress)
            members = {str(k): known.planted.index[classes == k].tolist() for k in samples.coverage}
            samples = replace(samples, planted={known.key: members})
    added = without_samples(result, samples.name)
    if taken := added.events.columns.intersection(table.columns).tolist():
        raise SettingsError(f"The result has a column {taken[0]} already. Give another name.")
    added.events = with_columns(added.events, table)
    added.samples = result.samples | {samples.name: samples}
    return added


def without_samples(result: Result, name: str) -> Result:
    """Return a copy of a result that lacks the samples of this name, and their columns."""
    rest = copy.copy(result)
    rest.samples = dict(result.samples)
    if old := rest.samples.pop(name, None):
        rest.events = result.events.drop(columns=list(old.columns))
    return rest


def class_density(
    result: Result, mask: Any, *, ids: Ids | None = None, limit: Any = None, **options: Any
) -> pd.DataFrame:
    """Measure the density of events in each class of a mask, over its own area and time.

    An event counts in the class where its centroid lies, by the rules of `event_density`. Each
    class is corrected by its own completeness, if the result had one when the mask was sampled.

    Parameters
    ----------
    result : Result
    mask : path, sunpy map, array or str
        As `other` for `sample`; or the name under which `add_samples` added one.
    ids : event ids, rows of `result.events` or a mask, optional
        The events to count. By default, those with a reliability of 0.5 or more.
    limit : float or Quantity, optional
        As for `event_density`. By default it is raised until every class recovers half its events.
    **options
        As for `sample`.

    Returns
    -------
    pandas.DataFrame
        A row for each class, with the fields of `event_density`'s answer. ``attrs`` has the
        `notices` to read.

    Examples
    --------
    >>> import brightcore as bc
    >>> import numpy as np
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> west = np.indices((64, 64))[1] >= 32
    >>> coverage = bc.class_density(result, west)["coverage"]
    >>> round(float(coverage[0] / coverage[1]), 2)
    1.0
    """
    if not (isinstance(mask, str) and mask in result.samples):
        result = add_samples(result, mask, name="mask", mask=True, **options)
        mask = "mask"
    samples = result.samples[mask]
    if not (coverage := samples.coverage):
        raise InputError(f"{mask} is no mask. Sample it as a mask (mask=True in Python).")
    share = 1.0
    if not samples.is_interior:
        share = result.coverage / result.grid.coverage(result.valid_pixels)
    classes = result.events[f"{mask}_class"].to_numpy()
    known = result.completeness
    members = samples.planted.get(known.key) if known else None
    parts = [
        Part(
            classes == k,
            v * share,
            known.planted.loc[members[str(k)]] if known and members else None,
        )
        for k, v in coverage.items()
    ]
    table = pd.DataFrame(
        compare(result, parts, ids, known, limit), index=pd.Index(list(coverage), name="class")
    )
    remarks = dict.fromkeys(filter(None, table.pop("remark")))
    table.attrs = {"notices": [*samples.notices, *remarks]}
    return table


def _checked_name(name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,29}", name)):
        raise SettingsError(
            f"The name cannot be {shown(name)}. Give up to 30 letters, digits and underscores, "
            "starting with a letter, such as hmi."
        )
    if name in ("brightness", "fluence"):  # its unit would replace the result's own in a CSV file
        raise SettingsError(f"The name {name} is kept for the result's own. Give another.")
    return name


def default_name(other: Other) -> str:
    """Return a prefix for the columns from the instrument and channel, such as aia_171."""
    meta = other.frames.meta
    words = re.findall(r"[a-z][a-z0-9]+", str(meta.get("instrument", "")).lower())
    word = next((w for w in words if w not in ("sdo", "soho", "solar", "orbiter")), "other")
    channel = re.findall(r"[a-z0-9]+", str(meta.get("channel") or "").lower())[:1]
    return "mask" if len(other.classes) else "_".join([word, *channel])[:30]


def make_sampler(
    result: Result,
    source: Any,
    offset: Any,
    in_other: bool,
    window: Any,
    rotation: bool,
    mask: bool | None,
    progress: Progress,
    reading: dict[str, Any],
) -> Sampler:
    """Check the arguments of `sample`, open the other observation, and pair it with the result."""
    if not isinstance(result, Result):
        raise InputError(f"Expected a Result, not a {type(result).__name__}. Use bc.detect(cube).")
    shift = checked_offset(offset)
    if window is not None:
        window = check("window, in seconds,", in_unit("window", window, "s"), 0, MAX_SPAN)
    other = open_other(fetch(source, progress), mask, progress, **reading)
    if not np.isfinite(other.factors).any():
        raise InputError(f"Every frame of {other.title} was dropped. Give another observation.")
    alignment = coalign(result, other.grid, shift, rotation=rotation, in_other=in_other)
    return Sampler(result, other, alignment, window)


def _measure(sampler: Sampler, name: str, progress: Progress) -> tuple[pd.DataFrame, Samples]:
    """Return the table of samples, and the labels, curves and notices that are stored with it."""
    other = sampler.other
    pairing, lag, _, assumptions = sampler.alignment
    values, curves = sampler.measure(progress)
    known = dict(SAMPLED)
    for value in other.classes:
        known[share_name(value)] = replace(SAMPLED["share_N"], label=f"Share of class {value:z.0f}")
    time_unit = "frame" if pairing.own.seconds is None else "s"
    units = {BRIGHTNESS: other.unit, "s": time_unit}
    prefix = name and f"{name}_"
    columns = dict[str, Column]()
    for key in values:
        column = known[key]
        unit = column.unit
        log = unit == BRIGHTNESS and other.unit.startswith("DN") and not (values[key] <= 0).any()
        columns[prefix + key] = Column(
            f"{column.label}, {name}",
            units.get(unit, unit),
            f"{other.title}: {column.meaning}",
            log,
        )
    table = pd.DataFrame(values, index=sampler.result.events.index).add_prefix(prefix)
    source = {
        "name": other.title,
        "checksum": (other.frames.meta.get("source") or {}).get("checksum", ""),
        "offset": [*np.add(pairing.offset, pairing.offset_in_other).tolist(), lag],
        "offset_in_other": any(pairing.offset_in_other),
        "window": sampler.window,
        "rotation": pairing.rotation,
    }
    notices = [*assumptions, *_notices(sampler, values), *other.notices]
    return table, Samples(name, source, other.unit, columns, curves, {}, notices)


def _notices(sampler: Sampler, values: dict[str, np.ndarray]) -> list[str]:
    """Return warnings of missed events, saturation, distant observers and an old map."""
    notices = []
    pairing = sampler.alignment.pairing
    missed = np.isnan(values["covered"])
    if missed.any():
        late = int((sampler.observed(*sampler.lifetimes) < MIN_COVERED).sum())
        causes = {"it was not observing": late, "it has no data there": int(missed.sum()) - late}
        why = " and ".join(f"{count:,} where {cause}" for cause, count in causes.items() if count)
        notices.append(f"It does not cover {missed.sum():,} of the {len(missed):,} events: {why}.")
    if clipped := int(np.nansum(values.get("saturated", 0))):
        notices.append(
            f"It saturates under {clipped:,} of the events, whose values are then lower limits. "
            "The column `saturated` marks them."
        )
    if pairing.apart >= SAME_SKY_DEG:
        notices.append(
            f"The observers were {pairing.apart:.3g}° apart, so the events were placed on the "
            "solar surface. One that lies higher is displaced, and one near either limb is not "
            "covered."
        )
    age = np.abs(values.get("time_apart", missed)[~missed]).max(initial=0)
    if sampler.other.is_map and age > OLD_MAP_SECONDS:
        notices.append(f"The map is up to {age / 3600:.2g} hours from the events in time.")
    return notices
