import pandas as pd
import pytest
from astropy.table import Table
from reviewed import detected

from brightcore.cli import main
from brightcore.reviews import open_review, random_order


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds run.nc, reviewed."""
    monkeypatch.chdir(tmp_path)
    result = detected("run.nc")
    open_review(result, reviewer="reviewer-a").mark([1, 2], "real", note="[bold]x")
    open_review(result, reviewer="=reviewer-b").mark(2, "artefact", note="no")

    def command(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert stop.value.code == code
        return "".join(capsys.readouterr())

    return command


def test_exported_events_carry_their_verdicts(run):
    run("export run.nc -o events.csv")
    table = pd.read_csv("events.csv", index_col="event_id")
    assert table.verdict[:3].tolist() == ["real", "disputed", "unreviewed"]
    assert table.notes[2] == "'=reviewer-b: no | reviewer-a: [bold]x"
    run("export run.nc -o events.fits")
    assert Table.read("events.fits", unit_parse_strict="silent")["n_real"].sum() == 2
    detected("fresh.nc")
    run("export fresh.nc -o fresh.csv")
    assert "verdict" not in pd.read_csv("fresh.csv")
    assert "does not exist" in run("export run.nc -o x.csv --reviews mistyped.sqlite", 1)


def test_export_and_merge_elsewhere(run):
    assert "Wrote 3 reviews" in run("review export run.nc -o reviews.csv")
    assert run("review merge run.nc reviews.csv --reviews other.db").startswith("3 added, 0 unch")
    assert run("review merge run.nc reviews.csv --reviews other.db").startswith("0 added, 3 unch")
    assert "1 real, 0 artefact, 0 unsure, 1 disputed" in run(
        "review status run.nc --reviews other.db"
    )
    assert "exists already" in run("review export run.nc -o reviews.csv", 1)
    assert "no header" in run("review merge run.nc run.nc", 1)


def test_carry_reports_every_review(run):
    detected("new.nc", t_low=6)
    assert "Name the earlier result" in run("review carry run.nc", 1)
    assert "3 carried over, 0 left" in run("review carry new.nc --from run.nc --report fates.csv")
    assert pd.read_csv("fates.csv").reviewer.tolist() == [
        "reviewer-a",
        "'=reviewer-b",
        "reviewer-a",
    ]
    detected("run.nc", t_high=1e6)
    assert "(method=matched): 2 events with reviews" in run("review status run.nc")
    assert "event 1, reviewer-a, real: no longer detected" in run("review carry run.nc")


def test_status_gives_the_purity(run):
    assert "Purity     Not known yet" in run("review status run.nc --seed 3")
    review = open_review("run.nc", reviewer="reviewer-a")
    review.mark(random_order(review.result, 3)[:9], "real")
    assert "Purity     1.00 (95% interval" in run("review status run.nc --seed 3")
    assert "seed must be" in run("review status run.nc --seed -1", 1)


def test_marks_on_missed_events_are_exchanged_and_found_again(run):
    frame, y, x = open_review("run.nc").result.events.loc[1, "peak_frame":"peak_x_px"]
    detected("none.nc", t_high=1e6)
    open_review("none.nc", reviewer="reviewer-a").mark_missed(frame, y, x)
    assert "finds 0 of 1 marked as missed" in run("review status none.nc")
    assert "--missed writes the 1 mark on" in run("review export none.nc -o reviews.csv")
    assert "Wrote 1 mark on" in run("review export none.nc --missed -o missed.csv")
    assert run("review merge run.nc missed.csv --reviews other.db").startswith("1 added")
    assert "finds 1 of 1 marked as missed" in run("review carry run.nc --from none.nc")


def test_serve_refuses_at_once_what_cannot_work(run):
    assert "does not exist" in run("serve run.nc --port 0 --reviews nowhere/r.sqlite", 1)
    assert "needs a login" in run("serve run.nc --port 0 --origin https://example.org", 1)


def test_report_goes_by_the_suffix(run, tmp_path):
    run("report run.nc -o report.html")
    assert "1 disputed" in (tmp_path / "report.html").read_text("utf-8")
    assert "exists already" in run("report run.nc -o report.html", 1)
    assert "End it in .html" in run("report run.nc -o report.doc", 1)
