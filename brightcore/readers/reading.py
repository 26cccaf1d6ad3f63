"""What was understood of an observation, where it came from, and how to override it."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.units import AU
from ..grid import Grid
from .pointing import scale_and_roll

UNKNOWN = "not known"
# Each item of the reading, and the options that override it.
ITEMS = {
    "shape": ("axes", "plane", "frames", "region"),
    "times": ("times", "start_time"),
    "cadence": ("cadence",),
    "scale": ("pixel_scale", "center"),
    "roll": ("roll",),
    "observer": ("observer", "observer_distance"),
    "unit": ("units",),
    "exposure": ("exposure",),
    "fill": ("fill_value",),
}


class Item(NamedTuple):
    name: str
    value: str
    origin: str
    options: tuple[str, ...]

    @property
    def flags(self) -> str:
        return ", ".join(f"--{option.replace('_', '-')}" for option in self.options)


@dataclass(frozen=True, repr=False)
class Reading:
    """What `info` gives. It prints as a table, and ``reading["scale"]`` is one of its rows.

    Attributes
    ----------
    name : str
    items : tuple
        Each has a `name`, a `value` and its `origin` as text, and the `options` that override it.
    notices : tuple of str
    """

    name: str
    items: tuple[Item, ...]
    notices: tuple[str, ...]

    @classmethod
    def from_grid(cls, grid: Grid, attrs: Mapping[str, Any]) -> "Reading":
        """Build a reading from a cube's coordinates and attributes. Old results lack origins."""
        recorded = isinstance(attrs.get("origins"), dict)
        origins = dict(attrs["origins"] if recorded else {})
        if recorded and grid.cadence:
            origins.setdefault("cadence", "the median step of the times")
        values = _values(grid, attrs)
        usual = {"shape": "the data", "unit": "a guess from the values", "fill": "none is stated"}
        items = []
        for name, options in ITEMS.items():
            value = values.get(name) or UNKNOWN
            absent = "not stated" if value == UNKNOWN else usual.get(name, "the data")
            origin = str(origins.get(name) or (absent if recorded else "not recorded"))
            items.append(Item(name, value, origin, options))
        return cls(str(attrs.get("name", "")), tuple(items), tuple(attrs.get("notices", ())))

    def __getitem__(self, name: str) -> Item:
        return {item.name: item for item in self.items}[name]

    def __repr__(self) -> str:
        lines = [self.name] if self.name else []
        for item in self.items:
            lines += [f"{item.name.capitalize():<9} {item.value}"]
            lines += [f"{'':<11} from: {item.origin}", f"{'':<11} override: {item.flags}"]
        return "\n".join([*lines, *(f"{'Notice':<9} {notice}" for notice in self.notices)])

    def _repr_html_(self) -> str:
        def row(tag: str, *cells: str) -> str:
            texts = (f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells)
            return f"<tr>{''.join(texts)}</tr>"

        rows = [row("th", self.name, "Value", "From", "Override with")]
        rows += [row("td", *item[:3], ", ".join(item.options)) for item in self.items]
        notices = "".join(f"<p>{html.escape(notice)}</p>" for notice in self.notices)
        return f"<table>{''.join(rows)}</table>{notices}"


def _span(values: np.ndarray, unit: str, digits: int = 4) -> str:
    low, high = (f"{value + 0.0:.{digits}g}" for value in (np.nanmin(values), np.nanmax(values)))
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _values(grid: Grid, attrs: Mapping[str, Any]) -> dict[str, str]:
    real = grid.frame >= 0
    values = {"shape": f"{real.sum()} frames of {len(grid.x)} x {len(grid.y)} px (x, y)"}
    if not real.all():
        values["shape"] += f", and {(~real).sum()} blank in gaps"
    if grid.time is not None:
        start, end = (
            text.replace("T", " ") for text in np.datetime_as_string(grid.time[[0, -1]], "ms")
        )
        values["times"] = f"{start} to {end} UTC"
    elif grid.seconds is not None:
        values["times"] = f"{grid.seconds[-1]:.6g} s from first to last, without a date"
    if grid.seconds is not None and grid.cadence:
        steps = np.diff(grid.seconds[real])
        uneven = steps.size and steps.max() > 1.05 * steps.min()
        values["cadence"] = f"{grid.cadence:.4g} s" + (f" ({_span(steps, 's')})" if uneven else "")
    if grid.has_scale:
        scale, roll = scale_and_roll(grid.coords)
        values["scale"] = _span(np.abs(scale), "arcsec/px")
        values["roll"] = _span(roll.round(3), "deg") + (", mirrored" if scale[0] < 0 else "")
    if grid.has_pointing:
        x, y = grid.to_solar(*((length - 1) / 2 for length in grid.shape))
        values["scale"] += f", centered at x {x:.1f}, y {y:.1f} arcsec"
    place = [f"{grid.observer_distance / AU:.4f} AU"] if grid.observer_distance else []
    if "observer_lon" in attrs and "observer_lat" in attrs:
        place += [
            f"Stonyhurst lon {attrs['observer_lon']:.2f}, lat {attrs['observer_lat']:.2f} deg"
        ]
    values["observer"] = ", ".join(place)
    unit = str(attrs.get("units") or "")
    values["unit"] = unit if attrs.get("counts", True) else f"{unit or 'no unit'}, not counts"
    if grid.exposure is not None and np.isfinite(grid.exposure).any():
        values["exposure"] = _span(grid.exposure, "s")
    values["fill"] = ", ".join(["NaN", *(f"{v:.10g}" for v in attrs.get("missing_values", ()))])
    return values
