"""Plot a frame with its outlines, a movie of all frames, or a space-time diagram."""

import math
from functools import cache, lru_cache
from typing import Any

import holoviews as hv
import numpy as np
from numpy.typing import ArrayLike

from brightcore import layers
from brightcore.analysis import regions
from brightcore.columns import Column
from brightcore.errors import SettingsError
from brightcore.figures.color_tables import MISSING, STRETCHES, auto_limits
from brightcore.figures.event_colors import CASING, MASK_COLORS
from brightcore.figures.look import LAYER_NAMES, Look, moment
from brightcore.grid import Grid
from brightcore.results.contours import outlines
from brightcore.results.record import frame_index
from brightcore.results.result import Result
from brightcore.selection import Ids, event_weights
from brightcore.statistics import edges_of

from ..colors import DISTINCT, image_palette
from ..state.checks import checked
from ..state.frame_store import cube_problem
from ..state.result import State
from .backends import matplotlib_time_options, styled
from .dimensions import dimension, dimensions, time_dimension
from .finishing import close_seams, square_pixels
from .streams import DynamicMap, Following

# Screen pixels along an image's longer side.
IMAGE_SIDE_PX = 420
# Colours in a stretched palette. This many resolve the steep start of a stretch.
PALETTE_SIZE = 2048
# A movie takes its colour limits from at most this many frames, since each has to be read.
FRAMES_FOR_LIMITS = 5
Limits = tuple[float, float]
Outlined = hv.streams.Stream.define("Outlined", ids=None)


def frame(result: Result, frame: int, *, layer: str = "data", ids: Ids | None = None) -> hv.Overlay:
    """Plot one frame, with the outlines of its events.

    Parameters
    ----------
    result : Result
        If its cube is not found, the image is blank and the title says so.
    frame : int
        A source frame number, such as an event's `peak_frame`.
    layer : str
        One of ``brightcore.layers.LAYERS``, such as "filtered" or "significance".
    ids : event ids, rows of `result.events` or a mask, optional
        The events to outline. By default, the reliable ones.

    Returns
    -------
    holoviews.Overlay
        An `Image` in the tables' unit, and `Contours` with an `event_id`. Both are on the axes
        `x_px` and `y_px`.

    Examples
    --------
    >>> import brightcore as bc
    >>> from brightcore.dashboard import elements
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube[5:, 10:, 20:])
    >>> image, outlines = elements.frame(result, 15)
    >>> [float(edge) for edge in image.range("x_px")]
    [19.5, 63.5]
    """
    look = Look.from_keywords(checked(result, Result), layer=layer)
    t = frame_index(result, frame)
    return _frame_overlay(look, t, ids, _limits(look, [t]))


def movie(result: Result | State, *, layer: str = "data", ids: Ids | None = None) -> hv.DynamicMap:
    """Plot every frame on one colour scale. Each is read when it is shown, and only one is kept.

    Parameters
    ----------
    result : Result or State
        A result's movie has a slider, and ``movie[15]`` is its source frame 15. A state's has
        none: it shows the frame at which the explorer rests, and outlines the selected events.
    layer : str
        One of ``brightcore.layers.LAYERS``.
    ids : event ids, rows of `result.events` or a mask, optional
        A result's events to outline, if not the reliable ones. ``movie.event(ids=...)`` changes
        them.

    Returns
    -------
    holoviews.DynamicMap

    Examples
    --------
    >>> import brightcore as bc
    >>> import panel as pn
    >>> from brightcore.dashboard import elements
    >>> movie = elements.movie(bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube))
    >>> image, outlines = movie[15]
    >>> player = pn.panel(movie, widget_type="scrubber", widget_location="bottom")
    """

    @lru_cache(1)
    def scale(shown: Result) -> tuple[Look, Limits]:
        look = Look.from_keywords(shown, layer=layer)
        real = np.flatnonzero(shown.grid.frame >= 0)
        step = math.ceil(len(real) / FRAMES_FOR_LIMITS)
        return look, _limits(look, real[::step].tolist())

    def picture(shown: Result, t: int, outlined: Ids | None) -> hv.Overlay:
        look, limits = scale(shown)
        return _frame_overlay(look, t, outlined, limits)

    if isinstance(state := checked(result, Result, State), State):
        if ids is not None:
            raise SettingsError("A state's movie outlines its selection. Leave out ids.")
        scale(state.result)
        return DynamicMap(
            lambda **_: picture(state.result, state.frame, state.selected_ids),
            streams=[Following(state, ["result", "frame", "playing", "selected"])],
            cache_size=1,
        )
    assert isinstance(result, Result)
    scale(result)  # a wrong layer or id is refused here, and not when it is first drawn
    event_weights(result.events, ids)
    numbers = result.grid.frame[result.grid.frame >= 0].tolist()
    return DynamicMap(
        lambda frame, ids: picture(result, frame_index(result, frame), ids),
        # Panel gives no slider to a dimension that is labelled "Frame" and stands at 0.
        kdims=[hv.Dimension("frame", label="Source frame", values=numbers)],
        streams=[Outlined(ids=ids)],
        cache_size=1,
    )


