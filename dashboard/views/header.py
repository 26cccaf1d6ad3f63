"""The title line, and messages for the viewer."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import panel as pn

from brightcore._utils.advice import Advice, Remedy
from brightcore.readers.reading import Reading
from brightcore.results.result import Result

from ..formatting import count
from ..state.catalogue import CatalogueState
from ..state.rerun import Rerun, extent
from ..state.result import State
from ..ui import controls as ui
from ..ui.page import Browser
from ..ui.session import served
from ..ui.view import View


def log_out_link() -> ui.Item | None:
    """The current viewer's link to log out, if there is a login."""
    if not (served() and pn.state.user):
        return None
    href = pn.state.curdoc.session_context.logout_url
    title = f"Logged in as {pn.state.user}"
    return ui.link("logout", "Log out", href, title=title, same_tab=True) if href else None


def _reading(result: Result) -> list[ui.Item]:
    """What was understood of the observation, from where, and the flags that override it."""
    return [ui.text("How it was read", "heading")] + [
        ui.group(
            [
                ui.text(item.name.capitalize(), "key"),
                ui.text(item.value, "wrap reading", name=f"reading-{item.name}"),
                ui.text(f"From: {item.origin}", "wrap reading muted", name=f"origin-{item.name}"),
                ui.text(item.flags, "wrap flags muted"),
            ]
        )
        for item in Reading.from_grid(result.grid, result.meta).items
    ]


def _notice(advice: Advice, rerun: Rerun | None) -> ui.Item:
    """A notice with a button for each remedy. Where one has none, it says what to type."""
    words, buttons = advice.notice, []
    if rerun:
        free = [remedy for remedy in advice.remedies if not rerun.blocks(remedy)]
        words = advice.brief if len(free) == len(advice.remedies) else words
        buttons = [
            ui.button(f"remedy-{each.label}", each.label, partial(rerun.follow, each), look="solid")
            for each in filter(rerun.would_help, free)
        ]
    said = [ui.text(words, "wrap"), ui.group(buttons, "remedies") if buttons else None]
    return ui.group([ui.text("Notice", "key"), ui.group(said, "advice")])


class Header(View[CatalogueState]):
    """Names what is on show, gives its notices, and shows the state's message.

    With a `rerun`, it shows that one's progress, and notices have buttons that follow their advice.
    """

    watches = ("result", "message")

    def __init__(
        self,
        state: CatalogueState,
        *,
        title: str = "",
        browser: Browser | None = None,
        leading: Callable[[], Iterable[ui.Item | None]] = tuple,
        rerun: Rerun | None = None,
        **params: Any,
    ) -> None:
        super().__init__(state, **params)
        self._title, self._browser, self._served = title, browser, served()
        self._log_out, self._leading, self._rerun = log_out_link(), leading, rerun
        if rerun:
            rerun.param.watch(lambda _: self.refresh(), "changed")
        self.controls = ui.Controls("header", on_error=state.tell)
        self.notice = ui.Controls("notice", height=0)
        self.start(ui.stack(self.controls, self.notice, sizing_mode="stretch_width"))

    def draw(self, changed: set[str]) -> None:
        state, rerun = self.state, self._rerun
        own_page = [
            ui.button("link", "", None, icon="link", copy=True, title="Copy a link to this view"),
            ui.button("theme", "", None, icon="theme", theme=True, title="Light or dark"),
        ]
        self.controls.show(
            [
                ui.text("brightcore", "brand"),
                *self._leading(),
                *(self._about(state.result) if isinstance(state, State) else []),
                ui.text(self._title, "heading") if self._title else None,
                ui.gap(),
                *(rerun.worker.controls("stop-run", rerun.stop) if rerun else []),
                *self.more_controls(),
                *(own_page if self._served else []),
                self._browser.help() if self._browser else None,
                self._log_out,
            ]
        )
        dismiss = partial(state.tell, "")
        notice = [
            ui.text(state.message, "wrap", name="message"),
            ui.button("dismiss", "", dismiss, icon="close", title="Dismiss"),
        ]
        self.notice.show(*[notice] if state.message else [])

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

    def _about(self, result: Result) -> list[ui.Item | None]:
        rows, notices = result.summary_rows(), len(result.notices)
        rows = rows[: len(rows) - notices]
        details = [_notice(advice, self._rerun) for advice in result.advice]
        details += [ui.group([ui.text(k, "key"), ui.text(words, "wrap")]) for k, words in rows]
        details += _reading(result)
        is_part = self._rerun and self._rerun.is_part
        label = count(notices, "notice") if notices else "Details"
        return [
            ui.text(dict(rows)["Source"], "heading", name="source"),
            ui.text("Synthetic", "badge") if result.meta.get("synthetic") else None,
            ui.text("Part", "badge", name="part", title=extent(result)) if is_part else None,
            ui.text(f"\xa0{result.settings.method} · {dict(rows)['Cube']}", "muted"),
            self._paper_switch(result),
            ui.menu("details", label, details, icon="info", look="warn" if notices else ""),
        ]
