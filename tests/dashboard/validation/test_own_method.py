"""A user's own method and column in the validation app, the report and the HoloViews elements."""

import pytest
from brightcore.dashboard import Validation, ValidationState, elements, write_report
from brightcore.dashboard.validation.cubes import Recipe, make_cube
from scipy import ndimage

import brightcore as bc
from brightcore.detection.detector import METHODS
from brightcore.settings import METHOD_NAMES

RECIPE = Recipe(size="small", seed=2)


def forget_method():
    if METHODS.pop("brightest", None):
        METHOD_NAMES.remove("brightest")


@pytest.fixture
def result():
    class Brightest(bc.Detector, name="brightest"):
        def find(self, settings, progress):
            excess = self.cube - self.cube.median("time")
            labels, _ = ndimage.label(excess > excess.quantile(0.999))
            return bc.EventVoxels.from_labels(labels, self.cube)

    result = bc.detect(make_cube(RECIPE, None).cube, method="brightest")
    result.events = result.events.assign(roundness=result.events["area_px"] / 3, n_peaks=1)
    yield result
    forget_method()


def test_the_validation_app_shows_it_and_can_return_to_it(result):
    state = ValidationState(result, make_cube(RECIPE, None))
    app = Validation(state, recipe=RECIPE)
    state.color_by = "roundness"
    state.focus = 1
    for label in ("Table", "Inspector", "Settings", "Sweep"):
        app.tabs.active = label
    assert state.choices()["n_peaks"] == "N peaks"
    assert "no settings to sweep" in app.tabs["Sweep"].controls.spec
    for index, method in ((1, "matched"), (2, "brightest")):
        app.cubes.controls.use("detector", index)
        assert state.result.settings.method == method


def test_a_report_and_plots_need_no_code_of_the_method(result, tmp_path):
    result.save(tmp_path / "run.nc", embed_cube=True)
    forget_method()
    stored = bc.open_result(tmp_path / "run.nc")
    write_report(stored, tmp_path / "report.html", color_by="roundness", layer="significance")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<th>Method</th><td>brightest</td>" in page
    assert "<th>High threshold</th>" not in page
    assert elements.dataset(stored).get_dimension("roundness").label == "Roundness"
