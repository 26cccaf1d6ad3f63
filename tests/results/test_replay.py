"""A stored result gets the pixels that it saw, whatever the cleaning has become, and no others."""

import pickle
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from cubes import two_events
from observations import write_frames, write_iris
from old_runs import EXPOSURES, drifting, for_format_2, frames, scene

import brightcore as bc
from brightcore.cube import Mask
from brightcore.preparation import cleaning, planning, to_xarray


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def on_disk(monkeypatch):
    """Makes every cube large, with a few frames in each block."""
    monkeypatch.setattr("brightcore.preparation.loading.MAX_HELD", 0)
    monkeypatch.setattr("brightcore.preparation.pixel_statistics.BLOCK_VOXELS", 20_000)


def spiky(data):
    data[7, 10, 20] += 9000
    return data


def iris(**options):
    data = spiky(drifting())
    data[:, :, :2] = np.nan
    data[:, :, 29:32] *= 0.1
    data[4:7, 50:53, 50:53] = 16182
    exposures = np.where(np.arange(16) == 12, 0, 2)
    times = 10.0 * (np.arange(16) + 2 * (np.arange(16) > 8))
    write_iris("a.fits", data, SLTPX1IX=31, EXPTIMES=exposures, TIME=times)
    return bc.open_cube("a.fits", **options)


def rates():
    data = spiky(scene())
    data[:, np.add(*np.indices(data.shape[1:])) < 10] = 0
    frames(data, EXPTIME=EXPOSURES)
    return bc.open_cube(".")


def pedestal():
    level = np.linspace(200, 2000, 28) * EXPOSURES[:, None, None] * np.ones((24, 1))
    frames(np.random.default_rng(0).poisson(level) + 500.0, EXPTIME=EXPOSURES)
    return bc.open_cube(".")


def joined():
    """A saved cube in which the frames' numbers recur, across a gap."""
    np.save("a.npy", spiky(scene()))
    first = bc.open_cube("a.npy", cadence=10, prepare=False)
    second = first.assign_coords(time=first.time + np.timedelta64(170, "s")) + 1
    bc.cube.Cube(xr.concat([first, second], "time")).to_netcdf("a.nc")
    return bc.open_cube("a.nc")


# For each: what makes the cube, and steps that must be on its record.
CUBES = {
    "iris": (iris, {"slit", "despike", "dropped_frames"}),
    "aligned": (lambda: iris(align=True, frames="1:"), {"align"}),
    "lazy": (lambda: iris(align=True, lazy=True), {"align"}),
    "cut": (lambda: iris(align=True)[2:, 5::2, ::-1], {"align"}),
    "unprepared": (lambda: iris(prepare=False), set()),
    "in two steps": (lambda: bc.prepare(rates(), align=True), {"units", "align"}),
    "rates": (rates, {"units", "fill"}),
    "pedestal": (pedestal, {"pedestal"}),
    "joined": (joined, {"gaps"}),
}


def assert_same_cube(got, expected):
    np.testing.assert_array_equal(got, expected)
    assert ("mask" in got.coords) == ("mask" in expected.coords)
    if "mask" in got.coords:
        np.testing.assert_array_equal(got.mask, expected.mask)


@pytest.mark.parametrize("name", CUBES)
def test_a_box_of_a_lazy_cube_has_the_same_pixels(name, on_disk):
    cube = CUBES[name][0]()
    bc.detect(cube, method="bandpass").save("run.result")
    lazy = bc.open_result("run.result").cube
    box = np.s_[3:9, 5:52, 9:60]
    for _ in ("whole frames", "only the box"):
        np.testing.assert_array_equal(to_xarray.read_box(lazy.data, *box), cube[box])


