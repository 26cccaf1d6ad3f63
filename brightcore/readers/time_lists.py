"""The `times` option: a list, or a text file as people paste it from tables and archives."""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from .._utils.files import read_text
from .._utils.limits import MAX_FRAMES, MAX_SECONDS, check
from .._utils.progress import checkpoint
from .._utils.units import seconds_in
from ..errors import SettingsError
from .times import (
    CLOCK,
    DATE_FORMS,
    MJD_ZERO_AS_JD,
    SECOND,
    Stamp,
    clock_reading,
    iso_utc,
    mjd_stamp,
    parse_stamp,
    to_utc,
)

_MAX_LINE = 2000  # characters that are looked at
_LAST_SPREADSHEET_DAY = 47_892  # in 2031; as an MJD it is the first day of 1990
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([ed][-+]?\d+)?", re.I)
_YEAR_LAST = re.compile(r"(?<![\w./-])(\d\d?)([-./])(\d\d?)\2(\d{4}|\d\d)(?=[T ,;\t]+\d\d?:\d\d)")
# A date within a file's name is not the frame's time.
_DATES = [re.compile(rf"(?<![\w.-]){form.pattern}(?![\w:]|\.\w)", re.I) for form in DATE_FORMS]
_CLOCK = re.compile(rf"(?<![\w:]){CLOCK}(?![\w:])", re.I)
_CLOCK_AND_COMMA = re.compile(r"(:\d\d:\d\d),")
_IN_SIX_COLUMNS = re.compile(
    r"^((?:19|20)\d\d)" + r"[ \t,;]+(\d\d?)" * 4 + r"[ \t,;]+(\d\d?)(?!\d)"
)
_OF_TIME = re.compile(r"time|date|jd|sec|unix|elapsed|^(t|s|ut|utc|tai)(?![a-z])", re.I)
_NOT_OF_TIME = re.compile(r"exp|cadence|dur|delta|step", re.I)
_ISO = "{}-{:02}-{:02}T{:02}:{:02}:{:02}"
_REMEDY = "Write one time a line: ISO UTC (2021-10-01T06:09:25.5), MJD or seconds."


class Times(tuple):
    """ISO UTC text or seconds for each frame, and what was assumed to get them."""

    notice = ""

    @classmethod
    def noting(cls, values: Iterable[Any], notice: str) -> Self:
        times = cls(values)
        times.notice = notice
        return times


class _Line(NamedTuple):
    number: int
    text: str


def time_list(value: Any) -> Times:
    """Each frame's time, from a sequence or a text file."""
    if isinstance(value, Times):
        return value
    if isinstance(value, str | os.PathLike):
        return _from_file(Path(value).expanduser())
    check("The count of times", len(value), 0, MAX_FRAMES)
    values = np.asarray(iso_utc(value) if hasattr(value, "utc") else value)
    if values.ndim != 1 or not values.size:
        raise ValueError
    if values.dtype.kind == "m":
        values = values / SECOND
    if values.dtype.kind not in "iuf":
        return _dated([parse_stamp(time) for time in values])
    notice = "The times look like Julian dates, but a list of numbers is taken as seconds. If they "
    notice += "are days, give them as an astropy Time."
    return _seconds(values, notice if _days_by_size(values) else "")


def _dated(stamps: list[Stamp], seconds: Any = 0.0, notice: str = "") -> Times:
    times, leap = to_utc(stamps, seconds)
    if np.isnat(times).any():
        raise ValueError
    return Times.noting(map(str, times), f"{notice} {leap}".strip())


def _seconds(values: np.ndarray, notice: str = "") -> Times:
    check("Each of the times, in seconds,", np.abs(values).max(), 0, MAX_SECONDS)
    return Times.noting(map(float, values), notice)


def _days_by_size(values: np.ndarray) -> str:
    """MJD or JD, for such dates of 1900 to 2100 that as seconds would be under 20 ms apart."""
    if len(values) < 2 or not 0 < np.median(np.diff(values)) < 0.02:
        return ""
    zeros = {"MJD": 0.0, "JD": MJD_ZERO_AS_JD}
    return next((kind for kind, zero in zeros.items() if 15_020 < values[0] - zero < 88_069), "")


