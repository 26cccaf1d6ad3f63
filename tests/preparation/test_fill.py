"""Fill that no header declares is found, and zeros that are data are left."""

import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from observations import blob, counts, write_frames
from scipy import ndimage

import brightcore as bc

SHAPE = (16, 56, 60)
Y, X = np.indices(SHAPE[1:])
HEIGHT = np.hypot(Y + 60, X - 30) - 90  # above a limb


def turned(data, degrees=15, fill=0.0, order=1, mode="constant"):
    angles, fills = (np.broadcast_to(each, len(data)) for each in (degrees, fill))
    return np.array(
        [
            ndimage.rotate(image, angle, reshape=False, order=order, cval=value, mode=mode)
            for image, angle, value in zip(data, angles, fills, strict=True)
        ]
    )


def missing(data, **options):
    return np.isnan(bc.prepare(data, crop=False, despike=False, **options).values)


@pytest.mark.parametrize("degrees", [15, np.linspace(0, 20, 16)], ids=["fixed", "moving"])
@pytest.mark.parametrize("fill", [0, -1, -999, 32767, 1e30, np.arange(16) + 50])
def test_corners_are_missing_whatever_fills_them(degrees, fill):
    data = counts(SHAPE, 200)
    corners = np.isnan(turned(data, degrees, np.nan, order=0))
    np.testing.assert_array_equal(missing(turned(data, degrees, fill, order=0)), corners)


@pytest.mark.parametrize("degrees", [15, np.linspace(0, 20, 16)], ids=["fixed", "moving"])
@pytest.mark.parametrize("order", [1, 3])
def test_the_fringe_goes_with_the_fill(degrees, order):
    def padded(data):
        data = np.pad(data, ((0, 0), (8, 8), (8, 8)))
        return np.clip(turned(data, degrees, order=order), 0, None)

    lost, weight = missing(padded(counts(SHAPE, 200))), padded(np.ones(SHAPE))
    assert lost[np.abs(weight - 1) > 0.15].all()
    assert not lost[ndimage.minimum_filter(weight > 0.5, (1, 9, 9), mode="constant")].any()


def test_real_frames_that_sunpy_rotated(real_data):
    corner, far = [150, 200] * u.pix, [300, 400] * u.pix
    maps = [sunpy.map.Map(path) for path in sorted(real_data.glob("aia304/*"))[::9]]
    maps = [
        sunpy.map.Map(each.data * 1.0, each.meta).submap(corner, top_right=far) for each in maps
    ]
    zeros, nans = ([each.rotate(10 * u.deg, missing=v).data for each in maps] for v in (0, np.nan))
    lost = missing(np.array(zeros))
    assert lost[np.array(zeros) < 3].all() and (~lost).sum() > 0.93 * np.isfinite(nans).sum()


def test_corners_are_found_beside_faint_counts_whose_zeros_stay():
    data = turned(counts(SHAPE, 1.5), order=0)
    corners = np.isnan(turned(data, fill=np.nan, order=0))
    np.testing.assert_array_equal(missing(data), corners)
    assert (data[~corners] == 0).mean() > 0.2


def test_a_lost_block_and_a_lost_frame():
    data = counts(SHAPE)
    data[3, 16:32, 16:48] = data[9] = 0
    np.testing.assert_array_equal(missing(data), data == 0)


def test_a_cube_without_noise_has_no_fill():
    assert not missing(100 + np.round(blob(SHAPE, 8, 25, 30, 600, sigma_t=1))).any()


def above_a_sharp_limb():
    data = counts(SHAPE, 200 * (HEIGHT < 0))
    data[7:10, 48:51, 20:23] = 40
    return data


FADING = 200 * np.exp(-np.maximum(HEIGHT, 0) / 3)
NOISE = np.random.default_rng(1).normal(0, 1.5, SHAPE)


@pytest.mark.parametrize(
    "data",
    [
        counts(SHAPE, 0.02),
        counts(SHAPE, 0.7),
        counts(SHAPE, 6 * (X / 60) ** 3),
        counts(SHAPE, FADING),
        counts(SHAPE, 20000 * (HEIGHT < 0) + 0.02),
        np.clip(counts(SHAPE, FADING) + NOISE, 0, None),
        np.clip(counts(SHAPE, FADING) + NOISE - 4, 0, None),
        above_a_sharp_limb(),
        np.minimum(counts(SHAPE, 200 + blob(SHAPE, 8, 20, 0, 1e5, 6, 1e9)), 16383),
    ],
    ids=["sparse", "faint", "hole", "limb", "sky", "clipped", "cut off", "event", "saturated"],
)
def test_zeros_and_ceilings_that_are_data_stay(data):
    assert not missing(data).any()


def test_files_maps_and_arrays_give_the_catalogue_that_nan_gives(tmp_path):
    data = counts(SHAPE, 200 + blob(SHAPE, 8, 25, 30, 600))
    angles = np.linspace(8, 14, 16)
    zeros, folder = (
        turned(data, angles),
        write_frames(tmp_path, turned(data, angles), WAVEUNIT="angstrom"),
    )
    maps = sunpy.map.Map(sorted(folder.iterdir()))
    told = {"exposure": 2, "cadence": 12, "gain": 1 / 1.122}
    wanted = bc.detect(bc.prepare(turned(data, angles, np.nan), **told), method="matched")
    assert len(wanted.events) == 1
    cubes = bc.open_cube(folder), bc.open_cube(folder, lazy=True), bc.prepare(maps)
    for cube in (*cubes, bc.prepare(zeros, **told)):
        np.testing.assert_array_equal(bc.detect(cube, method="matched").labels, wanted.labels)
        assert "patches of the value 0" in cube.origins["fill"]


def test_fill_is_found_in_rates_and_in_a_region_and_can_be_overruled():
    data = turned(counts(SHAPE, 200), order=0)
    rates = missing(data / 3, units="DN/s", exposure=3, region="2:50,4:")
    np.testing.assert_array_equal(rates, data[:, 4:, 2:50] == 0)
    assert not missing(data, fill_value=-1).any()
