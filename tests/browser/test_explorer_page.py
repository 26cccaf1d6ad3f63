"""Real gestures on one served explorer, checked against pandas and what the browser holds."""

import io
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from browsing import serving
from explorer_data import small_cube, small_result
from matplotlib.path import Path as Polygon
from playwright.sync_api import expect
from scipy.ndimage import distance_transform_edt

import brightcore as bc

SCATTERS = {
    "scatter:area_arcsec2:duration_s": ["duration_s", "area_arcsec2"],
    "scatter:fluence:duration_s": ["duration_s", "fluence"],
    "scatter:fluence:area_arcsec2": ["area_arcsec2", "fluence"],
    "scatter:max_brightness:volume_vox": ["volume_vox", "max_brightness"],
}
AREA_TOTAL, VOLUME_PEAK = list(SCATTERS)[2:]
FRAME = 20
CUT = "all => all.filter(el => el.scrollWidth > el.clientWidth + 1).map(el => el.textContent)"
HOSTILE = "<img src=x onerror=throw(1)>.fits"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    library = Library(tmp_path_factory.mktemp("served"))
    library.first = small_result()
    fits.writeto(library.folder / HOSTILE, small_cube().values[:30, :64, :64])
    (library.folder / "cut.fits").write_bytes((library.folder / HOSTILE).read_bytes()[:9000])
    bc.detect(small_cube(), t_high=500).save(library.folder / "empty.nc")
    with serving({"/": partial(explorer_page, library)}) as server:
        yield url_of(server), library


@pytest.fixture
def viewer(new_viewer, site):
    """A new page at FRAME. One that tests shared would depend on the order in which they ran."""
    viewer = new_viewer(permissions=["clipboard-read", "clipboard-write"])
    return viewer.open(f"{site[0]}?frame={FRAME + 7}")


@pytest.fixture
def events():
    return small_result().events


def table_ids(viewer):
    return viewer.page.locator("tbody tr").evaluate_all("rows => rows.map(r => +r.dataset.id)")


def outlined(viewer, kind):
    drawn = viewer.layer("player.contours")
    rows = zip(drawn["kind"], drawn["ids"], strict=True)
    return {event for row_kind, ids in rows if row_kind == kind for event in ids}


def assert_all_show(viewer, chosen, *, table=True):
    """Every view in the browser shows these events, and no others."""
    result = small_result()
    in_frame = set(np.unique(result.label_frame(FRAME))) - {0}

    def check():
        assert re.match(rf"{len(chosen)} (of|events)", viewer.control("count").inner_text())
        for plot, axes in SCATTERS.items():
            placed = chosen[(chosen[axes] > 0).all(axis=1)]
            assert set(viewer.layer(f"{plot}.selected")["id"]) == set(placed.index)
        for name in ("n_frag", "fluence", "fitted_speed_km_s"):
            tops = np.array(viewer.layer(f"histogram:{name}.selected")["top"], float)
            is_log = viewer.ranges(f"histogram:{name}")[1] < result.events[name].max()
            assert np.nansum(tops) == (chosen[name] > (0 if is_log else -np.inf)).sum()
        assert outlined(viewer, "selected") == in_frame & set(chosen.index)
        assert outlined(viewer, "rest") == in_frame - set(chosen.index)
        active = [
            ((chosen.first_frame <= f) & (chosen.last_frame >= f)).sum() for f in range(7, 47)
        ]
        assert viewer.layer("timeline.selected")["y"][::2] == active
        if table:
            assert table_ids(viewer) == list(chosen.index[:25])

    viewer.until(check)


def assert_in_view(viewer, plot):
    place = viewer.at(plot, *viewer.within(plot, 0.5, 0.5))
    assert viewer.page.evaluate(
        """([name, at]) => {
          const {el} = plotView(name)
          return el.getRootNode().elementFromPoint(...at) == el
        }""",
        [plot, place],
    )


def widest_gap(values, low, high):
    """A place between two quantiles that is as far as can be from any value."""
    inner = np.unique(values[values.between(*values.quantile([low, high]))])
    i = np.argmax(np.diff(inner))
    return (inner[i] + inner[i + 1]) / 2


