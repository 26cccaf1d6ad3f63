"""A second observation: blinking, overlaid, in the light curve, and when it does not fit."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from brightcore.dashboard import Explorer, Player, RegionCurve, State, add_channels
from brightcore.dashboard.filters import Range
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.views.second_picker import SecondPicker
from moving_spot import spot_result
from shown import layer, shown
from two_channels import CENTRE, detected_pair

import brightcore as bc
from brightcore.analysis.second_channel import SecondChannel
from brightcore.analysis.viewpoints import LIGHT_SPEED, Reprojection
from brightcore.grid import OBSERVER


def changed(*dropped, **added):
    """The spot, with some of its coordinates dropped or moved."""
    result = copy.copy(spot_result())
    vars(result).pop("located_grid", None)  # It was cached from the old grid.
    cube = result.cube
    coords = {k: v + added[k] if k in added else v for k, v in result.grid.coords.items()}
    result.grid = replace(result.grid, coords={k: v for k, v in coords.items() if k not in dropped})
    result._cube = cube.drop_vars(dropped).assign_coords(result.grid.as_coords())
    return result


def test_a_second_observation_is_laid_on_the_same_place_and_measured_there():
    state = State(spot_result())
    player, curve, data = Player(state), RegionCurve(state), state.result.cube.values
    state.compare_with(bc.detect(state.result.cube[3:, 5:, 12:] * 2))
    state.set_filters([Range("x_px", 39.5, 49.5), Range("y_px", 34.5, 44.5)])
    assert layer(curve, "second")["y"] == pytest.approx(2 * data[3:, 25:35, 20:30].mean((1, 2)))
    assert layer(curve, "second")["x"] == layer(curve, "first")["x"][3:]
    assert not shown(curve.controls, "second-curve-remark")
    state.set_filters([Range("x_px", 27.5, 35.5), Range("y_px", 34.5, 44.5)])
    assert shown(curve.controls, "second-curve-remark") == "sees 50% of it"
    state.set_filters([Range("x_px", 20, 25)])
    assert "does not see" in shown(curve.controls, "second-curve")
    assert not layer(curve, "second")["y"]

    row, over = player.comparison.controls, player.screen.over.glyph
    assert shown(row, "second-time") == "not observing now"
    state.seek(11)
    row.use("compare-overlay")
    row.use("opacity", 30)
    player.screen.second_display.limits = 0, 5000
    image = layer(player.screen, "second")["image"][0]
    assert image.argmax() == data[11].argmax()
    assert not image[:, :12].any() and image[5:, 12:].all()
    assert not player.beside.visible
    assert (over.global_alpha, over.color_mapper.palette[0]) == (0.3, "#00000000")

    row.use("compare-blink")
    assert (over.global_alpha, over.color_mapper.palette[0]) == (
        1,
        player.screen.second_display.palette[0],
    )
    row.use("blink", 0)
    assert over.global_alpha == 0
    row.use("remove-second")
    assert state.second is None
    assert not layer(player.screen, "second")["image"] and not row.rows


def test_its_unreliable_events_are_outlined_only_without_the_filter():
    doubtful = copy.copy(spot_result())
    doubtful.events = doubtful.events.assign(reliability=0.2)
    state = State(spot_result())
    player = Player(state)
    state.compare_with(doubtful)
    player.side_by_side = True
    state.seek(int(doubtful.events["peak_frame"].iloc[0]))

    def outlined():
        return sum(len(line) for line in layer(player.beside, "contours")["xs"])

    filtered = outlined()
    state.clear()
    assert outlined() > filtered


@pytest.mark.parametrize(
    ("dropped", "added", "words"),
    [
        ((), {"time": np.timedelta64(1, "D")}, "No overlap in time: it runs from 2020-03-05 05:00"),
        ((), {"crval1": 100.0}, "No overlap on the Sun"),
        (("time",), {}, "paired only by frame number"),
        (("crval1",), {}, "paired only by pixel number"),
    ],
)
def test_two_that_cannot_be_paired_say_so_and_give_no_curve(dropped, added, words):
    state = State(spot_result(), second=SecondChannel(changed(*dropped, **added)))
    assert words in shown(Player(state).comparison.controls, "pairing")
    curve = RegionCurve(state)
    assert words in shown(curve.controls, "second-curve")
    assert not layer(curve, "second")["y"]


def test_from_another_point_of_view_the_offset_and_the_light_travel_time_are_taken_out():
    def seen_from(lon, distance, **added):
        result = changed(**added)
        result.grid = replace(
            result.grid, observer_lon=lon, observer_lat=0, observer_distance=distance
        )
        result._cube.attrs |= dict(zip(OBSERVER, (distance, lon, 0), strict=True))
        return result

    first, near = seen_from(0, 1.5e11), 1.5e11 - 30 * LIGHT_SPEED
    x, y, _ = Reprojection.between(first.grid, seen_from(40, near).grid)(*CENTRE)
    true, off = (
        seen_from(40, near, crval1=x - CENTRE[0] + dx, crval2=y - CENTRE[1]) for dx in (0, 6)
    )
    state = State(first)
    state.set_filters([Range("x_px", 36, 46), Range("y_px", 35, 45)])
    view, curves = RegionCurve(state), []
    for result, dx, own in ((true, 0, False), (off, 6, True), (off, 6, False)):
        state.second = SecondChannel(result, (dx, 0), offset_is_own=own)
        curves.append(layer(view, "second")["y"])
    assert curves[0] == pytest.approx(curves[1]) and curves[0] != pytest.approx(curves[2], rel=0.05)
    assert layer(view, "second")["x"] == pytest.approx(
        np.add(layer(view, "first")["x"], 30), abs=1e-3
    )
    assert "+30 s" in shown(view.controls, "second-curve-remark")


def test_a_matched_channel_feeds_the_curve_and_gives_way_to_the_viewers_own():
    fine, coarse = detected_pair()
    explorer = Explorer(fine)
    state, matches = explorer.state, bc.match(fine, coarse)
    matched = add_channels(explorer, matches)
    state.set_filters([Range("x_px", 20, 40), Range("y_px", 20, 40)])
    expected = bc.light_curve(
        fine, state.region(), other=coarse, offset=matches.offset(fine, coarse)
    )
    assert layer(RegionCurve(state), "second")["y"] == expected["brightness"].tolist()

    state.compare_with(fine)
    state.show(bc.redetect(fine, t_low=8), tuned=True)
    assert explorer.player.beside.second_channel.result is fine and not matched.beside
    explorer.player.toolbar.use("beside", 1)
    assert state.second.result is coarse
    explorer.player.comparison.controls.use("remove-second")
    assert state.second is None and not matched.beside


def test_the_picker_opens_only_what_lies_in_the_served_folder(tmp_path):
    (tmp_path / "served").mkdir()
    for name in ("outside.nc", "served/inside.nc"):
        copy.copy(spot_result()).save(tmp_path / name, embed_cube=True)
    state, closed = State(spot_result()), []
    files = SecondPicker(state, Library(tmp_path / "served"), lambda: closed.append(True)).files
    files.open("../outside.nc")
    assert "not in the served folder" in shown(files.status, "problem")
    assert state.second is None and not closed
    files.files.use("inside.nc")
    assert state.second.result.path.name == "inside.nc" and closed
