"""What `match` gives, and the file that keeps it. See docs/channels.md."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.files import PathLike, refuse_to_replace
from ..._utils.netcdf_tables import holds_tables, load_tables, save_tables
from ...columns import Column
from ...errors import InputError
from ...results.result import Result, open_result
from ...results.source_files import files_of
from ...selection import RELIABLE

FORMAT = "brightcore matches"
FORMAT_VERSION = 1
STATES = MATCHED, NOT_SEEN, NOT_COVERED = "yes", "no", "not covered"
SIGNIFICANT_SIGMAS = 3  # standard deviations by which matches must exceed the count by chance

PAIRS = {
    "separation_arcsec": Column("Separation", "arcsec", "Of the centroids, minus the offset."),
    "dx_arcsec": Column("Separation in x", "arcsec", "b minus a, minus the offset."),
    "dy_arcsec": Column("Separation in y", "arcsec", "b minus a, minus the offset."),
    "lag_s": Column("Lag", "s", "Of the centroids in time; positive where b is later."),
    "max_ratio": Column("Peak ratio", "", "b's max_brightness over a's.", True),
    "total_ratio": Column(
        "Total ratio", "", "b's brightness over a's, each integrated over area and time.", True
    ),
}


@dataclass(eq=False, repr=False)
class Matches:
    """Events paired across channels. `match` and `open_matches` make one.

    Attributes
    ----------
    pairs : pandas.DataFrame
        A row for each matched pair: its channels and event ids, separation, lag and ratios.
    summary : pandas.DataFrame
        A row for each two channels: the offset, the matches, and the count by chance.
    run_ids : dict
        The run that each channel's event ids belong to, in the order given.

    Examples
    --------
    >>> import brightcore as bc
    >>> data = bc.simulate(shape=(30, 64, 64), n_events=10).cube.values
    >>> where = dict(center=(0, 0), pixel_scale=0.5, start_time="2021-10-01T06:00", cadence=10)
    >>> a, b = (bc.detect(bc.prepare(gain * data, **where)) for gain in (1, 2))
    >>> matches = bc.match(a, b, names=["faint", "bright"], offset=(0, 0))
    >>> matches.seen_in("faint").loc[1, "bright"]
    'yes'
    """

    pairs: pd.DataFrame
    summary: pd.DataFrame
    run_ids: dict[str, str]
    _states: pd.DataFrame
    _record: dict[str, Any]
    _results: dict[str, Result] = field(default_factory=dict)
    path: Path | None = None

    @property
    def notices(self) -> list[str]:
        """Return what to know before trusting the matches."""
        doubts = [
            f"{row.channel_a} and {row.channel_b} have no more matches than chance could give, "
            "so these confirm nothing."
            for row in self.summary.itertuples()
            # The square root keeps one or two matches from counting as many where chance is near 0.
            if 0
            < row.matches
            <= row.chance + SIGNIFICANT_SIGMAS * max(row.chance_spread, row.chance**0.25)
        ]
        return list(dict.fromkeys([*self._record["notices"], *doubts]))

    def name_of(self, channel: str | Result) -> str:
        """Return a channel's name. A result must be the very run that was matched."""
        if isinstance(channel, Result):
            names = [name for name, run_id in self.run_ids.items() if run_id == channel.run_id]
            names = [name for name in names if self._results.get(name) is channel] or names
            if not names:
                raise InputError(
                    "These matches are of other runs, whose event ids mean other events. "
                    "Match this result afresh."
                )
            return names[0]
        if str(channel) not in self.run_ids:
            raise InputError(f"There is no channel {channel!r}. Choose from {list(self.run_ids)}.")
        return str(channel)

    def result(self, channel: str) -> Result:
        """Return a channel's result, looking first beside the matches and then where it was."""
        name = self.name_of(channel)
        if name not in self._results:
            folder = self.path.parent if self.path else Path()
            places = [folder / place for place in self._record.get("places", {}).get(name, [])]
            why = "was not found" if places else "was never saved"
            for place in filter(Path.is_file, places):
                if (result := open_result(place)).run_id == self.run_ids[name]:
                    return self._results.setdefault(name, result)
                why = f"has been replaced by another run in {place.name}"
            raise InputError(f"The result of channel {name} {why}. Match the results again.")
        return self._results[name]

    def offset(self, a: str | Result, b: str | Result) -> np.ndarray:
        """Return the (dx, dy, lag) that was applied, in arcsec and seconds: b minus a.

        For two observers who were apart, it is as the one that was matched first sees it.
        """
        a = self.name_of(a)
        rows = _of_both(self.summary, a, self.name_of(b))
        shifts = rows[["offset_dx_arcsec", "offset_dy_arcsec", "offset_lag_s"]]
        signs = np.where(rows["channel_a"] == a, 1, -1)
        return signs @ np.nan_to_num(shifts.to_numpy(float))  # There is one row, or none.

    def seen_in(self, channel: str | Result) -> pd.DataFrame:
        """Return, for each of a channel's events, whether each other channel saw it.

        Indexed by event id, with a column for each other channel: "yes", "no", or "not covered"
        where that channel was not looking at that place and time.
        """
        name = self.name_of(channel)
        own = self._states[self._states["channel"] == name]
        return pd.DataFrame(
            {
                other: own[own["other"] == other].set_index("event_id")["state"]
                for other in self.run_ids
                if other != name
            }
        )

    def counterparts(self, channel: str | Result, other: str | Result) -> pd.DataFrame:
        """Return the pairs of two channels as seen from the first, indexed by its event ids.

        `counterpart` is the other's event id. Lags and ratios are the other's relative to it.
        Arcsec stay those of the channel that was matched first.
        """
        a = self.name_of(channel)
        b = self.name_of(other)
        pairs = _of_both(self.pairs, a, b).copy()
        ids = {"event_a": "event_id", "event_b": "counterpart"}
        order = list(self.run_ids)
        if order.index(a) > order.index(b):
            ids = {"event_b": "event_id", "event_a": "counterpart"}
            pairs[["dx_arcsec", "dy_arcsec", "lag_s"]] *= -1
            pairs[["max_ratio", "total_ratio"]] **= -1
        return pairs.rename(columns=ids).set_index("event_id")[["counterpart", *PAIRS]].sort_index()

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write one netCDF-4 file, atomically. It records where the saved results are."""
        path = Path(path).expanduser().absolute()
        places = {}
        for name in self.run_ids:
            with suppress(InputError, ValueError):  # lost, or on another drive
                if source := self.result(name).path:
                    places[name] = [str(source), source.name]
                    places[name].insert(0, Path(os.path.relpath(source, path.parent)).as_posix())
        refuse_to_replace(
            [file for each in self._results.values() for file in files_of(each)], [path]
        )
        tables = {"pair": self.pairs, "summary": self.summary, "seen": self._states}
        record = self._record | {"run_ids": self.run_ids, "places": places}
        save_tables(path, FORMAT, FORMAT_VERSION, tables, record, overwrite=overwrite)
        self.path = path
        self._record = record
        return path

    def rows_for(self, a: str, b: str) -> list[tuple[str, str]]:
        """Return the part of `summary_rows` that is about two channels."""
        rows = _of_both(self.summary, a, b).itertuples()
        return [line for row in rows if row.overlap for line in _summary_lines(row)]

    def summary_rows(self) -> list[tuple[str, str]]:
        """Return the summary as rows of (heading, plain text)."""
        rows = [line for both in combinations(self.run_ids, 2) for line in self.rows_for(*both)]
        return rows + [("Notice", notice) for notice in self.notices]

    def __repr__(self) -> str:
        return "\n".join(f"{heading:<8} {text}" for heading, text in self.summary_rows())


def _of_both(table: pd.DataFrame, a: str, b: str) -> pd.DataFrame:
    """Return the rows that are about two channels, in either order."""
    return table[table[["channel_a", "channel_b"]].isin([a, b]).all(axis=1)]


def _summary_lines(row: Any) -> list[tuple[str, str]]:
    """Describe one row of the summary table as (heading, plain text)."""
    a = row.channel_a
    b = row.channel_b
    count = (
        f"{row.matches:,} pairs within {row.radius_arcsec:.3g} arcsec and {row.window_s:.3g} s; "
        f"chance alone gives {row.chance:.1f} ± {row.chance_spread:.1f}"
    )
    medians = (
        f"separation {row.median_separation_arcsec:.2f} arcsec, lag {row.median_lag_s:+.1f} s, "
        f"{b} over {a} {row.median_max_ratio:.3g} at the peak and "
        f"{row.median_total_ratio:.3g} in total"
    )
    lines = [
        ("Events", f"{row.events_a:,} in {a} and {row.events_b:,} in {b}, where both were looking"),
        ("Offset", _offset_text(row)),
        ("Matches", count),
    ]
    if (angle := getattr(row, "observers_apart_deg", 0)) > 0:  # earlier files lack it
        lines.insert(0, ("View", f"{a}'s; the observers were {angle:.3g}° apart"))
    if (reliable := getattr(row, "reliable_matches", row.matches)) < row.matches:
        medians += f", of the {reliable:,} pairs in which both have {RELIABLE}"
    return [*lines, ("Medians", medians)] if reliable else lines


def _offset_text(row: Any) -> str:
    if row.offset == "unknown":
        return "could not be estimated, and was taken as zero"
    parts = []
    for label, name, digits in (("x", "dx_arcsec", 3), ("y", "dy_arcsec", 3), ("lag", "lag_s", 1)):
        value = getattr(row, f"offset_{name}")
        error = getattr(row, f"offset_{name}_err")
        margin = "" if np.isnan(error) else f" ± {error:.{digits}f}"
        parts.append(f"{label} {value:+.{digits}f}{margin} {name.split('_')[1]}")
    return f"{', '.join(parts)} ({row.channel_b} minus {row.channel_a}, {row.offset})"


def is_matches(path: PathLike) -> bool:
    """Return whether a file holds saved matches, by its content."""
    return holds_tables(path, FORMAT)


def open_matches(path: PathLike) -> Matches:
    """Open saved matches. Their tables need no other file.

    Parameters
    ----------
    path : str or pathlib.Path

    Returns
    -------
    Matches

    Examples
    --------
    >>> import brightcore as bc
    >>> data = bc.simulate(shape=(30, 64, 64), n_events=10).cube.values
    >>> where = dict(center=(0, 0), pixel_scale=0.5, start_time="2021-10-01T06:00", cadence=10)
    >>> a, b = (bc.detect(bc.prepare(gain * data, **where)) for gain in (1, 2))
    >>> path = bc.match(a, b, offset=(0, 0)).save("matches.nc")
    >>> list(bc.open_matches(path).run_ids)
    ['A', 'B']
    """
    path = Path(path).expanduser().absolute()
    tables, record = load_tables(path, FORMAT, FORMAT_VERSION, "Make one with `brightcore match`.")
    run_ids = record["run_ids"]
    return Matches(tables["pair"], tables["summary"], run_ids, tables["seen"], record, path=path)
