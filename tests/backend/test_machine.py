"""A job's limits, from the files and variables by which Linux and Slurm give them."""

import math
import os
import subprocess
import sys

import psutil
import pytest

from fdot_prior.backend.machine import core_quota, memory

MB = 2**20


@pytest.fixture(autouse=True)
def outside_slurm(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


def system(root, membership, files):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": membership, **named}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 300 * MB, "cpu.max": "150000 100000"}),
        (
            "0::/job/step",
            {
                "job/memory.max": 300 * MB,
                "job/step/memory.max": "max",
                "job/cpu.max": "75000 50000",
                "job/step/cpu.max": "max 100000",
                "other/memory.max": MB,
            },
        ),
        (
            "4:memory:/docker/a:b\n2:cpu,cpuacct:/docker/a:b\n0::/",
            {
                "memory/memory.limit_in_bytes": 300 * MB,
                "cpu/cpu.cfs_quota_us": 150000,
                "cpu/cpu.cfs_period_us": 100000,
            },
        ),
    ],
)
def test_the_tightest_control_group_counts(tmp_path, membership, files):
    root = system(tmp_path, membership, files)
    assert (memory(root), core_quota(root)) == (300 * MB, 1.5)


def test_without_limits_the_machine_counts(tmp_path):
    files = {
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
    }
    for root in (tmp_path / "no-linux", system(tmp_path, "4:memory:/\n1:cpu:/", files)):
        assert (memory(root), core_quota(root)) == (psutil.virtual_memory().total, math.inf)


def test_slurm_without_control_groups(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert (memory(tmp_path), core_quota(tmp_path)) == (300 * MB, 3)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    assert memory(tmp_path) == 200 * MB


def test_threads_keep_to_the_quota():
    script = (
        "from mpi4py import MPI; import numpy; from fdot_prior.backend.parallel import *;"
        "share_cores(MPI.COMM_WORLD); print(blas_threads())"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "SLURM_CPUS_ON_NODE": "1"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).split() == [
        b"1"
    ]
