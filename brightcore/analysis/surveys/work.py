"""One observation's task, as a worker runs it, and the record by which it is known to be done."""

import hashlib
import json
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import h5py

from ..._utils.budget import run_within
from ..._utils.files import may_be_reviews, open_bytes, to_json
from ..._utils.resources import thread_count
from ..._utils.version import __version__
from ...detection import detect
from ...detection.detector import METHODS, register
from ...detection.measurements import MEASUREMENTS
from ...errors import BrightcoreError, InputError, OutputError
from ...preparation.loading import open_to_fit, parse_size
from ...readers.downloads import record_of
from ...readers.input_file import files_of
from ...readers.options import ReadOptions
from ...results.result import open_result
from ...results.result_file import is_result
from ...settings import Settings


@dataclass(frozen=True)
class Task:
    """All that a worker needs to detect in one observation and save the result."""

    paths: tuple[Path, ...]
    target: Path
    reading: dict[str, Any]
    detection: dict[str, Any]
    prepare: bool
    memory: str | None  # the user's limit
    share: str | None = None  # of the machine, which only decides how the cube is read
    version: str = __version__
    # A worker is another process, which lacks the methods and columns of the user's own script.
    methods: dict[str, Any] = field(default_factory=METHODS.copy)
    measurements: dict[str, Any] = field(default_factory=MEASUREMENTS.copy)

    @property
    def recipe(self) -> str:
        """Return a hash of all that the result depends on, apart from the input."""
        reading = ReadOptions.from_keywords(self.reading).changed()
        reading.pop("max_gigabytes", None)
        settings = asdict(Settings(**self.detection))
        return _hash([self.version, self.prepare, reading, settings, *self.measurements])

    def stamp(self) -> str:
        """Return a hash of the files' paths, sizes and times, which is quick to compare."""
        stats = [(path, path.stat()) for each in self.paths for path in files_of(each)]
        return _hash([(path, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in stats])

    def content(self) -> str:
        """Return a hash of every byte. A result's own checksum only samples a large file."""
        digests = []
        for path in self.paths:
            with open_bytes(path) as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        return _hash(digests)

    def record(self) -> dict[str, Any]:
        """Return how a survey made the existing result, or nothing if no survey did."""
        with suppress(OSError, KeyError, ValueError):
            if not may_be_reviews(self.target):
                with h5py.File(self.target, "r") as file:
                    return dict(json.loads(file.attrs["run"])["survey"])
        return {}

    def is_done(self) -> bool:
        record = self.record()
        with suppress(OSError):
            return record.get("recipe") == self.recipe and record.get("stamp") == self.stamp()
        return False


def _hash(value: Any) -> str:
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:32]


def attempt(task: Task) -> tuple[str, str]:
    """Bring a result up to date. Return "detected", "unchanged" or "failed", and why it failed."""
    try:
        return _run(task), ""
    except BrightcoreError as error:
        return "failed", str(error)
    except MemoryError:
        return "failed", "It ran out of memory. Give fewer --workers, or a lower --memory."
    except OSError as error:
        return "failed", f"{error}. Every worker must see the input and the output at these paths."
    except Exception as error:  # whatever one file brings about, the rest must go on
        return "failed", f"It failed unexpectedly, with {type(error).__name__}: {error}"


def _run(task: Task) -> str:
    """Detect and save, unless the existing result is of the same bytes and settings."""
    if task.version != __version__:
        raise InputError(
            f"The worker has brightcore {__version__}, not {task.version}. Install the same."
        )
    for name, method in task.methods.items():
        register(name, method)
    for name in MEASUREMENTS.keys() - task.measurements:
        MEASUREMENTS.pop(name, None)
    MEASUREMENTS.update(task.measurements)
    before = task.record()
    if not before and is_result(task.target):
        raise OutputError(f"{task.target} is a result that no survey made. Move it away.")
    record = {"recipe": task.recipe, "stamp": task.stamp(), "content": task.content()}
    if all(before.get(key) == record[key] for key in ("recipe", "content")):
        with suppress(InputError):  # a damaged result is made again
            return _renew(task, record)
    limit = parse_size(task.memory) * _tasks_at_once() if task.memory else None

    def work(_: Any) -> None:
        source = list(task.paths) if task.paths[1:] else task.paths[0]
        memory = task.memory or task.share or _share_of_memory()
        cube = open_to_fit(source, memory=memory, prepare=task.prepare, **task.reading)
        result = detect(cube, **task.detection)
        if task.stamp() != record["stamp"]:
            raise InputError("It changed while it was read. Run the survey again when it is whole.")
        result.run["survey"] = record | {"paths": [str(path) for path in task.paths]}
        result.save(task.target, overwrite=True)

    with _OWN_THREADS.computing():
        run_within(limit, work)
    return "detected"


def _renew(task: Task, record: dict[str, Any]) -> str:
    """Record the new paths and times of input files that were moved, copied or touched."""
    result = open_result(task.target)
    paths = [str(path) for path in task.paths]
    moved = dict(zip(result.run["survey"]["paths"], paths, strict=True))
    source = result.meta["source"]
    source.pop("addresses", None)
    source |= record_of([Path(moved[path]) for path in source["paths"]])
    result.run["survey"] = record | {"paths": paths}
    result.save(task.target, overwrite=True)
    return "unchanged"


def _tasks_at_once() -> int:
    """Return how many tasks this worker runs at once. They share its process's memory limit."""
    from distributed import get_worker

    with suppress(ValueError):  # not in a worker
        return get_worker().state.nthreads
    return 1


def _share_of_memory() -> str | None:
    """Return one task's share of the worker's memory, if the worker has a limit."""
    from distributed import get_worker

    with suppress(ValueError):  # not in a worker
        worker = get_worker()
        if limit := worker.memory_manager.memory_limit:
            # Dask pauses a worker at 80 % of its limit, and ends it at 95 %.
            return f"{0.8 * limit / worker.state.nthreads / 1e6:.0f}MB"
    return None


class _OwnThreads:
    """A switch that computes lazy cubes on the worker's own threads while our tasks run there.

    Sent to the cluster, their pieces would wait behind the tasks that wait for them. Dask's
    configuration belongs to the whole process, so it is put back when the last task leaves.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._users = 0

    @contextmanager
    def computing(self) -> Iterator[None]:
        import dask

        with self._lock:
            if not self._users:
                config = dask.config.set(scheduler="threads", num_workers=thread_count())
                self._stack.enter_context(config)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


_OWN_THREADS = _OwnThreads()
