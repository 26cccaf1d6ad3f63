"""Frames as they are packed for the browser, unpacked here in plain NumPy."""

import zlib

import numpy as np
from brightcore.dashboard.ui.reel import pack_images
from hypothesis import given
from hypothesis import strategies as st


def unpacked(levels):
    (about,), content = pack_images({"id": (levels, {})})
    changes = np.frombuffer(zlib.decompress(content), np.uint8).reshape(about["shape"]).tolist()
    rows = [[0] * len(changes[0])]
    for line in changes:
        code, pairs = 0, zip(rows[-1], line, strict=True)
        rows.append([code := ((code + below) // 2 + change) % 256 for below, change in pairs])
    codes, step = np.array(rows[1:]), about["step"]
    back = np.where(codes, np.minimum(codes * step - step // 2, 255), 0)
    return back, len(content)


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
    mask = np.ones((500, 500), np.uint8)
    mask[10:30, 5], mask[40:45, 20:50] = 4, 2
    assert (unpacked(mask)[0] == mask).all()


def test_a_large_smooth_image_is_off_by_two_levels_at_most():
    ramp = np.tile(np.linspace(1, 255, 500).astype(np.uint8), (500, 1))
    assert abs(unpacked(ramp)[0] - ramp).max() == 2