def _from_file(path: Path) -> Times:
    content = read_text(path).rstrip()
    check(f"The count of lines in {path}", content.count("\n") + 1, 0, MAX_FRAMES)
    heading, lines = "", list[_Line]()
    for number, whole in enumerate(content.splitlines(), 1):
        checkpoint()
        line = unicodedata.normalize("NFKC", whole[:_MAX_LINE])
        line = re.sub(r'"(\d[\d,.]*)"', lambda quoted: _plain_number(quoted[1]), line)
        line = re.sub("[\"'“”]", "", line)
        text = line.partition("#")[0].strip(" \t,;|")
        text = _IN_SIX_COLUMNS.sub(lambda six: _ISO.format(*map(int, six.groups())), text)
        if not lines and not _holds_times(text) and re.search("[a-z]", line, re.I):
            heading = line.lstrip("#% ").rstrip("; \t,|")
        elif re.search(r"\w", text):
            lines.append(_Line(number, text))
    if not lines:
        raise SettingsError(f"{path} holds no times. {_REMEDY}")
    if len(lines) == 1 and not heading:  # a list, as Python or IDL prints it
        text = lines[0].text.strip("[]() ")
        parts = _dates_in(text) or re.split(r", *| +", text)
        lines = [
            _Line(lines[0].number, part) for part in parts if len(content) < _MAX_LINE
        ] or lines
    lines = _year_first(lines, path)
    # A title may hold a date or a number too. It is followed by a heading, which holds neither.
    last = max((i for i, line in enumerate(lines[:9]) if _is_heading(line.text)), default=-1)
    if 0 < last < len(lines) - 2 and not any(_is_bare(line.text) for line in lines[:last]):
        heading, lines = lines[last].text, lines[last + 1 :]
    if "," in heading and ";" not in heading:
        lines = [_Line(line.number, _CLOCK_AND_COMMA.sub(r"\1 ,", line.text)) for line in lines]
    if _dates_in(lines[0].text):
        return _from_dates(lines, heading, path)
    if _CLOCK.search(lines[0].text):
        return _from_clocks(lines, path)
    return _from_numbers(lines, heading, path)


def _fields(text: str) -> list[str]:
    """Commas part the columns, unless something else does and they are decimal commas."""
    for mark in ";|\t":
        if mark in text:
            return [field.strip() for field in text.split(mark)]
    if re.fullmatch(r"\S+( +\S+)+", text) and ", " not in text and text.count(",") < 2:
        return re.split(r" +(?![\[(])", text)  # a heading's unit stays with its name
    return re.split(r" *, *", text) if "," in text else re.split(r" +(?![\[(])", text)


def _parted(text: str) -> str:
    """With a space after a time of day, where the comma that follows it is not a decimal one."""
    if text.count(",") > 1 or re.search(r":\d\d,\d+\.", text):
        return text if ";" in text or "\t" in text else _CLOCK_AND_COMMA.sub(r"\1 ,", text)
    return text


def _dates_in(text: str) -> list[str]:
    text = _parted(text)
    found = [match for form in _DATES for match in form.finditer(text) if match["hour"]]
    found = found or [match for form in _DATES if (match := form.fullmatch(text))]
    return [match[0].strip() for match in sorted(found, key=re.Match.start)]


def _holds_times(text: str) -> bool:
    """A row has a time or a number, and few words."""
    numbers = sum(not np.isnan(_number(field)) for field in _fields(text))
    words = sum(bool(re.fullmatch(r"[^\d]{2,}", word)) for word in text.split())
    return bool(_dates_in(text) or _CLOCK.search(text)) or numbers > max(0, words - 2)


def _is_heading(text: str) -> bool:
    return not _holds_times(text) and any(map(_OF_TIME.search, _fields(text)))


def _is_bare(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) or _dates_in(text) == [text]


def _unreadable(line: _Line, path: Path) -> SettingsError:
    return SettingsError(f"Line {line.number} of {path} reads {line.text[:40]!r}. {_REMEDY}")


def _year_first(lines: list[_Line], path: Path) -> list[_Line]:
    """Rewrite dates such as 30/05/2020, if one of them shows which number is the day."""
    found = [(line, match) for line in lines if (match := _YEAR_LAST.search(line.text))]
    if not found:
        return lines
    day_first, month_first = (any(int(match[n]) > 12 for _, match in found) for n in (1, 3))
    line, match = found[0]
    if (day_first == month_first and any(m[1] != m[3] for _, m in found)) or len(match[4]) < 4:
        raise SettingsError(
            f"Line {line.number} of {path} has the date {match[0]}, in which day, month and year "
            "cannot be told apart. Write the year first, as in 2021-10-01."
        )
    order = r"\4-\3-\1" if day_first else r"\4-\1-\3"
    return [_Line(line.number, _YEAR_LAST.sub(order, line.text)) for line in lines]


def _scale_in(heading: str) -> str:
    return "TAI" if re.search(r"(?<![a-z])tai(?![a-z])", heading, re.I) else "UTC"


def _from_dates(lines: list[_Line], heading: str, path: Path) -> Times:
    count = len(_dates_in(lines[0].text))
    names = [
        name for name in _fields(heading) if re.search(r"date|^t_|start|beg|mid|end", name, re.I)
    ]
    column, notice = 0, ""
    if count > 1:
        ranks = (r"avg|mid|t_obs", r"obs|beg|start")
        named = (i for rank in ranks for i, name in enumerate(names) if re.search(rank, name, re.I))
        column = next(named, 0) if len(names) == count else 0
        notice = f"{path.name} has {count} dates a line. Number {column + 1} was taken."
        heading = names[column] if len(names) == count else ""
    stamps = []
    for line in lines:
        checkpoint()
        try:
            stamps.append(parse_stamp(_dates_in(line.text)[column], _scale_in(heading)))
        except (ValueError, IndexError):
            raise _unreadable(line, path) from None
    return _dated(stamps, notice=notice)


