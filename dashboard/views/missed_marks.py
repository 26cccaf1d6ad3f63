"""Marks on events that the detector missed: in the player, the review bar and the Review tab."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from brightcore.reviews import missed

from ..state.result import ExtraOutlines, State
from ..state.reviewing import Reviewing
from ..ui import controls as ui

LABEL, COLOR = "missed", "#ffe600"
REACH, FRAMES = 4, 2  # a mark's square reaches this many pixels, in this many frames each way
MAX_LISTED = 60


def _places(state: State, marks: pd.DataFrame) -> np.ndarray:
    """(mark, t y x) as cube indices; far outside the cube for those that it does not cover."""
    if marks.empty:
        return np.empty((0, 3), int)
    places = np.rint(state.grid.to_index(*(marks[axis] for axis in missed.AXES))).astype(int).T
    return np.where((marks["state"] == missed.NOT_COVERED).to_numpy()[:, None], -99, places)


def outline_marks(reviewing: Reviewing) -> None:
    """Have the player draw a square round each mark, from now on."""
    state, drawn = reviewing.state, [np.empty((0, 3), int)]

    def labels(t: int) -> np.ndarray:
        image = np.zeros(state.grid.shape[1:], np.uint8)
        for _, y, x in drawn[0][abs(drawn[0][:, 0] - t) <= FRAMES]:
            image[max(y - REACH, 0) : y + REACH + 1, max(x - REACH, 0) : x + REACH + 1] = 1
        return image

    def follow(*_: Any) -> None:
        if not np.array_equal(places := _places(state, reviewing.seen.missed), drawn[0]):
            drawn[0] = places
            others = [each for each in state.extra_outlines if each.labels is not labels]
            mine = [ExtraOutlines(LABEL, COLOR, labels)] if len(places) else []
            state.extra_outlines = others + mine

    follow()
    reviewing.param.watch(follow, "changed")
    state.param.watch(follow, "result", precedence=1)


def probe_controls(
    reviewing: Reviewing, controls: ui.Controls, *, locked: bool
) -> tuple[list[ui.Item], list[ui.Item]]:
    """For a pixel in no event: this reviewer's controls, and what others have marked there."""
    state, marks = reviewing.state, reviewing.seen.missed
    probe: Any = state.probe
    apart = abs(_places(state, marks) - probe)
    near = list(marks[(apart <= (FRAMES, REACH, REACH)).all(axis=1)].itertuples())
    mine = next((mark for mark in near if mark.reviewer == reviewing.reviewer), None)
    place = [round(float(each)) for each in state.grid.to_source(*probe)]
    place = [mine.frame, mine.y_px, mine.x_px] if mine else place
    where = "x {2}, y {1} in frame {0}".format(*place)
    # `about` comes back with a click or a text, which so never reaches another place.
    own = {"about": ",".join(map(str, place)), "disabled": locked}

    def change(marked: bool, note: str | None, about: str) -> None:
        t, y, x = map(int, about.split(","))
        words = (
            f"x {x}, y {y} in frame {t} is {'marked' if marked else 'no longer marked'} as missed"
        )
        if marked:
            confirm = partial(controls.confirm, "missed-note", note or "", about)
            reviewing.save(lambda r: r.mark_missed(t, y, x, note=note), words, lambda _: confirm())
        else:
            reviewing.save(lambda review: review.unmark_missed(t, y, x), words)

    label = "Withdraw your mark" if mine else "Mark a missed event"
    note = mine.note.replace("\n", " ") if mine else ""
    hint = {"placeholder": "Note", "title": "Your note. Enter saves, and marks the place."}
    hint["draft"] = reviewing.reviewer or ""
    said = [
        ui.text(f"{mark.reviewer}: missed {mark.note}".strip(), "swatch", color=COLOR)
        for mark in near
        if mark is not mine
    ]
    return [
        ui.text(f"Pixel {where}", "heading fixed subject"),
        ui.button("missed", label, partial(change, not mine, None), look="solid", **own),
        ui.field("missed-note", note, partial(change, True), look="grow", **hint, **own),
    ], said or [ui.text("Mark the middle of the brightening, at its brightest.", "muted")]


def marks_found(reviewing: Reviewing, look: str = "strong") -> list[ui.Item]:
    """How many of the marks the run on show finds."""
    if (marks := reviewing.seen.missed).empty:
        return []
    words = missed.summary(marks)
    return [ui.text(words[0].upper() + words[1:], look, name="marks-found", title=words)]


def marks_menu(reviewing: Reviewing) -> ui.Item:
    """The marks, those that are not found first. Each leads to its place."""
    state, marks = reviewing.state, reviewing.seen.missed

    def show(event_id: int, place: list[int]) -> None:
        if event_id:
            return state.inspect(event_id)
        state.param.update(frame=place[0], window=None)
        state.inspect_voxel(*place)

    rows = sorted(
        zip(marks.itertuples(), _places(state, marks).tolist(), strict=True),
        key=lambda row: row[0].state != missed.NOT_FOUND,
    )
    items = [
        ui.button(
            f"mark{mark.Index}",
            f"Frame {mark.frame}, x {mark.x_px}, y {mark.y_px}: {mark.state} "
            f"({mark.reviewer}) {mark.note}",
            partial(show, mark.event_id, place),
            disabled=mark.state == missed.NOT_COVERED,
        )
        for mark, place in rows[:MAX_LISTED]
    ]
    if len(rows) > MAX_LISTED:
        items.append(ui.text(f"and {len(rows) - MAX_LISTED:,} more, in the CSV file", "muted"))
    return ui.menu("marks", "Go to a mark", items, look="drop")
