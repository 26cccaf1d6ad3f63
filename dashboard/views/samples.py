"""The panel that samples another observation, such as a magnetogram, under the events."""

from functools import partial
from typing import Any

from brightcore._utils.text import parse_numbers
from brightcore.analysis.sampling import class_density
from brightcore.analysis.sampling.other import Other
from brightcore.results.samples import Samples

from ..filters import Values
from ..formatting import count, number
from ..state.region import TIMES
from ..state.result import State
from ..state.sampling import Sampling
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.view import View
from .common import Row, filter_button, icon_button, notices_menu, number_field
from .file_browser import FileBrowser
from .histogram import Histogram
from .scatter import Scatter

_INVITATION = (
    "Give each event the values of a magnetogram, another channel, a single map or a mask, under "
    "its outline. They become columns, and a light curve in the inspector."
)


class SamplePanel(View[State]):
    """Samples a file from the `library`, or the second observation, and plots the new columns."""

    watches = ("events", "selected", "sampled", "sample_name", "second", "sampling", "completeness")

    def __init__(self, state: State, library: Library | None = None) -> None:
        super().__init__(state)
        self._library = library
        self.sampling = Sampling(self.state, self.refresh)
        self._files: FileBrowser | None = None
        self._choosing = False
        self._plotted_columns: Any = None
        self.plots: list[Histogram | Scatter] = []
        self._plot_row = ui.stack(look="tiles")
        self.controls = ui.Controls("inspector", on_error=self.sampling.fail)
        self._column = ui.stack(self.controls, self._plot_row, look="scrolls", min_height=380)
        self.start(self._column)

    def draw(self, changed: set[str]) -> None:
        samples = None if self._choosing else self.state.samples
        self._plot(samples)
        if self._files:
            self._files.layout.visible = self._choosing
        about = _INVITATION if self._library else f"{_INVITATION} Use brightcore.add_samples."
        problem = self.sampling.problem
        self.controls.show(
            [*self._heading(samples), ui.gap(), *self._buttons(samples)],
            *([[ui.text(problem, "error wrap", name="sample-problem")]] if problem else []),
            self._options(samples) if samples else [ui.text(about, "muted wrap")],
            *([self._classes(samples)] if samples and samples.coverage else []),
        )

    def _plot(self, samples: Samples | None) -> None:
        """Build a histogram and a scatter plot that suit these samples, unless they are shown."""
        self._plot_row.visible = samples is not None
        if self._plotted_columns and self._plotted_columns[0] not in self.state.events:
            self._plotted_columns = None  # the columns are gone
            self._show_plots()
        if samples is None or list(samples.columns) == self._plotted_columns:
            return
        self._plotted_columns = list(samples.columns)
        state = self.state
        name = samples.name
        during = f"{name}_mean_during"
        # A quantity that is negative for over a tenth of the events is taken to be signed. Its
        # unsigned mean is plotted, as in studies of flux cancellation.
        kind = "unsigned" if (state.events[during] < 0).mean() > 0.1 else "mean"
        axes = f"{name}_{kind}_before", f"{name}_{kind}_after"
        first = Histogram(state, f"{name}_class" if samples.coverage else during)
        if samples.coverage:
            second = Scatter(state, "x_arcsec", "y_arcsec", fit=False)
        elif axes[0] in samples.columns:
            second = Scatter(state, *axes, diagonal=True, fit=False)
        else:
            second = Scatter(
                state, f"{name}_{kind}_during", ("fluence", "total_brightness"), fit=False
            )
        self._show_plots(first, second)

    def _show_plots(self, *plots: Histogram | Scatter) -> None:
        for place, plot in enumerate(self.plots, 1):
            plot.close()
            self.state.memory.forget(f"sample plot {place}")
        self.plots = list(plots)
        self._plot_row[:] = self.plots
        for place, plot in enumerate(plots, 1):
            self.state.memory.keep(f"sample plot {place}", plot)

    def _heading(self, samples: Samples | None) -> Row:
        if samples is None:
            return [ui.text("Under each event", "heading fixed")]
        state = self.state
        names = {name: name for name in state.sampled.samples}
        n_covered = int(state.events[f"{samples.name}_mean_during"].notna().sum())
        title = str(samples.source["name"])
        remove = partial(self.sampling.remove, samples.name)
        why = "Remove these columns, and the filters on them"
        return [
            ui.choice(state, "sample_name", names, look="strong fixed"),
            ui.text(title, name="sample-source", title=title),
            ui.text(
                f"covers {n_covered:,} of {count(len(state.events))}", "muted fixed", name="covers"
            ),
            icon_button("remove-sample", "close", remove, why, disabled=state.sampling),
        ]

    def _buttons(self, samples: Samples | None) -> Row:
        if running := self.sampling.worker.controls("stop-sampling", self.sampling.stop):
            return running
        if self._choosing:
            return [ui.button("cancel-sample", "Cancel", self._toggle_browser, look="solid")]
        second = ui.button("sample-second", "Second observation", self.sampling.add_second)
        choose = ui.button(
            "add-sample", "Choose a file", self._toggle_browser, icon="folder", look="solid"
        )
        return [
            notices_menu("sample-notices", samples.notices if samples else ()),
            second if self.state.second else None,
            choose if self._library else None,
        ]

    def _toggle_browser(self) -> None:
        assert self._library is not None
        self._choosing = not self._choosing
        if self._files is None:
            self._files = FileBrowser(self._library, self._opened, as_other=True)
            self._files.layout.min_height = 240
            self._column.append(self._files)
        self._files.worker.cancel()
        self.refresh()

    def _opened(self, other: Other, file: str | None) -> None:
        self._choosing = False
        self.sampling.add(other, file)

    def _options(self, samples: Samples) -> Row:
        """Return the controls for the offset, the time window and the solar rotation.

        They are enabled only while the other observation is open.
        """
        name = samples.name
        source = samples.source
        change = partial(self.sampling.change, name)
        is_closed = name not in self.state.sources
        offset = ", ".join(f"{each:.4g}" for each in source["offset"])
        is_map = f"{name}_mean_before" not in samples.columns
        return [
            ui.text("Offset (x″, y″, s)", "muted fixed"),
            ui.field(
                "sample-offset",
                offset,
                lambda typed: change(offset=parse_numbers(typed or "0,0", "The offset")),
                size=12,
                title="Where and when it shows a feature, minus where and when this result does",
                disabled=is_closed,
            ),
            ui.text("Holds for (s)" if is_map else "Before and after (s)", "muted fixed"),
            number_field(
                "sample-window",
                source["window"],
                lambda window: change(window=window),
                "The time",
                size=7,
                placeholder="a day" if is_map else "duration",
                disabled=is_closed,
            ),
            ui.button(
                "sample-rotation",
                "Solar rotation",
                partial(change, rotation=not source["rotation"]),
                on=source["rotation"],
                title="Follow the Sun's differential rotation",
                disabled=is_closed,
            ),
        ]

    def _classes(self, samples: Samples) -> Row:
        """Return a button for each class of a mask, with the density of events in it.

        Each density is over the class's whole area and time. So the filters on place and time,
        which would remove events but no area, are left out.
        """
        state = self.state
        column = f"{samples.name}_class"
        place_and_time = state.place_columns() | TIMES
        tests = [test for test in state.filters if place_and_time.isdisjoint(test.columns)]
        ids = state.events.index[state.passing(tests)]
        table = class_density(state.with_completeness, samples.name, ids=ids)
        words = f"{table['unit'].iloc[0]}, over each one's whole area and time"
        if (limit := table["limit"].iloc[0]) >= 0:
            words += (
                f", above a maximum brightness of {number(limit)} and corrected for those missed"
            )
        if any(test.columns != (column,) for test in state.filters if test not in tests):
            words += ". Filters on place and time are left out."
        words = " ".join([f"{words.rstrip('.')}.", *table.attrs["notices"][len(samples.notices) :]])
        items = [
            filter_button(
                state,
                Values(column, (row.Index,)),
                f"class-{row.Index}",
                f"Class {row.Index}: {count(row.events)}, "
                + (f"{number(row.value)} ± {number(row.error)}" if row.coverage else "not seen"),
                title="Click to select its events",
            )
            for row in table.itertuples()
        ]
        return [ui.group([*items, ui.text(words, "muted wrap", name="classes")], "flow")]
