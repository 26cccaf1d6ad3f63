"""The command `brightcore validate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._utils.files import atomic, check_writable
from .._utils.limits import MAX_CASES, check
from ..errors import SettingsError
from .common import DETECTION, Overwrite, progress_bar, say, with_options
from .simulate import Background, Shape, flag_numbers, open_background

if TYPE_CHECKING:
    import pandas as pd

TITLES = {
    "Table 1": "Table 1, in per cent. Rows are f_low, f_high, t_high, t_low.",
    "3.1": "Section 3.1, the first cube. Rates and deviations are in per cent.",
    "3.2": "Section 3.2, the power-law cube. Rates and deviations are in per cent.",
    "Moving Sun": "A Sun that moves, in per cent. total_medrd is the bias of total brightness, and "
    "reliable events have a reliability of 0.5 or more.",
    "Hard": "Hard scenes, in per cent. total_medrd is the bias of total brightness. Reliable "
    "events have a reliability of 0.5 or more, and reliable_false counts the false ones.",
}


@with_options(DETECTION)
def validate(
    detection: dict[str, Any],
    seed: Annotated[int, typer.Option(help="The first seed.")] = 0,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, help="Cubes to average.", show_default="5; 1 with --json or --sweep"),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one cube's scores, or a sweep's, as JSON.")
    ] = False,
    sweep: Annotated[
        list[str] | None,
        typer.Option(help="Score a grid of your own: NAME=V1,V2,... once for each setting."),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            help="The cube for --json and --sweep: paper, powerlaw or moving. Alone, moving "
            "scores seven backgrounds, and hard scores the hardest events and scenes."
        ),
    ] = None,
    shape: Shape = None,
    background: Background = None,
    csv: Annotated[Path | None, typer.Option(help="Also write the figures as CSV.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Rerun the paper's tests on synthetic cubes, or score settings of your own.

    It runs the paper's band-pass, unless you give --method matched or --kind hard.
    """
    if kind != "hard":
        detection.setdefault("method", "bandpass")
    check("--seeds", seeds or 1, 1, MAX_CASES)
    outputs = [check_writable(csv, overwrite=overwrite)] if csv else []
    grid = _parse_sweep(sweep or [])
    is_custom = bool(sweep or as_json)
    if kind not in (None, "moving", "hard") and not is_custom:
        raise SettingsError("The paper's tests use both cubes. Give --kind with --json or --sweep.")
    if kind == "hard" and is_custom:
        raise SettingsError("--json and --sweep score one cube. With --kind hard, give --csv.")

    import pandas as pd

    from .._utils.csv import csv_bytes
    from ..simulation import simulate, validation

    all_seeds = range(seed, seed + (seeds or (1 if is_custom else 5)))
    scene = {
        "shape": flag_numbers("shape", shape),
        "background": open_background(background, outputs),
    }
    with progress_bar() as progress:
        if is_custom:
            cubes = (simulate(kind or "paper", seed=each, **scene) for each in all_seeds)
            runs = [validation.sweep(cube, grid, progress=progress, **detection) for cube in cubes]
            rates = pd.concat(runs).drop(columns=list(grid)).groupby(level=0).mean()
            table = runs[0][list(grid)].join(rates) if runs[1:] else runs[0]
        else:
            table = validation.validate(
                seeds=all_seeds, kind=kind, progress=progress, **scene, **detection
            )
    if csv:
        with atomic(csv, overwrite=overwrite) as scratch:
            scratch.write_bytes(csv_bytes(table.reset_index(drop=is_custom)))

    if as_json:
        about = {"kind": kind or "paper", "seed": seed, "seeds": len(all_seeds)}
        rows = [about | row for row in json.loads(table.to_json(orient="records"))]
        say(json.dumps(rows if grid else rows[0]))
    elif is_custom:
        say(table.round(dict.fromkeys(table.columns.drop(list(grid)), 2)).to_string(index=False))
    else:
        say(f"Our mean ± standard deviation over {len(all_seeds)} seed(s), from {seed}.")
        say(_beside_the_paper(table))


def _parse_sweep(entries: list[str]) -> dict[str, list[Any]]:
    """Turn the texts of --sweep, such as "t_high=7,9", into lists of values by setting."""

    def value(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return {"true": True, "false": False}.get(text.lower(), text)

    grid: dict[str, list[Any]] = {}
    for entry in entries:
        name, _, values = entry.partition("=")
        if not values.strip():
            raise SettingsError(f"--sweep is {entry!r}. Give a setting and values: t_high=7,9,11.")
        listed = grid.setdefault(name.strip().replace("-", "_"), [])
        listed += [value(text.strip()) for text in values.split(",")]
    return grid


def _beside_the_paper(table: "pd.DataFrame") -> str:
    """Format the table from `validate` as text, with our values beside the paper's."""
    import pandas as pd

    def shown(column: str, form: str) -> pd.Series:
        return table[column].map(form.format).where(table[column].notna(), "")

    ours = shown("mean", "{:.2f}").replace("", "none") + shown("spread", " ±{:.2f}")
    cells = pd.DataFrame({"paper": shown("paper", "{:.2f}"), "ours": ours})
    parts = []
    for section, rows in cells.groupby("section", sort=False):
        rows = rows.droplevel("section")
        cases = {case: rows.loc[case].T for case in rows.index.unique("case")}
        if section == "Table 1":
            rows = pd.concat(cases)
        elif section in ("Moving Sun", "Hard"):
            rows = pd.concat(cases).xs("ours", level=1)
        text = rows.rename_axis(index=[None] * rows.index.nlevels, columns=None).to_string()
        parts.append(f"\n{TITLES[str(section)]}\n{text}")
    return "\n".join(parts)
