"""Every column's label, unit and meaning. Axes, exports and the docs all draw on this table."""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from enum import IntFlag
from numbers import Real
from typing import TYPE_CHECKING, Any, SupportsInt

from .errors import SettingsError

if TYPE_CHECKING:  # `--help` imports this module, and must not wait for them
    import numpy as np
    import pandas as pd

__all__ = [
    "EVENTS",
    "FLAG_MEANINGS",
    "FRAGMENTS",
    "HISTOGRAMS",
    "SAMPLED",
    "SCATTERS",
    "TABLES",
    "TRACKS",
    "TWINS",
    "Column",
    "Flag",
    "best_column",
    "describe",
    "expected_false",
    "flag_names",
    "leading_column",
    "real_shares",
]

BRIGHTNESS = "{brightness}"  # DN/s where the exposure is known, else the data's own unit
FLUENCE = "{fluence}"  # that unit times seconds, so usually DN


class Flag(IntFlag):
    """The bits of the `flags` column: `events["flags"] & Flag.EDGE` picks one out.

    A value cannot be iterated over, since pandas would then take it for a list. Use `names`.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.Flag(9).names
    ['EDGE', 'MISSING']
    >>> int(bc.Flag.from_names(["EDGE", "MISSING"]))
    9
    """

    EDGE = 1
    FIRST_FRAME = 2
    LAST_FRAME = 4
    MISSING = 8
    SATURATED = 16
    GHOST = 32
    STEADY = 64

    __iter__ = None  # type: ignore[assignment]

    @classmethod
    def _missing_(cls, value: Any) -> Any:
        # A table's cell is a NumPy integer, or a float in a row that has floats.
        whole = isinstance(value, Real) and float(value).is_integer()
        return super()._missing_(int(value) if whole else value)  # type: ignore[call-overload]

    @property
    def names(self) -> list[str]:
        """The names of the bits that are set."""
        return [name for name, bit in Flag.__members__.items() if self & bit]

    @classmethod
    def from_names(cls, names: str | Iterable[str]) -> "Flag":
        """Return the value with these bits set.

        Parameters
        ----------
        names : str or list of str
            As `names` or `flag_names` gives them, in either case.

        Returns
        -------
        Flag

        Examples
        --------
        >>> import brightcore as bc
        >>> bc.Flag.from_names("edge, first frame").names
        ['EDGE', 'FIRST_FRAME']
        """
        if isinstance(names, str):
            names = names.replace("|", ",").split(",") if names else []
        value = cls(0)
        for name in names:
            key = name.strip().upper().replace(" ", "_")
            if key not in cls.__members__:
                raise SettingsError(
                    f"There is no flag {name!r}. Choose from {', '.join(cls.__members__)}."
                )
            value |= cls[key]
        return value


def flag_names(flags: SupportsInt) -> str:
    """Put a value of the `flags` column into words. `Flag.from_names` undoes it.

    Parameters
    ----------
    flags : int or Flag

    Returns
    -------
    str
        Empty for 0. `events["flags"].map(flag_names)` names a whole column.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.columns.flag_names(3)
    'edge, first frame'
    """
    return ", ".join(Flag(int(flags)).names).lower().replace("_", " ")


FLAG_MEANINGS = {
    Flag.EDGE: "Touches the edge of the image.",
    Flag.FIRST_FRAME: "Is present in the first frame, so it may have begun earlier.",
    Flag.LAST_FRAME: "Is present in the last frame, so it may have ended later.",
    Flag.MISSING: "Touches missing data: a margin, the slit, dust, a cosmic ray or a gap in time.",
    Flag.SATURATED: "Holds a saturated voxel, so its brightness is a lower limit.",
    Flag.GHOST: "An echo of the filter, a steady point or a particle hit. Only with keep_ghosts.",
    Flag.STEADY: "Never rises and falls: it shines in the first frame and in the last.",
}


