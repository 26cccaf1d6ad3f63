import gc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from astropy.io import fits
from brightcore.dashboard.state.workspace import Library
from explorer_data import small_cube

import brightcore as bc


@pytest.fixture
def folder(tmp_path):
    (served := tmp_path / "served").mkdir()
    for path in (served / "cube.fits", tmp_path / "secret.fits"):
        fits.writeto(path, small_cube().values[:24, :48, :48])
    return served


def test_files_are_listed_in_the_order_that_people_count(tmp_path):
    for name in ("Run10.nc", "run2.nc", "run1.nc"):
        (tmp_path / name).touch()
    assert [entry.name for entry in Library(tmp_path).listing()] == [
        "run1.nc",
        "run2.nc",
        "Run10.nc",
    ]


def test_nothing_outside_the_folder_is_listed_or_opened(folder):
    secret = folder.parent / "secret.fits"
    (folder / "link.fits").symlink_to(secret)
    (folder / "up").symlink_to(folder.parent)
    (folder / "series").mkdir()
    (folder / "series" / "frame.fits").symlink_to(secret)
    library = Library(folder)
    assert [entry.name for entry in library.listing()] == ["series", "cube.fits"]
    names = ("../secret.fits", str(secret), "link.fits", "up/secret.fits", "series", "../*", "a\0")
    for name in names:
        with pytest.raises(bc.InputError, match="not in the served folder"):
            library.open(name)
    with pytest.raises(bc.InputError):
        library.resolve("up/new.nc", exists=False)


def test_viewers_share_one_cube_until_the_file_changes(folder):
    library = Library(folder, detection={"t_high": 8})
    with ThreadPoolExecutor(10) as pool:
        results = list(pool.map(library.open, ["cube.fits"] * 10))
    assert len(set(map(id, results))) == 1
    assert results[0].settings.t_high == 8
    fits.writeto(folder / "cube.fits", small_cube().values[:22, :48, :48], overwrite=True)
    assert library.open("cube.fits").grid.shape[0] == 22


def test_what_a_source_opens_first(folder):
    first = Library.from_source(folder / "cube.fits", reading={"frames": "2:24"}).first
    assert first.grid.frame[0] == 2
    first.save(folder / "run.nc")
    assert Library.from_source(folder / "run.nc").first.run_id == first.run_id
    assert Library.from_source(folder / "run.nc", detection={"t_low": 5}).first.settings.t_low == 5
    assert Library.from_source(folder).first.path == folder / "run.nc"
    first.save(folder / "another.nc")
    assert Library.from_source(folder).first is None
    with pytest.raises(bc.InputError, match=r"missing\.fits"):
        Library.from_source(folder / "missing.fits")


def test_a_folder_of_several_channels_is_offered_as_files(real_data):
    assert Library.from_source(real_data / "iris").first is None


def test_uploads_stay_in_a_folder_of_their_own_and_go_with_their_result(folder):
    content = (folder / "cube.fits").read_bytes()
    result = Library(folder).upload({"../../escape.fits": content})
    (path,) = map(Path, result.meta["source"]["paths"])
    assert (path.parent.name, path.name, path.exists()) == ("upload", "escape.fits", True)
    assert not Library.can_find_cube(result)
    del result
    gc.collect()
    assert not path.exists()
    with pytest.raises(bc.OutputError, match="read-only"):
        Library(folder, read_only=True).upload({"a.fits": content})


@pytest.mark.parametrize("name", ["", ".", "..", "./", "sub/..", "../out", "a\0", "x" * 300, "run"])
def test_no_name_saves_outside_the_folder_or_over_a_file(folder, name):
    library = Library.from_source(folder / "cube.fits")
    (folder / "run.nc").write_text("mine")
    before = sorted(folder.parent.rglob("*"))
    with pytest.raises(bc.BrightcoreError):
        library.save(library.first, name)
    assert sorted(folder.parent.rglob("*")) == before
    assert (folder / "run.nc").read_text() == "mine"


def test_saving_leaves_the_shared_result_as_it_was(folder):
    library = Library.from_source(folder / "cube.fits")
    before = vars(library.first) | {"run": dict(library.first.run)}
    assert library.save(library.first, "run").path == folder / "run.nc"
    assert (library.first.path, library.first.run) == (None, before["run"])


def test_saving_into_a_folder_of_frames_leaves_it_one_series(tmp_path):
    for t, frame in enumerate(small_cube().values[:24, :48, :48]):
        header = fits.Header({"DATE-OBS": f"2024-03-01T12:00:{t:02}"})
        fits.writeto(tmp_path / f"{t}.fits", frame, header)
    library = Library.from_source(tmp_path)
    library.save(library.first, "mine")
    assert library.open(library.first_name) is library.first
    again = Library.from_source(tmp_path)  # which does not detect again
    assert (again.first.path.name, again.first_name) == ("mine.nc", "mine.nc")
    assert again.open(".").run_id == library.first.run_id
