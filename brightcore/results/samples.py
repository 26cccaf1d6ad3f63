"""Keep what another observation showed under a result's events."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..columns import Column

CURVES = ("event_id", "seconds", "mean", "phase")
PHASES = ("before", "during", "after")


@dataclass(frozen=True, eq=False)
class Samples:
    """Holds all that `add_samples` measured in one other observation, but the columns' values.

    Attributes
    ----------
    name : str
        What its columns' names start with.
    source : dict
        The other observation's name and checksum, and the options that were used.
    unit : str
    columns : dict of str to Column
    curves : pandas.DataFrame
        The `mean` under each event's outline in each frame that was used, by `event_id` and
        `seconds` from the result's first frame. `phase` is 0 before, 1 during and 2 after it.
    coverage : dict of int to float
        For each class of a mask, the area times the time.
    notices : list of str
    is_interior : bool
        Whether `coverage` is of the cube's interior. Before version 0.3.0 it was of all valid data.
    planted : dict
        Under the key of a completeness, the ids of its planted events in each class of a mask.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> samples = bc.add_samples(result, result.cube, name="own").samples["own"]
    >>> sorted(set(samples.curve(5)["phase"]))
    [0, 1, 2]
    """

    name: str
    source: dict[str, Any]
    unit: str
    columns: dict[str, Column]
    curves: pd.DataFrame
    coverage: dict[int, float]
    notices: list[str]
    is_interior: bool = True
    planted: dict[str, dict[str, list[int]]] = field(default_factory=dict)

    def __repr__(self) -> str:
        source = self.source["name"] + (self.unit and f", in {self.unit},")
        columns = f"Samples of {source} give the columns {', '.join(self.columns)}."
        return "\n".join([columns, *self.notices])

    def curve(self, event_id: int) -> pd.DataFrame:
        """Return one event's rows of `curves`."""
        ends = np.searchsorted(self.curves["event_id"].to_numpy(), [event_id, event_id + 1])
        return self.curves.iloc[slice(*ends)]

    def to_dict(self) -> dict[str, Any]:
        """Return all but the curves, for JSON."""
        plain = {key: value for key, value in vars(self).items() if key != "curves"}
        return plain | {"columns": {name: asdict(each) for name, each in self.columns.items()}}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], curves: pd.DataFrame) -> "Samples":
        """Read what `to_dict` gave."""
        fields: dict[str, Any] = {"is_interior": False} | stored
        fields["columns"] = {name: Column(**each) for name, each in stored["columns"].items()}
        fields["coverage"] = {int(key): value for key, value in stored["coverage"].items()}
        return cls(**fields, curves=curves)
