"""Find the cores and the memory that this process may use, in a container or a batch job too."""

import ctypes
import math
import os
import platform
import re
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from ..errors import InputError
from .limits import MAX_THREADS, check

ROOT = Path("/")  # of the file system. Tests put a made-up one here
USEFUL_THREADS = 16  # memory bandwidth is used up by then
READ_LESS = (
    "Read a piece with --frames or --region (frames= and region=, or lazy=True to read it on "
    "demand, in Python)."
)
thread_cap: ContextVar[int] = ContextVar("threads", default=MAX_THREADS)  # set by a memory limit


def thread_count() -> int:
    """Return how many threads to use: BRIGHTCORE_THREADS, or else the cores, up to a limit."""
    if asked := os.environ.get("BRIGHTCORE_THREADS", "").strip():
        number = int(asked) if re.fullmatch("[0-9]{1,30}", asked) else asked
        if check("BRIGHTCORE_THREADS", number, 0, MAX_THREADS, whole=True):
            return min(int(number), thread_cap.get())
    return min(_cores(), USEFUL_THREADS, thread_cap.get())


@cache
def _cores() -> int:
    import joblib  # It takes a tenth of a second, which `--help` should not wait for.

    return joblib.cpu_count()


def available_memory() -> int:
    """Return the bytes that this process could still take, within its Linux control groups."""
    available = psutil.virtual_memory().available
    for group in _memory_groups():
        lines = (line.partition(" ") for line in _text(group / "memory.stat").splitlines())
        stat = {key: int(value) for key, _, value in lines if value.isdecimal()}
        limits = _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
        # Version 1 also tells the limit of parents that a container cannot see.
        limit = min([*limits, stat.get("hierarchical_memory_limit", math.inf)])
        # Cached files count as used, but give way at once. Version 1's totals include subgroups.
        cached = sum(
            stat.get(f"total_{key}", stat.get(key, 0))
            for key in ("active_file", "inactive_file", "slab_reclaimable")
        )
        usage = _numbers(group, "memory.current", "memory.usage_in_bytes")
        used = max(usage[0] - cached, 0) if usage else psutil.Process().memory_info().rss
        available = min(available, limit - used)
    return max(int(min(available, _free_addresses())), 0)


def _free_addresses() -> float:
    """Return the bytes of address space that `ulimit -v`, which some batch systems set, leaves."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    return math.inf if limit == psutil.RLIM_INFINITY else limit - process.memory_info().vms


def release_memory() -> None:
    """Give freed memory back to the system. glibc would keep gigabytes of it, in its holes."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def is_in_memory(folder: Path) -> bool:
    """Return whether a folder's files take memory, and not a disk."""
    folder = folder.resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    nearest = max(mounts, key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and nearest.fstype in ("tmpfs", "ramfs")


def _memory_groups() -> Iterator[Path]:
    """Yield the folders of this process's control group and its parents, in cgroups 1 and 2."""
    paths = {}
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for top, place, kind, options in re.findall(mounts, _text(ROOT / "proc/self/mountinfo"), re.M):
        if kind in paths and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container mounts only its own part of the tree.
            own = paths[kind]
            top = top.replace(r"\134", "\\").replace(r"\040", " ")
            below = own.relative_to(top) if own.is_relative_to(top) else PurePosixPath()
            yield from (ROOT / place.lstrip("/") / each for each in (below, *below.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Return the whole numbers in those of a group's files that exist. "max" gives none."""
    words = " ".join(_text(group / name) for name in names).split()
    return [int(word) for word in words if word.isdecimal()]


def _text(path: Path) -> str:
    """Return a file's text, or "" if it cannot be read."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def require_memory(size: int, what: str, remedy: str = READ_LESS) -> None:
    """Refuse a job that needs more bytes than are free. `what` names it in the message."""
    if size > (available := available_memory()):
        if size > _free_addresses():
            remedy = f"{remedy} Or raise `ulimit -v`, which leaves no more."
        raise InputError(
            f"{what} needs {size / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB is free. "
            + remedy
        )
