"""People can type: in every field of every served app, and all through the README's story."""

import subprocess
import sys
from functools import partial

import pytest
from astropy.io import fits
from astropy.table import Table
from brightcore.dashboard.server.routes import Site
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.validation.layout import validation_page
from browsing import server_process, serving
from explorer_data import small_cube
from fields import try_keys, type_in_every_field
from playwright.sync_api import expect
from reviewed import detected, said
from small_surveys import survey_of, unlike_results

import brightcore as bc

CLIPBOARD = {"permissions": ["clipboard-read", "clipboard-write"]}
BANDPASS = {"t_high", "t_low", "f_low", "f_high", "min_voxels", "min_frames", "margin"}


@pytest.mark.slow
def test_every_field_of_every_app_takes_keys(new_viewer, tmp_path):
    detected(tmp_path / "run.nc", method="bandpass")
    (tmp_path / "survey").mkdir()
    survey_of(unlike_results(), tmp_path / "survey")
    routes = {
        "/": Site.from_source(tmp_path / "run.nc").page,
        "/validate": partial(validation_page, None),
        "/survey": Site.from_source(tmp_path / "survey").page,
    }
    with serving(routes) as server:
        viewer = new_viewer(**CLIPBOARD).open(f"{url_of(server)}?event=1")
        viewer.sign("reviewer-a")
        expect(viewer.control("my-note")).to_be_enabled()
        reviews = {"reviewer", "my-tags", "my-note", "all-tags", "selection-name"}
        others = {"low", "high", "name", "range-low", "range-high"}
        assert type_in_every_field(viewer) >= BANDPASS | reviews | others
        assert not (tmp_path / "run.reviews.sqlite").exists()  # no letter was taken for a verdict

        viewer.type("my-tags", "jet", then="Tab")  # which saves, and goes on to the note
        viewer.page.keyboard.type("typed while the tags are saved", delay=15)
        viewer.page.keyboard.press("Enter")
        expect(viewer.control("saved")).to_have_text("Saved: your note on event 1")
        assert said(bc.open_review(tmp_path / "run.nc")) == {
            (1, "reviewer-a"): ("", "jet", "typed while the tags are saved")
        }

        viewer.click("player", 2, 2)
        try_keys(viewer.page, viewer.control("missed-note"))
        viewer.control("job-region").click()
        try_keys(viewer.page, viewer.control("line-width"))
        viewer.control("job-judge").click()
        viewer.choose(viewer.control("order"), "Random")
        try_keys(viewer.page, viewer.control("order-seed"))

        viewer.open(f"{url_of(server)}validate?size=small", plots=11)
        assert type_in_every_field(viewer) >= BANDPASS | {"seed", "sweep-t_high", "low"}
        viewer.type("seed", "5")
        viewer.page.wait_for_url("**/*seed=5*")
        type_in_every_field(viewer.open(f"{url_of(server)}survey", plots=6))


@pytest.fixture(params=["built", pytest.param("real", marks=pytest.mark.slow)])
def observation(request, tmp_path):
    if request.param == "real":
        return request.getfixturevalue("real_data") / "aia304"
    header = fits.Header({"BUNIT": "DN", "CADENCE": 10.0})
    fits.writeto(tmp_path / "sun.fits", small_cube().values, header)
    return tmp_path / "sun.fits"


def test_the_story_of_the_readme(observation, new_viewer, tmp_path):
    def command(*words):
        run = [sys.executable, "-m", "brightcore", *map(str, words)]
        subprocess.run(run, cwd=tmp_path, check=True, capture_output=True)

    command("detect", observation, "-o", "run.nc")
    events = bc.detect(bc.open_cube(observation), t_high=6, t_low=5).events
    reliable = events.query("reliability >= 0.5")
    chosen = reliable.index[reliable.n_frag == 1]
    assert 2 < len(chosen) < len(events)
    with server_process(tmp_path, "run.nc") as (url, _):
        viewer = new_viewer().open(url)
        page = viewer.page
        viewer.control("tab-Tuning").click()
        viewer.choose(viewer.control("method"), "bandpass")
        viewer.type("t_low", "5")
        viewer.type("t_high", "66", then="Backspace")
        page.keyboard.press("Tab")
        expect(viewer.control("count")).to_contain_text(f"{len(events)} events")

        viewer.control("Fragments").click()
        viewer.control("Unfragmented").click()
        expect(viewer.control("count")).to_contain_text(f"{len(chosen)} of")
        viewer.sign("Zoë")
        page.keyboard.press("n")
        viewer.wait_for_event(chosen[0])
        page.keyboard.press("r")
        viewer.wait_for_event(chosen[1])
        viewer.type("my-note", "#2 is a jet, or a ray?")
        expect(viewer.control("saved")).to_have_text(f"Saved: your note on event {chosen[1]}")

        viewer.control("tab-Tuning").click()
        viewer.type("name", "my run", then=None)
        viewer.control("save").dblclick()
        expect(viewer.control("outcome")).to_contain_text("Saved as my run.nc. Your reviews")
        page.wait_for_url("**/?file=my+run.nc&*")
        page.keyboard.press("u")
        expect(viewer.control("saved")).to_have_text(f"Saved: event {chosen[1]} is unsure")
        viewer.control("download").click()
        with page.expect_download() as download:
            viewer.control("download-ecsv").click()
        downloaded = Table.read(download.value.path(), format="ascii.ecsv")
        viewer.close()

    command("export", "my run.nc", "-o", "events.ecsv")
    exported = Table.read(tmp_path / "events.ecsv")
    assert list(downloaded["event_id"]) == list(chosen)
    assert list(exported["total_brightness"]) == pytest.approx(list(events.total_brightness))
    for table in (downloaded, exported):
        table = table.to_pandas().set_index("event_id")
        assert list(table.verdict[chosen[:3]]) == ["real", "unsure", "unreviewed"]
        assert table.notes[chosen[1]] == "Zoë: #2 is a jet, or a ray?"
