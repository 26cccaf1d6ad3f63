"""Whatever is absurd is refused by name: numbers, settings files, and the headers of files."""

import dataclasses
import gzip
import itertools
import os
import struct
import threading
from functools import partial

import h5netcdf
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from cubes import noisy, observed, two_events

import brightcore as bc
from brightcore import layers
from brightcore._utils import files, pairs
from brightcore.detection import blocks
from brightcore.detection.bandpass import events
from brightcore.readers.options import RANGES
from brightcore.simulation.validation import match_events, scoring

ABSURD = [float("nan"), float("inf"), -1e300, 1e300, 10**5000, "many", [[[[1]]]], 1j, True]
DATA = noisy((6, 16, 16))
EVENT = {"t0": 2, "y0": 5, "x0": 5, "amplitude": 9, "sigma_t": 1, "sigma_y": 1, "sigma_x": 1}


@pytest.fixture(scope="module")
def result():
    return bc.detect(observed(two_events()))


def keywords(result):
    made = bc.simulate(shape=result.grid.shape)
    yield partial(bc.detect, DATA), [f.name for f in dataclasses.fields(bc.Settings)]
    yield partial(bc.prepare, DATA), [*RANGES, "frames", "region", "center", "times", "axes"]
    yield bc.simulate, ["kind", *bc.simulate.__kwdefaults__]
    yield partial(bc.plant, DATA, [EVENT]), ["seed"]
    yield partial(bc.score, result, made), ["radius"]
    yield partial(bc.sweep, made), ["grid"]
    yield bc.validate, ["seeds"]
    yield partial(bc.measure_completeness, result), ["seed", "n_events"]
    yield partial(bc.fit_power_law, range(1, 99)), ["xmin", "bootstrap", "seed", "progress"]
    yield partial(bc.match, result, result), ["radius", "window", "max_lag", "offset", "seed"]
    yield partial(layers.cuts, result, t=1, y=1, x=1), ["t", "y", "x"]


def test_every_keyword_refuses_every_absurd_value(result):
    switches = {"keep_ghosts", "fast_rise", "wings", "photon_noise", "resampling", "rescale"}
    switches.add("skip_reliability")
    passed = []
    for function, names in keywords(result):
        for name, (i, value) in itertools.product(names, enumerate(ABSURD)):
            if (value is True and name in switches) or (
                name in ("fill_value", "xmin") and i in (2, 3)
            ):
                continue
            if name == "seed" and i == 4:  # Any whole number is a seed.
                continue
            try:
                function(**{name: value})
            except bc.BrightcoreError as error:
                assert len(str(error)) < 400
            except Exception as error:
                passed.append((name, i, error))
            else:
                passed.append((name, i))
    assert passed == []


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: bc.prepare(DATA, cadence=1e9), r"cadence .* to 100,000,000, not 1000000000\.0"),
        (lambda: bc.prepare(noisy((30, 4, 4)), cadence=1e8), "length in seconds"),
        (lambda: bc.prepare(DATA, times=np.arange(6) * 1e12), "times, in seconds"),
        (lambda: bc.prepare(DATA, times=range(10**12)), "count of times"),
        (lambda: bc.prepare(DATA, frames=itertools.count()), "frames cannot be"),
        (lambda: bc.simulate(shape=(20000, 20000, 20000)), "GB of memory"),
        (lambda: bc.simulate(shape=(10**6, 9, 9), cosmic_rays=1e5), "cosmic_rays in all frames"),
        (lambda: bc.plant(DATA, [EVENT | {"sigma_x": 1e300}]), "sigma_x must be within"),
        (lambda: bc.plant(DATA, [EVENT | {"amplitude": 1e30}]), "photons in a voxel"),
        (lambda: bc.detect(np.broadcast_to(DATA[0], (10**9, 16, 16))), "length along time"),
        (lambda: bc.validate(seeds=itertools.count()), "count of seeds"),
        (lambda: bc.sweep(None, {"t_high": itertools.count()}), "cases to sweep"),
        (lambda: bc.sweep(None, dict.fromkeys("abcdefgh", range(99))), "cases to sweep"),
    ],
)
def test_sizes_that_multiply_or_never_end(job, message):
    with pytest.raises(bc.BrightcoreError, match=message):
        job()


