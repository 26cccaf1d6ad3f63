"""The link, a saved result and the figures all give back what the page shows."""

import json
from functools import partial
from pathlib import Path
from unittest import mock
from urllib.parse import parse_qsl

import numpy as np
import pytest
from bokeh import models
from brightcore.dashboard.colors import image_palette
from brightcore.dashboard.explorer import entry
from brightcore.dashboard.explorer.export_menu import FIGURES
from brightcore.dashboard.filters import Active, Range
from brightcore.dashboard.library import Library
from brightcore.dashboard.state.catalogue import Order
from brightcore.dashboard.ui.controls import Controls
from brightcore.dashboard.ui.hooks import Stack
from cubes import observed, two_events
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from shown import shown

import brightcore as bc
from brightcore.figures import FIGURES as DRAWN


def filled(folder):
    bc.detect(observed(two_events(), units="DN")).save(folder / "run.nc", embed_cube=True)
    bc.detect(observed(2 * two_events(seed=1))).save(folder / "other.nc", embed_cube=True)
    return Library(folder)


@pytest.fixture
def library(tmp_path):
    return filled(tmp_path)


@pytest.fixture(scope="module")
def shared_library(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("served"))


def open_link(library, query="file=run.nc"):
    """The explorer that a viewer gets at this address."""
    made = []
    with mock.patch.object(entry, "query", lambda: dict(parse_qsl(query))):
        entry.explorer_page(library, extend=made.append)
    return made[-1]


def seen(part):
    """All that is visible in a layout, read from its controls and plots and not from its memory."""
    if not part.visible:
        return []
    if isinstance(part, Stack):
        return sorted((each for inner in part for each in seen(inner)), key=str)
    if isinstance(part, Controls):
        return [words for row in part.rows for words in described(row)]
    if isinstance(plot := getattr(part, "object", None), models.Plot):
        spans = [(span.start, span.end) for span in (plot.x_range, plot.y_range)]
        sources = {each.data_source.name: each.data_source.data for each in plot.renderers}
        layers = [
            str([name.rpartition(".")[2], key, hash(tuple(np.array(v).tobytes() for v in values))])
            for name, data in sources.items()
            for key, values in data.items()
            if len(values)
        ]
        return [str(np.round(spans, 3).tolist()), *layers]
    return []


def described(items):
    for item in items:
        if item.get("name") not in ("undo", "outcome", "message", "dismiss"):  # tell of the past
            yield str([item.get(key) for key in ("name", "label", "value", "on")])
            yield from described(item.get("items", ()))


def assert_alike(page, other):
    differing = set(seen(page.layout)) ^ set(seen(other.layout))
    assert not differing, "\n".join(sorted(differing))


def press(key, page):
    page.browser.shortcuts[key].action()


def sample(page):
    panel = page.tabs["Sample"]
    panel.controls.use("add-sample")
    panel._files.open("other.nc")


def second(page):
    page.state.compare_with(page.reviewing.library.open("other.nc"), "other.nc")


def tab(label, page):
    page.job = "explore"
    page.tabs.active = label


def save(page, name="mine"):
    status = page.tabs["Tuning"].status
    status.use("name", name)
    status.use("save")
    return page.rerun.note


ACTIONS = {
    **{key: partial(press, key) for key in ("1", "2", "3", "c", "t", "m", "s", "l", "]", "n", "x")},
    **{label: partial(tab, label) for label in ("Table", "Inspector", "Slopes", "Sample")},
    "step": partial(press, "Shift+ArrowRight"),
    "method": lambda page: page.header.controls.use("paper-method"),
    "sample": sample,
    "offset": lambda page: page.tabs["Sample"].controls.use("sample-offset", "0, 0, 12"),
    "remove": lambda page: page.tabs["Sample"].controls.use("remove-sample"),
    "second": second,
    "overlay": lambda page: page.player.comparison.controls.use("compare-overlay"),
    "layer": lambda page: page.player.screen.readout.use("layer", 5),
    "stretch": lambda page: page.player.screen.controls.use("stretch", 2),
    "window": lambda page: page.state.param.update(window=(5.0, 30.0, 4.0, 28.0)),
    "probe": lambda page: page.state.inspect_voxel(3, 2, 2),
    "line": lambda page: page.player.screen.draw_line(np.array([3, 40]), np.array([8, 30])),
    "filter": lambda page: page.state.add_filter(Range("x_px", 0, 24)),
    "order": lambda page: page.state.param.update(order=Order("area_px", True)),
    "colour": lambda page: page.player.toolbar.use("color_by", 4),
    "fit": lambda page: page.histograms[1].controls.use("power-law"),
    "log": lambda page: page.histograms[1].controls.use("log_counts"),
    "column": lambda page: page.histograms[0].controls.use("column", 3),
    "zoom": lambda page: page.scatters[0].param.update(zoom=(1.0, 2.5, 0.0, 3.0)),
    "axis": lambda page: page.scatters[0].controls.use("x", 2),
}


