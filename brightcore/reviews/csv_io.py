"""Reviews as CSV, written for spreadsheets and read back however they save it.

Spreadsheets reformat dates and drop their seconds. So the column `time` is for people, and merging
uses `stamp`. That holds the exact time and a checksum of the row, in a form that no spreadsheet
takes for a number. A row whose checksum no longer matches has been edited.
"""

import csv
import io
import re
import warnings
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from dateutil import parser

from .._utils.csv import as_cell, from_cell
from .._utils.files import decode_text, open_bytes, read_text
from ..errors import InputError
from .fields import as_name, as_note, as_tags, as_verdict
from .store import Entry

HEADER = ("event_id", "reviewer", "verdict", "tags", "note", "time", "run_id", "stamp")
NEEDED = ("event_id", "reviewer", "verdict", "run_id")
CLEANERS: dict[str, Any] = {"verdict": as_verdict, "tags": as_tags, "note": as_note}
STAMP = re.compile(r"v(\d+)-([0-9a-f]{1,15})-([0-9a-f]{8})")  # version, time and checksum
STAMP_VERSION = 1
# Signs that another code page was read as Windows-1252: three accented letters in a row, or a
# character that Western European text rarely has.
NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\0-\x7fÀ-ÿŒœ\xa0¡¿«»§°±²³µ·€…\u2013\u2014\u2018-\u201e]")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SPREADSHEET_EPOCH_DAYS = 25569  # the number that spreadsheets give to 1970-01-01
Names = tuple[str, ...]


class Row(NamedTuple):
    """One row of a file that is to be merged."""

    where: str  # the file and the line, for messages
    event_id: int
    reviewer: str
    said: dict[str, str]  # those of verdict, tags and note that the file has columns for
    stamp: int  # the time of the entry that was exported, or 0
    checksum: str
    date: str


def checksum(entry: Entry) -> str:
    text = "\0".join((str(entry.event_id), entry.reviewer, *entry.content))
    return f"{zlib.crc32(text.encode()):08x}"


def as_rows(entries: Iterable[Entry], where: str = "") -> list[Row]:
    """Return entries as the rows that exporting and reading them would give."""
    rows = []
    for entry in entries:
        said = dict(zip(CLEANERS, entry.content, strict=True))
        rows.append(Row(where, *entry[:2], said, entry.time, checksum(entry), ""))
    return rows


def write(
    header: Names, key: str, entries: Iterable[Entry], cells: Callable[[Entry], Any]
) -> bytes:
    """Return entries as the bytes of a CSV file. A row has its `cells`, time, `key` and stamp."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    for entry in entries:
        date = f"{EPOCH + timedelta(microseconds=entry.time):%Y-%m-%dT%H:%M:%SZ}"
        stamp = f"v{STAMP_VERSION}-{entry.time:x}-{checksum(entry)}"
        writer.writerow([*map(as_cell, cells(entry)), date, key, stamp])
    return text.getvalue().encode("utf-8-sig")  # without a byte-order mark, Excel garbles accents


def read_verdicts(path: Path, run_id: str, ids: Collection[int], encoding: str | None) -> list[Row]:
    """Read a file's rows, and check them against the run that they are to be merged into."""

    def parse(where: str, cells: dict[str, str]) -> Row:
        if (run := cells["run_id"].lower().removeprefix("run-")) not in (run_id, ""):
            raise InputError(
                f"It is about run {run[:40]}, and this result is run {run_id}, whose ids mean "
                "other events. Merge it into its own result, then `brightcore review carry`."
            )
        if (event_id := _parse_id(text := cells["event_id"])) not in ids:
            raise InputError(f"This result has no event {text[:40]!r}. Correct the id.")
        return as_row(where, event_id, cells)

    return read(path, encoding, HEADER, NEEDED, f"run-{run_id}", parse)


def read(
    path: Path,
    encoding: str | None,
    columns: Names,
    needed: Names,
    key: str,
    parse: Callable[..., Row],
) -> list[Row]:
    """Return `parse(where, cells)` of each row. The last of the `needed` columns holds the `key`.

    A row that was added by hand may leave the key to the others.
    """
    rows = []
    has_key = False
    for where, cells in records(path, encoding, columns, needed):
        try:
            rows.append(parse(where, cells))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        has_key |= bool(cells[needed[-1]])
    if rows and not has_key:
        raise InputError(f"No row of {path.name} names its {needed[-1]}. Put {key} in that column.")
    return rows


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """Return a file's lines. Without `encoding`, it must be Unicode or look Western European.

    `decode_text` falls back on Windows-1252, in which nearly any bytes are valid. So a file in
    another code page would be misread in silence, unless its text were checked here.
    """
    text = read_text(path)  # which refuses a file that is missing or too large
    with open_bytes(path) as file:
        data = file.read()
    # Zero bytes mean UTF-16 or UTF-32. Only valid UTF-8 comes back unchanged from decoding.
    is_unicode = b"\0" in data or data.decode(errors="ignore").encode() == data
    if encoding:
        try:
            text = decode_text(data.decode(encoding).encode())
        except (LookupError, UnicodeError):
            raise InputError(
                f"{path.name} cannot be read as {encoding}. Give its encoding."
            ) from None
    elif not is_unicode and (odd := NOT_WESTERN.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"{path.name}, line {line}: {odd[0]!r} suggests an unknown code page. "
            "Save it as CSV UTF-8, or give --encoding, such as cp1251."
        )
    return list(io.StringIO(text))


