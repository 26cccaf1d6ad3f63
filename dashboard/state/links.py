"""Write a viewer's state into the query string of a link, and restore it from one."""

import json
import posixpath
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import parse_qsl, urlencode

from brightcore.errors import InputError
from brightcore.results.result import Result
from brightcore.settings import with_method

from ..filters import LINK_ERRORS, TOO_LONG, decode_all, encode
from ..ui.memory import as_json, read_description
from .catalogue import CatalogueState
from .result import State
from .workspace import Library, options_of

MAX_LINK = 12_000  # characters; servers refuse requests that are much longer
DROPPED = "A dropped file"  # stands in a link for the name of an upload, which no link can open
# These say what to open, and not how to show it.
_RUN_FIELDS = {"file", "tune", "method", "reviews"}


def view_fields(state: State, file: str) -> dict[str, Any]:
    """Return all that a viewer has chosen about the run on show, for a link or a saved result.

    Other files are named relative to the folder of the result's `file`. What a new page would have
    anyway is empty.
    """

    def relative(name: str | None) -> str:
        return posixpath.relpath(name or DROPPED, posixpath.dirname(file) or ".")

    removed = (state.result.samples | state.opened.samples).keys() - state.sampled.samples.keys()
    samples: dict[str, Any] = {name: {} for name in sorted(removed)}
    samples |= {k: {"file": relative(v.file), **v.options} for k, v in state.sources.items()}
    source_frame = round(float(state.grid.to_source(state.frame, 0, 0)[0]), 3)
    names_events = state.focus is not None or any(f.names_events for f in state.filters)
    second = state.second
    return {
        "frame": f"{source_frame:.10g}" if state.frame or state.focus else "",
        "event": state.focus,
        "run": state.result.run_id[:8] if names_events else "",
        "filters": filters_text(state),
        "second": second and second.file is not None and relative(second.file),
        "samples": as_json(samples),
        # Without this field, a link opens the inspector for an event, or a result's stored view.
        "show": state.memory.text or ((state.focus or state.opened.view) and "{}"),
    }


def query_of(state: State, *, only_event: bool = False) -> str:
    """Return a query string with the file, the tuned options and the view, or only its event."""
    before = options_of(state.opened)
    now = options_of(state.result)
    view = view_fields(state, state.file)
    fields: dict[str, Any] = {
        "file": state.file,
        "tune": as_json({name: value for name, value in now.items() if value != before[name]}),
        "reviews": state.reviewed,
        **({name: view[name] for name in ("event", "run")} if only_event else view),
    }
    if state.opened.path is None and any(v for name, v in fields.items() if name != "file"):
        fields["method"] = state.result.settings.method
    return as_link(fields)


def linked_view(query: Mapping[str, str], result: Result) -> Mapping[str, str]:
    """Return a link's fields, or the result's stored view if the link only says what to open."""
    return query if query.keys() - _RUN_FIELDS else dict(parse_qsl(result.view))


def filters_text(state: CatalogueState) -> str:
    """Return the filters as a link holds them, or nothing if a new page has the same."""
    if state.filters == state.opening_filters(state.events):
        return ""
    return as_json([encode(test) for test in state.filters]) or "[]"


def as_query(fields: Mapping[str, Any]) -> str:
    """Encode the fields that have a value, leaving brackets and commas legible."""
    return urlencode({key: value for key, value in fields.items() if value}, safe="[],:/")


def as_link(fields: dict[str, Any]) -> str:
    """Encode the fields of a view. Its filters are left out if they make the link too long."""
    query = as_query(fields)
    return query if len(query) <= MAX_LINK else as_query(fields | {"filters": TOO_LONG})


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


def restore(state: State, query: Mapping[str, str], earlier: Sequence[str] = ()) -> None:
    """Apply a link's filters, focus, frame and views. A message names what cannot be applied.

    That message begins with the `earlier` problems.
    """
    if problems := apply_link(state, query):
        state.message = " ".join([*earlier, *problems])


def apply_link(state: State, query: Mapping[str, str]) -> list[str]:
    """Do the work of `restore`, and return a sentence for each part that cannot be applied."""
    problems = []
    same_run = state.result.run_id.startswith(query.get("run", ""))
    if not same_run:
        problems.append("The link names events of another detection run, so they were left out.")

    def apply_filters(text: str) -> None:
        wanted = [f for f in decode_all(text) if same_run or not f.names_events]
        if absent := [name for f in wanted for name in f.columns if name not in state.events]:
            raise InputError(f"It has no column {absent[0]!r}.")
        state.set_filters(wanted)

    def apply_event(text: str) -> None:
        if same_run:
            state.events.index.get_loc(int(text))  # raises KeyError for an unknown event
            state.inspect(int(text))

    def apply_frame(text: str) -> None:
        state.seek(float(state.grid.to_index(float(text), 0, 0)[0]))

    def apply_views(text: str) -> None:
        description = read_description(text if "show" in query else _from_version_1(text))
        if refused := state.memory.restore(description):
            raise InputError(f"Left out: {', '.join(refused)}.")

    # The event comes early, since focusing it moves the frame, the zoom and the table's page.
    steps = {"filters": apply_filters, "event": apply_event, "frame": apply_frame}
    for name, apply in (steps | {"show": apply_views, "view": apply_views}).items():
        if name in query:
            try:
                apply(query[name])
            except LINK_ERRORS as error:
                why = f" {error}" if isinstance(error, InputError) else ""
                part = "view" if name == "show" else name
                problems.append(f"The link's {part} could not be applied to this result.{why}")
    return problems


def _from_version_1(text: str) -> str:
    """Convert the `view` field of a link from before version 0.3.0 to a `show` field."""
    old = dict(json.loads(text))

    def pick(*names: str) -> dict[str, Any]:
        return {name: old[name] for name in names if name in old}

    new = {"state": pick("color_by", "order", "window"), "layout": pick("job")}
    new["image"] = pick("layer", "limb")
    if look := pick("color_map", "stretch", "limits"):
        new["image"]["looks"] = {old["layer"]: look}
    axes = {"histogram": ("column", "log", "log_counts"), "scatter": ("x", "y", "log_x", "log_y")}
    for kind, names in axes.items():
        for number, values in enumerate(old.get(f"{kind}s", ()), 1):
            new[f"{kind} {number}"] = dict(zip(names, values, strict=True))
    return json.dumps(new)
