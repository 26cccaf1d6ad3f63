"""Lay out the survey app, which compares observations and links to the explorer of each."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from bokeh import models
from panel.viewable import Viewable, Viewer

from brightcore.analysis.surveys import Survey
from brightcore.columns import best_column

from ..formatting import count, for_page
from ..ui import controls as ui
from ..ui.page import Browser, Shortcut, app_size, page, query
from ..ui.tabs import Tabs
from ..views.filter_bar import FilterBar
from ..views.header import Header
from ..views.histogram import Histogram
from ..views.scatter import Scatter
from .comparisons import Densities, Distributions, Slopes
from .state import SurveyState
from .tables import EventTable, FocusBar, ObservationTable


class SurveyExplorer(Viewer):
    """Show densities, distributions and slopes by observation, linked to the pooled events.

    Parameters
    ----------
    survey : Survey
        From `brightcore.run_survey` or `brightcore.open_survey`.

    Examples
    --------
    >>> import brightcore as bc
    >>> from pathlib import Path
    >>> import numpy as np
    >>> Path("cubes").mkdir()
    >>> np.save("cubes/a.npy", bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> survey = bc.run_survey("cubes", "survey", workers=1)
    >>> len(bc.dashboard.SurveyExplorer(survey).selection) == len(survey.events)
    True
    """

    def __init__(self, survey: Survey) -> None:
        super().__init__()
        state = self.state = SurveyState(survey)
        self.browser = Browser()
        self.browser.bind(
            Shortcut("z", "Undo a filter", state.undo),
            Shortcut("x", "Clear the filters", state.clear),
        )
        title = f"Survey of {count(len(survey.observations), 'observation')}"
        self.browser.title = f"{title} · brightcore"
        header = Header(
            state, browser=self.browser, title=title, extra_controls=[self._header_controls]
        )
        body = self._lay_out() if len(survey.events) else _empty_survey_card(survey)
        size = app_size(height=800, min_width=1000)
        self.layout = ui.stack(header, body, header.notice, self.browser, **size)
        state.param.watch(self._update_address, ["filters", "compared", "against"])
        state.memory.param.watch(self._update_address, "text")

    def _update_address(self, *_: Any) -> None:
        self.browser.query = self.state.query()

    @property
    def selection(self) -> pd.DataFrame:
        """Return the selected events."""
        return self.state.selection

    def _lay_out(self) -> ui.Stack:
        state = self.state
        above = ui.stack(
            Densities(state), Distributions(state), Slopes(state), row=True, look="card"
        )
        duration, area = (best_column(n, state.events) for n in ("duration_frames", "area_px"))
        histograms = [Histogram(state, duration), Histogram(state, area)]
        # No line is fitted: one through unlike observations would mean little.
        scatter = Scatter(state, area, ("fluence", "total_brightness"), fit=False)
        scatter.plot.select(models.HoverTool).tooltips = "Row @id{0}"
        tabs = Tabs()
        tabs.add("Observations", partial(ObservationTable, state))
        tabs.add("Events", partial(EventTable, state))
        state.param.watch(lambda _: setattr(tabs, "active", "Events"), "inspecting")
        state.memory.keep("tabs", tabs, "active")
        for number, view in enumerate((scatter, *histograms)):
            state.memory.keep(f"plot{number}", view)

        pooled = ui.stack(scatter, grow=3), ui.stack(*histograms, grow=2)
        below = ui.stack(
            ui.stack(tabs, FocusBar(state), look="card", grow=57),
            ui.stack(*pooled, row=True, look="card", grow=43),
            row=True,
            look="spaced",
        )
        return ui.stack(FilterBar(state), ui.stack(above, below, look="spaced"))

    def _header_controls(self, _: Header) -> list[ui.Item | None]:
        survey = self.state.survey
        details = [ui.group(line) for line in _summary(survey)]
        counts = {"notice": len(survey.notices), "failure": len(survey.failures)}
        label = ", ".join(count(n, noun) for noun, n in counts.items() if n)
        look = "warn" if label else ""
        return [
            ui.text("Synthetic", "badge") if survey.observations["synthetic"].any() else None,
            ui.menu("details", label or "Details", details, icon="info", look=look),
        ]

    def __panel__(self) -> Viewable:
        return self.layout


def _summary(survey: Survey) -> list[list[ui.Item]]:
    return [
        [ui.text(key, "key"), ui.text(for_page(words), "wrap")]
        for key, words in survey.summary_rows()
    ]


def _empty_survey_card(survey: Survey) -> ui.Stack:
    words = ui.Controls("scroll", sizing_mode="stretch_both")
    words.show([ui.text("No events were found", "heading")], *_summary(survey))
    return ui.stack(words, look="card")


def survey_page(survey: Survey, explorer: Callable[[], Any]) -> Any:
    """Build one viewer's page. If the address names a file, `explorer()` builds it instead."""
    if "file" in query():
        return explorer()
    app = SurveyExplorer(survey)
    app.state.restore(query())
    return page(ui.stack(app), min_width=1080)