@dataclass(frozen=True)
class Column:
    """A column's label, unit and meaning.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.columns.describe("area_arcsec2").title
    'Area (arcsec²)'
    """

    label: str
    unit: str
    meaning: str
    log: bool = False  # whether it is best shown on a logarithmic axis

    @property
    def shown_unit(self) -> str:
        """The unit as people write it."""
        return self.unit.replace("arcsec2", "arcsec²").replace("Mm2", "Mm²").replace("pix", "px")

    @property
    def title(self) -> str:
        """The label with its unit, for an axis."""
        return f"{self.label} ({self.shown_unit})" if self.unit else self.label


B = BRIGHTNESS
_UNITS = {"px": "pix", "frames": "frame"}  # as a name ends, and as a unit is written
EVENTS = {
    "event_id": Column("Event", "", "From 1, in order of each event's first voxel."),
    "t_frame": Column("Time", "frame", "Brightness-weighted centroid, in the source's frames."),
    "y_px": Column("y", "pix", "Brightness-weighted centroid, 0-based, in the source's pixels."),
    "x_px": Column("x", "pix", "Brightness-weighted centroid, 0-based, in the source's pixels."),
    "duration_frames": Column("Duration", "frame", "From the first frame to the last.", True),
    "volume_vox": Column("Volume", "voxel", "Number of voxels.", True),
    "area_px": Column("Area", "pix", "Mean over the frames in which it is seen.", True),
    "background": Column("Background", B, "Brightness without the event.", True),
    "max_brightness": Column("Maximum brightness", B, "Peak above the background.", True),
    "total_brightness": Column(
        "Total brightness", B, "Sum over pixels and frames, above the background.", True
    ),
    "n_frag": Column("Fragments", "", "Most separate (4-connected) regions in any one frame."),
    "speed_px_frame": Column(
        "Speed", "pix/frame", "Mean frame-to-frame speed of the centroid. NaN unless n_frag is 1."
    ),
    "flags": Column("Flags", "", "Sum of the bits of Flag. 0 is an event seen whole."),
    "time": Column("Time (UT)", "", "UTC at t_frame, from the frames' mid-exposure times."),
    "x_arcsec": Column("Solar x", "arcsec", "Helioprojective longitude of the centroid."),
    "y_arcsec": Column("Solar y", "arcsec", "Helioprojective latitude of the centroid."),
    "duration_s": Column("Duration", "s", "First to last frame, plus half a step each side.", True),
    "area_arcsec2": Column("Area", "arcsec2", "Mean over the frames in which it is seen.", True),
    "speed_km_s": Column("Speed", "km/s", "As speed_px_frame, by each frame's own time."),
    "significance": Column("Significance", "", "Peak of the filtered signal over its noise.", True),
    "first_frame": Column("First frame", "frame", "First frame with a voxel of the event."),
    "last_frame": Column("Last frame", "frame", "Last frame with a voxel of the event."),
    "peak_frame": Column(
        "Peak frame", "frame", "Frame of the voxel furthest above its background."
    ),
    "peak_y_px": Column("Peak y", "pix", "Row of the voxel furthest above its background."),
    "peak_x_px": Column("Peak x", "pix", "Column of the voxel furthest above its background."),
    "rise_frames": Column("Rise time", "frame", "From the start to peak_frame."),
    "decay_frames": Column("Decay time", "frame", "From peak_frame to the end."),
    "rise_s": Column("Rise time", "s", "From the start to peak_frame."),
    "decay_s": Column("Decay time", "s", "From peak_frame to the end."),
    "vx_px_frame": Column("Velocity in x", "pix/frame", "Slope of a line fitted to the track."),
    "vy_px_frame": Column("Velocity in y", "pix/frame", "Slope of a line fitted to the track."),
    "fitted_speed_px_frame": Column("Fitted speed", "pix/frame", "Length of the fitted velocity."),
    "fitted_speed_km_s": Column("Fitted speed", "km/s", "As fitted_speed_px_frame, in real time."),
    "direction_deg": Column(
        "Direction", "deg", "Of the fitted velocity in the image, from +x towards +y, 0 to 360."
    ),
    "path_length_px": Column("Path length", "pix", "Sum of the fragments' mean steps."),
    "path_length_km": Column("Path length", "km", "Sum of the fragments' mean steps."),
    "fragment_speed_px_frame": Column(
        "Fragment speed", "pix/frame", "Mean frame-to-frame speed of the fragments, for any n_frag."
    ),
    "fragment_speed_km_s": Column(
        "Fragment speed", "km/s", "As fragment_speed_px_frame, by each frame's own time."
    ),
}
EVENTS |= {
    f"{name}_err": Column(
        f"{EVENTS[name].label} error",
        EVENTS[name].unit,
        f"Standard error of {name}. Matched method only.",
        True,
    )
    for name in (
        *("t_frame", "y_px", "x_px", "max_brightness", "total_brightness"),
        *("vx_px_frame", "vy_px_frame", "fitted_speed_px_frame", "fitted_speed_km_s"),
        *("path_length_px", "path_length_km"),
    )
}
EVENTS |= {
    "reliability": Column(
        "Reliability", "", "The chance, 0 to 1, that it is more than the background's variation."
    ),
    "site_periodicity": Column(
        "Site periodicity", "", "How well its site's light repeats at other times, 0 to 1."
    ),
    "site_period_frames": Column("Site period", "frame", "The lag at which it repeats best."),
    "site_period_s": Column("Site period", "s", "The lag at which it repeats best."),
    "lon_deg": Column("Longitude", "deg", "Stonyhurst, of the centroid. NaN off the disc."),
    "lat_deg": Column("Latitude", "deg", "Heliographic, of the centroid. NaN off the disc."),
    "carrington_lon_deg": Column(
        "Carrington longitude", "deg", "0 to 360, as this observer sees it. NaN off the disc."
    ),
    "mu": Column("μ", "", "Cosine of the line of sight's angle to the vertical. NaN off the disc."),
    "area_Mm2": Column(
        "Area", "Mm2", "area_arcsec2 at the event's distance. Foreshortening is not undone.", True
    ),
    "slit_distance_px": Column(
        "Slit distance", "pix", "Least, from its outline to the slit's middle. 0 if they cross."
    ),
    "slit_distance_arcsec": Column("Slit distance", "arcsec", "As slit_distance_px."),
    "slit_frames": Column(
        "Frames at the slit", "frame", "Those in which the slit lies on it: it has spectra."
    ),
    "hidden_brightness": Column(
        "Hidden brightness", B, "The part of total_brightness estimated under masks. Matched only."
    ),
    "moves": Column("Moves", "", "1 if its fitted velocity is not 0, at 99 %. Matched only."),
    "peak_inside": Column(
        "Peaks inside",
        "",
        "1 if there are data all round its peak, as a density requires, or 0.",
    ),
    "fluence": Column("Fluence", FLUENCE, "Its light, integrated over area and time.", True),
    "fluence_err": Column("Fluence error", FLUENCE, "Standard error. Matched method only.", True),
    "energy_erg": Column("Energy", "erg", "Fluence times the user's calibration.", True),
    "energy_erg_err": Column("Energy error", "erg", "Without that of the calibration.", True),
    "angle_deg": Column("Angle", "deg", "Of the long axis, from +x towards +y, 0 to 180."),
    "site_id": Column("Site", "", "Shared by events at one place on the rotating Sun, from 1."),
}
EVENTS |= {
    f"{name}_{unit}": Column(name.replace("_", " ").capitalize(), _UNITS.get(unit, unit), why, True)
    for name, units, why in (
        ("length", "px km", "Longest full width at half maximum of the time-summed light."),
        ("width", "px km", "Shortest full width at half maximum of the time-summed light."),
        ("footprint", "px Mm2", "Every pixel that it ever covers."),
        ("displacement", "px km", "From its first place to its last."),
        ("waiting_time", "frames s", "Since the peak of the last reliable event at its site."),
    )
    for unit in units.split()
}

