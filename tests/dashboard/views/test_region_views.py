"""The region's light curve and the space-time diagram, against plain NumPy."""

import asyncio
import io
import threading

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from brightcore.dashboard import Player, RegionCurve, SpaceTime, State
from brightcore.dashboard.colors import FOCUS, image_palette
from brightcore.dashboard.filters import Active, Range, Region
from brightcore.dashboard.formatting import seconds
from brightcore.dashboard.ui.imaging import on_even_steps
from brightcore.dashboard.views import region_curve
from moving_spot import ROW, SECONDS, SPEED, spot_result, spot_x
from shown import layer, shown
from two_channels import START

import brightcore as bc
from brightcore._utils.formatting import number
from brightcore.columns import real_shares

BOX = Region("x_px", "y_px", (29.5, 59.5, 59.5, 29.5), (24.5, 24.5, 44.5, 44.5))
EPOCH = float(seconds(START))
KM = SPEED / 0.08  # in a pixel


@pytest.fixture
def state():
    return State(spot_result())


def downloaded(view, name):
    files = []
    view.controls.download = lambda _, content: files.append(content)
    view.controls.use(name)
    return io.BytesIO(files[0])


def test_the_curve_is_the_mean_of_the_box_and_marks_a_frame_that_lacks_pixels(state):
    view, data = RegionCurve(state), state.result.cube.values
    assert layer(view, "first")["y"] == pytest.approx(np.nanmean(data, (1, 2), float))
    assert shown(view.controls, "region") == "whole frame"

    state.add_filter(BOX)
    expected = np.nanmean(data[:, 15:35, 10:40], (1, 2), float)
    assert layer(view, "first")["y"] == pytest.approx(expected)
    assert np.subtract(layer(view, "first")["x"], EPOCH) == pytest.approx(SECONDS[2:])
    assert layer(view, "first-sparse")["x"] == [EPOCH + 80]
    state.seek(11)
    assert shown(view.controls, "first-curve").startswith(f"Spot: {expected[11]:.1f} DN")

    view.select(EPOCH + 99, EPOCH + 152)
    assert state.filters[-1] == Active(10, 15)
    assert layer(view, "period") == {"x0": [EPOCH + 95], "x1": [EPOCH + 155]}
    inside = state.events.query(
        "29.5 <= x_px < 59.5 and 24.5 <= y_px < 44.5 and 9.5 <= t_frame < 15.5"
    )
    covered = 600 * 0.5**2 * 60  # arcsec² s
    density = (
        f"{number(real_shares(inside).sum() / covered)} ± {number(len(inside) ** 0.5 / covered, 2)}"
    )
    words = f"Density {density} arcsec⁻² s⁻¹, of detections: not to be compared"
    assert shown(view.controls, "region-density") == words
    table = pd.read_csv(downloaded(view, "download-curve"))
    assert table["brightness"].to_numpy() == pytest.approx(expected)
    assert table.query("in_period")["t_frame"].tolist() == list(range(10, 16))

    state.set_filters([BOX, Active(10, 15).inverted()])
    assert layer(view, "period")["x1"][0] == EPOCH + 95
    assert layer(view, "period")["x0"][1] == EPOCH + 155

    state.set_filters([Range("x_px", 500, 600)])
    assert not layer(view, "first")["y"] and view.table is None
    assert "holds no pixel" in shown(view.controls, "first-curve")


def test_an_old_curve_goes_at_once_and_a_stopped_one_can_be_started_again(state, monkeypatch):
    go = threading.Event()

    def held(*given, progress):
        while not go.wait(0.01):
            progress("Reading", 0, 1)
        return bc.light_curve(*given)

    async def until(check):
        async with asyncio.timeout(20):
            while not check():
                await asyncio.sleep(0.01)

    async def use():
        view = RegionCurve(state)
        await until(lambda: view.table is not None)
        monkeypatch.setattr(region_curve, "light_curve", held)
        state.add_filter(BOX)
        assert not layer(view, "first")["y"] and view.table is None
        assert "Density" not in view.controls.spec
        await until(lambda: "stop-first-curve" in view.controls.spec)
        view.controls.use("stop-first-curve")
        state.seek(3)
        assert shown(view.controls, "first-curve") == "Stopped."
        go.set()
        view.controls.use("restart-first-curve")
        await until(lambda: view.table is not None)
        assert view.table["pixels"].max() == 600

    asyncio.run(use())


