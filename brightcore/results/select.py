"""The ways in which a caller may name some events."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from .result import Result

Ids: TypeAlias = int | Iterable[int] | pd.DataFrame


def chosen_events(result: Result, ids: Ids | None, *, in_order: bool = False) -> pd.DataFrame:
    """The catalogue's rows for an event id, several, or some of its rows; all for None.

    They come in the catalogue's order, or else `in_order` as given.
    """
    if ids is None:
        return result.events
    given: Any = ids.index if isinstance(ids, pd.DataFrame) else ids
    wanted = np.asarray(list(given) if isinstance(given, Iterable) else [given])
    if wanted.size and wanted.dtype.kind not in "iu":
        raise InputError("Give event ids as whole numbers, or rows of result.events.")
    rows = result.events.index.get_indexer(wanted)
    if (rows < 0).any():
        raise InputError(f"There is no event {wanted[rows < 0][0]}. Give ids from result.events.")
    return result.events.iloc[pd.unique(rows) if in_order else np.unique(rows)]