def _limits(look: Look, frames: list[int]) -> Limits:
    """Return the limits of the colour scale for these frame indices."""
    if look.layer == "mask":
        return -0.5, len(MASK_COLORS) - 0.5
    return (0, 1) if cube_problem(look.result) else look.limits_over(frames)


def _frame_overlay(look: Look, t: int, ids: Ids | None, limits: Limits) -> hv.Overlay:
    """Return the image of frame index `t`, overlaid with the outlines of the events `ids`."""
    result = look.result
    grid = result.grid
    *axes, event_id = dimensions(["x_px", "y_px", "event_id"], result.column)
    if lost := cube_problem(result):
        values = np.full(grid.shape[1:], np.nan, np.float32)
    else:
        values = layers.layer(result, look.layer, t)
    _, ny, nx = grid.shape
    _, y, x = grid.to_source(t, [-0.5, ny - 0.5], [-0.5, nx - 0.5])
    # HoloViews needs ascending coordinates, and a cube may have been flipped.
    rows = np.argsort(grid.y)
    columns = np.argsort(grid.x)
    data = grid.x[columns], grid.y[rows], values[np.ix_(rows, columns)]
    bounds = x.min(), y.min(), x.max(), y.max()
    quantity = _value_dimension(result, look.layer)
    if np.isnan(values).all():  # as in a dropped frame, whose range HoloViews would warn of
        quantity = quantity.clone(range=limits)
    image = hv.Image(data, axes, quantity, bounds=bounds, datatype=["grid"])
    width, height = (round(IMAGE_SIDE_PX * np.ptp(v) / max(np.ptp(x), np.ptp(y))) for v in (x, y))
    size = {"width": max(width, 200) + 150, "height": max(height, 120) + 75}  # with the axes
    title = moment(result, t) + (" (the cube was not found)" if lost else "")
    styled(
        image,
        bokeh={"hooks": [square_pixels], "tools": ["hover"], **size},
        matplotlib={"data_aspect": 1, "fig_size": 160},
        title=title,
        fontsize={"title": 10},
        **_color_options(image, look, limits),
    )

    pieces = outlines(result.label_frame(t))
    paths = []
    _, piece_y, piece_x = grid.to_source(t, pieces.y, pieces.x)
    pieces = pieces._replace(x=piece_x, y=piece_y)
    for number in np.intersect1d(pieces.label, event_weights(result.events, ids).index).tolist():
        path = pieces.path(pieces.label == number)
        paths.append({"x_px": path[0][:-1], "y_px": path[1][:-1], "event_id": number})
    contours = styled(
        hv.Contours(paths, axes, event_id),
        bokeh={"line_width": 1.5, "line_cap": "square"},
        matplotlib={"linewidth": 0.8},
        color=DISTINCT[0],
        show_legend=False,
    )
    return image * contours


def _value_dimension(result: Result, layer: str) -> hv.Dimension:
    unit = "" if layer in ("significance", "mask") else result.run["brightness_unit"]
    if layer == "data":
        return dimension("brightness", Column("Brightness", unit, ""))
    return dimension(layer, Column(LAYER_NAMES[layer], unit, ""))


