"""Running a survey: find the observations, detect in those not yet done, and combine them."""

import dataclasses
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._utils.cluster import require_dask
from ..._utils.files import PathLike
from ..._utils.limits import MAX_THREADS, check
from ..._utils.options import takes_options
from ..._utils.progress import Progress, no_progress, stoppable
from ..._utils.resources import available_memory, thread_count
from ..._utils.scratch import clear_abandoned
from ..._utils.text import refuse_unknown
from ...errors import InputError, SettingsError
from ...preparation.loading import parse_size
from ...readers.discover import find_files
from ...readers.downloads import Fetched, fetch
from ...readers.input_file import is_folder
from ...readers.options import ReadOptions
from ...settings import Settings, settings_from
from . import folder as stored
from .combining import Entry, combine, read_entry
from .finding import find_observations, root_of
from .survey import RESULTS, Survey
from .work import Task, attempt

MIN_MEMORY = 2 * 10**9  # bytes to allow for each worker, when choosing how many to start


@takes_options(Settings, ReadOptions)
def run_survey(
    folder: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    scheduler: Any = None,
    workers: int | None = None,
    memory: str | None = None,
    prepare: bool = True,
    settings: Settings | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Survey:
    """Detect in every observation below a folder, and combine the events in one catalogue.

    Run again, it redoes only what is missing or failed, or whose input or settings changed. It
    keeps its method unless you choose another.
    In a script, call it under ``if __name__ == "__main__":``, since it starts processes.

    Parameters
    ----------
    folder : str, pathlib.Path or list
        Each cube below it is an observation, and so is each channel's frames in each folder. It
        may also be files, http(s) addresses, or what ``Fido.fetch`` returns.
    output : str or pathlib.Path
        The folder for each observation's result, the catalogue and the index.
    scheduler : str, distributed.Client or a Dask cluster, optional
        Where to run. Its workers must see both folders at the same paths. By default a cluster
        is started on this machine.
    workers : int, optional
        Processes in the local cluster. By default, as many as the cores and the memory allow.
    memory : str, optional
        The most memory for each observation, such as "2GB". The rest stays on disk.
    prepare : bool
        Crop and mask each observation, as `open_cube` does.
    settings : Settings, optional
        All the settings of `detect` at once. Keywords override it, and may also be reading options
        of `open_cube`.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the survey is interrupted.

    Returns
    -------
    Survey
        An observation that failed is listed in its `failures`, and raises nothing.

    Examples
    --------
    >>> import brightcore as bc
    >>> import numpy as np, os
    >>> os.mkdir("data")
    >>> np.save("data/a.npy", bc.simulate(shape=(30, 64, 64), n_events=10).cube.values)
    >>> survey = bc.run_survey("data", "survey", workers=1, t_high=12)
    >>> survey.observations.index.tolist()
    ['a.npy']
    """
    progress = progress or no_progress
    stored.check_output(output := _absolute(output))
    reading, detection = _split_options(settings, options, stored.stored_method(output))
    _check_cluster(scheduler, workers, memory)
    source, fetched = _inputs(folder, progress)
    root = root_of(source)
    listing = find_observations(source, ReadOptions.from_keywords(reading), progress)
    if not listing.observations:
        which = f" of channel {reading['channel']}" if "channel" in reading else ""
        raise InputError(
            f"There is no observation{which} below {root}. Give a folder that holds cubes, or "
            "folders of frames."
        )

    tasks = {
        each.name: Task(each.paths, output / each.file, reading, detection, prepare, memory)
        for each in listing.observations
        if not each.error
    }
    failures = {each.name: each.error for each in listing.observations if each.error}
    failures |= fetched.failures
    entries = _done_already(tasks, progress)
    unchanged = list(entries)
    record: dict[str, Any] = {
        "folder": str(root),
        "reading": reading | ({} if prepare else {"prepare": False}),
        "detection": dataclasses.asdict(Settings(**detection)),
        "passed_over": listing.passed_over,
    }
    if fetched.notices:
        record["notices"] = fetched.notices
    if waiting := {name: task for name, task in tasks.items() if name not in entries}:
        done = len(entries) + len(failures)
        outcomes = _run_on_cluster(waiting, done, output, record, scheduler, workers, progress)
        for step, (name, task) in enumerate(waiting.items()):
            progress("Combining", step, len(waiting))
            status, error = outcomes[name]
            try:
                if status == "failed":
                    raise InputError(error)
                entries[name] = read_entry(task)
                if status == "unchanged":
                    unchanged.append(name)
            except InputError as why:
                failures[name] = str(why)
    record |= {"failures": dict(sorted(failures.items())), "unchanged": unchanged}
    survey = combine(output, listing.observations, entries, record)
    stored.save_survey(survey)
    return survey


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100 (keeps links)


def _inputs(given: Any, progress: Progress) -> tuple[Path | list[Path], Fetched]:
    """Return the folder or the files to survey, and how their download went."""
    source = stoppable("Downloading")(fetch)(given, progress=progress, keep_going=True)
    if isinstance(source, list | tuple):
        if folders := [each for each in source if is_folder(_absolute(each))]:
            raise InputError(f"{folders[0]} is a folder. Give one folder, or only files.")
        return find_files(source), source if isinstance(source, Fetched) else Fetched()
    if not (root := _absolute(source)).is_dir():
        what = "is a file" if root.exists() else "does not exist"
        raise InputError(f"{root} {what}. Give the folder that holds the observations.")
    return root, Fetched()


def _split_options(
    settings: Settings | None, options: dict[str, Any], method: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Check the keywords, and return the reading options and the settings as plain values."""
    read = [field.name for field in dataclasses.fields(ReadOptions)]
    refuse_unknown(options, read + [field.name for field in dataclasses.fields(Settings)])
    changes = {k: v for k, v in options.items() if k not in read}
    return (
        ReadOptions.from_keywords({k: v for k, v in options.items() if k in read}).changed(),
        settings_from(settings, changes, Settings(method=method)).stated(),
    )


def _check_cluster(scheduler: Any, workers: Any, memory: str | None) -> None:
    require_dask("A survey needs a scheduler")
    if workers is not None and scheduler is not None:
        raise SettingsError("A scheduler has its own workers. Give workers or scheduler, not both.")
    if workers is not None:
        check("workers", workers, 1, MAX_THREADS, whole=True)
    if memory is not None:
        parse_size(memory)


def _done_already(tasks: dict[str, Task], progress: Progress) -> dict[str, Entry]:
    """Read the results that an earlier run left up to date."""
    entries = {}
    for step, (name, task) in enumerate(tasks.items()):
        if task.is_done():
            progress("Reading earlier results", step, len(tasks))
            with suppress(InputError):  # a damaged one is made again
                entries[name] = read_entry(task)
    return entries


def _run_on_cluster(
    tasks: dict[str, Task],
    done: int,
    output: Path,
    record: dict[str, Any],
    scheduler: Any,
    workers: int | None,
    progress: Progress,
) -> dict[str, tuple[str, str]]:
    """Run the tasks, and return each one's outcome. `done` counts those that needed no run."""
    from .cluster import connected, run_all  # needs the dask extra

    total = done + len(tasks)
    if scheduler is None:
        free = available_memory()
        asked = next(iter(tasks.values())).memory
        fitting = max(1, free // (parse_size(asked) if asked else MIN_MEMORY))
        workers = min(workers or min(thread_count(), fitting), len(tasks))
        share = f"{0.8 * free / workers / 1e6:.0f}MB"
        tasks = {name: dataclasses.replace(task, share=share) for name, task in tasks.items()}

    def report(ended: int, has_workers: bool) -> None:
        stage = f"Surveying: {done + ended:,} of {total:,} done"
        progress(stage if has_workers else "Waiting for workers", done + ended, total)

    progress("Starting the workers" if scheduler is None else "Connecting", done, total)
    try:
        with connected(scheduler, workers or 1) as client:
            stored.write_index(output, record)
            return run_all(client, attempt, tasks, report)
    finally:
        clear_abandoned(output / RESULTS)  # by workers that were ended as they saved
