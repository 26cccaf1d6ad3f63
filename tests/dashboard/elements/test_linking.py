"""A user's plot and the state, each following the other. The browser tests make the gestures."""

import gc
import weakref
from urllib.parse import parse_qsl

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import pytest
from bokeh import events as gestures
from bokeh import models
from brightcore.dashboard import CatalogueState, Explorer, State, elements
from brightcore.dashboard.filters import Picked, Range, Reliable
from brightcore.dashboard.state.links import query_of, restore
from explorer_data import small_cube, small_result
from holoviews.plotting.util import initialize_dynamic

import brightcore as bc
from brightcore.errors import InputError, SettingsError


@pytest.fixture
def state():
    """Ids that are not row positions, and columns of each kind."""
    table = {
        "a": [1.0, 10, 100, 1000, np.nan],
        "b": [1.0, 20, 60, 1000, 5],
        "kind": ["jet", "dot", "jet", "loop", "dot"],
        "time": pd.date_range("2024-03-01", periods=5, freq="min"),
    }
    return CatalogueState(pd.DataFrame(table, [50, 40, 30, 20, 10]))


def scatter(events):
    return events.to(hv.Scatter, "a", ["b", "event_id"]).opts(tools=["hover"])


def places(events):
    return events.to(hv.Points, ["x_px", "y_px"]).opts(tools=["hover"])


def linked(state, draw=scatter):
    return hv.render(elements.selection(state).apply(draw))


def gesture(figure, final=True, **shape):
    figure._trigger_event(gestures.SelectionGeometry(figure, geometry=shape, final=final))


def box(figure, x0, x1, y0=-1e9, y1=1e9, **more):
    gesture(figure, type="rect", x0=x0, x1=x1, y0=y0, y1=y1, **more)


def shown(figure):
    return list(figure.renderers[-1].data_source.data["event_id"])


def test_a_box_is_one_filter_of_ids_that_is_undone_like_any_other(state):
    figure = linked(state)
    assert {models.BoxSelectTool, models.LassoSelectTool} < set(map(type, figure.tools))
    box(figure, 5, 50, final=False)
    assert not state.filters
    box(figure, 5, 2000)
    assert state.filters == (Picked("B against A", (20, 30, 40)),)
    assert shown(figure) == [40, 30, 20]
    box(figure, 50, 2000)  # the rows have moved up by now
    assert shown(figure) == [30, 20] and len(state.filters) == 1
    state.undo()
    assert shown(figure) == [40, 30, 20]
    state.undo()
    assert shown(figure) == [50, 40, 30, 20, 10] and not state.can_undo


def test_with_the_others_drawn_a_box_can_widen_and_other_filters_still_hold(state):
    others, chosen = (elements.selection(state, others=o).apply(scatter) for o in (True, False))
    figure = hv.render(others * chosen)
    state.add_filter(limit := Range("b", 0, 100))
    box(figure, 5, 50)
    box(figure, 5, 2000)
    assert shown(figure) == [40, 30]
    state.remove_filter(limit)
    assert shown(figure) == [40, 30, 20]


@pytest.mark.parametrize("log", [True, False])
def test_a_lassos_sides_are_straight_on_the_axes_as_shown(state, log):
    figure = linked(state, lambda events: scatter(events).opts(logx=log, logy=log))
    gesture(figure, type="poly", x=[2, 2000, 2000], y=[30, 300, 30])  # at a=100: 110, or else 43
    assert state.selected_ids.tolist() == ([30] if log else [])


MIDNIGHT = pd.Timestamp("2024-03-01").timestamp() * 1000


@pytest.mark.parametrize(
    ("draw", "corners", "ids"),
    [
        (lambda e: scatter(e).opts(invert_axes=True), (50, 70), [30]),
        (lambda e: e.to(hv.Scatter, "kind", "b"), (0.2, 0.8), [50, 30]),
        (lambda e: e.to(hv.Scatter, "time", "b"), (MIDNIGHT + 5e4, MIDNIGHT + 13e4), [40, 30]),
        (lambda e: scatter(e.select(kind="jet").sort("a", reverse=True)), (5, 2000), [30]),
        (lambda e: scatter(e.transform(a=-hv.dim("a"))), (-50, 0), [50, 40]),
        (lambda e: e.to(hv.Scatter, "a", "b", groupby="kind").overlay(), (5, 500), [40, 30]),
        (
            lambda e: (
                scatter(e)
                .to(hv.Scatter, "a", "b", groupby="event_id")
                .overlay()
                .opts(legend_limit=2)
            ),
            (5, 500),
            [40, 30],
        ),
        (lambda e: hv.HLine(3) * scatter(e), (5, 500), [40, 30]),
        (lambda e: e.hist("b", adjoin=False), (4, 30), [40, 10]),
    ],
)
def test_a_box_takes_what_is_drawn_in_it(state, draw, corners, ids):
    box(linked(state, draw), *corners)
    assert state.selected_ids.tolist() == ids


@pytest.mark.parametrize(
    "draw",
    [
        lambda e: hv.Scatter((e["a"], e["b"])),
        lambda e: e.to(hv.Scatter, "kind", "b").aggregate(function=np.mean),
        lambda e: e.transform(b=np.log10(hv.dim("b"))).hist("b", adjoin=False),
    ],
    ids=["arrays", "means", "histogram of other values"],
)
def test_a_plot_that_does_not_name_its_events_selects_nothing_and_says_so(state, draw):
    box(linked(state, draw), 0, 50)
    assert not state.filters and "does not say which events" in state.message