def as_row(where: str, event_id: int, cells: dict[str, str]) -> Row:
    """Check a row's cells, which are given by heading, and decode its stamp."""
    stamp = STAMP.fullmatch(cells.get("stamp", "").lower())
    version, digits, check = stamp.groups() if stamp else ("0", "0", "")
    time = int(digits, 16)
    if int(version) > STAMP_VERSION:
        raise InputError("A later brightcore wrote it. Upgrade brightcore.")
    # 2**57 microseconds end in the year 6536, safely within the dates that Python can write.
    if cells.get("stamp") and not (stamp and time < 2**57):
        raise InputError(
            f"The stamp {cells['stamp'][:40]!r} has been altered. Restore or clear it."
        )
    said = {
        name: clean(from_cell(cells[name])) for name, clean in CLEANERS.items() if name in cells
    }
    reviewer = as_name(from_cell(cells["reviewer"]))
    return Row(where, event_id, reviewer, said, time, check, cells.get("time", ""))


def _parse_id(text: str) -> int:
    """Parse an id, also in forms such as 12.0 or 1,234. Return -1 if the text is no id."""
    if re.fullmatch(r"[1-9]\d{0,2}[.,]000", text):
        raise InputError(f"The id {text} can be read in two ways. Write ids as plain digits.")
    if re.fullmatch(r"[1-9]\d{0,2}([.,'\s]\d{3})+", text):
        return int(re.sub(r"\D", "", text))
    plain = re.fullmatch(r"\+?(\d{1,12})([.,]0*)?", text)
    return int(plain[1]) if plain else -1


def _headings(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]


def find_header(lines: list[str], needed: Names) -> tuple[int, str] | None:
    """Return the header's line index and the separator, or None. Titles may stand above it."""
    for number, line in enumerate(lines[:20]):
        for separator in ",;\t|":
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                if set(needed) <= set(_headings(cells)):
                    return number, separator
    return None


def records(
    path: Path, encoding: str | None, columns: Names, needed: Names
) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each row's place in the file, for messages, and its cells by heading.

    Empty rows and repeated headers are skipped. If the file ends within a row, before the last of
    the `needed` columns, it is refused as cut short.
    """
    lines = read_lines(path, encoding)
    name = path.name
    if (found := find_header(lines, needed)) is None:
        raise InputError(
            f"{name} has no header with the columns {', '.join(needed)}. Start from the file that "
            "`brightcore review export` writes, and save it as CSV."
        )
    header_index, separator = found
    reader = csv.reader(lines[header_index:], delimiter=separator, skipinitialspace=True)
    header = _headings(next(reader))
    line = header_index + 2
    if repeated := [column for column in columns if header.count(column) > 1]:
        raise InputError(f"{name} has two columns called {repeated[0]}. Remove one.")
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells[len(header) :]):
                raise csv.Error("it has more cells than the header")
            # An open quotation mark would swallow the rows below into one note.
            if reader.line_num == len(lines) - header_index and _has_open_quote(
                lines[line - 1 :], separator
            ):
                raise csv.Error("a quotation mark is not closed")
            if any(cells) and _headings(cells) != header:
                lacks_cells = len(cells) <= header.index(needed[-1])
                if lacks_cells and not lines[header_index + reader.line_num - 1].endswith("\n"):
                    raise csv.Error("the file is cut short")
                cells += [""] * len(header)
                yield f"{name}, line {line}", dict(zip(header, cells, strict=False))
            line = header_index + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Correct it, or save it again.") from None


def _has_open_quote(lines: list[str], separator: str) -> bool:
    """Return whether a quoted cell is still open at the end, and so would take in one more line."""
    return len(list(csv.reader([*lines, "end"], delimiter=separator, skipinitialspace=True))) < 2


def possible_times(date: str) -> list[int]:
    """Return every time that a date could mean, in microseconds since 1970.

    For example, 01/02/2026 has two. A date without a time zone is taken as UTC.
    """
    if re.fullmatch(r"\d{5}([.,]\d+)?", date):  # a spreadsheet's own count of days
        return [round((float(date.replace(",", ".")) - SPREADSHEET_EPOCH_DAYS) * 86400) * 10**6]
    times = set()
    for dayfirst in (False,) if re.match(r"\d{4}", date) else (False, True):
        with suppress(ValueError, OverflowError, Warning), warnings.catch_warnings(action="error"):
            when = parser.parse(date, default=datetime(1970, 1, 1), dayfirst=dayfirst)
            when = when if when.tzinfo else when.replace(tzinfo=UTC)
            if when.year > 1970:
                times.add((when - EPOCH) // timedelta(microseconds=1))
    return sorted(times)
