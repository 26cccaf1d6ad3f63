import re
import sys

import imageio_ffmpeg
import numpy as np
import pytest
from explorer_data import small_result
from matplotlib.colors import to_hex
from PIL import Image
from reviewed import detected

import brightcore as bc
from brightcore import movie
from brightcore.figures import FIGURES, figure, figure_bytes, write_figures
from brightcore.figures.color_tables import MISSING, color_table
from brightcore.figures.event_colors import DISTINCT
from brightcore.movie import write_movie
from brightcore.statistics import fit_line, gradient_error


@pytest.fixture(scope="module")
def result():
    return detected(name=r"$\broken{ <b>")


@pytest.fixture(scope="module")
def rolled(result):
    """Cropped, turned by 90 degrees on the Sun, and drifting."""
    cube = result.cube[:, 8:, 16:]
    fixed = {"cd11": 0, "cd12": -0.5, "cd21": 0.5, "cd22": 0, "crpix1": 0, "crpix2": 0, "crval2": 9}
    coords = {name: ("time", np.full(len(cube), float(value))) for name, value in fixed.items()}
    return bc.detect(cube.assign_coords(**coords, crval1=("time", 300.0 + np.arange(len(cube)))))


def test_histograms_and_scatters_show_the_selection_with_units(result):
    chosen = result.events[::2]
    speed, area, total = figure(result, "histograms", ids=chosen).axes
    labels = [ax.get_xlabel() for ax in (speed, area, total)]
    assert labels == ["Fitted speed (km/s)", "Area (arcsec²)", "Total brightness (DN)"]
    assert area.patches[0].get_data().values.sum() == len(chosen)
    assert area.lines[0].get_xdata()[0] == pytest.approx(chosen.area_arcsec2.mean())

    ax = figure(result, "relations", ids=chosen.index).axes[2]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    np.testing.assert_array_equal(
        ax.collections[0].get_offsets(), chosen[["area_arcsec2", "total_brightness"]]
    )
    rise = np.diff(np.log10(ax.lines[0].get_xydata()), axis=0)[0]
    line = fit_line(chosen.area_arcsec2, chosen.total_brightness, log_x=True, log_y=True)
    assert rise[1] / rise[0] == pytest.approx(line.gradient)
    label = figure(result, "relations").axes[2].lines[0].get_label()
    error = gradient_error(*np.log10(result.events[["area_arcsec2", "total_brightness"]]).T.values)
    assert label.endswith(f" ± {error:.2f}")


def test_a_bare_array_is_drawn_in_pixels_and_frames(result):
    bare = bc.detect(result.cube.data)
    scaled, unscaled = (figure(r, "detections").axes[0] for r in (result, bare))
    assert (scaled.get_xlabel(), unscaled.get_xlabel()) == ("x (arcsec)", "x (px)")
    assert scaled.get_xlim() == pytest.approx(
        np.multiply(unscaled.get_xlim(), result.grid.pixel_area**0.5)
    )
    path, total, area, _ = figure(bare, "event", event=2).axes
    labels = path.get_xlabel(), total.get_xlabel(), area.get_ylabel()
    assert labels == ("x (px)", "Time (frame)", "Area (px)")
    track = bare.tracks.query("event_id == 2")
    np.testing.assert_array_equal(total.lines[0].get_xydata(), track[["frame", "total_brightness"]])


def test_contours_and_image_lie_at_the_events_solar_position(rolled):
    row = rolled.tracks.query("n_frag == 1").sort_values("max_brightness").iloc[-1]
    ax = figure(rolled, "detections", ids=[int(row.event_id)], frame=int(row.frame)).axes[1]
    assert ax.get_xlabel() == "Solar x (arcsec)"
    (line,) = (line for line in ax.lines if len(line.get_xdata()))
    contour = (line.get_transform() - ax.transData).transform(line.get_xydata())
    centre = [row.x_arcsec, row.y_arcsec]
    assert np.nanmean(contour, axis=0) == pytest.approx(centre, abs=0.5)
    x, y = (ax.transData - ax.images[0].get_transform()).transform(centre).round().astype(int)
    assert rolled.label_frame(int(row.frame))[y, x] == row.event_id


def test_a_pdf_has_a_page_for_each_figure(result, tmp_path):
    write_figures(result, tmp_path / "all.pdf")
    pages = re.findall(rb"/Type /Page\b", (tmp_path / "all.pdf").read_bytes())
    left_out = {"power_law", "completeness"}  # too few, and unknown
    left_out |= {"gallery", "light_curve", "space_time"}  # only by name
    assert len(pages) == len(FIGURES.keys() - left_out)


