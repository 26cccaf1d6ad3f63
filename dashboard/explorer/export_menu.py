"""This menu exports figures, movies and the report, each for the current selection."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from brightcore._utils.progress import Progress
from brightcore._utils.scratch import scratch_folder
from brightcore.analysis.regions import Region, event_density, light_curve, space_time
from brightcore.analysis.second_channel import SecondChannel
from brightcore.errors import InputError
from brightcore.results.result import Result
from brightcore.reviews import Review

from ..report.html_report import report_html
from ..state.reviewing import Reviewing
from ..ui import controls as ui
from ..ui.worker import Worker
from ..views.filter_bar import FilterBar
from ..views.heating import Frequency, Job, Stacks, Waits
from ..views.region_curve import second_curve
from ..views.space_time import slope_ends
from .on_screen import OnScreen

Rows = Callable[[Progress], list[tuple[str, str]]]

# The keys of brightcore.figures.FIGURES, which cannot be imported without the extra.
FIGURES = {
    "all": "All figures",
    "detections": "This frame, with contours",
    "histograms": "Histograms",
    "fragments": "Fragmentation",
    "relations": "Scatter plots",
    "power_law": "Power laws",
    "completeness": "Completeness",
    "frequency": "Frequency distribution",
    "stack": "Stacked light curves",
    "waits": "Waits at sites",
    "cuts": "Cuts through the event",
    "event": "The event's life",
    "gallery": "The gallery's page",
    "light_curve": "The region's light curve",
    "space_time": "The space-time diagram",
}


class ExportMenu:
    """Add the export menu to a filter bar. Files are made on a thread, and sent by websocket.

    `gallery` returns the ids of the events on the gallery's page.
    """

    def __init__(
        self,
        bar: FilterBar,
        reviewing: Reviewing,
        on_screen: OnScreen,
        gallery: Callable[[], list[int]],
    ) -> None:
        self._on_screen = on_screen
        self._gallery = gallery
        self.bar = bar
        self.state = reviewing.state
        self._reviewing = reviewing
        self.worker = Worker(bar.refresh)
        bar.extra_controls = [*bar.extra_controls, self._controls]

    def _controls(self, _: FilterBar) -> list[ui.Item | None]:
        if running := self.worker.controls("stop"):
            return running
        offers = [(name, label, ["pdf", "png"]) for name, label in FIGURES.items()]
        offers += [("movie", "Movie with contours", ["mp4", "gif"])]
        offers += [("report", "Report, for use offline", ["html"])]
        rows = []
        for name, label, formats in offers:
            buttons = [
                ui.button(f"{name}.{fmt}", fmt.upper(), partial(self.make, name, fmt), look="solid")
                for fmt in formats
            ]
            rows.append(ui.group([ui.text(label), ui.gap(), *buttons]))
        return [
            ui.menu(
                "figures", "Figures", rows, icon="file", title="Of the selected events, as shown"
            )
        ]

    def make(self, name: str, fmt: str) -> None:
        """Make a file from the view as it is now, and have the browser save it."""
        state = self.state
        chosen = self._on_screen.keywords(name)
        if name == "report":
            chosen["seed"] = state.order.seed or 0
            job = partial(
                _report_file, state.sampled, self._reviewing.review, chosen, self._report_rows()
            )
        elif name == "movie":
            job = partial(_movie_file, state.sampled, fmt, chosen)
        else:
            chosen["names"] = None if name == "all" else name
            if name == "gallery":
                chosen["gallery"] = self._gallery()
            summaries = {
                view.kept_as: view.job(state, **state.memory.values(view.kept_as))
                for view in (Frequency, Stacks, Waits)
                if name in (view.kept_as, "all")
            }
            job = partial(_summaries_file, state.sampled, summaries, fmt, chosen)
            if name == "light_curve":
                job = partial(
                    _light_curve_file, state.sampled, state.region(), state.second, fmt, chosen
                )
            elif name == "space_time" and state.line is not None:
                path = {"x_px": state.line[0], "y_px": state.line[1], "width_px": state.line_width}
                chosen["slope"] = state.memory.values("diagram").get("slope")
                job = partial(_space_time_file, state.sampled, path, fmt, chosen)
        filename = f"{'figures' if name == 'all' else name}.{fmt}"
        save = partial(self.bar.controls.download, filename)
        self.worker.run(job, save, state.tell, stage="Drawing")

    def _report_rows(self) -> Rows:
        """Return a function that gives the report's rows about the present filters.

        That function may read the cube, so it is called on the thread.
        """
        state = self.state
        filters = "Filters", "\n".join(map(self.bar.words_for, state.filters)) or "None"
        density = partial(
            event_density, state.with_completeness, state.region(), ids=state.density_ids()
        )
        remark = state.density_remark()

        def rows(progress: Progress) -> list[tuple[str, str]]:
            with suppress(InputError):  # the cube is lost, and with it a region's valid area
                return [filters, ("Density", f"{density(progress=progress)}{remark}")]
            return [filters]

        return rows


def _figure_file(result: Result, fmt: str, chosen: dict[str, Any], progress: Progress) -> bytes:
    from brightcore.figures import figure_bytes

    return figure_bytes(result, fmt, **chosen)


def _summaries_file(
    result: Result, jobs: dict[str, Job], fmt: str, chosen: dict[str, Any], progress: Progress
) -> bytes:
    """Draw figures, after calculating what the views of the Heating layout would show."""
    for name, job in jobs.items():
        with suppress(*() if chosen["names"] else [InputError]):  # "All" has those that it can.
            chosen[name] = job(progress=progress)
    return _figure_file(result, fmt, chosen, progress)


def _light_curve_file(
    result: Result,
    region: Region,
    second: SecondChannel | None,
    fmt: str,
    chosen: dict[str, Any],
    progress: Progress,
) -> bytes:
    """Draw the region's light curve, with that of the second observation if there is one."""
    name = str(result.meta.get("name", "Array"))
    curves = {name: light_curve(result, region, progress=progress)}
    if second:
        with suppress(InputError):  # the page says why it has no curve
            theirs = second_curve(result, region.place, second, progress)
            label = f"{theirs.name}, {theirs.remark}" if theirs.remark else theirs.name
            times = (theirs.times * 1e6).astype("datetime64[us]")  # by the first's clock
            curves[f"{label} (right axis)"] = theirs.table.assign(time=times)
    return _figure_file(result, fmt, chosen | {"curves": curves}, progress)


def _space_time_file(
    result: Result, path: dict[str, Any], fmt: str, chosen: dict[str, Any], progress: Progress
) -> bytes:
    diagram = space_time(result, **path, progress=progress)
    slope = None
    if (dragged := chosen["slope"]) and dragged[0] != dragged[1]:  # or else it has no speed
        slope = slope_ends(diagram, result.grid, dragged)
    return _figure_file(result, fmt, chosen | {"diagram": diagram, "slope": slope}, progress)


def _movie_file(result: Result, fmt: str, chosen: dict[str, Any], progress: Progress) -> bytes:
    from brightcore.movie import write_movie

    with scratch_folder("movie") as scratch:
        write_movie(result, path := scratch.path / f"movie.{fmt}", progress=progress, **chosen)
        return path.read_bytes()


def _report_file(
    result: Result, review: Review | None, chosen: dict[str, Any], rows: Rows, progress: Progress
) -> bytes:
    review = review if review and (len(review.opinions()) or len(review.missed())) else None
    return report_html(result, review=review, selection=rows(progress), **chosen)