TRACKS = {
    "event_id": EVENTS["event_id"],
    "frame": Column("Frame", "frame", "The source's frame number, from 0."),
    "y_px": Column("y", "pix", "Brightness-weighted centroid in this frame."),
    "x_px": Column("x", "pix", "Brightness-weighted centroid in this frame."),
    "area_px": Column("Area", "pix", "Number of pixels in this frame."),
    "max_brightness": Column("Maximum brightness", B, "Brightest pixel, above the background."),
    "total_brightness": Column("Total brightness", B, "Sum over pixels, above the background."),
    "n_frag": Column("Fragments", "", "Separate (4-connected) regions in this frame."),
    "time": Column("Time (UT)", "", "UTC at mid-exposure."),
    "x_arcsec": EVENTS["x_arcsec"],
    "y_arcsec": EVENTS["y_arcsec"],
    "area_arcsec2": Column("Area", "arcsec2", "Area in this frame."),
}

FRAGMENTS = {
    "fragment_id": Column("Fragment", "", "From 1, by event, then frame, then first pixel."),
    **{name: TRACKS[name] for name in ("event_id", "frame", "y_px", "x_px", "area_px")},
    "total_brightness": TRACKS["total_brightness"],
    "parent": Column("Parent", "", "The fragment that it came from, or 0. Shared in a split."),
    "child": Column("Child", "", "The fragment that it goes on as, or 0. Shared in a merge."),
}

