"""The density beside the count."""

import asyncio
import copy
import threading

import numpy as np
import pytest
from brightcore.dashboard import FilterBar, State
from brightcore.dashboard.filters import Active, Range, Region
from brightcore.dashboard.formatting import number
from brightcore.dashboard.views import filter_bar
from explorer_data import START, small_result

from brightcore.columns import real_shares

BOX = Region("x_px", "y_px", (200, 280, 280, 200), (100, 100, 164, 164))
EPOCH = START.astype("M8[s]").astype(float)


def density(bar):
    counts = bar.controls.rows[0][0]["items"]
    return next(item for item in counts if item.get("name") == "density")


@pytest.mark.parametrize(
    ("filters", "query", "voxels", "words"),
    [
        ([Range("n_frag", 1, 1)], "n_frag == 1", 38 * 126 * 158, "whole valid area and the whole"),
        ([BOX], "x_px < 280 and y_px < 164", 38 * 63 * 79, "region's valid area and the whole"),
        ([Active(17, 26)], "17 <= peak_frame <= 26", 10 * 126 * 158, "area and the period's"),
        ([Range("time", -np.inf, EPOCH + 95)], "peak_frame <= 16", 9 * 126 * 158, "period's"),
        ([Range("x_arcsec", 339.75)], "x_px >= 279.5", 38 * 126 * 79, "region's"),
        (
            [Region("y_px", "x_px", BOX.ys, BOX.xs), Range("t_frame", 10, 40)],
            "x_px < 280 and y_px < 164 and 10 <= peak_frame < 40",
            30 * 63 * 79,
            "region's valid area and the period's",
        ),
    ],
)
def test_it_is_over_the_place_and_period_of_the_filters(filters, query, voxels, words):
    state = State(small_result())
    bar = FilterBar(state)
    state.set_filters(filters)
    expected = real_shares(state.events.query(f"peak_inside == 1 and {query}")).sum() / (
        voxels * 0.25 * 10
    )
    assert expected > 0
    assert state.density() == (pytest.approx(expected), "arcsec⁻² s⁻¹")
    caveat = " detected" if voxels < 38 * 126 * 158 else ""
    assert density(bar)["label"] == f"{number(expected)} arcsec⁻² s⁻¹{caveat}"
    assert words in density(bar)["title"]


def test_a_period_and_the_rest_add_up_to_the_whole():
    state, period = State(small_result()), Active(17, 26)
    state.clear()
    bar, whole = FilterBar(state), state.density()[0]
    state.set_filters([period])
    during = state.density()[0]
    state.set_filters([period.inverted()])
    assert len(state.selection) < len(state.events.query("not 16.5 <= t_frame < 26.5"))
    assert 10 * during + 28 * state.density()[0] == pytest.approx(38 * whole)
    assert density(bar)["label"].startswith(number(state.density()[0]))


def test_without_an_area_there_is_no_number():
    lost = copy.copy(small_result())
    lost._cube, lost.interior_sizes = None, lost.interior_sizes * 0.9
    for result, test in ((small_result(), Range("x_px", 0, 9)), (lost, BOX)):
        bar = FilterBar(State(result))
        bar.state.add_filter(test)
        assert density(bar)["label"] == "no density"


def test_a_selection_does_not_wait_for_its_area_nor_show_an_old_one(monkeypatch):
    state, gate, measured = State(small_result()), threading.Event(), []
    bar, coverage = FilterBar(state), filter_bar.coverage

    def slowly(*asked):
        assert gate.wait(60)
        measured.append(asked)
        return coverage(*asked)

    async def select():
        state.add_filter(BOX)
        state.add_filter(Range("n_frag", 1, 2))
        assert density(bar)["label"] == "density …"
        gate.set()
        while bar._measurer.busy:
            await asyncio.sleep(0.01)

    monkeypatch.setattr(filter_bar, "coverage", slowly)
    asyncio.run(select())
    assert density(bar)["label"].startswith(number(state.density()[0]))
    assert len(measured) == 1
