"""Hold one viewer's state: a result, a selection in its catalogue, and a place in its cube."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import param

from brightcore._utils.limits import MAX_SIDE, check
from brightcore._utils.progress import Progress
from brightcore.analysis.regions import Region, event_density
from brightcore.analysis.sampling.other import Other
from brightcore.analysis.second_channel import SecondChannel
from brightcore.columns import Column
from brightcore.errors import InputError
from brightcore.export import table_bytes
from brightcore.figures.look import within_image
from brightcore.results.completeness import Completeness
from brightcore.results.result import Result
from brightcore.results.samples import Samples

from .. import filters
from ..ui.imaging import Window
from .catalogue import CatalogueState
from .checks import checked
from .frame_store import FrameStore, cube_problem
from .region import PLACES, not_narrowed, region_of
from .regrid import drift_between, loses_pairing, moved, same_place

TOOLS = ("pan", "box", "lasso", "line")


class ExtraOutlines(NamedTuple):
    """The player draws these contours too. `labels(t)` gives the label image of frame index t."""

    label: str
    color: str
    labels: Callable[[int], np.ndarray]


class Source(NamedTuple):
    """An observation to sample. `file` is the name by which a link can open it, if it has one."""

    open: Callable[[Progress], Other]
    file: str | None
    options: dict[str, Any]  # for `add_samples`


class State(CatalogueState):
    """Hold everything that one viewer has chosen. The result is shared, and never altered.

    `frame`, `probe` and `window` are cube indices, as are the arguments of `seek`, `image` and
    `inspect_voxel`. The catalogue, and so every filter, is in source coordinates. `frame_index`
    and `grid` convert.

    Parameters
    ----------
    result : Result
        From `brightcore.detect` or `brightcore.open_result`.
    **params
        First values of its parameters, such as `frame` or `color_by`.

    Examples
    --------
    >>> import brightcore as bc
    >>> state = bc.dashboard.State(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
    >>> state.seek(5)
    >>> state.selection = state.events.index[:2]
    >>> state.frame, len(state.selection)
    (5, 2)
    """

    result: param.Parameter[Result] = param.Parameter(
        doc="The result on show. Change it with `show`."
    )
    frame = param.Integer(0, doc="The frame on show, as an index into the cube.")
    playing = param.Boolean(doc="Play or pause (space)")
    timekeeper: param.Parameter[object] = param.Parameter(
        None, doc="Of several players, the one whose clock the others follow. They set it."
    )
    probe: param.Parameter[tuple[int, int, int] | None] = param.Parameter(
        None, doc="Cube indices (t, y, x) of a voxel that is in no event."
    )
    window: param.Parameter[Window | None] = param.Parameter(
        None, doc="The zoom as cube indices (x0, x1, y0, y1), or None."
    )
    contours = param.Boolean(True, doc="Outline the events in this frame (C)")
    trails = param.Boolean(doc="Mark centroids, with trails over the last frames (T)")
    event_map = param.Boolean(doc="Mark every event's centroid, over the whole time (M)")
    extra_outlines: param.List[list[ExtraOutlines]] = param.List(
        doc="`ExtraOutlines` to draw as well."
    )
    tool: param.Selector[str] = param.Selector(
        objects=list(TOOLS), doc="What a drag on the image does"
    )
    line: param.Parameter[Sequence[Sequence[float]] | None] = param.Parameter(
        None, doc="The path of the space-time diagram as (x_px, y_px), in source pixels, or None."
    )
    line_width = param.Number(None, doc="In source pixels. None is one pixel of the cube.")
    second: param.Parameter[SecondChannel | None] = param.Parameter(
        None, doc="A second observation, for the player and the region's light curve."
    )
    data_look = param.Dict({}, doc="The colour map and stretch chosen for the data in the player.")
    completeness: param.Parameter[Completeness | None] = param.Parameter(
        doc="The result's own, or one that this viewer has measured."
    )
    sampled: param.Parameter[Result] = param.Parameter(
        doc="The result, with any samples that this viewer has added by `take_samples`."
    )
    sources = param.Dict({}, doc="The `Source` of each sample that is taken again after tuning.")
    sampling = param.Boolean(doc="Whether samples are being taken.")
    sample_name = param.String(doc="Which of the sampled observations to show")
    file = param.String(doc="The name by which a link can open the result again.")
    run_id = param.String(doc="The run id of the result on show.")

    export_formats: tuple[str, ...] = ("csv", "ecsv", "fits")
    has_density = True
    keeps_cube = False  # whether the cube may neither be cut nor prepared anew
    kept = (
        *CatalogueState.kept,
        *("window", "probe", "contours", "trails", "event_map"),
        *("tool", "line", "line_width", "sample_name"),
    )

    def __init__(self, result: Result, **params: Any) -> None:
        self._adopt_result(checked(result, Result))
        self.opened = result
        self.tuned = False
        self.reviewed = ""  # the name of the result file whose reviews it shares, if not its own
        self._pending_columns: dict[str, Column] = {}  # the columns of `sources`
        # Each is called on a thread with the new file, and says whether others review the old one.
        self.on_save: list[Callable[[Result], bool]] = []
        super().__init__(result.events, **_parameters_for(result) | params)
        self.param.watch(self.memory.follow_defaults, "result")

    def accept(self, name: str, value: Any) -> Any:
        if value is None and name != "order":
            return None
        if name == "window":
            within_image(self.result, value)
            check("The zoom", min(np.diff(value)[::2]), 1e-3)
        elif name == "probe":
            np.ravel_multi_index(value, self.grid.shape)  # raises unless it is a voxel
        elif name == "line":
            x, y = np.array(value, float)
            check("The line", np.abs([x, y]).max(), 0, MAX_SIDE)
            check("The count of its points", len(x), 2)
        elif name == "line_width":
            check("The width", value, 1, MAX_SIDE)
        return super().accept(name, value)

    def show(self, result: Result, *, file: str | None = None, tuned: bool = False) -> None:
        """Show another result.

        A `tuned` one comes from the same observation, so the frame and the zoom stay on the same
        source coordinates. `file` is the name by which a link can open it again.
        """
        old = self.grid
        self.tuned = tuned
        self._adopt_result(result)
        changes = _parameters_for(result)
        if tuned:
            changes |= same_place(old, self.grid, self.frame, self.window, self.probe)
            dy, dx = drift_between(old, self.grid).tolist()
            if abs(dy) + abs(dx) > 0.1:  # source pixels; a smaller shift is not worth a message
                changes["message"] = (
                    f"Aligned positions are now in the pixels of frame {self.grid.frame[0]}. The "
                    f"scene and its filters have moved by {dx:+.1f} px in x and {dy:+.1f} px in y."
                )
                if self.line is not None:
                    changes["line"] = np.add(self.line, [[dx], [dy]]).tolist()
                with param.discard_events(self):
                    self.filters = tuple(moved(test, dy, dx) for test in self.filters)
            if self.second and loses_pairing(old, self.grid, self.second.result.grid):
                why = "Without pointing and UT, the second observation cannot be laid on this part."
                changes |= {"second": None, "message": why}
            placeholders = self._placeholder_columns(result, changes)
            self.set_events(result.events.assign(**placeholders), **changes)
        else:
            self.opened = result
            self.reviewed = ""
            self._pending_columns = {}
            changes.update(frame=0, playing=False, window=None, probe=None, line=None)
            changes.update(line_width=None, second=None, sources={}, data_look={}, file=file or "")
            with param.discard_events(self):
                self.filters = self.opening_filters(result.events)
            self.set_events(result.events, **changes)

    def _placeholder_columns(self, result: Result, changes: dict[str, Any]) -> dict[str, float]:
        """Return NaN columns for the samples that will be taken again, so their filters stay.

        If other samples are lost by tuning, a message about that is added to `changes`.
        """
        gone = self.sampled.samples.keys() - result.samples.keys()
        if lost := gone - self.sources.keys():
            changes["message"] = (
                f"The columns of {', '.join(sorted(lost))} and their filters belong to the run "
                "before tuning, and are gone. Sample again, or press Reset."
            )
        for name in gone & self.sources.keys():
            self._pending_columns |= self.sampled.samples[name].columns
        return {name: np.nan for name in self._pending_columns if name not in result.events}

    def _adopt_result(self, result: Result) -> None:
        self.frames = FrameStore()
        self.grid = result.grid
        self.n_frames = result.grid.shape[0]
        self.cube_problem = cube_problem(result)

    @property
    def subject(self) -> str:
        """Return the run id and the focused event's id, which identify an event across runs."""
        return f"{self.run_id}:{self.focus}"

    def _describe(self, name: str) -> Column:
        if name in self._pending_columns and name not in self.sampled.events:
            return self._pending_columns[name]
        return self.sampled.column(name)

    @property
    def samples(self) -> Samples | None:
        """Return the samples that `sample_name` names, or None."""
        return self.sampled.samples.get(self.sample_name)

    @property
    def with_completeness(self) -> Result:
        """Return `sampled`, with the completeness that this viewer has."""
        result = copy.copy(self.sampled)
        result.completeness = self.completeness
        return result

    def take_samples(self, sampled: Result, name: str) -> None:
        """Show the columns that `brightcore.add_samples` has added, in place of earlier samples."""
        if sampled.run_id != self.run_id:
            raise InputError("The samples are of another run. Add them to state.sampled.")
        added = [column for each in sampled.samples.values() for column in each.columns]
        gone = self.sampled.events.columns.difference(sampled.events.columns)
        with param.parameterized.batch_call_watchers(self):
            self.param.update(sampled=sampled, sample_name=name)
            self.drop_columns(gone)
            self.set_columns(sampled.events[added])

    def step_of(self, name: str) -> float | None:
        return self.grid.cadence if name == "duration_s" else None

    def incomplete(self, name: str) -> list[tuple[float, float]]:
        """Return the ranges of a column in which events are missed, if that has been measured."""
        if (known := self.completeness) is None:
            return []
        return self._cached(("incomplete", known, name), lambda: known.incomplete(name))

    def image(self, name: str, t: int) -> np.ndarray:
        """Return one frame of a layer, all NaN if the cube is lost. The last few are cached."""
        return self.frames.get(self.result, name, t, wait=True)

    def frame_index(self, source_frames: Any) -> np.ndarray:
        """Convert source frame numbers to indices into the cube."""
        return np.rint(self.grid.to_index(source_frames, 0, 0)[0]).astype(int)

    def seek(self, frame: float) -> None:
        self.frame = int(np.clip(round(frame), 0, self.n_frames - 1))

    def step(self, frames: int) -> None:
        """Pause, and move forward or back by some frames, wrapping at the ends."""
        self.param.update(playing=False, frame=(self.frame + frames) % self.n_frames)

    def only_plays(self, changes: Sequence[Any]) -> bool:
        """Return whether these parameter changes are only a step of playback."""
        return self.playing and {each.name for each in changes} == {"frame"}

    def peak(self) -> tuple[int, int, int] | None:
        """Return the cube indices (t, y, x) of the focused event's brightest voxel, or None."""
        if (row := self.focus_row) is None:
            return None
        source = (self.events[name].iat[row] for name in ("peak_frame", "peak_y_px", "peak_x_px"))
        t, y, x = (round(float(index)) for index in self.grid.to_index(*source))
        return t, y, x

    def inspect_voxel(self, t: int, y: int, x: int) -> None:
        """Inspect the event at a voxel, or else the voxel itself."""
        if event_id := int(self.result.label_frame(t)[y, x]):
            self.inspect(event_id)
        else:
            self.param.update(focus=None, probe=(t, y, x), playing=False, inspecting=True)

    @param.depends("focus", watch=True)
    def _go_to_peak(self) -> None:
        if (peak := self.peak()) is None:
            return
        t, y, x = peak
        changes: dict[str, Any] = {"frame": t, "playing": False, "probe": None}
        if self.window is not None:  # keep the zoom, but bring the event into view
            x0, x1, y0, y1 = self.window
            if not (x0 <= x <= x1 and y0 <= y <= y1):
                dx = (x1 - x0) / 2
                dy = (y1 - y0) / 2
                changes["window"] = (x - dx, x + dx, y - dy, y + dy)
        self.param.update(changes)

    @param.depends("frame", watch=True)
    def _keep_in_range(self) -> None:
        self.seek(self.frame)

    def tracks(self) -> pd.DataFrame:
        """Return each event's centroid in each frame as cube indices, with its row in `events`."""

        def convert() -> pd.DataFrame:
            tracks = self.result.tracks
            t, y, x = self.grid.to_index(tracks.frame, tracks.y_px, tracks.x_px)
            row = self.events.index.get_indexer(tracks.event_id)
            table = pd.DataFrame({"row": row, "t": np.rint(t).astype(int), "y": y, "x": x})
            return table.iloc[np.argsort(row * self.n_frames + table.t.to_numpy(), kind="stable")]

        return self._cached("tracks", convert)

    def track(self, row: int) -> pd.DataFrame:
        """Return one event's rows of `tracks`. The index gives positions in `result.tracks`."""
        tracks = self.tracks()
        return tracks.iloc[slice(*np.searchsorted(tracks.row.to_numpy(), [row, row + 1]))]

    def region(self) -> Region:
        """Return the place and period that the filters select, as for `brightcore.light_curve`."""
        return region_of(self.filters)

    def outline(self) -> tuple[Any, Any] | None:
        """Return the (x_px, y_px) of the shape that was drawn on the image, if there is one."""
        shape = self.find_shape(filters.Region("x_px", "y_px", (), ()))
        if shape and not (shape.log_x or shape.log_y):
            return shape.xs, shape.ys
        return None

    def compare_with(self, result: Result | None, file: str | None = None) -> None:
        """Take a second observation, placed by its own pointing and times. None removes it."""
        if result is None:
            self.second = None
            return
        if problem := cube_problem(checked(result, Result)):
            raise InputError(problem)
        self.second = SecondChannel(result, file=file)

    def density_ids(self) -> pd.Index:
        """Return the ids of the events that count towards the density, if they peak in `region`."""
        # Filters on time are left out, since a density counts the events that peak in the period.
        others = (test for test in self.filters if not region_of([test]).has_period)
        return self.events.index[self.passing(others)]

    def place_columns(self) -> frozenset[str]:
        """Return the columns that say where an event is, including those sampled from a mask."""
        return PLACES.union(*(m.columns for m in self.sampled.samples.values() if m.coverage))

    def density_remark(self) -> str:
        """Return a remark that names any filter on place or time that is no part of `region`."""
        others = (test for test in self.filters if region_of([test]) == Region())
        return not_narrowed(others, lambda name: self.column(name).label, self.place_columns())

    def density(self) -> tuple[float, str]:
        """Return the selection's density in `region`, and its unit. This may read the cube.

        `density_remark` names any filter, such as one on `mu`, that does not narrow the region.
        """
        found = event_density(self.result, self.region(), ids=self.density_ids())
        return found.value, found.unit

    def exporter(self, fmt: str, *, selected: bool = True) -> Callable[[], bytes]:
        added = self.events.drop(columns=self.sampled.events.columns)
        extra = added if len(added.columns) else None
        ids = self.selected_ids if selected else None
        return partial(table_bytes, self.sampled, fmt, ids=ids, extra=extra)


def _parameters_for(result: Result) -> dict[str, Any]:
    """Return the values of the state's parameters that follow from its result."""
    return {
        "result": result,
        "run_id": result.run_id,
        "completeness": result.completeness,
        "sampled": result,
        "sample_name": next(reversed(result.samples), ""),
    }


def as_state(source: State | Result) -> State:
    """Return a state unchanged, or make a new state for a result."""
    return source if isinstance(source, State) else State(source)
