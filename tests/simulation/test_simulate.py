import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage, stats

import brightcore as bc
from brightcore.grid import Grid

SMALL = (30, 64, 72)


def light_of(**options):
    """A simulation and its events' light alone: the same seed without events has the same noise."""
    made = bc.simulate(**options)
    return made, (made.cube - bc.simulate(**options | {"n_events": 0}).cube).values


def test_the_cube_says_what_it_is():
    cube = bc.simulate(shape=SMALL).cube
    grid = Grid.from_cube(cube)
    assert (cube.dims, cube.dtype) == (("time", "y", "x"), np.float32)
    assert cube.attrs["synthetic"] and "Synthetic" in cube.attrs["name"]
    assert (grid.cadence, grid.pixel_area) == pytest.approx((9.46, 0.16635**2))
    assert grid.exposure is None and grid.time is None and not grid.has_pointing


def test_a_seed_gives_one_cube_whatever_the_threads(monkeypatch):
    options = {"shape": SMALL, "evolving": 0.1, "cosmic_rays": 2, "photon_noise": True}
    monkeypatch.setenv("BRIGHTCORE_THREADS", "3")
    first = bc.simulate("powerlaw", seed=4, **options).cube
    monkeypatch.setenv("BRIGHTCORE_THREADS", "1")
    xr.testing.assert_identical(bc.simulate(**first.attrs["simulation"]).cube, first)
    assert (bc.simulate("powerlaw", seed=5, **options).cube != first).mean() > 0.9


def test_the_first_population_is_that_of_section_2_1():
    truth = bc.simulate(shape=SMALL, n_events=1285).truth
    uniform = {
        "amplitude": (truth["amplitude"] / np.sqrt(truth["background"]), 10, 30),
        "sigma_x": (truth["sigma_x"], 0.5, 3),
        "sigma_y": (truth["sigma_y"], 0.5, 3),
        "sigma_t": (truth["sigma_t"], 1, 4),
        "travel": (truth["speed_px_frame"] * 6 * truth["sigma_t"], 0, 10),
        "t0": (truth["t0"], -0.5, 29.5),
        "x0": (truth["x0"], -0.5, 71.5),
    }
    for name, (values, low, high) in uniform.items():
        assert values.between(low, high).all(), name
        assert stats.kstest(values, "uniform", (low, high - low)).pvalue > 1e-3, name
    assert truth["background"].between(25, 570).all()


def test_the_second_population_is_that_of_section_3_2():
    truth = bc.simulate("powerlaw", shape=SMALL, n_events=10_000).truth
    laws = [
        (truth["amplitude"] / 10, 2),
        ((truth["sigma_x"] / 0.4) ** 2, 3),
        (truth["sigma_t"] * 4, 2.5),
    ]
    for values, slope in laws:
        assert stats.kstest(values, "pareto", (slope - 1,)).pvalue > 1e-3
    assert stats.kstest(truth["speed_px_frame"], "uniform", (0, 2)).pvalue > 1e-3
    ranks = truth[["amplitude", "sigma_x", "sigma_t"]].corr("spearman").to_numpy()
    assert ((ranks > 0.9) & (ranks < 0.999)).sum() == 6


@pytest.mark.parametrize(("kind", "in_paper"), [("paper", 1285), ("powerlaw", 10_000)])
def test_a_small_cube_has_the_papers_density(kind, in_paper):
    assert len(bc.simulate(kind, shape=(30, 87, 88)).truth) == round(in_paper / 64)


@pytest.mark.parametrize(("kind", "combine"), [("paper", np.sum), ("powerlaw", np.max)])
def test_overlaps_add_in_the_first_cube_and_keep_the_maximum_in_the_second(kind, combine):
    made, light = light_of(kind=kind, shape=(8, 10, 10), n_events=40)
    t, y, x = np.indices(light.shape)
    profiles = [
        np.exp(
            -0.5 * ((t - e.t0) / e.sigma_t) ** 2
            - 0.5 * ((y - e.y0 - e.vy * (t - e.t0)) / e.sigma_y) ** 2
            - 0.5 * ((x - e.x0 - e.vx * (t - e.t0)) / e.sigma_x) ** 2
        )
        for e in made.truth.itertuples()
    ]
    each = np.array(profiles) * made.truth["amplitude"].to_numpy()[:, None, None, None]
    np.testing.assert_allclose(light, combine(each, axis=0), atol=1)  # the far tails are cut
    true = np.array(profiles) > 0.3
    np.testing.assert_array_equal(made.labels > 0, true.any(axis=0))
    np.testing.assert_array_equal(made.truth["volume_vox"], true.sum(axis=(1, 2, 3)))
    np.testing.assert_allclose(made.truth["core_brightness"], (each * true).sum(axis=(1, 2, 3)))


def test_the_noise_is_poisson():
    cube = bc.simulate(shape=SMALL, n_events=0, background=40).cube.values
    assert (cube.mean(), cube.var()) == pytest.approx((40, 40), rel=0.02)
    assert abs(np.corrcoef(cube[1:].ravel(), cube[:-1].ravel())[0, 1]) < 0.02


