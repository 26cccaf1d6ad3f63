"""Hold one viewer's selection in a survey: events, whole observations, and what is compared."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import param

from brightcore._utils.csv import csv_bytes
from brightcore.analysis.surveys import Survey, comparing
from brightcore.columns import Column
from brightcore.errors import InputError, OutputError

from ..colors import color_events
from ..filters import LINK_ERRORS, Filter, QuickFilter, Reliable, Values, decode_all
from ..state.catalogue import CatalogueState
from ..state.links import as_link, as_query, filters_text
from ..state.region import not_narrowed
from ..ui.memory import read_description

# Events in one download. Writing more would hold up every viewer's page.
MAX_EXPORTED = 100_000
# These columns of the table of observations can be the x axis of a comparison.
AGAINST = ("start", "cadence_s", "exposure_s", "scale_arcsec", "x_arcsec", "y_arcsec", "events")
_LINKED_PARAMETERS = ("compared", "against")
_COLUMNS = {
    "observation": Column("Observation", "", "Its path from the surveyed folder."),
    "channel": Column("Channel", "", "The observation's instrument and channel."),
    "event_id": Column("Event", "", "Its id in its own observation's result."),
    "brightness_unit": Column("Brightness unit", "", "The unit of this event's brightness."),
}


def _selects_observations(test: Filter) -> bool:
    """Return whether a filter selects whole observations."""
    return isinstance(test, Values) and test.column in ("observation", "channel")


class SurveyState(CatalogueState):
    """Hold the selection among a survey's events. Their ids are their rows, counted from 1."""

    observation = param.Integer(None, doc="The position of the focused observation.")
    kept = (*CatalogueState.kept, "observation")
    compared = param.String("total_brightness", doc="The column whose distributions are compared")
    against = param.String("order", doc="What the observations are spread along")

    def __init__(self, survey: Survey, **params: Any) -> None:
        if not isinstance(survey, Survey):
            raise InputError("Expected a Survey. Open one with brightcore.open_survey(folder).")
        self.survey = survey
        self.observations = survey.observations
        # This short hash changes whenever the rows of the catalogue may have changed.
        run_ids = "".join(self.observations["run_id"])
        self._catalogue_id = hashlib.sha256(run_ids.encode()).hexdigest()[:8]
        self.owners = comparing.owners(survey)
        channels = pd.Categorical(self.observations["channel"].replace("", "unknown"))
        self.channels = color_events(pd.DataFrame({"channel": channels}), "channel")
        self._labels = pd.DataFrame({"observation": self.observations.index, "channel": channels})
        events = survey.events.set_axis(pd.RangeIndex(1, len(survey.events) + 1, name="row"))
        events.insert(1, "channel", channels.take(self.owners))
        starts = self.observations["start"]
        defaults = {"color_by": "channel"}
        if "fluence" in events:
            defaults["compared"] = "fluence"
        # Plot against time only if the start times are varied enough to spread the points.
        if starts.notna().all() and starts.nunique() > max(5, len(starts) / 5):
            defaults["against"] = "start"
        super().__init__(events, columns=_COLUMNS, **defaults | params)
        if len(channels.categories) > 1:
            self.quick_filters = [
                *(QuickFilter(c, Values("channel", (c,)), "Channel") for c in channels.categories),
                *self.quick_filters,
            ]

    def _describe(self, name: str) -> Column:
        return self.survey.column(name)

    def step_of(self, name: str) -> float | None:
        cadences = self.observations["cadence_s"]
        shared = name == "duration_s" and cadences.max() < 1.01 * cadences.min()
        return float(cadences.median()) if shared else None

    @param.depends("focus", watch=True)
    def _follow_event(self) -> None:
        if (row := self.focus_row) is not None:
            self.observation = int(self.owners[row])

    def accept(self, name: str, value: Any) -> Any:
        if name == "observation" and value not in (None, *range(len(self.observations))):
            raise ValueError(name)
        return super().accept(name, value)

    def focus_observation(self, position: int | None) -> None:
        self.param.update(observation=position, focus=None)

    def choose(self, positions: Any) -> None:
        """Keep only the events of the observations at these positions. With none, keep all."""
        test = Values("observation", tuple(self.observations.index[list(positions)]))
        if test.values:
            self.add_filter(test)
        else:
            self.remove_filter(test)

    @property
    def event_filters(self) -> tuple[Filter, ...]:
        """Return the filters that select events within observations."""
        return tuple(test for test in self.filters if not _selects_observations(test))

    @property
    def chosen(self) -> np.ndarray:
        """Return a Boolean for each observation, which is True if the filters keep it."""
        kept = np.ones(len(self._labels), bool)
        for test in filter(_selects_observations, self.filters):
            kept &= test.passes(self._labels)
        return kept

    def counted(self) -> tuple[np.ndarray, pd.DataFrame]:
        """Return a mask of the events that pass `event_filters`, and a table of the densities.

        The density is unknown, not zero, where a filter reads a column that it lacks.
        """
        filters = self.event_filters
        if self._cache.get("counted", [None])[0] != filters:
            rows = self.passing(filters)
            table = comparing.densities(self.survey, rows)
            for name in (name for test in filters if test != Reliable() for name in test.columns):
                table.loc[self._lacks(name), ["density", "density_error"]] = np.nan
            self._cache["counted"] = filters, rows, table
        return self._cache["counted"][1:]

    def density_remark(self) -> str:
        """Name any filter on place or time, since a density uses the whole observation's area."""
        return not_narrowed(self.event_filters, lambda name: self.column(name).label)

    def _lacks(self, name: str) -> np.ndarray:
        """Return for each observation whether it has events, but no value in this column."""
        known = self.owners[self.events[name].notna().to_numpy()]
        none = np.bincount(known, minlength=len(self.observations)) == 0
        return none & (self.observations["events"].to_numpy() > 0)

    def alike(self, unit: str) -> tuple[np.ndarray, str]:
        """Return which observations have the commonest unit in the column `unit`, and that unit.

        Only those can share an axis.
        """
        units = self.observations[unit]
        among = units[self.chosen] if self.chosen.any() else units
        usual = among.mode().iloc[0] if len(among) else ""
        return (units == usual).to_numpy(), usual

    def link(self, *, event: bool) -> str:
        """Return the explorer's address for the focused observation, or for the focused event."""
        row = self.observations.iloc[self.observation]
        fields = {"file": row["file"], "run": row["run_id"][:8]}
        if event:
            fields["event"] = self.events["event_id"].iat[self.focus_row]
        return f"?{as_query(fields)}"

    def query(self) -> str:
        """Return the query string that restores this view."""
        fields = {name: getattr(self, name) for name in _LINKED_PARAMETERS}
        fields["filters"] = filters_text(self)
        fields["show"] = self.memory.text
        if any(test.names_events for test in self.filters):
            fields["rows"] = self._catalogue_id
        return as_link(fields)

    def restore(self, query: Mapping[str, str]) -> None:
        """Apply the fields of `query`. Filters on rows are refused if the survey has changed."""
        known = {"compared": self.events.select_dtypes("number"), "against": ("order", *AGAINST)}
        self.param.update(
            {n: query[n] for n in _LINKED_PARAMETERS if query.get(n) in list(known[n])}
        )
        try:
            if query.get("rows", self._catalogue_id) != self._catalogue_id:
                raise ValueError
            if "filters" in query:
                self.set_filters(decode_all(query["filters"]))
            self.memory.restore(read_description(query.get("show", "{}")))
        except LINK_ERRORS:
            self.message = "The link's filters could not be applied to this survey."

    def exporter(self, fmt: str, *, selected: bool = True) -> Callable[[], bytes]:
        events = self.selection if selected else self.events
        if (count := len(events)) > MAX_EXPORTED:
            raise OutputError(
                f"{count:,} events are too many to download here. Select {MAX_EXPORTED:,} or "
                "fewer, or use brightcore.open_survey(folder).events in Python."
            )
        return partial(csv_bytes, events)
