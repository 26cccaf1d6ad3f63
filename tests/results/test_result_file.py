import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from cubes import noisy, observed, two_events

import brightcore as bc


@pytest.fixture
def saved(tmp_path):
    """A result beside the observation that it came from."""
    (folder := tmp_path / "night [1] é").mkdir()
    fits.writeto(folder / "cube.fits", two_events())
    result = bc.detect(bc.open_cube(folder / "cube.fits", frames="2:28", cadence=5), t_low=6)
    result.save(folder / "run.nc")
    return result


def assert_same(a, b):
    for table in ("events", "tracks", "fragments"):
        pd.testing.assert_frame_equal(getattr(a, table), getattr(b, table), check_exact=True)
    xr.testing.assert_identical(a.labels, b.labels)
    assert (a.settings, a.run_id, a.meta) == (b.settings, b.run_id, b.meta)
    np.testing.assert_equal(a.summary, b.summary)


@pytest.mark.parametrize("method", ["bandpass", "matched"])
@pytest.mark.parametrize("data", [two_events(), noisy((9, 8, 8))], ids=["events", "empty"])
@pytest.mark.parametrize("form", [observed, np.asarray])
def test_nothing_is_lost(tmp_path, method, data, form):
    result = bc.detect(form(data), method=method, f_low=(0.08, 0.09, 0.1))
    reopened = bc.open_result(result.save(tmp_path / "run.nc"))
    assert_same(reopened, result)
    assert_same(bc.open_result(reopened.save(tmp_path / "again.nc")), result)


def test_xarray_reads_it_alone(saved):
    with xr.open_dataset(saved.path) as dataset:
        assert dataset["event_id"].values.tolist() == [1, 2]
        assert dataset["event_max_brightness"].attrs["units"] == "DN"
        assert dataset["run_length"].sum() == dataset["event_volume_vox"].sum()
        assert json.loads(dataset.attrs["settings"])["t_low"] == 6
        assert dataset.attrs["source_checksum"] == saved.meta["source"]["checksum"]


def test_format_version_1(request):
    result = bc.open_result(request.path.parents[1] / "data" / "result-v1.nc")
    assert result.events[["peak_frame", "peak_y_px", "peak_x_px"]].values.tolist() == [[8, 10, 12]]
    assert result.events["time"].dt.round("10s").tolist() == [pd.Timestamp("2021-10-01 06:01:20")]
    assert (
        (result.labels > 0).sum()
        == result.events.loc[1, "volume_vox"]
        == result.tracks["area_px"].sum()
    )
    assert result.settings.t_low == 6
    assert bc.redetect(result).run_id == result.run_id


def test_the_cube_is_found_after_the_folder_moves_and_refused_if_it_changed(saved, tmp_path):
    moved = tmp_path / "moved"
    shutil.move(saved.path.parent, moved)
    np.testing.assert_array_equal(bc.open_result(moved / "run.nc").cube, saved.cube)
    (moved / "cube.fits").rename(tmp_path / "elsewhere.fits")
    lost = bc.open_result(moved / "run.nc")
    assert len(lost.events) == 2
    with pytest.raises(bc.InputError, match="was not found"):
        _ = lost.cube
    given = bc.open_result(moved / "run.nc", cube=tmp_path / "elsewhere.fits")
    assert_same(bc.redetect(given), saved)
    fits.writeto(moved / "cube.fits", two_events(seed=1))
    with pytest.raises(bc.InputError, match="checksum differs"):
        _ = bc.open_result(moved / "run.nc").cube


def test_a_cube_cut_after_reading_is_found_and_an_altered_one_is_not_mistaken(saved, tmp_path):
    piece = saved.cube[2:, 5:30, 3:]
    bc.detect(piece).save(tmp_path / "piece.nc")
    np.testing.assert_array_equal(bc.open_result(tmp_path / "piece.nc").cube, piece)
    bc.detect(saved.cube.copy(data=saved.cube.values * 2)).save(tmp_path / "doubled.nc")
    with pytest.raises(bc.InputError, match="changed after it was read"):
        _ = bc.open_result(tmp_path / "doubled.nc").cube


def test_an_embedded_cube_survives_saving_over_itself(saved):
    saved.save(saved.path, overwrite=True, embed_cube=True)
    (saved.path.parent / "cube.fits").unlink()
    bc.open_result(saved.path).save(saved.path, overwrite=True)
    xr.testing.assert_equal(bc.open_result(saved.path).cube, saved.cube)
    bc.redetect(bc.open_result(saved.path), t_low=5).save(saved.path, overwrite=True)
    xr.testing.assert_equal(bc.open_result(saved.path).cube, saved.cube)


def test_a_failed_save_leaves_the_old_file_and_no_scrap(saved, monkeypatch):
    before = saved.path.read_bytes()
    with pytest.raises(bc.OutputError, match="exists already"):
        saved.save(saved.path)

    def fill_the_disk(dataset, store, **options):
        store.set_attribute("written", "half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "dump_to_store", fill_the_disk)
    with pytest.raises(bc.OutputError, match="No space left"):
        saved.save(saved.path, overwrite=True)
    assert saved.path.read_bytes() == before
    assert sorted(path.name for path in saved.path.parent.iterdir()) == ["cube.fits", "run.nc"]


def test_other_files_are_refused_with_the_cause(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes(saved.path.read_bytes()[:5000])
    with h5py.File(shutil.copy(saved.path, tmp_path / "new.nc"), "r+") as file:
        file.attrs["format_version"] = 3
    causes = {"cut.nc": "cut short", "new.nc": "Upgrade", "none.nc": "does not exist"}
    for name, message in (causes | {saved.path.with_name("cube.fits"): "not a brightcore"}).items():
        with pytest.raises(bc.InputError, match=message):
            bc.open_result(tmp_path / name)


def test_a_name_stays_text_in_the_html_summary():
    page = bc.detect(observed(two_events(), name="<script>x</script>"))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


@pytest.mark.parametrize("change", [Path.touch, Path.unlink])
def test_a_result_of_a_lazy_cube_is_saved_whatever_became_of_its_file(tmp_path, change):
    np.save(source := tmp_path / "a.npy", two_events())
    result = bc.detect(bc.open_cube(source, lazy=True))
    change(source)
    opened = bc.open_result(result.save(tmp_path / "run.nc"))
    pd.testing.assert_frame_equal(opened.events, result.events)
    with pytest.raises(bc.InputError):
        bc.open_result(tmp_path / "run.nc", cube=two_events(seed=1))


def test_overlapping_saves_into_one_file_keep_every_sample(saved):
    def add(name):
        opened = bc.open_result(saved.path)
        added = bc.add_samples(opened, np.full(opened.grid.shape[1:], ord(name) + 0.5), name=name)
        ready.wait(60)
        added.save(saved.path, overwrite=True)

    ready = threading.Barrier(3)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add, "abc"))
    merged = bc.open_result(saved.path)
    assert sorted(merged.samples) == ["a", "b", "c"]
    assert [merged.events[f"{name}_mean_during"].mean() for name in "abc"] == [97.5, 98.5, 99.5]
    bc.detect(saved.cube).save(saved.path, overwrite=True)  # a new run replaces all of it
    assert not bc.open_result(saved.path).samples


def test_reading_a_bare_cube_and_saving_load_no_needless_library(saved):
    code = (
        "import sys, brightcore as bc; result = bc.open_result(sys.argv[1]); result.cube; "
        "result.save(sys.argv[1], overwrite=True); "
        "print({'distributed', 'astropy.wcs', 'scipy.io'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, saved.path]).strip() == b"set()"