def _from_clocks(lines: list[_Line], path: Path) -> Times:
    """Times of day without a date, which may pass midnight."""
    seconds = []
    for line in lines:
        if (found := _CLOCK.search(_parted(line.text))) is None or _dates_in(line.text):
            raise _unreadable(line, path)
        seconds.append(np.dot(clock_reading(found), (3600, 60, 1)))
    notice = f"{path.name} has times of day without a date, so only their steps were used."
    return _seconds(np.unwrap(seconds, period=86_400), notice)


def _from_numbers(lines: list[_Line], heading: str, path: Path) -> Times:
    names, rows = _fields(heading), [_fields(line.text) for line in lines]
    if heading and len(names) == 1 and all(_NUMBER.fullmatch(line.text) for line in lines):
        rows = [[line.text] for line in lines]  # any commas are decimal
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise _unreadable(line, path)
    table = np.array([[_number(field) for field in row] for row in rows])
    if len(rows[0]) == 1:
        column, name = 0, heading
    else:
        if len(names) == len(rows[0]) - 1 and "," not in lines[0].text:
            names = ["", *names]  # pandas prints no name over its index
        names = names[-len(rows[0]) :] if not any(names[: -len(rows[0])]) else names
        names = names if len(names) == len(rows[0]) else [""] * len(rows[0])
        column = _time_column(table, names, lines, path)
        name = names[column]
    values = table[:, column]
    if np.isnan(values).any():
        raise _unreadable(lines[np.isnan(values).argmax()], path)

    words = re.findall(r"[a-z]+", name.lower())
    last = next((word for word in words[::-1] if word not in ("utc", "ut", "tai")), "")
    named = [*re.findall(r"(?:[\[(]|\bin )([a-z]+)", name.lower()), last, *words[:1]]
    unit = next(filter(None, (seconds_in(word) for word in named if word != "a")), None)
    stated = "MJD" if "mjd" in words or "modified" in words else ""
    stated = stated or ("JD" if "jd" in words or "julian" in words else "")
    if kind := stated or (_days_by_size(values) if unit in (None, 86_400) else ""):
        if not stated and values[0] < _LAST_SPREADSHEET_DAY:
            raise SettingsError(
                f"Line {lines[0].number} of {path} has {values[0]:g}, which could be an MJD before "
                "1990 or a spreadsheet's date. Head it 'MJD' or 'seconds', or write ISO dates."
            )
        days = values - (MJD_ZERO_AS_JD if kind == "JD" else 0)
        first = mjd_stamp(float(np.floor(days[0])), scale=_scale_in(name))
        seconds = np.round((days - np.floor(days[0])) * 86_400, 3 if kind == "JD" else 5)
        guess = f"The numbers in {path.name} were taken as {kind}, from {first.minute!s:.10}. If "
        guess += "they are seconds, head them 'seconds'."
        return _dated([first], seconds, "" if stated else guess)
    if "unix" in words:  # which leaves leap seconds out
        return time_list(np.round(values * (unit or 1) * 1e6).astype("M8[us]"))
    return _seconds(values * (unit or 1))


def _plain_number(field: str) -> str:
    """Without the marks between thousands, where a different decimal mark shows what they are."""
    if found := re.fullmatch(r"[-+]?\d{1,3}(?:([., ])\d{3})+([.,])\d+", field):
        field = field.replace(found[1], "") if found[1] != found[2] else field
    return field.replace(",", ".")


def _number(field: str) -> float:
    field = _plain_number(field)
    return float(re.sub("[dD]", "e", field)) if _NUMBER.fullmatch(field) else np.nan


def _time_column(table: np.ndarray, names: list[str], lines: list[_Line], path: Path) -> int:
    """The one that is headed so, or the only one that rises and does not just count the rows."""
    steps = np.diff(table, axis=0)
    numeric = np.flatnonzero(~np.isnan(table).all(axis=0)).tolist()
    named = [i for i in numeric if _OF_TIME.search(names[i]) and not _NOT_OF_TIME.search(names[i])]
    rising = [i for i in numeric if (steps[:, i] > 0).all() and not (steps[:, i] == 1).all()]
    decimal = all(re.fullmatch(r"\d+,\d+", line.text) for line in lines)
    if named:
        return named[0]
    if len(rising) == 1 and not (decimal and not (steps[:, 0] == 1).all()):
        return rising[0]
    raise SettingsError(
        f"Line {lines[0].number} of {path} reads {lines[0].text[:40]!r}, and it is not clear which "
        "number is the time. Head that column 'seconds' or 'MJD'."
    )