def test_a_still_layer_of_the_same_run_can_be_picked():
    state = State(small_result())
    state.selection = [1]
    everything = places(elements.dataset(small_result()))
    figure = hv.render(everything * elements.selection(state).apply(places))
    box(figure, 200, 280)
    assert state.filters[-1].ids == tuple(state.events.query("x_px < 280").index)


def test_two_plots_intersect_and_two_states_do_not(state):
    other = CatalogueState(state.events)
    first, apart = linked(state), linked(other)
    second = linked(state, lambda e: e.hist("b", adjoin=False))
    box(first, 5, 2000)
    box(second, 0, 100)
    assert len(state.filters) == 2 and shown(first) == [40, 30]
    assert not other.filters and len(shown(apart)) == 5


def test_ids_do_not_carry_over_to_another_run():
    state, old = State(small_result()), places(elements.dataset(small_result()))
    figure = linked(state, lambda events: old * places(events))
    box(figure, 200, 280)
    link = dict(parse_qsl(query_of(state)))
    restore(again := State(small_result()), link)
    assert again.filters == state.filters != ()

    # More events, so that each of the old ids names one of them
    state.show(new := bc.detect(small_cube(), false_alarms=100), tuned=True)
    assert state.filters == (Reliable(),) and shown(figure) == new.reliable_events.index.tolist()
    assert len(new.events) > len(old)
    box(figure, 200, 280)
    assert state.selection.equals(new.reliable_events.query("x_px < 280"))
    restore(again := State(new), link)
    assert again.filters == (Reliable(),)


@pytest.mark.parametrize(
    "compose",
    [
        lambda selected: selected.apply(places).opts(size=3),
        lambda selected: selected.apply(lambda events: hv.HLine(3) * places(events)),
        lambda selected: elements.movie(small_result()) * selected.apply(places),
        lambda selected: hv.DynamicMap(lambda: hv.HLine(3)) * selected.apply(places),
        lambda selected: hv.HLine(3) * selected.apply(places) + hv.Div("Beside it"),
    ],
)
def test_a_plot_that_was_not_on_show_is_drawn_with_the_present_selection(compose):
    state = State(small_result())
    initialize_dynamic(plot := compose(elements.selection(state)))
    state.selection = [2, 5]
    figure = hv.render(plot).select_one({"type": models.Plot})
    assert shown(figure) == [2, 5]
    state.selection = [7]
    assert shown(figure) == [7]


def test_a_plot_that_fails_does_not_stop_the_other_views(state):
    def fragile(events):
        return scatter(events).opts(bgcolor="red" if len(events) > 1 else "no colour")

    _, sound = linked(state, fragile), linked(state)
    state.selection = [30]
    assert shown(sound) == [30] and "could not be drawn" in state.message


def figure_in(explorer, label):
    return explorer.tabs[label][0][0].get_root().select_one({"type": models.Plot})


def test_an_added_plot_fills_its_tab_and_keeps_the_users_options():
    explorer = Explorer(small_result())
    plot = places(elements.dataset(small_result())).opts(width=200, frame_height=90, color="red")
    plot.opts(hooks=[lambda drawn, _: drawn.state.update(name="hooked")])
    explorer.add_plot("Mine", elements.light_curve(small_result(), 1))
    explorer.add_plot("Mine", plot)
    figure = figure_in(explorer, "Mine")
    assert (figure.sizing_mode, figure.width, figure.frame_height) == ("stretch_both", None, None)
    assert (figure.name, figure.renderers[0].glyph.fill_color) == ("hooked", "red")
    assert figure.border_fill_color is None and hv.render(plot).width == 200
    with pytest.raises(SettingsError, match="has a tab 'Table'"):
        explorer.add_plot("Table", plot)
    with pytest.raises(InputError, match="HoloViews plot"):
        explorer.add_plot("Rows", small_result().events)


def test_an_added_plot_is_fitted_to_a_new_result_or_says_why_not():
    explorer = Explorer(small_result())
    selected = elements.selection(explorer.state)
    explorer.add_plot("Pixels", selected.apply(places))
    explorer.add_plot("Sun", selected.apply(lambda e: e.to(hv.Points, ["x_arcsec", "y_arcsec"])))
    assert figure_in(explorer, "Pixels").x_range.start > 180
    explorer.state.show(bc.detect(small_cube().values))
    assert figure_in(explorer, "Pixels").x_range.end < 180
    assert "x_arcsec" in explorer.tabs["Sun"][0][0].rows[0][0]["label"]


def test_a_viewer_who_has_left_is_not_kept():
    explorer = Explorer(small_result())
    explorer.add_plot("Places", elements.selection(explorer.state).apply(places))
    pane = explorer.tabs["Places"][0][0]
    root = pane.get_root()
    pane._cleanup(root)  # these two as Panel does when a session ends
    del pn.state._views[root.ref["id"]]
    state = weakref.ref(explorer.state)
    del explorer, pane, root
    gc.collect()
    assert state() is None


def test_axes_and_bins_span_the_whole_catalogue_whatever_is_selected(state):
    state.selection = [40]
    figure = linked(state)
    assert figure.x_range.start <= 1 and figure.x_range.end >= 1000
    for chosen in ([40], None):
        state.selection = chosen
        for others in (True, False):
            bars = elements.selection(state, others=others)[()].hist("b", adjoin=False)
            assert bars.edges[[0, -1]].tolist() == pytest.approx([0.8, 1049.95])
