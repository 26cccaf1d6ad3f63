from functools import cache, partial
from itertools import pairwise
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from cubes import blob, observed
from hypothesis import example, given, settings
from hypothesis import strategies as st

import brightcore as bc
from brightcore.detection import blocks, disk_cache
from brightcore.layers import cuts, layer

SHAPE = (170, 36, 40)


@pytest.fixture(scope="module")
def cube():
    """Events of all lengths, gaps of all kinds, and an exposure that varies."""
    data = bc.simulate(seed=4, shape=SHAPE, n_events=40).cube.values
    data = data + blob(SHAPE, 80, 18, 20, 2000, sigma_t=25, vx=0.1)
    exposure = np.random.default_rng(0).uniform(0.9, 1.1, len(data))
    data[31], data[100:107], data[::4, :, 8:11], data[:, :3] = np.nan, np.nan, np.nan, np.nan
    return observed(data * exposure[:, None, None], exposure=exposure)


@pytest.fixture(scope="module")
def in_memory(cube):
    return cache(partial(bc.detect, cube))


def assert_same(a, b):
    assert len(a.events) > 10
    assert a.events["duration_frames"].max() > 30
    for table in ("events", "tracks", "fragments"):
        pd.testing.assert_frame_equal(getattr(a, table), getattr(b, table), check_exact=True)
    np.testing.assert_array_equal(a.labels, b.labels)
    assert a.summary == b.summary


@pytest.mark.parametrize(
    "options", [{}, {"noise": "running"}, {"noise": "measured"}, {"method": "matched"}], ids=str
)
@settings(max_examples=5)
@example(seams=set(range(3, 170, 3)), tile=40)
@given(seams=st.sets(st.integers(1, SHAPE[0] - 1), max_size=25), tile=st.integers(15, 40))
def test_nothing_depends_on_the_chunks(cube, in_memory, options, seams, tile):
    lengths = tuple(b - a for a, b in pairwise([0, *sorted(seams), SHAPE[0]]))
    lazy = cube.chunk({"time": lengths, "y": tile, "x": tile})
    with mock.patch.object(blocks, "BLOCK_VOXELS", 17 * SHAPE[1] * SHAPE[2]):
        result = bc.detect(lazy, **options)
    assert_same(result, in_memory(**options))


@pytest.mark.parametrize("method", ["bandpass", "matched"])
def test_nor_on_the_blocks_in_memory_or_on_spilling_to_disk(cube, method, monkeypatch):
    expected = bc.detect(cube, method=method)
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 1)
    monkeypatch.setattr(disk_cache, "MAX_IN_MEMORY", 0)
    assert_same(bc.detect(cube, method=method), expected)
    lazy = bc.detect(cube.chunk(time=9), method=method)
    assert_same(lazy, expected)
    assert lazy.labels.chunks is not None
    for name in ("data", "significance", "difference"):
        np.testing.assert_array_equal(layer(lazy, name, 81), layer(expected, name, 81))
    pd.testing.assert_frame_equal(cuts(lazy, 80, 18, 20)["t"], cuts(expected, 80, 18, 20)["t"])