@pytest.mark.parametrize("reopened", [False, True])
def test_frames_are_read_whole_only_once_for_regions(reopened, on_disk, monkeypatch):
    loaded = bc.detect(iris(), method="bandpass", t_high=3, t_low=2, min_voxels=2, min_frames=1)
    result = bc.detect(bc.open_cube("a.fits", lazy=True), loaded.settings)
    if reopened:
        result = bc.open_result(result.save("run.result"))
    region = bc.Region(x_px=(15, 35), y_px=(5, 15))  # It holds a cosmic ray and the slit.
    expected = bc.light_curve(loaded, region)
    assert bc.light_curve(result, region).equals(expected)
    monkeypatch.setattr(to_xarray._Frames, "__getitem__", None)
    assert bc.light_curve(result, region).equals(expected)
    ids = loaded.events.index
    assert len(ids)
    for got, cut in zip(bc.cut_outs(result, ids), bc.cut_outs(loaded, ids), strict=True):
        np.testing.assert_array_equal(got.images, cut.images)
        assert got.light_curve.equals(cut.light_curve)
    with Path("a.fits").open("ab") as file:
        file.write(bytes(2880))
    with pytest.raises(bc.InputError, match="has changed since it was opened"):
        bc.light_curve(result, region)


@pytest.mark.parametrize("name", CUBES)
def test_no_cleaning_code_is_needed_to_get_the_same_pixels(name, monkeypatch):
    make, steps = CUBES[name]
    cube = make()
    assert steps <= set(cube.attrs.get("preparation", ()))
    result = bc.detect(cube, min_frames=3)
    result.save("run.result")
    cube = cube.compute()
    monkeypatch.setattr(to_xarray, "plan", None)
    monkeypatch.setattr(cleaning.Cleaner, "block", None)
    opened = bc.open_result("run.result")
    assert_same_cube(opened.cube, cube)
    assert opened.notices == result.notices
    again = bc.redetect(opened)
    assert again.run_id == result.run_id
    assert_same_cube(bc.open_result(again.save("again.result")).cube, cube)


def test_other_despiking_changes_a_new_run_and_not_a_stored_one(monkeypatch):
    cube = iris()
    assert cube.mask[7, 10, 18] == Mask.COSMIC_RAY
    bc.detect(cube, min_frames=3).save("run.nc")
    monkeypatch.setattr(planning.CosmicRays, "mask", lambda *_: None)
    today = bc.open_cube("a.fits")
    assert today[7, 10, 18] > 9000
    for given in (None, today):
        assert_same_cube(bc.open_result("run.nc", cube=given).cube, cube)
    assert bc.rerun(bc.open_result("run.nc"), mask_dust=False).cube[7, 10, 18] > 9000


@pytest.mark.parametrize("align", [False, True])
def test_format_1_has_its_pixels_only_while_the_despiking_agrees(monkeypatch, align):
    summed = {"CDELT1": 0.3327, "CDELT2": 0.3327}
    data = spiky(drifting())
    data[:, :, 29:32] *= 0.1
    write_iris("a.fits", data, SLTPX1IX=31, header=summed)
    result = bc.detect(bc.open_cube("a.fits", align=align), min_frames=3)
    result.checksums = result.decisions = None
    result.save("run.nc")
    assert bc.redetect(bc.open_result("run.nc")).run_id == result.run_id
    monkeypatch.setattr(planning.CosmicRays, "mask", lambda *_: None)
    with pytest.raises(bc.InputError, match="does not settle the pixels"):
        bc.redetect(bc.open_result("run.nc"))


def test_format_version_2():
    for_format_2()
    result = bc.open_result(Path(__file__).parents[1] / "data" / "result-v2.nc", cube="00.fits")
    cube = result.cube
    assert cube.shape == (16, 64, 61)
    assert np.isfinite(cube).sum(("y", "x")).values.tolist() == result.valid_pixels.tolist()
    assert (cube.mask[7] == Mask.COSMIC_RAY).any()
    np.testing.assert_allclose(cube[9, 40, 20:23], [1361.745, 1161.945, 1027.929], rtol=1e-5)


