"""Naming events, and which events count when none is named."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from brightcore.dashboard import Explorer, State, elements, write_report
from brightcore.dashboard.filters import Range, Reliable
from hypothesis import given
from hypothesis import strategies as st

import brightcore as bc
from brightcore.cli import main
from brightcore.export import write_table
from brightcore.figures import figure
from brightcore.powerlaws import fit_column
from brightcore.selection import chosen_rows, event_weights


@pytest.fixture(scope="module")
def result():
    """Every third event is false, and a hundred times too bright."""
    made = bc.detect(bc.simulate(shape=(60, 96, 96), n_events=150, seed=1).cube)
    false = made.events.index % 3 == 0
    made.events = made.events.assign(
        reliability=np.where(false, 0.1, 0.8),
        total_brightness=made.events["total_brightness"] * np.where(false, 100, 1),
    )
    return made


@pytest.fixture(scope="module")
def good(result):
    return result.events[result.events.index % 3 != 0]


@pytest.fixture(scope="module")
def tuned(result):
    """Another run, which has an event for each of the first one's first ids."""
    return bc.redetect(result, t_high=5, t_low=4)


def ways_to_name(events, tracks, mask, folder):
    rows = events[mask]
    rows.to_csv(folder / "rows.csv", float_format="%.3f")
    return {
        "ids": rows.index.tolist(),
        "a set": set(rows.index),
        "a generator": (each for each in rows.index),
        "repeated ids": tracks["event_id"][tracks["event_id"].isin(rows.index)],
        "rows": rows,
        "sorted rows": rows.sort_values("area_px"),
        "renumbered rows": rows.reset_index(),
        "rows from a file": pd.read_csv(folder / "rows.csv"),
        "an astropy table": Table.from_pandas(rows, index=True),
        "tracks": tracks[tracks["event_id"].isin(rows.index)],
        "a mask": mask,
        "a sorted mask": mask.sort_values(),
        "an array": mask.to_numpy(),
        "a list of flags": mask.tolist(),
    }


def test_every_way_to_name_events_names_the_same(result, tmp_path):
    mask = result.events["max_brightness"] > result.events["max_brightness"].quantile(0.3)
    expected = result.events.index[mask].tolist()

    def written(ids):
        write_table(result, tmp_path / "events.csv", ids=ids, overwrite=True)
        return pd.read_csv(tmp_path / "events.csv")["event_id"].tolist()

    def selected(ids):
        state = State(result)
        state.selection = ids
        return state.selected_ids.tolist()

    users = [
        (written, expected),
        (selected, expected),
        (lambda ids: sorted(bc.random_order(result, ids=ids)), expected),
        (lambda ids: fit_column(result, "max_brightness", ids=ids, bootstrap=0).n, len(expected)),
        (
            lambda ids: bc.event_density(result, ids=ids).events,
            result.events["peak_inside"][mask].sum(),
        ),
    ]
    for use, right in users:
        for way, ids in ways_to_name(result.events, result.tracks, mask, tmp_path).items():
            assert use(ids) == right, way
    assert written(result.events.loc[7]) == written(np.int64(7)) == [7]


@given(st.lists(st.integers(0, 19)))
def test_rows_come_once_each_in_the_order_given(rows):
    events = pd.DataFrame(
        {"x_px": np.arange(20.0)}, pd.Index(np.arange(20) * 3 + 1, name="event_id")
    )
    assert chosen_rows(events, events.iloc[rows]).tolist() == list(dict.fromkeys(rows))


def test_what_comes_from_another_run_is_refused(result, tuned, tmp_path):
    old = result.events.iloc[:20]
    old.to_csv(tmp_path / "old.csv")
    assert old.index.isin(tuned.events.index).all()
    stale = [
        old,
        old[["area_px"]],
        old.iloc[5],
        old["area_px"] > 3,
        result.tracks[:30],
        pd.read_csv(tmp_path / "old.csv"),
        pd.read_csv(tmp_path / "old.csv", usecols=["event_id", "total_brightness"]),
    ]
    for ids in stale:
        with pytest.raises(bc.InputError, match="another run"):
            write_table(tuned, tmp_path / "events.csv", ids=ids)
    with pytest.raises(bc.InputError, match="another run"):
        State(tuned).selection = old
    with pytest.raises(bc.InputError, match="another run"):
        figure(tuned, "fragments", extra=old[["area_px"]] * 2)


def test_numbers_that_could_be_a_mask_or_values_are_refused(result):
    events, wide = result.events, result.events["area_px"] > 3
    for ids in (events["peak_inside"], events["flags"] & 4, wide.astype(int), events["x_px"][:3]):
        with pytest.raises(bc.InputError, match="Compare them to make a mask"):
            chosen_rows(events, ids)
    for ids in (wide.to_numpy(int), np.ones(len(events), int)):
        with pytest.raises(bc.InputError, match="as booleans"):
            chosen_rows(events, ids)


