"""Frames as they are packed for the browser, unpacked here in plain NumPy."""

import zlib

import numpy as np
from brightcore.dashboard.ui.reel import pack_images
from hypothesis import given
from hypothesis import strategies as st


def unpacked(levels):
    (about,), content = pack_images({"id": (levels, {})})
    codes = np.frombuffer(zlib.decompress(content), np.uint8).cumsum(dtype=np.uint8).astype(int)
    step = about["step"]
    back = np.where(codes, np.minimum(codes * step - step // 2, 255), 0)
    return back.reshape(about["shape"]), len(content)


@given(st.floats(0, 60), st.integers(1, 255))
def test_rounding_stays_well_under_the_noise_and_keeps_what_is_missing(noise, level):
    random = np.random.default_rng(0)
    levels = np.clip(random.normal(level, noise, (100, 120)), 1, 255).astype(np.uint8)
    levels[:, 50:53] = 0
    back, size = unpacked(levels)
    assert ((back == 0) == (levels == 0)).all()
    assert abs(back - levels).max() <= 0.3 * noise
    assert size < 0.65 * levels.size


def test_classes_stay_exact():
    mask = np.ones((60, 60), np.uint8)
    mask[10:30, 5], mask[40:45, 20:50] = 4, 2
    assert (unpacked(mask)[0] == mask).all()
