"""A second observation: blinking, overlaid, in the light curve, and when it does not fit."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from brightcore.dashboard import Explorer, Player, RegionCurve, State, add_channels
from brightcore.dashboard.filters import Range
from brightcore.dashboard.state.second_channel import SecondChannel
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.views.second_picker import SecondPicker
from moving_spot import spot_result
from shown import layer, shown
from two_channels import detected_pair

import brightcore as bc


def changed(*dropped, **added):
    """The spot, with some of its coordinates dropped or moved."""
    result = copy.copy(spot_result())
    coords = {k: v + added[k] if k in added else v for k, v in result.grid.coords.items()}
    result.grid = replace(result.grid, coords={k: v for k, v in coords.items() if k not in dropped})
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

    row, over = player.comparison.controls, player.screen.second_image
    assert shown(row, "second-time") == "not observing now"
    state.seek(11)
    row.use("compare-overlay")
    row.use("opacity", 30)
    image = layer(player.screen, "second")["image"][0]
    assert image.argmax() == data[11].argmax()
    assert not image[:, :12].any() and image[5:, 12:].all()
    assert not player.beside.visible
    assert (over._glyph.global_alpha, over._mapper.palette[0]) == (0.3, "#00000000")

    row.use("compare-blink")
    assert (over._glyph.global_alpha, over._mapper.palette[0]) == (1, over.display.palette[0])
    row.use("blink", 0)
    assert over._glyph.global_alpha == 0
    row.use("remove-second")
    assert state.second is player.companion is None
    assert not layer(player.screen, "second")["image"] and not row.rows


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
    assert explorer.player.companion.result is fine and not matched.beside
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
