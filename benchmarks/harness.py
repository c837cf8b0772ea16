"""Times contenders in turn, checks that they agree, and prints ratios."""

import json
import resource
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SHARED = Path(__file__).parents[2] / "shared"
ROUNDS = 3


class Skipped(Exception):
    """A yardstick or a data file is missing."""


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


def shared(name: str) -> Path:
    if not (SHARED / name).exists():
        raise Skipped(f"../shared/{name} is not here")
    return SHARED / name


def timed(work: Callable[[], object], per: float | None = None) -> Timing:
    """``work`` gives each run's outcome."""
    began = time.perf_counter()
    outcomes = np.atleast_1d(np.asarray(work(), float))
    seconds = time.perf_counter() - began
    return Timing(seconds / (per or len(outcomes)), outcomes.mean(), len(outcomes), outcomes.std())


@cache
def _baselines() -> Path:
    program = Path(tempfile.mkdtemp()) / "baselines"
    source = shared("baselines/baselines.c")
    subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
    return program


def in_c(workload: str, runs: int, rows: bytes = b"") -> Timing:
    line = [_baselines(), workload, str(runs)]
    found = json.loads(subprocess.run(line, input=rows, capture_output=True, check=True).stdout)
    return Timing(found["seconds_per_run"], found["outcome"], runs)


def first_call(call: Callable[[], object]) -> None:
    began = time.perf_counter()
    call()
    print(f"  first call, compiled code cached: {time.perf_counter() - began:.2f} s")


def peak_memory(most: float = 0) -> None:
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"  peak memory: {used:,.0f} MB" + f" ({verdict(used < most)} {most:,})" * bool(most))


def race(ours: Callable[[], Timing], *rivals: Rival) -> None:
    """Each rival's rounds alternate with ours, and the median ratio counts."""
    ours()
    peak_memory()
    for rival in rivals:
        pairs = [(ours(), rival.measure()) for _ in range(rival.rounds)]
        ratio = statistics.median(us.seconds / them.seconds for us, them in pairs)
        us, them = pairs[-1]
        if rival.ours is not None:
            us = us._replace(outcome=rival.ours.mean(), runs=len(rival.ours), sd=rival.ours.std())
        allowed = 4 * us.sd * (1 / us.runs + 1 / them.runs) ** 0.5 + rival.slack * abs(us.outcome)
        if abs(us.outcome - them.outcome) > allowed:
            raise SystemExit(f"  {rival.name} gives {them.outcome:.6g}, and we {us.outcome:.6g}")
        print(
            f"  {rival.name}: {ratio:.3g} × its time ({verdict(ratio <= rival.target)} at most "
            f"{rival.target:.3g}); {us.seconds:.3g} s against {them.seconds:.3g} s; "
            f"outcome {us.outcome:.5g} against {them.outcome:.5g}"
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
