"""Cut-outs against plain indexing of the cube."""

import numpy as np
import pandas as pd
import pytest
from explorer_data import small_cube, small_result
from reviewed import labelled

import brightcore as bc
from brightcore.figures import figure


def with_cube(labels, data, **coords):
    """A result whose events are these labels, each brightest where the data are."""
    result = labelled(labels)
    cube = bc.cube.as_cube(data.astype(np.float32)).assign_coords(coords)
    rows = []
    for event in result.events.index:
        t = np.nonzero(labels == event)[0]
        rows.append((t.min(), t.max(), t[np.nanargmax(data[labels == event])]))
    names = ["first_frame", "last_frame", "peak_frame"]
    result.events = pd.DataFrame(rows, result.events.index, names)
    result._cube, result.grid = cube, type(result.grid).from_cube(cube)
    return result


def test_every_cut_out_is_the_cube_round_the_whole_event():
    result, data = small_result(), small_cube().values
    labels, order = result.labels.values, list(result.events.index[::-3])
    cuts = bc.cut_outs(result, order)
    assert [cut.event_id for cut in cuts] == order
    for cut in cuts:
        own, side, event = (
            labels == cut.event_id,
            cut.images.shape[1],
            result.events.loc[cut.event_id],
        )
        (y, x), pad = cut.corner, [(0, 0), (side, side), (side, side)]
        box = np.s_[cut.t, y + side : y + 2 * side, x + side : x + 2 * side]
        np.testing.assert_array_equal(cut.images, np.pad(data, pad, constant_values=np.nan)[box])
        np.testing.assert_array_equal(cut.inside, np.pad(own, pad)[box])
        assert cut.inside.sum() == event.volume_vox
        assert cut.t[cut.peak] + 7 == event.peak_frame
        curve = cut.light_curve
        np.testing.assert_allclose(curve.brightness, data[cut.t][:, own.any(0)].mean(1), rtol=1e-5)
        assert list(curve.t_frame[curve.during].iloc[[0, -1]]) == [
            event.first_frame,
            event.last_frame,
        ]
        assert curve.t_frame.iloc[0] <= max(event.first_frame - 5, 7)
        assert cut.elapsed()[0][curve.during][:2].tolist() == [0, 10]
        assert cut.width(result) == f"{side / 2:g}″"
    assert any(np.isnan(cut.images).any() for cut in cuts)  # some reach beyond the edge


def test_exposure_is_divided_out_and_a_mostly_hidden_event_has_no_brightness():
    labels, exposure = np.zeros((12, 30, 30), int), np.tile([1.0, 4.0], 6)
    labels[5:7, 10:12, 10:12] = 1
    data = (10 + 20 * labels) * exposure[:, None, None]
    data[2, 10, 10] = data[3, 10, 10:12] = data[3, 11, 10] = np.nan
    (cut,) = bc.cut_outs(with_cube(labels, data, exposure=("time", exposure)), 1, baseline=3)
    assert cut.unit == "DN/s"
    np.testing.assert_allclose(cut.light_curve.brightness, [10, np.nan, 10, 30, 30, 10, 10, 10])
    assert cut.light_curve.valid_pixels.tolist()[:3] == [3, 1, 4]
    assert cut.limits == pytest.approx((10, 30))


def test_a_long_wide_event_is_thinned_but_keeps_its_peak_and_its_curve():
    labels, data = np.zeros((200, 8, 300), int), np.ones((200, 8, 300))
    labels[np.arange(20, 180), 4, np.arange(20, 180) + 50] = 1
    data[101, 4, 151] = 1 + 4 * 7
    (cut,) = bc.cut_outs(with_cube(labels, data), 1)
    assert (cut.step, len(cut.light_curve), cut.t[cut.peak]) == (2, 200, 101)
    assert len(cut.images) <= 80
    assert cut.images[cut.peak][cut.inside[cut.peak]].tolist() == [8]


def test_the_figure_shows_the_events_in_the_order_given():
    result = small_result()
    page = figure(result, "gallery", gallery=[9, 2, 5], color_map="AIA 304")
    pictures = [ax for ax in page.axes if ax.images]
    assert [ax.texts[0].get_text() for ax in pictures] == ["9", "2", "5"]
    (cut,) = bc.cut_outs(result, 9)
    np.testing.assert_array_equal(pictures[0].images[0].get_array(), cut.images[cut.peak])
    assert pictures[0].images[0].cmap(0.5)[2] < 0.1  # orange
    with pytest.raises(bc.InputError, match="none is selected"):
        figure(result, "gallery", ids=[])
    with pytest.raises(bc.InputError, match="no event 9999"):
        bc.cut_outs(result, [9999])


def test_a_faint_event_stands_out_once_the_background_is_removed():
    rng = np.random.default_rng(0)
    labels = np.zeros((20, 40, 40), int)
    labels[5:15, 19:22, 19:22] = 1  # for half of the frames, which would spoil a plain median
    data = rng.uniform(100, 900, (40, 40)) + rng.normal(size=labels.shape) + 4 * labels
    data[:, 10, 10] = np.nan
    (cut,) = bc.cut_outs(with_cube(labels, data), 1)
    images = cut.without_background().images
    assert np.array_equal(np.isnan(images), np.isnan(cut.images))
    assert images[cut.inside].mean() > 2 > 5 * np.nanstd(images[0])
