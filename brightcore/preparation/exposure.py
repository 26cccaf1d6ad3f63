"""Check the stated unit against the data: counts follow the exposure, and rates do not.

Frames are compared with their neighbours on both sides, so that the Sun's own rise cancels. In a
flare, exposure control shortens the exposure by just as much as the Sun brightens.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.advice import Remedy, advising, read_as
from ..readers.brightness import not_counts
from ..readers.series import LazyCube
from .corrections import lowered, with_exposure
from .pixel_statistics import spread_frames, thinned

COMPARISONS = 7  # groups of frames that are read, at most
# The least changes in the natural logarithm of the exposure that are worth a comparison: of a frame
# from the mean of its two neighbours, and between any two frames.
MIN_BEND = 0.05
MIN_DRIFT = 0.25
TOLERANCE = 0.25  # in the power of the exposure that the level follows
# The noise of counts grows with the exposure, by a power of 0.5, and that of rates falls.
NOISE_POWER = 0.15


@dataclass(frozen=True)
class _Response:
    """Holds how the stored values depend on the exposure, with a value for each comparison."""

    level: np.ndarray  # the power of the exposure that the mean follows
    roughness: np.ndarray  # the same for the differences between adjacent pixels
    pedestal: np.ndarray  # the constant without which the mean would be proportional
    flicker: np.ndarray  # the share of the mean that dividing by the exposure leaves jumping
    noise: np.ndarray  # the mean difference between adjacent pixels
    abrupt: np.ndarray  # false for a slow drift, which the Sun could cancel


def check_exposure(series: LazyCube, *, trusted: bool) -> LazyCube:
    """Convert the values to counts by how they follow the exposure, whatever the header says.

    If the user gave the unit, it is `trusted`: the values stay, and a doubt gets only a notice.
    """
    if "exposure" not in series.coords:
        return series
    stated_as_rates = "units" in series.attrs.get("preparation", {})
    stored = with_exposure(series, np.divide) if stated_as_rates else series
    response = _response(stored, series.attrs.get("saturation", np.inf))
    rates = None if response is None else _are_rates(response)
    evidence = "their level {} the exposure".format("does not follow" if rates else "follows")
    if rates is None and not stated_as_rates and _were_divided(stored):
        rates = True
        evidence = "they are whole numbers divided by the exposure"

    if rates is not None and rates != stated_as_rates:
        return _overrule_unit(series, evidence, rates=rates, trusted=trusted)
    if response is None or (rates and stated_as_rates):
        return series
    if rates is False and "units" not in series.attrs:  # so that the exposure is kept
        series = series.with_origin("unit", f"DN, a guess: {evidence}").with_attrs(units="DN")
    pedestal = float(np.median(response.pedestal))
    significant = (
        abs(pedestal) > 3 * np.median(response.noise) and np.median(response.flicker) > 0.03
    )
    consistent = _most_agree(np.abs(response.pedestal - pedestal) < 0.2 * abs(pedestal))
    if (
        significant
        and consistent
        and response.abrupt.sum() > 2
        and not trusted
        and series.factors is None
    ):
        return _without_pedestal(series, float(f"{pedestal:.4g}"))
    if rates is None or (significant and consistent):
        power = float(np.median(response.level))
        return series.with_record("exposure_check", power=round(power, 2)).with_notice(
            advising(
                f"The level of the stored values goes as the exposure to the power {power:.1f}, "
                "where counts would give 1 and rates 0. A pedestal, wrong exposures or a flare can "
                "do that. Check the brightness.",
                *map(read_as, ("DN", "DN/s")),
                typed="If need be give --units or --exposure (units= or exposure= in Python).",
            )
        )
    return series


def as_rates(series: LazyCube) -> LazyCube:
    """Undo the multiplication by the exposure. The level of saturation, in DN, no longer holds."""
    if "exposure" not in series.coords:
        return series
    attrs = {k: v for k, v in series.attrs.items() if k != "saturation"}
    series = _undo_multiplication(replace(series, attrs=attrs)).with_attrs(units="DN/s")
    origin = attrs.get("origins", {}).get("unit", "DN/s")
    series = series.with_origin("unit", origin.removesuffix(", multiplied by the exposure"))
    return not_counts(series, "are in DN/s, and use_exposure is off")


def _undo_multiplication(series: LazyCube) -> LazyCube:
    """Divide by the exposure, and take the reader's multiplication by it off the record."""
    record = {k: v for k, v in series.attrs["preparation"].items() if k != "units"}
    return with_exposure(series, np.divide).with_attrs(preparation=record)


def _most_agree(votes: np.ndarray) -> bool:
    """Return whether a clear majority of the comparisons agree."""
    return bool(votes.mean() > 0.7)


def _are_rates(response: _Response) -> bool | None:
    """Return True for rates, False for counts, and None if the data show neither."""
    if _most_agree(np.abs(response.level - 1) < TOLERANCE):
        return False
    # Counts on a high pedestal keep their level too, but grow rougher.
    limit = np.where(response.abrupt, NOISE_POWER, -NOISE_POWER)
    return _most_agree((np.abs(response.level) < TOLERANCE) & (response.roughness < limit)) or None


