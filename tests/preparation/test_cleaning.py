import numpy as np
import pytest
import xarray as xr
from observations import SECOND, START, blob, counts, texture, write_frames, write_iris

import brightcore as bc
from brightcore.cube import Mask
from brightcore.grid import Grid
from brightcore.preparation.slit import slit_columns


def timed(seconds):
    data = counts((len(seconds), 8, 8))
    return xr.DataArray(data, {"time": START + np.array(seconds) * SECOND}, ("time", "y", "x"))


def test_the_input_is_never_altered_and_a_second_preparation_changes_nothing():
    data = counts((12, 20, 20))
    data[5, 9, 9], data[:, :2], data[3, 7, 7] = 9000, np.nan, np.inf
    cube = xr.DataArray(data, dims=("time", "y", "x"), attrs={"notices": ["mine"], "own": 1})
    before = cube.copy(deep=True)
    data.flags.writeable = False
    once = bc.prepare(cube, cadence=2)
    assert cube.identical(before) and not np.shares_memory(once.values, data)
    assert bc.prepare(once).identical(once) and once.own == 1
    assert (np.isnan(once.values) == (once.mask.values != Mask.VALID)).all()


@pytest.mark.parametrize("fill", [np.nan, 0, -200])
def test_empty_margins_are_cropped_and_pixels_keep_their_numbers(fill):
    data = np.full((30, 20, 24), fill, np.float32)
    data[:, 3:17, 5:20] = counts((30, 14, 15))
    data[2, 3:17, 20] = 100  # in one frame only, which no sample would meet
    cube = bc.prepare(data, despike=False)
    assert (cube.y[0], cube.y[-1], cube.x[0], cube.x[-1]) == (3, 16, 5, 20)
    assert cube.preparation["crop"] == {"left": 5, "right": 3, "bottom": 3, "top": 3}
    assert bc.prepare(data, crop=False).shape == data.shape


def test_zeros_round_an_event_are_data():
    data = np.round(blob((12, 40, 40), 6, 20, 20, 500))
    np.testing.assert_array_equal(bc.prepare(data), data)


def test_a_missing_frame_is_held_open():
    cube = bc.prepare(timed([0, 10, 20, 50, 60, 70]), exposure=1, pixel_scale=1)
    assert cube.frame.values.tolist() == [0, 1, 2, -1, -1, 3, 4, 5]
    assert Grid.from_cube(cube).seconds.tolist() == list(range(0, 80, 10))
    assert (cube.mask[3:5] == Mask.DROPPED_FRAME).all() and (cube.cd11 == 1).all()
    assert len(bc.prepare(timed([0, 10, 20, 50, 60, 70]), keep_gaps=False)) == 6


def test_a_long_gap_takes_few_frames_and_no_event_crosses_it():
    seconds = np.r_[0:20, 10**5 : 10**5 + 20]
    data = counts((40, 32, 32), 50 + blob((40, 32, 32), 19.5, 16, 16, 2000, 2, 4))
    cube = bc.prepare(data, times=seconds)
    events = bc.detect(cube, min_frames=2).events
    assert len(cube) == 60 and len(events) and events.duration_s.max() < 20


@pytest.mark.parametrize(("lost", "flags"), [(3, [bc.Flag.MISSING]), (8, [])])
def test_an_event_crosses_only_a_short_gap_and_is_flagged(lost, flags):
    data = counts((40, 32, 32), 50 + blob((40, 32, 32), 19.5, 16, 16, 2000, 2, 4))
    events = bc.detect(bc.prepare(data, times=np.r_[0:20, 20 + lost : 40 + lost])).events
    assert events.query("first_frame < 20 <= last_frame")["flags"].tolist() == flags


def test_a_cadence_that_is_always_uneven_gets_a_notice_and_no_blanks():
    cube = bc.prepare(timed(np.cumsum([19, 19, 38] * 5)))
    assert len(cube) == 15 and "uneven (19 to 38 s)" in cube.notices[0]


@pytest.mark.parametrize(
    ("change", "is_counts"),
    [
        (lambda data: data, True),
        (lambda data: (data - 100) / 10 + 1, True),  # faint, as IRIS can be
        (lambda data: data / data.mean(), False),
        (lambda data: data / data.max(), False),
        (lambda data: data - data.mean(), False),
        (lambda data: data - 500, False),
        (lambda data: data * 300, False),
    ],
)
def test_data_that_are_not_counts_are_recognised(change, is_counts):
    cube = bc.prepare(change(counts((12, 32, 32))))
    assert cube.counts == is_counts and bool(cube.notices) != is_counts
    assert bc.prepare(cube.values, units="DN").counts


