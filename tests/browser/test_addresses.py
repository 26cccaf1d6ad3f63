"""The operator's address is fetched, and nothing that a viewer types, links to or drops."""

from urllib.parse import quote

import pytest
from archive import fits_bytes, results_that_name
from browsing import server_process
from cubes import two_events
from playwright.sync_api import expect

import brightcore as bc


@pytest.mark.slow
def test_only_the_operators_address_is_fetched(new_viewer, archive, cache, tmp_path):
    own = archive.put("/own.fits", fits_bytes(two_events()))
    other = archive.put("/other.fits", fits_bytes(two_events(seed=1)))
    (elsewhere := tmp_path / ".elsewhere").mkdir()
    dropped = results_that_name(other, elsewhere)["downloaded.nc"]
    (tmp_path / "shared.nc").write_bytes(dropped)
    with server_process(tmp_path, own) as (url, _):
        viewer = new_viewer().open(f"{url}?file={quote(other)}")
        expect(viewer.control("source")).to_have_text("own.fits")
        expect(viewer.page.get_by_text("is not in the served folder")).to_be_visible()
        viewer.control("dismiss").click()

        viewer.control("tab-Tuning").click()
        viewer.type("name", other)
        viewer.control("save").click()
        expect(viewer.control("outcome")).to_contain_text("does not exist")
        viewer.type("name", "mine")
        viewer.control("save").click()
        expect(viewer.control("outcome")).to_contain_text("Saved as mine.nc")
        assert bc.open_result("mine.nc").meta["source"]["addresses"] == [own]

        viewer.control("job-region").click()
        viewer.control("add-second").click()
        viewer.control("shared.nc").click()
        expect(viewer.page.get_by_text(other).first).to_be_visible()

        viewer.open(url).control("tab-Open").click()
        with viewer.page.expect_file_chooser() as chooser:
            viewer.page.get_by_text("Browse", exact=True).click()
        chooser.value.set_files({"name": "dropped.nc", "mimeType": "", "buffer": dropped})
        expect(viewer.control("source")).to_have_text("named.fits")
        expect(viewer.page.get_by_text(f"brightcore info {other}").first).to_be_visible()
    assert (archive.connections, archive.requests) == (1, [("GET", "/own.fits")])
    assert {path.suffix for path in cache.glob("*/[!.]*")} == {".fits", ".json"}
