"""Checking the stated unit against the data: counts follow the exposure, and rates do not.

Frames are compared with their neighbours on both sides, so that the Sun's own rise cancels. In a
flare, exposure control shortens the exposure by just as much as the Sun brightens.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.advice import Remedy, advising, read_as
from ..readers.overrides import not_counts
from ..readers.series import LazyCube
from .corrections import lowered, with_exposure
from .pixel_statistics import spread_frames

COMPARISONS = 7
MIN_BEND, MIN_DRIFT = 0.05, 0.25  # in the logarithm of the exposure
TOLERANCE = 0.25  # in the power of the exposure that the level follows
# The noise of counts grows with the exposure, by a power of 0.5, and that of rates falls.
NOISE_POWER = 0.15


@dataclass(frozen=True)
class _Response:
    """How the stored values answer to the exposure. Each array has a value for each comparison."""

    level: np.ndarray  # the power of the exposure that the mean follows
    roughness: np.ndarray  # the same for the differences between adjacent pixels
    pedestal: np.ndarray  # the constant without which the mean would be proportional
    flicker: np.ndarray  # the share of the mean that dividing by the exposure leaves jumping
    noise: np.ndarray
    abrupt: np.ndarray  # false for a slow drift, which the Sun could cancel


def check_exposure(series: LazyCube, *, trusted: bool) -> LazyCube:
    """Bring the values to counts, whatever the header says. What is `trusted` gets a notice."""
    if "exposure" not in series.coords:
        return series
    said_rates = "units" in series.attrs.get("preparation", {})
    stored = with_exposure(series, np.divide) if said_rates else series
    response = _response(stored, series.attrs.get("saturation", np.inf))
    rates = None if response is None else _are_rates(response)
    evidence = "their level {} the exposure".format("does not follow" if rates else "follows")
    if rates is None and not said_rates and _were_divided(stored):
        rates, evidence = True, "they are whole numbers divided by the exposure"

    if rates is not None and rates != said_rates:
        return _reread(series, stored, evidence, rates=rates, trusted=trusted)
    if response is None or (rates and said_rates):
        return series
    if rates is False and "units" not in series.attrs:  # so that the exposure is kept
        series = series.with_origin("unit", f"DN, a guess: {evidence}").with_attrs(units="DN")
    pedestal = float(np.median(response.pedestal))
    plain = abs(pedestal) > 3 * np.median(response.noise) and np.median(response.flicker) > 0.03
    steady = _most(np.abs(response.pedestal - pedestal) < 0.2 * abs(pedestal))
    if plain and steady and response.abrupt.sum() > 2 and not trusted and series.factors is None:
        return _without_pedestal(series, float(f"{pedestal:.4g}"))
    if rates is None or (plain and steady):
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
    record = {k: v for k, v in series.attrs["preparation"].items() if k != "units"}
    attrs = {k: v for k, v in series.attrs.items() if k != "saturation"}
    attrs |= {"units": "DN/s", "preparation": record}
    series = replace(with_exposure(series, np.divide), attrs=attrs)
    origin = attrs.get("origins", {}).get("unit", "DN/s")
    series = series.with_origin("unit", origin.removesuffix(", multiplied by the exposure"))
    return not_counts(series, "are in DN/s, and use_exposure is off")


def _most(votes: np.ndarray) -> bool:
    return bool(votes.mean() > 0.7)


def _are_rates(response: _Response) -> bool | None:
    """None if the data show neither."""
    if _most(np.abs(response.level - 1) < TOLERANCE):
        return False
    # Counts on a high pedestal keep their level too, but grow rougher.
    limit = np.where(response.abrupt, NOISE_POWER, -NOISE_POWER)
    return _most((np.abs(response.level) < TOLERANCE) & (response.roughness < limit)) or None


def _reread(
    series: LazyCube, stored: LazyCube, evidence: str, *, rates: bool, trusted: bool
) -> LazyCube:
    said, found = ("DN", "DN/s") if rates else ("DN/s", "DN")
    series = series.with_record("exposure_check", holds=found)
    if trusted:
        fact = f"The data are read as {said}, as you asked, but look like {found}: {evidence}."
        return series.with_notice(advising(fact, read_as(found)))
    if rates:
        series = with_exposure(series, np.multiply).with_attrs(units="DN")
        series = series.with_record("units", read_as="DN/s", multiplied_by="exposure")
    else:
        record = {k: v for k, v in series.attrs["preparation"].items() if k != "units"}
        series = replace(series, factors=stored.factors).with_attrs(preparation=record)
    return series.with_origin("unit", f"{found}, by the data: {evidence}").with_notice(
        advising(
            f"The data are read as {found}, not {said}: {evidence}.",
            read_as(said),
            typed=f'To overrule that, give --units {said} (units="{said}" in Python).',
        )
    )


def _comparisons(series: LazyCube) -> list[tuple[np.ndarray, np.ndarray]]:
    """Groups of frames, each with weights whose sum over the group cancels a steady Sun."""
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
    """None if the exposure is steady, or the scene too dark to tell."""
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
    """Of each image, over the pixels that none has missing, saturated or hit."""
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
    level, roughness = own.mean(axis=1), np.abs(own - beside).mean(axis=1)
    # Below its noise, the level is as much the dark current's error as it is light.
    return np.array([level, roughness]) if ((level > roughness) & (roughness > 0)).all() else None


def _were_divided(series: LazyCube) -> bool:
    """A steady exposure shows only in the digits: whole counts, each divided by the same number."""
    frames = spread_frames(series, 3)
    exposure = series.coords["exposure"][frames]
    # Halves and quarters are also how files store counts.
    if (np.abs(exposure - exposure.round()) < 1e-5 * exposure).any():
        return False
    for image, seconds in zip(series.read(frames), exposure, strict=True):
        values = np.unique(image.ravel()[:: (image.size // 2000) | 1]).astype(float)
        values = values[np.abs(values * seconds) < 1e5]
        counts = values * seconds
        whole = np.abs(counts - counts.round()) <= 1e-6 * np.abs(counts)
        if len(values) < 10 or whole.mean() < 0.9 or (values % 0.25 == 0).all():
            return False
    return True


def _without_pedestal(series: LazyCube, pedestal: float) -> LazyCube:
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