def test_a_survey_refuses_the_rows_of_one_of_its_results(tmp_path):
    (tmp_path / "data").mkdir()
    for seed in (0, 1):
        made = bc.simulate(shape=(30, 64, 64), n_events=10, seed=seed)
        np.save(tmp_path / "data" / f"{seed}.npy", made.cube.values)
    survey = bc.run_survey(tmp_path / "data", tmp_path / "survey", workers=1)
    second = survey.result("1.npy")
    for ids in (second.events, second.tracks, second.events["area_px"] > 0):
        with pytest.raises(bc.InputError, match="another run"):
            survey.compare(selected=ids)
    own = bc.open_survey(tmp_path / "survey").events.query("observation == '1.npy'")
    assert survey.compare(selected=own)["events"].tolist() == [0, len(second.events)]


def test_rows_of_the_same_run_pass_after_saving_and_editing(result, tmp_path):
    opened = bc.open_result(result.save(tmp_path / "run.nc"))
    rows = result.events.iloc[3:6].assign(x_px=0.0)
    assert event_weights(opened.events, rows).index.tolist() == [4, 5, 6]


@pytest.mark.parametrize("ids", [[0], [1.5], "1", [[1, 2]], [True], True, [1, None]])
def test_what_names_no_events_is_refused(result, ids):
    with pytest.raises(bc.InputError):
        event_weights(result.events, ids)


def test_ghosts_never_count_and_an_unknown_reliability_does():
    events = pd.DataFrame({"flags": [0, 32, 0, 0, 1], "reliability": [np.nan, 1, 0.49, 0.5, 0.7]})
    assert event_weights(events).to_dict() == {0: 1, 3: 0.5, 4: 0.7}
    assert event_weights(events[["flags"]]).to_dict() == {0: 1, 2: 1, 3: 1, 4: 1}


def test_figures_and_fits_leave_out_false_events_and_say_so(result, good):
    words = f"{len(good)} of {len(result.events)} events (reliability 0.5 or more)"
    page = figure(result, "histograms")
    assert page.axes[2].lines[0].get_xdata()[0] == pytest.approx(good["total_brightness"].mean())
    assert f"{words}, about {0.2 * len(good):.0f} of them false" in page.get_suptitle()
    fit = fit_column(result, "total_brightness", bootstrap=0)
    assert fit.alpha == bc.fit_power_law(good["total_brightness"], bootstrap=0).alpha
    assert words in str(fit) and words in str(result)
    assert f"{good['fluence'].quantile(0.9):.4g}" in result._repr_html_()

    every = figure(result, "histograms", ids=result.events)
    assert every.axes[2].lines[0].get_xdata()[0] > 20 * good["total_brightness"].mean()
    assert "reliability" not in every.get_suptitle()


def test_outlines_and_reports_follow_the_rule_and_tables_do_not(result, good, tmp_path, capsys):
    shown = {each["event_id"] for each in elements.frame(result, 30).Contours.I.data}
    there = set(np.unique(result.label_frame(30))) - {0}
    assert shown == there & set(good.index) != there
    write_report(result, tmp_path / "report.html")
    assert f"The plots hold {len(good)} of" in (tmp_path / "report.html").read_text("utf-8")
    write_table(result, tmp_path / "events.csv")
    assert len(pd.read_csv(tmp_path / "events.csv")) == len(result.events)

    path = str(result.save(tmp_path / "run.nc"))
    for flags, count in (([], f"{len(good)} of"), (["--all-events"], len(result.events))):
        with pytest.raises(SystemExit):
            main(["report", path, "-o", str(tmp_path / "report.html"), "--overwrite", *flags])
        assert f"report.html: {count} " in capsys.readouterr().out


def test_the_page_opens_with_a_filter_that_only_a_second_clear_removes(result, good):
    explorer = Explorer(result)
    state, bar = explorer.state, explorer.filter_bar.controls
    assert explorer.selection.equals(good)
    assert state.density() == result.density()
    assert state.exporter("csv", selected=False)().count(b"\n") == len(result.events) + 1
    state.add_filter(Range("area_px", 5))
    bar.use("clear")
    assert state.filters == (Reliable(),)
    bar.use("clear")
    assert len(explorer.selection) == len(result.events)
    state.show(result)
    assert explorer.selection.equals(good)


def test_purity_is_of_the_reliable_events(result, good, tmp_path):
    review = bc.open_review(result, reviewer="Ada", path=tmp_path)
    review.mark(bc.random_order(result, ids=good)[:40], "real")
    assert review.purity().in_order
    assert f"the {len(good)} events with a reliability of 0.5 or more" in str(review.purity())
