"""The hard scenes' effects meet their definitions, as measured from the cube by other means."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.spatial.distance import pdist

import brightcore as bc
from brightcore.cli import main
from brightcore.simulation.validation import match_events, moving_sun

CLEAN = {"gain": 1e4, "background": 100}  # noise of 0.1 DN


def moments(values):
    """Return the centre and the standard deviation of a profile."""
    places = np.arange(len(values))
    centre = np.average(places, weights=values)
    return centre, np.average((places - centre) ** 2, weights=values) ** 0.5


def test_an_event_is_as_long_and_as_wide_as_asked():
    made = bc.simulate(**CLEAN, shape=(90, 48, 48), spacing=48, sigma_t=(6, 6), sigma_xy=(3, 3))
    light = made.cube.values - 100.0
    curve = light.sum(axis=(1, 2))
    assert np.count_nonzero(curve > curve.max() / 2) == 15  # 2.355 sigma, centred on a frame
    assert moments(light[curve.argmax()].sum(axis=0))[1] == pytest.approx(3, rel=0.05)


def test_widths_are_log_uniform_and_independent_and_events_fit_in_the_series():
    options = {"shape": (30, 40, 40), "n_events": 1000}
    truth = bc.simulate(**options, sigma_t=(0.25, 4), sigma_xy=(0.5, 2)).truth
    assert truth["sigma_t"].quantile([0, 0.5, 1]).tolist() == pytest.approx([0.25, 1, 4], rel=0.15)
    assert truth["sigma_x"].quantile([0, 0.5, 1]).tolist() == pytest.approx([0.5, 1, 2], rel=0.1)
    assert abs(truth["sigma_t"].corr(truth["sigma_x"])) < 0.1
    assert (np.minimum(truth["t0"], 29 - truth["t0"]) >= 2 * truth["sigma_t"] - 1e-9).all()
    assert truth["amplitude"].equals(bc.simulate(**options).truth["amplitude"])


def test_flashes_light_one_frame_each_and_keep_their_distance():
    made = bc.simulate(**CLEAN, shape=(20, 60, 60), n_events=99, spacing=20, sigma_t=(0.2, 0.2))
    boxes = ndimage.find_objects(ndimage.label(made.cube.values > 110)[0])
    assert [box[0].stop - box[0].start for box in boxes] == [1] * 9
    assert pdist(made.truth[["y0", "x0"]]).min() > 19


def test_a_site_flares_at_its_period():
    made = bc.simulate(**CLEAN, shape=(60, 24, 24), spacing=24, period=10, sigma_t=(1, 1))
    curve = made.cube.values[:, 12, 12]
    peaks = np.flatnonzero(curve > 100 + 0.9 * (curve.max() - 100))
    assert np.diff(peaks).tolist() == [10] * 5
    assert made.truth["t0"].tolist() == peaks.tolist()


@pytest.mark.parametrize("source", ["scene", "event"])
def test_seeing_blurs_and_distorts_by_the_stated_amounts(source):
    options = {"shape": (100, 25, 25), "gain": 1e4, "seeing": 0.8}
    if source == "scene":
        spot = 1000 * np.exp(-((np.indices((25, 25)) - 12) ** 2).sum(axis=0) / 2 / 1.5**2)
        made = bc.simulate(**options, background=spot, n_events=0)
    else:  # The period makes it stand still.
        event = {"spacing": 25, "sigma_t": (1e4, 1e4), "sigma_xy": (1.5, 1.5), "period": 999}
        made = bc.simulate(**options, **event, background=1e-6, n_events=1)
    centres, widths = np.transpose([moments(row) for row in made.cube.values.sum(axis=1)])
    blur = np.sqrt(np.maximum(widths**2 - 1.5**2, 0))
    assert (blur.mean(), blur.std(), centres.std()) == pytest.approx((0.8, 0.4, 0.4), rel=0.25)
    assert abs(np.corrcoef(centres[1:], centres[:-1])[0, 1]) < 0.3


def test_red_noise_has_its_size_and_its_spectrum():
    data = bc.simulate(**CLEAN, shape=(256, 64, 64), n_events=0, red_noise=0.15).cube.values
    assert (data.mean(), data.std()) == pytest.approx((100, 15), rel=0.06)
    change = data - data.mean()
    assert (change[20:] * change[:-20]).mean() / change.var() == pytest.approx(0.37, abs=0.08)
    power = (np.abs(np.fft.rfft(change, axis=0)) ** 2).mean(axis=(1, 2))
    assert np.log2(power[12:24].mean() / power[24:48].mean()) == pytest.approx(2, abs=0.3)


def test_the_effects_keep_missing_pixels_and_can_be_made_again():
    options = {"shape": (8, 24, 24), "seeing": 1, "red_noise": 0.1, "period": 4, "spacing": 8}
    image = np.full((24, 24), 80.0)
    image[:, 12] = np.nan
    assert (np.isnan(bc.simulate(**options, background=image).cube) == np.isnan(image)).all()
    cube = bc.simulate(**options, sigma_t=(1, 2)).cube
    np.testing.assert_array_equal(bc.simulate(**cube.attrs["simulation"]).cube, cube)


@pytest.mark.parametrize(
    ("offset", "paired"),
    [
        ((25, 0, 0), True),
        ((35, 0, 0), False),
        ((0, 6, 6), True),  # along the event
        ((0, 2, -2), True),  # across it, within the radius
        ((0, 3, -3), False),
    ],
)
def test_the_tolerance_follows_the_true_events_own_axes(offset, paired):
    position = ["t_frame", "y_px", "x_px"]
    truth = pd.DataFrame([(0, 0, 0)], [1], position)
    truth = truth.assign(sigma_t=30, sigma_y=1, sigma_x=9, angle=45)
    found = pd.DataFrame([offset], columns=position)
    assert match_events(found, truth, by_size=True).tolist() == [paired]
    assert match_events(found, truth).tolist() == [np.linalg.norm(offset) <= 3]


def test_every_hard_scene_can_be_made():
    for case, options in moving_sun.HARD.items():
        made = bc.simulate(**{"kind": "moving"} | options | {"shape": (12, 40, 40)})
        assert made.truth.empty == case.startswith("no events")


def test_validate_runs_the_hard_scenes_with_the_matched_method(monkeypatch, capsys):
    scenes = {case: moving_sun.HARD[case] for case in ("all lifetimes", "no events: 0.3 photons")}
    monkeypatch.setitem(moving_sun.KINDS, "hard", ("Hard", scenes, None))
    methods = []

    def detect(cube, settings):
        methods.append(settings.method)
        return bc.detect(cube, settings)

    monkeypatch.setattr(moving_sun, "detect", detect)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["validate", "--kind", "hard", "--seeds", "1", "--shape", "60,40,40"])
    header, events, empty = map(str.split, capsys.readouterr().out.splitlines()[-3:])
    assert methods == ["matched"] * 2
    assert header[-1] == "reliable_false" and float(empty[-1]) <= 1
    assert float(events[2]) >= 75
