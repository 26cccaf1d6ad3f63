import pandas as pd
import pytest
from brightcore.dashboard import write_report
from playwright.sync_api import expect
from reviewed import detected

from brightcore.columns import flag_names
from brightcore.reviews import open_review

HOSTILE = "</script><img src=x onerror=throw(1)> {{ 7 * 7 }}"


@pytest.mark.slow
def test_the_report_is_linked_with_no_server_and_no_network(new_viewer, tmp_path):
    result = detected(name=HOSTILE)
    result.run = result.run | {"brightness_unit": f"$${HOSTILE}$$"}
    result.path, events = tmp_path / "run.nc", result.events
    review = open_review(result, reviewer=HOSTILE)
    review.mark([1, 2], "artefact", note=HOSTILE)
    review.tag(events, ['="a"', "</script><b>"])
    review.mark_missed(5, 40, 41, note="overlooked")
    write_report(result, tmp_path / "report.html")

    viewer, requests = new_viewer(size=(1300, 1300), offline=True), []
    page = viewer.page
    page.on("request", lambda request: requests.append(request.url))
    viewer.open((tmp_path / "report.html").as_uri(), plots=11)
    expect(page.locator("#count")).to_have_text(f"{len(events)} events")
    expect(page.locator("h1")).to_contain_text(HOSTILE)
    expect(page.locator("#review")).to_contain_text(f"{HOSTILE}: 0 real, 2 artefact")
    expect(page.locator("#review")).to_contain_text(f"54140{HOSTILE}")
    expect(page.locator("#events tr").first).to_contain_text('</script><b>, ="a"')
    expect(page.locator("#settings")).to_contain_text("False alarms0.02")

    def widest_gap(values):
        """A place to cut that no rounding to screen pixels can move past an event."""
        middle = values.sort_values()[5:-5]
        return middle.rolling(2).mean()[middle.diff().idxmax()]

    x, t = widest_gap(events.x_px), widest_gap(events.t_frame)
    viewer.drag("map", (x, 100), (0, -4))
    viewer.drag("histogram:t_frame", (t, 0.5), viewer.within("histogram:t_frame", 0.995, 0.5))
    page.get_by_role("button", name="artefact").click()
    chosen = events.query(f"x_px < {x} and t_frame > {t}").drop([1, 2], errors="ignore")
    assert len(chosen) > 1
    expect(page.locator("#count")).to_have_text(f"{len(chosen)} of {len(events)} events")
    assert sum(viewer.layer("bars:area_arcsec2")["chosen"]) == len(chosen)
    with page.expect_download() as download:
        page.locator("#download").click()
    table = pd.read_csv(download.value.path(), index_col="event_id")
    pd.testing.assert_series_equal(table.area_arcsec2, chosen.area_arcsec2, check_index_type=False)
    assert set(table.verdict + table.tags) == {'unreviewed</script><b>, ="a"'}
    assert table["flags"].fillna("").tolist() == chosen["flags"].map(flag_names).tolist()

    for label in ("real", "unsure", "disputed", "unreviewed"):
        page.get_by_role("button", name=label).click()
    expect(page.locator("#count")).to_have_text(f"0 of {len(events)} events")
    page.locator("#clear").click()
    expect(page.locator("#count")).to_have_text(f"{len(events)} events")
    assert [url for url in requests if not url.startswith(("blob:", "data:"))] == [page.url]


def test_a_result_with_no_events(new_viewer, tmp_path):
    write_report(detected(t_high=1e6), tmp_path / "report.html")
    page = new_viewer(offline=True).page
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_text("There are no events to plot")).to_be_visible()
