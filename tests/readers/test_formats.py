import bz2
import gzip
import pickle
import tarfile

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from idl_files import idl_save
from observations import SECOND, START, counts

import brightcore as bc
from brightcore.grid import Grid
from brightcore.readers import estimate_bytes, looks_like_observation

DATA = counts((6, 8, 10))


def raw(source, **options):
    return bc.open_cube(source, prepare=False, **options)


def la_palma(data, datatype=2, endian="l", more=""):
    nt, ny, nx = data.shape
    text = f"{more}datatype={datatype} (x), dims=3, nx={nx}, ny={ny}, nt={nt}, endian={endian}"
    dtype = {"l": "<", "b": ">"}[endian] + {2: "i2", 4: "f4"}[datatype]
    return text.encode().ljust(512, b"\0") + data.astype(dtype).tobytes()


def saved(function):
    """NumPy would add its own suffix to a path."""

    def write(path):
        with path.open("wb") as file:
            function(file)

    return write


def hdus(*images):
    return lambda path: fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path)


def netcdf(engine):
    array = xr.DataArray(DATA, dims=("time", "y", "x"), name="intensity")
    return lambda path: array.transpose("x", "time", "y").to_netcdf(path, engine=engine)


WRITERS = {
    **{
        f"fits {dtype}": lambda path, dtype=dtype: fits.writeto(path, DATA.astype(dtype))
        for dtype in ("u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8")
    },
    "fits axes of one": lambda path: fits.writeto(path, DATA[None, :, None]),
    "fits extension": hdus(fits.ImageHDU(DATA[0]), fits.ImageHDU(DATA)),
    "fits rice": hdus(fits.CompImageHDU(DATA.astype("i2"))),
    "fits rice unsigned": hdus(fits.CompImageHDU(DATA.astype("u2"))),
    "icube": lambda path: path.write_bytes(la_palma(DATA)),
    "fcube big-endian": lambda path: path.write_bytes(la_palma(DATA, 4, "b")),
    "bzip2": lambda path: path.write_bytes(bz2.compress(la_palma(DATA))),
    "npy": saved(lambda file: np.save(file, DATA)),
    "npy fortran": saved(lambda file: np.save(file, np.asfortranarray(DATA.astype(">u2")))),
    "npz": saved(lambda file: np.savez(file, note=np.arange(3), cube=DATA)),
    "npz compressed": saved(lambda file: np.savez_compressed(file, cube=DATA)),
    "netcdf4": netcdf("h5netcdf"),
    "netcdf3": netcdf("scipy"),
    "hdf5 group": lambda path: xr.DataArray(DATA, name="a").to_netcdf(path, group="obs/level1"),
    "sav": lambda path: path.write_bytes(idl_save(flat=DATA[0], cube=DATA)),
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    path = tmp_path / "señal [v2] (1).XYZ"
    WRITERS[request.param](path)
    return path


def test_every_format_is_known_by_content_and_invents_nothing(path):
    cube = raw(str(path))
    np.testing.assert_array_equal(cube, DATA)
    assert set(cube.coords) == {"frame", "y", "x"}
    assert looks_like_observation(path) and estimate_bytes(path) == DATA.nbytes


def test_every_format_can_be_cut_and_read_on_demand(path):
    piece = raw(path, frames="1:6:2", region="2:9,3:", lazy=True)
    np.testing.assert_array_equal(piece, DATA[1:6:2, 3:, 2:9])
    assert (piece.frame.values.tolist(), piece.y[0], piece.x[0]) == ([1, 3, 5], 3, 2)


def test_every_format_refuses_a_truncated_file(path):
    whole = path.read_bytes()
    kept = len(whole) - 2800 if whole.startswith(b"SIMPLE") else len(whole) * 3 // 4
    path.write_bytes(whole[: min(kept, len(whole.rstrip(b"\0")) - 9)])
    with pytest.raises(bc.InputError, match=r"truncated.*again"):
        bc.open_cube(path)


@pytest.mark.parametrize("hdu", [fits.ImageHDU, fits.CompImageHDU])
def test_blank_and_scaling(tmp_path, hdu):
    stored = DATA.astype("i2")
    stored[1, 2, 3] = 32767
    image = hdu(stored)
    image.header.update(BLANK=32767, BSCALE=0.5, BZERO=10)
    hdus(image)(tmp_path / "a")
    np.testing.assert_array_equal(
        raw(tmp_path / "a"), np.where(stored > 999, np.nan, DATA / 2 + 10)
    )


@pytest.mark.parametrize(
    "write",
    [
        hdus(fits.ImageHDU(DATA, name="one"), fits.ImageHDU(DATA + 1, name="two")),
        saved(lambda file: np.savez(file, one=DATA, two=DATA + 1)),
        lambda path: path.write_bytes(idl_save(one=DATA, two=DATA + 1)),
        xr.Dataset({"one": (list("tyx"), DATA), "two": (list("tyx"), DATA + 1)}).to_netcdf,
    ],
)
def test_several_cubes_are_listed_with_the_option_that_picks_one(tmp_path, write):
    write(tmp_path / "a")
    with pytest.raises(bc.SettingsError, match=r"(?i)several cubes.*--dataset.*one.*two"):
        raw(tmp_path / "a")
    with pytest.raises(bc.SettingsError, match="no cube called 'three'"):
        raw(tmp_path / "a", dataset="three")
    np.testing.assert_array_equal(raw(tmp_path / "a", dataset="Two"), DATA + 1)


def test_wavelengths_and_stokes_are_never_taken_for_time(tmp_path):
    five = counts((6, 2, 3, 8, 10))
    fits.writeto(tmp_path / "a", five)
    with pytest.raises(bc.SettingsError, match=r"0 to 5 with --plane"):
        raw(tmp_path / "a")
    np.testing.assert_array_equal(raw(tmp_path / "a", plane=4), five[:, 1, 1])

    (tmp_path / "b").write_bytes(la_palma(five.reshape(-1, 8, 10), more="stokes=[I,V], ns=2 : "))
    with pytest.raises(bc.InputError, match=r"Stokes.*--planes"):
        raw(tmp_path / "b")
    np.testing.assert_array_equal(raw(tmp_path / "b", planes=6, plane=4), five[:, 1, 1])

    fits.writeto(tmp_path / "c", DATA, fits.Header({"CTYPE3": "WAVE"}))
    with pytest.raises(bc.InputError, match="run along WAVE"):
        raw(tmp_path / "c")


@given(st.permutations(["time", "y", "x", "stokes"]))
def test_named_axes_may_come_in_any_order(order):
    four = xr.DataArray(counts((5, 2, 7, 9)), dims=("time", "stokes", "y", "x"))
    np.testing.assert_array_equal(raw(four.transpose(*order), plane=1), four[:, 1])


@given(st.permutations("tyx"))
def test_unnamed_axes_follow_the_option(order):
    stored = DATA.transpose(["tyx".index(axis) for axis in order])
    np.testing.assert_array_equal(raw(stored, axes="".join(order)), DATA)


@pytest.mark.parametrize(
    ("cards", "cadence"),
    [
        ({"CTYPE3": "TIME", "CDELT3": 2.0, "CUNIT3": "min"}, 120),
        ({"CADENCE": 4.5}, 4.5),
        ({"CDELT1": 1.0, "CDELT2": 1.0, "CDELT3": 1.0}, None),
        ({"CTYPE3": "UTC--TAB", "CDELT3": 1.0, "CUNIT3": "s"}, None),
    ],
)
def test_a_cubes_cadence_is_taken_only_where_it_is_stated(tmp_path, cards, cadence):
    dated = {"DATE-OBS": "2020-03-04T05:06:07", "EXPTIME": 2.0}
    fits.writeto(tmp_path / "a", DATA, fits.Header(cards | dated))
    grid = Grid.from_cube(raw(tmp_path / "a"))
    assert grid.cadence == cadence and not grid.has_scale
    assert cadence is None or grid.time[0] == START + SECOND


def test_netcdf_keeps_times_scale_and_packing(tmp_path):
    times = START + np.array([0, 9, 3, 6, 12, 15]) * SECOND
    axes = {k: (k, np.arange(n) * 0.5, {"units": "arcsec"}) for k, n in (("y", 8), ("x", 10))}
    array = xr.DataArray(DATA, {"obs": times, **axes}, ("obs", "y", "x"), "cube").where(DATA > 90)
    packing = {"cube": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    array.transpose("y", "x", "obs").to_netcdf(tmp_path / "a", engine="h5netcdf", encoding=packing)
    cube = raw(tmp_path / "a")
    np.testing.assert_array_equal(cube, array.sortby("obs"))
    grid = Grid.from_cube(cube)
    assert (grid.cadence, grid.pixel_area) == (3, 0.25) and "sorted" in cube.notices[0]
    assert grid.to_solar(0, 2, 6) == pytest.approx((3, 1))


def test_npz_times_are_used_only_with_a_unit(tmp_path):
    np.savez(tmp_path / "a.npz", cube=DATA, time=START + np.arange(6) * SECOND, exptime=0.5)
    np.savez(tmp_path / "b.npz", cube=DATA, time=np.arange(6))
    dated, bare = raw(tmp_path / "a.npz"), raw(tmp_path / "b.npz")
    assert dated.time[2] == START + 2 * SECOND and (dated.exposure == 0.5).all()
    assert "time" not in bare.coords and "no unit" in bare.notices[0]


def test_masked_arrays_and_lists_of_frames():
    masked = np.ma.masked_greater(DATA.astype(int), 110)
    for source in (masked, list(masked)):
        np.testing.assert_array_equal(raw(source), np.where(DATA > 110, np.nan, DATA))


def test_a_data_array_whose_times_lie_beside_its_frame_numbers():
    coords = {"frame": np.arange(40, 46), "ut": ("frame", START + np.arange(6) * SECOND)}
    attrs = {"gain": "high", "files": 3, "source": "my telescope"}
    cube = bc.prepare(xr.DataArray(DATA, coords, ("frame", "row", "col"), attrs=attrs))
    assert (cube.frame[0], cube.time[2]) == (40, START + 2 * SECOND)
    assert not cube.notices and not attrs.keys() & cube.attrs.keys()


def test_a_simulated_file_stays_labelled_synthetic(tmp_path):
    fits.writeto(tmp_path / "a", DATA, fits.Header({"SYNTHETI": True}))
    assert raw(tmp_path / "a").synthetic is True


@pytest.mark.parametrize("name", ["cube.npz.gz", "cube.tar"])
def test_a_compressed_npz_file_can_be_packed_again(tmp_path, name):
    np.savez_compressed(tmp_path / "cube.npz", cube=DATA)
    (tmp_path / "cube.npz.gz").write_bytes(gzip.compress((tmp_path / "cube.npz").read_bytes()))
    with tarfile.open(tmp_path / "cube.tar", "w") as tar:
        tar.add(tmp_path / "cube.npz", "cube.npz")
    cube = raw(tmp_path / name, lazy=True)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube)), DATA)


def test_a_folder_of_idl_files_holds_a_time_step_in_each(tmp_path):
    for t, image in enumerate(DATA):
        (tmp_path / f"{t}.sav").write_bytes(idl_save(image=image))
    np.testing.assert_array_equal(raw(tmp_path), DATA)