def test_photon_noise_on_events_is_an_option():
    _, smooth = light_of(shape=SMALL, n_events=40)
    _, noisy = light_of(shape=SMALL, n_events=40, photon_noise=True)
    lit = smooth > 10
    assert ((noisy - smooth)[lit] / np.sqrt(smooth[lit])).std() == pytest.approx(1, abs=0.03)


def test_an_evolving_background_has_the_stated_depth_and_scales():
    cube = bc.simulate(shape=(100, 150, 150), n_events=0, background=1e6, evolving=0.1).cube
    change = cube.values / 1e6 - 1
    assert change.std() == pytest.approx(0.1, rel=0.15)
    for axis, scale in enumerate([8, 6, 6]):  # a Gaussian-smoothed field's gradient
        steps = np.diff(change, axis=axis).std() / change.std()
        assert steps == pytest.approx(1 / (scale * np.sqrt(2)), rel=0.15)


def test_drift_carries_the_scene_and_its_events():
    options = {"shape": (11, 64, 64), "n_events": 5}
    image = np.zeros((64, 64))
    image[30, 20] = 1e6
    still = bc.simulate(background=image, **options)
    drifting = bc.simulate(background=image, drift=(-0.5, 1), **options)
    assert np.unravel_index(drifting.cube[10].values.argmax(), (64, 64)) == (25, 30)
    np.testing.assert_allclose(drifting.truth["vx"] - still.truth["vx"], 1)


def test_cosmic_rays_are_where_they_are_said_to_be():
    made = bc.simulate(shape=SMALL, n_events=0, background=10, cosmic_rays=5)
    np.testing.assert_array_equal(np.argwhere(made.cube.values >= 100), made.cosmic_rays)
    within_frames = np.pad(np.ones((1, 3, 3)), [(1, 1), (0, 0), (0, 0)])
    assert ndimage.label(made.cube >= 100, within_frames)[1] == pytest.approx(150, abs=40)


def test_the_shape_options_reach_the_events():
    plain = bc.simulate(shape=SMALL, n_events=200).truth
    hard = bc.simulate(
        shape=SMALL, n_events=200, fast_rise=True, wings=True, elongation=4, splitting=0.25
    ).truth
    pd.testing.assert_frame_equal(hard[["t0", "amplitude"]], plain[["t0", "amplitude"]])
    np.testing.assert_allclose(hard["sigma_x"] / hard["sigma_y"], 4)
    np.testing.assert_allclose(
        hard["sigma_x"] * hard["sigma_y"], plain["sigma_x"] * plain["sigma_y"]
    )
    np.testing.assert_allclose(hard["decay"] / hard["sigma_t"], 4)
    assert (hard["split"] > 0).mean() == pytest.approx(0.25, abs=0.1)
    assert (hard["wings"] == 0.4).all() and hard["angle"].std() > 40


def test_an_observation_gives_its_time_mean_at_the_median_exposure():
    exposure = np.array([1, 2, np.nan, 4])
    data = np.ones((4, 20, 30)) * 5000 * exposure[:, None, None]
    data[:, :, :10] = np.nan
    observation = xr.DataArray(
        data, dims=("time", "y", "x"), coords={"exposure": ("time", exposure)}
    )
    made = bc.simulate(background=observation, n_events=30)
    assert made.cube.shape == (120, 20, 30)
    assert made.cube[:, :, :10].isnull().all() and made.cube[:, :, 10:].notnull().all()
    assert (made.truth["background"] == 10_000).all() and made.truth["x0"].min() >= 9.5
    assert "simulation" not in made.cube.attrs  # keywords alone cannot rebuild it


def test_a_real_background(real_data):
    observation = bc.open_cube(next((real_data / "iris").glob("*20130801*")))
    cube = bc.simulate(background=observation, shape=(20, 100, 300), n_events=0).cube
    ours, theirs = cube.mean("time")[:, :150], observation.mean("time")[:100, :150]
    assert pd.Series(ours.values.ravel()).corr(pd.Series(theirs.values.ravel())) > 0.98


@pytest.mark.parametrize(
    "bad",
    [
        {"kind": "papers"},
        {"seed": -1},
        {"shape": (10, 10)},
        {"n_events": 1.5},
        {"slopes": (1, 3, 2.5)},
        {"evolving": 10},
        {"elongation": float("nan")},
        {"drift": 1},
    ],
    ids=str,
)
def test_bad_options_are_named(bad):
    with pytest.raises(bc.SettingsError, match=f"^{next(iter(bad))} must be"):
        bc.simulate(**bad)


def test_a_cube_too_large_for_the_memory_is_refused():
    with pytest.raises(bc.InputError, match="Give a smaller cube"):
        bc.simulate(shape=(10**4,) * 3)


@pytest.mark.parametrize("background", [-1, np.full((5, 5), np.nan), "iris.fits", [1, 2]], ids=repr)
def test_bad_backgrounds_are_refused(background):
    with pytest.raises(bc.InputError, match="background"):
        bc.simulate(shape=(5, 5, 5), background=background)
