"""Whatever a link holds, the page is drawn, and what was left out is said."""

import json
from functools import cache
from urllib.parse import parse_qsl

import pytest
from brightcore.dashboard import Explorer
from brightcore.dashboard.filters import Ids, Not, Range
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
BEFORE = Range("area_px", 1)  # no link here filters on this column


@cache
def explorer():
    return Explorer(small_result())


@settings(max_examples=200)
@given(st.lists(FILTERS, max_size=2), NUMBERS, NUMBERS)
def test_any_link_leaves_a_page_that_works(filters, frame, event):
    state = explorer().state
    state.param.update(message="", focus=None)
    state.set_filters([BEFORE])
    restore(state, {"filters": json.dumps(filters), "frame": str(frame), "event": str(event)})
    if "filters could not" in state.message:
        assert state.filters == (BEFORE,)
    else:
        assert BEFORE not in state.filters and len(state.filters) == len(filters)
    is_known = isinstance(event, int) and event in state.events.index.tolist()
    assert state.focus == (event if is_known else None)
    assert ("event could not" in state.message) != is_known
    explorer().filter_bar.refresh()
    explorer().timeline.refresh("selected")
    state.clear()


@pytest.mark.parametrize(
    ("filters", "keeps"),
    [
        ([["range", "x_px", 230, 300]], "230 <= x_px <= 300"),
        ([["not", ["range", "x_px", 230, 300]]], "x_px < 230 or x_px > 300"),
        ([["values", "n_frag", [1]], ["range", "y_px", 0, 170]], "n_frag == 1 and y_px <= 170"),
        ([["region", "x_px", "y_px", [0, 900, 900], [0, 0, 500]]], "y_px < x_px * 5 / 9"),
        ([["active", 20, 22]], "last_frame >= 20 and first_frame <= 22"),
        ([["ids", [2, 5]]], "event_id in (2, 5)"),
    ],
)
def test_a_sound_link_is_applied_in_full(filters, keeps):
    """Random links are mostly damaged, so the test above would pass if all were refused."""
    state = explorer().state
    state.message = ""
    restore(state, {"filters": json.dumps(filters), "frame": "12", "event": "5"})
    expected = state.events.query(keeps).index.tolist()
    assert 0 < len(expected) < len(state.events)
    assert state.selected_ids.tolist() == expected
    assert (state.message, state.focus, state.frame) == ("", 5, 5)  # the cube starts at frame 7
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
        *('{"order":[null,false,-1]}', '{"order":[{},0]}', '{"job":"relax"}', '{"job":[]}'),
    ],
)
def test_a_view_that_does_not_fit_changes_nothing(view):
    state = explorer().state
    state.memory.restore({})
    state.message = ""
    restore(state, {"view": view})
    assert "could not be applied" in state.message
    assert state.memory.text == ""


@settings(max_examples=60)
@given(st.data())
def test_any_value_for_any_kept_choice_leaves_a_page_that_works(data):
    page = explorer()
    memory = page.state.memory
    label = data.draw(st.sampled_from(sorted(memory._owners)))
    name = data.draw(st.sampled_from(sorted(memory.values(label))))
    value = data.draw(ANYTHING | st.lists(NUMBERS, min_size=2, max_size=4) | st.lists(CORNERS))
    restore(page.state, {"show": json.dumps({label: {name: value}})})
    for view in (page.player, page.player.screen, *page.histograms, *page.scatters):
        view.refresh("events")
    page.on_screen.keywords("all")
    assert memory.restore({}) == []