@pytest.mark.parametrize("align", [False, True])
def test_an_edit_is_refused_by_its_frames_though_the_files_checksum_misses_it(monkeypatch, align):
    monkeypatch.setattr("brightcore.preparation.loading.checksum", lambda paths: "the same")
    np.save("a.npy", data := drifting())
    bc.detect(bc.open_cube("a.npy", frames="2:", align=align), min_frames=3).save("run.nc")
    data[[0, 4, 13], 30, 30] += 1
    np.save("a.npy", data)
    monkeypatch.setattr("brightcore.preparation.pixel_statistics.BLOCK_VOXELS", 20_000)
    with pytest.raises(bc.InputError, match=r"a.npy: .* differs in 2 frame\(s\): 4, 13\."):
        _ = bc.open_result("run.nc").cube
    monkeypatch.setattr("brightcore.preparation.loading.MAX_HELD", 0)
    lazy = bc.open_result("run.nc").cube
    assert np.isfinite(lazy[6].values).any()
    with pytest.raises(bc.InputError, match=r"1 frame\(s\): 13\."):
        lazy[11].compute()


def test_a_large_cube_stays_on_disk_and_other_files_are_refused_at_once(on_disk):
    write_frames(Path("aia"), data := spiky(two_events()))
    cube = bc.open_cube("aia")
    bc.detect("aia").save("run.nc")
    opened = pickle.loads(pickle.dumps(bc.open_result("run.nc")))
    assert len(opened.cube.chunks[0]) > 1
    assert_same_cube(pickle.loads(pickle.dumps(opened.cube)), cube)
    np.testing.assert_array_equal(opened.labels, opened.runs.frames(0, 30))
    data[20] += 1
    write_frames(Path("other"), data)
    with pytest.raises(bc.InputError, match=r"1 frame\(s\): 20\."):
        bc.open_result("run.nc", cube="other")


def test_masks_that_were_made_in_other_processes_are_stored(monkeypatch):
    def elsewhere(graph, keys, **options):
        return dask.get(pickle.loads(pickle.dumps(graph)), keys)

    cube = iris(lazy=True)
    with dask.config.set(scheduler=elsewhere):
        bc.detect(cube, min_frames=3).save("run.nc")
    monkeypatch.setattr(to_xarray, "plan", None)
    assert_same_cube(bc.open_result("run.nc").cube, cube)


def test_an_aligned_cube_may_round_differently(monkeypatch):
    cube = iris(align=True)
    bc.detect(cube, min_frames=3).save("run.nc")
    irfft = cleaning.shift_back.__globals__["fft"].irfft
    monkeypatch.setattr("scipy.fft.irfft", lambda *given: irfft(*given) * np.float32(1.000001))
    difference = np.nanmax(abs(bc.open_result("run.nc").cube.values - cube.values))
    assert 0 < difference < 0.1


def test_an_array_is_checked_in_every_frame():
    bc.detect(data := two_events()).save("run.nc")
    assert_same_cube(bc.open_result("run.nc", cube=data).cube, xr.DataArray(data))
    data[-1, 0, 0] += 1
    with pytest.raises(bc.InputError, match=r"1 frame\(s\): 29\."):
        bc.open_result("run.nc", cube=data)


@pytest.mark.parametrize("align", [False, True])
def test_a_pixel_that_was_masked_in_python_is_noticed(align):
    cube = iris(align=align)
    cube[3, 40, 40] = np.nan
    bc.detect(cube, min_frames=3).save("run.nc")
    with pytest.raises(bc.InputError, match=r": 3\. .*changed after it was read"):
        _ = bc.open_result("run.nc").cube
    assert_same_cube(bc.open_result("run.nc", cube=cube).cube, cube)


@pytest.mark.parametrize("saved_as", ["old/results/run.nc", "shortcut/run.nc"])
def test_a_folder_that_moved_is_found_through_links(saved_as):
    Path("old/results").mkdir(parents=True)
    Path("shortcut").symlink_to("old/results")
    np.save("old/a.npy", two_events())
    result = bc.detect("old/a.npy")
    result.save(saved_as)
    Path("old").rename("new")
    Path("results").symlink_to("new/results")
    Path("latest.nc").symlink_to("new/results/run.nc")
    for name in ("new/results/run.nc", "results/run.nc", "latest.nc"):
        assert_same_cube(bc.open_result(name).cube, result.cube)
