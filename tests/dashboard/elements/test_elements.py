"""The elements against known values, in cubes whose source numbers are not their indices."""

import copy
import io
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import pytest
from astropy.io import fits
from bokeh.models import Plot
from brightcore.dashboard import State, elements
from explorer_data import START, small_cube, small_result

import brightcore as bc
from brightcore.columns import EVENTS, Column
from brightcore.errors import InputError, SettingsError

SPOT = {"t0": 18, "y0": 40, "x0": 47, "amplitude": 900, "sigma_t": 2, "sigma_y": 3, "sigma_x": 3}


@cache
def spotted():
    """One event, at frame 18, row 40 and column 47 of the source."""
    quiet = bc.simulate(shape=(30, 72, 96), n_events=0).cube
    return bc.plant(quiet, pd.DataFrame([SPOT])).cube


@pytest.mark.parametrize(
    "cut", [np.s_[5:, 10:, 21:], np.s_[2:, 4::2, 5::2], np.s_[:, :8:-1, :12:-1]], ids=str
)
def test_image_outline_and_centroid_fall_on_the_same_source_pixels(cut):
    result = bc.detect(spotted()[cut])
    centroids = elements.dataset(result).to(hv.Points, ["x", "y"])
    image, outlines, points = overlay = elements.frame(result, 18) * centroids
    assert image.kdims == outlines.kdims == points.kdims
    assert (abs(points.array()[0, :2].astype(float) - [47, 40]) < 0.5).all()
    for x, y in ((47, 40), (31, 20), (85, 62)):
        assert image[x, y] == spotted().values[18, y, x]

    voxels = result.labels[list(result.grid.frame).index(18)] == 1
    for axis, other in ("xy", "yx"):
        covered, half = voxels[axis][voxels.any(other)], abs(np.diff(voxels[axis])[0]) / 2
        assert outlines.range(f"{axis}_px") == (covered.min() - half, covered.max() + half)

    drawn = hv.render(overlay).renderers[0].data_source.data
    pixels = drawn["image"][0]
    row = int((20 - drawn["y"][0]) / drawn["dh"][0] * pixels.shape[0])
    column = int((31 - drawn["x"][0]) / drawn["dw"][0] * pixels.shape[1])
    assert pixels[row, column] == spotted().values[18, 20, 31]


def test_a_frame_is_in_the_tables_unit_and_outlines_the_events_asked_for():
    result = bc.detect(small_cube().assign_coords(exposure=("time", np.full(40, 4.0))))
    image, outlines = elements.frame(result, 27)
    assert image.vdims[0].pprint_label == "Brightness (DN/s)"
    assert image[230, 110] == pytest.approx(small_cube().values[20, 10, 30] / 4)
    present = result.tracks.query("frame == 27").event_id.tolist()
    assert outlines.dimension_values("event_id", expanded=False).tolist() == present
    _, two = elements.frame(result, 27, ids=present[1:3])
    assert two.dimension_values("event_id", expanded=False).tolist() == present[1:3]


def test_every_column_has_its_label_and_unit_and_is_not_taken_for_another():
    result = small_result()
    extra = pd.DataFrame({"speed": -result.events.index, "area": 0.5}, result.events.index)
    events, table = elements.dataset(result, extra=extra[::-1]), result.events.join(extra)
    assert events["event_id"].tolist() == table.index.tolist()
    assert len({each.label for each in events.dimensions()}) == len(table.columns) + 1
    for name in table:
        if name in EVENTS:
            assert events.get_dimension(name).pprint_label == result.column(name).title
        np.testing.assert_array_equal(events.dimension_values(name), table[name])
    twins = hv.render(events.to(hv.Scatter, "area_px", "area_arcsec2"))
    assert (twins.xaxis.axis_label, twins.yaxis.axis_label) == ("Area (px)", "Area (arcsec²)")
    assert twins.y_range.end < table.area_px.max() / 2  # a pixel is a quarter of an arcsec²

    events.data.loc[:, "x_px"] = 0.0
    assert result.events.x_px.min() > 200


def test_a_state_gives_its_added_columns():
    state = State(small_result())
    field = pd.DataFrame({"field": 7.0}, state.events.index)
    state.set_columns(field, {"field": Column("Magnetic field", "G", "")})
    for events in (elements.dataset(state), elements.selection(state)[()]):
        assert events.get_dimension("field").pprint_label == "Magnetic field (G)"


def test_a_light_curve_is_the_track_against_the_best_clock():
    track = small_result().tracks.query("event_id == 5")
    curve = elements.light_curve(small_result(), 5)
    assert (curve["time"] == START + (track.frame - 7) * np.timedelta64(10, "s")).all()
    assert curve.dimension_values(1).tolist() == track.total_brightness.tolist()
    assert curve.vdims[0].unit == "DN"
    area = elements.light_curve(small_result(), 5, "area_arcsec2")
    assert area.dimension_values(1) == pytest.approx(track.area_px / 4)

    timed = elements.light_curve(bc.detect(spotted()[5:]), 1)
    cadence = bc.detect(spotted()).grid.cadence
    assert timed["seconds"] == pytest.approx((timed["frame"] - 5) * cadence)


def test_a_diagram_has_each_frame_at_its_time_and_leaves_a_gap_blank():
    seconds = np.arange(40) * 10 + 300 * (np.arange(40) >= 25)
    result = bc.detect(small_cube().assign_coords(time=START + seconds.astype("m8[s]")))
    mesh, points = overlay = elements.space_time(result, x_px=(210, 340), y_px=(150, 150))
    cells = pd.DataFrame(hv.render(overlay).renderers[0].data_source.data)

    def light(second, x):
        when, ruler = START + np.timedelta64(second, "s"), mesh.kdims[1].unit
        along = (x - 210) * 0.5 * (result.grid.km_per_arcsec if ruler == "km" else 1)
        now = cells[(cells.left <= when) & (when < cells.right)]
        return now[(now.bottom <= along) & (along < now.top)].brightness.item()

    assert light(244, 260) == small_cube().values[24, 50, 60]
    assert light(546, 211) == small_cube().values[25, 50, 11]
    assert np.isnan(light(246, 260)) and np.isnan(light(544, 260))
    assert len(points) and set(points["event_id"]) < set(result.events.index)


