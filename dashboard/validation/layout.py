"""Lay out the validation app, which compares a detection on a synthetic cube with the truth."""

from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import panel as pn
from panel.viewable import Viewable, Viewer

from brightcore._utils.progress import Progress
from brightcore.detection import detect
from brightcore.results.result import Result
from brightcore.settings import PAPER, Settings
from brightcore.simulation.validation.scoring import QUANTITIES

from ..filters import Values
from ..state.links import as_query, query_of, restore, tuned_settings
from ..state.rerun import Rerun
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.memory import as_json
from ..ui.page import Browser, Opening, app_size, page, query
from ..ui.tabs import Tabs
from ..views.filter_bar import FilterBar
from ..views.header import Header
from ..views.histogram import Histogram
from ..views.player.shortcuts import shortcuts
from ..views.player.transport import Player
from ..views.plot_row import PlotRow
from ..views.scatter import Scatter
from ..views.timeline import Timeline
from ..views.tuning import Tuning
from .comparisons import (
    Comparison,
    Distribution,
    OutcomeInspector,
    OutcomeTable,
    Scores,
    distances,
    distribution_legend,
)
from .cubes import CubeBar, Recipe, make_cube
from .state import ValidationState
from .sweep import Sweep

TRUE_SCATTERS = (
    ("true_area_px", "true_max_brightness"),
    ("true_duration_frames", "true_max_brightness"),
    ("true_background", "true_max_brightness"),
    ("true_duration_frames", "true_area_px"),
)


class Validation(Viewer):
    """Show found, missed and false events in the player, linked to the paper's comparisons.

    Parameters
    ----------
    state : ValidationState
        A detection and its simulation.
    recipe : Recipe, optional
        What made that simulation. Without one, no other cube is on offer.
    observation : Result, optional
        A result whose cube's time mean is on offer as the background.

    Examples
    --------
    >>> import brightcore as bc
    >>> made = bc.simulate(shape=(24, 48, 48), n_events=9)
    >>> state = bc.dashboard.ValidationState(bc.detect(made.cube), made)
    >>> app = bc.dashboard.Validation(state)
    >>> app.tabs.active
    'True events'
    """

    def __init__(
        self,
        state: ValidationState,
        *,
        recipe: Recipe | None = None,
        observation: Result | None = None,
    ) -> None:
        super().__init__()
        self.state = state
        self.browser = Browser()
        self.player = Player(state)
        self.browser.bind(*shortcuts(state, self.player))
        self.browser.title = "Validation · brightcore"
        rerun = Rerun(state, Library(Path.cwd(), read_only=True))
        header = Header(state, browser=self.browser, rerun=rerun)
        self.filter_bar = FilterBar(
            state, extra_controls=[lambda _: [ui.toggle(state, "truth_outlines", "True outlines")]]
        )
        state.param.watch(lambda _: self.filter_bar.refresh(), "truth_outlines")
        self.cubes = CubeBar(state, recipe or Recipe(), observation)
        self.cubes.visible = recipe is not None
        comparisons = PlotRow(state, "comparison", self._comparison, len(QUANTITIES))
        distributions = PlotRow(state, "distribution", self._distribution, len(QUANTITIES))
        self.comparisons = comparisons.plots
        self.distributions = distributions.plots
        self.scores = Scores(state)

        self.tabs = Tabs(look="card", grow=41)
        self.tabs.add("True events", self._true_events)
        self.tabs.add("Distributions", partial(ui.stack, distribution_legend(), distributions))
        self.tabs.add("Table", partial(OutcomeTable, state))
        self.tabs.add("Inspector", partial(OutcomeInspector, state))
        self.tabs.add("Settings", partial(Tuning, state, rerun=rerun))
        self.tabs.add("Sweep", partial(Sweep, state, self.cubes.tune))

        compared = ui.stack(self.scores, comparisons, look="card", grow=36)
        right = ui.stack(compared, self.tabs, look="spaced", grow=60)
        left = ui.stack(self.player, Timeline(state), look="card", grow=40)
        body = ui.stack(left, right, row=True, look="spaced")
        parts = header, self.cubes, self.filter_bar, body, header.notice, self.browser
        self.layout = ui.stack(*parts, **app_size(height=860, min_width=1100))

        state.param.watch(lambda _: setattr(self.tabs, "active", "Inspector"), "inspecting")
        state.param.watch(self._update_address, ["result", "filters", "focus", "frame", "playing"])
        self._kind = "paper"
        self._map_shown = False
        state.param.watch(self._map_failures, "filters")
        state.param.watch(self._choose_count_axes, "result")
        self._choose_count_axes()
        state.memory.keep("tabs", self.tabs, "active")
        state.memory.param.watch(self._update_address, "text")
        self._update_address()

    def _comparison(self, number: int) -> Comparison:
        return Comparison(self.state, QUANTITIES[number % len(QUANTITIES)])

    def _distribution(self, number: int) -> Histogram:
        """Make the histogram of one of the first four true quantities, or else of the distances."""
        if number == 4:
            return distances(self.state)
        return Distribution(self.state, f"true_{QUANTITIES[number % 4]}")

    def _true_events(self) -> PlotRow:
        def make(number: int) -> Scatter:
            return Scatter(self.state, *TRUE_SCATTERS[number % len(TRUE_SCATTERS)], fit=False)

        row = PlotRow(self.state, "scatter", make, len(TRUE_SCATTERS))
        self.scatters = row.plots
        return row

    def _choose_count_axes(self, *_: Any) -> None:
        """Use logarithmic counts when the cube changes to one with power laws, and else linear."""
        if (kind := self.state.simulation.options.get("kind", "paper")) != self._kind:
            self._kind = kind
            for view in self.distributions:
                view.log_counts = kind == "powerlaw"

    def _map_failures(self, *_: Any) -> None:
        """Show the event map for missed or false events, since any one frame has few of them."""
        chosen = self.state.find_filter(Values("outcome", ()))
        if (wanted := bool(chosen and "found" not in chosen.values)) != self._map_shown:
            self._map_shown = self.state.event_map = wanted

    def _update_address(self, *changes: Any) -> None:
        if not self.state.only_plays(changes):
            fields = self.cubes.recipe.query() | dict(parse_qsl(query_of(self.state)))
            self.browser.query = validation_query(fields, self.state.result.settings)

    def __panel__(self) -> Viewable:
        return self.layout