def test_saturated_pixels_are_marked_and_keep_their_value():
    data = np.minimum(counts((12, 20, 20), 100 + blob((12, 20, 20), 6, 10, 10, 2000)), 1000)
    cube = bc.prepare(data, saturation=1000)
    np.testing.assert_array_equal(cube, data)
    np.testing.assert_array_equal(cube.mask == Mask.SATURATED, data == 1000)
    assert not bc.prepare(data, saturation=1000, mark_saturation=False).mask.any()


def test_an_exposure_that_changes_makes_no_events_even_where_it_saturates(tmp_path):
    shape = (30, 64, 64)
    exposure = np.where(np.arange(30) % 2, 2, 0.4)
    exposure[10:17] = 0.3
    rate = 200 * np.exp(0.3 * texture(shape[1:], 6)) + blob(shape, 0, 20, 20, 25000, 5, 1e9)
    light = (rate + blob(shape, 22, 50, 45, 1500)) * exposure[:, None, None]
    folder = write_frames(
        tmp_path, np.minimum(counts(shape, light), 16383), each={"EXPTIME": exposure}
    )
    events = bc.detect(bc.open_cube(folder)).events
    np.testing.assert_allclose(events[["t_frame", "y_px", "x_px"]], [[22, 50, 45]], atol=0.5)
    assert "exposure" not in bc.open_cube(folder, use_exposure=False).coords


def raster(path, step, *, slit_error=-3):
    """A steady Sun behind a slit, a speck of dust and a border that move by `step` pixels."""
    shape = (32, 80, 120)
    moves = np.arange(32) // 4 % 4 * step
    passed = np.ones(shape)
    for image, move in zip(passed, moves, strict=True):
        image[:, 40 + move + slit_error - 2 : 40 + move + slit_error + 3] = 0.15
        image[20:26, 60 + move : 67 + move] = image[60, 20 + move] = 0
        image[:, : 4 + move] = image[:, 85 + move :] = np.nan
    scene = 5000 * np.exp(0.15 * texture(shape[1:], 6))
    data = counts(shape, scene * np.nan_to_num(passed)) + 0 * passed
    return write_iris(path, data, SLTPX1IX=41 + moves), passed


@pytest.mark.parametrize("step", [0, 9])
def test_slit_and_dust_are_masked_in_each_frame_and_make_no_events(tmp_path, step):
    path, passed = raster(tmp_path / "a.fits", step)
    cube = bc.open_cube(path, crop=False)
    mask = cube.mask.values
    assert (mask[passed == 0.15] == Mask.SLIT).all() and (mask[passed == 0] == Mask.DUST).all()
    assert (mask[passed == 1] != Mask.VALID).mean() < 0.05
    assert cube.preparation["slit"]["offset_px"] == pytest.approx(-3, abs=0.2)
    assert cube.preparation["dust"]["specks"] == 2
    assert bc.detect(cube, keep_ghosts=True).events.empty


@pytest.mark.parametrize("stride", [1, 2, -1])
def test_the_slits_offset_is_in_source_pixels(tmp_path, stride):
    path, _ = raster(tmp_path / "a.fits", 0)
    cube = bc.prepare(bc.open_cube(path, prepare=False)[:, :, ::stride])
    np.testing.assert_allclose(slit_columns(cube), 37, atol=0.6)


def test_without_their_masks_slit_and_dust_do_make_events(tmp_path):
    path, _ = raster(tmp_path / "a.fits", 9)
    for switch, code in (("mask_slit", Mask.SLIT), ("mask_dust", Mask.DUST)):
        cube = bc.open_cube(path, **{switch: False})
        assert code not in cube.mask.values and len(bc.detect(cube, keep_ghosts=True).events)


def test_a_slit_that_cannot_be_seen_is_masked_where_the_header_says(tmp_path):
    cube = bc.open_cube(write_iris(tmp_path / "a.fits", counts((8, 40, 60)), SLTPX1IX=31))
    assert np.flatnonzero(cube.mask[0, 0]).tolist() == list(range(26, 35))
    assert not cube.preparation["slit"]["refined"]


def test_the_real_slit_is_found_three_pixels_from_its_header(real_data):
    cube = bc.open_cube(next(real_data.glob("iris/*2013*")))
    assert cube.x[cube.mask[0, 90] == Mask.SLIT].values.tolist() == list(range(102, 109))


def test_real_aia_does_not_flicker_into_events(real_data):
    cube = bc.open_cube(real_data / "aia171")
    marked = (bc.detect(cube).labels.values > 0).sum(axis=(1, 2))
    assert marked[::2].sum() == pytest.approx(marked[1::2].sum(), rel=0.1)
    assert (cube.mask == Mask.COSMIC_RAY).mean() < 2e-4
