"""Which method runs: the matched one, unless the band-pass is named, implied or stored."""

import pickle
from pathlib import Path
from urllib.parse import parse_qsl

import numpy as np
import pytest
from brightcore.dashboard import State
from brightcore.dashboard.library import Library
from brightcore.dashboard.state.companions import keep_second_in_step
from brightcore.dashboard.state.links import linked_options, query_of, restore
from brightcore.dashboard.views.second_picker import SecondPicker
from cubes import noisy, two_events
from hypothesis import given
from hypothesis import strategies as st

import brightcore as bc
from brightcore.cli import main

DATA = Path(__file__).parent / "data"


@pytest.fixture
def library(tmp_path):
    for name, seed in (("a", 0), ("b", 1)):
        np.save(tmp_path / f"{name}.npy", two_events(seed=seed))
    return Library(tmp_path)


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ({}, "matched"),
        ({"keep_ghosts": True, "false_alarms": 1}, "matched"),
        ({"t_high": 12}, "bandpass"),
        ({"t_high": 9}, "bandpass"),  # which is its default
        ({"noise": "measured"}, "bandpass"),
        ({"t_high": 12, "method": "matched"}, "matched"),
    ],
)
def test_every_way_in_chooses_alike(library, monkeypatch, given, method):
    monkeypatch.chdir(library.folder)
    lines = (f"{name} = {value!r}".replace("True", "true") for name, value in given.items())
    Path("settings.toml").write_text("\n".join(lines))
    with pytest.raises(SystemExit):
        main(["detect", "a.npy", "--settings", "settings.toml"])
    found = [
        bc.Settings(**given),
        bc.Settings().replace(**given),
        bc.detect("a.npy", **given).settings,
        bc.redetect(bc.detect("a.npy"), **given).settings,
        bc.rerun(bc.detect("a.npy"), despike=False, **given).settings,
        bc.open_result("run.nc").settings,
        Library(".", detection=given).open("a.npy").settings,
    ]
    assert {each.method for each in found} == {method}


@given(
    st.fixed_dictionaries(
        {},
        optional={
            "method": st.sampled_from(["matched", "bandpass"]),
            "t_high": st.sampled_from([9, 12]),
            "false_alarms": st.sampled_from([0.02, 1]),
        },
    )
)
def test_settings_come_back_from_their_changes(given):
    settings = bc.Settings(**given)
    assert bc.Settings(**settings.changed()) == bc.Settings(**settings.stated()) == settings
    assert pickle.loads(pickle.dumps(settings)) == settings


def test_what_was_stored_keeps_the_band_pass():
    assert bc.Settings(**bc.read_settings(DATA / "settings-v1.toml").detection).method == "bandpass"
    assert bc.open_result(DATA / "result-v1.nc").settings.method == "bandpass"
    result = bc.detect(two_events(), method="bandpass")
    assert bc.redetect(result, keep_ghosts=True).settings.method == "bandpass"


def test_the_real_iris_file_gives_its_events_with_no_option(real_data):
    assert 70 < len(bc.detect(next(real_data.glob("iris/*2021*1400*"))).events) < 100


@pytest.mark.parametrize("method", ["matched", "bandpass"])
def test_a_link_keeps_its_method_and_its_filters_on_any_server(library, method):
    state = State(library.open("a.npy", settings=bc.Settings(method=method)))
    state.clear()
    link = dict(parse_qsl(query_of(state)))
    for detection in ({}, {"method": "bandpass"}):
        server = Library(library.folder, detection=detection)
        opened = server.open("a.npy")
        other = State(server.tune(opened, linked_options(link, opened, server), opened, None))
        restore(other, link)
        assert (other.run_id, other.filters) == (state.run_id, ())


@pytest.mark.parametrize(
    ("link", "options"),
    [
        ({"file": "a.npy"}, {}),
        ({"event": "1"}, {}),
        ({"frame": "12"}, {}),
        ({"event": "1", "run": "0123abcd"}, {"method": "bandpass"}),
        ({"tune": '{"t_high":12}'}, {"method": "bandpass", "t_high": 12}),
        ({"tune": '{"method":"matched"}'}, {}),
    ],
)
def test_a_link_from_when_the_band_pass_was_the_default(library, link, options):
    opened = library.open("a.npy")
    assert linked_options(link, opened, library) == options
    assert "method" not in linked_options(link, library.save(opened, "run"), library)


def test_a_second_observation_has_the_settings_on_show(library):
    state = State(bc.redetect(library.open("a.npy"), t_high=11))
    keep_second_in_step(state)
    picker = SecondPicker(state, library, lambda: None)
    picker.files.open("b.npy")
    assert state.second.result.settings == state.result.settings
    state.show(bc.redetect(state.result, method="matched"), tuned=True)
    assert state.second.result.settings.method == "matched"

    library.save(bc.detect(two_events(), t_high=13), "stored")
    picker.files.open("stored.nc")
    assert state.second.result.settings.t_high == 13


def test_each_remedy_does_something_and_keeps_the_method():
    cube = bc.prepare(noisy((30, 40, 48), 1200) / 12, units="DN")
    paper, matched = (
        bc.detect(cube, method="bandpass"),
        bc.detect(cube, method="matched", t_high=12),
    )
    assert "Measure the noise" in [r.label for each in paper.advice for r in each.remedies]
    assert not any("--noise" in notice for notice in matched.notices)
    (remedy,) = (r for each in matched.advice for r in each.remedies)
    assert bc.rerun(matched, **remedy.options).settings == bc.Settings()
