"""Threads and memory follow the control groups, here mock trees in a temporary folder."""

import os

import pytest

import epispace as es
from epispace import _quotas
from epispace._memory import free_memory
from epispace.running.workers.threads import Threads
from support import sir

MB = 10**6
JOB = "/slurm/job_7/step_0"


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Makes a tree for a process on 64 cores. ``mounts`` are (root, folder, type, options)."""

    def make(own, mounts, files):
        lines = [
            f"3{k} 23 0:3{k} {root} {tmp_path}/{folder} rw shared:9 - {kind} cgroup {options}"
            for k, (root, folder, kind, options) in enumerate(mounts)
        ]
        for name, text in {**files, "cgroup": own, "mountinfo": "\n".join(lines)}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(_quotas, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return make


def version_2(cgroups, files, own=JOB):
    cgroups(f"0::{own}", [("/", "fs", "cgroup2", "rw")], files)


@pytest.mark.parametrize(
    ("above", "own", "cores"),
    [
        ("max 100000", "max 100000", 64),
        ("400000 100000", "max 100000", 4),
        ("400000 100000", "75000 50000", 2),
        ("10000 100000", "800000 100000", 1),
        ("9900000 100000", "nonsense", 64),
    ],
)
def test_threads_follow_the_least_cpu_quota(cgroups, above, own, cores):
    other = {"fs/slurm/job_8/cpu.max": "1 100000"}
    version_2(cgroups, {"fs/slurm/cpu.max": above, f"fs{JOB}/cpu.max": own, **other})
    assert Threads(None).slots() == cores
    assert Threads(7).slots() == 7


def test_memory_is_what_the_whole_group_leaves_but_for_cached_files(cgroups):
    files = {
        f"fs{JOB}/memory.max": "max",
        "fs/slurm/job_7/memory.max": 900 * MB,
        "fs/slurm/job_7/memory.current": 800 * MB,
        "fs/slurm/job_7/memory.stat": f"file {350 * MB}\nshmem {50 * MB}\n"
        f"active_file {100 * MB}\ninactive_file {200 * MB}",
    }
    version_2(cgroups, files)
    assert free_memory().resident == 400 * MB
    with pytest.raises(es.EpispaceError, match=r"100,000 runs .* 1\.\d GB .* 320\.0 MB can be"):
        es.simulate(sir(), es.WellMixed(9), initial={"I": 1}, until=400, every=1, runs=10**5)
    version_2(cgroups, {f"fs{JOB}/memory.high": 90 * MB, f"fs{JOB}/memory.current": 95 * MB})
    assert free_memory().resident == 0


@pytest.mark.parametrize(("root", "below"), [("/", JOB), ("/slurm", "/job_7"), (JOB, "")])
def test_version_1_on_a_host_and_in_a_container(cgroups, root, below):
    cgroups(
        f"5:cpuset:/\n4:memory:{JOB}\n3:cpu,cpuacct:{JOB}\n0::/",
        [
            ("/", "cpuset", "cgroup", "rw,cpuset"),
            (root, r"the\040cpu", "cgroup", "rw,cpu,cpuacct"),
            (root, "memory", "cgroup", "rw,memory"),
            ("/", "unified", "cgroup2", "rw"),
        ],
        {
            "the cpu/cpu.cfs_quota_us": -1,
            "the cpu/cpu.cfs_period_us": 100_000,
            f"the cpu{below}/cpu.cfs_quota_us": 250_000,
            f"the cpu{below}/cpu.cfs_period_us": 100_000,
            "memory/memory.limit_in_bytes": 9223372036854771712,
            f"memory{below}/memory.limit_in_bytes": 500 * MB,
            f"memory{below}/memory.usage_in_bytes": 300 * MB,
            f"memory{below}/memory.stat": f"inactive_file 5\ntotal_inactive_file {100 * MB}",
        },
    )
    assert _quotas.usable_cores() == 3
    assert free_memory().resident == 300 * MB


def test_without_control_groups_the_affinity_counts(cgroups):
    assert _quotas.usable_cores() == 64
    assert not list(_quotas.memory_left())


def test_libraries_are_held_to_a_quota_unless_the_user_has_set_them(cgroups, monkeypatch):
    monkeypatch.setattr(os, "environ", {"POLARS_MAX_THREADS": "9"})
    _quotas.limit_library_threads()
    assert os.environ == {"POLARS_MAX_THREADS": "9"}
    version_2(cgroups, {"fs/cpu.max": "200000 100000"}, own="/")
    _quotas.limit_library_threads()
    assert os.environ == {"POLARS_MAX_THREADS": "9", "OMP_NUM_THREADS": "2"}
