"""Cancelled work stops. benchmarks/stopping.py measures how soon."""

import _thread
import contextlib
import copy
import gc
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from cubes import noisy, observed, two_events

import brightcore as bc
from brightcore import layers
from brightcore._utils import parallel, progress
from brightcore._utils.parallel import thread_map
from brightcore._utils.progress import cancellable, checkpoint
from brightcore.detection import motion

DEADLINE = 60  # for what would take hours, or never end, if it went on


class Enough(ValueError):
    """Of a kind that the readers catch, and must not take for a damaged file."""


def after(calls):
    """A check, or a progress function, that raises once it has been called so many times."""
    left = iter(range(calls))

    def check(*_):
        if next(left, None) is None:
            raise Enough

    return check


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Ask at every checkpoint, and wait for every thread, so that none can hide."""
    monkeypatch.setattr(progress, "BEAT", 0)
    monkeypatch.setattr(parallel, "BEAT", 0)
    monkeypatch.setattr(parallel, "GRACE", DEADLINE)


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("error", [Enough, KeyboardInterrupt, ZeroDivisionError])
def test_queued_work_is_dropped_and_running_work_ends(threads, error, monkeypatch):
    monkeypatch.setenv("BRIGHTCORE_THREADS", threads)
    begun, ended = [], []

    def work(item):
        begun.append(item)
        try:
            if item == 0 and error is ZeroDivisionError:
                raise error
            if item == 0 and error is KeyboardInterrupt:
                time.sleep(0.1)
                _thread.interrupt_main()
            while True:
                thread_map(lambda _: time.sleep(0.001), range(2))
        finally:
            ended.append(item)

    def check():
        if begun and error is Enough:
            raise Enough

    with pytest.raises(error), cancellable(check):
        thread_map(work, range(1000))
    assert 1 <= len(begun) <= int(threads) and sorted(ended) == sorted(begun)


def test_a_scope_ends_with_its_block_and_stays_on_its_thread():
    with pytest.raises(Enough), cancellable(after(0)):
        with ThreadPoolExecutor() as other:
            other.submit(checkpoint).result()
        with cancellable(lambda: None):
            checkpoint()
    checkpoint()


def test_a_kept_error_keeps_no_arrays():
    made = []

    def work():
        array = np.zeros(10)
        made.append(weakref.ref(array))
        checkpoint()

    with pytest.raises(Enough) as kept, cancellable(after(0)):
        work()
    gc.collect()
    assert kept.value and made[0]() is None


def test_the_kernel_of_an_endless_run_stops(monkeypatch):
    cube, crowded = noisy((40, 200, 200)), {"min_voxels": 1, "min_frames": 1}
    bc.detect(cube[:10, :20, :20], t_high=1, t_low=1, **crowded)  # compiled
    monkeypatch.setattr("brightcore.detection.bandpass.events.MAX_BOXED", 10**15)
    start = time.monotonic()
    with pytest.raises(Enough):
        bc.detect(cube, t_high=1, t_low=0.01, margin=1000, **crowded, progress=after(500))
    assert time.monotonic() - start < DEADLINE


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopping")
    cube = observed(two_events())
    cube.to_netcdf(folder / "a.nc", engine="h5netcdf")
    fits.CompImageHDU(cube.values).writeto(folder / "a.fits")
    made = bc.simulate(shape=(30, 60, 60), n_events=30)
    result, found = bc.detect(cube), bc.detect(made.cube)
    return {
        "netCDF": partial(bc.open_cube, folder / "a.nc"),
        "FITS": partial(bc.open_cube, folder / "a.fits"),
        "align": partial(bc.prepare, cube, align=True),
        "detect": partial(bc.detect, cube),
        "lazy": partial(bc.detect, cube.chunk(time=7)),
        "matched": partial(bc.detect, cube, method="matched"),
        "redetect": partial(bc.redetect, result, t_low=3),
        "sweep": partial(bc.sweep, made),
        "validate": partial(bc.validate, seeds=[0], shape=(20, 40, 40)),
        "completeness": partial(bc.measure_completeness, found),
        "power law": partial(bc.fit_power_law, np.arange(1, 200), bootstrap=10**6),
        "match": partial(bc.match, result, result),
        "layer": partial(layers.layer, result, "filtered", 3),
        "simulate": partial(bc.simulate, shape=(30, 60, 60)),
        "plant": partial(bc.plant, cube, made.truth),
        "score": partial(bc.score, found, made),
    }


REPORTING = ["netCDF", "FITS", "align", "detect", "lazy", "matched", "redetect", "sweep"]
REPORTING += ["validate", "completeness", "power law", "match"]


@pytest.mark.parametrize("name", [*REPORTING, "layer", "simulate", "plant", "score"])
def test_every_run_hears_its_scope(jobs, name):
    with pytest.raises(Enough), cancellable(after(1)):
        jobs[name]()


@pytest.mark.parametrize("name", REPORTING)
def test_progress_is_repeated_within_a_step_and_may_raise_there(jobs, name):
    reports = []

    def progress(*report):
        reports.append(report)
        if reports[-3:] == [report] * 3:
            raise Enough

    with pytest.raises(Enough):
        jobs[name](progress=progress)


@pytest.mark.parametrize("method", ["bandpass", "matched"])
def test_a_run_stopped_anywhere_leaves_the_shared_cache_valid(method):
    result = bc.detect(two_events(), method=method)
    image = layers.layer(result, "significance", 12)
    result = copy.copy(result)  # with nothing cached, as after reopening
    for calls in range(0, 400, 3):
        for job in (partial(bc.redetect, result), partial(layers.layer, result, "filtered", 3)):
            with contextlib.suppress(Enough), cancellable(after(calls)):
                job()
    np.testing.assert_array_equal(layers.layer(result, "significance", 12), image)
    pd.testing.assert_frame_equal(bc.redetect(result).events, result.events, check_exact=True)


def test_waiting_for_another_viewers_run_can_be_stopped():
    result = bc.detect(two_events())
    with ThreadPoolExecutor() as viewer, result._lock:
        waiting = viewer.submit(bc.redetect, result, progress=after(3))
        assert isinstance(waiting.exception(DEADLINE), Enough)


def test_crowded_fragments_are_linked_to_their_nearest():
    rng, n = np.random.default_rng(0), 700
    y, x = np.sort(rng.uniform(0, 200, (2, n))).ravel(), rng.uniform(0, 200, 2 * n)
    radius, t = 0.5 + rng.pareto(2, 2 * n), np.repeat([0, 1], n)
    parent, child, group = np.full((3, 2 * n), -1)
    steps, sums = np.zeros((2 * n, 5)), np.zeros((2 * n, 6))
    motion._follow(0 * t, t, y, x, radius, radius, parent, child, steps, group, sums)
    gaps = np.hypot(y[:n, None] - y[n:], x[:n, None] - x[n:]) - radius[:n, None] - radius[n:]
    assert (child[:n] == np.where(gaps.min(1) < motion.LINK_GAP, n + gaps.argmin(1), -1)).all()
    assert (parent[n:] == np.where(gaps.min(0) < motion.LINK_GAP, gaps.argmin(0), -1)).all()
