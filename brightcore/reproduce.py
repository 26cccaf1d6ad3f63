"""The shell command, or the Python code, that makes a result again.

Where none can be given, every line is a comment, and the first says why.
"""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import BrightcoreError
from .readers.discover import find_files
from .readers.time_lists import time_list
from .results.format_1 import OUTDATED
from .results.result import Result
from .settings import METHOD_NAMES

__all__ = ["command", "python_call"]


def _source(result: Result) -> tuple[list[str], dict[str, Any]]:
    """Return the paths or addresses of a result's observation, and its reading options."""
    source = result.meta.get("source") or {}
    addresses = source.get("addresses")
    paths = list(addresses or result.run.get("found_at") or source.get("paths") or [])
    if len(paths) > 3 and not addresses:  # name the folder, if it gives these files in this order
        with suppress(BrightcoreError):
            if list(map(str, find_files(folder := Path(paths[0]).parent))) == paths:
                paths = [str(folder)]
    return paths, dict(source.get("options") or {})


def _obstacle(result: Result) -> str:
    """Return the reason why no code can make the result's cube again, or "" if there is none."""
    paths, _ = _source(result)
    if not (paths or "simulation" in result.meta):
        return "the cube was built, prepared or planted into in Python"
    if OUTDATED in result.meta:
        return "this version of brightcore reads its observation differently"
    if "derived" in result.run and paths:  # `rerun` on the files gives another cube
        return "the cube was cut or prepared without reading its files again"
    if (altered := result.run.get("derived", result.run).get("altered")) is None:
        return "the brightcore that saved it did not record if the cube was changed in Python"
    return altered and f"the cube's {altered} were changed in Python"


def _refusal(what: str, why: str, nearest: str) -> str:
    """Return comment lines that give the reason, and then the nearest code that is known."""
    lines = [f"No {what} can be given for this run: {why}.", "Its options and settings were:"]
    return "\n".join(f"# {line}" for line in [*lines, *filter(None, nearest.splitlines())])


def _times_file(result: Result, times: Any) -> str | None:
    """Return the file that the times were read from, if it still holds them."""
    path = result.meta["source"].get("times_file")
    with suppress(BrightcoreError):
        if path and Path(path).is_file() and time_list(path) == tuple(times):
            return str(path)
    return None


def _settings(result: Result) -> dict[str, Any]:
    """Return the settings to state in the code, without those that the method does not use."""
    unused = result.settings.unused()
    return {name: value for name, value in result.settings.stated().items() if name not in unused}


def command(result: Result) -> str:
    """Return the shell command that makes a result again.

    Parameters
    ----------
    result : Result

    Returns
    -------
    str
        The command, or comment lines that say why there is none.

    Examples
    --------
    >>> import brightcore as bc
    >>> import numpy as np
    >>> np.save("cube.npy", bc.simulate(shape=(30, 64, 64), n_events=10).cube.values)
    >>> result = bc.detect(bc.open_cube("cube.npy"), t_high=12)
    >>> print(bc.reproduce.command(result))
    brightcore detect ...cube.npy... -o run.nc --method bandpass --t-high 12.0
    """
    paths, options = _source(result)
    why = _obstacle(result)
    if not (why or paths):
        why = "the cube was simulated, so use the Python"
    for step in result.run.get("derived", {}).get("steps", []):
        options |= step
    words = ["brightcore", "detect", *(paths or ["INPUT"]), "-o", "run.nc"]
    for name, value in (options | _settings(result)).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            if not value:
                words.append(f"--no-{flag}")
            elif name != "prepare":  # which is the default
                words.append(f"--{flag}")
        elif name == "times" and not isinstance(value, str):
            if not (file := _times_file(result, value)):
                why = why or "no file holds the frames' times, so use the Python"
            words += ["--times", file or "TIMES.txt"]
        else:
            text = ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
            words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return _refusal("command", why, shlex.join(words)) if why else shlex.join(words)


def python_call(result: Result) -> str:
    """Return the Python code that makes a result again.

    Parameters
    ----------
    result : Result

    Returns
    -------
    str
        Code that sets `result`, or comment lines that say why there is none.

    Examples
    --------
    >>> import brightcore as bc
    >>> simulation = bc.simulate(shape=(30, 64, 64), n_events=10)
    >>> result = bc.detect(simulation.cube, t_high=12)
    >>> bc.reproduce.python_call(result).splitlines()[-1]
    "result = bc.detect(cube, method='bandpass', t_high=12.0)"
    """
    paths, options = _source(result)

    def call(name: str, positional: list[str], keywords: dict[str, Any]) -> str:
        arguments = positional + [f"{key}={value!r}" for key, value in keywords.items()]
        return f"bc.{name}({', '.join(arguments)})"

    lines = ["import brightcore as bc", ""]
    if paths:
        source = paths if len(paths) > 1 else paths[0]
        lines.append(f"cube = {call('open_cube', [repr(source)], options)}")
    elif isinstance(simulation := result.meta.get("simulation"), dict):
        lines.append(f"cube = {call('simulate', [], simulation)}.cube")
    if result.settings.method not in METHOD_NAMES[:2] or result.run.get("columns"):
        lines.append("# First run the code that defines this result's own method or columns.")
    lines.append(f"result = {call('detect', ['cube'], _settings(result))}")
    for step in result.run.get("derived", {}).get("steps", []):
        lines.append(f"result = {call('rerun', ['result'], step)}")
    code = "\n".join(lines)
    return _refusal("code", why, code) if (why := _obstacle(result)) else code
