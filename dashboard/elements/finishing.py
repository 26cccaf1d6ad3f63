"""These hooks adjust HoloViews's Bokeh figures in ways that its options cannot."""

from typing import Any

from bokeh import models

_KEEP_ASPECT_JS = """
const {x_range: x, y_range: y, inner_width: width, inner_height: height} = plot
if (!(width > 0 && height > 0)) return
const span = (range) => range.reset_end - range.reset_start
const step = Math.max(Math.abs(span(x)) / width, Math.abs(span(y)) * aspect / height)
for (const [range, size] of [[x, step * width], [y, step * height / aspect]]) {
  const middle = (range.reset_start + range.reset_end) / 2, half = Math.sign(span(range)) * size / 2
  range.setv({start: middle - half, end: middle + half})
}
"""


def square_pixels(drawn: Any, _: Any, aspect: float = 1) -> None:
    """Widen one axis range in the browser, so that the aspect ratio holds at any size.

    HoloViews's `data_aspect` keeps it only at a fixed size.
    """
    figure = drawn.state
    if "square" in figure.tags:
        return
    figure.tags = [*figure.tags, "square"]
    square = models.CustomJS(code=_KEEP_ASPECT_JS, args={"plot": figure, "aspect": aspect})
    for size in ("inner_width", "inner_height"):
        figure.js_on_change(size, square)
    figure.js_on_event("reset", square)
    figure.select(models.BoxZoomTool).update(match_aspect=True)


def close_seams(drawn: Any, _: Any) -> None:
    """Outline each cell of a mesh in its own colour, so that no gaps show between the cells."""
    glyph = drawn.handles["glyph"]
    glyph.update(line_color=glyph.fill_color, line_alpha=1, line_width=1)
