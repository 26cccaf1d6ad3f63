"""The memory limit. `tests/detection/test_parts.py` shows that it changes no result."""

import tracemalloc

import h5py
import psutil
import pytest

import brightcore as bc
from brightcore._utils import boxes, budget
from brightcore.errors import SettingsError
from brightcore.preparation.loading import open_to_fit

MB = 10**6


def test_the_limit_decides_how_many_parts_are_in_hand():
    held = max(psutil.Process().memory_info().rss, budget.BASE)
    for spare, expected in ((50, 1), (650, 1), (1250, 3)):
        with budget.memory_limit(held + spare * MB):
            assert budget.jobs_at_once(400 * MB) == expected


def test_a_longer_or_wider_series_needs_no_more_memory():
    shapes = (1000, 1100, 1100), (10_000, 1100, 1100), (1000, 4096, 4096), (30, 4096, 4096)
    assert max(map(boxes.search_bytes, shapes)) < 1200 * MB


@pytest.mark.parametrize("kind", ["paper", "moving"])
def test_the_search_stays_within_its_estimate(kind):
    cube = bc.simulate(kind, shape=(100, 160, 160)).cube
    bc.detect(cube[:, :48, :48])
    tracemalloc.start()
    bc.detect(cube)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.4 < (peak + cube.nbytes) / boxes.search_bytes(cube.shape) < 1.1


def test_a_file_whose_chunks_would_not_fit_is_refused_at_the_start(tmp_path):
    with h5py.File(tmp_path / "one.h5", "w") as file:
        whole = (30, 40, 50)
        roomy = {"maxshape": (None,) * 3, "chunks": (1000, 500, 500), "compression": "gzip"}
        cube = file.create_dataset("d", whole, "f4", **roomy)
        cube.id.write_direct_chunk((0, 0, 0), bytes(10**5))  # never read
    size = psutil.Process().memory_info().rss + 1500 * MB
    with budget.memory_limit(size), pytest.raises(SettingsError, match="smaller chunks"):
        open_to_fit(tmp_path / "one.h5")
