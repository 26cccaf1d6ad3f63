import io
from urllib.parse import parse_qsl

import numpy as np
import pandas as pd
import pytest
from brightcore.dashboard import CatalogueState, State
from brightcore.dashboard.filters import Active, Flags, Ids, Range, Region, Reliable, Values
from brightcore.dashboard.state.links import query_of, restore, tuned_settings
from explorer_data import small_result

import brightcore as bc


@pytest.fixture
def catalogue():
    columns = {"a": [1, 10, 100, np.nan, -1], "b": [1.0, 2, 3, 4, 5], "flags": [0, 1, 3, 8, 0]}
    columns |= {"first_frame": [0, 2, 4, 6, 8], "last_frame": [3, 5, 7, 9, 9]}
    return CatalogueState(pd.DataFrame(columns, index=[10, 20, 30, 40, 50]))


@pytest.mark.parametrize(
    ("test", "ids"),
    [
        (Range("a", 1, 10), [10, 20]),
        (Range("a"), [10, 20, 30, 50]),
        (Region("a", "b", (-1, 1.5, 1.5, -1), (0, 0, 9, 9), log_x=True), [10, 20]),
        (Active(4, 5), [20, 30]),
        (Flags(1), [20, 30]),
        (Flags(9, False), [10, 50]),
        (Values("flags", (3, 8)), [30, 40]),
        (Ids((50, 10)), [10, 50]),
    ],
)
def test_each_filter(catalogue, test, ids):
    catalogue.add_filter(test)
    assert list(catalogue.selected_ids) == ids


def test_filters_intersect_replace_their_like_and_undo(catalogue):
    catalogue.add_filter(Range("b", 1, 2))
    catalogue.add_filter(Flags(1))
    catalogue.add_filter(Range("b", 3, 5))
    assert list(catalogue.selected_ids) == [30]
    catalogue.clear()
    for ids in ([30], [20], [10, 20], [10, 20, 30, 40, 50]):
        catalogue.undo()
        assert list(catalogue.selected_ids) == ids
    assert not catalogue.can_undo


def test_the_selection_is_set_in_any_natural_way(catalogue):
    events = catalogue.events
    mask = events.b.between(2, 3)
    for chosen in ([30, 20], {20, 30}, events[mask], mask, mask.to_numpy(), events.index[1:3]):
        catalogue.clear()
        catalogue.selection = chosen
        pd.testing.assert_frame_equal(catalogue.selection, events[mask])
    for chosen, size in ((40, 1), ([], 0), (None, 5)):
        catalogue.selection = chosen
        assert len(catalogue.selection) == size
    for bad in ([11], [True, False], "ten"):
        with pytest.raises(bc.InputError, match=r"no event 11|one for each|whole-number ids"):
            catalogue.selection = bad
    with pytest.raises(bc.InputError, match="no column"):
        catalogue.add_filter(Range("c"))
    assert catalogue.filters == ()


def test_walking_stays_in_the_selection(catalogue):
    catalogue.selection, catalogue.focus = [10, 30, 50], 20
    walked = []
    for step in (1, 1, 1, -1, -1):
        catalogue.walk(step)
        walked.append(catalogue.focus)
    assert walked == [30, 50, 10, 50, 30]


def test_added_columns_filter_colour_and_export_without_touching_the_result():
    state = State(small_result())
    verdicts = pd.CategoricalDtype(["real", "=cmd()"])
    state.set_columns(pd.DataFrame({"verdict": ["real", "=cmd()"]}, [5, 9]).astype(verdicts))
    state.add_filter(Values("verdict", ("real",)))
    state.color_by = "verdict"
    assert list(state.selected_ids) == [5]
    assert list(state.coloring.index[[4, 8, 0]]) == [0, 1, 2]
    state.set_columns(pd.DataFrame({"verdict": ["real", "real", "=cmd()"]}, [5, 6, 9]))
    assert list(state.selected_ids) == [5, 6]
    state.selection = [6, 9]
    assert list(pd.read_csv(io.BytesIO(state.export())).verdict) == ["real", "'=cmd()"]
    assert "'=cmd()" in CatalogueState(state.events).export().decode()
    assert "verdict" not in small_result().events


def test_focus_goes_to_the_peak_and_keeps_the_zoom():
    state = State(small_result(), window=(-100, -80, -100, -90), playing=True)
    state.focus = 12
    event = state.events.loc[12]
    assert (state.frame, state.playing) == (event.peak_frame - 7, False)
    x, y = event.peak_x_px - 200, event.peak_y_px - 100
    assert state.window == (x - 10, x + 10, y - 5, y + 5)


def test_ids_do_not_outlive_their_run():
    state = State(small_result())
    state.set_filters([Ids((1, 2)), Range("n_frag", 1, 1)])
    state.focus = 2
    link = dict(parse_qsl(query_of(state)))
    state.show(bc.redetect(state.result, t_high=8), tuned=True)
    assert (state.filters, state.focus, state.can_undo) == ((Range("n_frag", 1, 1),), None, False)
    assert tuned_settings(dict(parse_qsl(query_of(state)))) == {"method": "bandpass", "t_high": 8}
    restore(state, link)
    assert (state.filters, state.focus) == ((Range("n_frag", 1, 1),), None)
    assert "another detection run" in state.message


def test_a_link_holds_the_view():
    state, other = State(small_result()), State(small_result())
    assert query_of(state) == ""
    region = Region("x_px", "y_px", (200, 340.5, 300), (100, 100, 228))
    state.set_filters([region, Range("n_frag", 1), Active(9, 40), Flags(3, False), Ids(range(50))])
    state.add_filter(Values("duration_frames", (5, 6, 7, 8)))
    state.focus = 11
    state.frame = 0
    restore(other, dict(parse_qsl(query_of(state))))
    assert (other.filters, other.focus, other.frame, other.message) == (state.filters, 11, 0, "")


@pytest.mark.parametrize(
    "link",
    [
        {"filters": "{"},
        {"filters": '[["range","nothing",1,2]]'},
        {"filters": '[["range","n_frag","a",2]]'},
        {"filters": '[["range","n_frag",[1],2]]'},
        {"filters": '[["region","x_px","y_px",[1,2,3],[1]]]'},
        {"filters": '[["active",1e999,"b"]]'},
        {"event": "99999"},
        {"frame": "nan"},
    ],
)
def test_a_damaged_link_says_so(link):
    state = State(small_result())
    restore(state, link)
    assert "could not be applied" in state.message
    assert (state.filters, state.focus, state.frame) == ((Reliable(),), None, 0)


def test_inspecting_the_focused_event_again_returns_to_its_peak():
    state = State(small_result())
    state.inspect(5)
    peak = state.frame
    state.step(3)
    state.inspect(5)
    assert state.frame == peak
