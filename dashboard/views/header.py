"""The title line, and messages for the viewer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from brightcore._utils.advice import Advice, Remedy
from brightcore.readers.reading import Reading
from brightcore.results.result import Result

from ..formatting import count, for_page
from ..state.catalogue import CatalogueState
from ..state.rerun import Rerun, extent
from ..state.result import State
from ..ui import controls as ui
from ..ui.page import Browser
from ..ui.session import served
from ..ui.view import View
from .common import Row, icon_button


def log_out_link() -> ui.Item | None:
    """Return the current viewer's link to log out, or None if there is no login."""
    if not (served() and pn.state.user):
        return None
    href = pn.state.curdoc.session_context.logout_url
    title = f"Logged in as {pn.state.user}"
    return ui.link("logout", "Log out", href, title=title, same_tab=True) if href else None


def _reading_row(item: Any) -> ui.Item:
    """Say what was read of the observation, with its source and the flags that set it."""
    return ui.group(
        [
            ui.text(item.name.capitalize(), "key"),
            ui.text(item.value, "wrap reading", name=f"reading-{item.name}"),
            ui.text(f"From: {item.origin}", "wrap reading muted", name=f"origin-{item.name}"),
            ui.text(item.flags, "wrap flags muted"),
        ]
    )


def _notice(advice: Advice, rerun: Rerun | None) -> ui.Item:
    """Return a notice with a button for each remedy.

    If a remedy cannot be applied from the page, the notice keeps its full text, which says what to
    type.
    """
    words = for_page(advice.notice)
    buttons = []
    if rerun:
        allowed = [remedy for remedy in advice.remedies if not rerun.blocks(remedy)]
        words = advice.brief if len(allowed) == len(advice.remedies) else words
        buttons = [
            ui.button(f"remedy-{each.label}", each.label, partial(rerun.follow, each), look="solid")
            for each in filter(rerun.would_help, allowed)
        ]
    parts = [ui.text(words, "wrap"), ui.group(buttons, "remedies") if buttons else None]
    return ui.group([ui.text("Notice", "key"), ui.group(parts, "advice")])


class Header(View[CatalogueState]):
    """Names the result, lists its notices, and shows the state's message.

    With a `rerun`, it also shows the progress of a new detection, and each notice has buttons that
    follow its advice. `leading` returns controls to put before the name.
    """

    watches = ("result", "sampled", "message")

    def __init__(
        self,
        state: CatalogueState,
        *,
        title: str = "",
        browser: Browser | None = None,
        leading: Callable[[], Row] = list,
        rerun: Rerun | None = None,
        **params: Any,
    ) -> None:
        super().__init__(state, **params)
        self._title = title
        self._browser = browser
        self._served = served()
        self._log_out = log_out_link()
        self._leading = leading
        self._rerun = rerun
        if rerun:
            rerun.param.watch(lambda _: self.refresh(), "changed")
        self.controls = ui.Controls("header", on_error=state.tell)
        self.notice = ui.Controls("notice")  # The app gives it a place.
        self.start(self.controls)

    def draw(self, changed: set[str]) -> None:
        state = self.state
        rerun = self._rerun
        own_page = [
            icon_button("link", "link", None, "Copy a link to this view", copy=True),
            icon_button("theme", "theme", None, "Light or dark", theme=True),
        ]
        self.controls.show(
            [
                ui.text("brightcore", "brand"),
                *self._leading(),
                *(self._about(state.sampled) if isinstance(state, State) else []),
                ui.text(self._title, "heading") if self._title else None,
                ui.gap(),
                *(rerun.worker.controls("stop-run", rerun.stop) if rerun else []),
                *self.more_controls(),
                *(own_page if self._served else []),
                self._browser.help() if self._browser else None,
                self._log_out,
            ]
        )
        if state.message:
            dismiss = icon_button("dismiss", "close", partial(state.tell, ""), "Dismiss")
            self.notice.show([ui.text(state.message, "wrap", name="message"), dismiss])
        else:
            self.notice.show()

    def _paper_switch(self, result: Result) -> ui.Item | None:
        """Return the button that detects again with the band-pass, or back with the default."""
        if not (rerun := self._rerun) or not rerun.may_read:
            return None
        is_on = result.settings.method == "bandpass"
        other = Remedy("", {"method": "matched" if is_on else "bandpass"})
        return ui.button(
            "paper-method",
            "Paper's method",
            partial(rerun.follow, other),
            on=is_on,
            look="solid",
            title="Detect with the band-pass of Humphries, Morgan & Kuridze (2021), or go back",
            disabled=rerun.blocks(other),
        )

    def _about(self, result: Result) -> Row:
        """Return the result's name, its badges, and the menu of its details."""
        rows = result.summary_rows()
        notices = len(result.notices)
        rows = rows[: len(rows) - notices]  # the last rows are the notices
        details = [_notice(advice, self._rerun) for advice in result.advice]
        details += [ui.group([ui.text(k, "key"), ui.text(words, "wrap")]) for k, words in rows]
        details.append(ui.text("How it was read", "heading"))
        details += map(_reading_row, Reading.from_grid(result.grid, result.meta).items)
        facts = [f"· {fact}" for fact in dict(rows)["Cube"].replace(" (x, y)", "").split(", ")]
        is_part = self._rerun and self._rerun.is_part
        label = count(notices, "notice") if notices else "Details"
        return [
            ui.text(dict(rows)["Source"], "heading", name="source"),
            ui.text("Synthetic", "badge") if result.meta.get("synthetic") else None,
            ui.text("Part", "badge", name="part", title=extent(result)) if is_part else None,
            ui.spare(result.settings.method, *facts),
            self._paper_switch(result),
            ui.menu("details", label, details, icon="info", look="warn" if notices else ""),
        ]
