"""The memory limit. `tests/detection/test_chunking.py` shows that it changes no result."""

import ctypes
import gc
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from brightcore._utils import budget
from brightcore._utils.parallel import thread_map
from brightcore._utils.scratch import PREFIX
from brightcore.errors import SettingsError
from brightcore.preparation.loading import open_to_fit

pytestmark = pytest.mark.skipif(not budget.CAN_PAGE, reason="needs Linux with glibc")
MB = 10**6


def files():
    return Path("/proc/self/maps").read_text().count(PREFIX)


@pytest.fixture
def limit(monkeypatch):
    """What the process holds and 400 MB, of which 40 are for arrays."""
    monkeypatch.setattr(budget, "BASE", 0)
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # or what other tests freed would count as room
    size = psutil.Process().memory_info().rss + 400 * MB
    monkeypatch.setattr(budget, "MAX_SHARE", 40 * MB / size)
    monkeypatch.setattr(budget, "MIN_ROOM", 0)
    with budget.memory_limit(size):
        budget.share_out((1, 1, 1))
        yield size


def test_arrays_beyond_their_share_get_files_which_go_with_them(limit):
    before = files()
    small, large = thread_map(lambda size: np.zeros(size, np.uint8), [5 * MB, 50 * MB])
    assert files() == before + 1 and not large.any()
    small[:] = pattern = np.arange(5 * MB, dtype=np.uint8)
    for size, count in ((60 * MB, 2), (5 * MB, 1)):  # out to a file, and back
        small.resize(size, refcheck=False)
        assert files() == before + count and (small[: 5 * MB] == pattern).all()
    del large
    assert files() == before
    for _ in range(20):  # what is freed is room again
        again = np.empty(8 * MB, np.uint8)
        assert files() == before
        del again


def test_an_array_larger_than_the_limit_allows_keeps_its_values(limit):
    values = np.arange(60 * MB)  # 480 MB
    assert values.sum() == 60 * MB * (60 * MB - 1) // 2
    assert psutil.Process().memory_info().rss < limit
    assert budget.overrun() == []


def test_going_over_the_limit_is_said(limit):
    unseen = b"x" * 450 * MB  # not an array
    deadline = time.monotonic() + 10
    while not budget.overrun() and time.monotonic() < deadline:
        time.sleep(0.01)
    del unseen
    assert "more than its limit" in budget.overrun()[0]


def test_a_file_whose_chunks_would_not_fit_is_refused_at_the_start(tmp_path):
    with h5py.File(tmp_path / "one.h5", "w") as file:
        whole = (30, 40, 50)
        roomy = {"maxshape": (None,) * 3, "chunks": (1000, 500, 500), "compression": "gzip"}
        cube = file.create_dataset("d", whole, "f4", **roomy)
        cube.id.write_direct_chunk((0, 0, 0), bytes(10**5))  # never read
    size = psutil.Process().memory_info().rss + 1500 * MB
    with budget.memory_limit(size), pytest.raises(SettingsError, match="smaller chunks"):
        open_to_fit(tmp_path / "one.h5")
