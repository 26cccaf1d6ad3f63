"""What every view shares: drawing on a change of state, and declaring its own choices.

A view lists in `kept` the parameters that a viewer chooses, which must be fit for JSON. They join
`state.memory`, from which the link, a reload, a saved result and the figures all derive::

    class Gallery(View):
        kept = ("page", "page_size")
        kept_as = "gallery"

If a page has several such views, leave out `kept_as`. Their maker calls
``state.memory.keep(label, view)`` for each, and ``forget(label)`` when one goes. So it does for
anything that is not a view, such as tabs. Labels and names are stored in files, so do not change
them. A view that is built late gets its values then.

Restored values are not trusted. Lists arrive as tuples and numbers are finite, and the parameter
checks the type. For any other check, define ``accept(name, value)``, which returns the value to set
or raises ValueError. If a new page's values depend on the result, return them from ``defaults()``.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import panel as pn
import param
from panel.viewable import Viewable, Viewer

from .controls import Item
from .memory import Memory
from .notebook import load_scripts
from .session import acting
from .worker import Worker


class NotYet(Exception):
    """Raised by a view's `draw` when it needs a frame that has not been read.

    `keep(read())` stores the frame, and `keep(None)` gives up. `series` says which series the
    frame is from. A wait for another series ends the one under way.
    """

    def __init__(
        self, read: Callable[[], np.ndarray], keep: Callable[[np.ndarray | None], None], series: Any
    ) -> None:
        self.read = read
        self.keep = keep
        self.series = series


class ViewState(param.Parameterized):
    """What every view needs of its state."""

    message = param.String("", doc="A notice for the viewer, shown until it is dismissed.")
    waiting = param.Integer(0, doc="How many views are waiting for a frame to be read.")

    altered: set[str] | None  # the columns that last changed; None is all
    memory: Memory

    def tell(self, message: str) -> Callable[[], None]:
        """Show the viewer a notice. Return a function that removes it, if it is still on show."""

        def withdraw() -> None:
            if self.message == message:
                self.message = ""

        self.message = message
        return withdraw


S = TypeVar("S", bound=ViewState)


class View(Viewer, Generic[S]):
    """A view of a state. It builds its models once, and `draw` updates their data.

    A subclass names the state's parameters in `watches`, and ends its `__init__` with `start`.
    """

    visible = param.Boolean(True, doc="A hidden view puts off drawing until it is shown.")
    extra_controls = param.List(doc="Functions of this view that return more control items.")

    watches: ClassVar[tuple[str, ...]] = ()
    kept: ClassVar[tuple[str, ...]] = ()
    kept_as = ""

    def __init__(self, state: S, **params: Any) -> None:
        super().__init__(**params)
        load_scripts()
        self.state = state
        self._stale: set[str] = set()
        self._reader = Worker()
        self._awaited: Any = None  # the series that it reads
        self._resting = False

    def start(self, layout: Viewable) -> None:
        """Take `layout` as what the view shows, follow the state, and draw for the first time."""
        self.layout = layout
        vars(layout)["_shows_view"] = self
        own = [name for name in self.param if name != "name"]
        shared = [name for name in self.watches if name in self.state.param]
        self.param.watch(self._changed, own)
        self._watcher = self.state.param.watch(self._changed, shared)
        self.refresh(*own, *shared)
        if self.kept_as and self.kept_as not in self.state.memory:
            self.state.memory.keep(self.kept_as, self)

    @staticmethod
    def laid_out_in(layout: Any) -> "View | None":
        """Return the view that owns a layout, if any."""
        return vars(layout).get("_shows_view")

    @property
    def is_current(self) -> bool:
        """True if every change so far has been drawn."""
        return not self._stale

    def rest(self, resting: bool) -> None:
        """Put off drawing while what holds the view is hidden, or catch up."""
        woken = self._resting and not resting
        self._resting = resting
        if woken and self._stale:
            self.refresh()

    def close(self) -> None:
        """Stop following the state."""
        self.state.param.unwatch(self._watcher)

    def draw(self, changed: set[str]) -> None:
        """Bring the models up to date, given the names of the parameters that changed.

        If it raises `NotYet`, it is called again with the same names once that frame has come.
        """
        raise NotImplementedError

    def reads(self) -> set[str | None] | None:
        """Return the columns of `set_columns` on which the view depends, or None for all."""
        return None

    def refresh(self, *changed: str) -> None:
        """Draw the changes in these parameters, or note them for later if the view is hidden."""
        self._stale.update(changed)
        if "visible" in changed:
            self.layout.visible = self.visible
        if self._resting:
            self._stale.add("resting")  # so that it draws on waking, even with no name given
        elif self.visible:
            stale = self._stale
            self._stale = set()
            try:
                self.draw(stale - {"resting"})
            except NotYet as frame:
                self._stale |= stale
                self._wait_for(frame)
            else:
                if self._reader.busy:  # for what is no longer wanted
                    self._reader.cancel()
                    self.state.waiting -= 1
            if self.kept:  # Drawing can change them silently, as when it turns a page.
                self.state.memory.update()
            pn.io.push_notebook(self.layout)

    def _wait_for(self, frame: NotYet) -> None:
        """Read a frame on a thread, then draw whatever is wanted by that time."""
        state = self.state

        def arrived(image: np.ndarray | None) -> None:
            frame.keep(image)
            self.refresh()
            state.waiting -= 1

        def lost(why: str) -> None:
            state.message = why
            arrived(None)

        idle = not self._reader.busy
        if idle or frame.series != self._awaited:
            self._awaited = frame.series
            self._reader.run(lambda _: frame.read(), arrived, lost)
            state.waiting += idle
            self.show_waiting()

    def show_waiting(self) -> None:
        """Say that the drawing has to wait for a frame."""

    def more_controls(self) -> list[Item | None]:
        """Return the items that the functions in `extra_controls` add."""
        return [item for make in self.extra_controls for item in make(self)]

    def _changed(self, *events: param.parameterized.Event) -> None:
        changed = {event.name: event for event in events}
        # A verdict changes a few columns, and twenty viewers must not redraw every plot for it.
        altered = self.state.altered if "events" in changed else None
        reads = self.reads()
        if altered and reads is not None and not altered & reads:
            del changed["events"]
            if (rows := changed.get("selected")) and np.array_equal(rows.old, rows.new):
                del changed["selected"]
        if changed:
            with acting():  # A user's own widget changes the state outside any action of ours.
                self.refresh(*changed)

    def __panel__(self) -> Viewable:
        return self.layout


def batched(action: Callable[[Any], object]) -> Callable[[Any], None]:
    """Wrap a Bokeh event handler, so that all it changes reaches the browser as one message."""

    def handler(event: Any) -> None:
        with acting():
            action(event)

    return handler
