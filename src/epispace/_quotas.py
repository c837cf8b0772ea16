"""The cores and memory that Linux's control groups allow, as under SLURM, systemd or Docker.

A quota may be set on the process's own group or on any above it, in version 1 or 2.
"""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")

# By version: the limit, what the whole group uses, and the prefix of its lines in memory.stat.
_MEMORY_FILES = (
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),  # beyond this, a process is all but stopped
)
_POOL_SIZES = ("OMP_NUM_THREADS", "POLARS_MAX_THREADS")  # OpenBLAS and MKL read the first


def usable_cores() -> int:
    """A part of a core counts as one, since otherwise that part of the quota would go unused."""
    return math.ceil(min([_cores_in_affinity(), *_cpu_quotas()]))


def limit_library_threads() -> None:
    """Hold BLAS, which ignores quotas, and Polars to them. It must come before their import."""
    if (cores := usable_cores()) < _cores_in_affinity():
        for name in _POOL_SIZES:
            os.environ.setdefault(name, str(cores))


def memory_left() -> Iterator[int]:
    """Bytes under each quota. Cached files count as free, since the kernel gives them up."""
    for group in _groups("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            if (most := _number(group / limit)) is not None:
                stat = dict(re.findall(r"(\w+) (\d+)", _text(group / "memory.stat")))
                cached = sum(int(stat.get(f"{prefix}{k}_file", 0)) for k in ("active", "inactive"))
                yield most - max((_number(group / usage) or 0) - cached, 0)


def _cores_in_affinity() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cpu_quotas() -> Iterator[float]:
    for group in _groups("cpu"):
        in_version_1 = [_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        with contextlib.suppress(ValueError):  # "max", or no such files
            quota, period = map(int, _text(group / "cpu.max").split() or in_version_1)
            if quota > 0 and period > 0:
                yield quota / period


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's own group and of those above it, as far as they are mounted."""
    own = {}
    for names, path in re.findall(r"^\d+:([^:]*):(.*)$", _text(PROCESS / "cgroup"), re.MULTILINE):
        if not names:
            own["cgroup2"] = PurePosixPath(path)
        elif controller in names.split(","):
            own["cgroup"] = PurePosixPath(path)
    mounts = re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$",
        _text(PROCESS / "mountinfo"),
        re.MULTILINE,
    )
    for root, folder, kind, options in mounts:
        if kind not in own or (kind == "cgroup" and controller not in options.split(",")):
            continue
        # A container is shown its own group at the top, perhaps under the host's name for it.
        top = _unescaped(root)
        is_below = own[kind].is_relative_to(top) and ".." not in own[kind].parts
        below = own[kind].relative_to(top) if is_below else PurePosixPath()
        yield from (Path(_unescaped(folder), each) for each in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _number(path: Path) -> int | None:
    text = _text(path).strip()
    return int(text) if text.isdecimal() else None


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