def log(values):
    return np.log10(values[values > 0]).reindex(values.index)


def test_everything_is_in_view_in_both_themes(viewer, events):
    assert_all_show(viewer, events)
    expect(viewer.page.get_by_text("Synthetic", exact=True)).to_be_visible()
    for width, height in ((1280, 720), (1440, 900)):
        viewer.page.set_viewport_size({"width": width, "height": height})

        def check(width=width, height=height):
            boxes = viewer.page.evaluate(
                "plotViews().map(v => v.el.getBoundingClientRect()).filter(b => b.width)"
            )
            assert len(boxes) == 11
            assert all(b["right"] <= width and b["bottom"] <= height for b in boxes)
            assert all(b["width"] >= 195 and b["height"] > 80 for b in boxes)
            assert viewer.page.locator(".text:visible").evaluate_all(CUT) == []
            assert viewer.page.evaluate("document.documentElement.scrollHeight") <= height

        viewer.until(check)
    for ink in ("rgb(221, 226, 233)", "rgb(29, 37, 48)"):
        viewer.control("theme").click()
        expect(viewer.control("count")).to_have_css("color", ink)


def test_box_and_range_intersect_and_undo(viewer, events):
    x, y = log(events.area_arcsec2), log(events.fluence)
    x0, x1 = widest_gap(x, 0.05, 0.3), widest_gap(x, 0.75, 0.97)
    y0, y1 = widest_gap(y, 0.05, 0.3), widest_gap(y, 0.75, 0.97)
    viewer.drag(AREA_TOTAL, (x0, y0), (x1, y1))
    boxed = x.between(x0, x1) & y.between(y0, y1)
    assert 5 < boxed.sum() < len(events)
    assert_all_show(viewer, events[boxed])
    assert np.any(viewer.layer(f"{VOLUME_PEAK}.picture")["image"])  # the rest, in grey

    viewer.control("next-histograms").click()  # which brings the last histogram into view
    viewer.until(lambda: assert_in_view(viewer, "histogram:n_frag"))
    viewer.drag("histogram:n_frag", (1.6, 3), (events.n_frag.max() + 0.4, 3))
    assert 0 < (boxed & (events.n_frag > 1)).sum() < boxed.sum()
    assert_all_show(viewer, events[boxed & (events.n_frag > 1)])
    expect(viewer.page.locator(".chip")).to_have_count(3)

    viewer.page.locator(".chip", has_text="Region").click()
    assert_all_show(viewer, events[events.n_frag > 1])
    viewer.control("clear").click()
    assert_all_show(viewer, events)
    viewer.control("undo").click()
    assert_all_show(viewer, events[events.n_frag > 1])

    viewer.control("download").click()
    with viewer.page.expect_download() as download:
        viewer.control("download-csv").click()
    saved = pd.read_csv(download.value.path(), index_col="event_id")
    pd.testing.assert_series_equal(
        saved.area_px, events.area_px[events.n_frag > 1], check_index_type=False
    )


def test_lasso_on_the_image_and_on_a_scatter_plot(viewer, events):
    viewer.control("lasso").first.click()
    expect(viewer.control("lasso").first).to_have_attribute("aria-pressed", "true")
    corners = np.array([(10, 8), (150, 15), (80, 60), (140, 120), (12, 110)])
    viewer.drag("player", *corners, corners[0] + (0, 2))
    inside = Polygon(np.add(corners, (200, 100))).contains_points(events[["x_px", "y_px"]])
    assert_all_show(viewer, events[inside])
    expect(viewer.control("density")).to_have_attribute("title", re.compile("over the region's"))

    lasso = viewer.control("lasso").last
    lasso.click()
    expect(lasso).to_have_attribute("aria-pressed", "true")
    x, y = log(events.volume_vox), log(events.max_brightness)
    cut, (_, right, bottom, top) = widest_gap(x, 0.3, 0.7), viewer.ranges(VOLUME_PEAK)
    right, bottom, top = (x.max() + right) / 2, (y.min() + bottom) / 2, (y.max() + top) / 2
    viewer.drag(VOLUME_PEAK, (cut, bottom), (right, bottom), (right, top), (cut, top))
    assert_all_show(viewer, events[inside & (x > cut)])


