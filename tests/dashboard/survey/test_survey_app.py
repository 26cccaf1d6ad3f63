import io
from urllib.parse import parse_qsl

import numpy as np
import pandas as pd
import pytest
from brightcore.dashboard.filters import Ids, Range, Reliable, Values
from brightcore.dashboard.survey.comparisons import Densities, Distributions
from brightcore.dashboard.survey.layout import SurveyExplorer
from brightcore.dashboard.survey.state import SurveyState
from small_surveys import survey_of, unlike_results

import brightcore as bc


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return survey_of(unlike_results(), tmp_path_factory.mktemp("survey"))


def test_unlike_units_never_share_an_axis(survey):
    state = SurveyState(survey)
    densities, curves = Densities(state), Distributions(state)
    assert np.isnan(densities._y).tolist() == [False, False, True]
    assert np.isnan(curves._y).all(axis=1).tolist() == [False, False, True]
    assert "1 not shown" in densities.controls.spec
    assert "mixed units" in state.column("max_brightness").title
    state.choose([2])
    assert np.isnan(densities._y).tolist() == [True, True, False]
    assert densities.controls.rows[0][0]["label"] == "Event density (px⁻¹ frame⁻¹)"


def test_choosing_observations_leaves_the_others_their_figures(survey):
    state = SurveyState(survey)
    state.set_filters([Values("channel", ("1330",)), Range("area_arcsec2", 0.3)])
    large = [(r.events["area_arcsec2"] >= 0.3).sum() for r in list(unlike_results().values())[:2]]
    table = state.counted()[1]
    assert state.chosen.tolist() == [False, True, False]
    assert len(state.selection) == large[1]
    assert table["events"].tolist()[:2] == large
    assert np.isnan(table["density"].iloc[2])  # it has no areas in arcsec, which is not no events


def test_a_density_says_that_a_filter_on_place_leaves_its_area_whole(survey):
    state = SurveyState(survey)
    views = Densities(state), Distributions(state)
    state.set_filters([Range("area_px", 3)])
    assert not any("narrowed" in view.controls.spec for view in views)
    state.add_filter(Range("x_px", 20))
    assert all("(area not narrowed by x)" in view.controls.spec for view in views)


def test_a_link_restores_the_view_but_not_rows_of_another_catalogue(survey):
    state, again, other = (SurveyState(survey) for _ in range(3))
    state.set_filters([Values("observation", ("<b>second</b>",)), Ids((1, len(survey.events) - 5))])
    state.compared = "area_px"
    link = dict(parse_qsl(state.query()))
    again.restore(link)
    assert (again.filters, again.compared, len(again.selection)) == (state.filters, "area_px", 1)
    other.restore(link | {"rows": "0", "compared": "observation"})
    assert (other.filters, other.compared) == ((Reliable(),), "fluence")
    assert "could not be applied" in other.message


def test_downloads(survey, monkeypatch):
    state = SurveyState(survey)
    state.choose([2])
    table = pd.read_csv(io.BytesIO(state.export()))
    assert table[["observation", "event_id"]].values.tolist() == [["'=bare", i] for i in (1, 2, 3)]
    monkeypatch.setattr("brightcore.dashboard.survey.state.MAX_EXPORTED", 2)
    with pytest.raises(bc.OutputError, match="too many"):
        state.export()


def test_a_survey_without_results_says_why(tmp_path):
    app = SurveyExplorer(survey_of({}, tmp_path))
    assert "bad.fits: Empty." in app.layout[1][0].spec
