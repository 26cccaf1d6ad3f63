import numpy as np
import oracle
import pytest
from cubes import noisy, observed, two_events
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import brightcore as bc
from brightcore._utils.medians import median_of_finite
from brightcore.detection._kernels.convolution import convolve, half
from brightcore.detection.bandpass.filter import band_taps
from brightcore.detection.blocks import frozen
from brightcore.layers import layer


def significance(result):
    return np.array([layer(result, "significance", t) for t in range(result.grid.shape[0])])


def test_taps_are_those_of_digital_filter():
    taps = band_taps(0.09, 0.40, 21)
    assert taps[10:14] == pytest.approx([0.31, 0.20966603, 0.00762631, -0.11807311], abs=1e-8)
    assert taps.sum() == pytest.approx(0.1735, abs=5e-5)
    assert (taps**2).sum() ** 1.5 == pytest.approx(0.115798, abs=1e-6)
    assert band_taps(0.2, 0.7, 9) == pytest.approx(oracle.taps(0.2, 0.7, 9))


@given(
    shape=st.tuples(st.integers(1, 12), st.integers(1, 30), st.integers(1, 90)),
    radii=st.tuples(*[st.integers(0, 12)] * 3),
    data=st.data(),
)
def test_convolution_equals_scipy_for_any_shape_and_length(shape, radii, data):
    rng = np.random.default_rng(sum(shape))
    cube = rng.normal(size=shape).astype(np.float32)
    kernels = [(h := rng.normal(size=2 * r + 1)) + h[::-1] for r in radii]
    start = data.draw(st.integers(0, shape[0] - 1))
    ours = convolve(frozen(cube), start, shape[0], tuple(map(half, kernels)))
    expected = oracle.band_pass(cube.astype(float), kernels)[start:]
    assert np.abs(ours - expected).max() < 1e-4 * max(np.abs(expected).max(), 10)


@given(st.lists(st.floats(width=32) | st.sampled_from([0.0, 1.0, -1.0]), max_size=200))
def test_median_equals_numpy(values):
    values = np.array(values, np.float32)
    finite = values[np.isfinite(values)].astype(float)
    expected = np.median(finite) if len(finite) else np.nan
    assert median_of_finite(values, np.zeros(1, np.uint8)) == pytest.approx(
        expected, rel=1e-12, nan_ok=True
    )


def test_each_axis_takes_its_own_band_and_length():
    cube = two_events()
    result = bc.detect(cube, f_low=(0.05, 0.09, 0.2), f_high=0.5, kernel_length=(11, 21, 15))
    kernels = [oracle.taps(0.05, 0.5, 11), oracle.taps(0.09, 0.5, 21), oracle.taps(0.2, 0.5, 15)]
    assert np.abs(significance(result) - oracle.significance(cube, kernels)).max() < 0.1


@pytest.mark.parametrize("noise", ["poisson", "running", "measured"])
def test_the_closed_form_is_the_deviation_of_filtered_poisson_noise(noise):
    z = significance(bc.detect(noisy((90, 64, 64), 200), noise=noise))[10:-10, 10:-10, 10:-10]
    assert z.std() == pytest.approx(1, abs=0.03)


def test_instrument_noise_takes_gain_read_noise_and_exposure():
    rng, exposure = np.random.default_rng(1), np.tile([1.0, 4.0, 4.0], 30)
    photons = rng.poisson(12 * 5 * exposure[:, None, None], (90, 128, 128))
    cube = observed(photons / 12 + rng.normal(0, 1.2, photons.shape), exposure=exposure)
    with pytest.raises(bc.SettingsError, match="needs the gain"):
        bc.detect(cube, noise="instrument")
    z = significance(bc.detect(cube.assign_attrs(gain=12, read_noise=1.2), noise="instrument"))
    for phase in range(3):
        assert z[12 + phase : -10 : 3, 10:-10, 10:-10].std() == pytest.approx(1, abs=0.04)


def test_running_noise_follows_a_brightening_scene():
    level = np.linspace(50, 800, 120)[:, None, None]
    cube = np.random.default_rng(0).poisson(level, (120, 48, 48))
    z = significance(bc.detect(cube, noise="running"))[:, 10:-10, 10:-10]
    smooth = ndimage.uniform_filter1d(z.std(axis=(1, 2)), 20)
    assert smooth[[25, 95]] == pytest.approx(1, abs=0.12)


def test_data_that_are_not_counts_get_measured_noise_and_say_so():
    result = bc.detect((two_events() - 150) / 1000, method="bandpass")
    assert len(result.events) == 2
    assert result.summary["noise_model"] == "measured"
    assert any("not counts" in notice for notice in result.notices)
    with pytest.raises(bc.SettingsError, match="needs counts"):
        bc.detect(two_events() - 150, noise="poisson")


def test_a_dark_scene_does_not_turn_single_counts_into_events():
    assert bc.detect(
        noisy((40, 48, 48), 0.02), min_voxels=1, min_frames=1, method="bandpass"
    ).events.empty
