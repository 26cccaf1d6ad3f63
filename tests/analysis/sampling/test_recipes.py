"""The manual's recipes for other observations and sunpy's maps."""

import numpy as np
import pytest
from manual import DOCS, follow
from solar_scenes import CENTRE, earth, painted

import brightcore as bc

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("page", ["sampling.md", "sunpy.md"])
def test_the_manuals_examples_run(result, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result.save("run.nc", embed_cube=True)
    (tmp_path / "hmi").mkdir()
    for second in (0, 200, 400):
        field = painted(lambda lon, _: 200 * (lon - 19), earth(second), CENTRE, 1.0, bunit="G")
        field.save(f"hmi/{second}.fits")
    field.save("magnetogram.fits")
    printed = follow((DOCS / page).read_text(encoding="utf-8"))
    assert "arcsec⁻² s⁻¹" in printed or (tmp_path / "events.png").exists()


def test_the_manuals_map_of_mu_agrees_with_the_column(result):
    blocks = (DOCS / "regions.md").read_text(encoding="utf-8").split("```")
    recipe = next(block for block in blocks if "rsun_obs" in block).removeprefix("python")
    exec(recipe, names := {"bc": bc, "result": result})
    y, x = result.events[["y_px", "x_px"]].round().astype(int).values.T
    assert np.asarray(names["mu"])[y, x] == pytest.approx(result.events["mu"].values, abs=5e-4)
