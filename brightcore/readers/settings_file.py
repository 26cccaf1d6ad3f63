"""Settings kept in a TOML file."""

import dataclasses
import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from .._utils.files import PathLike, read_text
from .._utils.limits import MAX_NESTING, check, shown
from .._utils.text import refuse_unknown
from ..errors import BrightcoreError, SettingsError
from ..settings import Settings
from .options import ReadOptions

__all__ = ["SettingsFile", "read_settings"]

FORMAT_VERSION = 1
SECTIONS = {"reading": ReadOptions, "detection": Settings}


class SettingsFile(NamedTuple):
    """What `read_settings` returns.

    Attributes
    ----------
    reading : dict
        Keywords for `open_cube`.
    detection : dict
        Keywords for `detect`.

    Examples
    --------
    >>> from brightcore.readers.settings_file import SettingsFile
    >>> reading, detection = SettingsFile({"align": True}, {"t_high": 8.5})
    """

    reading: dict[str, Any]
    detection: dict[str, Any]


def read_settings(path: PathLike) -> SettingsFile:
    """Read keywords for `open_cube` and `detect`, under [reading] and [detection] or bare.

    Parameters
    ----------
    path : str or path-like
        A TOML file. A file of ``times`` that it names is looked for beside it.

    Returns
    -------
    SettingsFile
        The pair ``(reading, detection)``, both checked.

    Examples
    --------
    >>> import brightcore as bc
    >>> from pathlib import Path
    >>> _ = Path("quiet.toml").write_text("align = true\\nt_high = 8.5")
    >>> bc.read_settings("quiet.toml")
    SettingsFile(reading={'align': True}, detection={'t_high': 8.5})
    """
    path = Path(path).expanduser()
    text = read_text(path)
    try:
        check("Its depth of nesting", _depth(text), 0, MAX_NESTING)
        return _sorted(tomllib.loads(text), path.parent)
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f"{path.name} is not valid TOML: {error}. {_hint(text, error)}"
        ) from None
    except SettingsError as error:
        raise SettingsError(f"{path.name}: {error}") from None
    except BrightcoreError:
        raise
    except (ValueError, RecursionError):
        raise SettingsError(f"{path.name} holds a value too long to read. Shorten it.") from None


def _depth(text: str) -> int:
    """Return the depth of brackets and dotted keys, on which the parser could take hours."""
    bare = re.sub(r"""#.*|"[^"\n]*"|'[^'\n]*'""", "", text)
    brackets = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    return max(max(brackets, default=0), *(key.count(".") for key in re.split("[\n,=]", bare)))


def _sorted(document: dict[str, Any], folder: Path) -> SettingsFile:
    if (version := document.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise SettingsError(
            f"format_version is {shown(version)}, and this brightcore reads {FORMAT_VERSION}. "
            + ("Upgrade brightcore." if isinstance(version, int) else "Write it as a bare number.")
        )
    homes = {f.name: name for name, kind in SECTIONS.items() for f in dataclasses.fields(kind)}
    found: dict[str, dict[str, Any]] = {name: {} for name in SECTIONS}
    for key, value in document.items():
        if isinstance(value, dict) and key not in homes:
            refuse_unknown([key], SECTIONS)
        for given, each in (
            value.items() if key in SECTIONS and isinstance(value, dict) else [(key, value)]
        ):
            name = given.replace("-", "_")  # as the flags are spelled
            refuse_unknown([name], homes)
            if name in found[homes[name]]:
                raise SettingsError(f"{name} is given twice. Remove one.")
            found[homes[name]][name] = each.isoformat() if hasattr(each, "isoformat") else each
    if isinstance(times := found["reading"].get("times"), str):
        found["reading"]["times"] = str(folder / times)
    ReadOptions.from_keywords(found["reading"])
    Settings(**found["detection"])
    return SettingsFile(**found)


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "Use straight quotes, not curly ones."
    if re.search(r"[^\S \t]", line):
        return "Replace the non-breaking space on that line with a plain one."
    if re.search(r"=\s*\d+,\d", line):
        return "Write decimals with a point, not a comma."
    if "\\" in line:
        return "Put a path with backslashes in single quotes."
    return 'Write lines such as t_high = 8.5, align = true or noise = "measured".'
