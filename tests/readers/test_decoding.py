"""What files say of their values and geometry, checked against the libraries that wrote them."""

import pickle
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from observations import SECOND, START

import brightcore as bc
from brightcore._utils.quiet import import_sunpy, quietly
from brightcore.grid import SCALE, Grid

VALUES = np.random.default_rng(0).poisson(200, (6, 8, 10)).astype("f4")
TIMES = START + 12 * np.arange(6) * SECOND
SKY = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
SKY |= {"CDELT1": 0.6, "CDELT2": 0.6, "CRPIX1": 4.0, "CRPIX2": 3.0, "CRVAL1": 9.0, "CRVAL2": 0.0}


def raw(source, **options):
    return bc.open_cube(source, prepare=False, **options)


def labelled(unit="arcsec", per_arcsec=1.0):
    y = ("y", per_arcsec * (100 + 0.6 * np.arange(8)), {"units": unit})
    x = ("x", per_arcsec * (-300 + 0.6 * np.arange(10)), {"units": unit})
    return xr.DataArray(VALUES, {"time": TIMES, "y": y, "x": x}, ("time", "y", "x"), name="image")


def assert_same(cube, right):
    xr.testing.assert_allclose(xr.DataArray(cube), xr.DataArray(right))


def write_frames(folder, **cards):
    for k, image in enumerate(VALUES):
        own = {key: value[k] if isinstance(value, list) else value for key, value in cards.items()}
        fits.writeto(folder / f"{k}.fits", image, fits.Header(SKY | {"T_OBS": str(TIMES[k])} | own))


@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [
        ("u2", {}),
        ("i2", {"scale_factor": 0.1}),
        ("i2", {"_Unsigned": "true", "valid_range": np.int16([0, -6]), "_FillValue": np.int16(-1)}),
        ("i4", {"valid_min": np.int32(190)}),
        ("f4", {"valid_max": np.float32(210)}),
        ("i2", {"scale_factor": -0.1, "add_offset": 7.0, "valid_range": np.int16([-2030, -1830])}),
    ],
)
def test_netcdf_is_masked_and_unpacked_as_netcdf4_does_it(tmp_path, dtype, attrs):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip("tyx", VALUES.shape, strict=True):
            file.createDimension(name, size)
        image = file.createVariable(
            "image", dtype, tuple("tyx"), fill_value=attrs.pop("_FillValue", None)
        )
        image.setncatts(attrs)
        image[:] = np.ma.masked_greater(VALUES, 225)
        right = image[:].astype(float).filled(np.nan)
    assert 0 < np.isnan(right).mean() < 0.6
    for source in (path, xr.load_dataarray(path), xr.load_dataarray(path, decode_cf=False)):
        np.testing.assert_allclose(raw(source), right, rtol=1e-6)
        np.testing.assert_allclose(bc.detect(source).cube, right, rtol=1e-6)


def test_undecoded_times_are_decoded(tmp_path):
    labelled().to_netcdf(tmp_path / "a.nc")
    assert_same(raw(xr.load_dataarray(tmp_path / "a.nc", decode_cf=False)), raw(labelled()))


def test_a_folder_of_netcdf_steps_is_the_same_as_one_file(tmp_path):
    for k in range(6):
        labelled().isel(time=[k] if k % 2 else k).T.to_netcdf(tmp_path / f"{k}.nc")
    assert_same(raw(tmp_path), raw(labelled()))


def test_steps_that_were_cut_from_a_cube_keep_their_place_on_the_sun(tmp_path):
    cut = raw(labelled(), region="3:9,2:8")
    for k in range(6):
        cut[[k]].to_netcdf(tmp_path / f"{k}.nc")
    cube = raw(tmp_path)
    assert cube.crval1[0] - cube.cd11[0] * cube.crpix1[0] == pytest.approx(-300 + 3 * 0.6)


def test_axes_in_degrees_and_in_lengths():
    assert_same(raw(labelled("degrees", 1 / 3600)), raw(labelled()))
    flat = raw(labelled("Mm"))
    assert flat.cd11[0] == pytest.approx(600 / 725.27, rel=1e-4)
    assert not Grid.from_cube(flat).has_pointing
    heliographic = raw(labelled("deg").rename(x="lon", y="lat"))
    assert "cd11" not in heliographic.coords
    assert "no angles on the sky" in heliographic.attrs["notices"][0]


