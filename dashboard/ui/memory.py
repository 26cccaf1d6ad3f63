"""The one description of a page's view. ui/view.py says how a view takes part in it."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import param

from brightcore._utils.limits import check

from ..filters import LINK_ERRORS

Values = dict[str, Any]  # of one owner's parameters, by name
# A parameter with one of these names holds the name of a column.
_COLUMN_PARAMETERS = ("column", "x", "y", "color_by")


class Memory(param.Parameterized):
    """Describe the choices of all the views of a state, and restore them.

    The description has a label for each owner, and under it the values that differ from a new
    page's. Those of an owner that has not been built yet wait for it.
    """

    text = param.String(doc="The description as JSON, or nothing for a new page.")

    def __init__(self, is_column: Callable[[str], bool], tell: Callable[[str], Any]) -> None:
        super().__init__()
        self._is_column = is_column
        self._tell = tell
        self._owners: dict[str, Any] = {}
        self._defaults: dict[str, Values] = {}
        self._waiting: dict[str, Values] = {}

    def __contains__(self, label: str) -> bool:
        return label in self._owners

    def keep(self, label: str, owner: Any, *names: str) -> None:
        """Describe these parameters from now on, by default those that the owner lists as `kept`.

        A new page has the owner's `defaults`, or else the present values. Any other owner of the
        label is replaced.
        """
        names = names or owner.kept
        self._owners[label] = owner
        usual = owner.defaults() if hasattr(owner, "defaults") else {}
        self._defaults[label] = {name: getattr(owner, name) for name in names} | usual
        owner.param.watch(self.update, list(names))
        given = self._waiting.pop(label, None)
        if given and not (self._apply(label, given) and self._apply(label, given)):  # as `restore`
            self._tell(f"The link's {label} could not be applied to this result.")
        self.update()

    def forget(self, label: str) -> None:
        """Stop describing an owner that has left the page."""
        del self._owners[label]
        self.update()

    def values(self, label: str) -> Values:
        """Return all of an owner's kept values, or those that wait for it."""
        if label not in self._owners:
            return self._waiting.get(label, {})
        return {name: getattr(self._owners[label], name) for name in self._defaults[label]}

    def update(self, *_: Any) -> None:
        """Bring `text` up to date."""
        changed = {
            label: {
                name: value
                for name, value in self.values(label).items()
                if value is not (usual := self._defaults[label][name])
                and as_json([value]) != as_json([usual])
            }
            for label in self._owners
        }
        self.text = as_json({k: v for k, v in sorted((self._waiting | changed).items()) if v})

    def follow_defaults(self, *_: Any) -> None:
        """Ask the owners for their `defaults` again, and move those that were at the old ones."""
        for label, owner in self._owners.items():
            if hasattr(owner, "defaults"):
                old = self._defaults[label]
                new = self._defaults[label] = old | owner.defaults()
                columns = old.keys() & _COLUMN_PARAMETERS
                if all(getattr(owner, name) == old[name] for name in columns):
                    owner.param.update({k: v for k, v in new.items() if v != old[k]})
        self.update()

    def restore(self, description: Mapping[str, Values]) -> list[str]:
        """Give every owner its described values, and return the labels of those that refused."""
        self._waiting = {k: v for k, v in description.items() if k not in self._owners}
        applied = {}
        # This is done twice, since one choice can alter another, as a fit alters its axes.
        for label in list(self._owners) * 2:
            if label in self._owners:
                applied[label] = self._apply(label, description.get(label, {}))
        self.update()
        return [label for label in applied if not applied[label]]

    def _apply(self, label: str, given: Values) -> bool:
        """Set an owner's values, which are not trusted. If it refuses any, set none."""
        owner = self._owners[label]
        before = self.values(label)
        try:
            wanted = dict(self._defaults[label])
            for name in wanted.keys() & given:
                value = given[name]
                if name in _COLUMN_PARAMETERS and value and not self._is_column(value):
                    return False
                wanted[name] = owner.accept(name, value) if hasattr(owner, "accept") else value
            owner.param.update(wanted)
        except LINK_ERRORS:
            with suppress(*LINK_ERRORS):
                owner.param.update(before)
            return False
        return True


def as_json(value: Any) -> str:
    """Return compact JSON, or "" for an empty value. NumPy values are accepted."""
    return json.dumps(value, separators=(",", ":"), default=lambda v: v.tolist()) if value else ""


def read_description(text: str) -> dict[str, Values]:
    """Read a `Memory.text`, or the like. Text that is damaged raises one of `LINK_ERRORS`."""
    return {label: dict(values) for label, values in dict(_checked(json.loads(text))).items()}


def _checked(value: Any) -> Any:
    """Return a value from JSON with tuples for lists. A number that no plot can take is refused."""
    if isinstance(value, list):
        return tuple(map(_checked, value))
    if isinstance(value, dict):
        return {key: _checked(each) for key, each in value.items()}
    if type(value) in (int, float):
        check("A number", value, -1e30, 1e30)
    return value
