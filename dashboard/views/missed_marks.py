"""Marks on events that the detector missed: in the player, the review bar and the Review tab."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from brightcore.reviews import missed

from ..state.result import ExtraOutlines, State
from ..state.reviewing import Reviewing
from ..ui import controls as ui
from .common import Row

LABEL = "missed"
COLOR = "#ffe600"
# A mark is drawn as a square that reaches this far to each side of it, in space and in time.
# A click inside the square counts as a click on the mark.
REACH_PX = 4
REACH_FRAMES = 2
MAX_LISTED = 60  # marks in the menu; the CSV file has them all


def _cube_indices(state: State, marks: pd.DataFrame) -> np.ndarray:
    """Return a row of cube indices (t, y, x) for each mark.

    A mark that the cube does not cover is put far outside it, where it is never drawn or clicked.
    """
    if marks.empty:
        return np.empty((0, 3), int)
    places = np.rint(state.grid.to_index(*(marks[axis] for axis in missed.AXES))).astype(int).T
    return np.where((marks["state"] == missed.NOT_COVERED).to_numpy()[:, None], -99, places)


def outline_marks(reviewing: Reviewing) -> None:
    """Make the player draw a square around each mark, now and whenever the marks change."""
    state = reviewing.state
    drawn = np.empty((0, 3), int)

    def labels(t: int) -> np.ndarray:
        image = np.zeros(state.grid.shape[1:], np.uint8)
        for _, y, x in drawn[abs(drawn[:, 0] - t) <= REACH_FRAMES]:
            rows = slice(max(y - REACH_PX, 0), y + REACH_PX + 1)
            columns = slice(max(x - REACH_PX, 0), x + REACH_PX + 1)
            image[rows, columns] = 1
        return image

    def follow(*_: Any) -> None:
        nonlocal drawn
        places = _cube_indices(state, reviewing.seen.missed)
        if not np.array_equal(places, drawn):
            drawn = places
            others = [each for each in state.extra_outlines if each.labels is not labels]
            mine = [ExtraOutlines(LABEL, COLOR, labels)] if len(places) else []
            state.extra_outlines = others + mine

    follow()
    reviewing.param.watch(follow, "changed")
    state.param.watch(follow, "result", precedence=1)


def probe_controls(reviewing: Reviewing, controls: ui.Controls) -> tuple[Row, Row]:
    """Return this reviewer's controls for a pixel in no event, and others' marks near it."""
    state = reviewing.state
    marks = reviewing.seen.missed
    probe: Any = state.probe
    distances = abs(_cube_indices(state, marks) - probe)
    near = list(marks[(distances <= (REACH_FRAMES, REACH_PX, REACH_PX)).all(axis=1)].itertuples())
    mine = next((mark for mark in near if mark.reviewer == reviewing.reviewer), None)
    if mine:
        place = [mine.frame, mine.y_px, mine.x_px]
    else:
        place = [round(float(each)) for each in state.grid.to_source(*probe)]
    where = "x {2}, y {1} in frame {0}".format(*place)
    # The browser sends `about` back with each click or text. So one that arrives late is never
    # applied to another pixel.
    options = {"about": ",".join(map(str, place)), "disabled": reviewing.locked}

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
    note_field = ui.field(
        "missed-note",
        note,
        partial(change, True),
        look="grow",
        placeholder="Note",
        title="Your note. Enter saves, and marks the place.",
        draft=reviewing.reviewer or "",
        **options,
    )
    others_marks: Row = [
        ui.text(f"{mark.reviewer}: missed {mark.note}".strip(), "swatch", color=COLOR)
        for mark in near
        if mark is not mine
    ]
    return [
        ui.text(f"Pixel {where}", "heading fixed subject"),
        ui.button("missed", label, partial(change, not mine, None), look="solid", **options),
        note_field,
    ], others_marks or [ui.text("Mark the middle of the brightening, at its brightest.", "muted")]


def marks_found(reviewing: Reviewing, look: str = "strong") -> Row:
    """Return a text that says how many of the marks this run detects, if there are any marks."""
    if (marks := reviewing.seen.missed).empty:
        return []
    words = missed.summary(marks)
    return [ui.text(words[0].upper() + words[1:], look, name="marks-found", title=words)]


def marks_menu(reviewing: Reviewing) -> ui.Item:
    """Return a menu that goes to each mark. Those that this run does not detect come first."""
    state = reviewing.state
    marks = reviewing.seen.missed

    def show(event_id: int, place: list[int]) -> None:
        if event_id:
            return state.inspect(event_id)
        state.param.update(frame=place[0], window=None)
        state.inspect_voxel(*place)

    rows = sorted(
        zip(marks.itertuples(), _cube_indices(state, marks).tolist(), strict=True),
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
