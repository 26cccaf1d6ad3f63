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

from ..report.html_report import report_html
from ..state.reviewing import Reviewing
from ..ui import controls as ui
from ..ui.worker import Worker
from ..views.common import Row
from ..views.filter_bar import FilterBar
from ..views.heating import Frequency, Job, Stacks, Waits
from ..views.region_curve import second_curve
from ..views.space_time import slope_ends
from .on_screen import OnScreen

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

    def _controls(self, _: FilterBar) -> Row:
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
        chosen = self._on_screen.keywords(name)
        if name == "report":
            job = self._report(chosen)
        elif name == "movie":
            job = partial(_movie_file, self.state.sampled, fmt, chosen)
        else:
            job = self._figures(name, fmt, chosen)
        filename = f"{'figures' if name == 'all' else name}.{fmt}"
        save = partial(self.bar.controls.download, filename)
        self.worker.run(job, save, self.state.tell, stage="Drawing")

    def _report(self, chosen: dict[str, Any]) -> Job:
        """Return the job that writes the report, with rows about the present filters."""
        state = self.state
        result = state.sampled
        review = self._reviewing.review
        chosen["seed"] = state.order.seed or 0
        rows = [("Filters", "\n".join(map(self.bar.words_for, state.filters)) or "None")]
        density = partial(
            event_density, state.with_completeness, state.region(), ids=state.density_ids()
        )
        remark = state.density_remark()

        def write(progress: Progress) -> bytes:
            with suppress(InputError):  # the cube is lost, and with it a region's valid area
                rows.append(("Density", f"{density(progress=progress)}{remark}"))
            is_used = review and (len(review.opinions()) or len(review.missed()))
            return report_html(result, review=review if is_used else None, selection=rows, **chosen)

        return write

    def _figures(self, name: str, fmt: str, chosen: dict[str, Any]) -> Job:
        """Return the job that calculates what the views would show, and draws the figures."""
        state = self.state
        result = state.sampled
        slope = state.memory.values("diagram").get("slope")
        jobs = {  # Each gives one more keyword.
            view.kept_as: view.job(state, **state.memory.values(view.kept_as))
            for view in (Frequency, Stacks, Waits)
            if name in (view.kept_as, "all")
        }
        if name == "gallery":
            chosen["gallery"] = self._gallery()
        elif name == "light_curve":
            jobs["curves"] = partial(_light_curves, result, state.region(), state.second)
        elif name == "space_time" and state.line is not None:
            x, y = state.line
            jobs["diagram"] = partial(space_time, result, x_px=x, y_px=y, width_px=state.line_width)

        def draw(progress: Progress) -> bytes:
            from brightcore.figures import figure_bytes

            for key, job in jobs.items():  # "All" has those that it can.
                with suppress(*[InputError] if name == "all" else []):
                    chosen[key] = job(progress=progress)
            if "diagram" in chosen and slope and slope[0] != slope[1]:  # or else it has no speed
                chosen["slope"] = slope_ends(chosen["diagram"], result.grid, slope)
            return figure_bytes(result, fmt, None if name == "all" else name, **chosen)

        return draw


def _light_curves(
    result: Result, region: Region, second: SecondChannel | None, progress: Progress
) -> dict[str, Any]:
    """Return the region's light curve by its label, with that of any second observation."""
    name = str(result.meta.get("name", "Array"))
    curves = {name: light_curve(result, region, progress=progress)}
    if second:
        with suppress(InputError):  # the page says why it has no curve
            theirs = second_curve(result, region.place, second, progress)
            label = f"{theirs.name}, {theirs.remark}" if theirs.remark else theirs.name
            times = (theirs.times * 1e6).astype("datetime64[us]")  # by the first's clock
            curves[f"{label} (right axis)"] = theirs.table.assign(time=times)
    return curves


def _movie_file(result: Result, fmt: str, chosen: dict[str, Any], progress: Progress) -> bytes:
    from brightcore.movie import write_movie

    with scratch_folder("movie") as scratch:
        write_movie(result, path := scratch.path / f"movie.{fmt}", progress=progress, **chosen)
        return path.read_bytes()
