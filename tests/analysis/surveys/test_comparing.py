import numpy as np
import pytest
from small_surveys import survey_of, unlike_results

import brightcore as bc
from brightcore.analysis.surveys import comparing
from brightcore.powerlaws import fit_column


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return survey_of(unlike_results(), tmp_path_factory.mktemp("survey"))


@pytest.mark.parametrize("column", ["total_brightness", "duration_s"])
def test_each_row_is_what_its_own_result_gives(survey, column):
    table = survey.compare(column, selected=survey.events["event_id"] > 2, bootstrap=0)
    for name, result in list(unlike_results().items())[:2]:
        events, row = result.events.loc[3:], table.loc[name]
        fit = fit_column(result, column, ids=events.index, bootstrap=0)
        assert (row.density, row.density_error) == pytest.approx(
            bc.event_density(result, ids=events)[:2]
        )
        assert row["median"] == events[column].median()
        assert (row.slope, row.xmin) == pytest.approx((fit.alpha, fit.xmin))
    assert table.loc["=bare", "events"] == 1
    assert np.isnan(table.loc["=bare", "slope"])
    with pytest.raises(bc.InputError, match="one for each"):
        survey.compare(selected=[True, False])


def test_distributions_count_the_events_above_each_level(survey):
    values = survey.events["area_arcsec2"].to_numpy()
    levels, steps = comparing.levels(values, 9)
    above = comparing.exceeding(survey, steps, 9, np.ones(len(values), bool))
    result = unlike_results()["first"]
    events = result.events.query("peak_inside == 1")
    areas, trust = np.log10(events["area_arcsec2"]), events["reliability"]
    counts = [trust[areas >= level].sum() for level in levels]
    assert above[0] == pytest.approx(np.multiply(counts, result.density(1)[0]))
    assert not above[2].any()
