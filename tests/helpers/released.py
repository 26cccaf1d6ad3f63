"""The released names, described as plain values. Run it on a release to record that release."""

import inspect
import json
import sys
import tempfile
from functools import cache, reduce
from importlib import import_module
from pathlib import Path

import typer

import brightcore as bc
from brightcore import dashboard
from brightcore.cli import app
from brightcore.columns import TABLES

MODULES = {
    "": bc.__all__,
    ".dashboard": dashboard.__all__,
    ".cube": ["Mask"],
    ".export": ["write_table", "write_labels"],
    ".figures": ["figure", "write_figures", "FIGURES"],
    ".movie": ["write_movie"],
    ".layers": ["layer", "cuts", "explain"],
    ".powerlaws": ["fit_column", "NotEnough"],
    ".readers": ["estimate_bytes"],
    ".readers.options": ["ReadOptions"],
    ".reproduce": ["command", "python_call"],
    ".statistics": ["finite_mean", "fit_line", "active_counts"],
    ".cli": ["main"],
    ".dashboard.filters": ["Range"],
    ".dashboard.app": ["explorer_page"],
    ".dashboard.library": ["Library"],
    ".dashboard.sites": ["Site"],
    ".dashboard.validation_app": ["validation_page"],
}


def public_objects():
    return {
        f"brightcore{module}:{name}": getattr(import_module(f"brightcore{module}"), name)
        for module, names in MODULES.items()
        for name in names
    }


@cache
def returned():
    """An instance of each class, and what each function returns."""
    made = bc.simulate(shape=(30, 96, 96), n_events=30)
    result, data = bc.detect(made.cube), Path(__file__).parents[1] / "data"
    state = dashboard.State(result)
    review = bc.open_review(result, path=Path(tempfile.gettempdir(), "none.reviews.sqlite"))
    stored = json.loads((data / "completeness_format_1.json").read_text())
    views = ["FilterBar", "Histogram", "Inspector", "Player", "Scatter", "Table", "Timeline"]
    validation = dashboard.ValidationState(result, made)
    return {
        **{name: getattr(dashboard, name)(state) for name in [*views, "Tuning", "Explorer"]},
        "State": state,
        "ValidationState": validation,
        "Validation": dashboard.Validation(validation),
        "SurveyExplorer": dashboard.SurveyExplorer(bc.open_survey(data / "survey-v1")),
        "Library": import_module("brightcore.dashboard.library").Library("."),
        "simulate": made,
        "detect": result,
        "detect.grid": result.grid,
        "detect.runs": result.runs,
        "score": bc.score(result, made),
        "open_review": review,
        "open_review.status": review.status(),
        "open_survey": bc.open_survey(data / "survey-v1"),
        "open_matches": bc.open_matches(data / "matches-v1.nc"),
        "read_settings": bc.read_settings(data / "settings-v1.toml"),
        "measure_completeness": import_module(
            "brightcore.analysis.completeness"
        ).Completeness.from_dict(stored),
        "fit_power_law": bc.fit_power_law([1.03**n for n in range(200)], bootstrap=0),
    }


def arguments(function):
    """Positional names in order, then each keyword after a *, and each default."""
    try:
        given = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [p for p in given if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    plain = (type(None), bool, int, float, str)
    return [
        "*" * (p.kind is p.KEYWORD_ONLY)
        + p.name
        + (f"={p.default!r}" if type(p.default) in plain else "")
        for p in named
    ]


def attributes(thing):
    """Ours only: those of Panel and param are theirs to keep."""
    kind = thing if isinstance(thing, type) else type(thing)
    ours = [vars(base) for base in kind.__mro__ if base.__module__.startswith("brightcore")]
    names = reduce(set.union, map(set, [*ours, getattr(thing, "__dict__", {})]))
    found = {name: inspect.getattr_static(thing, name) for name in sorted(names) if name[0] != "_"}
    methods = (type(attributes), classmethod, staticmethod)
    return {
        name: arguments(getattr(thing, name)) if isinstance(value, methods) else None
        for name, value in found.items()
        if name not in ("name", "param")
    }


def flags(command, path="brightcore"):
    found = {path: sorted(f for p in command.params for f in (*p.opts, *p.secondary_opts))}
    for name, child in getattr(command, "commands", {}).items():
        found |= flags(child, f"{path} {name}")
    return found


def describe():
    objects = public_objects()
    classes = {name: kind for name, kind in objects.items() if isinstance(kind, type)}
    return {
        "arguments": {name: arguments(thing) for name, thing in objects.items()},
        "attributes": {name: attributes(thing) for name, thing in (classes | returned()).items()},
        "flags": flags(typer.main.get_command(app)),
        "columns": {table: list(columns) for table, columns in TABLES.items()},
    }


if __name__ == "__main__":
    sections = (
        f" {json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n }"
        for title, entries in describe().items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