def _color_options(image: Any, look: Look, limits: Limits) -> dict[str, Any]:
    palette = MASK_COLORS if look.layer == "mask" else _palette(look.color_map, look.stretch)
    return {
        "cmap": list(palette),
        "clim": limits,
        "colorbar": True,
        "clabel": image.vdims[0].pprint_label,
        "clipping_colors": {"NaN": MISSING},
    }


@cache
def _palette(color_map: str, stretch: str) -> tuple[str, ...]:
    """Return a palette with the stretch built in.

    The image then keeps its true values, and its colour bar stays linear.
    """
    colors = image_palette(color_map)[1:]
    places = STRETCHES[stretch](np.linspace(0, 1, PALETTE_SIZE)) * (len(colors) - 1)
    return tuple(colors[round(place)] for place in places)


def space_time(
    result: Result,
    *,
    x_px: ArrayLike | None = None,
    y_px: ArrayLike | None = None,
    event: int | None = None,
    width_px: float | None = None,
) -> hv.Overlay:
    """Plot the brightness along a path against time, as `brightcore.space_time` measures it.

    Parameters
    ----------
    result : Result
    x_px, y_px : sequence of float, optional
        The path's two or more corners, in source pixels.
    event : int, optional
        In their place, the id of an event whose own path to take.
    width_px : float, optional
        The brightness is the mean across this many source pixels.

    Returns
    -------
    holoviews.Overlay
        A `QuadMesh`, blank in gaps in time, and `Points` for the centroids of the events on the
        path. Time is as in `light_curve`. Distance is in km, or else arcsec, or else pixels.

    Examples
    --------
    >>> import brightcore as bc
    >>> from brightcore.dashboard import elements
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> light, centroids = elements.space_time(result, x_px=(10, 40), y_px=(10, 50), width_px=3)
    >>> light.kdims[1].pprint_label
    'Distance (km)'
    """
    checked(result, Result)
    diagram = regions.space_time(result, x_px=x_px, y_px=y_px, event=event, width_px=width_px)
    image = diagram.image
    unit = next(unit for unit in ("km", "arcsec", "px") if f"distance_{unit}" in image.coords)
    ruler = Column("Distance", unit, "")
    axes = [
        time_dimension(image.coords),
        dimension(f"distance_{unit}", ruler, ruler.title),
    ]
    when, rows = _cells_in_time(result.grid, image["t_frame"].values)
    cells = np.where(rows[:, None] < 0, np.nan, image.values[rows]).T
    along = edges_of(image[axes[1].name].values)
    mesh = hv.QuadMesh((when, along, cells), axes, _value_dimension(result, "data"))
    limits = auto_limits(image.values, symmetric=False) or (0, 1)
    styled(
        mesh,
        bokeh={"hooks": [close_seams], "tools": ["hover"], "width": 640, "height": 340},
        matplotlib=matplotlib_time_options(axes[0]),
        **_color_options(mesh, Look.from_keywords(result), limits),
    )
    centroids = styled(
        hv.Points(diagram.tracks, axes, dimensions(["event_id"], result.column)),
        bokeh={"size": 5, "line_color": CASING},
        matplotlib={"s": 14, "edgecolors": CASING},
        color=DISTINCT[0],
        apply_ranges=False,  # a centroid may lie beyond the path's end
    )
    return mesh * centroids


def _cells_in_time(grid: Grid, t_frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the time edges of a diagram's cells, and each cell's frame index (-1 in a gap)."""
    rows = np.arange(len(t_frame))
    if grid.seconds is None:
        return edges_of(t_frame), rows
    starts, ends = grid.frame_spans or edges_of(grid.seconds).reshape(2, 1)
    gaps = np.flatnonzero(starts[1:] - ends[:-1] > 1e-6) + 1
    edges = np.append(np.insert(starts, gaps, ends[gaps - 1]), ends[-1])
    if grid.time is not None:
        edges = grid.time[0] + np.round(edges * 1e9).astype("timedelta64[ns]")
    return edges, np.insert(rows, gaps, -1)
