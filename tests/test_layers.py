import numpy as np
import oracle
import pytest
from cubes import blob, noisy, observed

import brightcore as bc
from brightcore.layers import cuts, explain, layer, limb

SHAPE = (40, 48, 96)


@pytest.fixture(scope="module")
def data():
    light = blob(SHAPE, 20, 12, 12, 300) + blob(SHAPE, 20, 36, 12, 250, sigma_t=0.6)
    return np.float32(noisy(SHAPE) + light + blob(SHAPE, 0, 24, 70, 5000, sigma_t=np.inf))


def test_layers_and_cuts_show_what_the_oracle_sees_per_second(data):
    result = bc.detect(observed(data, exposure=2), method="bandpass")
    filtered = oracle.band_pass(data.astype(float), [oracle.taps()] * 3)
    filtered = (filtered - np.median(filtered)) / 2
    np.testing.assert_array_equal(layer(result, "data", 20), data[20] / 2)
    np.testing.assert_allclose(layer(result, "difference", 20), (data[20] - data[19]) / 2)
    np.testing.assert_allclose(layer(result, "filtered", 20), filtered[20], atol=0.05)
    lines = {"x": np.s_[20, 12, :], "y": np.s_[20, :, 13], "t": np.s_[:, 12, 13]}
    sigma = np.broadcast_to(0.115798 * np.sqrt(data.mean(axis=0)) / 2, SHAPE)
    for axis, table in cuts(result, 20, 12, 13).items():
        np.testing.assert_allclose(table["data"], data[lines[axis]] / 2)
        np.testing.assert_allclose(table["filtered"], filtered[lines[axis]], atol=0.05)
        np.testing.assert_allclose(table["high"], 9 * sigma[lines[axis]], rtol=1e-4)


@pytest.mark.parametrize(
    ("voxel", "reason"),
    [
        ((20, 12, 12), "part of event 1"),
        ((3, 40, 40), "below the threshold of 7"),
        ((20, 36, 12), "and needs 25 over 5"),
        ((20, 24, 70), "static bright point"),
        ((5, 5, 40), "no data"),
    ],
)
def test_each_fate_is_explained(data, voxel, reason):
    data = data.copy()
    data[5, 5, 40] = np.nan
    assert reason in explain(bc.detect(data, method="bandpass"), *voxel)


def test_the_matched_layer_peaks_at_the_events_significance(data):
    result = bc.detect(data, method="matched")
    event = result.events.sort_values("y_px").iloc[0]
    peak = max(layer(result, "significance", t)[:24, :24].max() for t in (19, 20, 21))
    assert peak == pytest.approx(event["significance"], rel=1e-4)


def test_converted_coordinates_are_taken_as_they_come_unless_off_the_cube():
    result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube[2:, 4:, 4:])
    peak = result.events.loc[1, ["peak_frame", "peak_y_px", "peak_x_px"]]
    assert explain(result, *result.grid.to_index(*peak)) == "This pixel is part of event 1."
    with pytest.raises(bc.SettingsError, match=r"y must be .* from 0 .* cube index"):
        explain(result, *result.grid.to_index(5, 1, 20))


def test_the_mean_and_the_maximum_leave_out_what_is_missing(data):
    data = data.copy()
    data[:20, 5, 5], data[:, 6, 6] = np.nan, np.nan
    result = bc.detect(observed(data, exposure=2))
    mean, highest = layer(result, "mean", 0), layer(result, "maximum", 7)
    assert mean[5, 5] == pytest.approx(data[20:, 5, 5].mean() / 2)
    assert highest[12, 12] == data[:, 12, 12].max() / 2
    assert (
        np.argwhere(np.isnan(mean)).tolist() == np.argwhere(np.isnan(highest)).tolist() == [[6, 6]]
    )


def test_the_limb_lies_959_arcsec_from_the_centre(data):
    cube = observed(data).assign_attrs(observer_distance=1.495978707e11)
    fixed = {"cd11": 1, "cd12": 0, "cd21": 0, "cd22": 1, "crpix1": 0, "crpix2": 0, "crval2": 0}
    coords = {name: ("time", np.full(len(cube), float(value))) for name, value in fixed.items()}
    result = bc.detect(
        cube.assign_coords(**coords, crval1=("time", np.linspace(900, 0, len(cube))))
    )
    y, x = limb(result, 0)
    assert np.nanmax(y) > 45
    np.testing.assert_allclose(np.hypot(x + 900, y)[~np.isnan(x)], 959.23, atol=0.02)
    assert limb(result, -1)[0].size == 0
