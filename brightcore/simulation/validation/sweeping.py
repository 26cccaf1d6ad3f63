"""Scores over a grid of settings."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.limits import MAX_CASES, check
from ..._utils.options import takes_options
from ..._utils.progress import Progress, no_progress, stoppable
from ...detection import detect, redetect
from ...errors import SettingsError
from ...settings import Settings, filter_key, settings_from
from .. import Simulation
from .scoring import Score, score

SettingsGrid = Mapping[str, Any] | Iterable[Mapping[str, Any]]

TABLE_1_SETTINGS = tuple(
    dict(zip(("f_low", "f_high", "t_high", "t_low"), row, strict=True))
    for row in [
        (0.10, 0.50, 5, 5),
        (0.09, 0.40, 10, 7),
        (0.09, 0.40, 9, 7),
        (0.10, 0.50, 7, 5),
        (0.11, 0.40, 5, 4),
        (0.11, 0.40, 6, 5),
        (0.10, 0.50, 5, 3),
    ]
)


@takes_options(Settings)
@stoppable("Sweeping")
def sweep(
    simulation: Simulation,
    grid: SettingsGrid = TABLE_1_SETTINGS,
    *,
    settings: Settings | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> pd.DataFrame:
    """Detect and score with many settings, filtering once for each band.

    Parameters
    ----------
    simulation : Simulation
    grid : dict of lists, or list of dicts
        ``{"t_high": [7, 9], "t_low": [5, 7]}`` tries every combination, but for impossible ones
        such as `t_low` above `t_high`. A list gives the rows themselves. By default, the seven
        rows of the paper's Table 1.
    settings : Settings, optional
        What all rows share. Keywords override it, and the grid overrides both.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    pandas.DataFrame
        A row for each case, in the grid's order: the swept settings, then `Score.to_dict`.

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics 296, 140.

    Examples
    --------
    >>> import brightcore as bc
    >>> simulation = bc.simulate(shape=(30, 64, 64), n_events=10)
    >>> bc.sweep(simulation, {"t_high": [9, 12]}, min_frames=3)["t_high"].tolist()
    [9.0, 12.0]
    """
    shared = {} if settings is None else settings_from(settings, {}).stated()
    # Checked only with each row: a shared t_low may be above the default t_high.
    cases, names = _expand_grid(grid, shared | changes)
    rows = {}
    for done, (i, scored) in enumerate(scores(simulation, cases), 1):
        rows[i] = {name: getattr(cases[i], name) for name in names} | scored.to_dict()
        (progress or no_progress)("Sweeping", done, len(cases))
    return pd.DataFrame([rows[i] for i in range(len(cases))])


def scores(simulation: Simulation, cases: list[Settings]) -> Iterator[tuple[int, Score]]:
    """Yield each case's index and score, in the order that reuses the most work."""

    def order(i: int) -> tuple[str, float, float]:
        # Within one filter the lowest threshold comes first, as the later cases reuse its voxels.
        case = cases[i]
        return repr(filter_key(case)), case.t_low, -case.false_alarms

    result = None
    for i in sorted(range(len(cases)), key=order):
        result = detect(simulation.cube, cases[i]) if result is None else redetect(result, cases[i])
        yield i, score(result, simulation)


def _expand_grid(grid: SettingsGrid, shared: dict[str, Any]) -> tuple[list[Settings], list[str]]:
    """Return the settings of each case, and the names of the settings that are swept."""
    if isinstance(grid, Mapping):
        axes = [_as_list(values) for values in grid.values()]
        check("The count of cases to sweep", math.prod(map(len, axes)), 0, MAX_CASES)
        rows: list[Any] = [dict(zip(grid, row, strict=True)) for row in itertools.product(*axes)]
    else:
        rows = grid.to_dict("records") if isinstance(grid, pd.DataFrame) else _as_list(grid)
        check("The count of cases to sweep", len(rows), 0, MAX_CASES)
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise SettingsError("Nothing to sweep. Give lists of values, as in {'t_high': [7, 9]}.")

    names = list(dict.fromkeys(name for row in rows for name in row))
    rows = [{**shared, **row} for row in rows]
    if isinstance(grid, Mapping):
        # If none is possible, Settings says what is wrong with the first.
        rows = [row for row in rows if _is_ordered(row)] or rows
    cases = [Settings().replace(**row) for row in rows]
    for name in names:
        methods = Settings.__dataclass_fields__[name].metadata["methods"]
        if not any(case.method in methods for case in cases):
            raise SettingsError(
                f"The {cases[0].method} method does not use {name}. Sweep a setting that it has."
            )
    return cases, names


def _as_list(values: Any) -> list[Any]:
    """Return one value or several as a list, cut off above MAX_CASES in case they never end."""
    several = np.iterable(values) and not isinstance(values, str)
    return list(itertools.islice(values, MAX_CASES + 1)) if several else [values]


def _is_ordered(row: dict[str, Any]) -> bool:
    """Return whether a row's low frequency and low threshold lie below its high ones."""
    values = vars(Settings()) | row
    try:
        band = np.less(values["f_low"], values["f_high"]).all()
        return bool(band and values["t_low"] <= values["t_high"])
    except (TypeError, ValueError, OverflowError):
        return True  # Settings will name the bad value
