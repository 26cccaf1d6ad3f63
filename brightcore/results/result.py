"""Define what a detection run gives: tables, labels, and the record of how they were made."""

import html
import threading
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._utils.advice import Advice, advice_on
from .._utils.files import PathLike
from .._utils.scratch import locked
from ..columns import expected_false, leading_column
from ..cube import DIMS
from ..provenance import alteration, remember
from ..readers.downloads import refuse_address
from ..selection import counted_events, describe_counted, event_weights
from .density import Density
from .find_cube import find_cube, given_cube
from .record import Record, frame_index
from .result_file import read_fields, with_stored_additions, write_record
from .source_files import relative_paths
from .sunpy_objects import to_map, to_table

if TYPE_CHECKING:
    from astropy.table import QTable
    from sunpy.map import GenericMap

# A notebook shows the quantiles of these columns.
_SHOWN = ("duration_frames", "area_px", "max_brightness", "total_brightness", "speed_px_frame")


class Result(Record):
    """Holds the events found in a cube. `detect` and `open_result` make one. It is read-only.

    The tables are in source coordinates: frames and pixels of the file, before any cropping.
    `cube` and `labels` are indexed from their own corner, and `grid.to_index` leads there.

    It can be copied and pickled. Its cube goes with it: as data if that is in memory, and else as
    the way to read it.

    Attributes
    ----------
    events : pandas.DataFrame
        A row for each event, indexed by its id. `reliable_events` has those that count.
    tracks : pandas.DataFrame
        A row for each event and frame.
    fragments : pandas.DataFrame
        A row for each separate region of an event in a frame, linked to those before and after.
    settings : Settings
    grid : Grid
        The cube's coordinates.
    runs : Labels
        `labels` in compact form.
    valid_pixels : numpy.ndarray
        How many each frame has.
    interior_pixels : numpy.ndarray or None
        How many of them an event can be seen to peak in. They give a density its area.
    drift : numpy.ndarray or None
        How far the Sun has moved across each frame since the first, as (y, x) in the cube's pixels.
        Speeds leave it out. Results from before version 0.3.0 lack this and `interior_pixels`.
    meta : dict
        The cube's attributes: its source, instrument and preparation.
    run : dict
        The version, the noise model and the unit of brightness that were used.
    path : pathlib.Path or None
        Where it was opened from, or last saved.
    completeness : Completeness or None
        What was missed, if that was measured.
    samples : dict of str to Samples
        What `add_samples` measured in other observations.
    checksums : numpy.ndarray or None
        One for each frame that the run saw. Results from before version 0.3.0 lack them.
    view : str
        What the page that saved it showed, as the query of a link. The explorer opens with it.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> event = result.events.iloc[0]
    >>> peak = result.grid.to_index(*event[["peak_frame", "peak_y_px", "peak_x_px"]])
    >>> int(result.labels[tuple(int(index) for index in peak)])
    1
    """

    def __copy__(self) -> "Result":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> tuple[dict[str, Any], bool]:
        # The labels are as large as the cube, and quick to build again.
        state = {k: v for k, v in vars(self).items() if k not in ("_lock", "labels")}
        return state, self._cube is not None and not alteration(self._cube)

    def __setstate__(self, pickled: tuple[dict[str, Any], bool]) -> None:
        state, unaltered = pickled
        vars(self).update(state, _lock=threading.RLock())
        if unaltered:  # which only the process that made the cube would otherwise know
            remember(self.cube)

    @property
    def cube(self) -> xr.DataArray:  # type: ignore[override]
        """A reopened result looks for its cube on first use, and raises InputError without it."""
        with self._lock:
            if self._cube is None:
                self._cube = find_cube(self)
            return self._cube

    @cached_property
    def labels(self) -> xr.DataArray:
        """These are the event ids in the cube's shape, with 0 for none. They are lazy if it is."""
        if self._cube is None or self._cube.chunks is None:
            data = self.runs.frames(0, self.grid.shape[0])
        else:
            import dask.array  # It is slow to import.

            chunks = self._cube.chunks[0], *self.grid.shape[1:]
            data = dask.array.map_blocks(self.runs.block, chunks=chunks, dtype=np.int32)
        return xr.DataArray(data, dims=DIMS, coords=self.grid.as_coords(), name="event_id")

    def label_frame(self, t: int) -> np.ndarray:
        """Return one frame of `labels`, without building the rest. `t` is a cube index."""
        t = range(self.grid.shape[0])[t]
        return self.runs.frames(t, t + 1)[0]

    @property
    def reliable_events(self) -> pd.DataFrame:
        """Statistics use these events by default: those with a reliability of 0.5 or more."""
        return counted_events(self.events)

    @property
    def coverage(self) -> float:
        """This is the area times the time in which an event can be seen to peak."""
        return self.grid.coverage(self.interior_sizes)

    def density(self, n_events: float | None = None) -> tuple[float, str]:
        """Return the events for each unit of `coverage`, and that unit.

        Unless you give a count, it is that of `event_density`, which also gives the error.
        """
        value = self._density.value if n_events is None else n_events / (self.coverage or np.nan)
        return value, self._density.unit

    @property
    def _density(self) -> Density:
        return Density.from_coverage(self, None, self.coverage)

    @property
    def notices(self) -> list[str]:
        """These say what to know about the data and the run before trusting the numbers."""
        return [each.notice for each in self.advice]

    @property
    def advice(self) -> list[Advice]:
        """This has each `notice` with its `remedies`, whose `options` are keywords for `rerun`."""
        idle = self.settings.foreign()
        records = self.meta, self.run
        own = [advice_on(text, each, idle) for each in records for text in each.get("notices", [])]
        sampled = (f"{s.name}: {notice}" for s in self.samples.values() for notice in s.notices)
        return own + [Advice(notice, notice) for notice in sampled]

    @property
    def summary(self) -> dict[str, Any]:
        """These are the main figures of the run, as plain values."""
        density = self._density
        return {
            "name": self.meta.get("name", "Array"),
            "synthetic": bool(self.meta.get("synthetic", False)),
            "shape": self.grid.shape,
            "method": self.settings.method,
            "noise_model": self.run["noise_model"],
            "events": len(self.events),
            "expected_false": expected_false(self.events),
            "reliable": len(event_weights(self.events)),
            "flagged": int(np.count_nonzero(self.events["flags"])),
            "ghosts": self.run["ghosts"],
            "valid_fraction": float(self.valid_pixels.sum() / np.prod(self.grid.shape)),
            "density": density.value,
            "density_error": density.error,
            "density_unit": density.unit,
            "notices": self.notices,
        }

    def summary_rows(self) -> list[tuple[str, str]]:
        """Return the summary for people, as rows of a heading and plain text."""
        summary = self.summary
        grid = self.grid
        nt, ny, nx = grid.shape
        cube = f"{nt} frames of {nx} x {ny} px (x, y), {summary['valid_fraction']:.1%} valid"
        if grid.pixel_area:
            cube += f", {grid.pixel_area**0.5:.3f} arcsec/px"
        if grid.cadence:
            cube += f", every {grid.cadence:.3g} s"
        rows = {"Source": str(summary["name"]), "Cube": cube}
        if grid.time is not None:
            start, end = np.datetime_as_string(grid.time[[0, -1]], "s")
            rows["Time"] = f"{start} to {end}".replace("T", " ") + " UT"
        changed = [f"{k}={v}" for k, v in self.settings.changed().items() if k != "method"]
        settings = ", ".join(changed) or "defaults"
        rows["Method"] = f"{summary['method']}, {summary['noise_model']} noise, {settings}"
        rows["Events"] = f"{summary['events']:,}, of which {summary['flagged']:,} flagged"
        if (false := summary["expected_false"]) is not None:
            rows["False"] = f"about {false:,.0f} expected, by their reliability"
        rows["Counted"] = describe_counted(self.events)
        rows["Density"] = str(self._density)
        if self.drift is not None and (reach := np.hypot(*np.ptp(self.drift, axis=0))) >= 0.05:
            source = self.run["drift_source"]
            rows["Drift"] = f"up to {reach:.2g} px, by the {source}, taken out of speeds"
        fate = "kept and flagged" if self.settings.keep_ghosts else "dropped"
        rows["Ghosts"] = f"{summary['ghosts']:,} {fate}"
        return [*rows.items(), *(("Notice", notice) for notice in self.notices)]

    def to_astropy(self, table: str = "events") -> "QTable":
        """Return a table with units, `time` as a Time, and a SkyCoord column, `coordinate`.

        Each coordinate is helioprojective, with its own time and observer, so it can be plotted on
        any sunpy map. One that is off the limb lies where its line of sight is nearest to the Sun.
        A cube without UT gives no `time`, and one without a pointing no `coordinate`.

        Parameters
        ----------
        table : {"events", "tracks", "fragments"}

        Returns
        -------
        astropy.table.QTable
            Columns in frames and voxels are plain numbers, since astropy has no such units.

        Examples
        --------
        >>> import brightcore as bc
        >>> cube = bc.simulate(shape=(30, 64, 64), n_events=10).cube
        >>> place = {"center": (0, 0), "start_time": "2020-01-01T12:00", "observer": "earth"}
        >>> table = bc.detect(bc.open_cube(cube, **place)).to_astropy()
        >>> str(table["duration_s"].unit), table["coordinate"].frame.name
        ('s', 'helioprojective')
        """
        return to_table(self, table)

    def to_sunpy(self, frame: int, *, labels: bool = False) -> "GenericMap":
        """Return a frame of the prepared cube as a sunpy map, with its pointing and observer.

        It needs the `sunpy` extra. The map starts at the cube's corner, so its pixels are cube
        indices. Its values are the cube's: not divided by the exposure, and NaN where missing.

        Parameters
        ----------
        frame : int
            A source frame, such as an event's `peak_frame`.
        labels : bool
            Give the events' ids in place of the data, with 0 for none. This needs no cube.

        Returns
        -------
        sunpy.map.GenericMap

        Examples
        --------
        >>> import brightcore as bc
        >>> cube = bc.simulate(shape=(30, 64, 64), n_events=10).cube
        >>> place = {"center": (0, 0), "start_time": "2020-01-01T12:00", "observer": "earth"}
        >>> bc.detect(bc.open_cube(cube, **place)).to_sunpy(0).reference_date.isot
        '2020-01-01T12:00:00.000'
        """
        t = frame_index(self, frame)
        image = self.label_frame(t) if labels else np.array(self.cube.data[t])
        return to_map(self, t, image, is_data=not labels)

    def save(self, path: PathLike, *, overwrite: bool = False, embed_cube: bool = False) -> Path:
        """Write one netCDF-4 file, whole or not at all.

        Parameters
        ----------
        path : str or pathlib.Path
        overwrite : bool
            Replace the file if it exists. If it is this result's own, any samples or completeness
            that were saved in it meanwhile are kept.
        embed_cube : bool
            Store the cube too, so that the file needs no other.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> import brightcore as bc
        >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
        >>> result.save("run.nc").name
        'run.nc'
        """
        embed = embed_cube or self.run.get("embedded")  # saving again must not lose the only copy
        saved = Path(path).expanduser().absolute()
        cube = self.cube if embed else None
        if overwrite and self.path and saved.resolve() == self.path.resolve():
            with locked(saved.parent):
                write_record(with_stored_additions(self), saved, cube, overwrite=True)
        else:
            write_record(self, saved, cube, overwrite=overwrite)
        # A new dict, since a shallow copy shares the old one with its original.
        self.run = self.run | {"relative_paths": relative_paths(self, saved.parent)}
        self.path = saved
        return self.path

    def __repr__(self) -> str:
        return "\n".join(f"{heading:<8} {text}" for heading, text in self.summary_rows())

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:right">{heading}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for heading, text in self.summary_rows()
        )
        if (events := self.reliable_events).empty:
            return f"<table>{rows}</table>"
        names = [leading_column(name, self.events) for name in _SHOWN]
        quantiles = events[names].quantile([0.1, 0.5, 0.9]).T
        quantiles.index = [self.column(name).title for name in names]
        quantiles.columns = pd.Index(["10 %", "median", "90 %"], name="Of those counted")
        return f"<table>{rows}</table>{quantiles.to_html(float_format='{:.4g}'.format)}"


def open_result(path: PathLike, *, cube: Any = None) -> Result:
    """Open a saved result.

    Parameters
    ----------
    path : str or pathlib.Path
    cube : path, list of paths or array, optional
        The observation, if it is no longer beside the result or where it was. Without it the
        tables and labels still open.

    Returns
    -------
    Result

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> path = result.save("run.nc")
    >>> bc.open_result(path).events.equals(result.events)
    True
    """
    refuse_address(path)
    result = Result(**read_fields(Path(path).expanduser().absolute()))
    if cube is not None:
        result._cube = given_cube(result, cube)
    return result
