"""What the views put in their Bokeh sources, without a browser."""

import asyncio
import json
import threading
import time

import numpy as np
import pandas as pd
import pytest
from bokeh.document import Document
from brightcore.dashboard import CatalogueState, Explorer, Histogram, Player, Scatter, State, Table
from brightcore.dashboard.filters import Range
from brightcore.dashboard.state.result import ExtraOutlines
from brightcore.dashboard.ui.imaging import crop_for, image_axes, reduce, round_ticks, to_bytes
from brightcore.dashboard.ui.memory import read_description
from brightcore.dashboard.ui.view import View
from brightcore.dashboard.ui.worker import Worker
from brightcore.dashboard.views.filter_bar import FilterBar
from brightcore.dashboard.views.histogram import Overlay
from brightcore.dashboard.views.player.second_channel import SecondChannel
from explorer_data import small_cube, small_result

import brightcore as bc
from brightcore import dashboard
from brightcore.columns import flag_names
from brightcore.grid import Grid


def layer(view, name):
    return view.plot.select_one({"name": f"{view.plot.name}.{name}"}).data


@pytest.fixture
def state():
    return State(small_result())


def test_views_stand_alone_and_stay_linked(state):
    names = {view.__name__ for view in View.__subclasses__()} & set(dashboard.__all__)
    views = {name: getattr(dashboard, name)(state) for name in names}
    for view in views.values():
        view.__panel__().get_root(Document())
    state.selection = [5, 9]
    assert views["Histogram"].counts.sum() == 2
    assert layer(views["Scatter"], "selected")["id"] == [5, 9]
    assert '"2 of ' in views["FilterBar"].controls.spec


def test_the_fit_and_the_means_follow_the_selection():
    x = np.arange(1.0, 11)
    events = pd.DataFrame({"x": [*x, *x], "y": [*x**2, *x**-1], "kind": ["a"] * 10 + ["b"] * 10})
    state = CatalogueState(events)
    scatter, kinds = Scatter(state, "x", "y", log_x=True, log_y=True), Histogram(state, "kind")
    heights = Histogram(state, "y")
    kinds.select(0, 0)
    assert scatter.line.gradient == pytest.approx(2, abs=1e-4)
    assert scatter.mean == (5.5, 38.5)
    assert layer(heights, "mean")["x"] == [38.5, 38.5]
    kinds.select(0.8, 1.2)
    assert scatter.line.gradient == pytest.approx(-1, abs=1e-4)
    assert list(kinds.counts) == [0, 10]


def test_a_large_catalogue_is_drawn_as_a_picture_of_the_right_points():
    rng = np.random.default_rng(0)
    state = CatalogueState(pd.DataFrame(rng.random((50_000, 2)), columns=["x", "y"]))
    scatter, table = Scatter(state, "x", "y"), Table(state, sort_by="y", descending=True)
    state.add_filter(Range("x", 0.5))
    image = layer(scatter, "picture")["image"][0]
    middle = image.shape[1] // 2
    assert 0 < image[:, : middle - 4].max() < 16  # grey alone
    assert np.mean(image[20:-20, middle + 4 : -20] > 16) > 0.99
    assert table.shown["ids"] == list(state.selection.y.nlargest(25).index)


def test_every_column_can_be_plotted_coloured_and_sorted(state):
    extra = {"seen": [True, False], "tag": ["a", "<b>"], "nothing": [np.nan, np.nan]}
    state.set_columns(pd.DataFrame(extra, [1, 2]))
    histogram, scatter, table = Histogram(state), Scatter(state), Table(state, all_columns=True)
    for name, column in state.events.items():
        histogram.param.update(column=name, log=False)
        scatter.x = table.sort_by = state.color_by = name
        assert histogram.counts.sum() == column.notna().sum()
        assert len(json.loads(table.body.spec)["cells"]) == len(state.events.columns)


def test_a_histogram_takes_an_overlay(state):
    histogram = Histogram(state, "total_brightness", log_counts=True)
    histogram.overlays = [lambda view: Overlay([1e3, 1e4], [100, 10], [(0, 5000)], "slope 2")]
    assert layer(histogram, "curve")["x"][:2] == [3, 4]
    assert layer(histogram, "curve")["y"][:2] == [2, 1]
    assert max(layer(histogram, "shade")["x"]) == pytest.approx(np.log10(5000))


