"""What the browser holds of a HoloViews plot, which is named through `backend_opts`."""

_TOP_LAYER = """(name) => {
  const source = plotView(name)?.model.renderers.at(-1).data_source
  return source && [Array.from(source.get_column("event_id")), Array.from(source.selected.indices)]
}"""


def assert_shows(viewer, events, *plots):
    """Each plot's top layer has just these events, and Bokeh highlights no row of it."""
    for plot in plots:
        held = viewer.page.evaluate(_TOP_LAYER, plot)
        assert held == [events.index.tolist(), []], f"{plot} holds {held}"
