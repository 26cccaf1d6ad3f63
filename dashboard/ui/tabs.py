"""Tabs whose panels are built when first shown, and are not drawn while hidden."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import param
from panel.viewable import Viewable, Viewer

from . import controls as ui
from .view import View


class Tabs(Viewer):
    """A row of tabs above the panel of the active one.

    `add(label, make)` offers a tab, and `tabs[label]` is what `make()` returned.
    `lazy` tabs build nothing, not even the first, until they are laid out.
    """

    active = param.String(doc="The label of the tab on show.")
    extra_controls = param.List(doc="Functions of the tabs that return more control items.")

    def __init__(self, *, lazy: bool = False, **layout: Any) -> None:
        super().__init__()
        self._lazy = lazy
        self._makers: dict[str, Callable[[], Any]] = {}
        self._made: dict[str, Any] = {}
        self.controls = ui.Controls("tabs")
        self.layout = ui.stack(self.controls, **layout)

    def add(self, label: str, make: Callable[[], Any]) -> None:
        self._makers[label] = make
        self.active = self.active or label
        self._show()

    def accept(self, name: str, label: str) -> str:
        if label not in self:
            raise ValueError(label)
        return label

    def __contains__(self, label: str) -> bool:
        return label in self._makers

    def __getitem__(self, label: str) -> Any:
        if label not in self._made:
            self._made[label] = self._makers[label]()
            self._set_visible(label)
            self.layout.append(self._made[label])
        return self._made[label]

    def _set_visible(self, label: str) -> None:
        made = self._made[label]
        (made if isinstance(made, View) else pn.panel(made)).visible = label == self.active

    @param.depends("active", "extra_controls", watch=True)
    def _show(self) -> None:
        if self._lazy or not self.active:
            return
        for label in self._made:
            self._set_visible(label)
        _ = self[self.active]  # builds it
        show = partial(setattr, self, "active")
        tabs = (
            ui.button(f"tab-{name}", name, partial(show, name), look="tab", on=name == self.active)
            for name in self._makers
        )
        more = (item for make in self.extra_controls for item in make(self))
        self.controls.show([*tabs, ui.gap(), *more])
        pn.io.push_notebook(self.layout)

    def __panel__(self) -> Viewable:
        if self._lazy:
            self._lazy = False
            self._show()
        return self.layout
