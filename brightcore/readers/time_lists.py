"""Read the `times` option: a list, or a text table as people save and paste it."""

import io
import os
import re
from typing import Any

import numpy as np
import pandas as pd

from .._utils.files import read_text
from .._utils.limits import MAX_FRAMES, MAX_SECONDS, check
from .._utils.progress import checkpoint
from .._utils.units import seconds_in
from ..errors import SettingsError
from .times import (
    CLOCK,
    DATE,
    DAY,
    MJD_ZERO_AS_JD,
    in_seconds,
    iso_utc,
    mjd_stamp,
    parse_stamp,
    rounding_fault,
    to_utc,
)

_LAST_SPREADSHEET_DAY = 47_892  # It is in 2031. As an MJD, it is the first day of 1990.
_MAX_LINE = 2000  # characters that are looked at
_LONGEST_JD_STEP = 0.02  # days. As seconds, this would be faster than the usual cameras.

_SIX_COLUMNS = r"(?m)^((?:19|20)\d\d)" + r"[ \t,;]+(\d\d?)" * 4 + r"[ \t,;]+(\d\d?)(?!\d)"
_YEAR_LAST = r"(?<![\w./-])(\d\d?)([-./])(\d\d?)\2(\d{4})(?=\"?[T ,;\t]+\"?\d\d?:\d\d)"
_NO_DATE = r"(?<![\w./-])(\d{4}-(1[3-9]|[23]\d)-\d+|\d\d?([-./]\d\d?){2})\"?[T ,;\t]+\"?\d\d?:"
_LOCAL_ZONE = r":\d\d\S* (?:[AP]M )?(?:[ECMP][SD]T|[CEW]ES?T|[BHIJK]ST)\b"
# A date within a file's name is not the frame's time.
_MOMENT = rf"""(?ix) (?<![\w.:-]) (?:{DATE} "?[T_ ,;\t]{{1,9}}"? | (?=\d\d?:)) {CLOCK} (?![\w:])"""

# Among several times in a row, the middle of the exposure is preferred, and then its start.
_PREFERRED = ("(?i)avg|mid|t_obs", "(?i)obs|beg|start")
_TIME_NAME = r"(?i)time|jd|julian|unix|elapsed|(?<![a-z])(t|s|secs?|seconds|utc?|tai)(?![a-z])"
_OTHER_NAME = r"(?i)(exp|cadence|dur|delta|step|integ)\S*( time)?( ?[\[(].*)?|frames?|index"
# A unit counts only in a name of this form, such as "time [min]", "t_ms" or "hours since noon".
_NAME_WITH_UNIT = r"""(?ix)
    (?: (?: t | elapsed | unix | (?:\w+[ _]?)? times? (?:[ ]since[ ][\w ]+?(?=[ ]in[ ]|[ ]?[\[(]))?
        | \w+(?=[ ]?\[) )
        (?: [ ]in[ ] | [ _/\[(]+ ) | (?=s|[a-z]{2}) )
    ( [a-z]{2,} | s | (?-i:[hd]) ) [\])]?
    (?: [ _]\(?(?:utc?|tai)\)? | (?<=s) [ ] (?:since|from|after|of[ ](?:the[ ])?day) \b.* )?
"""
# Any other mention of a unit is unclear, unless it belongs to a number, as in "20 ms" or "day 2".
_MENTIONED_UNIT = r"""(?imx)
      (?<![a-z\d]) (?<!\d[ ])
      (?: [mun]s | msec | m(?:illi|icro)s\w+ | min(?:ute)?s? | h(?:ou)?rs? | days? | m?jd
        | millis | t(?:ime)?(?:ms|min|hrs?) | doy | years? )
      (?![a-z]|[ :=]*\d)
    | (?:^|[_/(]) (?-i:[hd]) \)?$ | \A t(?:ime)? [ ]?[_/(] [hd] \)?$
    | \A utc? $
    | \A.* \[ (?!s\]|utc?\]|tai\]) \w+ \]
"""
_HHMMSS = r"[012]?\d[0-5]\d[0-5]\d(\.\d*)?"
_SCALE = r"(?<![A-Z])(UTC|TAI)(?![A-Z])"


class Times(tuple):
    """ISO UTC text or seconds for each frame. Its `notice` says what was assumed to get them."""

    notice = ""


