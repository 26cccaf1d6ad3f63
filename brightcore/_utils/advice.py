"""Attach remedies to notices, in a form that a program can follow."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Remedy:
    """Names one thing to do: run again with `options`, or select fewer of the events."""

    label: str
    options: dict[str, Any] = field(default_factory=dict)  # keywords of `rerun`
    min_reliability: float | None = None  # in results stored by version 0.2.0
    without_event: int | None = None


class Advice(NamedTuple):
    """Holds a notice, its `brief` form without the flag or keyword to type, and its remedies."""

    notice: str
    brief: str
    remedies: tuple[Remedy, ...] = ()


class Notice(str):
    """Carries a notice's advice along with its text, until `with_notices` stores them apart."""

    advice: dict[str, Any]


def advising(brief: str, *remedies: Remedy, typed: str = "") -> Notice:
    """Make a notice with remedies. `typed` ends it, and names the flag or keyword to type."""
    notice = Notice(f"{brief} {typed}".strip())
    notice.advice = {"brief": brief, "remedies": [asdict(remedy) for remedy in remedies]}
    return notice


def with_notices(record: Mapping[str, Any], notices: Iterable[str]) -> dict[str, Any]:
    """Return the `notices` and `advice` of a cube's attributes or of a run, with more added.

    All of it can be stored as JSON.
    """
    notices = list(notices)
    advice = {str(each): each.advice for each in notices if isinstance(each, Notice)}
    joined: dict[str, Any] = {"notices": [*record.get("notices", []), *map(str, notices)]}
    return joined | ({"advice": record.get("advice", {}) | advice} if advice else {})


def advice_on(notice: str, record: Mapping[str, Any], idle: Collection[str] = ()) -> Advice:
    """Return a notice with its stored remedies, if this version knows their kind.

    `idle` names the settings that the result's method does not use. A remedy that changes only
    those is left out, with the part of the notice that names its flag.
    """
    with suppress(LookupError, TypeError):
        stored = record["advice"][notice]
        remedies = [Remedy(**each) for each in stored["remedies"]]
        if all(isinstance(remedy.options, dict) for remedy in remedies):
            useful = [r for r in remedies if not r.options or r.options.keys() - set(idle)]
            brief = str(stored["brief"])
            return Advice(brief if remedies and not useful else notice, brief, tuple(useful))
    return Advice(notice, notice)


ALIGN = Remedy("Align the frames", {"align": True})
MATCHED = Remedy("Use the matched method", {"method": "matched"})
MEASURE_NOISE = Remedy("Measure the noise", {"noise": "measured"})


def read_as(units: str) -> Remedy:
    return Remedy(f"Read as {units}", {"units": units})