def test_a_margin_is_refused_for_the_work_that_it_makes(monkeypatch, tmp_path):
    monkeypatch.setattr(events, "MAX_BOXED", 10**6)
    with pytest.raises(bc.SettingsError, match=r"margin 1,000,000.*Lower margin"):
        bc.detect(noisy((40, 99, 99)), t_high=1, t_low=1, min_voxels=1, min_frames=1, margin=10**6)
    saved = bc.detect(two_events(), margin=10**6).save(tmp_path / "r.nc")
    assert bc.open_result(saved).settings.margin == 10**6


def test_more_voxels_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr(blocks, "available_memory", lambda: 10**6)
    with pytest.raises(bc.SettingsError, match=r"above the threshold.*Raise t_low"):
        bc.detect(noisy((60, 200, 200)), t_low=0.01)


def test_a_radius_that_pairs_all_with_all_is_refused(monkeypatch):
    monkeypatch.setattr(pairs, "MAX_PAIRS", 10_000)
    places = np.random.default_rng(0).uniform(0, 1000, (500, 3))
    table = pd.DataFrame(places, range(1, 501), ["t_frame", "y_px", "x_px"])
    assert match_events(table, table).tolist() == table.index.tolist()
    with pytest.raises(bc.SettingsError, match=r"pairs of events.*Lower radius"):
        match_events(table, table, radius=1e6)


def test_scoring_in_batches_finds_the_same_pairs_and_refuses_one_tangle(monkeypatch):
    places = np.random.default_rng(0).uniform(0, 45, (2, 900, 3))
    found, truth = (pd.DataFrame(each, range(1, 901), scoring.POSITION) for each in places)
    whole = match_events(found, truth)
    monkeypatch.setattr(scoring, "BATCH_EVENTS", 20)
    assert whole.any() and match_events(found, truth).equals(whole)
    monkeypatch.setattr(scoring, "MAX_RIVALS", 1000)
    with pytest.raises(bc.SettingsError, match=r"events in one tangle.*Lower radius"):
        match_events(found, truth, radius=9)


SETTINGS_FILES = {
    "brackets": ("t_high = " + "[" * 100_000, "nesting"),
    "tables": ("t_high = " + "{a=" * 5000, "nesting"),
    "dotted keys": ("a." * 100_000 + "a = 1", "nesting"),
    "digits": ("t_high = " + "9" * 5000, "too long"),
    "hexadecimal": ("format_version = 0x" + "f" * 5000, "digits"),
    "infinite": ("t_high = 1e400", "t_high .* not inf"),
    "quoted version": ('format_version = "1"', "bare number"),
    "pasted space": ("t_high =\u00a08", "non-breaking"),
}


@pytest.mark.parametrize("name", SETTINGS_FILES)
def test_absurd_settings_files(name, tmp_path):
    text, message = SETTINGS_FILES[name]
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(bc.BrightcoreError, match=f"s.toml.*{message}"):
        bc.read_settings(tmp_path / "s.toml")


@pytest.mark.skipif(os.name != "posix", reason="pipes and devices")
def test_a_pipe_is_read_if_it_ends(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["t_high = 8"], daemon=True).start()
    assert bc.read_settings(pipe).detection == {"t_high": 8}
    with pytest.raises(bc.InputError, match="limit of 100,000,000 bytes"):
        bc.prepare(DATA, times="/dev/zero")
    monkeypatch.setattr(files, "MAX_PIPE_SECONDS", 0.05)
    with pytest.raises(bc.InputError, match="did not end"):
        bc.read_settings(pipe)


