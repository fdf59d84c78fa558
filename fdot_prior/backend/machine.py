"""What this job may use: the machine's memory and cores, less what a container or Slurm forbids."""

import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

ROOT = Path("/")


def memory(root: Path = ROOT) -> float:
    """In bytes, for all of the job's processes on this machine."""
    limits = [psutil.virtual_memory().total, resource.getrlimit(resource.RLIMIT_AS)[0]]
    for group in _control_groups(root, "memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers_in(group / name)
    per_cpu = _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    limits += [2**20 * (_variable("SLURM_MEM_PER_NODE") or per_cpu)]
    return min(limit for limit in limits if limit > 0)


def allowed_cores() -> set[int]:
    """Those on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_quota(root: Path = ROOT) -> float:
    """How many cores the job's processes on this machine may keep busy. Infinite if unlimited."""
    limits = [math.inf, _variable("SLURM_CPUS_ON_NODE")]
    for group in _control_groups(root, "cpu"):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match [number for name in names for number in _numbers_in(group / name)]:
            case [quota, period] if period > 0:
                limits.append(quota / period)
    return min(limit for limit in limits if limit > 0)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in version 1 or 2.

    In a container the lower folders may be missing: its own group is mounted as the top one.
    """
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / (controllers and controller)
            own = PurePosixPath(path.lstrip("/"))
            yield from (mount / group for group in (own, *own.parents))


def _numbers_in(file: Path) -> list[int]:
    """None if there is no limit, which the file gives as "max" or -1."""
    words = _text(file).split()
    return [int(word) for word in words] if all(map(str.isdecimal, words)) else []


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0
