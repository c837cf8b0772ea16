"""Times contenders in turn, checks that they agree, and prints ratios."""

import atexit
import importlib.util
import json
import os
import resource
import shlex
import shutil
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROUNDS = 3


class Skipped(Exception):
    """A yardstick is missing."""


class Timing(NamedTuple):
    seconds: float  # for one run
    outcome: float
    runs: int
    sd: float = 0.0  # of one run's outcome, where it is known


class Rival(NamedTuple):
    name: str
    measure: Callable[[], Timing]
    target: float  # the most that our time may be, as a multiple of theirs
    slack: float = 0.0  # a relative difference in outcome that is no disagreement
    rounds: int = ROUNDS
    ours: Any = None  # our outcomes, where the rival can only afford part of the workload


def require(*packages: str) -> None:
    for package in packages:
        if importlib.util.find_spec(package) is None:
            raise Skipped(f"the package {package} is not installed; `make bench` installs it")


@contextmanager
def skippable(name: str) -> Iterator[None]:
    """A missing yardstick ends this block alone."""
    try:
        yield
    except Skipped as reason:
        print(f"  {name}: skipped: {reason}")


def timed(work: Callable[[], object], per: float | None = None) -> Timing:
    """``work`` gives each run's outcome."""
    began = time.perf_counter()
    outcomes = np.atleast_1d(np.asarray(work(), float))
    seconds = time.perf_counter() - began
    return Timing(seconds / (per or len(outcomes)), outcomes.mean(), len(outcomes), outcomes.std())


@cache
def _baselines() -> Path:
    compiler, *flags = shlex.split(os.environ.get("CC", "")) or ["cc"]
    if shutil.which(compiler) is None:
        raise Skipped(f"there is no C compiler {compiler!r}; install one, or name it in CC")
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    program = Path(folder) / "baselines"
    source = Path(__file__).with_name("baselines.c")
    line = [compiler, *flags, "-O3", "-march=native", source, "-lm", "-o", program]
    subprocess.run(line, check=True)
    return program


def in_c(workload: str, runs: int, rows: bytes = b"") -> Timing:
    line = [_baselines(), workload, str(runs)]
    found = json.loads(subprocess.run(line, input=rows, capture_output=True, check=True).stdout)
    return Timing(found["seconds_per_run"], found["outcome"], runs)


def first_call(call: Callable[[], object]) -> None:
    began = time.perf_counter()
    call()
    print(f"  first call, with any compiling: {time.perf_counter() - began:.2f} s")


def peak_memory(most: float = 0) -> None:
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    limit = f" ({verdict(used < most)} {most:,})" if most else ""
    print(f"  peak memory: {used:,.0f} MB{limit}")


def race(ours: Callable[[], Timing], *rivals: Rival) -> None:
    alone = ours()
    print(f"  ours: {alone.seconds:.3g} s; outcome {alone.outcome:.5g}")
    peak_memory()
    for rival in rivals:
        with skippable(rival.name):
            against(ours, rival)


def against(ours: Callable[[], Timing], rival: Rival) -> None:
    """The rival's rounds alternate with ours, and the median ratio counts."""
    pairs = [(ours(), rival.measure()) for _ in range(rival.rounds)]
    ratio = statistics.median(us.seconds / them.seconds for us, them in pairs)
    us, them = pairs[-1]
    if rival.ours is not None:
        us = us._replace(outcome=rival.ours.mean(), runs=len(rival.ours), sd=rival.ours.std())
    allowed = 4 * us.sd * (1 / us.runs + 1 / them.runs) ** 0.5 + rival.slack * abs(us.outcome)
    if abs(us.outcome - them.outcome) > allowed:
        raise SystemExit(f"  {rival.name} gives {them.outcome:.6g}, and we {us.outcome:.6g}")
    print(
        f"  {rival.name}: {judged(ratio, rival.target)}; {us.seconds:.3g} s against "
        f"{them.seconds:.3g} s; outcome {us.outcome:.5g} against {them.outcome:.5g}"
    )


def ratio_of(first: Callable[[], object], second: Callable[[], object], rounds: int = 5) -> float:
    """The median of the first's time over the second's."""

    def seconds(work: Callable[[], object]) -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return statistics.median(seconds(first) / seconds(second) for _ in range(rounds))


def two_threads(run: Callable[[int], object]) -> None:
    gain = ratio_of(lambda: run(1), lambda: run(2))
    print(f"  two threads: {gain:.2f} × one ({verdict(gain >= 1.8)} at least 1.8)")


def verdict(met: bool) -> str:
    return "meets" if met else "MISSES"


def judged(ratio: float, target: float) -> str:
    return f"{ratio:.3g} × its time ({verdict(ratio <= target)} at most {target:.3g})"


def growth(small: Callable[[], object], large: Callable[[], object]) -> None:
    """Each builds its space and runs on it. Memory is what Python and NumPy allocate."""

    def peak(work: Callable[[], object]) -> int:
        tracemalloc.start()
        work()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    memory, seconds = peak(large) / peak(small), ratio_of(large, small, 3)
    print(f"  ten times the size: {seconds:.3g} × the time, {memory:.3g} × the memory")
