"""Whatever a link holds, the page is drawn, and what was left out is said."""

import json
from functools import cache
from urllib.parse import parse_qsl

import pytest
from brightcore.dashboard import Explorer
from brightcore.dashboard.filters import Ids, Not
from brightcore.dashboard.state.links import restore, tuned_settings
from explorer_data import small_result
from hypothesis import given, settings
from hypothesis import strategies as st

import brightcore as bc

NUMBERS = st.one_of(st.floats(), st.integers(), st.sampled_from([0, 1, 30, 10**400, 1e300, 1e18]))
COLUMNS = st.sampled_from(["n_frag", "time", "x_px", "y_px", "total_brightness", "flags", "none"])
ANYTHING = st.recursive(st.one_of(NUMBERS, COLUMNS, st.none(), st.booleans()), st.lists)
CORNERS = st.lists(NUMBERS, min_size=3, max_size=3)
FILTERS = st.one_of(
    st.tuples(st.just("range"), COLUMNS, NUMBERS, NUMBERS),
    st.tuples(st.just("region"), st.just("x_px"), st.just("y_px"), CORNERS, CORNERS),
    st.tuples(st.sampled_from(["active", "flags"]), NUMBERS, NUMBERS),
    st.tuples(st.sampled_from(["values", "range", "region"]), COLUMNS, ANYTHING),
    st.tuples(st.sampled_from(["ids", "tagged", "flags"]), ANYTHING),
    st.tuples(st.just("not"), ANYTHING),
    ANYTHING,
)


@cache
def explorer():
    return Explorer(small_result())


@settings(max_examples=200)
@given(st.lists(FILTERS, max_size=2), NUMBERS, NUMBERS)
def test_any_link_leaves_a_page_that_works(filters, frame, event):
    state = explorer().state
    state.param.update(message="", focus=None)
    restore(state, {"filters": json.dumps(filters), "frame": str(frame), "event": str(event)})
    assert len(state.filters) == len(filters) or "filters could not" in state.message
    assert state.focus == event or "event could not" in state.message
    explorer().filter_bar.refresh()
    explorer().timeline.refresh("selected")
    state.clear()


@pytest.mark.parametrize(
    ("filters", "why"),
    [
        ("[" * 5000, "damaged"),
        (json.dumps([["flags", 1]] * 101), "100 at most"),
        ("too-long", "long"),
    ],
    ids=["deep", "many", "long"],
)
def test_limits_are_named(filters, why):
    restore(explorer().state, {"filters": filters})
    assert why in explorer().state.message


def test_deeply_nested_settings_are_refused():
    with pytest.raises(bc.InputError, match="damaged"):
        tuned_settings({"tune": "[" * 5000})


def test_inverted_ids_belong_to_their_run():
    state = explorer().state
    state.set_filters([Not(Ids((1, 2)))])
    link = dict(parse_qsl(explorer().browser.query))
    restore(state, link | {"run": "another"})
    assert state.filters == ()
    restore(state, link)
    assert state.events.index[~state.selected].tolist() == [1, 2]
    state.clear()


@pytest.mark.parametrize(
    "view",
    [
        *("{", "[1]", '{"layer":"x"}', '{"layer":"data","color_map":"jet"}', '{"color_by":[1]}'),
        *('{"window":[0,1]}', '{"window":[NaN,1,0,1]}', '{"window":[0,1e-300,0,1]}'),
        *('{"limits":["a","b"]}', '{"scatters":[["x_px"]]}', '{"histograms":[["none"]]}'),
    ],
)
def test_a_view_that_does_not_fit_changes_nothing(view):
    explorer().state.message = ""
    explorer().on_screen.restore(view)
    assert "could not be applied" in explorer().state.message
    assert explorer().on_screen.link() == ""
