"""Mistakes that mypy must catch. It fails on this file as soon as one of them gets past it.

Each `ignore` names the error that is expected, and one that is not needed is itself an error.
"""

# mypy: warn-unused-ignores
# ruff: noqa: B018, TID251

from brightcore.dashboard import Explorer, Histogram, Player, State, SurveyExplorer, Validation

import brightcore as bc


def in_the_core(result: bc.Result) -> None:
    bc.detcet  # type: ignore[attr-defined]
    bc.open_result(3)  # type: ignore[arg-type]
    result.save("run.nc", overwirte=True)  # type: ignore[call-arg]


def in_a_state(state: State) -> None:
    state.no_such_attribute  # type: ignore[attr-defined]
    state.result.evnts  # type: ignore[attr-defined]
    state.frame.upper()  # type: ignore[attr-defined]
    state.seek(1, 2)  # type: ignore[call-arg]


class InAView(Player):
    def draw(self, changed: set[str]) -> None:
        self.state.fcous = 1  # type: ignore[attr-defined]
        self.refersh()  # type: ignore[attr-defined]
        self.toolbar.shwo([])  # type: ignore[attr-defined]


def in_an_app(
    explorer: Explorer, survey: SurveyExplorer, validation: Validation, histogram: Histogram
) -> None:
    explorer.palyer  # type: ignore[attr-defined]
    survey.state.survey.evnts  # type: ignore[attr-defined]
    validation.state.score.recal  # type: ignore[attr-defined]
    histogram.state.frame  # type: ignore[attr-defined]