def validation_query(fields: dict[str, Any], settings: Settings) -> str:
    """Return a query string with every changed setting, so that any server reads it alike."""
    return as_query(fields | {"tune": as_json(settings.stated())})


def validation_page(library: Library | None = None) -> Any:
    """Build one viewer's page. An observation that the library serves can be the background.

    Parameters
    ----------
    library : Library, optional
        Its first result, unless that is synthetic, is the observation on offer.

    Examples
    --------
    >>> import brightcore as bc
    >>> from brightcore.dashboard.validation_app import validation_page
    >>> routes = {"/validate": validation_page}  # for panel.serve, which calls it for each viewer
    """
    link = query()
    opening = Opening()
    first = library.first if library else None
    observation = None if first is None or first.meta.get("synthetic") else first

    def start(link: dict[str, str], progress: Progress) -> tuple[ValidationState, Recipe]:
        recipe = Recipe.from_query(link)
        settings = PAPER.replace(**tuned_settings(link))
        progress("Simulating", 0, 1)
        simulation = make_cube(recipe, observation)
        result = detect(simulation.cube, progress=progress, **vars(settings))
        return ValidationState(result, simulation), recipe

    def show(problem: str, started: tuple[ValidationState, Recipe]) -> None:
        state, recipe = started
        app = Validation(state, recipe=recipe, observation=observation)
        state.message = problem
        restore(state, {} if problem else link)
        opening.show(app)

    def give_up(why: str) -> None:
        opening.say(ui.text(why))

    def start_afresh(problem: str) -> None:
        opening.worker.run(partial(start, {}), partial(show, problem), give_up)

    follow_link = partial(start, link)
    pn.state.onload(lambda: opening.worker.run(follow_link, partial(show, ""), start_afresh))
    return page(opening.layout, "Validation · brightcore", min_width=1080)