# What `sample` gives. B is the other observation's unit here.
SAMPLED = {
    f"{kind}_{phase}": Column(f"{label} {phase}", B, f"{meaning} under the outline, {when}.")
    for kind, label, meaning in (
        ("mean", "Mean", "Mean value"),
        ("unsigned", "Unsigned mean", "Mean absolute value"),
    )
    for phase, when in (
        ("before", "before the event"),
        ("during", "while the event lasts"),
        ("after", "after the event"),
    )
}
SAMPLED |= {
    "min_during": Column("Minimum during", B, "The lowest pixel under the outline meanwhile."),
    "max_during": Column("Maximum during", B, "The highest pixel under the outline meanwhile."),
    "saturated": Column("Saturated", "", "1 if a pixel that was used is saturated, or else 0."),
    "class": Column("Class", "", "A mask's value at the centroid."),
    "share_N": Column("Share", "", "The part of the outline that lies in this class, 0 to 1."),
    "covered": Column("Covered", "", "The part of the outline and lifetime with data, 0 to 1."),
    "time_apart": Column("Time apart", "s", "The nearest frame's time minus the event's middle."),
}

TABLES = {"events": EVENTS, "tracks": TRACKS, "fragments": FRAGMENTS}


# Files, exports, reviews and surveys put columns of these names beside a catalogue's own.
RESERVED = (
    r"id|time_ns|(brightness|fluence)_unit|run_id|observation|coordinate|"
    r"\w*verdicts?|tags|notes|n_(real|artefact|unsure)"
)