def test_an_empty_selection_and_a_lost_cube_leave_what_can_be_drawn(tmp_path):
    lost = bc.open_result(bc.detect(np.full((20, 20, 20), 9.0)).save(tmp_path / "run.nc"))
    write_figures(lost, tmp_path / "all.png")
    with Image.open(tmp_path / "all.png") as image:
        assert image.size == (1650, 2175)
    with pytest.raises(bc.InputError, match="none is selected"):
        figure(lost, "event")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda r: figure(r, "pie"), "Choose from: detections"),
        (lambda r: figure(r, ids=[999]), "no event 999"),
        (lambda r: figure(r, "detections", frame=30), "from 0 to 29"),
        (lambda r: figure(r, "detections", window=(500, 600, 0, 9)), "outside the image"),
        (lambda r: figure(r, "detections", color_map="sunny"), "no colour map 'sunny'"),
        (lambda r: figure(r, stretch="cubic"), "Choose from: linear, sqrt"),
        (lambda r: figure(r, limits=(5, 1)), "lower first"),
        (lambda r: figure(r, "relations", scatters=[("area_px", "mass")]), "no column 'mass'"),
        (lambda r: figure(r, colour="red"), "no keyword 'colour'"),
        (lambda r: figure(r, "completeness"), "Measure it first"),
        (lambda r: figure_bytes(r, "jpg"), ".pdf or .png"),
        (lambda r: write_movie(r, "a.avi"), ".mp4 or .gif"),
        (lambda r: write_movie(r, "a.gif", fps=0), "fps must be"),
    ],
)
def test_bad_choices(result, attempt, message):
    with pytest.raises(bc.BrightcoreError, match=message):
        attempt(result)


def test_a_missing_extra_is_named(result, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    with pytest.raises(bc.BrightcoreError, match=r"\.\[figures\]"):
        write_movie(result, tmp_path / "a.mp4")


def test_a_gif_outlines_the_selected_event_in_its_own_frames(result, tmp_path):
    event = result.events.query("n_frag < 3 and first_frame > 1").iloc[0]
    frames = int(event.first_frame) - 2, int(event.first_frame) + 1
    write_movie(result, tmp_path / "a.gif", ids=[event.name], frames=frames, fps=5)
    outlined = []
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.info["duration"] == 200
        for t in range(gif.n_frames):
            gif.seek(t)
            above_legend = np.asarray(gif.convert("RGB"), int)[:-40]
            blue = np.abs(above_legend - list(bytes.fromhex(DISTINCT[0][1:]))).sum(axis=2) < 110
            outlined.append([bool(half.any()) for half in np.hsplit(blue, 2)])
    assert outlined == [[False, False]] * 2 + [[False, True]] * 2


def test_an_mp4_has_every_frame(rolled, tmp_path):
    write_movie(rolled, tmp_path / "a: é.mp4", frames=(3, 5))
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "a: é.mp4")[0] == 3


def test_a_movie_that_fails_or_is_abandoned_leaves_no_file(result, tmp_path, monkeypatch):
    def abandon(stage, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_movie(result, tmp_path / "a.mp4", progress=abandon)
    monkeypatch.setitem(movie.ENCODINGS, ".mp4", ["-c:v", "no-such-codec"])
    with pytest.raises(bc.OutputError, match="Could not write"):
        write_movie(result, tmp_path / "a.mp4")
    assert not list(tmp_path.iterdir())


def test_a_figure_takes_the_colours_and_axes_that_it_is_given(result):
    look = {"color_map": "AIA 171", "stretch": "sqrt", "limits": (100, 500)}
    image = figure(result, "detections", **look).axes[1].images[0]
    colors = [to_hex(color) for color in image.to_rgba(np.array([-9, 200, 900, np.nan]))]
    assert colors == [*(color_table("AIA 171")[level] for level in (0, 127, 254)), MISSING]

    extra = (result.events[["area_px"]] > result.events.area_px.median()).add_prefix("big_")
    axes = [("x_px", "area_px", False, True), ("big_area_px", "n_frag")]
    ax, other = figure(result, "relations", scatters=axes, color_by="big_area_px", extra=extra).axes
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == ("x (px)", "linear", "log")
    drawn = list(map(to_hex, ax.collections[0].get_facecolors()))
    assert drawn == [DISTINCT[big] for big in extra.big_area_px]
    assert [label.get_text() for label in other.get_xticklabels()] == ["no", "yes"]


def test_a_light_curve_and_a_diagram_show_what_they_are_given():
    result = small_result()
    curve = bc.light_curve(result, bc.Region(x_px=(210, 230), frames=(10, 20)))
    first, second = figure(result, "light_curve", curves={"a": curve, "$b$": curve[::2]}).axes
    np.testing.assert_array_equal(first.lines[0].get_ydata(), curve.brightness)
    assert len(second.lines[0].get_xdata()) == 20

    diagram = bc.space_time(result, event=9)
    ax = figure(result, "space_time", diagram=diagram, ids=[9]).axes[0]
    mesh, dots = ax.collections
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan)[:, ::2], diagram.image.T)
    edges = mesh.get_coordinates()[0, :, 0] * 86400
    np.testing.assert_allclose(np.diff(edges)[:4], [10, 0, 10, 0], atol=1e-3)
    assert len(dots.get_offsets()) == (diagram.tracks.event_id == 9).sum()
    with pytest.raises(bc.InputError, match="needs a line"):
        figure(result, "space_time")
