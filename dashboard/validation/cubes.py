"""Let the viewer choose a synthetic cube and a detection method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

from brightcore._utils.progress import Progress
from brightcore.detection import detect, redetect
from brightcore.errors import InputError, SettingsError
from brightcore.results.result import Result
from brightcore.settings import METHOD_NAMES
from brightcore.simulation import Simulation, simulate
from brightcore.simulation.cubes import MOVING, POINT_DENSITY

from ..ui import controls as ui
from ..ui.view import View
from ..ui.worker import Worker
from .state import ValidationState

# Each has a label, and its keywords for `simulate`.
CUBES: dict[str, tuple[str, dict[str, Any]]] = {
    "paper": ("The paper's first (section 2.1)", {}),
    "powerlaw": ("Power laws (section 3.2)", {"kind": "powerlaw"}),
    "moving": ("A Sun that moves", {"kind": "moving"}),
    "empty": ("No events", {"n_events": 0}),
}
# Each keyword of `simulate` that makes a cube harder has a label, and the value to give it.
EFFECTS: dict[str, tuple[str, Any]] = {
    "fast_rise": ("Events rise fast and decay slowly", True),
    "wings": ("Events have broad wings", True),
    "elongation": ("Events are 3 times as long as wide", 3.0),
    "splitting": ("Half of the events split", 0.5),
    "photon_noise": ("Events have photon noise", True),
    "evolving": ("The background varies by 10 %", 0.1),
    "cosmic_rays": ("10 cosmic rays in a frame", 10.0),
    "drift": ("The scene drifts by 0.1 px a frame", (0.0, 0.1)),
    "points": ("Steady bright points", None),  # as many as the size asks for
    "flows": ("Flows of 1 km/s", MOVING["flows"]),
    "waves": ("Three-minute waves of 20 %", MOVING["waves"]),
    "jitter": ("The camera jitters by 0.15 px", MOVING["jitter"]),
    "gain": ("12 photons for each DN", MOVING["gain"]),
    "resampling": ("The noise is resampled", True),
}
# The shapes are (frames, rows, columns).
SIZES = {"full": (120, 348, 352), "medium": (60, 192, 192), "small": (40, 96, 96)}
# A user's own method is listed under its name.
METHOD_LABELS = {"bandpass": "Band-pass (the paper's)", "matched": "Matched"}


@dataclass(frozen=True)
class Recipe:
    """A recipe describes a cube to simulate. `background` is "generated" or "observed"."""

    cube: str = "paper"
    size: str = "full"
    seed: int = 0
    background: str = "generated"
    effects: tuple[str, ...] = ()

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> "Recipe":
        """Read the recipe from a link, or raise an error if it is not one that is offered."""
        given: dict[str, Any] = {k: query[k] for k in ("cube", "size", "background") if k in query}
        effects = tuple(filter(None, query.get("effects", "").split(",")))
        recipe = cls(**given, seed=_parse_seed(query.get("seed", "0")), effects=effects)
        known = recipe.cube in CUBES and recipe.size in SIZES and set(effects) <= set(EFFECTS)
        if not known or recipe.background not in ("generated", "observed"):
            raise InputError("This link names no cube that can be made. Choose one above.")
        return recipe

    def query(self) -> dict[str, Any]:
        """Return the fields that differ from the defaults, for a link."""
        changed = {k: v for k, v in vars(self).items() if v != getattr(Recipe, k)}
        return changed | ({"effects": ",".join(self.effects)} if self.effects else {})

    def keywords(self) -> dict[str, Any]:
        """Return the keywords for `simulate`."""
        effects = {name: EFFECTS[name][1] for name in self.effects}
        if "points" in effects:
            _, rows, columns = SIZES[self.size]
            effects["points"] = round(POINT_DENSITY * rows * columns)
        return CUBES[self.cube][1] | {"seed": self.seed, "shape": SIZES[self.size]} | effects


def _parse_seed(typed: str) -> int:
    if not (typed.strip().isdecimal() and len(typed) < 19):
        raise SettingsError(f"The seed is {typed!r}. Give a whole number of up to 18 digits.")
    return int(typed)


@lru_cache(maxsize=1)  # most viewers begin with the same cube, and can share it
def make_cube(recipe: Recipe, observation: Result | None) -> Simulation:
    if recipe.background == "generated":
        return simulate(**recipe.keywords())
    if observation is None:
        raise InputError("No observation is served, so the background has to be generated.")
    return simulate(**recipe.keywords(), background=observation.cube)


class CubeBar(View[ValidationState]):
    """Choose the cube and the method. A change runs at once, and cancels an earlier one."""

    watches = ("result",)

    def __init__(self, state: ValidationState, recipe: Recipe, observation: Result | None) -> None:
        super().__init__(state)
        self.recipe = self._wanted = recipe
        self._observation = observation
        self._changes: dict[str, Any] = {}  # to the settings, while they are being tried
        self.worker = Worker(self.refresh)
        self.controls = ui.Controls("filters", on_error=state.tell)
        self.start(self.controls)

    def choose(self, **changes: Any) -> None:
        """Make another cube, and detect in it with the present settings."""
        self._wanted = replace(self._wanted, **changes)
        self.tune()

    def tune(self, **settings: Any) -> None:
        """Detect with other settings."""
        self._changes |= settings
        recipe = self._wanted
        result = self.state.result
        simulation = self.state.simulation
        wanted = vars(result.settings) | self._changes
        same = recipe == self.recipe

        def job(progress: Progress) -> tuple[Result, Simulation]:
            if same:
                return redetect(result, progress=progress, **wanted), simulation
            made = make_cube(recipe, self._observation)
            return detect(made.cube, progress=progress, **wanted), made

        self.worker.run(job, partial(self._found, recipe), self._failed, stage="Starting")

    def _found(self, recipe: Recipe, found: tuple[Result, Simulation]) -> None:
        self.recipe = recipe
        self._changes = {}
        self.state.show_simulation(*found)

    def _failed(self, why: str) -> None:
        self.state.message = why
        self._stop()

    def _stop(self) -> None:
        self._wanted = self.recipe
        self._changes = {}
        self.worker.cancel()

    def draw(self, changed: set[str]) -> None:
        recipe = self._wanted
        settings = self.state.result.settings
        sizes = {name: "{} frames of {} by {}".format(*shape) for name, shape in SIZES.items()}
        backgrounds = {"generated": "Generated"}
        if self._observation is not None:
            backgrounds["observed"] = f"Mean of {self._observation.meta.get('name', 'the cube')}"

        def select(name: str, options: dict[str, str], label: str = "") -> list[ui.Item]:
            value = getattr(recipe, name)
            box = ui.select(name, value, options, lambda v: self.choose(**{name: v}), look="boxed")
            return [ui.text(label, "muted fixed"), box]

        effects = [
            ui.button(name, label, partial(self._toggle_effect, name), on=name in recipe.effects)
            for name, (label, _) in EFFECTS.items()
        ]
        n = len(recipe.effects)
        method = self._changes.get("method", settings.method)
        methods = {name: METHOD_LABELS.get(name, name) for name in (*METHOD_NAMES, method)}
        tuned = ", ".join(f"{k}={v}" for k, v in settings.changed().items() if k != "method")
        self.controls.show(
            [
                *select("cube", {name: label for name, (label, _) in CUBES.items()}, "Cube"),
                *select("size", sizes),
                ui.menu("effects", f"Harder ({n})" if n else "Harder", effects, look="drop", on=n),
                *select("background", backgrounds, "\xa0Background"),
                ui.text("\xa0Seed", "muted fixed"),
                ui.field(
                    "seed", str(recipe.seed), lambda v: self.choose(seed=_parse_seed(v)), size=4
                ),
                ui.text("\xa0\xa0Method", "muted fixed"),
                ui.select("detector", method, methods, lambda v: self.tune(method=v), look="boxed"),
                ui.text(f"\xa0{tuned or 'default settings'}", "muted", name="tuned", title=tuned),
                ui.gap(),
                *self.worker.controls("stop-cube", self._stop),
            ]
        )

    def _toggle_effect(self, effect: str) -> None:
        self.choose(effects=tuple(sorted(set(self._wanted.effects) ^ {effect})))