def test_contours_take_the_papers_classes_and_trails_the_tracks(state):
    state.param.update(frame=20, trails=True, event_map=True)
    state.set_columns(pd.DataFrame({"n_frag": state.events.index % 6 + 1}, state.events.index))
    state.extra_outlines = [ExtraOutlines("missed", "#123456", lambda t: np.full((2, 2), t))]
    screen = Player(state).screen
    drawn = pd.DataFrame(layer(screen, "contours"))
    for row in drawn[drawn.kind == "selected"].itertuples():
        wanted = [{1, 2}, {3, 4}, {5, 6}][state.coloring.palette.index(row.color)]
        assert set(state.events.n_frag[row.ids]) <= wanted
    assert (drawn.kind == "selected").sum() == 3
    assert list(drawn.ids[drawn.kind == "missed"]) == [[20]]
    now = state.result.tracks.query("frame == 27")
    assert layer(screen, "centroids")["x"] == pytest.approx(list(now.x_px - 200))
    assert layer(screen, "map-selected")["y"] == pytest.approx(list(state.events.y_px - 100))


def test_axes_read_solar_coordinates(state):
    plot = Player(state).screen.plot
    x, y = (axis[0].ticker.args["scale"] for axis in (plot.below, plot.left))
    assert (x["offset"], x["step"], y["offset"], y["step"]) == (300, 0.5, -200, 0.5)


def test_solar_axes_are_true_at_the_edges_of_a_rolled_image(state):
    cos, sin = (np.full(state.n_frames, f(np.radians(1)) / 2) for f in (np.cos, np.sin))
    rolled = {"cd11": cos, "cd12": -sin, "cd21": sin, "cd22": cos}
    grid = Grid(state.grid.coords | rolled)
    words, (x, y) = image_axes(grid, 0, (10, 60, 20, 70))
    assert words == "solar x, y (arcsec) at the edges, rolled 1.0°"
    assert x[0] + 35 * x[1] == pytest.approx(grid.to_solar(0, 20, 35)[0], abs=1e-3)
    assert y[0] + 45 * y[1] == pytest.approx(grid.to_solar(0, 45, 10)[1], abs=1e-3)


def test_colour_bars_have_round_ticks():
    assert round_ticks(37.4, 7290).tolist() == [2000, 4000, 6000]
    assert round_ticks(-0.83, 0.83).tolist() == [-0.5, 0, 0.5]


def test_a_range_is_typed_and_inverted():
    times = pd.date_range("2020-01-02 03:00", periods=4, freq="min")
    state = CatalogueState(pd.DataFrame({"size": [1, 2, 3, np.nan], "time": times}))
    use = FilterBar(state).controls.use
    use("range-low", "2")
    assert state.filters == (Range("size", 2),)
    use("invert-Range:size")
    assert state.selected_ids.tolist() == [0, 3]
    use("range-high", "2.5")
    assert state.selected_ids.tolist() == [0, 2, 3]
    use("range-high", "nan")
    assert "Type a number" in state.message
    use("range-low", "200")  # past the other end, which is typed next
    use("range-high", "300")
    assert (state.filters, state.message) == ((Range("size", 200, 300).inverted(),), "")
    use("range-low", "x")
    state.tell("Something else")
    use("range-low", "")
    assert state.message == "Something else"
    use("range-high", " ")
    use("range-column", 1)
    use("range-low", "03:01")
    use("range-high", "2020-01-02 03:02:30")
    assert state.selected_ids.tolist() == [1, 2]


def test_colour_limits_are_typed_in_any_order(state):
    view = Player(state).screen
    for low, high in ((100, 150), (200, 300), (1, 2)):
        view.controls.use("low", str(low))
        view.controls.use("high", str(high))
        assert (view.display.limits, state.message) == ((low, high), "")


def test_plots_are_added_removed_and_resized_and_a_link_keeps_them(state):
    sender = Explorer(state)
    use = sender.histogram_row.controls.use
    use("add-histograms")
    sender.histograms[0].param.update(column="x_px", power_law=True)
    use("remove-1")
    use("width-2", 1)
    use("next-histograms")
    use("tall")
    receiver = Explorer(State(state.result))
    assert not receiver.state.memory.restore(read_description(state.memory.text))
    for page in (sender, receiver):
        assert page.histogram_row.places == ((0, 1), (2, 2), (3, 1), (4, 1), (5, 1))
        assert page.histograms[1].layout.styles["--grow"] == "2" and page.histogram_row.tall
        assert (page.histograms[-1].column, page.histograms[-1].power_law) == ("x_px", True)
    assert receiver.state.memory.restore({"scatters": {"places": ((99, 1),)}}) == ["scatters"]


