"""The command, or the Python, that makes a result again."""

import shlex
from pathlib import Path
from typing import Any

from .result import Result
from .simulation.cubes import PAPER_SHAPE


def _source(result: Result) -> tuple[list[str], dict[str, Any]]:
    source = result.meta.get("source") or {}
    paths = list(result.run.get("found_at") or source.get("paths") or [])
    if len(paths) > 3:  # name the folder, if they are all that it holds
        folder = Path(paths[0]).parent
        if folder.is_dir() and set(map(str, folder.iterdir())) == set(paths):
            paths = [str(folder)]
    return paths, dict(source.get("options") or {})


def _settings(result: Result) -> dict[str, Any]:
    unused = result.settings.unused()
    return {name: value for name, value in result.settings.changed().items() if name not in unused}


def command(result: Result) -> str:
    """A shell command. For a cube that came from memory, INPUT stands for its file."""
    paths, options = _source(result)
    words = ["brightcore", "detect", *(paths or ["INPUT"]), "-o", "run.nc"]
    for name, value in (options | _settings(result)).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words += [f"--no-{flag}"] if not value else [] if name == "prepare" else [f"--{flag}"]
        elif name == "times" and not isinstance(value, str):
            words += ["--times", "TIMES.txt"]
        else:
            text = ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
            words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return shlex.join(words)


def python_call(result: Result) -> str:
    paths, options = _source(result)

    def call(name: str, first: list[str], keywords: dict[str, Any]) -> str:
        return f"bc.{name}({', '.join([*first, *(f'{k}={v!r}' for k, v in keywords.items())])})"

    lines = ["import brightcore as bc", ""]
    if paths:
        lines.append(
            f"cube = {call('open_cube', [repr(paths if paths[1:] else paths[0])], options)}"
        )
    elif (simulation := result.meta.get("simulation")) is not None and result.grid.shape == tuple(
        simulation.get("shape") or PAPER_SHAPE  # otherwise it was cut afterwards
    ):
        lines.append(f"cube = {call('simulate', [], simulation)}.cube")
    return "\n".join([*lines, f"result = {call('detect', ['cube'], _settings(result))}"])