def test_timeline_and_quick_filters(viewer, events):
    viewer.type("low", "x")
    expect(viewer.control("message")).to_contain_text("not a number")
    expect(viewer.control("low")).not_to_have_value("x")
    viewer.type("low", "0")
    expect(viewer.control("message")).to_have_count(0)
    second = pd.Timestamp("2024-03-01T12:00:00").timestamp()
    viewer.drag("timeline", (second + 180, 1), (second + 240, 1))
    during = (events.last_frame >= 18 + 7) & (events.first_frame <= 24 + 7)
    assert_all_show(viewer, events[during])
    viewer.control("Fragments").click()
    viewer.control("Unfragmented").click()
    viewer.control("Flags").click()
    viewer.control("No flags").click()
    assert_all_show(viewer, events[during & (events.n_frag == 1) & (events["flags"] == 0)])
    viewer.click("timeline", second + 50, 1)
    expect(viewer.control("clock")).to_have_text("2024-03-01 12:00:50 UT · frame 12")


def test_rows_of_a_sorted_table_and_selections_of_one_and_none(viewer, events):
    head = viewer.page.locator('th[data-column="fluence"]')
    head.click()
    expect(head).to_have_attribute("aria-sort", "ascending")
    assert table_ids(viewer)[:2] == [4, 3]
    head.click()
    expect(head).to_have_attribute("aria-sort", "descending")
    order = list(events.fluence.sort_values(ascending=False).index)
    assert table_ids(viewer) == order[:25]

    boxes = viewer.page.locator("tbody input")
    boxes.nth(1).click()
    assert_all_show(viewer, events.loc[[order[1]]], table=False)
    boxes.nth(4).click(modifiers=["Shift"])
    assert_all_show(viewer, events.loc[order[1:5]], table=False)
    assert table_ids(viewer) == order[:25]

    viewer.page.keyboard.press("x")
    assert_all_show(viewer, events, table=False)
    viewer.drag(
        AREA_TOTAL, viewer.within(AREA_TOTAL, 0.9, 0.01), viewer.within(AREA_TOTAL, 0.99, 0.1)
    )
    assert_all_show(viewer, events[:0])
    expect(viewer.control("where")).to_have_text("No events")


def test_axes_change_column_and_scale(viewer, events):
    name = "histogram:fluence"
    viewer.control("log").nth(2).click()

    def counts(plot):
        return np.nansum(np.array(viewer.layer(f"{plot}.selected")["top"], float))

    def check():
        assert counts(name) == len(events) - 1  # zero and the negative one have a place now
        assert viewer.ranges(name)[0] < -50

    viewer.until(check)
    viewer.control("log").nth(2).click()

    viewer.choose(viewer.control("x").last, "Solar x (arcsec)")

    def moved():
        assert viewer.layer(f"{VOLUME_PEAK}.selected")["x"] == pytest.approx(list(events.x_arcsec))

    viewer.until(moved)
    for label in ("Time (UT)", "Volume (voxel)"):
        viewer.choose(viewer.control("x").last, label)
    assert_all_show(viewer, events)


