"""Tiny cubes whose answers can be worked out by hand."""

import numpy as np
import pytest
from cubes import START, observed

import brightcore as bc

SHAPE = (21, 24, 24)
# Three taps of the whole band pass every voxel unchanged: an event is what exceeds 100 + 8 * 10.
PLAIN = {"f_low": 0, "f_high": 1, "kernel_length": 3, "min_voxels": 1, "min_frames": 1}
PLAIN |= {"t_high": 8, "t_low": 6}
# In a pixel of 0.5 arcsec. From 150 million km, the surface there is 677,400 km nearer.
KM = 0.5 * (1.5e8 - 677_400) * np.pi / 648_000


def drawn(*voxels):
    cube = np.full(SHAPE, 100.0)
    for where, excess in voxels:
        cube[where] += excess
    return cube


@pytest.fixture
def mover():
    """Two pixels, of 400 and 200 counts, then 800 and 400, then 400 and 200, moving along x."""
    steps = [((9, 10, 5), 300), ((9, 10, 6), 100), ((10, 10, 6), 700), ((10, 10, 7), 300)]
    return drawn(*steps, ((11, 10, 7), 300), ((11, 10, 8), 100))


def test_every_quantity_in_pixels(mover):
    result = bc.detect(mover, **PLAIN)
    (event,) = result.events.to_dict("records")
    expected = {
        **{"t_frame": 10, "y_px": 10, "x_px": 6 + 1 / 3, "duration_frames": 3, "volume_vox": 6},
        **{"area_px": 2, "background": 100, "max_brightness": 700, "total_brightness": 1800},
        **{"n_frag": 1, "speed_px_frame": 1, "flags": 0, "first_frame": 9, "last_frame": 11},
        **{"peak_frame": 10, "peak_x_px": 6, "rise_frames": 1.5, "decay_frames": 1.5},
        **{"vx_px_frame": 1, "vy_px_frame": 0, "direction_deg": 0, "path_length_px": 2},
    }
    assert {name: event[name] for name in expected} == pytest.approx(expected)
    assert not {"time", "x_arcsec", "duration_s", "area_arcsec2", "speed_km_s"} & set(event)
    tracks = result.tracks[["frame", "area_px", "max_brightness", "total_brightness", "n_frag"]]
    assert tracks.values.tolist() == [
        [9, 2, 300, 400, 1],
        [10, 2, 700, 1000, 1],
        [11, 2, 300, 400, 1],
    ]
    assert result.density() == (pytest.approx(1 / (19 * 22 * 22)), "px⁻¹ frame⁻¹")


def test_every_quantity_in_physical_units_with_an_uneven_cadence(mover):
    seconds = np.arange(21) * 10.0 + 10 * (np.arange(21) > 10)  # 20 s from frame 10 to 11
    result = bc.detect(observed(mover, seconds=seconds, roll=90), **PLAIN)
    (event,) = result.events.to_dict("records")
    assert event["time"] == START + np.timedelta64(100, "s")
    expected = {
        **{"background": 50, "max_brightness": 350, "total_brightness": 900},  # in 2 s
        **{"x_arcsec": 100 - 5, "y_arcsec": -200 + 19 / 6, "area_arcsec2": 0.5},
        **{"duration_s": 40, "rise_s": 15, "decay_s": 25, "path_length_km": 2 * KM},
        "speed_km_s": (KM / 10 + KM / 20) / 2,
    }
    assert {name: event[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert result.density() == (pytest.approx(1 / (22 * 22 * 0.25 * 200)), "arcsec⁻² s⁻¹")


def test_density_leaves_out_missing_pixels_dropped_frames_and_long_gaps(mover):
    mover[0], mover[1:, 20:] = np.nan, np.nan
    seconds = np.arange(21) * 10.0 + 5000 * (np.arange(21) > 17)
    density = bc.detect(observed(mover, seconds=seconds), **PLAIN).density()[0]
    assert density == pytest.approx(1 / (18 * 22 * 0.25 * 160))  # frames 2 to 16, and 19


def test_positions_stay_in_the_sources_pixels_after_cutting(mover):
    from brightcore.cube import as_cube

    cube = as_cube(observed(mover))
    whole, cut = (bc.detect(each, **PLAIN).events for each in (cube, cube[3:, 4:, 2:20]))
    names = ["t_frame", "y_px", "x_px", "peak_frame", "peak_x_px", "x_arcsec", "y_arcsec"]
    np.testing.assert_allclose(cut[names], whole[names])
    flipped = bc.detect(cube[:, ::-1], **PLAIN).events
    np.testing.assert_allclose(flipped[names], whole[names])


def test_fragments_are_followed_through_a_split_and_a_merge():
    bar, left, right = np.s_[10, 8:13], np.s_[10, 8:10], np.s_[10, 11:13]
    apart = [((10, 10, slice(7, 9)), 500), ((10, 10, slice(12, 14)), 500)]
    frames = [((8, *bar), 500), ((9, *left), 500), ((9, *right), 500), *apart, ((11, *bar), 500)]
    result = bc.detect(drawn(*frames), **PLAIN)
    (event,) = result.events.itertuples()
    assert result.tracks["n_frag"].tolist() == [1, 2, 2, 1]
    assert result.fragments["parent"].tolist() == [0, 1, 1, 2, 3, 4]
    assert result.fragments["child"].tolist() == [2, 4, 5, 6, 6, 0]
    # The split and the merge move no light as a whole; between them each half moves 1 px.
    assert event.fragment_speed_px_frame == pytest.approx(1 / 3)
    assert np.isnan(event.speed_px_frame)
    assert np.isnan(event.direction_deg)


def test_voxels_that_meet_at_an_edge_are_two_events_numbered_by_their_first_voxel():
    result = bc.detect(drawn(((9, 6, 6), 500), ((9, 5, 7), 900), ((8, 20, 1), 400)), **PLAIN)
    assert result.events["max_brightness"].to_dict() == {1: 400, 2: 900, 3: 500}


def test_a_faint_bridge_is_shared_by_the_nearest_cores():
    cube = drawn(((9, 10, slice(4, 11)), 70), ((9, 10, 4), 500), ((9, 10, 10), 500))
    assert bc.detect(cube, **PLAIN).label_frame(9)[10, 3:12].tolist() == [0, 1, 1, 1, 1, 2, 2, 2, 0]


@pytest.mark.parametrize(("volume", "frames", "found"), [(25, 5, 1), (24, 5, 0), (28, 4, 0)])
def test_size_cuts(volume, frames, found):
    cube = np.full((60, 24, 24), 100.0)
    for n in range(volume):
        cube[20 + n % frames, 10, 5 + n // frames] += 900
    settings = PLAIN | {"min_voxels": 25, "min_frames": 5}
    assert len(bc.detect(cube, **settings).events) == found


@pytest.mark.parametrize(
    ("voxel", "excess", "flag"),
    [
        ((9, 0, 5), 500, bc.Flag.EDGE),
        ((9, 5, 23), 500, bc.Flag.EDGE),
        ((0, 5, 5), 500, bc.Flag.FIRST_FRAME),
        ((20, 5, 5), 500, bc.Flag.LAST_FRAME),
        ((9, 15, 14), 500, bc.Flag.MISSING),
        ((9, 14, 14), 500, 0),
        ((9, 5, 5), 900, bc.Flag.SATURATED),
    ],
)
def test_flags(voxel, excess, flag):
    cube = observed(drawn((voxel, excess), ((9, 15, 15), np.nan)), saturation=1000)
    assert bc.detect(cube, **PLAIN).events["flags"].tolist() == [flag]
