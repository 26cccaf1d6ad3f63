"""What a survey gives: its tables, the way back to each result, and comparisons between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..._utils.progress import Progress, no_progress
from ..._utils.text import brief_list
from ...columns import Column, describe
from ...errors import InputError
from ...results.result import Result, open_result
from ...selection import Ids, describe_counted, is_counted
from ...settings import Settings
from ..frequency import FrequencyDistribution, frequency_distribution
from . import comparing

RESULTS = "results"
MIXED = "mixed units"
ALIKE = 1.05  # scales, cadences or exposures within this ratio count as the same

OBSERVATIONS = {
    "channel": Column("Channel", "", "The instrument and the channel, where the headers say."),
    "start": Column("Start (UT)", "", "The first frame's mid-exposure time."),
    "end": Column("End (UT)", "", "The last frame's mid-exposure time."),
    "frames": Column("Frames", "", "The number of frames."),
    "cadence_s": Column("Cadence", "s", "The median step between frames."),
    "exposure_s": Column("Exposure", "s", "The median exposure."),
    "scale_arcsec": Column("Pixel scale", "arcsec", "The side of a pixel."),
    "x_arcsec": Column("Solar x", "arcsec", "The middle of the field, half-way through."),
    "y_arcsec": Column("Solar y", "arcsec", "The middle of the field, half-way through."),
    "events": Column("Events", "", "The number with a reliability of 0.5 or more.", True),
    "coverage": Column(
        "Coverage", "", "The interior's area times time, in 1 / density_unit.", True
    ),
    "density": Column(
        "Density",
        "",
        "Those peaking inside, weighted by reliability, over coverage.",
        True,
    ),
    "density_unit": Column("Density unit", "", "Pixels or frames stand in where they must."),
    "brightness_unit": Column("Brightness unit", "", "The unit of its events' brightness."),
    "noise_model": Column("Noise model", "", "The noise that the thresholds multiply."),
    "synthetic": Column("Synthetic", "", "Whether any of it was simulated."),
    "notices": Column("Notices", "", "The result's notices, one a line."),
    "same_as": Column("Same as", "", "An earlier observation that has the very same events."),
    "run_id": Column("Run", "", "The result's run_id."),
    "file": Column("File", "", "The result's place in the survey's folder."),
}


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """The events of many observations. `run_survey` and `open_survey` make one.

    Attributes
    ----------
    folder : pathlib.Path
        Where it is stored.
    observations : pandas.DataFrame
        A row for each observation that has a result, indexed by its name.
    events : pandas.DataFrame
        The combined catalogue. `observation` and `event_id` together name an event. A column
        that an observation lacks is NaN for its events.

    Examples
    --------
    >>> import brightcore as bc
    >>> import numpy as np, os
    >>> os.mkdir("data")
    >>> np.save("data/a.npy", bc.simulate(shape=(30, 64, 64), n_events=10).cube.values)
    >>> survey = bc.run_survey("data", "survey", workers=1, t_high=12)
    >>> len(survey.result("a.npy").events) == len(survey.events)
    True
    """

    folder: Path
    observations: pd.DataFrame
    events: pd.DataFrame
    record: dict[str, Any]

    @property
    def settings(self) -> Settings:
        """Return the settings that every observation was detected with."""
        return Settings(**self.record["detection"])

    @property
    def failures(self) -> dict[str, str]:
        """Return the observations that have no result, and why."""
        return dict(self.record["failures"])

    def result(self, observation: str) -> Result:
        """Open an observation's result, and make sure that it is the one in the catalogue."""
        if observation not in self.observations.index:
            why = self.failures.get(observation, "Choose from the index of `observations`.")
            raise InputError(f"The survey has no result for {observation!r}. {why}")
        row = self.observations.loc[observation]
        result = open_result(self.folder / RESULTS / Path(row["file"]).name)
        if result.run_id != row["run_id"]:
            raise InputError(
                f"{row['file']} has changed since the catalogue was made. Open the survey again, "
                "or run it again."
            )
        return result

    def column(self, name: str) -> Column:
        """Return an event column's label, unit and meaning. The unit says if it is mixed."""
        units = set(self.observations["brightness_unit"])
        column = describe(name, units.pop() if len(units) == 1 else MIXED)
        if MIXED in column.unit:
            return replace(column, unit=MIXED)
        is_summed = name.startswith("total_") or "voxel" in column.unit
        unlike = []
        if self._differs_in["scale_arcsec"] and (is_summed or "pix" in column.unit):
            unlike.append("scales")
        if self._differs_in["cadence_s"] and (is_summed or "frame" in column.unit):
            unlike.append("cadences")
        if unlike:
            return replace(column, unit=f"{column.unit}, unlike {' and '.join(unlike)}")
        return column

    def compare(
        self,
        column: str = "total_brightness",
        *,
        selected: Ids | None = None,
        bootstrap: int = 100,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Tabulate each observation's event density, and a column's median and power-law slope.

        Parameters
        ----------
        column : str
            A numeric column of `events`.
        selected : rows of `events` or a mask, optional
            The events to use. By default, those with a reliability of 0.5 or more.
        bootstrap : int
            Samples for each slope's error and p-value, as in `fit_power_law`.
        progress : callable, optional
            Called as ``progress(stage, done, total)``.

        Returns
        -------
        pandas.DataFrame
            Indexed by observation. The slope is NaN where there are too few events.
        """
        rows = is_counted(self.events, selected)
        table = comparing.densities(self, rows)
        return table.join(comparing.slopes(self, column, rows, bootstrap, progress or no_progress))

    def frequency_distributions(
        self,
        column: str = "fluence",
        *,
        selected: Ids | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> dict[str, FrequencyDistribution]:
        """Return the frequency distribution of each observation that has selected events.

        `figures.frequency_figure` overlays them. Each is corrected if its result's file has a
        completeness.

        Parameters
        ----------
        column, selected, progress
            As for `compare`.
        **options
            The `bins` and `limits` of `frequency_distribution`.

        Returns
        -------
        dict
            By the observation's name.
        """
        groups = self.events[is_counted(self.events, selected)].groupby(
            "observation", observed=True
        )
        found: dict[str, FrequencyDistribution] = {}
        for name, rows in groups:
            (progress or no_progress)("Counting", len(found), len(groups))
            ids = rows["event_id"].to_numpy()
            found[name] = frequency_distribution(self.result(name), column, ids=ids, **options)
        return found

    @cached_property
    def _differs_in(self) -> dict[str, bool]:
        """Return whether the scales and the cadences differ. Known differs from unknown."""
        table = self.observations[["scale_arcsec", "cadence_s"]]
        return dict((table.max() > ALIKE * table.min()) | (table.isna().nunique() > 1))

    @property
    def notices(self) -> list[str]:
        """Return what to know before pooling or comparing the observations."""
        table = self.observations
        notices = list(self.record.get("notices", []))
        for name, what, so in (
            ("channel", "Channels", "a DN of one is not a DN of another"),
            ("brightness_unit", "Brightness units", "compare brightness within one unit only"),
            ("density_unit", "Density units", "compare densities within one unit only"),
            ("noise_model", "Noise models", "the thresholds do not mean the same in each"),
        ):
            if len(kinds := sorted({kind or "unknown" for kind in table[name]})) > 1:
                notices.append(f"{what} differ ({brief_list(kinds)}): {so}.")
        for name, what, unit, steps in (
            ("scale_arcsec", "Pixel scales", "arcsec", "pixels"),
            ("cadence_s", "Cadences", "s", "frames"),
        ):
            if self._differs_in[name]:
                ends = dict.fromkeys(f"{v:.3g}" for v in (table[name].min(), table[name].max()))
                span = f"{' to '.join(ends)} {unit}"
                span += ", or unknown" if table[name].hasnans else ""
                notices.append(
                    f"{what} differ ({span}). Detection works in {steps}, so the same Sun "
                    "gives other numbers in each. Compare fluence, and not total_brightness."
                )
        unlike = any(self._differs_in.values())
        if unlike and "rescale" not in self.settings.foreign() and not self.settings.rescale:
            notices.append(
                "To search each observation with the same band and size cuts in seconds and "
                "arcsec, run the survey with rescale (--rescale), or use the matched method."
            )
        if len(self.events) and "peak_inside" not in self.events:
            notices.append(
                "An earlier version made this survey, and its densities count events that peak "
                "outside the data. Run it again."
            )
        if twins := [f"{name} = {twin}" for name, twin in table["same_as"].items() if twin]:
            notices.append(f"Copies of one observation are each counted: {brief_list(twins)}.")
        if count := table["synthetic"].sum():
            notices.append(f"{count:,} of the {len(table):,} observations are synthetic.")
        return notices

    def summary_rows(self) -> list[tuple[str, str]]:
        """Return the summary as rows of (heading, plain text)."""
        table = self.observations
        failures = self.failures
        changed = self.record["reading"] | self.settings.stated()
        changed.pop("times", None)
        unchanged = len(self.record["unchanged"])
        tally = f"{len(table) - unchanged:,} detected, {unchanged:,} up to date"
        rows = [
            ("Source", self.record["folder"]),
            ("Settings", ", ".join(f"{k}={v}" for k, v in changed.items())),
            ("Results", f"{len(table):,} ({tally}), {len(failures):,} failed"),
            ("Events", f"{len(self.events):,}"),
            ("Counted", describe_counted(self.events)),
        ]
        if skipped := [f"{name} ({why})" for name, why in self.record["passed_over"].items()]:
            rows.append(("Skipped", brief_list(skipped)))
        listed = {Path(file).name for file in table["file"]}
        if left := sorted({p.name for p in self.folder.glob(f"{RESULTS}/[!.]*.nc")} - listed):
            what = f"{RESULTS}/ also holds files that are not in the catalogue: {brief_list(left)}."
            rows.append(("Notice", what))
        if noted := table["notices"].ne("").sum():
            rows.append(("Notice", f"{noted:,} of the results have notices of their own."))
        rows += [("Notice", notice) for notice in self.notices]
        return rows + [("Failed", f"{name}: {why}") for name, why in failures.items()]

    def __repr__(self) -> str:
        return "\n".join(f"{heading:<8} {text}" for heading, text in self.summary_rows())