class _Unclear(Exception):
    """A line, counted from 0, cannot be read for the reason that follows it."""


def time_list(value: Any) -> Times:
    """Return each frame's time, from a sequence or a text file."""
    if isinstance(value, Times):
        return value
    if isinstance(value, str | os.PathLike):
        lines = read_text(value).split("\n")
        check(f"The count of lines in {value}", len(lines), 0, MAX_FRAMES)
        try:
            return _from_table(*_table(lines))
        except _Unclear as error:
            line, why = error.args
            raise SettingsError(
                f"Line {line + 1} of {value} reads {lines[line][:60]!r}, {why}"
            ) from None
    check("The count of times", len(value), 0, MAX_FRAMES)
    values = np.asarray(iso_utc(value) if hasattr(value, "utc") else value)
    if values.ndim != 1 or not values.size:
        raise ValueError
    if values.dtype.kind not in "iufm":
        return _times(*to_utc(list(map(parse_stamp, values))))
    values = in_seconds(values)
    notice = (
        "The times look like Julian dates, but a list of numbers is taken as seconds. If they are "
        "days, give them as an astropy Time."
    )
    return _times(values, notice if _are_julian(values, _LONGEST_JD_STEP) else "")


def _times(values: np.ndarray, notice: str = "") -> Times:
    """Check dates or seconds, and return them as plain values."""
    if values.dtype.kind == "M":
        values = values.astype(str)
    else:
        check("Each of the times, in seconds,", abs(values).max(), 0, MAX_SECONDS)
        if fault := rounding_fault(values):
            raise SettingsError(
                f"Cannot use `times`: {fault}. Give them as float64, or give cadence."
            )
    times = Times(values.tolist())
    times.notice = notice
    return times


def _are_julian(values: np.ndarray, longest_step: float) -> bool:
    """Return whether numbers can be MJD or JD of the years 1900 to 2100."""
    steps = pd.Series(values).diff()
    return 15_020 < values[0] % MJD_ZERO_AS_JD < 88_069 and steps.median() < longest_step


def _require(good: pd.Series, why: str) -> None:
    """Refuse the first line that is not good."""
    if not good.all():
        remedy = "Write one time a line: ISO UTC (2021-10-01T06:09:25.5), MJD or seconds."
        raise _Unclear(good.idxmin(), f"{why} {remedy}")


# From text to cells


def _table(text: list[str]) -> tuple[pd.DataFrame, list[str], str]:
    """Return the cells as text, indexed by line, the columns' names, and any other text above."""
    # As objects, the lines are searched by Python's own regular expressions.
    lines = pd.Series(text, dtype=object).str[:_MAX_LINE].str.normalize("NFKC").str.strip(" ")
    lines = lines.replace("['“”]", '"', regex=True)[lines.str.contains(r"\w")]
    # pandas heads a Series that has no name with 0.
    if re.match(r",0\n|0\n\d{4}-", "\n".join(lines[:2])):
        lines.iloc[0] = lines.iloc[0].replace("0", "time")
    rows = lines.replace(r"^%.*|#.*", "", regex=True).loc[lambda rows: rows.str.contains(r"\w")]
    # A title or a heading holds no number, or has more words than the last row.
    words = rows.str.count(r"(?<![^\s,;|\"])[^\W\d]")
    is_row = rows.str.contains(r"(?:^|[\s,;|\"\[(])[-+.]?\d") & (words <= words.tail(1).sum())
    is_row |= rows.str.match(r"\"?[-+.\d]+(?:\"?[,;|\t]|(?:[T _]\d\d)?:\d\d:)")
    if not is_row.any():
        raise _Unclear(0, "and the file holds no times. Write one time a line.")
    first = is_row.idxmax()
    # The heading is the last line above that names a time, or else simply the last.
    notes = ["", *lines.loc[: first - 1].str.lstrip("#% ")]
    notes.sort(key=lambda note: bool(re.search(_TIME_NAME, note)))
    heading = notes.pop()
    rows = _with_whole_dates(rows.loc[first:])
    if len(rows) == 1 and not heading:  # It is a list, as Python or IDL prints it.
        rows = rows.str.strip("[]()").str.split(", *| +").explode()

    mark = _separator(rows, heading)
    if mark == r"\s+":  # Some rows may have a remark after their time.
        rows = rows.replace(r"(:\d\d\S*)(?: +[^\W\d]\S*)+$", r"\1", regex=True)
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(rows)), sep=mark, header=None, dtype=object, skipinitialspace=True
        ).set_axis(rows.index)
    except ValueError:
        line = rows.str.count(f'[{mark}"]').idxmax()
        raise _Unclear(line, "which has other columns than the first row.") from None
    if mark == r"\s+":  # After a missing cell, the others would be in the wrong columns.
        _require(rows.str.split().str.len() >= cells.shape[1], "which lacks a column.")
    names = [heading]
    if cells.shape[1] > 1:
        names = re.split(r" +(?![ \[(])" if mark == r"\s+" else f"[{mark}]", heading)
    if len(names) == cells.shape[1] - 1:  # pandas prints no name over its index.
        names.insert(0, "")
    if len(names) != cells.shape[1]:
        names = [""] * cells.shape[1]
        notes.append(heading)
    return cells.fillna("").map(str.strip), [name.strip(' "') for name in names], "\n".join(notes)


