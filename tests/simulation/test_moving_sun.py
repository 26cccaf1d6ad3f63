"""Each effect has the size that its option states, measured from the cube by other means."""

import numpy as np
import pytest
from scipy import ndimage, signal

import brightcore as bc
from brightcore.cli import main
from brightcore.simulation.cubes import CADENCE

CLEAN = {"n_events": 0, "gain": 1e4, "background": 100}  # noise of 0.1 DN


def centroid(image, y, x):
    """Of the point near (y, x), on the flat background."""
    y, x = round(y) - 5, round(x) - 5
    return np.add(ndimage.center_of_mass(image[y : y + 11, x : x + 11] - 100), (y, x))


def tracks(**options):
    """The path of each point that stays clear of the others and of the edges."""
    data = bc.simulate(**CLEAN, **options).cube.values.astype(float)
    peaks = np.argwhere((data[0] == ndimage.maximum_filter(data[0], 3)) & (data[0] > 130))
    apart = np.hypot(*(peaks[:, None] - peaks).T) + 99 * np.eye(len(peaks))
    clear = (apart.min(axis=0) > 14) & ((peaks > 14) & (peaks < data.shape[1] - 15)).all(axis=1)
    paths = []
    for place in peaks[clear]:
        paths.append([place := centroid(frame, *place) for frame in data])
    return np.array(paths)


def test_points_are_steady_and_as_wide_and_bright_as_stated():
    data = bc.simulate(**CLEAN, shape=(3, 600, 600), points=200).cube.values - 100.0
    assert np.abs(data[2] - data[0]).max() < 1.5
    assert data[0].sum() / (200 * 2 * np.pi * 1.3**2) == pytest.approx(150, rel=0.1)


def test_jitter_moves_all_points_alike():
    paths = tracks(shape=(200, 96, 96), points=8, jitter=0.3)
    moves = paths - paths.mean(axis=1, keepdims=True)
    assert len(paths) > 1
    assert moves.std() == pytest.approx(0.3, rel=0.12)
    np.testing.assert_allclose(moves[0], moves[1], atol=0.05)


def test_jitter_moves_the_events_with_the_points():
    options = {"shape": (30, 64, 64), "jitter": 1.0, "seed": 4}
    shaken = tracks(points=3, **options)[0]
    made = bc.simulate(**CLEAN | {"n_events": 1}, **options)
    event = made.truth.iloc[0]
    for t in np.clip(round(event.t0) + np.arange(-1, 2), 0, 29):
        seen = ndimage.center_of_mass(np.maximum(made.cube.values[t] - 101, 0))
        path = np.array([event.y0, event.x0]) + (t - event.t0) * np.array([event.vy, event.vx])
        np.testing.assert_allclose(seen - path, shaken[t] - shaken.mean(axis=0), atol=0.45)


def test_flows_carry_points_at_the_stated_speed_and_each_its_own_way():
    paths = tracks(shape=(12, 400, 400), points=150, flows=0.08)
    velocity = (paths[:, -1] - paths[:, 0]) / 11
    assert np.sqrt((velocity**2).mean()) == pytest.approx(0.08, rel=0.2)
    assert np.abs(velocity.mean(axis=0)).max() < 0.03


def test_flows_carry_the_scene_as_they_carry_the_points():
    options = {"shape": (25, 96, 96), "flows": 0.15, "seed": 2}
    paths = tracks(points=8, **options)
    ramp = np.tile(200 + 20.0 * np.arange(96), (96, 1))  # its value tells where gas came from
    data = bc.simulate(**CLEAN | {"background": ramp}, **options).cube.values
    came_from = (ndimage.map_coordinates(data[-1], paths[:, -1].T, order=1) - 200) / 20
    assert np.abs(paths[:, -1, 1] - paths[:, 0, 1]).max() > 1
    np.testing.assert_allclose(came_from, paths[:, 0, 1], atol=0.3)


