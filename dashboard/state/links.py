"""Write a viewer's state into the query string of a link, and restore it from one."""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from brightcore.errors import InputError
from brightcore.results.result import Result
from brightcore.settings import with_method

from ..filters import LINK_ERRORS, TOO_LONG, decode_all, encode
from .catalogue import CatalogueState
from .result import State
from .workspace import Library, options_of

MAX_LINK = 12_000  # characters; servers refuse requests that are much longer


def query_of(state: State, *, only_event: bool = False, view: str = "") -> str:
    """Return a query string with the file, tuned options, frame, filters, focus and `view`.

    Values that a new page would have anyway are left out.
    """
    before = options_of(state.opened)
    now = options_of(state.result)
    source_frame = round(float(state.grid.to_source(state.frame, 0, 0)[0]), 3)
    names_events = state.focus is not None or any(f.names_events for f in state.filters)
    fields: dict[str, Any] = {
        "file": state.file,
        "tune": as_json({name: value for name, value in now.items() if value != before[name]}),
        "frame": f"{source_frame:.10g}" if state.frame or state.focus else "",
        "event": state.focus,
        "run": state.result.run_id[:8] if names_events else "",
        "filters": filters_text(state),
        "view": view,
    }
    if only_event:
        del fields["frame"], fields["filters"]
    if state.opened.path is None and any(v for name, v in fields.items() if name != "file"):
        fields["method"] = state.result.settings.method
    query = as_query(fields)
    return query if len(query) <= MAX_LINK else as_query(fields | {"filters": TOO_LONG})


def filters_text(state: CatalogueState) -> str:
    """Return the filters as a link holds them, or nothing if a new page has the same."""
    if state.filters == state.opening_filters(state.events):
        return ""
    return as_json([encode(test) for test in state.filters]) or "[]"


def as_query(fields: Mapping[str, Any]) -> str:
    """Encode the fields that have a value, leaving brackets and commas legible."""
    return urlencode({key: value for key, value in fields.items() if value}, safe="[],:/")


def as_json(value: Any) -> str:
    """Return compact JSON, or "" for an empty value. NumPy scalars are accepted."""
    return json.dumps(value, separators=(",", ":"), default=lambda v: v.item()) if value else ""


def tuned_settings(query: Mapping[str, str]) -> dict[str, Any]:
    """Return the options in a link's `tune` field."""
    try:
        return dict(json.loads(query.get("tune", "{}")))
    except LINK_ERRORS:
        raise InputError("This link's settings are damaged. Ask for the link again.") from None


def linked_options(query: Mapping[str, str], opened: Result, library: Library) -> dict[str, Any]:
    """Return the options in which a link's run differs from the result that the server opens.

    A link to a view of an observation names its method. Before version 0.3.0 none did, and the
    band-pass was the default. So it is meant by one that has its settings, or names another run.
    """
    wanted = tuned_settings(query)
    if "method" in query:
        wanted = {"method": query["method"]} | wanted
    elif opened.path is None and "method" not in library.detection:
        wanted = with_method(wanted)
        if not opened.run_id.startswith(query.get("run", "")):
            wanted = {"method": "bandpass"} | wanted
    if wanted.get("method") == opened.settings.method:
        del wanted["method"]
    return wanted


def lacks_columns(state: State, query: Mapping[str, str]) -> bool:
    """Return whether a link filters on a column that the catalogue does not have yet."""
    try:
        filters = decode_all(query.get("filters", "[]"))
    except InputError:
        return False
    return any(name not in state.events for test in filters for name in test.columns)


def restore(state: State, query: Mapping[str, str]) -> None:
    """Apply a link's filters, focus and frame. A message names any part that cannot be applied."""
    problems = []
    same_run = state.result.run_id.startswith(query.get("run", ""))
    if not same_run:
        problems.append("The link names events of another detection run, so they were left out.")

    def apply_filters(text: str) -> None:
        wanted = [f for f in decode_all(text) if same_run or not f.names_events]
        if absent := [name for f in wanted for name in f.columns if name not in state.events]:
            raise InputError(
                f"It has no column {absent[0]!r}. Sampled columns last only if the result is saved."
            )
        state.set_filters(wanted)

    def apply_event(text: str) -> None:
        if same_run:
            state.events.index.get_loc(int(text))  # raises KeyError for an unknown event
            state.inspect(int(text))

    def apply_frame(text: str) -> None:
        state.seek(float(state.grid.to_index(float(text), 0, 0)[0]))

    # The frame comes last, since focusing an event moves to its peak.
    steps = {"filters": apply_filters, "event": apply_event, "frame": apply_frame}
    for name, apply in steps.items():
        if name in query:
            try:
                apply(query[name])
            except LINK_ERRORS as error:
                why = f" {error}" if isinstance(error, InputError) else ""
                problems.append(f"The link's {name} could not be applied to this result.{why}")
    if problems:
        state.message = " ".join(problems)
