"""Show the fields of a dataclass of options in signatures and help, so each is declared once.

A field's metadata hold its `help`, and may hold its `choices` and its `unit`.
"""

import copy
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Class = TypeVar("_Class", bound=type)

# The numpydoc sections that come after those that describe parameters.
_LATER_SECTION = re.compile(
    r"^(Raises|Warns|See Also|Notes|References|Examples)\n-+$", re.MULTILINE
)


class _Inherited(str):
    """Stands in a signature for a default that is no fixed value."""

    def __repr__(self) -> str:
        return f"<{self!s}>"


def takes_options(*kinds: type, inherited: str = "") -> Callable[[_Function], _Function]:
    """Show the fields of dataclasses in place of a function's `**keywords`. Calls are unchanged.

    Where what is not given does not take its default, `inherited` says what it takes instead.
    """

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        taken = {p.name for p in own}
        fields = [f for kind in kinds for f in dataclasses.fields(kind) if f.name not in taken]
        if inherited:
            fields = [copy.copy(f) for f in fields]
            for f in fields:
                f.default = _Inherited(inherited)
        added = [
            inspect.Parameter(
                f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default, annotation=f.type
            )
            for f in fields
        ]
        function.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        function.__doc__ = _with_section(function.__doc__, "Other Parameters", fields)
        return function

    return decorate


def lists_fields(kind: _Class) -> _Class:
    """Give a dataclass's docstring a Parameters section made from its fields."""
    kind.__doc__ = _with_section(kind.__doc__, "Parameters", dataclasses.fields(kind))
    return kind


def _with_section(doc: str | None, title: str, fields: Iterable[dataclasses.Field]) -> str:
    """Return a numpydoc docstring with one more section, which describes these fields."""
    doc = inspect.cleandoc(doc or "")
    later = _LATER_SECTION.search(doc)
    at = later.start() if later else len(doc)
    section = "\n".join([title, "-" * len(title), *map(_entry, fields)])
    return f"{doc[:at].rstrip()}\n\n{section}\n\n{doc[at:]}".rstrip()


def _entry(field: dataclasses.Field) -> str:
    """Return a field's entry in a numpydoc section: its name, type, default and help."""
    if choices := field.metadata.get("choices"):
        kind = "{" + ", ".join(map(repr, choices)) + "}"
    else:
        kind = inspect.formatannotation(field.type).removesuffix(" | None").replace(" | ", " or ")
    if field.metadata.get("unit") is not None:
        kind += " or Quantity"
    default = "optional" if field.default is None else f"default {field.default!r}"
    meaning = textwrap.indent(textwrap.fill(field.metadata["help"], 88), "    ")
    return f"{field.name} : {kind}, {default}\n{meaning}"
