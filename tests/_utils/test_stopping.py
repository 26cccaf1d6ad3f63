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
from brightcore._utils import progress
from brightcore._utils.parallel import thread_map
from brightcore._utils.progress import checkpoint, run_stoppably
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
    """Ask often, and wait for the work to end, so that none can go on unseen."""
    monkeypatch.setattr(progress, "REPEAT_SECONDS", 1e-4)
    monkeypatch.setattr(progress, "GRACE_SECONDS", DEADLINE)


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("error", [Enough, KeyboardInterrupt])
def test_queued_work_is_dropped_and_running_work_ends(threads, error, monkeypatch):
    monkeypatch.setenv("BRIGHTCORE_THREADS", threads)
    begun, ended = [], []

    def work(item):
        begun.append(item)
        try:
            if item == 0 and error is KeyboardInterrupt:
                time.sleep(0.1)
                _thread.interrupt_main()
            while True:
                thread_map(lambda _: time.sleep(0.001), range(2))
        finally:
            ended.append(item)

    def check(*_):
        if begun and error is Enough:
            raise Enough

    with pytest.raises(error):
        run_stoppably(lambda _: thread_map(work, range(1000)), check)
    assert 1 <= len(begun) <= int(threads) and sorted(ended) == sorted(begun)


def test_an_error_in_one_item_drops_those_that_wait():
    begun = []

    def work(item):
        begun.append(item)
        time.sleep(0.01)
        return 1 / item

    with pytest.raises(ZeroDivisionError):
        thread_map(work, range(10_000))
    assert len(begun) < 5000


def test_stopping_one_run_leaves_the_next_alone():
    with pytest.raises(Enough):
        run_stoppably(lambda report: report("Working", 0, 1), after(0))
    checkpoint()
    assert run_stoppably(lambda _: checkpoint() or 7) == 7


def test_a_kept_error_keeps_no_arrays():
    made = []

    def work(report):
        array = np.zeros(10)
        made.append(weakref.ref(array))
        while True:
            report("Working", 0, 1)
            time.sleep(0.001)

    with pytest.raises(Enough) as kept:
        run_stoppably(work, after(3))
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
    }


REPORTING = ["netCDF", "FITS", "align", "detect", "lazy", "matched", "redetect", "sweep"]
REPORTING += ["validate", "completeness", "power law", "match"]


@pytest.mark.parametrize("name", [*REPORTING, "layer", "simulate", "plant"])
def test_every_run_ends_once_it_is_stopped(jobs, name):
    stopped = []

    def work(_):
        while not progress.stop_flag.get()[0]:
            time.sleep(0.001)
        with pytest.raises(progress.Stopped):
            jobs[name]()
        stopped.append(name)

    with pytest.raises(Enough):
        run_stoppably(work, after(0))
    assert stopped == [name]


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
            with contextlib.suppress(Enough):
                run_stoppably(lambda _, job=job: job(), after(calls))
    np.testing.assert_array_equal(layers.layer(result, "significance", 12), image)
    pd.testing.assert_frame_equal(bc.redetect(result).events, result.events, check_exact=True)


def test_waiting_for_another_viewers_run_can_be_stopped(monkeypatch):
    monkeypatch.setattr(progress, "GRACE_SECONDS", 0)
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