@pytest.mark.parametrize(("version", "group"), [(2, None), (3, None), (3, "level/two")])
def test_a_zarr_store_is_read_on_demand(tmp_path, version, group):
    with quietly():
        labelled().to_dataset().to_zarr(tmp_path / "store", zarr_format=version, group=group)
    assert bc.readers.looks_like_observation(tmp_path / "store")
    cube = raw(tmp_path / "store", lazy=True)
    assert_same(pickle.loads(pickle.dumps(cube)).compute(), raw(labelled()))


def test_a_result_finds_its_zarr_store_again(tmp_path):
    with quietly():
        labelled().to_dataset().to_zarr(tmp_path / "a.zarr")
    cube = bc.open_cube(tmp_path / "a.zarr")
    bc.detect(cube).save(tmp_path / "run.nc")
    np.testing.assert_array_equal(bc.open_result(tmp_path / "run.nc").cube, cube)


def test_a_plain_zarr_array_is_told_how_to_open(tmp_path):
    zarr.save(tmp_path / "plain.zarr", VALUES)
    with pytest.raises(bc.InputError, match=r"zarr\.open"):
        raw(tmp_path / "plain.zarr")
    np.testing.assert_array_equal(raw(zarr.open(tmp_path / "plain.zarr")), VALUES)


@pytest.mark.parametrize("signs", [(1, -1), (-1, 1)])
def test_a_roll_of_zero_leaves_a_mirror_in_a_matrix_alone(tmp_path, signs):
    write_frames(tmp_path, PC1_1=float(signs[0]), PC2_2=float(signs[1]))
    assert_same(raw(tmp_path, roll=0), raw(tmp_path))


def test_rerun_takes_mended_headers_and_a_lost_frame_is_named(tmp_path):
    (frames := tmp_path / "frames").mkdir()
    write_frames(frames)
    bc.detect(frames).save(tmp_path / "run.nc")
    for file in frames.iterdir():
        fits.setval(file, "CRVAL1", value=500.0)
    result = bc.open_result(tmp_path / "run.nc")
    assert result.cube.crval1[0] == pytest.approx(9) and "have changed" in result.notices[-1]
    assert bc.rerun(result).cube.crval1[0] == pytest.approx(500)
    (frames / "3.fits").unlink()
    with pytest.raises(bc.InputError, match=r"3\.fits was not found"):
        _ = bc.open_result(tmp_path / "run.nc").cube


def test_masks_of_frames_and_of_cubes(tmp_path):
    bad = VALUES > 220
    (tmp_path / "frames").mkdir()
    for k, image in enumerate(VALUES):
        CCDData(image, mask=bad[k], unit="adu").write(tmp_path / "frames" / f"{k}.fits")
    np.testing.assert_array_equal(np.isnan(raw(tmp_path / "frames")), bad)
    hdus = [fits.PrimaryHDU(VALUES), fits.ImageHDU(VALUES, name="ERR")]
    hdus += [fits.ImageHDU(4 * bad.astype("u2"), name="DQ")]
    hdus += [fits.ImageHDU(bad[0].astype("u1"), name="MASK")]
    fits.HDUList(hdus).writeto(tmp_path / "cube.fits")
    np.testing.assert_array_equal(np.isnan(raw(tmp_path / "cube.fits")), bad | bad[0])


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("kept", [3, 200, 2880])
def test_a_file_that_is_cut_in_a_header_is_refused(tmp_path, kind, kept):
    path = tmp_path / "a.fits"
    frames = [kind(VALUES[k], fits.Header({"T_OBS": str(TIMES[k])})) for k in range(6)]
    fits.HDUList([fits.PrimaryHDU(), *frames]).writeto(path)
    content = path.read_bytes()
    path.write_bytes(content[: content.rindex(b"XTENSION") + kept])
    with pytest.raises(bc.InputError, match="truncated"):
        raw(path)


