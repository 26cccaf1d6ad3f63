import numpy as np
import pytest
from scipy import ndimage

from brightcore._utils.images import gaussian_blur, median_image, shifted
from brightcore.detection.matched.warping import STEP, Picture, flow_at, origins

RNG = np.random.default_rng(0)
IMAGE = ndimage.gaussian_filter(RNG.normal(size=(40, 84)), 2).astype(np.float32)


def test_a_blur_is_scipys_and_leaves_gaps_out():
    expected = ndimage.gaussian_filter(IMAGE, 1.5, mode="nearest", radius=4)
    np.testing.assert_allclose(gaussian_blur(IMAGE, 1.5), expected, atol=1e-6)
    np.testing.assert_allclose(
        gaussian_blur(IMAGE.T, 1.5), expected.T, atol=1e-6
    )  # too narrow for SIMD
    flat = np.where(RNG.random((20, 20)) < 0.3, np.nan, 7)
    np.testing.assert_allclose(gaussian_blur(flat, 1.5), 7, rtol=1e-5)


@pytest.mark.parametrize("shift", [(0.5, -0.25), (-3.4, 6.0)])
def test_a_shift_keeps_a_points_height_and_place(shift):
    def point(y, x):
        return np.exp(-((np.arange(40)[:, None] - y) ** 2 + (np.arange(40) - x) ** 2) / 2 / 1.3**2)

    moved = shifted(point(20, 20), np.array(shift))
    assert np.nanmax(np.abs(moved - point(20 - shift[0], 20 - shift[1]))) < 0.005
    assert np.isfinite(moved).sum() == np.prod(40 - np.abs(np.rint(shift)))


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("count", [1, 4, 9])
def test_the_median_is_numpys(count):
    images = np.where(RNG.random((count, 9, 30)) < 0.4, np.nan, RNG.normal(size=(count, 9, 30)))
    images = images.astype(np.float32)
    np.testing.assert_allclose(median_image(images), np.nanmedian(images, axis=0), atol=1e-6)


@pytest.mark.parametrize("most", [1, 0.1])  # in short runs of pixels, and in long ones
def test_a_warp_is_scipys(most):
    flow = RNG.uniform(-most, most, (2, 11, 14)).astype(np.float32)
    pixels = np.indices((24, 30), np.float32) + np.float32([[[6.5]], [[8]]])
    moves = np.array([ndimage.map_coordinates(part, pixels / STEP, order=1) for part in flow])
    np.testing.assert_allclose(flow_at(flow, pixels), moves, atol=1e-5)
    expected = ndimage.map_coordinates(IMAGE, pixels - moves, order=3, mode="nearest")
    np.testing.assert_allclose(
        Picture(IMAGE).at(origins(flow, 6.5, 8.0, 24, 30)), expected, atol=1e-5
    )
