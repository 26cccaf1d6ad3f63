"""The package's names, described as plain values.

To record what a release documents, run this in its checkout: python tests/helpers/released.py FILE
"""

import inspect
import json
import re
import sys
import tempfile
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import FunctionType

import typer

import brightcore as bc
from brightcore import dashboard
from brightcore.cli import app
from brightcore.columns import TABLES

ROOT = Path(__file__).parents[2]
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
# What the manual's examples call an object, where that is not the name of its class.
VARIABLES = {"Simulation": "made", "PowerLawFit": "fit"}
METHODS = (FunctionType, classmethod, staticmethod)


@cache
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


def our_classes(thing):
    """Return its class and that class's bases, without those of Panel, param and others."""
    kind = thing if isinstance(thing, type) else type(thing)
    return [base for base in kind.__mro__ if base.__module__.startswith("brightcore")]


def attributes(thing):
    """Return each attribute without a leading underscore, with its arguments if it is a method."""
    names = set(getattr(thing, "__dict__", {})).union(*map(vars, our_classes(thing)))
    found = {name: inspect.getattr_static(thing, name) for name in sorted(names) if name[0] != "_"}
    return {
        name: arguments(getattr(thing, name)) if isinstance(value, METHODS) else None
        for name, value in found.items()
        if name not in ("name", "param")
    }


@cache
def manual():
    """Return the text of the users' pages and notebooks. architecture.md describes the inside."""
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    return "\n".join(p.read_text(encoding="utf-8") for p in paths if p.stem != "architecture")


def is_in_reference(thing, name):
    """Tell whether the API reference shows this attribute, under its own class or a public base."""
    own, *bases = our_classes(thing)
    public = [own, *(base for base in bases if base in public_objects().values())]
    # A docstring names it in backticks, or as an entry in a list such as "Attributes".
    entry = rf"`{name}[`(]|^ *(\w+, )*{name}(, \w+)*( : .*)?$"
    if any(re.search(entry, kind.__doc__ or "", re.MULTILINE) for kind in public):
        return True
    member = inspect.getattr_static(thing, name)
    if not any(name in vars(kind) for kind in public):
        return False
    if isinstance(member, METHODS):
        return bool(member.__doc__) and member.__name__ == name  # An alias is not documented.
    return isinstance(member, property | cached_property) and bool(member.__doc__)


def is_in_manual(thing, name):
    """Tell whether the manual names this attribute. A common word must follow its owner's name."""
    if "_" in name or name.isupper():
        return bool(re.search(rf"[.`]{name}\b", manual()))
    classes = [kind.__name__ for kind in our_classes(thing)]
    variables = "|".join(VARIABLES.get(kind, kind) for kind in classes)
    return bool(re.search(rf"\b({variables})\.{name}\b", manual(), re.IGNORECASE))


def flags(command, path="brightcore"):
    found = {path: sorted(f for p in command.params for f in (*p.opts, *p.secondary_opts))}
    for name, child in getattr(command, "commands", {}).items():
        found |= flags(child, f"{path} {name}")
    return found


def owners():
    """Return the public classes and the objects of `returned`, by name."""
    return {k: v for k, v in public_objects().items() if isinstance(v, type)} | returned()


def describe():
    """Return all the arguments, attributes, flags and columns, documented or not."""
    return {
        "arguments": {name: arguments(thing) for name, thing in public_objects().items()},
        "attributes": {name: attributes(thing) for name, thing in owners().items()},
        "flags": flags(typer.main.get_command(app)),
        "columns": {table: list(columns) for table, columns in TABLES.items()},
    }


def describe_documented():
    """Return `describe()` with only the documented attributes, and each of them once."""
    seen = set()
    documented = {}
    for owner, thing in owners().items():
        for name, value in attributes(thing).items():
            key = (our_classes(thing)[0], name)
            if key not in seen and (is_in_reference(thing, name) or is_in_manual(thing, name)):
                seen.add(key)
                documented.setdefault(owner, {})[name] = value
    return describe() | {"attributes": documented}


if __name__ == "__main__":
    sections = (
        f" {json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n }"
        for title, entries in describe_documented().items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
