"""The limits of containers and batch jobs, on built trees of /proc and /sys; Numba's cache."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

import brightcore as bc
from brightcore._utils import resources
from brightcore.preparation.loading import is_large

GB = 10**9
V2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
UNLIMITED = 9223372036854771712


def v1(top="/"):
    mount = "31 24 0:27 {0} /sys/fs/cgroup/{1} rw shared:9 - cgroup cgroup rw,{1}\n"
    return "".join(mount.format(top, name) for name in ("cpuset", "cpu,cpuacct", "memory"))


MACHINES = {
    "no groups": ("", "", {}, 100),
    "v2, unlimited": ("0::/a", V2, {"a/memory.max": "max"}, 100),
    "v2 container, full of cached files": (
        "0::/",
        V2,
        {
            "memory.max": 8 * GB,
            "memory.current": 8 * GB,
            "memory.stat": f"anon {GB}\nactive_file {3 * GB}\ninactive_file {4 * GB}",
        },
        7,
    ),
    "v2 Slurm, limited in a parent that other steps use too": (
        "0::/slurm/job_7/step_0/task_0",
        V2,
        {
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_7/step_0/task_0/memory.current": GB,
            "slurm/job_7/memory.max": 6 * GB,
            "slurm/job_7/memory.current": 2 * GB,
        },
        4,
    ),
    "v2, throttled": ("0::/a", V2, {"a/memory.high": 3 * GB, "a/memory.current": 4 * GB}, 0),
    "v1 Slurm beside an empty v2": (
        "5:cpuset:/other\n4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n0::/",
        v1() + V2.replace("/cgroup ", "/cgroup/unified "),
        {
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job_7/memory.limit_in_bytes": 16 * GB,
            "memory/slurm/job_7/memory.usage_in_bytes": 10 * GB,
            "memory/slurm/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {6 * GB}",
        },
        12,
    ),
    "v1 Docker, under a parent that it cannot see": (
        "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
        v1("/docker/abc"),
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/memory.usage_in_bytes": GB,
            "memory/memory.stat": f"hierarchical_memory_limit {3 * GB}",
        },
        2,
    ),
    "nonsense": ("?\n0::/a", "?\n" + V2, {"a/memory.max": "?"}, 100),
}


@pytest.mark.parametrize("name", MACHINES)
def test_the_tightest_group_sets_the_memory(name, tmp_path, monkeypatch):
    groups, mounts, files, gigabytes = MACHINES[name]
    files = {f"sys/fs/cgroup/{path}": text for path, text in files.items()}
    for path, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    assert resources.available_memory() == gigabytes * GB
    assert is_large(GB) == (gigabytes < 4)


@pytest.mark.parametrize("text", ["100000", "-1", "two", "1.5", "9" * 5000], ids=lambda t: t[:8])
def test_a_bad_count_of_threads_is_refused(text, monkeypatch):
    monkeypatch.setenv("BRIGHTCORE_THREADS", text)
    with pytest.raises(bc.SettingsError, match=r"BRIGHTCORE_THREADS must be .* to 1,024"):
        resources.thread_count()


# Permissions do not hold root back, so the folders are made to fail as read-only or full ones do.
@pytest.mark.parametrize("failing", ["_CacheLocator.ensure_cache_path", "IndexDataCacheFile.save"])
def test_kernels_run_with_nowhere_to_cache_and_say_so_once(failing, tmp_path):
    script = f"""
from numba.core import caching
def fail(*_):
    raise OSError(30, "Read-only file system")
caching.{failing} = fail
import brightcore as bc
[getattr(bc, name) for name in bc.__all__]
print(bc.fit_power_law(range(1, 200), bootstrap=0).n)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.stdout.strip() == b"199", done.stderr.decode()
    assert done.stderr.count(b"Set NUMBA_CACHE_DIR") == 1


def test_a_run_beyond_ulimit_v_is_refused_before_it_starts(monkeypatch):
    cube = bc.simulate(shape=(12, 40, 40)).cube
    monkeypatch.setattr(resources, "_free_addresses", lambda: 1e5)
    with pytest.raises(bc.InputError, match="ulimit -v"):
        bc.detect(cube)
