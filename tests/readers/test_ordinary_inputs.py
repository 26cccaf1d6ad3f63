"""Archives, cut-outs, folders of arrays, and SolarSoft's structures."""

import gc
import io
import pickle
import shutil
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from idl_files import idl_save
from observations import SECOND, START, counts, write_frame, write_frames, write_iris

import brightcore as bc
from brightcore.grid import Grid

DATA = counts((6, 8, 10))
TIMES = START + 12 * np.arange(6) * SECOND


def raw(source, **options):
    return bc.open_cube(source, prepare=False, **options)


def packed(folder, form):
    return folder.parent / shutil.make_archive(str(folder), form, folder.parent, folder.name)


def tar_of(path, files):
    with tarfile.open(path, "w:gz") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            if isinstance(content, str):
                entry.type, entry.linkname, content = tarfile.SYMTYPE, content, b""
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return path


@pytest.mark.parametrize("form", ["zip", "tar", "gztar"])
def test_an_archive_is_its_folder(tmp_path, form):
    folder = write_frames(tmp_path / "export", DATA)
    (folder / "README").write_text("An export")
    archive, expected = packed(folder, form), raw(folder)
    shutil.rmtree(folder)
    cube = raw(archive, lazy=True)
    assert pickle.loads(pickle.dumps(cube)).compute().equals(expected)
    assert cube.source["paths"] == [str(archive)] and "export/README" in cube.notices[0]
    assert bc.readers.looks_like_observation(archive)
    archive.write_bytes(archive.read_bytes()[: archive.stat().st_size // 2 // 512 * 512])
    with pytest.raises(bc.InputError, match="truncated"):
        raw(archive)


def test_a_result_finds_its_cube_in_the_archive_and_leaves_no_scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    (folder := tmp_path / "iris").mkdir()
    write_iris(folder / "a.fits", DATA)
    write_iris(folder / "b.fits", DATA + 1)
    archive = packed(folder, "gztar")
    with pytest.raises(bc.SettingsError, match=r"iris/a\.fits, iris/b\.fits.*--dataset"):
        raw(archive)
    bc.detect(raw(archive, dataset="b.fits")).save(tmp_path / "run.nc")
    np.testing.assert_array_equal(bc.open_result(tmp_path / "run.nc").cube, DATA + 1)
    gc.collect()
    assert not list((tmp_path / "scratch").iterdir())


def test_names_and_links_in_an_archive_lead_nowhere(tmp_path):
    cube = write_iris(tmp_path / "cube.fits", DATA).read_bytes()
    files = {f"{tmp_path}/one": b"1", f"{'../' * 9}{tmp_path}/two": b"2", "a.fits": cube}
    archive = tar_of(tmp_path / "a.tgz", {"link.fits": str(tmp_path / "cube.fits")} | files)
    np.testing.assert_array_equal(raw(archive), DATA)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tgz", "cube.fits"]


def test_an_archive_that_would_unpack_to_too_much_is_refused_at_once(tmp_path):
    entry = tarfile.TarInfo("a.fits")
    entry.size = 10**12
    (tmp_path / "a.tar").write_bytes(entry.tobuf(tarfile.GNU_FORMAT) + bytes(10240))
    with pytest.raises(bc.InputError, match=r"unpacked size.*unpack it yourself"):
        raw(tmp_path / "a.tar")


def test_an_archive_without_images_says_what_it_holds(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("notes.txt", "a")
        archive.writestr("list.csv", "b")
    with pytest.raises(bc.InputError, match=r"None of the files in a\.zip.*notes\.txt"):
        raw(tmp_path / "a.zip")


def test_cut_outs_that_differ_by_a_pixel_keep_their_own_pointing(tmp_path):
    images = [image[:, 1:] if t % 2 else image for t, image in enumerate(DATA)]
    cube = raw(write_frames(tmp_path, images, each={"CRPIX1": [3, 2] * 3}))
    np.testing.assert_array_equal(cube, [image[:, :9] for image in images])
    assert "differ in size by up to 1 px" in cube.notices[0]
    grid = Grid.from_cube(cube)
    assert grid.to_solar(1, 0, 4) == pytest.approx(grid.to_solar(0, 0, 5))

    write_frame(tmp_path / "small.fits", DATA[0, :4], 99)
    with pytest.raises(bc.InputError, match=r"small\.fits.*a region within 0:9,0:4"):
        raw(tmp_path)
    assert raw(tmp_path, region="0:9,0:4").shape == (7, 4, 9)


def one_map(t):
    time = f"4-Mar-2020 05:{6 + (7 + 12 * t) // 60:02}:{(7 + 12 * t) % 60:02}.000"
    place = {"xc": 100 + t, "yc": -20, "dx": 0.6, "dy": 0.6, "roll_angle": 90}
    return {"data": DATA[t], **place, "time": time, "id": "SDO AIA_3 171", "dur": 2}


ONE_STEP = {
    "npy": lambda path, t: np.save(path, DATA[t]),
    "npz": lambda path, t: np.savez(path, image=DATA[t], time=TIMES[t]),
    "nc": lambda path, t: xr.DataArray(DATA[t], {"time": TIMES[t]}, ("y", "x")).to_netcdf(path),
    "sav": lambda path, t: path.write_bytes(idl_save(map=[one_map(t) | {"dur": 0}])),
}


@pytest.mark.parametrize("form", ONE_STEP)
def test_a_folder_with_an_image_in_each_file(tmp_path, form):
    (folder := tmp_path / "frames").mkdir()
    for t in range(6):
        ONE_STEP[form](folder / f"image_{5 * t}.{form}", t)
    for cube in (raw(folder), raw(packed(folder, "zip"))):
        np.testing.assert_array_equal(cube, DATA)
        assert "no times" in cube.notices[0] if form == "npy" else (cube.time == TIMES).all()


def test_a_folder_of_small_stacks_needs_a_plane(tmp_path):
    stacks = np.stack([DATA, DATA + 1], 1)
    folders = [write_frames(tmp_path / "fits", stacks, CTYPE3="STOKES"), tmp_path / "npy"]
    folders[1].mkdir()
    for t, stack in enumerate(stacks):
        np.save(folders[1] / f"{t}.npy", stack)
    for folder in folders:
        with pytest.raises(bc.SettingsError, match=r"2 image.* for each time step.*--plane"):
            raw(folder)
        np.testing.assert_array_equal(raw(folder, plane=1), DATA + 1)
    assert raw(folders[0], plane=0).time[1] == START + 13 * SECOND


def test_a_short_last_axis_holds_planes(tmp_path):
    stacks = np.stack([DATA, DATA + 1], -1)
    np.save(tmp_path / "cube.npy", stacks)
    (tmp_path / "frames").mkdir()
    for t, stack in enumerate(stacks):
        np.save(tmp_path / "frames" / f"{t}.npy", stack)
    for source in (tmp_path / "cube.npy", tmp_path / "frames", stacks):
        with pytest.raises(bc.SettingsError, match=r"2 image.* for each time step.*--plane"):
            raw(source)
        np.testing.assert_array_equal(raw(source, plane=1), DATA + 1)


def test_time_series_are_never_taken_for_stacks(tmp_path):
    for name in "abcdefg":
        fits.writeto(tmp_path / name, DATA, fits.Header({"CTYPE3": "TIME"}))
    with pytest.raises(bc.SettingsError, match="several cubes"):
        raw(tmp_path, plane=0)


def test_cubes_in_hdf5_groups_with_the_times_above_them(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["obs/171/images"], file["obs/304/images"] = DATA, DATA + 1
        file["obs/time"], file["obs/304/exptime"] = 12.0 * np.arange(6), 2.0
        file["obs/time"].attrs["units"] = "seconds since 2020-03-04 05:06:07"
    with pytest.raises(bc.SettingsError, match=r"obs/171/images.*obs/304/images"):
        raw(tmp_path / "a.h5")
    cube = raw(tmp_path / "a.h5", dataset="/obs/304/images")
    np.testing.assert_array_equal(cube, DATA + 1)
    assert (cube.time == TIMES).all() and (cube.exposure == 2).all()


def test_an_array_of_solarsoft_maps(tmp_path):
    (tmp_path / "a.sav").write_bytes(idl_save(maps=[one_map(t) for t in range(6)]))
    cube = raw(tmp_path / "a.sav")
    np.testing.assert_array_equal(cube, DATA)
    assert (cube.time == TIMES + SECOND).all() and (cube.instrument, cube.channel) == (
        "SDO AIA",
        "171",
    )
    assert Grid.from_cube(cube).to_solar(2, 3.5, 5.5) == pytest.approx((102, -19.4))


def test_solarsofts_index_goes_with_its_data(tmp_path):
    index = [
        {"date_d$obs": str(time), "exptime": 2 + 2 * t, "cdelt1": 0.6}
        for t, time in enumerate(TIMES)
    ]
    other = [{"exptime": 9}] * 6
    (tmp_path / "a.sav").write_bytes(idl_save(index=other, oindex=index, odata=DATA))
    cube = raw(tmp_path / "a.sav")
    np.testing.assert_array_equal(cube, DATA)
    assert (cube.time == TIMES + (1 + np.arange(6)) * SECOND).all()
    assert (cube.exposure[5], cube.cd11[0], cube.origins["exposure"]) == (
        12,
        0.6,
        "oindex: EXPTIME",
    )
    (tmp_path / "a.sav").write_bytes(idl_save(index=index[:4], data=DATA))
    assert "index (4)" in raw(tmp_path / "a.sav").notices[0]


@pytest.mark.filterwarnings("ignore")
def test_frames_that_sunpy_derotated_keep_their_times(tmp_path):
    import sunpy.map
    from sunpy.coordinates import propagate_with_solar_surface

    cards = {"WAVEUNIT": "angstrom", "HGLN_OBS": 0.0, "HGLT_OBS": -7.0, "DSUN_OBS": 1.5e11}
    each = {"T_OBS": [str(time + SECOND) for time in TIMES]}
    maps = sunpy.map.Map(write_frames(tmp_path, DATA[:3], each=each, **cards), sequence=True)
    with propagate_with_solar_surface():
        turned = [each.reproject_to(maps[0].wcs) for each in maps]
    with pytest.raises(bc.InputError, match=r"derotated.*preserve_date_obs"):
        raw(turned)
    for new, old in zip(turned, maps, strict=True):  # as preserve_date_obs does
        new.meta["DATE-AVG"], new.meta["DATE-OBS"] = new.reference_date.isot, old.date.isot
    assert (np.diff(raw(turned).time) == 12 * SECOND).all()
