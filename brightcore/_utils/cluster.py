"""Joining a Dask cluster, and using it as an executor."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from ..errors import SettingsError
from .progress import REPEAT_SECONDS, checkpoint

CONNECT_SECONDS = 10  # to wait for a scheduler to answer


def require_dask(what: str) -> None:
    if find_spec("distributed") is None:
        raise SettingsError(f'{what}. In your clone of brightcore, run: pip install -e ".[dask]"')


@contextmanager
def client_of(scheduler: Any) -> Iterator[Any]:
    """Yield a Dask client for an address, a cluster or a client. The cluster keeps running."""
    require_dask("A scheduler needs Dask's distributed")
    from distributed import Client

    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SettingsError(
            f"No Dask scheduler answers at {scheduler}. Give its address as "
            "tcp://HOST:PORT, or leave it out to work on this machine."
        ) from error
    try:
        yield client
    finally:
        client.close()


class Cluster:
    """Runs jobs that carry their own data, so that the scheduler can repeat a lost worker's."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def room(self) -> int:
        """Return how many jobs keep all workers busy."""
        return sum(self._client.nthreads().values()) + 1

    def submit(self, function: Callable[[Any], Any], job: Any) -> "_Task":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return _Task(self._client.submit(function, job, pure=False))


class _Task:
    """A Dask future whose wait can be stopped, and whose failures name their cause."""

    def __init__(self, future: Any) -> None:
        self._future = future
        self.cancel = future.cancel

    def result(self) -> Any:
        from distributed import CancelledError, KilledWorker

        while True:
            checkpoint()
            try:
                if self._future.done():
                    return self._future.result()
                self._future.exception(timeout=REPEAT_SECONDS)
            except TimeoutError:
                continue
            except (KilledWorker, CancelledError) as error:
                raise SettingsError(
                    f"The cluster lost a part of the work for good ({error}). Check the scheduler, "
                    "and give each worker's thread 2GB of memory."
                ) from error