def _overrule_unit(series: LazyCube, evidence: str, *, rates: bool, trusted: bool) -> LazyCube:
    """Read the series in the unit that the data show, which is not the stated one, and say so."""
    stated, found = ("DN", "DN/s") if rates else ("DN/s", "DN")
    series = series.with_record("exposure_check", holds=found)
    if trusted:
        fact = f"The data are read as {stated}, as you asked, but look like {found}: {evidence}."
        return series.with_notice(advising(fact, read_as(found)))
    if rates:
        series = with_exposure(series, np.multiply).with_attrs(units="DN")
        series = series.with_record("units", read_as="DN/s", multiplied_by="exposure")
    else:
        series = _undo_multiplication(series)
    return series.with_origin("unit", f"{found}, by the data: {evidence}").with_notice(
        advising(
            f"The data are read as {found}, not {stated}: {evidence}.",
            read_as(stated),
            typed=f'To overrule that, give --units {stated} (units="{stated}" in Python).',
        )
    )


def _comparisons(series: LazyCube) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return groups of frames whose exposures differ, each with the weights to compare them by.

    Three successive frames are best, since their weights cancel a steady rise of the Sun. If the
    exposure only drifts, the shortest exposures are paired with the longest.
    """
    real = np.flatnonzero(series.stored >= 0)
    logs = np.log(series.coords["exposure"][real])
    bends = np.abs(np.diff(logs, 2)) / 2
    if (bends >= MIN_BEND).any():
        starts = np.flatnonzero(bends >= max(MIN_BEND, bends.max() / 4))
        starts = starts[:: (len(starts) - 1) // COMPARISONS + 1]
        return [(real[start : start + 3], np.array([-0.5, 1, -0.5])) for start in starts]
    order = np.argsort(logs, kind="stable")
    pairs = zip(order[:COMPARISONS], order[::-1], strict=False)
    return [(real[[a, b]], np.array([-1, 1])) for a, b in pairs if logs[b] - logs[a] >= MIN_DRIFT]


def _response(series: LazyCube, saturation: float) -> _Response | None:
    """Compare the frames. Return None if the exposure is steady, or the scene too dark to tell."""
    rows = []
    for frames, weights in _comparisons(series):
        exposure = series.coords["exposure"][frames]
        if (seen := _level_and_roughness(series.read(frames), saturation)) is None:
            continue
        level, roughness = seen
        change = weights @ np.log(exposure)
        rows.append(
            (
                weights @ np.log(level) / change,
                weights @ np.log(roughness) / change,
                weights @ (level / exposure) / (weights @ (1 / exposure) or np.inf),
                abs(weights @ np.log(level / exposure)),
                roughness.mean(),
                len(frames) == 3,
            )
        )
    return _Response(*np.array(rows, float).T) if rows else None


def _level_and_roughness(images: np.ndarray, saturation: float) -> np.ndarray | None:
    """Return each image's mean, and its mean difference between adjacent pixels.

    Pixels that are missing or saturated in any image are left out, and cosmic rays are clipped.
    Return None if too few pixels are left, or they are too dark.
    """
    flat = images.reshape(len(images), -1)
    step = (flat.shape[1] // 50_000) | 1
    pairs = np.array([flat[:, :-1:step], flat[:, 1::step]], float)
    pairs = pairs[..., (np.abs(pairs) < saturation).all(axis=(0, 1))]
    if pairs.shape[-1] < 50:
        return None
    # The brightest tenth holds the flare. It is chosen by the pixel next door, to leave no bias.
    beside = pairs[1].sum(axis=0)
    pairs = pairs[..., beside <= np.quantile(beside, 0.9)]
    own, beside = np.minimum(pairs, np.quantile(pairs[0], 0.999, axis=1, keepdims=True))
    level = own.mean(axis=1)
    roughness = np.abs(own - beside).mean(axis=1)
    # Below its noise, the level is as much the dark current's error as it is light.
    return np.array([level, roughness]) if ((level > roughness) & (roughness > 0)).all() else None


def _were_divided(series: LazyCube) -> bool:
    """Return whether the values are whole numbers divided by the exposure.

    If the exposure is steady, that is the only sign that they are rates.
    """
    frames = spread_frames(series, 3)
    exposure = series.coords["exposure"][frames]
    # Halves and quarters are also how files store counts.
    if (np.abs(exposure - exposure.round()) < 1e-5 * exposure).any():
        return False
    for image, seconds in zip(series.read(frames), exposure, strict=True):
        values = np.unique(thinned(image, 2000)).astype(float)
        values = values[np.abs(values * seconds) < 1e5]
        counts = values * seconds
        whole = np.abs(counts - counts.round()) <= 1e-6 * np.abs(counts)
        if len(values) < 10 or whole.mean() < 0.9 or (values % 0.25 == 0).all():
            return False
    return True


def _without_pedestal(series: LazyCube, pedestal: float) -> LazyCube:
    """Subtract a constant offset from the values and from the level of saturation, and say so."""
    series = lowered(series, pedestal).with_attrs(units="DN")
    if "saturation" in series.attrs:
        series = series.with_attrs(saturation=series.attrs["saturation"] - pedestal)
    series = series.with_origin("unit", f"DN above a pedestal of {pedestal:g}, by the data")
    return series.with_record("pedestal", subtracted=pedestal).with_notice(
        advising(
            f"A pedestal of {pedestal:g} DN, which does not follow the exposure, was subtracted.",
            Remedy("Keep the pedestal", {"units": "DN"}),
            typed='To keep it, give --units DN (units="DN" in Python).',
        )
    )