def test_player_plays_pauses_scrubs_and_keeps_its_zoom(viewer):
    page, clock = viewer.page, viewer.control("clock")
    whole = viewer.ranges("player")
    page.mouse.move(*viewer.at("player", 40, 90))
    page.mouse.wheel(0, -200)
    expect(viewer.control("fit")).to_be_enabled()
    zoomed = viewer.ranges("player")
    assert zoomed[1] - zoomed[0] < 0.8 * (whole[1] - whole[0])

    page.keyboard.press("ArrowRight")
    expect(clock).to_contain_text("frame 28")
    value = float(small_cube()[21, 90, 40])
    page.mouse.move(*viewer.at("player", 40, 90), steps=2)
    expect(viewer.control("readout")).to_contain_text(f"{value:.4g} DN")
    expect(viewer.control("readout")).to_contain_text("x 240, y 190 px · 320.0″, -155.0″")

    page.keyboard.press("l")
    page.keyboard.press(" ")
    expect(clock).to_contain_text("frame 46")
    expect(viewer.control("play")).to_have_attribute("aria-pressed", "false")
    page.keyboard.press("l")
    viewer.control("play").click()
    expect(clock).to_have_text(re.compile(r"frame [123]\d"))
    viewer.control("play").click()
    expect(viewer.control("play")).to_have_attribute("aria-pressed", "false")
    stopped = clock.inner_text()
    page.wait_for_timeout(300)
    assert clock.inner_text() == stopped

    box = viewer.control("frame").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 12)
    page.mouse.down()
    page.mouse.move(box["x"] - 5, box["y"] + 12, steps=12)
    page.mouse.up()
    expect(clock).to_have_text("2024-03-01 12:00:00 UT · frame 7")

    for label in ("Significance", "Running difference", "Mask", "Filtered"):
        viewer.choose(viewer.control("layer"), label)
    expect(viewer.control("low")).to_have_value(re.compile("^-"))
    assert viewer.ranges("player") == pytest.approx(zoomed)

    page.keyboard.press("s")
    viewer.wait_drawn(12)
    before = viewer.ranges("player")
    viewer.drag("beside", viewer.within("beside", 0.5, 0.5), viewer.within("beside", 0.3, 0.5))
    assert viewer.ranges("player")[0] > before[0] + 5
    assert viewer.ranges("player") == pytest.approx(viewer.ranges("beside"))


def test_clicks_inspect_events_and_empty_pixels(viewer, events):
    result = small_result()
    labels = result.label_frame(FRAME)
    event = int(np.bincount(labels.ravel())[1:].argmax()) + 1
    y, x = np.argwhere(labels == event)[0]
    viewer.click("player", x, y, click_count=2)
    viewer.page.wait_for_timeout(800)
    assert not outlined(viewer, "focus")
    viewer.click("player", x, y)
    expect(viewer.control("title")).to_have_text(f"Event {event}")
    expect(viewer.control("clock")).to_contain_text(f"frame {events.peak_frame[event]}")
    expect(viewer.control("why")).to_contain_text("brightest voxel")
    track = result.tracks[result.tracks.event_id == event]
    assert viewer.layer("inspector:total_brightness.points")["y"] == pytest.approx(
        list(track.total_brightness)
    )
    assert viewer.layer("inspector:path.points")["x"] == pytest.approx(list(track.x_px - 200))
    cut = pd.DataFrame(viewer.layer("inspector:cut-t.lines")).set_index("position")
    peak = events.loc[event]
    through = small_cube().sel(y=peak.peak_y_px, x=peak.peak_x_px).values
    assert list(cut.data) == pytest.approx(through[cut.index.astype(int) - 7])
    assert cut.filtered[peak.peak_frame] > cut.low[peak.peak_frame]
    assert outlined(viewer, "focus") == {event}

    viewer.page.keyboard.press("n")
    expect(viewer.control("title")).to_have_text(f"Event {event + 1}")
    brightest = events.max_brightness.idxmax()
    viewer.click(VOLUME_PEAK, *np.log10(list(events.loc[brightest, SCATTERS[VOLUME_PEAK]])))
    expect(viewer.control("title")).to_have_text(f"Event {brightest}")

    far = distance_transform_edt(result.label_frame(events.peak_frame[brightest] - 7) == 0)
    y, x = np.add(np.unravel_index(far[5:-5, 5:-5].argmax(), (118, 150)), 5)
    expect(viewer.control("why")).to_contain_text("brightest voxel")  # its cuts have come
    viewer.click("player", x, y, delay=600)  # a slow click is a click too
    expect(viewer.control("title")).to_contain_text(f"Pixel x {x + 200}, y {y + 100}")
    expect(viewer.control("why")).to_contain_text("Not detected")


