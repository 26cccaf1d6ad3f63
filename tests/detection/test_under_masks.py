"""Events that the slit, dust or a dropped frame hides in part."""

import numpy as np
import pandas as pd
import pytest
from cubes import blob, noisy, observed

import brightcore as bc

SHAPE, ROWS, COLUMN = (40, 240, 80), np.arange(15, 240, 30), 30
SLITS = {
    "sparse raster": COLUMN + 12 * (np.arange(40) % 4),
    "dense raster": COLUMN + np.arange(40) - 20,
    "sit and stare": np.full(40, COLUMN),
}


def scene(amplitude, sigma, offset=0.0):
    light = sum(blob(SHAPE, 20, y, COLUMN + offset, amplitude, sigma=sigma) for y in ROWS)
    return np.random.default_rng(0).poisson(100 + light).astype(np.float32), light.sum() / len(ROWS)


def under_slit(data, slit):
    masked = np.where(np.abs(np.arange(SHAPE[2]) - slit[:, None, None]) <= 3, np.nan, data)
    return observed(masked, exposure=1, scale=0.33).assign_coords(slit_x=("time", slit * 1.0))


@pytest.mark.parametrize("program", SLITS)
def test_an_event_under_the_slit_is_one_event_with_spectra_and_all_its_light(program):
    data, total = scene(400, 2.2)
    result = bc.detect(under_slit(data, SLITS[program]))
    events = result.reliable_events
    assert sorted(events["y_px"]) == pytest.approx(ROWS, abs=1)
    assert (events["slit_frames"] > 0).all() and not events["slit_distance_arcsec"].any()
    assert events["total_brightness"].median() == pytest.approx(total, rel=0.15)
    assert (events["hidden_brightness"] > 0.15 * total).all()
    assert ((events["total_brightness"] - total).abs() < 2 * events["total_brightness_err"]).all()
    seen = result.tracks.groupby("event_id")["total_brightness"].sum()[events.index]
    np.testing.assert_allclose(seen + events["hidden_brightness"], events["total_brightness"])


@pytest.mark.parametrize("offset", [0, 0.5, 1, 2.5])
@pytest.mark.parametrize(("amplitude", "sigma"), [(1000, 1.7), (400, 2.5)])
def test_an_event_of_which_only_wings_show_has_an_honest_total(amplitude, sigma, offset):
    data, total = scene(amplitude, sigma, offset)
    events = bc.detect(under_slit(data, SLITS["sit and stare"])).reliable_events
    assert len(events) == len(ROWS)
    assert events["total_brightness"].mean() == pytest.approx(total, rel=0.25)
    assert ((events["total_brightness"] - total).abs() < 3 * events["total_brightness_err"]).all()
    assert offset > 1 or (events["slit_frames"] > 0).all()


@pytest.mark.parametrize("method", ["matched", "bandpass"])
@pytest.mark.parametrize(("offset", "frames"), [(0, 1), (4.3, 0), (6, 0)])
def test_only_events_that_the_slit_itself_crosses_have_spectra(method, offset, frames):
    cube = under_slit(scene(1500, 1.3, offset)[0], SLITS["sparse raster"])
    events = bc.detect(cube, method=method).events.nlargest(len(ROWS), "total_brightness")
    if method == "matched" or not offset:  # the band-pass's outlines grow with brightness
        assert events["slit_frames"].tolist() == [frames] * len(ROWS)
    assert (events["slit_distance_px"] <= max(offset - 1.5, 0)).all()


def test_a_dropped_frame_is_made_up_for_but_a_wide_margin_is_an_edge():
    data, total = scene(400, 1.5)
    dropped, cut = data.copy(), data.copy()
    dropped[20], cut[:, :, COLUMN:] = np.nan, np.nan
    assert bc.detect(dropped).events["total_brightness"].median() == pytest.approx(total, rel=0.05)
    events = bc.detect(cut).events
    assert len(events) == len(ROWS)
    assert not events["hidden_brightness"].any() and not events["peak_inside"].any()


def test_neighbours_with_a_mask_beside_them_stay_apart():
    data = noisy(SHAPE) + blob(SHAPE, 20, 50, 30, 400) + blob(SHAPE, 20, 50, 40, 400)
    data[20, 49:52, 32], data[20, 49:52, 38] = np.nan, np.nan
    assert sorted(bc.detect(data).events["x_px"]) == pytest.approx([30, 40], abs=0.3)


@pytest.mark.parametrize("lazy", [False, True])
def test_infinities_are_missing_data_like_nan(lazy):
    cube = under_slit(scene(400, 2.2)[0], SLITS["dense raster"])
    cube[17] = np.nan
    for value in (-np.inf, np.inf):
        other = cube.fillna(value)
        found = bc.detect(other.chunk(time=7) if lazy else other).events
        pd.testing.assert_frame_equal(found, bc.detect(cube).events, check_exact=True)


def test_in_the_real_iris_file(real_data):
    cube = bc.open_cube(next(real_data.glob("iris/*2021*1400*")))[:, 60:480, 220:360]
    rows, slit = np.arange(100, 470, 40), float(cube["slit_x"][9])
    totals = []
    for offset, frames in ((0, 1), (6, 0)):
        shape = {
            "t0": 9,
            "x0": slit + offset,
            "amplitude": 50,
            "sigma_t": 1.8,
            "sigma_y": 1.3,
            "sigma_x": 1.3,
        }
        made = bc.plant(cube, [dict(y0=y, **shape) for y in rows])
        events = bc.score(bc.detect(made.cube), made).detections.query("true_id > 0")
        assert events["slit_frames"].tolist() == [frames] * len(rows)
        totals.append(events["total_brightness"].median())
    assert totals[0] == pytest.approx(totals[1], rel=0.12)
