import json
import subprocess
import sys
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from observations import SECOND, START, counts, write_iris

import brightcore as bc
from brightcore.grid import Grid
from brightcore.readers.options import ReadOptions

DATA = counts((4, 9, 11))


def test_the_options_load_without_the_heavy_libraries():
    code = "import sys, brightcore.readers.options; print({'xarray', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "region",
    ["1:5, 2:", (1, 5, 2, None), ((1, 5), (2, None)), np.s_[1:5, 2:], {"y": "2:", "x": (1, 5)}],
)
def test_a_region_gives_x_first_in_every_form(region):
    assert ReadOptions(region=region).region_slices == np.s_[2:, 1:5]


def test_changed_options_survive_json():
    local = datetime(2020, 3, 4, 6, 6, 7, tzinfo=timezone(timedelta(hours=1)))
    options = ReadOptions(frames=range(1, 3), times=np.arange(3), start_time=local, center=(1, 2))
    assert ReadOptions(**json.loads(json.dumps(options.changed()))) == options
    assert np.datetime64(options.start_time) == START


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cadance": 3}, "Did you mean cadence"),
        ({"frames": "3:1"}, "rising range"),
        ({"frames": 3}, "10:50"),
        ({"frames": "9:12"}, "there are 4 frames"),
        ({"region": "1:2"}, "x first"),
        ({"region": "20:30,:"}, "11 x 9 pixels"),
        ({"cadence": 0}, "above 0"),
        ({"gain": float("nan")}, "plain number"),
        ({"despike": "no"}, "true or false"),
        ({"observer_distance": 1}, "in meters"),
        ({"start_time": "01/02/2020"}, "ISO time"),
        ({"start_time": "2020-01-02"}, "cadence too"),
        ({"roll": 3}, "pixel_scale too"),
        ({"times": [1, 2]}, "2 values.*4 frames"),
        ({"times": [1, 3, 2, 4]}, "frame 2 is not after"),
        ({"units": "furlongs"}, "DN, DN/s or other"),
    ],
)
def test_a_bad_option_names_its_remedy(options, message):
    with pytest.raises(bc.SettingsError, match=message):
        bc.prepare(DATA, **options)


def test_metadata_can_be_given():
    given = {"gain": 3, "read_noise": 0, "saturation": 5000, "observer_distance": 5e10}
    place = {"pixel_scale": 0.5, "roll": 90, "center": "10,20", "region": "6:,:"}
    cube = bc.prepare(
        DATA, cadence=2, start_time=START, frames="1:", exposure=0.5, **given, **place
    )
    grid = Grid.from_cube(cube)
    assert given.items() <= cube.attrs.items() and (grid.exposure == 0.5).all()
    assert grid.time[0] == START + 2 * SECOND  # both refer to the data before they are cut
    assert grid.to_solar(0, 4, 1) == pytest.approx((10, 21))


def test_overrides_leave_the_rest_of_the_header_alone(tmp_path):
    path = write_iris(tmp_path / "a", DATA, PC1_1IX=0, PC1_2IX=-1, PC2_1IX=1, PC2_2IX=0)
    scaled = Grid.from_cube(bc.open_cube(path, pixel_scale=1, cadence=3))
    assert scaled.to_solar(0, 4, 7) == pytest.approx((100, -198), abs=1e-3)
    assert scaled.time[1] == START + (6 + 3) * SECOND
    upright = Grid.from_cube(bc.open_cube(path, roll=0))
    assert upright.to_solar(0, 4, 7) == pytest.approx((100 + 2 * 0.16635, -200), abs=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_times_from_a_text_file(tmp_path, encoding):
    lines = ["# UT", *(f"2020-03-04 05:06:{second}" for second in ("07", "08,5", "10Z", "17")), ""]
    (tmp_path / "t.txt").write_bytes("\r\n".join(lines).encode(encoding))
    cube = bc.prepare(DATA, times=tmp_path / "t.txt", keep_gaps=False)
    assert ((cube.time.values - START) / SECOND).tolist() == [0, 1.5, 3, 10]
    (tmp_path / "t.txt").write_text("1\n2\n3 5\n4")
    with pytest.raises(bc.SettingsError, match=r"Line 3 .* '3 5'"):
        bc.prepare(DATA, times=tmp_path / "t.txt")


def test_rates_go_back_to_counts_only_with_an_exposure():
    np.testing.assert_array_equal(bc.prepare(DATA / 2, units="DN/s", exposure=2), DATA)
    unknown = bc.prepare(DATA / 2, units="DN/s")
    assert not unknown.counts and "exposure is unknown" in unknown.notices[0]