def fits_with(path, key, value, extension=None, **cards):
    """A small file in which the last card of this name has another value."""
    primary = fits.PrimaryHDU(DATA, fits.Header(cards))
    fits.HDUList([primary, *([extension] if extension else [])]).writeto(path)
    content = path.read_bytes()
    at = content.rindex(f"{key:<8}=".encode())
    content = content[:at] + f"{key:<8}= {value:>20}".ljust(80).encode() + content[at + 80 :]
    path.write_bytes(gzip.compress(content))


def netcdf_with(path, length, axis=False):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"time": length, "y": 64, "x": 64}
        file.create_variable("d", ("time", "y", "x"), "f4", chunks=(1, 64, 64))
        if axis:
            file.create_variable("time", ("time",), "f8", chunks=(64,))


def npy_with(path, shape):
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)


def idl_with(path, following, count):
    variable = struct.pack(">i4s6i", 1, b"A", 8, 36, 8, 0, count, count)
    record = struct.pack(">iIII", 2, following, 0, 0) + variable
    path.write_bytes(b"SR\0\4" + record + struct.pack(">iIII", 6, 0, 0, 0))


FILES = {
    "frames": (lambda p: fits_with(p, "NAXIS3", 10**9), "not 1,000,000,000|promises"),
    "side": (lambda p: fits_with(p, "NAXIS1", 10**9), "longer side|promises"),
    "negative": (lambda p: fits_with(p, "NAXIS3", -6), "size in bytes"),
    "axes": (lambda p: fits_with(p, "NAXIS", 999999999), "NAXIS .* 32, not 999,999,999"),
    "later axes": (lambda p: fits_with(p, "NAXIS", 10**9, fits.ImageHDU()), "NAXIS"),
    "tiled axes": (lambda p: fits_with(p, "ZNAXIS", 10**9, fits.CompImageHDU(DATA)), "ZNAXIS"),
    "tiled text": (lambda p: fits_with(p, "ZNAXIS1", "'x'", fits.CompImageHDU(DATA)), "damaged"),
    "columns": (lambda p: fits_with(p, "TFIELDS", 10**9, fits.BinTableHDU()), "TFIELDS"),
    "endless header": (lambda p: p.write_bytes(b"SIMPLE  =" + b" " * 9_000_000), "cards"),
    "cadence": (lambda p: fits_with(p, "CADENCE", "1E300", CADENCE=1), "no time for frame"),
    "span": (lambda p: fits_with(p, "CADENCE", "1E9", CADENCE=1), "length in seconds"),
    "exposure": (lambda p: fits_with(p, "EXPTIME", "1E300", EXPTIME=1), "--exposure"),
    "scale": (lambda p: fits_with(p, "CDELT1", "1E100", CDELT1=1), "--pixel-scale"),
    "saturation": (lambda p: fits_with(p, "SATURATE", "1E300", SATURATE=1), "--saturation"),
    "hollow netCDF": (lambda p: netcdf_with(p, 10**6), "d in .* size in bytes"),
    "netCDF axis": (lambda p: netcdf_with(p, 2 * 10**9, axis=True), "time in .* size in bytes"),
    "npy": (lambda p: npy_with(p, (10**30, 4, 4)), "count of frames"),
    "negative npy": (lambda p: npy_with(p, (-1, 4, 4, 4)), "holds no images"),
    "La Palma": (lambda p: p.write_text("datatype=2, nx=9, ny=9, nt=" + "9" * 400), "frames"),
    "IDL loop": (lambda p: idl_with(p, 4, 1), "damaged"),
    "IDL structures": (lambda p: idl_with(p, 52, 2 * 10**9), "size in bytes"),
}


@pytest.mark.parametrize("name", FILES)
def test_absurd_headers(name, tmp_path):
    write, message = FILES[name]
    write(tmp_path / "a")
    for lazy in (False, True):
        with pytest.raises(bc.InputError, match=message):
            bc.open_cube(tmp_path / "a", lazy=lazy)


def test_an_option_replaces_an_absurd_header(tmp_path):
    fits_with(tmp_path / "a", "CADENCE", "1E300", CADENCE=1, EXPTIME=1e300)
    assert len(bc.open_cube(tmp_path / "a", cadence=2, exposure=1)) == len(DATA)
