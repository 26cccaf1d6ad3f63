"""A cube that is searched in overlapping parts, here made small."""

import os
import signal
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from cubes import blob, noisy
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import brightcore as bc
from brightcore._utils import boxes
from brightcore.layers import cuts, layer

SHAPE = (60, 150, 150)
POSITION = ["t_frame", "y_px", "x_px"]


@pytest.fixture(scope="module")
def cube():
    """Events on the seams at 50 and 100 px, on their crossings, and one that crosses the field."""
    places = [(y, x) for y in (12, 49.5, 99) for x in (20, 46, 74.5, 99.5, 135)]
    light = sum(blob(SHAPE, 8 + 3 * i, y, x, 150) for i, (y, x) in enumerate(places))
    light += blob(SHAPE, 30, 128, 75, 300, sigma_t=40, vx=2.2, sigma=2)
    return np.random.default_rng(0).poisson(100 + light).astype(np.float32)


@pytest.fixture(scope="module")
def whole(cube):
    return bc.detect(cube)


@pytest.fixture
def small_parts(monkeypatch, whole):
    monkeypatch.setattr(boxes, "PART_VOXELS", 60 * 85 * 85)
    assert len(boxes.places_in(SHAPE)) == 9


def assert_same(a, b):
    for table in ("events", "tracks", "fragments"):
        pd.testing.assert_frame_equal(getattr(a, table), getattr(b, table), check_exact=True)
    assert a.run_id == b.run_id


@given(st.tuples(st.integers(5, 5000), st.integers(8, 4096), st.integers(8, 4096)))
def test_the_cores_fill_any_cube_and_no_part_is_too_large(shape):
    places = boxes.places_in(shape)
    assert sum(np.prod(boxes.shape_of(place.core)) for place in places) == np.prod(shape)
    assert max(np.prod(boxes.shape_of(place.box)) for place in places) <= boxes.PART_VOXELS


def test_each_event_is_found_once_and_measured_as_in_the_whole(cube, whole, small_parts):
    a, b = (r.reliable_events.query("significance > 8") for r in (whole, bc.detect(cube)))
    a, b = (each.sort_values("t_frame") for each in (a, b))
    crossing = b[b["y_px"] > 120]
    assert len(crossing) == 1 and crossing["displacement_px"].item() > 100
    assert crossing["vx_px_frame"].item() == pytest.approx(2.2, rel=0.03)
    assert len(a) == len(b) == 16
    a, b = (each[each["y_px"] < 120] for each in (a, b))
    assert b[POSITION].to_numpy() == pytest.approx(a[POSITION].to_numpy(), abs=0.15)
    assert b["total_brightness"].to_numpy() == pytest.approx(a["total_brightness"], rel=0.08)


def test_seams_add_no_false_events(small_parts):
    assert sum(len(bc.detect(noisy(SHAPE, seed=seed)).events) for seed in range(2)) <= 4


def test_a_long_event_is_joined_across_a_seam_in_time(monkeypatch):
    shape = (300, 40, 40)
    data = noisy(shape) + blob(shape, 150, 20, 20, 150, sigma_t=12) + blob(shape, 149.5, 8, 8, 150)
    expected = bc.detect(data).events.nlargest(2, "fluence")
    monkeypatch.setattr(boxes, "PART_VOXELS", 250 * 40 * 40)
    monkeypatch.setattr(boxes, "PART_FRAMES", 250)
    events = bc.detect(data).events.query("significance > 8").nlargest(3, "fluence")
    assert events["fluence"].to_numpy() == pytest.approx(expected["fluence"], rel=0.1)


@pytest.mark.parametrize("method", ["matched", "bandpass"])
def test_nothing_depends_on_threads_limits_or_chunks(cube, small_parts, monkeypatch, method):
    data = bc.prepare(cube, crop=False)
    data[:, :70, :70] = np.nan  # so that one part has no data
    expected = bc.detect(data, method=method)
    monkeypatch.setenv("BRIGHTCORE_THREADS", "1")
    assert_same(bc.detect(data.chunk(time=7), method=method, memory="100GB"), expected)


def test_the_player_and_the_cuts_show_what_was_searched(cube, whole, small_parts):
    result = bc.detect(cube)
    with mock.patch.object(boxes, "PART_VOXELS", 10**9):
        expected = layer(whole, "significance", 26)
    image = layer(result, "significance", 26)
    assert np.corrcoef(image.ravel(), expected.ravel())[0, 1] > 0.97
    along_time = cuts(result, 26, 50, 46)["t"].set_index("position")
    assert along_time["filtered"].idxmax() == 26 and along_time["data"][26] == cube[26, 50, 46]
    assert "part of event" in bc.layers.explain(result, 26, 50, 46)
    assert "Not detected" in bc.layers.explain(result, 50, 30, 30)


def test_a_cluster_that_loses_a_worker_gives_the_same(cube, small_parts):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        alive = list(client.run(os.getpid).values())

        def kill_one(stage, done, total):
            if stage == "Searching the parts" and len(alive) == 2:
                os.kill(alive.pop(), signal.SIGKILL)

        result = bc.detect(cube, scheduler=cluster.scheduler_address, progress=kill_one)
    assert len(alive) == 1
    assert_same(result, bc.detect(cube))


def test_the_band_pass_can_leave_its_reliability_out(cube):
    full = bc.detect(cube, method="bandpass")
    with mock.patch("brightcore.detection.bandpass.method.is_calm", None):
        quick = bc.detect(cube, skip_reliability=True)
    pd.testing.assert_frame_equal(quick.events, full.events.drop(columns="reliability"))
    assert "not measured" in " ".join(quick.notices)


@pytest.mark.parametrize("method", ["matched", "bandpass"])
def test_an_event_that_crosses_the_field_is_measured_without_its_whole_box(monkeypatch, method):
    shape = (100, 150, 150)
    data = noisy(shape) + blob(shape, 50, 75, 75, 2000, sigma_t=60, vx=1.2, vy=1.2)
    data[:, :, 100] = np.nan
    expected = bc.detect(data, method=method).events.nlargest(1, "volume_vox")
    monkeypatch.setattr("brightcore.detection.bandpass.events.MAX_BOX", 10**6)
    monkeypatch.setattr("brightcore.detection.hidden.MAX_BOX", 10**6)
    found = bc.detect(data, method=method).events.nlargest(1, "volume_vox")
    assert found["displacement_px"].item() > 130
    for name in ("volume_vox", "flags", "total_brightness"):
        assert found[name].item() == pytest.approx(expected[name].item(), rel=0.03)


def test_parts_that_hold_one_value_are_passed_over(small_parts):
    with pytest.raises(bc.InputError, match="that vary"):
        bc.detect(np.zeros(SHAPE, np.float32))
