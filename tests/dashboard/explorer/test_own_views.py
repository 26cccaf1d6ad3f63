"""A user's own Panel widgets in an explorer, by public names only."""

import holoviews as hv
import panel as pn
import pytest
from brightcore.dashboard import Explorer
from explorer_data import small_result

import brightcore as bc


def extend(explorer):
    state = explorer.state
    number = pn.widgets.IntSlider(label="Brightest events", start=1, end=10)

    def select(change):
        state.selection = state.events.nlargest(change.new, "max_brightness")

    def total(selected):
        return f"Total brightness: {state.events['total_brightness'][selected].sum():.0f}"

    number.param.watch(select, "value")
    text = pn.pane.Str(pn.bind(total, state.param.selected))
    explorer.add_view("Total", pn.Column(number, text))


def test_stock_widgets_are_linked_both_ways():
    explorer = Explorer(small_result())
    extend(explorer)
    events = small_result().events
    [[number, text]] = explorer.tabs["Total"]

    def shows(chosen):
        return text.object == f"Total brightness: {chosen['total_brightness'].sum():.0f}"

    number.value = 3
    brightest = events.nlargest(3, "max_brightness")
    assert set(explorer.selection.index) == set(brightest.index)
    assert shows(brightest)
    explorer.selection = [5, 6]
    assert shows(events.loc[[5, 6]])


def test_a_label_is_replaced_unless_it_is_the_explorers():
    explorer = Explorer(small_result())
    explorer.add_plot("Mine", hv.Curve([1, 2]))
    explorer.add_view("Mine", "Some text")
    [pane] = explorer.tabs["Mine"]
    assert pane.object == "Some text"
    explorer.tabs.active = "Table"
    assert not explorer.tabs["Mine"].visible
    with pytest.raises(bc.SettingsError, match="has a tab 'Table'"):
        explorer.add_view("Table", "Some text")
