"""Densities against the rate at which events were drawn, in a world larger than the cube."""

from pathlib import Path

import numpy as np
import pytest
from cubes import observed
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from small_surveys import survey_of

import brightcore as bc
from brightcore.grid import Grid
from brightcore.results.interior import interior_masks

RATE, BEYOND = 3e-5, 12  # events in a voxel; frames and pixels
DATA = Path(__file__).parents[2] / "data"


def world(shape, seed):
    """The counts, and where events peak. As many peak just outside the cube as just inside it."""
    rng = np.random.default_rng(seed)
    peaks = rng.random(np.add(shape, 2 * BEYOND)) < RATE
    seen = (slice(BEYOND, -BEYOND),) * 3
    light = ndimage.gaussian_filter(peaks * np.float32(6000), (2, 1.3, 1.3))[seen]
    return rng.poisson(100 + light).astype(np.float32), peaks[seen]


def mask_nothing(data):
    pass


def mask_a_gap(data):
    data[9:13] = np.nan


def mask_every_fifth_frame(data):
    data[3::5] = np.nan


def mask_a_lattice(data):
    lines = np.arange(data.shape[1]) % 30 >= 22
    data[:, lines], data[:, :, lines] = np.nan, np.nan


@pytest.mark.parametrize("hide", [mask_nothing, mask_a_gap, mask_every_fifth_frame, mask_a_lattice])
def test_it_is_the_true_rate(hide):
    found, true, naive = 0, 0, 0
    for seed in (0, 1):
        data, peaks = world((22, 400, 400), seed)
        hide(data)
        result = bc.detect(data)
        interior = np.array(list(interior_masks(np.isfinite(data), result.grid)))
        found += result.density()[0]
        true += peaks[interior].mean()
        naive += len(result.reliable_events) / np.isfinite(data).sum()
    assert found == pytest.approx(true, rel=0.08)
    assert naive > 1.1 * true


@pytest.mark.parametrize("frames", [6, 8, 9, 16, 30])
def test_a_short_series_gives_the_true_rate_or_none(frames, tmp_path):
    data, peaks = world((frames, 500, 500), 3)
    result = bc.detect(data)
    survey = survey_of({"a": result}, tmp_path).compare(bootstrap=0)
    densities = [
        result.density()[0],
        bc.event_density(result, bc.Region(x_px=(-1, 500))).value,
        survey["density"].item(),
    ]
    expected = np.nan if frames < 14 else peaks[1:-1].mean()
    assert densities == pytest.approx([expected] * 3, rel=0.12, nan_ok=True)
    assert ("There is no density" in str(result)) == (frames < 14)
    assert np.isnan(result.density(5)[0]) == (frames < 14)


def test_periods_classes_and_surveys_give_the_same_rate(tmp_path):
    data, peaks = world((22, 500, 500), 2)
    result = bc.detect(observed(data, scale=1, seconds=np.arange(22.0)))
    for first, last in ((0, 6), (15, 21)):
        inside = peaks[max(first, 1) : min(last, 20) + 1]
        period = bc.event_density(result, bc.Region(frames=(first, last)))
        assert period.value == pytest.approx(inside.mean(), abs=period.error)
    whole = bc.event_density(result)
    classes = bc.class_density(result, np.indices(data.shape[1:])[1] < 100)
    assert classes[["real", "coverage"]].sum().tolist() == pytest.approx(whole[4:6])
    survey = survey_of({"a": result}, tmp_path)
    row = survey.compare(bootstrap=0).iloc[0]
    assert (row["density"], row["density_error"]) == pytest.approx(whole[:2])
    assert survey.observations["density"].item() == whole.value


@given(st.integers(0, 999))
def test_the_interior_of_blocks_is_their_erosion(seed):
    valid = np.random.default_rng(seed).random((4, 5, 6)) < 0.8
    for axis in range(3):  # no gap is as thin as one voxel
        valid = valid.repeat(2, axis)
    grid = Grid(dict(zip(("frame", "y", "x"), map(np.arange, valid.shape), strict=True)))
    np.testing.assert_array_equal(list(interior_masks(valid, grid)), ndimage.binary_erosion(valid))


@pytest.mark.parametrize("name", ["result-v1.nc", "sampled-v1.nc"])
def test_a_stored_result_of_an_earlier_release_leaves_out_its_ends(name):
    result = bc.open_result(DATA / name)
    assert result.interior_pixels is None and "peak_inside" not in result.events
    nt, ny, nx = result.grid.shape
    whole = result.grid.coverage(result.valid_pixels)
    assert result.coverage == pytest.approx(whole * (1 - 2 / nt) * (1 - 2 / ny) * (1 - 2 / nx))
    for name, samples in result.samples.items():
        if samples.coverage:
            assert bc.class_density(result, name)["coverage"].sum() == pytest.approx(
                result.coverage
            )
    result.events.loc[1, "peak_frame"] = result.grid.frame[0]
    assert bc.event_density(result, ids=[1]).events == 0


@pytest.mark.parametrize("method", ["matched", "bandpass"])
@pytest.mark.parametrize(("frames", "light"), [(6, 9000), (12, 6000), (12, 80000), (22, 80000)])
def test_no_method_gives_a_density_where_long_events_pass_for_the_background(frames, light, method):
    rng = np.random.default_rng(5)
    peaks = rng.random((frames + 30, 300, 300)) < RATE
    seen = ndimage.gaussian_filter(peaks * np.float32(light), (6, 1.5, 1.5))[15:-15]
    result = bc.detect(rng.normal(100 + seen, 5).astype(np.float32), method=method)
    assert np.isnan(result.density()[0]) and "too short for its events" in str(result)
    assert "The scene moves" not in str(result)
