"""The figures of a frequency distribution, a stack of light curves, and the waits at sites."""

import textwrap
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from ..analysis.frequency import Z_95, Estimate, FrequencyDistribution
from ..errors import InputError
from . import drawing
from .charts import Subject
from .drawing import Figure, plain
from .event_colors import ACCENT, DISTINCT, GREY

COLUMN_INCHES = 3.5  # the width of a journal's column
FONT = 8  # points, at that width
Distributions = FrequencyDistribution | Mapping[str, FrequencyDistribution]


def frequency_figure(distributions: Distributions) -> Figure:
    """Draw one frequency distribution, or overlay several, at the width of a journal's column.

    Filled points are corrected, and open points count only the detections. The line is the fitted
    power law. The bars and the slope's error are standard errors.

    Parameters
    ----------
    distributions : FrequencyDistribution, or a dict of them by label
        They must have the same units.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.figures.frequency_figure({"Quiet": bc.frequency_distribution(result)}).savefig("f.pdf")
    """
    with drawing.RENDERING:
        page = Figure(figsize=(COLUMN_INCHES, COLUMN_INCHES), layout="constrained")
        _draw_distributions(page.subplots(), distributions)
    return page


def frequency(panel: Any, subject: Subject) -> str:
    """Draw the selection's frequency distribution. It has no title, as in a journal."""
    ax = panel.subplots()
    ax.set_box_aspect(1)
    _draw_distributions(ax, subject.frequency)
    return ""


def _draw_distributions(ax: Any, distributions: Distributions) -> None:
    named = distributions if isinstance(distributions, Mapping) else {"": distributions}
    if not all(isinstance(each, FrequencyDistribution) for each in named.values()):
        raise InputError("Give one frequency_distribution, or a dict of them by label.")
    if len(units := {each.table.attrs["rate_unit"] for each in named.values()}) != 1:
        raise InputError(f"Overlay distributions that have one unit. These have: {sorted(units)}.")
    colors = cycle(DISTINCT if len(named) > 1 else "k")
    for (name, each), color, marker in zip(named.items(), colors, cycle("os^Dv"), strict=False):
        table = each.table
        x = each.middles
        is_corrected = table["corrected"].any()
        style = {"color": color, "marker": marker, "ms": 3.5, "ls": "", "mew": 0.7}
        label = name or ("Corrected" if is_corrected else "Detected")
        if name and not is_corrected:
            label += ", not corrected"
        if least := table.attrs.get("brighter_than"):
            label += plain(f", over {least}")
        if isinstance(slope := each.slope, Estimate):
            label += rf", $\alpha = {slope.value:.2f} \pm {(slope.high - slope.value) / Z_95:.2f}$"
            ends = np.array(each.limits)
            ax.plot(ends, each.fitted(ends), color=color, lw=0.8)
        rate = table["rate"].where(table["rate"] > 0)
        errors = {"xerr": [x - table["low"], table["high"] - x], "yerr": table["rate_err"]}
        face = color if is_corrected else "w"
        label = plain(name) + label.removeprefix(name)
        ax.errorbar(x, rate, **errors, elinewidth=0.6, mfc=face, label=label, **style)
        if is_corrected:
            detected = table["detected_rate"].where(table["detected_rate"] > 0)
            ax.plot(
                x,
                detected,
                mfc="w",
                alpha=0.5,
                zorder=1,
                label=None if name else "Detected",
                **style,
            )
    if any((each.table["detected_rate"] > 0).any() for each in named.values()):
        rates = np.concatenate([each.table[["rate", "detected_rate"]] for each in named.values()])
        ax.set(ylim=(np.nanmin(rates[rates > 0]) / 3, np.nanmax(rates) * 3))
        ax.set(yscale="log", xscale="log" if each.is_logarithmic else "linear")
    ax.set_xlabel(plain(each.column.title), fontsize=FONT + 1)
    ax.set_ylabel(plain(f"Frequency ({units.pop()})"), fontsize=FONT + 1)
    ax.tick_params(which="both", direction="in", top=True, right=True, labelsize=FONT)
    ax.legend(fontsize=FONT - 1, frameon=False, loc="best")


def stack(panel: Any, subject: Subject) -> str:
    """Draw the stack with its band, and that of a second observation on the right-hand axis."""
    table = subject.stack.table
    first = panel.subplots()
    first.axvline(0, color=GREY, lw=0.8)
    first.set_xlabel(f"Time from the peak ({table.attrs['time_unit']})")
    names = {"": "Above the background", "other_": subject.stack.other}
    for (prefix, name), color in zip(names.items(), (ACCENT, DISTINCT[1]), strict=True):
        if f"{prefix}mean" in table:
            ax = first.twinx() if prefix else first
            band = table[f"{prefix}low"], table[f"{prefix}high"]
            ax.fill_between(table["time"], *band, color=color, alpha=0.25, lw=0)
            ax.plot(table["time"], table[f"{prefix}mean"], color=color)
            label = f"{name} ({table.attrs[f'{prefix}unit']})".removesuffix(" ()")
            ax.set_ylabel(plain(label), color=color)
    return _title(subject, subject.stack)


def waits(panel: Any, subject: Subject) -> str:
    """Draw the counts of waits at sites, over the band that chance gives."""
    table = subject.waits.table
    edges = [*table["low"], table["high"].iloc[-1]]
    ax = panel.subplots()
    band = {"fill": True, "color": GREY, "alpha": 0.35, "label": "Chance, 95 %"}
    ax.stairs(table["expected_high"], edges, baseline=table["expected_low"], **band)
    ax.stairs(table["expected"], edges, baseline=None, color=GREY, label="Chance, mean")
    ax.stairs(table["count"], edges, baseline=None, color=ACCENT, lw=2, label="Observed")
    ax.set(xscale="log", xlabel=f"Waiting time ({table.attrs['unit']})", ylabel="Events")
    ax.legend(frameon=False)
    return _title(subject, subject.waits)


def _title(subject: Subject, found: object) -> str:
    return "\n".join([subject.caption, *textwrap.wrap(plain(str(found)), 125)])