def test_waves_have_the_stated_share_and_band():
    data = bc.simulate(**CLEAN, shape=(512, 48, 48), waves=0.2).cube.values / 100.0 - 1
    frequency, power = signal.periodogram(data, 1 / CADENCE, "hann", axis=0)
    power = power.mean(axis=(1, 2))
    power[frequency > 0.01] = power[frequency < 0.001] = 0  # the crests' harmonics
    mean = np.average(frequency, weights=power)
    assert data.mean() == pytest.approx(0, abs=0.01)
    assert data.std() == pytest.approx(0.2, rel=0.08)
    assert mean == pytest.approx(5.5e-3, rel=0.04)
    assert np.average((frequency - mean) ** 2, weights=power) ** 0.5 == pytest.approx(
        1.2e-3, rel=0.1
    )


def test_gain_sets_the_noise_and_resampling_shares_it():
    options = {"n_events": 0, "background": 120, "shape": (20, 91, 91), "gain": 12}
    plain = bc.simulate(**options).cube
    assert plain.attrs["gain"] == 12
    assert float(plain.var()) == pytest.approx(10, rel=0.03)
    # Linear interpolation at even fractions keeps 2/3 along each axis, and shares a quarter of it.
    noise = bc.simulate(**options, resampling=True).cube.values - 120.0
    assert noise.var() == pytest.approx(10 * 4 / 9, rel=0.05)
    assert (noise[..., 1:] * noise[..., :-1]).mean() / noise.var() == pytest.approx(0.25, abs=0.03)


def test_the_preset_has_every_effect_and_each_can_be_turned_off():
    options = {"shape": (20, 64, 64), "seed": 1}
    made = bc.simulate("moving", **options)
    assert (made.truth["decay"] > 0).all()
    off = {"points": 0, "flows": 0, "waves": 0, "jitter": 0, "gain": 1, "resampling": False}
    for name, value in off.items():
        other = bc.simulate("moving", **options, **{name: value})
        assert not np.array_equal(other.cube, made.cube)
        assert other.truth["x0"].equals(made.truth["x0"])
        np.testing.assert_array_equal(
            bc.simulate(**other.cube.attrs["simulation"]).cube, other.cube
        )


def test_missing_pixels_stay_missing_and_do_not_spread():
    image = np.full((40, 40), 80.0)
    image[:, 20] = np.nan
    cube = bc.simulate("moving", shape=(10, 40, 40), background=image).cube.values
    assert (np.isnan(cube) == np.isnan(image)).all()


@pytest.mark.parametrize(
    "bad",
    [
        {"points": 1.5},
        {"flows": -1},
        {"waves": 30},
        {"jitter": np.nan},
        {"gain": 0},
        {"resampling": "no"},
    ],
)
def test_a_bad_effect_is_named(bad):
    with pytest.raises(bc.SettingsError, match=next(iter(bad))):
        bc.simulate(shape=(5, 16, 16), **bad)


def run(*arguments):
    with pytest.raises(SystemExit, match=r"^0$"):
        main(list(arguments))


def test_the_commands_take_the_effects(tmp_path, capsys):
    path = tmp_path / "a.fits"
    flags = ["--kind", "moving", "--shape", "24,48,48"]
    run("simulate", "-o", str(path), *flags, "--waves", "0", "--no-resampling")
    made = bc.simulate("moving", shape=(24, 48, 48), waves=0, resampling=False)
    np.testing.assert_array_equal(bc.open_cube(path, prepare=False), made.cube)
    run("validate", *flags, "--seeds", "1", "--method", "matched")
    row = next(line for line in capsys.readouterr().out.splitlines() if "all at once" in line)
    cube = bc.simulate("moving", shape=(24, 48, 48))
    score = bc.score(bc.detect(bc.prepare(cube.cube), method="matched"), cube)
    assert row.split()[3:5] == [f"{score.recall:.2f}", f"{score.purity:.2f}"]
