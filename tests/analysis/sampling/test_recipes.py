"""The manual's recipes for other observations and sunpy's maps."""

import numpy as np
import pandas as pd
import pytest
from manual import DOCS, follow
from scipy.ndimage import map_coordinates
from solar_scenes import CENTRE, at_start, earth, painted

import brightcore as bc

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def field(result, tmp_path, monkeypatch):
    """Write the files that the pages open, and return the true field under each event."""
    monkeypatch.chdir(tmp_path)
    result.save("run.nc", embed_cube=True)
    (tmp_path / "hmi").mkdir()
    for second in (0, 200, 400):
        image = painted(lambda lon, _: 60 * (lon - 19), earth(second), CENTRE, 1.0, bunit="G")
        image.save(f"hmi/{second}.fits")
    image.save("magnetogram.fits")
    return 60 * (at_start(result.events)[0] - 19)


def variables_after(page, names):
    """Follow a page of the manual, and return some of its Python variables."""
    keep = f"import pandas; pandas.to_pickle([{names}], 'kept.pickle')"
    follow((DOCS / page).read_text(encoding="utf-8") + f"\n```python\n{keep}\n```\n")
    return pd.read_pickle("kept.pickle")


def test_the_sampling_page_measures_the_field_and_its_classes(field):
    table, added, classes = variables_after("sampling.md", "table, sampled.events, classes")
    saved = bc.open_result("sampled.nc").events
    for means in (table["mean_during"], added["hmi_mean_during"], saved["hmi_mean_during"]):
        assert means.values == pytest.approx(field, abs=1)
    network = np.count_nonzero(abs(field) > 30)
    assert 0 < network < len(field)
    assert classes["events"].to_dict() == {0: len(field) - network, 1: network}


def test_the_sunpy_page_puts_the_events_on_another_map(field, tmp_path):
    data, x, y = variables_after("sunpy.md", "field.data, x.value, y.value")
    assert map_coordinates(data, [y, x], order=1) == pytest.approx(field, abs=0.01)
    assert (tmp_path / "events.png").exists()


def test_the_manuals_map_of_mu_agrees_with_the_column(result):
    blocks = (DOCS / "regions.md").read_text(encoding="utf-8").split("```")
    recipe = next(block for block in blocks if "rsun_obs" in block).removeprefix("python")
    exec(recipe, names := {"bc": bc, "result": result})
    y, x = result.events[["y_px", "x_px"]].round().astype(int).values.T
    assert np.asarray(names["mu"])[y, x] == pytest.approx(result.events["mu"].values, abs=5e-4)