def _with_whole_dates(rows: pd.Series) -> pd.Series:
    """Make one field of each date and its time. A day over 12 shows the order of 30/05/2020."""
    _require(~rows.str.contains(_LOCAL_ZONE), "whose time zone needs a number, such as +01:00.")
    text = re.sub(_SIX_COLUMNS, r"\1-\2-\3T\4:0\5:0\6", "\n".join(rows))
    text = re.sub(r":0(?=\d\d)", ":", text)
    readings = {re.sub(_YEAR_LAST, order, text) for order in (r"\4-\3-\1", r"\4-\1-\3")}
    possible = [each for each in readings if not re.search(_NO_DATE, each)]
    if len(possible) != 1:
        raise _Unclear(
            rows.index[0],
            "and day, month and year cannot be told apart. Write the year first, as in 2021-10-01.",
        )
    return pd.Series(re.sub(_MOMENT, _as_one_field, possible[0]).split("\n"), rows.index, object)


def _as_one_field(moment: re.Match[str]) -> str:
    """Write a date and its time without the spaces and commas that part columns."""
    text = moment.expand(r"\g<date>T\g<clock>\g<scale>\g<offset>").removeprefix("T")
    return re.sub(r" (?=[AaPp][Mm])", "", text).replace(", ", " ").replace(" ", "-")


def _separator(rows: pd.Series, heading: str) -> str:
    """Return what parts the columns. A comma is a decimal one, unless something shows otherwise."""
    row = rows.iloc[0]
    for mark in ";|\t":
        if mark in row:
            return mark
    if "," in row and (
        re.search(r"\D,|,\D|,$|[.,]\S*,|,\S*[.:]", row) or re.search(r",\S", heading)
    ):
        return ","
    if rows.str.fullmatch(r"\d+,\d+").all() and not re.fullmatch("[^,]+", heading):
        raise _Unclear(
            rows.index[0], "which can be one number or two. Head it 'seconds' or 'frame,seconds'."
        )
    return r"\s+"


# From cells to times


def _numbers(cells: pd.Series) -> pd.Series:
    """Read numbers with a decimal point or comma, or Fortran's exponent. Others become NaN."""
    # A mark between thousands is known by the different decimal mark that follows it.
    if thousands := re.search(r"([., ])\d{3}(?!\1)[.,]", "\n".join(cells)):
        cells = cells.str.replace(thousands[1], "")
    return pd.to_numeric(cells.str.translate(str.maketrans(",dD", ".ee")), errors="coerce")


def _column(cells: pd.DataFrame, names: list[str]) -> int:
    """Choose the column of times: by its dates, by its name, or as the only one that rises."""
    columns = [n for n, name in enumerate(names) if not re.fullmatch(_OTHER_NAME, name)]
    dated = [n for n in columns if re.match(rf"(?ix){DATE}T", cells[n].iloc[0])]
    clocks = [n for n in columns if re.match(r"\d\d?:\d\d", cells[n].iloc[0])]
    named = [n for n in columns if re.search(_TIME_NAME, names[n])]
    steps = cells.apply(_numbers).diff()[1:]
    counts = (steps == 1).all()
    rising = [n for n in columns if (steps[n] > 0).all() and not counts[n]]
    found = dated or clocks or named or (rising if names[1:] else columns)
    for pattern in _PREFERRED:
        found = [n for n in found if re.search(pattern, names[n])] or found
    # A column that counts the rows may owe its name to a comment, such as "time series".
    if not found or (found[1:] and found[0] not in named) or (rising and counts[found[0]]):
        raise _Unclear(
            cells.index[0],
            "and it is not clear which column is the time. Head it 'time', 'seconds' or 'MJD'.",
        )
    return found[0]