def check_new_column(name: str) -> None:
    """Refuse a name for a user's own column that files cannot hold, or that is taken."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
        raise SettingsError(f"{name!r} cannot name a column. Use letters, digits and _.")
    if name in EVENTS or re.fullmatch(RESERVED, name):
        raise SettingsError(f"There is a column {name} already. Choose another name.")


def describe(name: str, brightness_unit: str = "DN", table: str = "events") -> Column:
    """Return a column's label, unit and meaning. An unknown one is labelled with its own name.

    Parameters
    ----------
    name : str
    brightness_unit : str
        The unit to give to a column of brightness.
    table : {"events", "tracks", "fragments"}
        Where to look first.

    Returns
    -------
    Column

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.columns.describe("max_brightness", "DN/s").unit
    'DN/s'
    """
    for columns in (TABLES[table], *TABLES.values()):
        if name in columns:
            column = columns[name]
            units = {BRIGHTNESS: brightness_unit, FLUENCE: _fluence_unit(brightness_unit)}
            return replace(column, unit=units.get(column.unit, column.unit))
    return Column(name.replace("_", " ").capitalize(), "", "")


def is_radiance(unit: str) -> bool:
    """Return whether a brightness is for each solid angle, and not for each pixel."""
    return bool(re.search(r"\b(sr|ster|steradian|arcsec)(?![a-z])", unit))


def _fluence_unit(brightness_unit: str) -> str:
    if is_radiance(brightness_unit):
        return f"{brightness_unit} arcsec2 s"
    return (
        brightness_unit[:-2] if brightness_unit.endswith("/s") else f"{brightness_unit} s".strip()
    )


# Each column in pixels or frames, and its twin in physical units, which not every result has.
TWINS = {
    "x_px": "x_arcsec",
    "y_px": "y_arcsec",
    "duration_frames": "duration_s",
    "rise_frames": "rise_s",
    "decay_frames": "decay_s",
    "site_period_frames": "site_period_s",
    "area_px": "area_arcsec2",
    "path_length_px": "path_length_km",
    "slit_distance_px": "slit_distance_arcsec",
    "speed_px_frame": "speed_km_s",
    "fitted_speed_px_frame": "fitted_speed_km_s",
    "fragment_speed_px_frame": "fragment_speed_km_s",
    "fitted_speed_px_frame_err": "fitted_speed_km_s_err",
    "path_length_px_err": "path_length_km_err",
    "length_px": "length_km",
    "width_px": "width_km",
    "footprint_px": "footprint_Mm2",
    "displacement_px": "displacement_km",
    "waiting_time_frames": "waiting_time_s",
}


def best_column(name: str, available: Container[str]) -> str:
    """Return the physical column if it is available, or else its twin in pixels and frames.

    Parameters
    ----------
    name : str
        Either of a pair in `TWINS`. Any other name comes back as it is.
    available : pandas.DataFrame or collection of str
        A table, or its columns' names.

    Returns
    -------
    str

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.columns.best_column("area_px", ["area_px", "area_arcsec2"])
    'area_arcsec2'
    >>> bc.columns.best_column("area_arcsec2", ["area_px"])
    'area_px'
    """
    for pixel, physical in TWINS.items():
        if name in (pixel, physical):
            return physical if physical in available else pixel
    return name


def real_shares(events: "pd.DataFrame") -> "np.ndarray":
    """Return what each event adds to a count of real ones: its reliability, or 0 for a ghost.

    Parameters
    ----------
    events : pandas.DataFrame
        An event without a reliability, as in a result of the first release, counts as 1.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> bc.columns.real_shares(pd.DataFrame({"flags": [0, 32], "reliability": [0.8, 0.5]})).tolist()
    [0.8, 0.0]
    """
    judged = events.reindex(columns=["flags", "reliability"]).fillna({"flags": 0, "reliability": 1})
    is_real = judged["flags"].to_numpy(int) & Flag.GHOST.value == 0
    return is_real * judged["reliability"].to_numpy(float)


def expected_false(events: "pd.DataFrame") -> float | None:
    """Return how many of these events are the background's own variation, ghosts aside.

    Parameters
    ----------
    events : pandas.DataFrame

    Returns
    -------
    float or None
        None if their reliability is not known.

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> bc.columns.expected_false(pd.DataFrame({"flags": [0, 0], "reliability": [0.75, 0.5]}))
    0.75
    """
    if "reliability" not in events or events["reliability"].isna().any():
        return None
    return float((1 - events["reliability"])[events["flags"] & Flag.GHOST.value == 0].sum())


def leading_column(name: str, available: Container[str]) -> str:
    """Return the column to show by default: `best_column`, or one that is less biased.

    The fluence stands in for the total brightness, and a fitted speed with errors for the speed
    from frame to frame. Both of those depend on the cadence.

    Parameters
    ----------
    name : str
    available : pandas.DataFrame or collection of str

    Returns
    -------
    str

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.columns.leading_column("speed_px_frame", ["fitted_speed_km_s", "vx_px_frame_err"])
    'fitted_speed_km_s'
    """
    if name == "total_brightness" and "fluence" in available:
        return "fluence"
    fitted = name == "speed_px_frame" and "vx_px_frame_err" in available  # only matched gives it
    return best_column("fitted_speed_px_frame" if fitted else name, available)


# What is plotted by default. Each name is to go through `leading_column`.
HISTOGRAMS = ("speed_px_frame", "area_px", "total_brightness", "duration_frames", "n_frag")
SCATTERS = (
    ("duration_frames", "area_px"),
    ("duration_frames", "total_brightness"),
    ("area_px", "total_brightness"),
    ("volume_vox", "max_brightness"),
)