def test_a_slope_along_a_moving_spot_gives_its_speed(state):
    player, view = Player(state), SpaceTime(state)
    player.screen.draw_line(np.array([5.0, 200.0]), np.array([ROW - 10.0] * 2))  # off the image
    assert state.line == ([25, 89.5], [ROW, ROW])
    assert layer(player.screen, "line-start") == {"x": [5], "y": [ROW - 10]}
    np.testing.assert_allclose(view.diagram.image, state.result.cube.values[:, ROW - 10, 5:])

    view._display.limits = 0, 2500
    drawn = {name: column[0] for name, column in layer(view, "image").items()}

    def column(second):
        return drawn["image"][
            :, int((EPOCH + second - drawn["x"]) / drawn["dw"] * drawn["image"].shape[1])
        ]

    times = np.array([100.0, 150.0])
    rows = np.array([column(second).argmax() for second in times])
    ridge = drawn["y"] + (rows + 0.5) / len(drawn["image"]) * drawn["dh"]
    assert ridge == pytest.approx((spot_x(times) - 25) * KM, rel=1e-3)
    assert column(230).all() and not column(280).any()  # nobody observed then

    view.measure(EPOCH + times, ridge)
    assert shown(view.colorbar, "slope-speed") == f"Speed {SPEED:.3g} km/s"
    view.measure(EPOCH + np.array([100, 1100]), ridge[0] - np.array([0, 1000 * SPEED]))
    assert shown(view.colorbar, "slope-speed") == f"Speed {-SPEED:.3g} km/s"  # cut, and not bent
    view.measure(EPOCH + times[[0, 0]], ridge)
    assert "No speed" in shown(view.colorbar, "slope-speed")

    view.controls.use("line-width", "3")
    assert "Drag" in shown(view.colorbar, "slope-speed")
    expected = state.result.cube.values[:, ROW - 11 : ROW - 8, 5:].mean(1)
    with fits.open(downloaded(view, "download-diagram")) as file:
        np.testing.assert_allclose(file[0].data, expected.T, rtol=1e-6)
        assert file["FRAMES"].data["time"][0] == "2020-03-04T05:00:20.000"
        assert file["PATH"].data["distance_km"][1] == pytest.approx(KM, rel=1e-3)
        assert len(file["TRACKS"].data) == len(view.diagram.tracks) > 0
    for typed in ("wide", "nan", "-2"):
        view.controls.use("line-width", typed)
        assert state.line_width == 3 and typed in state.message

    player.screen.display.color_map = "viridis"
    assert list(view._mapper.palette) == image_palette("viridis")
    state.show(spot_result())
    assert view.diagram is None and not layer(view, "image")["image"]


def test_the_diagram_shows_the_selected_events_and_follows_one(state):
    view, event = SpaceTime(state), int(state.events["total_brightness"].idxmax())
    state.focus = event
    view.controls.use("event-path")
    dots = pd.DataFrame(layer(view, "events")).query("event_id == @event")
    assert set(dots["color"]) == {FOCUS}
    assert np.polyfit(dots["x"] - EPOCH, dots["y"], 1)[0] == pytest.approx(SPEED, rel=0.15)
    state.focus = None
    assert event in layer(view, "events")["event_id"]
    state.selection = state.events.index.drop(event)
    assert event not in layer(view, "events")["event_id"]


def test_a_diagram_without_units_or_events_can_be_measured_and_saved():
    state = State(bc.detect(np.random.default_rng(0).normal(100, 1, (20, 32, 32))))
    view = SpaceTime(state)
    state.line = [0, 30], [4, 4]
    view.measure(np.array([2, 12]), np.array([5, 25]))
    assert shown(view.colorbar, "slope-speed") == "Speed 2 px/frame"
    assert fits.getdata(downloaded(view, "download-diagram")).shape == (31, 20)
    state.line = [3, 3.2], [4, 4]
    assert "shorter than a pixel" in shown(view.colorbar, "diagram-status")


def test_a_long_diagram_is_averaged_so_that_no_frame_is_skipped():
    rows, edges = np.array([[1, 3, np.nan, 7, np.nan, np.nan]]).T, np.arange(7.0)
    np.testing.assert_equal(on_even_steps(rows, edges[:-1], edges[1:], 3).ravel(), [2, 7, np.nan])
