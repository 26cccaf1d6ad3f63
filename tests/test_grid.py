import numpy as np
import pytest
import xarray as xr
from astropy.wcs import WCS
from cubes import observed
from hypothesis import given
from hypothesis import strategies as st

import brightcore as bc
from brightcore.cube import as_cube
from brightcore.grid import Grid


@given(roll=st.floats(-180, 180), lon=st.floats(-5000, 5000), lat=st.floats(-5000, 5000))
def test_solar_positions_equal_wcslibs_and_invert(roll, lon, lat):
    cube = observed(np.zeros((2, 2, 2)), scale=4.4, roll=roll).assign_coords(crval1=lon, crval2=lat)
    grid, wcs = Grid.from_cube(cube), WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crpix = ["HPLN-TAN", "HPLT-TAN"], [1, 1]
    wcs.wcs.crval = np.array([lon, lat]) / 3600
    wcs.wcs.cd = np.array([[cube[f"cd{i}{j}"][0] for j in "12"] for i in "12"]) / 3600
    x, y = np.array([0, 1500.0, -900]), np.array([0, -1200.0, 40])
    expected = (np.array(wcs.wcs_pix2world(x, y, 0)) + 180) % 360 - 180
    np.testing.assert_allclose(grid.to_solar(0, y, x), expected * 3600, atol=1e-4)
    np.testing.assert_allclose(grid.from_solar(0, *grid.to_solar(0, y, x)), [y, x], atol=1e-6)


def test_blank_frames_do_not_shift_the_sources_numbers():
    cube = as_cube(np.zeros((5, 2, 2))).assign_coords(frame=("time", [10, 11, -1, -1, 12]))
    grid = Grid.from_cube(cube)
    assert grid.to_source([0, 1, 2.5, 4], 0, 0)[0].tolist() == [10, 11, 11.5, 12]
    assert grid.to_index([11, 12], 0, 0)[0].tolist() == [1, 4]


def test_axes_are_taken_by_name_and_units_are_never_guessed():
    data = xr.DataArray(np.arange(24).reshape(2, 3, 4), dims=("X", "Y", "t"))
    cube = as_cube(data.assign_coords(t=[0.0, 2, 4, 6], X=[0.5, 0.7]))
    assert cube.shape == (4, 3, 2)
    assert cube[3, 2, 1] == 23
    assert Grid.from_cube(cube).seconds is None
    assert not Grid.from_cube(cube).has_scale
    arcsec = {"units": "arcsec"}
    known = data.assign_coords(
        t=("t", [0, 2, 4, 6], {"units": "min"}), X=("X", [5, 7], arcsec), Y=("Y", [1, 4, 7], arcsec)
    )
    grid = Grid.from_cube(known)
    assert (grid.cadence, grid.pixel_area) == (120, 6)
    assert grid.to_solar(0, 2, 0) == pytest.approx((5, 7))


def test_frames_out_of_order_are_refused():
    with pytest.raises(bc.InputError, match="out of order"):
        as_cube(observed(np.zeros((3, 2, 2)), seconds=[0, 20, 10]))
