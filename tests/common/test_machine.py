"""Clusters and shared drives: locks, and limits on cores and memory."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

from common.machine import resources
from tests.programs import nrm, text


def failing(number):
    def fail(*_arguments, **_keywords):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EBADF])
def test_a_file_system_without_locks_costs_only_a_warning(mouse_files, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    assert ".mtdf.lock cannot be locked" in nrm(Path("pedigree.nrm")).err and "329" in text("MTDF11")


def test_a_file_system_without_modes_or_syncing_costs_nothing(mouse_files, monkeypatch):
    monkeypatch.setattr(os, "chmod", failing(errno.EPERM))
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    assert [nrm(Path("pedigree.nrm")).err for _ in range(2)] == ["", ""]


def test_the_lock_of_another_user_is_no_obstacle(mouse_files, monkeypatch):
    nrm(Path("pedigree.nrm"))
    assert Path(".mtdf.lock").stat().st_mode & 0o777 == 0o666
    really_open = os.open

    def as_another_user(path, flags, *mode):
        if str(path) == ".mtdf.lock" and flags == os.O_RDWR:
            raise PermissionError(errno.EACCES, "Permission denied")
        return really_open(path, flags, *mode)

    monkeypatch.setattr(os, "open", as_another_user)
    assert nrm(Path("pedigree.nrm")).err == ""


@pytest.fixture
def cgroups(folder, monkeypatch):
    monkeypatch.setattr(resources, "OWN_PROCESS", folder)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM")]:
        monkeypatch.delenv(name)

    def set_up(files):
        for name, content in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(content.replace("HERE", str(folder)))

    return set_up


def test_limits_of_cgroups_2_above_the_own_group(cgroups):
    cgroups({"cgroup": "0::/job/step\n", "mountinfo": "30 25 0:26 / HERE/fs rw shared:4 - cgroup2 cgroup2 rw\n"})
    cgroups({"fs/job/step/memory.max": "max\n", "fs/job/step/cpu.max": "max 100000\n"})
    cgroups({"fs/job/memory.max": "3000000\n", "fs/job/memory.stat": "anon 1000000\nfile 1900000\n"})
    cgroups({"fs/job/cpu.max": "250000 100000\n"})
    assert (resources.available_cores(), resources.available_memory()) == (3, 2_000_000)


def test_limits_of_cgroups_1_in_a_container(cgroups):
    mounts = "".join(f"1 2 0:3 /box HERE/{one} rw - cgroup cgroup rw,{one}\n" for one in ("memory", "cpu,cpuacct"))
    cgroups({"cgroup": "4:memory:/box\n2:cpu,cpuacct:/box\n", "mountinfo": mounts})
    cgroups({"memory/memory.limit_in_bytes": "5000000\n", "memory/memory.stat": "rss 1\ntotal_rss 1000000\n"})
    cgroups({"cpu,cpuacct/cpu.cfs_quota_us": "200000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"})
    assert (resources.available_cores(), resources.available_memory()) == (2, 4_000_000)


def test_limits_of_slurm_reach_blas_too(cgroups, monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_CPU": "1"})
    assert resources.share_cores(None) == 4 and os.environ["OPENBLAS_NUM_THREADS"] == "4"
    assert resources.available_memory() == 0 and "OMP_THREAD_LIMIT" not in os.environ
