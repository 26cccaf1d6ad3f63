"""Masks: each event's class, and each class's density."""

import numpy as np
import pytest
import solar_scenes as scenes
import sunpy.map
from scipy import ndimage
from solar_scenes import CENTRE, at_start, earth, painted, uniform

import brightcore as bc

pytestmark = pytest.mark.filterwarnings("ignore")


def test_a_bare_mask_may_have_the_size_of_the_cube_or_of_the_file(tmp_path):
    data = np.array([m.data for m in scenes.brightenings()])
    data[:, :, :7] = data[:, -3:] = np.nan
    result = bc.detect(bc.open_cube(data))
    whole = np.indices(data.shape[1:])[1] >= 44
    np.save(tmp_path / "mask.npy", whole)
    from_cube = (result.cube[3] > 0) & (result.cube.x >= 44)
    for mask in (whole, whole[:-3, 7:], tmp_path / "mask.npy", from_cube):
        assert bc.sample(result, mask)["class"].tolist() == (result.events["x_px"] > 44).tolist()
    with pytest.raises(bc.InputError, match="is 80 x 60 pixels, and the result's cube 73 x 69"):
        bc.sample(result, whole[:60])


def test_an_array_is_cut_to_a_region_as_the_error_says(maps):
    result, west = scenes.detected(maps, region="4:76,6:70"), np.indices((72, 80))[1] >= 44
    with pytest.raises(bc.InputError, match=r"np.ix_\(result.grid.y, result.grid.x\)"):
        bc.sample(result, west)
    table = bc.sample(result, west[np.ix_(result.grid.y, result.grid.x)])
    assert table["class"].tolist() == (result.events["x_px"] > 44).tolist()


def test_each_class_has_its_own_area_and_density(maps):
    holed = [sunpy.map.Map(m.data.copy(), m.meta) for m in maps]
    for each in holed[:20]:
        each.data[60:70, 2:12] = np.nan
    result = scenes.detected(holed)
    lon, _ = at_start(result.events)
    edges = np.sort(lon)[[1, 3]] + 0.3

    def classes(x, _):
        return np.digitize(x, edges) - 1

    mask = painted(classes, earth(3 * 3600), (325, -200), 0.3, 45, shape=(260, 260))
    added = bc.add_samples(result, mask)
    assert added.events["mask_class"].tolist() == classes(lon, 0).tolist()
    assert added.events.filter(like="share").sum(axis=1).values == pytest.approx(1)
    assert (added.events["mask_share_minus1"] > 0.5).tolist() == (classes(lon, 0) == -1).tolist()

    truth = np.zeros(3)
    for t in (5, 14, 25, 34):
        there = painted(classes, earth(10 * t), CENTRE, 0.5, 10, shape=(72, 80)).data
        interior = ndimage.binary_erosion(np.isfinite(holed[t].data))
        truth += np.bincount(1 + there[interior].astype(int)) * 0.25 * 95  # without both end frames
    table = bc.class_density(added, "mask")
    assert table["coverage"].values == pytest.approx(truth, rel=0.01)
    assert table["coverage"].sum() == pytest.approx(bc.event_density(result).coverage)
    assert table["events"].tolist() == [2, 2, 1]
    assert table["value"].values == pytest.approx(table["real"].values / truth, rel=0.01)
    assert bc.class_density(result, mask, ids=[1])["events"].sum() == 1


def test_a_mask_may_change_with_time(result):
    later = (np.arange(40) >= 17)[:, None, None] & (np.indices((72, 80))[0] < 71)
    for mask in (later, later.astype(np.uint8)):
        assert bc.sample(result, mask)["class"].tolist() == [0, 0, 1, 1, 1]
    assert bc.class_density(result, later)["coverage"][1] == pytest.approx(220 * 70 * 78 * 0.25)


def test_densities_say_when_the_mask_does_not_cover_the_events(result):
    notice = bc.class_density(result, uniform([1], [3 * 86400])[0]).attrs["notices"][0]
    assert "does not cover 5 of the 5 events" in notice
