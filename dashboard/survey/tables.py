"""Show a survey's observations and events as tables, with links into the explorer."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from brightcore.analysis.surveys.survey import OBSERVATIONS
from brightcore.columns import Column

from ..filters import Values
from ..state.catalogue import CatalogueState
from ..ui import controls as ui
from ..ui.session import served
from ..ui.view import View
from ..views.common import notices_menu
from ..views.table import Table
from .state import SurveyState

_MAIN_COLUMNS = ("name", "channel", "start", "cadence_s", "scale_arcsec", "events", "density")
# Characters of an observation's name that a table shows. More would crowd out other columns.
_NAME_LENGTH = 34


def _shorten(name: str) -> str:
    """Shorten a path from the left, since its end is what tells it from its neighbours."""
    return name if len(name) <= _NAME_LENGTH else f"…{name[1 - _NAME_LENGTH :]}"


class EventTable(Table):
    """List a survey's events. They are indexed by row, so each one's own id is shown as well."""

    state: SurveyState

    def _columns(self) -> list[str]:
        first = ["observation", "event_id"]
        mixed = self.state.observations["brightness_unit"].nunique() > 1
        hidden = {*first, "channel", *([] if mixed else ["brightness_unit"])}
        return first + [name for name in super()._columns() if name not in hidden]

    def _describe(self, rows: np.ndarray) -> dict[str, Any]:
        shown = super()._describe(rows)
        shown["heads"][0] |= {"label": "Row", "meaning": "Its place in the combined catalogue"}
        shown["cells"][0] = list(map(_shorten, shown["cells"][0]))
        return shown


class ObservationTable(Table):
    """List the observations with their counts of selected events. Ticking some keeps only those."""

    noun = "observation"

    def __init__(self, survey: SurveyState) -> None:
        self.survey = survey
        table = survey.observations.reset_index(names="name")
        table = table.drop(columns=["notices", "file", "coverage"]).set_axis(table.index + 1)
        for name in ("start", "end"):
            table[name] = table[name].dt.strftime("%Y-%m-%d %H:%M")
        units = set(table["density_unit"])
        self._main = [*_MAIN_COLUMNS, "density_unit"] if len(units) > 1 else list(_MAIN_COLUMNS)
        columns = OBSERVATIONS | {
            "name": Column("Observation", "", "Its path from the surveyed folder."),
            "density": replace(OBSERVATIONS["density"], unit=min(units) if len(units) == 1 else ""),
        }
        super().__init__(CatalogueState(table, columns=columns))
        survey.param.watch(self._follow, ["selected", "observation"])
        self._follow()

    def _follow(self, *_: Any) -> None:
        counts = self.survey.counted()[1][["events", "density"]]
        self.state.set_columns(counts.set_axis(self.state.events.index))
        at = self.survey.observation
        self.state.focus = None if at is None else at + 1
        self.refresh("ticks")

    def _columns(self) -> list[str]:
        return list(self.state.events) if self.all_columns else self._main

    def _describe(self, rows: np.ndarray) -> dict[str, Any]:
        shown = super()._describe(rows)
        shown["heads"][0] |= {"label": "No.", "meaning": "Its place in the survey"}
        if not self.all_columns:
            shown["cells"][0] = list(map(_shorten, shown["cells"][0]))
        return shown

    def _ticked(self) -> tuple[int, ...]:
        chosen = self.survey.find_filter(Values("observation", ()))
        names = chosen.values if chosen else ()
        numbers = np.flatnonzero(self.survey.observations.index.isin(names)) + 1
        return tuple(numbers.tolist())

    def use(self, gesture: str, value: Any) -> None:
        if gesture in ("focus", "inspect"):
            self.survey.focus_observation(value - 1)
        elif gesture in ("tick", "untick"):
            ticked = set(self._ticked())
            ticked = ticked | set(value) if gesture == "tick" else ticked - set(value)
            self.survey.choose(sorted(number - 1 for number in ticked))
        else:
            super().use(gesture, value)


class FocusBar(View[SurveyState]):
    """Name the focused observation and event, with a link to each in the explorer."""

    watches = ("observation", "focus")

    def __init__(self, state: SurveyState) -> None:
        super().__init__(state)
        self._served = served()
        self.controls = ui.Controls("filters")
        self.start(self.controls)

    def draw(self, changed: set[str]) -> None:
        state = self.state
        if state.observation is None:
            hint = "Click an observation or an event, in a plot or a table, to open it."
            return self.controls.show([ui.text(hint, "muted")])
        row = state.observations.iloc[state.observation]
        link = partial(ui.link, title="In the explorer", look="primary")
        links = [link("open-observation", "Open observation", state.link(event=False))]
        if state.focus_row is not None:
            event_id = state.events["event_id"].iat[state.focus_row]
            links.append(link("open-event", f"Open event {event_id}", state.link(event=True)))
        if not self._served:  # a notebook has no explorer page to link to
            links = [ui.text(f"survey.result({row.name!r})", "code")]
        self.controls.show(
            [
                ui.text(row.name, "heading", name="observation", title=row.name),
                notices_menu("own-notices", row["notices"].splitlines()),
                ui.gap(),
                *links,
            ]
        )
