"""The Heating job, under a real mouse."""

import numpy as np
import pytest
from brightcore.dashboard.server.routes import Site
from brightcore.dashboard.server.run import url_of
from browsing import serving
from playwright.sync_api import expect

import brightcore as bc


@pytest.mark.slow
def test_the_plots_are_the_cores_and_outlast_a_reload(new_viewer, tmp_path):
    result = bc.detect(bc.simulate(shape=(60, 96, 96), n_events=120, seed=1).cube)
    site = Site.from_source(result.save(tmp_path / "run.nc", embed_cube=True))
    energy = bc.frequency_distribution(bc.add_energy(result, "2e19 erg/(DN s)"), "energy_erg")

    def shows_the_energies():
        rates = np.log10(energy.table["detected_rate"].where(lambda rate: rate > 0).dropna())
        drawn = np.array(viewer.layer("frequency.detected")["y"], float)
        assert drawn[np.isfinite(drawn)] == pytest.approx(rates.to_numpy(), abs=1e-4)
        expect(viewer.control("waits")).to_have_text(str(bc.recurrence(result, radius_px=4)))
        expect(viewer.control("stack")).to_have_text(str(bc.stack(result)))

    with serving({"/": site.page}) as server:
        viewer = new_viewer(size=(1280, 720)).open(url_of(server), 6)
        viewer.control("job-heating").click()
        viewer.type("calibration", "2e19 erg/(DN s)")
        viewer.type("site-radius", "4")
        viewer.until(shows_the_energies)
        viewer.page.wait_for_url("**radius_px**")
        viewer.page.reload()
        viewer.wait_drawn(4)
        viewer.until(shows_the_energies)
