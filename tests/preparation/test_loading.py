"""Bad input, limits, the record of the source, and reading on demand."""

import gzip
import pickle
import shutil
import tracemalloc

import dask.array
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from observations import blob, counts, texture, write_frames, write_iris

import brightcore as bc
from brightcore.readers import estimate_bytes, looks_like_observation
from brightcore.readers.input_file import checksum


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"hello", "not a FITS"),
        (b"<!DOCTYPE html><p>404", "web page"),
        (b"SIMPLE  =                    T\nBITPIX  = 16", "header saved as text"),
        (gzip.compress(b"hello" * 99, mtime=0)[:20], "cannot be unpacked"),
    ],
)
def test_what_is_not_an_observation(tmp_path, content, message):
    (tmp_path / "a.fits").write_bytes(content)
    with pytest.raises(bc.InputError, match=message):
        bc.open_cube(tmp_path / "a.fits")
    assert not looks_like_observation(tmp_path / "a.fits") and not looks_like_observation(tmp_path)


def test_what_is_not_there(tmp_path):
    for source, message in [
        (tmp_path / "a.fits", "does not exist"),
        (tmp_path / "*.fits", "No file matches"),
        (tmp_path, "no files in"),
        ([], "No file was given"),
        ("", "No file was given"),
    ]:
        with pytest.raises(bc.InputError, match=message):
            bc.open_cube(source)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((9, 9)), "single image"),
        (np.ones((1, 9, 9)), "single image"),
        (np.ones(9), "no images"),
        (np.full((9, 9, 9), np.nan), "no valid data"),
        (np.ones((9, 9, 9), complex), "real numbers"),
        (np.full((2, 2, 2), None), "real numbers"),
    ],
)
def test_arrays_that_cannot_be_used(tmp_path, data, message):
    np.save(tmp_path / "a.npy", data)
    for source in (data, tmp_path / "a.npy"):
        with pytest.raises(bc.InputError, match=message):
            bc.open_cube(source)


def test_a_result_is_not_an_observation(tmp_path):
    bc.detect(counts((12, 16, 16))).save(tmp_path / "run.nc", embed_cube=True)
    assert not looks_like_observation(tmp_path / "run.nc")
    with pytest.raises(bc.InputError, match="open_result"):
        bc.open_cube(tmp_path / "run.nc")


def test_a_file_cut_anywhere_is_refused_or_read_correctly(tmp_path):
    whole = write_iris(tmp_path / "whole", counts()).read_bytes()
    expected = bc.open_cube(tmp_path / "whole")
    for size in range(9, len(whole), 499):
        (tmp_path / "cut").write_bytes(whole[:size])
        try:
            assert bc.open_cube(tmp_path / "cut").equals(expected)  # only padding was lost
        except bc.InputError as error:
            assert "truncated" in str(error)


def promising(frames):
    cards = {"SIMPLE": True, "BITPIX": 16, "NAXIS": 3, "NAXIS1": 1000, "NAXIS2": 1000}
    return fits.Header(cards | {"NAXIS3": frames}).tostring().encode()


def test_a_header_that_promises_too_much(tmp_path):
    (tmp_path / "a").write_bytes(promising(10**6) + bytes(2880))
    with pytest.raises(bc.InputError, match="promises 2,000,000,002,880 bytes"):
        bc.open_cube(tmp_path / "a")
    (tmp_path / "b").write_bytes(gzip.compress(promising(10**6)))
    assert estimate_bytes(tmp_path / "b", frames=":10") == 4 * 10**7
    with pytest.raises(bc.InputError, match=r"GB of memory.*--frames.*lazy=True"):
        bc.open_cube(tmp_path / "b")