@settings(max_examples=2, phases=[Phase.explicit, Phase.generate])  # Shrinking takes minutes.
@given(st.lists(st.sampled_from(list(ACTIONS)), min_size=6, max_size=14))
@example(["sample", "second", "overlay", "fit", "log", "t", "m", "method", "zoom", "Sample"])
@example(["s", "step", "layer", "line", "window", "c", "]", "3"])
def test_after_any_actions_the_link_opens_an_equal_page(shared_library, actions):
    sender = open_link(shared_library)
    for action in actions:
        ACTIONS[action](sender)
    receiver = open_link(shared_library, sender.browser.query)
    assert receiver.state.message == ""
    assert receiver.browser.query == sender.browser.query
    assert_alike(receiver, sender)


def test_the_speed_histogram_follows_the_method(shared_library):
    page = open_link(shared_library)
    assert page.histograms[0].column.startswith("fitted_speed")
    ACTIONS["method"](page)
    assert page.histograms[0].column.startswith("speed")


def test_a_link_of_release_0_2_opens(shared_library):
    view = {"layer": "mean", "color_map": "gray", "stretch": "log", "limits": [90, 140]}
    view |= {"job": "region", "order": [None, False, 3], "window": [1, 20, 2, 30], "color_by": None}
    view |= {"histograms": [["n_frag", False, True]], "scatters": [["x_px", "y_px", True, False]]}
    page = open_link(shared_library, f"file=run.nc&view={json.dumps(view)}")
    assert (page.job, page.state.order, page.state.message) == ("region", Order(seed=3), "")
    got = page.on_screen.keywords()
    got |= {name: got[name][:1] for name in ("histograms", "scatters")}
    for name in view.keys() - {"job", "order"}:
        assert json.loads(json.dumps(got[name])) == view[name]


def test_a_view_that_release_0_3_stored_opens(shared_library):
    view = (Path(__file__).parents[2] / "data" / "view-v2.txt").read_text().strip()
    page = open_link(shared_library, f"file=run.nc&{view}")
    state = page.state
    assert (state.message, state.trails, state.second.file) == ("", True, "other.nc")
    assert (page.player.speed, page.player.screen.layer, page.scatters[0].x) == (20, "mean", "x_px")
    assert page.on_screen.keywords()["histograms"][-1][0] == "own_mean_during"


def test_a_saved_result_opens_as_the_whole_piece_of_work(library):
    page = open_link(library)
    for action in ("sample", "second", "fit", "m", "line", "zoom", "n"):
        ACTIONS[action](page)
    page.state.add_filter(Range("other_mean_during", 0))
    (library.folder / "sub").mkdir()
    assert "Saved as sub/mine.nc" in save(page, "sub/mine")
    assert page.browser.query.startswith("file=sub/mine.nc&")
    ACTIONS["t"](page)
    assert "Saved as sub/mine.nc" in save(page, "sub/mine")
    assert "exists" in save(page, "run")
    with mock.patch("brightcore.dashboard.state.sampling.add_samples", side_effect=AssertionError):
        tomorrow = open_link(Library(library.folder), "file=sub/mine.nc")
    assert_alike(tomorrow, page)

    # Back at a new page's view, a reload must not bring the stored one.
    tomorrow.state.memory.restore({})
    tomorrow.tabs["Sample"].controls.use("remove-sample")
    reloaded = open_link(library, tomorrow.browser.query).state
    assert not reloaded.trails and "other_mean_during" not in reloaded.events


def test_reset_brings_stored_samples_back(library):
    result = library.open("run.nc")
    library.save(bc.add_samples(result, result.cube, name="own"), "sampled")
    page = open_link(library, "file=sampled.nc")
    ACTIONS["method"](page)
    assert "press Reset" in page.state.message
    page.rerun.reset()
    assert page.state.events["own_mean_during"].notna().all()


def test_save_waits_for_the_run_and_refuses_after_a_refused_setting(library):
    page = open_link(library)
    tuning = page.tabs["Tuning"]
    tuning.form.use("false_alarms", "many")
    assert "Nothing was saved" in save(page)
    assert not (library.folder / "mine.nc").exists()

    def tune_while_save_is_pressed(*arguments):
        save(page)
        return Library.tune(library, *arguments)

    library.tune = tune_while_save_is_pressed
    tuning.form.use("false_alarms", "0.5")
    assert bc.open_result(library.folder / "mine.nc").settings.false_alarms == 0.5


def test_a_saved_copy_keeps_its_viewer_with_the_other_reviewers(library):
    bc.open_review(library.open("run.nc"), reviewer="reviewer-b").mark(1, "real")
    page = open_link(library)
    assert "still go to run.nc" in save(page)
    for each in (page, open_link(library, page.browser.query)):
        assert each.state.opened.path.name == "mine.nc"
        assert each.reviewing.review.path.name == "run.reviews.sqlite"