def test_flag_filters_add_up():
    state = CatalogueState(pd.DataFrame({"flags": [0, 1, 2, 3]}))
    use = FilterBar(state).controls.use
    for bit in (1, 2):
        use(f"Flagged: {flag_names(bit)}")
    assert state.selected_ids.tolist() == [3]


def test_an_inverted_lasso_keeps_its_outline(state):
    scatter = Scatter(state, "x_px", "y_px")
    scatter.select(np.array([0, 300, 0]), np.array([0, 0, 300]))
    state.add_filter(state.filters[-1].inverted())
    assert layer(scatter, "filter")["x"] == [0, 300, 0]


def test_a_failure_names_no_keyword_and_goes_with_the_next_job(state):
    def fail(_):
        raise bc.InputError("Save it (result.save('run.nc'), or give path=, in Python).")

    worker = Worker()
    worker.run(fail, print, state.tell)
    assert state.message == "Save it."
    worker.run(bool, bool, state.tell)
    assert not state.message


def test_a_large_frame_goes_at_screen_resolution_and_sharpens_on_zoom():
    whole = crop_for((4096, 4096), (0, 4096, 0, 4096), (512, 512))
    assert (whole.step, whole.rows) == (8, slice(0, 4096))
    close = crop_for((4096, 4096), (1000, 1300, 2000, 2300), (512, 512))
    assert close.step == 1 and 900 < close.columns.start < 1000 and 2300 < close.rows.stop < 2400
    image = np.array([[1, 3, 7], [np.nan, 8, np.nan], [np.nan, np.nan, 2]], np.float32)
    np.testing.assert_array_equal(reduce(image, 2), [[4, 7], [np.nan, 2]])
    assert list(to_bytes(np.array([np.nan, -1, 1, 9]), (0, 4), "sqrt")) == [0, 1, 128, 255]


def test_a_second_channel_is_matched_by_solar_position_and_time(state):
    other = bc.detect(small_cube()[10:, 20:, 30:])
    state.frame = 25
    state.second = SecondChannel(other, offset=(1.0, 0.0), lag=10)
    player = Player(state)
    player.beside.display.param.update(limits=(0, 254), stretch="linear")
    image = layer(player.beside, "image")["image"][0]
    expected = small_cube()[26, 20:, 30:].clip(0, 254) + 1
    np.testing.assert_allclose(image[20:, 28:-2], expected, atol=0.501)
    assert not image[:20].any()
    state.frame = 2
    assert not layer(player.beside, "image")["image"][0].any()


def test_a_result_without_its_cube_still_shows_its_catalogue(tmp_path):
    explorer = Explorer(bc.open_result(bc.detect(small_cube()).save(tmp_path / "run.nc")))
    explorer.selection = [3, 8]
    explorer.state.inspect(8)
    assert "cube was not found" in explorer.state.message
    assert list(explorer.selection.index) == [3, 8]
    assert "focus" in layer(explorer.player.screen, "contours")["kind"]
    assert layer(explorer.tabs["Inspector"].curves[0], "points")["y"]


def test_playing_reads_only_the_frames_shown():
    read = []

    def spy(block, block_id=None):
        read.append(block_id[0])
        return block

    lazy = small_cube().chunk(time=1)
    result = bc.detect(lazy.copy(data=lazy.data.map_blocks(spy, meta=lazy.data._meta)))
    read.clear()
    state = State(result, frame=30)
    Player(state)
    state.step(1)
    assert set(read) <= {30, 31}


def test_a_newer_job_supersedes_an_older_off_the_event_loop():
    async def run():
        begun, finished, steps = threading.Event(), asyncio.Queue(), []

        def slow(progress):
            begun.set()
            for step in range(1000):  # it ends at the first report after its flag is set
                progress("Filtering", step, 1000)
                time.sleep(0.01)
            steps.append("went on")

        worker = Worker()
        worker.run(slow, finished.put_nowait, finished.put_nowait)
        await asyncio.to_thread(begun.wait)
        worker.run(lambda progress: "new", finished.put_nowait, finished.put_nowait)
        return await finished.get(), finished.qsize(), steps

    assert asyncio.run(run()) == ("new", 0, [])