@pytest.mark.slow
def test_tuning_is_private_and_a_link_reproduces_the_view(viewer, new_viewer, site, events):
    url, library = site
    tuned = bc.detect(small_cube(), t_high=7.5).events
    paper = bc.detect(small_cube(), method="bandpass").events
    viewer.control("paper-method").click()
    viewer.control("tab-Tuning").click()
    expect(viewer.control("count")).to_have_text(f"{len(paper)} events")
    viewer.type("t_high", "3")
    expect(viewer.control("outcome")).to_contain_text("t_low (7) is above t_high (3)")
    viewer.type("t_high", "7.5")
    change = len(tuned) - len(paper)
    expect(viewer.control("outcome")).to_have_text(
        f"{len(paper)} → {len(tuned)} events (+{change})"
    )
    viewer.control("copy-Python").click()
    assert "bc.detect(cube, method='bandpass', t_high=7.5)" in viewer.page.evaluate(
        "navigator.clipboard.readText()"
    )
    viewer.control("save").click()
    expect(viewer.control("outcome")).to_contain_text("Saved as")
    assert list(bc.open_result(library.folder / "tuned.nc").events.volume_vox) == list(
        tuned.volume_vox
    )

    viewer.control("Fragments").click()
    viewer.control("Unfragmented").click()
    single = tuned.index[tuned.n_frag == 1]
    for key in ("n", "n", "End"):
        viewer.page.keyboard.press(key)
    expect(viewer.page).to_have_url(re.compile(rf"frame=46&event={single[1]}&"))

    viewer.control("invert-Range:n_frag").click()
    viewer.choose(viewer.control("layer"), "Time maximum")
    viewer.choose(viewer.control("color_map"), "AIA 304")
    viewer.type("high", "4321")
    viewer.page.mouse.move(*viewer.at("player", 30, 30))
    viewer.page.mouse.wheel(0, -200)
    expect(viewer.page).to_have_url(re.compile("not.*maximum.*4321.*window"))

    other = new_viewer().open(viewer.page.url)
    others = len(tuned) - len(single)
    expect(other.control("count")).to_have_text(f"{others} of {len(tuned)} events")
    expect(other.control("high")).to_have_value("4321")
    expect(other.control("color_map").locator(":checked")).to_have_text("AIA 304")
    expect(other.control("fit")).to_be_enabled()
    np.testing.assert_allclose(other.ranges("player"), viewer.ranges("player"), atol=0.5)
    expect(other.control("title")).to_have_text(f"Event {single[1]}")
    expect(other.control("clock")).to_contain_text("frame 46")
    expect(other.open(url).control("count")).to_have_text(f"{len(events)} events")


def test_opening_files(viewer, events):
    viewer.control("tab-Open").click()
    viewer.control("cut.fits").click()
    expect(viewer.control("problem")).to_contain_text("cut.fits")
    expect(viewer.control("count")).to_have_text(f"{len(events)} events")

    viewer.control("empty.nc").click()
    expect(viewer.control("count")).to_have_text("No events were found")
    expect(viewer.page).to_have_url(re.compile("file=empty.nc"))
    viewer.control("dismiss").click()  # its cube is lost, and the page says so

    viewer.page.get_by_text(HOSTILE).click()
    expect(viewer.control("source")).to_have_text(HOSTILE)

    def drop(name, content):
        file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
        with viewer.page.expect_file_chooser() as chooser:
            viewer.page.get_by_text("Browse", exact=True).click()
        chooser.value.set_files(file)

    drop("notes.fits", b"not a cube at all")
    expect(viewer.control("problem")).to_contain_text("notes.fits")
    expect(viewer.control("source")).to_have_text(HOSTILE)
    fits.writeto(content := io.BytesIO(), small_cube().values[:25, :80, :80])
    drop("dropped.fits", content.getvalue())
    expect(viewer.control("source")).to_have_text("dropped.fits")


def test_details_show_how_the_observation_was_read(viewer):
    viewer.control("details").click()
    cadence = f"{small_result().grid.cadence:g} s"
    expect(viewer.control("reading-cadence")).to_have_text(cadence)
    expect(viewer.control("origin-cadence")).to_contain_text("From: ")
    expect(viewer.page.get_by_text("--pixel-scale")).to_be_visible()
    viewer.page.keyboard.press("Escape")
