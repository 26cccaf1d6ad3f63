"""The figures of a region's light curve, and of a space-time diagram."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from .._utils.formatting import number
from ..analysis.regions.diagrams import DISTANCES, known_distances
from ..errors import InputError
from ..statistics import edges_of
from .charts import LEGEND, Subject
from .color_tables import MISSING, auto_limits
from .drawing import DARK_EDGE, add_color_legend, colormap, plain
from .event_colors import ACCENT, CASING, DISTINCT, LINE
from .look import layer_style

# The label of each kind of time axis, the preferred one first.
_TIME_LABELS = {"time": "UT", "seconds": "Time (s)", "t_frame": "Frame"}


def _label_time_axis(ax: Any, names: Any) -> str:
    """Label the time axis for the best of the available columns, and return that one's name."""
    name = next(name for name in _TIME_LABELS if name in names)
    ax.set_xlabel(_TIME_LABELS[name])
    if name == "time":
        ax.xaxis.set_major_locator(ticks := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    return name


def light_curves(panel: Any, subject: Subject) -> str:
    """Draw one or two light curves, each on its own axis, and return the caption."""
    if not 1 <= len(subject.curves) <= 2:
        raise InputError("Give curves={name: table}, with one or two tables from light_curve.")
    first = panel.subplots()
    lines: list[Any] = []
    clock = _label_time_axis(first, set.intersection(*map(set, subject.curves.values())))
    for (name, curve), color in zip(subject.curves.items(), (ACCENT, DISTINCT[1]), strict=False):
        ax = first.twinx() if lines else first
        unit = curve.attrs.get("unit")
        dots = "." if len(curve) <= 150 else ""
        lines += ax.plot(curve[clock], curve["brightness"], f"{dots}-", c=color, label=plain(name))
        ax.set_ylabel(plain(f"Mean ({unit})" if unit else "Mean"), color=color)
    curve = next(iter(subject.curves.values()))
    if not curve["in_period"].all():
        shade = {"color": ACCENT, "alpha": 0.12, "lw": 0, "transform": first.get_xaxis_transform()}
        first.fill_between(curve[clock], 0, 1, where=curve["in_period"], **shade)
    panel.legend(handles=lines, loc="outside lower center", ncols=2, frameon=False)
    return f"Light curve of a region of {curve['pixels'].median():,.0f} pixels"


def space_time(panel: Any, subject: Subject) -> str:
    """Draw a space-time diagram with its events' centroids, and return the caption."""
    if (diagram := subject.diagram) is None:
        raise InputError("This figure needs a line. Draw one (diagram=space_time() in Python).")
    result = subject.result
    look = subject.look
    image = diagram.image
    ax = panel.subplots()
    if look.layer != "data":
        look = replace(look, layer="data", **layer_style(result, "data"))
    clock = _label_time_axis(ax, image.coords)
    ruler = known_distances(image)[-1]
    unit, factor = DISTANCES[ruler]
    when = image[clock].values
    per_second = 1.0
    if clock == "time":
        when = date2num(when)
        per_second = 1 / 86400
    # Each frame is followed by an empty cell, which has a width only in a long gap.
    spans = result.grid.frame_spans
    edges = when[0] + per_second * np.array(spans) if spans else np.add(when, [[-0.5], [0.5]])
    cells = np.repeat(image.values, 2, axis=0)[:-1].T.copy()
    cells[:, 1::2] = np.nan
    along = image[ruler].values * factor
    low, high = auto_limits(image.values, symmetric=False) or (0, 1)
    style = {"cmap": colormap(look, 4096), "vmin": low, "vmax": high, "rasterized": True}
    mesh = ax.pcolormesh(edges.T.ravel(), edges_of(along), cells, **style)
    ax.set(ylabel=f"Distance ({unit})", facecolor=MISSING)
    panel.colorbar(mesh, label=plain(f"Brightness ({image.attrs['units']})".removesuffix(" ()")))
    on = diagram.tracks[diagram.tracks["event_id"].isin(subject.events.index)]
    if len(on):
        coloring = look.coloring(pd.Index(on["event_id"]))
        x = np.interp(on["t_frame"], image["t_frame"], when)
        ax.scatter(x, on[ruler] * factor, 14, np.array(coloring.palette)[coloring.index], ec=CASING)
        add_color_legend(panel, look, coloring)
    if subject.slope:
        speed, speed_unit = diagram.speed(**subject.slope)
        ends = {image[name].dims[0]: (given, image[name]) for name, given in subject.slope.items()}
        x = np.interp(*ends[image.dims[0]], when)
        y = np.interp(*ends[image.dims[1]], along)
        ax.plot(x, y, c=LINE, path_effects=DARK_EDGE, label=f"{number(speed)} {speed_unit}")
        ax.legend(**LEGEND)
    return f"{subject.caption}. Along a path {image.attrs['width_px']:g} px wide"