def _from_table(table: pd.DataFrame, names: list[str], notes: str) -> Times:
    """Read the column of times, as dates, times of day or numbers."""
    column = _column(table, names)
    cells = table[column]
    name = names[column]
    scales = set(re.findall(_SCALE, name.upper()) or re.findall(_SCALE, notes.upper()))
    if len(scales) > 1:
        raise _Unclear(cells.index[0], "and can be UTC or TAI. Name only one in the heading.")
    scale = min(scales, default="UTC")
    is_clock = re.match(r"\d\d?:\d\d", cells.iloc[0])
    if not is_clock and not re.match(f"(?ix){DATE}", cells.iloc[0]):
        return _from_numbers(cells, name, notes, scale)
    stamps = []
    for line, cell in cells.items():
        checkpoint()
        try:
            stamps.append(parse_stamp(f"2000-01-01T{cell}" if is_clock else cell, scale))
        except ValueError:
            raise _Unclear(line, f"in which {cell!r} is no time like the first row's.") from None
    times, leap = to_utc(stamps)
    if not is_clock:
        return _times(times, leap)
    seconds = np.unwrap(in_seconds(times - np.datetime64("2000")), period=DAY)  # past midnight
    return _times(seconds, "The times of day have no date, so only their steps were used.")


def _from_numbers(cells: pd.Series, name: str, notes: str, scale: str) -> Times:
    """Read numbers in the unit that their column's name gives, as Julian dates, or as seconds."""
    numbers = _numbers(cells)
    _require(np.isfinite(numbers), "which has no number in the column of times.")
    if re.fullmatch(r"(?:\d{1,3}\n)*(?:[1-9]\d{0,2},\d{3}\n)+", "".join(cells + "\n")):
        raise _Unclear(cells.index[-1], "whose comma can mark decimals or thousands. Use a point.")
    values = numbers.to_numpy(float)
    line = cells.index[0]
    found = re.fullmatch(_NAME_WITH_UNIT, name)
    unit = seconds_in(found and found[1])
    stated = re.match(r"(?i)(?!.*sec).*(jd|julian)(?!\W*\d)", name)
    if unit in (None, DAY) and _are_julian(values, np.inf if stated else _LONGEST_JD_STEP):
        if not stated and values[0] < _LAST_SPREADSHEET_DAY:
            raise _Unclear(
                line,
                "which could be an MJD before 1990 or a spreadsheet's date. Head it 'MJD' or "
                "'seconds', or write ISO dates.",
            )
        days = values % MJD_ZERO_AS_JD
        kind, digits = ("MJD", 5) if days[0] == values[0] else ("JD", 3)  # as a float holds them
        seconds = np.round((days - days[0] // 1) * DAY, digits)
        times, leap = to_utc([mjd_stamp(days[0] // 1, scale=scale)], seconds)
        guess = f"The times were taken as {kind}. If they are seconds, head them 'seconds'. {leap}"
        return _times(times, leap if stated else guess.strip())
    if not unit and (mention := re.search(_MENTIONED_UNIT, f"{name}\n{notes}")):
        raise _Unclear(
            line,
            f"and it is not clear whether {mention[0]!r} in the heading is its unit. Head the "
            "column with its name alone, such as 'seconds' or 'time [min]'.",
        )
    if not unit and cells.str.fullmatch(_HHMMSS).all() and np.ptp(np.diff(values)) >= 40:
        raise _Unclear(
            line, "which can be seconds or HHMMSS. Head it 'seconds', or write 14:54:00."
        )
    elapsed = _times(values * (unit or 1))
    if "unix" in name.lower():  # Unix time leaves leap seconds out.
        return time_list(np.round(np.array(elapsed) * 1e6).astype("M8[us]"))
    return elapsed
