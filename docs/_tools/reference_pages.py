"""A Sphinx extension that writes the API and command references into docs/generated/.

The names are those that the tests hold as released, and the classes that they give back. In a
page, a link such as [`Review.merge`](api.md) leads to that entry.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, get_args

import typer
from sphinx.application import Sphinx

from brightcore.cli import app as command_line

ROOT = Path(__file__).parents[2]
GENERATED = ROOT / "docs" / "generated"
# Described in the manual, though no released function gives them.
ALSO = {
    "brightcore.columns": ["best_column", "flag_names"],
    "brightcore.cube": ["Cube"],
    "brightcore.detection.measurements": ["Event"],
    "brightcore.selection": ["event_weights"],
    "brightcore.statistics": ["gradient_error"],
    "brightcore.grid": ["Grid"],
    "brightcore.results.completeness": ["CorrectedFit"],
    "brightcore.results.samples": ["Samples"],
}
INTERNAL = {"Figure", "Patch"}
ELEMENTS = "brightcore.dashboard.elements"


def documented_names() -> dict[str, list[str]]:
    """By module."""
    sys.path.insert(0, str(ROOT / "tests" / "helpers"))
    names = {f"brightcore{k}": list(v) for k, v in import_module("released").MODULES.items()}
    names[ELEMENTS] = list(import_module(ELEMENTS).__all__)
    for module, more in ALSO.items():
        names[module] = [*names.get(module, []), *more]
    return {module: list(dict.fromkeys(listed)) for module, listed in names.items()}


def _our_classes(hint: Any) -> Iterator[type]:
    if get_args(hint):
        for part in get_args(hint):
            yield from _our_classes(part)
    elif isinstance(hint, type) and hint.__module__.startswith("brightcore"):
        yield hint


def returned_classes(things: list[Any]) -> list[type]:
    """What these functions and these classes' methods give, and so on. Views are not followed."""
    found = list(things)
    for thing in found:  # it grows
        if getattr(thing, "__module__", "").startswith("brightcore.dashboard"):
            continue
        members = vars(thing).items() if isinstance(thing, type) else [("call", thing)]
        for name, member in members:
            if inspect.isfunction(member) and member.__doc__ and not name.startswith("_"):
                hint = inspect.signature(member).return_annotation
                if isinstance(hint, str):  # a class that is defined further down
                    hint = member.__globals__.get(hint)
                found += [kind for kind in _our_classes(hint) if kind not in found]
    ours = (kind for kind in found[len(things) :] if kind.__name__ not in INTERNAL)
    return sorted(ours, key=lambda kind: kind.__name__)


def _entry(module: str, name: str) -> str:
    thing = getattr(import_module(module), name)
    if isinstance(thing, type):
        return f".. autoclass:: {module}.{name}\n   :members:\n"
    if callable(thing):
        return f".. autofunction:: {module}.{name}\n"
    if isinstance(thing, dict):
        keys = ", ".join(f"``{key}``" for key in thing)
        return f".. py:data:: {module}.{name}\n\n   Its keys are {keys}.\n"
    return ""  # a module, which has its own entries


def _page(title: str, text: str, entries: list[tuple[str, str]]) -> str:
    parts = [f"{title}\n{'=' * len(title)}\n", f"{text}\n", *(_entry(*each) for each in entries)]
    return "\n".join(parts)


def api_pages() -> tuple[dict[str, str], list[str]]:
    """Each page's text by its file's name, and the full name of every entry."""
    entries = [(module, name) for module, names in documented_names().items() for name in names]
    things = {entry: getattr(import_module(entry[0]), entry[1]) for entry in entries}
    things |= {(k.__module__, k.__name__): k for k in returned_classes(list(things.values()))}
    groups: dict[str, list[tuple[str, str]]] = {}
    for (module, name), thing in things.items():
        if module.startswith("brightcore.dashboard"):
            group = "dashboard"
        elif isinstance(thing, type):
            group = "classes"
        else:
            group = "functions" if module == "brightcore" else "modules"
        groups.setdefault(group, []).append((module, name))
    groups["classes"].sort(key=lambda entry: entry[1])
    headings = {
        "functions": ("Functions", "After ``import brightcore as bc``, each is ``bc.name``."),
        "classes": (
            "Classes",
            "What the functions take and give. Where a function makes the object for you, do not "
            "import its class: the module that holds it may change.",
        ),
        "modules": ("Figures, exports and other modules", "Import each from the module shown."),
        "dashboard": ("The dashboard", "Views for a notebook or for an app of your own."),
    }
    pages = {f"api-{key}.rst": _page(*words, groups[key]) for key, words in headings.items()}
    return pages, [".".join(entry) for entry in things]


