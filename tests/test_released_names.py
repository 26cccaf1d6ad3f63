"""A program that uses a release's documented names keeps working.

A record in data/ holds what one release's API reference shows, or its manual names.
"""

import json
from pathlib import Path

import pytest
from released import describe

RECORDS = sorted((Path(__file__).parent / "data").glob("released-*.json"))
CHANGED = {"*method='bandpass'": "*method='matched'"}
REMOVED = {"*filtering=None"}  # Result ignored it.


@pytest.fixture(scope="module")
def now():
    return describe()


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def then(request):
    return json.loads(request.param.read_text())


def lost_arguments(old, new):
    """More may be added. None may go, move, or change its default, unless CHANGELOG.md says so."""
    if not old:
        return []
    old = [CHANGED.get(name, name) for name in old if name not in REMOVED]
    positional = [name for name in old if not name.startswith("*")]
    moved = [name for i, name in enumerate(positional) if not _same(name, new[i : i + 1])]
    keywords = [name.lstrip("*") for name in new]
    return moved + [name for name in old if name[0] == "*" and not _same(name[1:], keywords)]


def _same(old, candidates):
    return any(old in (new, new.partition("=")[0]) for new in candidates)


def test_there_is_a_record():
    assert RECORDS


def test_functions_and_classes_keep_their_arguments(then, now):
    lost = {k: lost_arguments(v, now["arguments"][k]) for k, v in then["arguments"].items()}
    assert {name: gone for name, gone in lost.items() if gone} == {}


def test_objects_keep_their_attributes_and_methods(then, now):
    lost = []
    for owner, members in then["attributes"].items():
        have = now["attributes"][owner]
        for name, old in members.items():
            if name not in have or lost_arguments(old, have[name] or []):
                lost.append(f"{owner}.{name}")
    assert lost == []


@pytest.mark.parametrize("kind", ["flags", "columns"])
def test_flags_and_columns_stay(then, now, kind):
    lost = {owner: set(names) - set(now[kind][owner]) for owner, names in then[kind].items()}
    assert not any(lost.values()), lost