def test_cubes_are_joined_in_time():
    ndcube = pytest.importorskip("ndcube")
    timed = {"CTYPE3": "TIME", "CUNIT3": "s", "CDELT3": 12.0, "DATEREF": "2020-05-30T14:54:00"}
    with quietly():
        whole = ndcube.NDCube(VALUES, wcs=WCS(fits.Header(SKY | timed)))
    joined = raw(ndcube.NDCubeSequence([whole[:2], whole[2:]], common_axis=0))
    np.testing.assert_array_equal(joined, VALUES)
    np.testing.assert_array_equal(joined.time, raw(whole).time)
    with pytest.raises(bc.InputError, match="not time"):
        raw(ndcube.NDCubeSequence([whole, whole], common_axis=2))
    with pytest.raises(bc.InputError, match="differ in size"):
        raw(ndcube.NDCubeSequence([whole[:2], whole[2:, 1:]], common_axis=0))


def test_jpeg2000_frames_agree_with_sunpy_and_are_not_counts(tmp_path):
    if pytest.importorskip("glymur").version.openjpeg_version < "2.4":
        pytest.skip("sunpy needs the system's OpenJPEG to write these files")
    sunpy_map = import_sunpy("map")
    cards = SKY | {"TELESCOP": "SDO/AIA", "WAVELNTH": 171, "EXPTIME": 2.0, "PIXLUNIT": "DN"}
    with quietly():
        for k, image in enumerate(np.tile(VALUES, (1, 8, 7)).astype("u1")):
            dated = cards | {"DATE-OBS": str(TIMES[k])}
            sunpy_map.Map(image, dated).save(tmp_path / f"{k}.jp2")
        last = sunpy_map.Map(tmp_path / "5.jp2")
    cube = raw(tmp_path)
    np.testing.assert_array_equal(cube[-1], last.data)
    assert cube.time[-1] == TIMES[-1] + SECOND
    assert (cube.cd11[0], cube.attrs["counts"]) == (0.6, False)
    assert not {"exposure", "gain", "saturation"} & {*cube.coords, *cube.attrs}


@pytest.mark.parametrize("steps", [(-0.3, 0.16), (0.3, -0.16), (-0.3, -0.3), (0.3, 0.16)])
def test_roll_replaces_crota2_and_nothing_else(tmp_path, steps):
    cards = SKY | {"CDELT1": steps[0], "CDELT2": steps[1]}
    fits.writeto(tmp_path / "a.fits", VALUES, fits.Header(cards | {"CROTA2": 130.0}))
    cube = raw(tmp_path / "a.fits", roll=25)
    right = 3600 * WCS(fits.Header(cards | {"CROTA2": 25.0})).pixel_scale_matrix
    assert [float(cube[name][0]) for name in SCALE] == pytest.approx(right.ravel())


@pytest.mark.parametrize("light_time", [True, False])
def test_hmi_is_placed_alike_by_old_and_new_longitudes(tmp_path, light_time):
    sun = import_sunpy("coordinates").sun
    time = str(TIMES[3])
    lon = sun.L0(time, light_travel_time_correction=light_time).deg + 0.01
    place = {"CRLN_OBS": lon, "CRLT_OBS": sun.B0(time).deg}
    write_frames(tmp_path, TELESCOP="SDO/HMI", DSUN_OBS=sun.earth_distance(time).si.value, **place)
    assert raw(tmp_path).attrs["observer_lon"] == pytest.approx(0.01, abs=0.002)


def test_hmi_quality_blanks_an_eclipse_and_names_a_doubtful_frame(tmp_path):
    write_frames(tmp_path, TELESCOP="SDO/HMI", QUALITY=[0, 0x200, 0, 0x10000, 0x400, 0])
    cube = bc.open_cube(tmp_path)
    assert np.flatnonzero(np.isnan(cube).all(["y", "x"])).tolist() == [1]
    assert any("bit 16" in notice for notice in cube.attrs["notices"])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_file_larger_than_the_address_space_can_be_read_in_part(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "f4", (200_000, 100, 100))
    code = (
        "import resource, brightcore as bc\n"
        "resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)\n"
        "print(bc.open_cube('a.npy', prepare=False, frames='199990:').shape)"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "(10, 100, 100)\n", run.stderr