def _row(parameter: Any) -> str:
    names = ", ".join(f"`{name}`" for name in (*parameter.opts, *parameter.secondary_opts))
    if parameter.param_type_name == "argument":
        names = f"`{parameter.metavar or parameter.name.upper()}`".replace("|", "or")
    default = parameter.show_default
    if not isinstance(default, str):
        default = "" if parameter.default is None else str(parameter.default)
        default = {"True": "on", "False": "off"}.get(default, default)
    cells = names, parameter.help or "", default
    return (
        "| " + " | ".join(re.sub(r"(?<!`)--[\w-]+(?![\w`-])", r"`\g<0>`", c) for c in cells) + " |"
    )


def _commands(command: Any, path: str) -> Iterator[tuple[str, Any]]:
    for name, child in command.commands.items():
        if hasattr(child, "commands"):
            yield from _commands(child, f"{path} {name}")
        else:
            yield f"{path} {name}", child


def commands_page() -> str:
    """Groups of flags that several commands share are given once, at the end."""
    head = "| Option | Meaning | Default |\n|---|---|---|\n"
    tables: dict[str, dict[str, str]] = {}
    commands = dict(_commands(typer.main.get_command(command_line), "brightcore"))
    for path, command in commands.items():
        panels = tables[path] = {}
        for parameter in command.params:
            if not parameter.hidden:
                panel = parameter.rich_help_panel or ""
                panels[panel] = panels.get(panel, head) + _row(parameter) + "\n"
    every = [each for panels in tables.values() for each in panels.items() if each[0]]
    shared = dict(each for each in every if every.count(each) > 1)
    lines = ["# Commands", "`brightcore COMMAND --help` prints the same in a terminal."]
    for path, panels in tables.items():
        lines += [f"## {path}", commands[path].help]
        common = [panel for panel, table in panels.items() if shared.get(panel) == table]
        for panel, table in panels.items():
            if panel not in common:
                lines += [f"**{panel}**", table] if panel else [table]
        if common:
            links = (f"[{panel.lower()}](#{panel.lower().replace(' ', '-')})" for panel in common)
            lines.append(f"It also takes the shared options: {', '.join(links)}.")
    lines.append("## Shared options")
    lines += [f"### {panel}\n\n{table}" for panel, table in shared.items()]
    return "\n\n".join(lines)


def _name_types(*event: Any) -> None:
    """Spell out the types that Sphinx would take for another entry of the same name."""
    lines = event[-1]
    for number, line in enumerate(lines):
        if field := re.fullmatch(r"(:r?type[^:]*:)(.*)", line):
            kind = re.sub(
                r"\bSpaceTime\b", "~brightcore.analysis.regions.diagrams.SpaceTime", field[2]
            )
            lines[number] = field[1] + re.sub(r"\bcube\b", "~brightcore.cube.Cube", kind)


def setup(app: Sphinx) -> dict[str, bool]:
    pages, full_names = api_pages()
    GENERATED.mkdir(exist_ok=True)
    for name, text in (pages | {"commands.md": commands_page()}).items():
        path = GENERATED / name
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")

    def entry_link(link: re.Match[str]) -> str:
        owner, dot, member = link[1].removeprefix("bc.").partition(".")
        fitting = [name for name in full_names if name.endswith(f".{owner}")]
        if not fitting:
            raise LookupError(f"{link[0]} names nothing in the API reference.")
        return f"{{any}}`{link[1]} <{fitting[0]}{dot}{member}>`"

    def link_entries(_: Sphinx, __: str, source: list[str]) -> None:
        source[0] = re.sub(r"\[`([\w.]+)`\]\(api\.md\)", entry_link, source[0])

    app.connect("source-read", link_entries)
    app.connect("autodoc-process-docstring", _name_types, priority=600)  # after napoleon
    return {"parallel_read_safe": True}