def test_a_movie_has_a_slider_one_scale_and_one_frame_in_memory():
    result = small_result()
    movie = elements.movie(result)
    points = elements.selection(State(result)).apply(lambda e: e.to(hv.Points, ["x", "y"]))
    composed = (movie * points * hv.HLine(150)).opts(width=333)
    pane = pn.pane.HoloViews(composed)
    figure, (slider,) = pane.get_root().select_one({"type": Plot}), pane.widget_box
    image = figure.renderers[0]
    limits = image.glyph.color_mapper.low, image.glyph.color_mapper.high
    assert slider.values == list(range(7, 47)) and figure.width == 333
    for slider.value in (8, 20, 46):
        shown = image.data_source.data["image"][0]
        np.testing.assert_array_equal(shown, small_cube().values[slider.value - 7])
        assert figure.title.text.startswith(f"Frame {slider.value}, 2024-03-01 12:")
    assert (image.glyph.color_mapper.low, image.glyph.color_mapper.high) == limits
    assert len(movie) == len(composed) == 1

    movie.event(ids=[])
    assert len(movie[27].Contours.I) == 0 < len(elements.frame(result, 27).Contours.I)


def test_a_movie_that_has_shown_frame_0_keeps_its_slider():
    movie = elements.movie(bc.detect(spotted()))
    _ = movie[0]
    assert len(pn.pane.HoloViews(movie).widget_box) == 1


def test_a_states_movie_shows_where_the_explorer_rests():
    state = State(small_result(), frame=20)
    figure = hv.render(elements.movie(state))
    state.selection = present = state.result.tracks.query("frame == 27").event_id[:2].tolist()
    assert len(figure.renderers[1].data_source.data["xs"]) == len(present) == 2
    state.playing = True
    state.frame = 21
    assert figure.title.text.startswith("Frame 27")
    state.playing = False
    assert figure.title.text.startswith("Frame 28")


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
@pytest.mark.parametrize("kind", ["timed", "bare", "empty"])
def test_all_compose_and_render(kind, backend, caplog):
    result = {
        "timed": small_result,
        "bare": lambda: bc.detect(spotted().values),
        "empty": lambda: bc.detect(small_cube(), t_high=500),
    }[kind]()
    x, y = result.grid.x, result.grid.y
    points = elements.selection(State(result)).apply(lambda e: e.to(hv.Points, ["x", "y"]))
    layout = elements.frame(result, 18, layer="mask") + elements.movie(result) * points
    layout += elements.space_time(result, x_px=(x[3], x[30]), y_px=(y[3], y[9]))
    for event_id in result.events.index[:1]:
        layout += elements.light_curve(result, event_id)
    figure = hv.render(layout, backend=backend)
    if backend == "matplotlib":
        figure.savefig(io.BytesIO())
        labels = {ax.get_xlabel() for ax in figure.axes}
    else:
        labels = {plot.xaxis.axis_label for plot in figure.select({"type": Plot})}
    assert labels - {""} == {"x (px)", "Time (frame)" if kind == "bare" else "Time (UT)"}
    assert not caplog.records


def test_without_its_cube_a_result_still_has_outlines_and_light_curves(tmp_path):
    fits.writeto(source := tmp_path / "cube.fits", spotted().values)
    copy.copy(bc.detect(bc.open_cube(source))).save(tmp_path / "run.nc")
    source.unlink()
    result = bc.open_result(tmp_path / "run.nc")
    image, outlines = shown = elements.movie(result)[18]
    assert np.isnan(image["brightness"]).all() and len(outlines) == 1
    assert hv.render(shown).title.text == "Frame 18 (the cube was not found)"
    assert len(elements.light_curve(result, 1)) == len(result.tracks)
    with pytest.raises(InputError, match=r"cube\.fits"):
        elements.space_time(result, event=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: elements.frame(r, 3), "no frame 3. Give one from 7 to 46"),
        (lambda r: elements.frame(r.cube, 9), "Expected a Result"),
        (lambda r: elements.movie(r, layer="hot"), "no layer 'hot'"),
        (lambda r: elements.movie(r, ids=[9999]), "no event 9999"),
        (lambda r: elements.movie(State(r), ids=[1]), "outlines its selection"),
        (lambda r: elements.light_curve(r, 0), "no event 0"),
        (lambda r: elements.light_curve(r, [1, 2]), "one event"),
        (lambda r: elements.light_curve(r, 1, "flags"), "no column 'flags'"),
        (elements.selection, "Expected a state"),
    ],
)
def test_a_mistake_is_named(call, words):
    with pytest.raises((InputError, SettingsError), match=words):
        call(small_result())


def test_holoviews_is_loaded_only_when_it_is_used():
    script = (
        "import sys, brightcore.dashboard as d, brightcore.dashboard.server.routes;"
        "print('holoviews' in sys.modules, d.elements.frame.__name__)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False frame\n"


def test_the_examples_of_the_how_to_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[3] / "docs" / "holoviews.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["explorer"].tabs.active == "Contrast"
    assert isinstance(names["explorer"].tabs["Contrast"][0][0], pn.pane.HoloViews)
    assert (tmp_path / "event.pdf").stat().st_size > 5000
