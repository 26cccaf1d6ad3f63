"""Detect again in a result's observation, read or prepared in another way."""

from typing import Any

from .._utils.options import takes_options
from .._utils.progress import Progress, no_progress, stoppable
from .._utils.text import refuse_unknown
from ..readers.options import CLEANING, ReadOptions
from ..results import other_readings
from ..results.format_1 import OUTDATED
from ..results.result import Result
from ..settings import Settings
from .run import detect, redetect

READ_ANEW = (
    "The observation was read and prepared anew. Its pixels differ from those of the stored "
    "result, so events can differ even with the same settings."
)


@takes_options(ReadOptions, Settings, inherited="as in the result")
@stoppable("Reading")
def rerun(
    result: Result, *, memory: str | None = None, progress: Progress | None = None, **changes: Any
) -> Result:
    """Read, prepare and detect again with some options changed, leaving the result as it is.

    It gives what `open_cube` and `detect` give for the result's files. A cube that files do not
    give, such as an array or an embedded cube, is taken as it is. That can be despiked, aligned
    and then cut by its source coordinates, and the new result is saved with its cube.

    Parameters
    ----------
    result : Result
    memory : str, optional
        A size such as "2GB". A cube that would not fit in it, or in the machine, stays on disk.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    Result

    Examples
    --------
    >>> import brightcore as bc
    >>> import numpy as np
    >>> np.save("cube.npy", bc.simulate(shape=(30, 64, 64), n_events=10).cube.values)
    >>> result = bc.rerun(bc.detect(bc.open_cube("cube.npy")), despike=False, t_high=12)
    >>> result.meta["source"]["options"], result.settings.changed()
    ({'despike': False}, {'t_high': 12.0})
    """
    refuse_unknown(changes, [*vars(Settings()), *vars(ReadOptions())], "option")
    rules = {"memory": memory, "max_gigabytes": changes.pop("max_gigabytes", None)}
    tuned = {name: changes.pop(name) for name in vars(result.settings) if name in changes}
    settings = result.settings.replace(**tuned)
    progress = progress or no_progress
    _ = result.cube  # finding it tells where the files are, and whether they still give it
    changes = other_readings.changes_of(result, changes)
    is_outdated = OUTDATED in result.meta
    # Headers may have been mended since, and a result of format 1 had other readers.
    is_stale = is_outdated or result.run.get("edited") or result.checksums is None
    if (changes or is_stale) and not other_readings.why_not_from_files(result):
        cube = other_readings.read_again(result, changes, progress, **rules)
        again = detect(cube, settings, progress=progress)
        if is_outdated:
            again.run["notices"] = [*again.run.get("notices", []), READ_ANEW]
        return again
    if not changes:
        return redetect(result, settings, progress=progress)
    cube = other_readings.from_cube_in_hand(result, changes, progress, **rules)
    again = detect(cube, settings, progress=progress)
    reading = other_readings.reading_of(result)
    earlier = result.run.get("derived") or {  # what held for the cube that it all began with
        "shape": list(result.grid.shape),
        "altered": result.run.get("altered"),
        "cleaning": {name: reading[name] for name in sorted(CLEANING)},
        "steps": [],
    }
    again.run |= {"embedded": True, "derived": earlier | {"steps": [*earlier["steps"], changes]}}
    return again
