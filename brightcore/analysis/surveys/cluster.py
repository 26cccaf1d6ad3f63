"""Starting or joining a Dask cluster, and seeing tasks through the loss of its workers."""

import logging
import queue
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, KilledWorker, Nanny, Scheduler, SpecCluster, Worker

from ..._utils.cluster import client_of
from ..._utils.resources import thread_count
from ..._utils.scratch import clear_abandoned, scratch_folder
from ...errors import InputError, SettingsError

LOOPBACK = "127.0.0.1"
KILLED = (
    "It ended its worker every time, even when it ran alone, most likely for lack of memory. "
    "Give a lower --memory, so that it is read piece by piece."
)

Outcome = tuple[str, str]


class _NoWebPages:
    """A mixin that closes the HTTP port, which Dask opens on every interface even if unused."""

    def start_http_server(self, *_: Any, **__: Any) -> None:
        super().start_http_server([], f"{LOOPBACK}:0")  # type: ignore[misc]
        self.http_server.stop()  # type: ignore[attr-defined]


class _Scheduler(_NoWebPages, Scheduler):
    pass


class _Worker(_NoWebPages, Worker):
    pass


class _Nanny(Nanny):
    async def close(self, timeout: float = 1.5, reason: str = "nanny-close") -> Any:  # type: ignore[override]
        """Close with a short timeout, to kill a worker that is busy with an unwanted task."""
        return await super().close(timeout, reason)


@contextmanager
def _terminal_signals_blocked() -> Iterator[None]:
    """Keep Ctrl-C and hang-up from the processes that are started inside this block.

    Each would print a traceback. They inherit the signal mask through Dask's threads. Only this
    process gets the signal, and it then closes them.
    """
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        resource_tracker.ensure_running()  # starting it later would unblock SIGINT
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _local_cluster(workers: int) -> SpecCluster:
    """Start worker processes here, each taking one task at a time on its share of the cores."""
    shared = {"host": LOOPBACK, "protocol": "tcp://", "dashboard": False}
    scheduler = shared | {"port": 0, "allowed_failures": 1}
    worker = shared | {
        "worker_class": _Worker,
        "nthreads": 1,
        "memory_limit": 0,  # tasks keep to their own budget, and have nothing for Dask to spill
        "env": {"BRIGHTCORE_THREADS": str(max(1, thread_count() // workers))},
        "silence_logs": logging.CRITICAL,
    }
    return SpecCluster(
        scheduler={"cls": _Scheduler, "options": scheduler},
        workers={i: {"cls": _Nanny, "options": worker} for i in range(workers)},
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def connected(scheduler: Any, workers: int) -> Iterator[Client]:
    """Yield a Dask client. What is started here is closed here; a user's cluster keeps running."""
    with ExitStack() as stack:
        if scheduler is None:
            stack.callback(clear_abandoned)  # by workers that were ended in mid-task
            folder = stack.enter_context(scratch_folder("dask")).path
            try:
                with _terminal_signals_blocked(), dask.config.set(temporary_directory=str(folder)):
                    scheduler = stack.enter_context(_local_cluster(workers))
            except RuntimeError as error:
                raise SettingsError(
                    f"The workers did not start ({error}). In a script, call run_survey under "
                    '`if __name__ == "__main__":`.'
                ) from error
        yield stack.enter_context(client_of(scheduler))


def run_all(
    client: Client,
    function: Callable[[Any], Outcome],
    tasks: dict[str, Any],
    report: Callable[[int, bool], None],
) -> dict[str, Outcome]:
    """Run `function` on every task, and return the outcomes by name.

    `report` is told how many have ended, and whether there are workers.

    Dask blames a worker's death on every task that it held, started or not. So those tasks are
    tried again one at a time, and only a task that kills its worker then has failed.
    """
    outcomes: dict[str, Outcome] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, str] = {}
    suspects: list[str] = []
    alone = False

    def submit(name: str) -> None:
        future = client.submit(function, tasks[name], pure=False)
        running[future] = name
        future.add_done_callback(ended.put)

    try:
        for name in tasks:
            submit(name)
        while running or suspects:
            if not running:
                alone = True
                submit(suspects.pop(0))
            report(len(outcomes), _has_workers(client))
            try:
                future = ended.get(timeout=1)
            except queue.Empty:
                continue
            name = running.pop(future)
            try:
                outcomes[name] = future.result()
            except KilledWorker:
                if alone:
                    outcomes[name] = "failed", KILLED
                else:
                    suspects.append(name)
            except Exception as error:
                _has_workers(client)
                outcomes[name] = "failed", f"The cluster could not run it: {error!r}"
            future.release()  # or Dask would run it again if its worker died later
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
    return outcomes


def _has_workers(client: Client) -> bool:
    """Return whether the scheduler has any workers, and raise if it has gone."""
    try:
        if client.status == "running":
            return bool(client.nthreads())
    except (OSError, RuntimeError):
        pass
    raise InputError(
        "The scheduler has gone. What was finished is kept: run the survey again to resume."
    )
