"""What the header says of the unit and the exposure, against what the data show."""

import numpy as np
import pytest
import xarray as xr
from observations import blob, counts, texture, write_frames
from scipy import ndimage

import brightcore as bc

SHAPE = (24, 40, 44)
T = np.arange(24)
EXPOSURES = {
    "alternating": np.where(T % 2, 2.0, 0.6),
    "one step": np.where(T < 6, 1.0, 2.0),
    "drifting": 2 * 1.03**-T,
}
RATE = 300 + blob(SHAPE, 13, 20, 22, 900)


def exposed(exposure, rate=RATE):
    return counts(SHAPE, rate * exposure[:, None, None])


def stated(data, exposure, unit="DN"):
    coords = {"exposure": ("time", np.broadcast_to(exposure, len(data)).astype(float))}
    return xr.DataArray(data.astype("f4"), coords, ("time", "y", "x"), attrs={"units": unit})


def opened(data, exposure, unit="DN", **options):
    return bc.prepare(stated(data, exposure, unit), **options)


def assert_finds_the_event(cube, peak=900):
    events = bc.detect(cube).events
    np.testing.assert_allclose(events[["t_frame", "y_px", "x_px"]], [[13, 20, 22]], atol=0.5)
    assert events.max_brightness[1] == pytest.approx(peak, rel=0.12)


@pytest.mark.parametrize("exposure", EXPOSURES)
@pytest.mark.parametrize("said", ["DN", "DN/s"])
@pytest.mark.parametrize("held", ["DN", "DN/s"])
def test_the_data_decide_between_counts_and_rates(exposure, said, held):
    seconds = EXPOSURES[exposure]
    data = exposed(seconds)
    cube = opened(data / seconds[:, None, None] ** (held == "DN/s"), seconds, said)
    np.testing.assert_allclose(cube, data, rtol=1e-6)
    told = [notice for notice in cube.notices if f"read as {held}, not {said}" in notice]
    assert (
        len(told)
        == (said != held)
        == ("by the data" in cube.attrs.get("origins", {}).get("unit", ""))
    )


def test_the_user_decides_last_and_every_road_agrees(tmp_path):
    seconds = EXPOSURES["alternating"]
    data = exposed(seconds)
    write_frames(tmp_path, data[:8], each={"EXPTIME": seconds}, BUNIT="DN/s", rice=True)
    cube, data, seconds = bc.open_cube(tmp_path), data[:8], seconds[:8]
    np.testing.assert_array_equal(cube, data)
    assert cube.identical(bc.open_cube(tmp_path, lazy=True).compute())
    np.testing.assert_allclose(bc.prepare(bc.open_cube(tmp_path, prepare=False)), cube, rtol=1e-6)
    assert bc.prepare(cube).identical(cube)
    told = bc.open_cube(tmp_path, units="DN/s")
    np.testing.assert_allclose(told, data * seconds[:, None, None], rtol=1e-6)
    assert any("look like DN:" in notice for notice in told.notices)


def test_division_by_a_steady_exposure_shows_in_the_digits():
    data = exposed(np.full(24, 2.9))
    np.testing.assert_allclose(opened(data / 2.9, 2.9), data, rtol=1e-6)
    np.testing.assert_array_equal(opened(data / 2, 2), data / 2)  # stored in halves


def test_exposure_control_that_follows_a_flare_is_not_taken_for_rates():
    seconds = 2 * 1.1**-T
    data = counts(SHAPE, 600 * np.exp(0.3 * texture(SHAPE[1:])))
    cube = opened(data, seconds)
    np.testing.assert_array_equal(cube, data)
    assert any("to the power" in notice for notice in cube.notices)


@pytest.mark.parametrize("pedestal", [150, 5000])
def test_a_pedestal_under_a_changing_exposure_is_measured(pedestal):
    seconds = EXPOSURES["alternating"]
    cube = opened(exposed(seconds) + pedestal, seconds)
    assert cube.preparation["pedestal"]["subtracted"] == pytest.approx(pedestal, abs=3)
    assert_finds_the_event(cube)


@pytest.mark.parametrize(("factor", "pedestal"), [(1, 30000), (1e-6, 0), (0.02, 0), (300, 0)])
def test_the_noise_is_measured_where_it_is_not_that_of_counts(factor, pedestal):
    data = exposed(np.full(24, 2)) * factor + pedestal
    cube = opened(data, 2)
    assert_finds_the_event(cube, 900 * factor)  # still for each second
    assert bc.detect(cube, method="bandpass").run["noise_model"] == "measured"
    overruled = bc.detect(opened(data, 2, units="DN"), method="bandpass")
    assert overruled.run["noise_model"] == "poisson"
    assert sum("than photon counts would" in notice for notice in overruled.notices) == 1
    assert_finds_the_event(bc.prepare(data), 1800 * factor)


def test_detection_names_the_cause_in_a_cube_that_was_not_prepared_as_it_is():
    data = exposed(np.ones(24))
    assert bc.detect(data, method="bandpass").notices == []
    for cube in (data + 9000, bc.prepare(data).copy(data=data * 1e-6)):
        assert "times less" in bc.detect(cube, method="bandpass").notices[0]


def test_counts_of_a_usual_gain_keep_the_papers_model_and_get_a_notice():
    data = exposed(np.full(24, 12)) / 12
    result = bc.detect(bc.prepare(data), method="bandpass")
    assert result.run["noise_model"] == "poisson"
    assert any("times less from frame to frame" in notice for notice in result.notices)


def test_smoothed_counts_keep_the_poisson_model():
    cube = bc.prepare(ndimage.gaussian_filter(exposed(np.ones(24)), (0, 1, 1)))
    result = bc.detect(cube, method="bandpass")
    assert (result.run["noise_model"], len(result.events)) == ("poisson", 1)


def test_jumps_that_no_exposure_explains_are_named():
    cube = opened(exposed(EXPOSURES["alternating"]), 2)
    assert any("no stated exposure explains" in notice for notice in cube.notices)


def test_real_aia_in_a_flare_is_judged_right_as_counts_and_as_rates(real_data):
    raw = bc.open_cube(real_data / "aia171", prepare=False, frames=":12", region="100:260,150:350")
    for data in (raw, raw.copy(data=raw.values / raw.exposure.values[:, None, None])):
        cube = bc.prepare(data, despike=False, mark_saturation=False)
        np.testing.assert_allclose(cube, raw, rtol=1e-6)
        assert "photon_noise" not in cube.attrs


@pytest.mark.parametrize("first", [{"use_exposure": False}, {"prepare": False}])
def test_rates_stay_rates_if_the_exposure_is_not_to_be_used(tmp_path, first):
    seconds = EXPOSURES["alternating"]
    rates = exposed(seconds) / seconds[:, None, None]
    stated(rates, seconds, "DN/s").to_netcdf(tmp_path / "rates.nc")
    cube = bc.prepare(bc.open_cube(tmp_path / "rates.nc", **first), use_exposure=False)
    np.testing.assert_allclose(cube, rates, rtol=1e-6)
    assert cube.units == "DN/s" and not cube.counts and "exposure" not in cube.coords