@pytest.mark.parametrize(
    "view",
    [
        'second=../outside.nc&samples={"a":{"file":"../outside.nc"}}',
        'samples={"a":{"file":"other.nc","mask":true}}&show={"state":{"line":[[1],[2,3]]}}',
    ],
)
def test_a_stored_view_is_not_trusted(library, view):
    inner = library.folder / "inner"
    inner.mkdir()
    library.save(library.open("other.nc"), "outside")
    library.save(library.open("other.nc"), "inner/other")
    library.save(library.open("run.nc"), "inner/run", view=view)
    page = open_link(Library(inner))
    assert "could not be" in shown(page.header.notice, "message")
    assert (page.state.second, page.state.sampled.samples, page.state.line) == (None, {}, None)


def test_figures_and_movies_are_of_the_view(shared_library):
    assert set(FIGURES) == {"all", *DRAWN}
    page = open_link(shared_library)
    for action in ("second", "t", "m", "c", "line", "fit", "zoom", "]", "n", "Slopes"):
        ACTIONS[action](page)
    page.tabs["Slopes"].histogram.column = "total_brightness"
    state = page.state

    def drawn(name):
        return bc.figures.figure(state.sampled, name, **page.on_screen.keywords(name)).axes

    left, right = drawn("detections")
    t = state.frame
    np.testing.assert_allclose(
        right.images[0].get_array(), bc.layers.layer(state.second.result, "data", t)
    )
    (line,) = left.lines  # and no contours
    assert line.get_xydata().tolist() == [[3, 8], [40, 30]]
    trails, _, event_map = left.collections
    assert trails.get_segments() and len(event_map.get_offsets()) == len(state.selection)
    assert drawn("relations")[0].get_ylim() == pytest.approx((1, 1000))
    assert [bool(ax.get_title("left")) for ax in drawn("histograms")[:2]] == [False, True]
    assert drawn("power_law")[0].get_xlabel() == state.column("total_brightness").title

    state.add_filter(Active(4, 6))
    with (
        mock.patch("brightcore.movie.write_movie", wraps=bc.movie.write_movie) as write,
        mock.patch.object(page.filter_bar.controls, "download") as download,
    ):
        page.export_menu.make("movie", "gif")
    assert (write.call_args.kwargs["frames"], write.call_args.kwargs["fps"]) == ((4, 6), 15)
    assert download.call_args.args[1].startswith(b"GIF")


def test_figures_have_the_regions_outline_and_the_dragged_slope(shared_library):
    page = open_link(shared_library)
    state = page.state
    page.player.screen.select(np.array([5.0, 20, 20]), np.array([6.0, 6, 30]))
    axes = bc.figures.figure(state.sampled, "detections", **page.on_screen.keywords()).axes
    assert axes[1].lines[-1].get_xydata().tolist() == [[5, 6], [20, 6], [20, 30], [5, 6]]

    diagram = bc.space_time(state.result, x_px=[3, 40], y_px=[8, 8])
    slope = {"t_frame": [2, 6], "distance_px": [0, 8]}
    ax = bc.figures.figure(state.result, "space_time", diagram=diagram, slope=slope).axes[0]
    speed = float(ax.get_legend().get_texts()[0].get_text().split()[0])
    assert speed == pytest.approx(diagram.speed(**slope)[0], rel=0.01)


def test_another_file_is_drawn_in_its_own_colours_and_tuning_keeps_the_seconds(shared_library):
    page = open_link(shared_library)
    state, screen = page.state, page.player.screen
    usual = list(screen._mapper.palette)
    screen.display.color_map = "inferno"
    state.show(shared_library.open("other.nc", lambda *_: None), file="other.nc")
    assert list(screen._mapper.palette) == usual

    state.compare_with(state.result, "other.nc")
    page.player.comparison.mode = "overlay"
    screen.second_display.limits = (1, 7)
    state.compare_with(bc.redetect(state.result, false_alarms=0.01), "other.nc")
    assert screen.second_display.limits == (1, 7)


def test_a_new_second_observation_takes_its_own_colour_limits(shared_library):
    page = open_link(shared_library)
    page.player.comparison.mode = "overlay"
    highest = []
    for name in ("run.nc", "other.nc"):  # The second is twice as bright.
        page.state.compare_with(shared_library.open(name), name)
        highest.append(page.player.screen.second_display.limits[1])
    assert highest[1] == pytest.approx(2 * highest[0], rel=0.1)


def test_cut_outs_have_the_players_colour_map(shared_library):
    page = open_link(shared_library)
    page.player.screen.display.color_map = "viridis"
    page.job = "judge"
    gallery = page.judging.tabs["Gallery"]
    assert gallery.shown["palette"] == image_palette("viridis")
    page.state.show(shared_library.open("other.nc"), file="other.nc")
    assert gallery.shown["palette"] != image_palette("viridis")
