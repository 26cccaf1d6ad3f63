"""The manual's recipes for a method and a column, followed to the page, the files and a review."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from brightcore.dashboard import Explorer
from cubes import blob, noisy, observed, two_events
from scipy import ndimage

import brightcore as bc
from brightcore import layers
from brightcore.detection.detector import METHODS
from brightcore.detection.measurements import MEASUREMENTS
from brightcore.export import write_table
from brightcore.settings import METHOD_NAMES

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"
METHOD, COLUMN, VIEW = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S)


@pytest.fixture(autouse=True)
def forget_afterwards():
    yield
    MEASUREMENTS.clear()
    for name in METHOD_NAMES[2:]:
        METHOD_NAMES.remove(name)
        del METHODS[name]


@pytest.fixture
def script():
    names = {"__name__": "script"}
    exec(METHOD, names)
    return names


def test_the_wavelet_method_finds_the_planted_events(script):
    result, truth = script["result"], script["simulation"].truth
    assert result.settings.method == "wavelet" and "wavelet" in str(result)
    found = result.events[["t_frame", "y_px", "x_px"]].to_numpy()
    apart = np.linalg.norm(found[:, None] - truth[["t_frame", "y_px", "x_px"]].to_numpy(), axis=2)
    assert (apart.min(axis=0) < 3).mean() > 0.7 and (apart.min(axis=1) < 3).mean() > 0.8
    assert layers.explain(result, 0, 0, 0).endswith("below the threshold of 6.")
    t, y, x = result.events.loc[1, ["peak_frame", "peak_y_px", "peak_x_px"]].astype(int)
    assert layers.layer(result, "significance", t)[y, x] > 6


def test_its_result_is_explored_and_reviewed_where_the_method_is_unknown(script, tmp_path):
    path = script["result"].save(tmp_path / "run.nc", embed_cube=True)
    METHOD_NAMES.remove("wavelet")
    del METHODS["wavelet"]
    result = bc.open_result(path)
    pd.testing.assert_frame_equal(result.events, script["result"].events)
    explorer = Explorer(result)
    explorer.state.focus = 1
    assert len(explorer.state.selection) == len(result.events)
    assert layers.explain(result, 0, 0, 0) == "Not detected by the wavelet method."
    review = bc.open_review(result, reviewer="A")
    review.mark(1, "real")
    assert review.columns()["verdict"][1] == "real"
    write_table(result, tmp_path / "events.ecsv")
    assert Table.read(tmp_path / "events.ecsv").meta["settings"]["method"] == "wavelet"
    with pytest.raises(bc.SettingsError, match="wavelet method is not defined here"):
        bc.redetect(result)
    assert bc.redetect(result, method="matched").settings == bc.Settings()


def test_a_script_gives_its_method_to_the_commands(tmp_path):
    np.save(tmp_path / "cube.npy", two_events())
    (tmp_path / "mine.py").write_text(
        METHOD.partition("simulation =")[0] + "import brightcore.cli\nbrightcore.cli.main()"
    )
    command = [sys.executable, "mine.py", "detect", "cube.npy", "-o", "r.nc", "--method", "wavelet"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert len(bc.open_result(tmp_path / "r.nc").events) == 2


def test_an_unknown_or_a_taken_name_is_refused():
    with pytest.raises(bc.SettingsError, match="Choose from: bandpass, matched"):
        bc.detect(two_events(), method="wavelet")
    with pytest.raises(bc.SettingsError, match="called matched already"):
        type("Mine", (bc.Detector,), {}, name="matched")
    with pytest.raises(bc.SettingsError, match="area_px already"):
        bc.measurement("area_px")


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"reliability": [0, 50, 90]}, "from 0 to 1"),
        ({"size": [5, 6]}, "each label from 0 to 2"),
        ({"area_px": [0, 1, 1]}, "already"),
        ({"id": [0, 1, 1]}, "already"),
        ({"a b": [0, 1, 1]}, "cannot name"),
    ],
)
def test_a_mask_is_labelled_and_a_column_that_would_mislead_is_refused(columns, words):
    cube = observed(two_events())
    mask = ndimage.binary_opening(cube.values > 200)
    assert len(bc.EventVoxels.from_labels(mask, cube).flags) == 2
    with pytest.raises(bc.BrightcoreError, match=words):
        bc.EventVoxels.from_labels(mask, cube, **columns)


def test_labels_are_measured_above_each_pixels_median_in_the_tables_unit():
    data = np.full((9, 8, 8), 100, np.float32)
    labels = np.zeros(data.shape, int)
    labels[2:4, 1, 1:3], labels[6, 5, 5:7] = 7, 2
    data += 10 * labels
    data[6, 5, 6] = np.nan

    class Given(bc.Detector, name="given"):
        def find(self, settings, progress):
            return bc.EventVoxels.from_labels(labels, self.cube, label=np.arange(8))

    cube = observed(data).assign_coords(exposure=("time", np.full(9, 2.0)))
    events = bc.detect(cube, method="given").events
    names = ["label", "volume_vox", "total_brightness", "background", "x_px", "flags"]
    assert events[names].to_numpy().tolist() == [[7, 4, 140, 50, 1.5, 0], [2, 1, 10, 50, 5, 8]]
    labels[:] = 0
    assert bc.detect(cube, method="given").events.empty


def test_the_new_column_is_right_and_reaches_the_page_and_the_exports(script, tmp_path):
    exec(COLUMN, script)
    t, y, x = np.indices((30, 64, 64))
    long = 3000 * np.exp(-0.5 * (((t - 20) / 2) ** 2 + ((y - 44) / 1.5) ** 2 + ((x - 40) / 3) ** 2))
    path = bc.detect(noisy(t.shape) + blob(t.shape, 9, 15, 15, 3000) + long).save(
        tmp_path / "run.nc", embed_cube=True
    )
    MEASUREMENTS.clear()
    result = bc.open_result(path)
    assert result.events["elongation"].tolist() == pytest.approx([1, 2], rel=0.1)
    assert "elongation" in Explorer(result).state.choices()
    write_table(result, tmp_path / "events.ecsv")
    assert Table.read(tmp_path / "events.ecsv")["elongation"].description.startswith("Length over")


def test_an_events_image_and_row_agree_and_a_failure_names_the_event():
    bc.measurement("light", unit="{brightness}")(lambda event: event.image.sum())
    bc.measurement("share")(lambda event: event.row["light"] / event.row["total_brightness"])
    result = bc.detect(two_events(), method="bandpass")
    assert result.events["share"].tolist() == pytest.approx([1, 1])
    assert result.column("light").unit == result.column("total_brightness").unit
    bc.measurement("broken")(lambda event: 1 / 0)
    with pytest.raises(ZeroDivisionError) as error:
        bc.detect(two_events())
    assert "measuring broken of event 1" in error.value.__notes__[0]


def test_the_view_of_stock_widgets_reads_and_changes_the_selection(script):
    exec(VIEW, script)
    explorer = script["explorer"]
    button, text = explorer.tabs["Total"][0]
    button.clicks += 1
    total = explorer.state.events.nlargest(3, "max_brightness")["total_brightness"].sum()
    assert text.object == f"Total brightness: {total:.0f}"


def test_a_surveys_workers_are_given_the_method_and_the_column(script, tmp_path):
    exec(COLUMN, script)
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in" / "a.npy", two_events())
    survey = bc.run_survey(tmp_path / "in", tmp_path / "out", method="wavelet", workers=1)
    assert survey.events["elongation"].tolist() == pytest.approx([1, 1], abs=0.2)