def test_a_small_piece_of_a_large_file_needs_little_memory(tmp_path):
    with (tmp_path / "a").open("wb") as file:  # sparse: it takes no room on disk
        file.write(promising(500))
        file.truncate(2880 + 10**9)
    with pytest.raises(bc.InputError, match=r"2 GB, and max_gigabytes is 1"):
        bc.open_cube(tmp_path / "a", max_gigabytes=1)
    bc.open_cube(tmp_path / "a", frames="0:9", region="0:9,0:9")  # loads the kernels
    tracemalloc.start()
    piece = bc.open_cube(tmp_path / "a", frames="400:420", region="0:50,0:40", max_gigabytes=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert piece.shape == (20, 40, 50) and peak < 3e6


@pytest.mark.parametrize(("axes", "order"), [("yxt", "C"), ("xty", "C"), ("tyx", "F")])
def test_frames_that_are_spread_over_their_file_are_read_in_bands(
    tmp_path, monkeypatch, axes, order
):
    monkeypatch.setattr("brightcore.readers.arrays.MAPPED_VOXELS", 500)
    data = counts((9, 12, 16))
    np.save(tmp_path / "a.npy", np.einsum(f"tyx->{axes}", data).copy(order))
    cube = bc.open_cube(tmp_path / "a.npy", axes=axes, prepare=False, region="1:12,2:11")
    np.testing.assert_array_equal(cube, data[:, 2:11, 1:12])


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """A raster that needs every step of the preparation."""
    shape = (22, 48, 64)
    rng = np.random.default_rng(1)
    scene = 60 * np.exp(0.4 * texture(shape[1:])) + blob(shape, 9, 20, 45, 900)
    data = rng.poisson(scene).astype(float)
    steps = np.arange(22) % 3 * 4
    for image, step in zip(data, steps, strict=True):
        image[:, 19 + step : 22 + step] *= 0.1
        image[30:33, 40 + step : 43 + step] = 0
        image[:, : 2 + step] = np.nan
        image[rng.integers(48, size=3), rng.integers(64, size=3)] += 3000
    times = 10.0 * (np.arange(22) + 2 * (np.arange(22) > 15))
    columns = {"SLTPX1IX": 21 + steps, "TIME": times, "EXPTIMES": 2.0 * (np.arange(22) != 4)}
    return write_iris(tmp_path_factory.mktemp("busy") / "a.fits", data, **columns)


@settings(max_examples=12)
@given(st.integers(1, 24), st.integers(0, 23), st.integers(1, 24))
def test_frames_do_not_depend_on_the_blocking(busy, frames_per_block, start, length):
    whole = bc.open_cube(busy)
    lazy = bc.open_cube(busy, lazy=True)
    assert np.unique(whole.mask).tolist() == [0, 1, 2, 3, 4, 5]
    piece = slice(start, start + length)
    assert lazy[piece].compute(scheduler="synchronous").identical(whole[piece])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("brightcore.preparation.to_xarray.block_length", lambda _: frames_per_block)
        lazy = bc.open_cube(busy, lazy=True)
    assert lazy.chunks[0][0] == frames_per_block and lazy.compute().identical(whole)


def test_a_lazy_cube_can_be_pickled_and_indexed(busy, tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(busy.read_bytes()))
    whole, lazy = (
        bc.open_cube(busy, align=True),
        bc.open_cube(tmp_path / "a.gz", align=True, lazy=True),
    )
    sent = pickle.loads(pickle.dumps(lazy))
    assert isinstance(sent.mask.data, dask.array.Array)
    for index in (np.s_[:], np.s_[7], np.s_[::-3, 5], np.s_[[9, 2], :, 3:9], np.s_[3:3]):
        assert sent[index].compute().equals(whole[index])


def test_preparing_a_dask_array_stays_lazy(busy):
    raw = bc.open_cube(busy, prepare=False)
    lazy = bc.prepare(raw.chunk(time=5, x=20))
    assert lazy.chunks is not None and lazy.compute().identical(bc.prepare(raw))
    assert bc.prepare(lazy).compute().identical(bc.prepare(raw))
    assert bc.prepare(raw.chunk(time=5).data).chunks is not None


def test_a_file_that_changes_under_a_lazy_cube_is_noticed(tmp_path):
    np.save(tmp_path / "a.npy", counts())
    lazy = bc.open_cube(tmp_path / "a.npy", lazy=True)
    np.save(tmp_path / "a.npy", counts((9, 12, 16)))
    with pytest.raises(bc.InputError, match="changed since it was opened"):
        lazy.compute()


def test_the_source_rebuilds_the_cube(busy, tmp_path):
    raw = bc.open_cube(busy, prepare=False, frames=(1, 20))
    for cube in (
        raw,
        bc.prepare(raw, mask_dust=False),
        bc.prepare(bc.open_cube(busy), align=True),
        bc.open_cube(write_frames(tmp_path, counts()), times=np.arange(8), region=np.s_[1:9, 2:]),
    ):
        assert bc.open_cube(cube.source["paths"], **cube.source["options"]).identical(cube)
    assert "source" not in bc.prepare(raw, frames="2:").attrs


def test_the_checksum_follows_the_content_alone(busy, tmp_path):
    copy = shutil.copy(busy, tmp_path / "renamed")
    assert checksum([copy]) == checksum([busy]) == bc.open_cube(copy).source["checksum"]
    with copy.open("rb+") as file:
        file.seek(9001)
        file.write(b"\xff")
    assert checksum([copy]) != checksum([busy])


def test_progress_is_reported_and_can_abandon_the_work(tmp_path):
    folder, calls = write_frames(tmp_path, counts()), []
    bc.open_cube(folder, progress=lambda *call: calls.append(call))
    assert ("Reading headers", 3, 8) in calls and calls[-1] == ("Cleaning", 8, 8)
    with pytest.raises(ZeroDivisionError):
        bc.open_cube(folder, progress=lambda *call: 1 / 0)
