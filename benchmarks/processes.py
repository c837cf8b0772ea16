"""`epispace run` as a new process: with nothing compiled, and warm.

Set EPISPACE_BENCHMARK_AGAINST to the Python of another installation, such as an earlier release,
to alternate with it and get ratios.
"""

import compileall
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import epispace as es
from benchmarks.harness import Skipped, judged, skippable

AGAINST = "EPISPACE_BENCHMARK_AGAINST"


class Run(NamedTuple):
    seconds: float
    cases: float
    error: float


class Installation:
    """One Python's epispace, with its own copy of an example and its own cache of compiled code."""

    def __init__(self, python: list[str], example: str, folder: Path) -> None:
        self._python = python
        self._scenario = folder / f"{example}.toml"
        self._cache = folder / "cache"
        self._call("example", example, "--out", folder)

    def run(self, *, cold: bool) -> Run:
        if cold and self._cache.exists():
            shutil.rmtree(self._cache)
        began = time.perf_counter()
        printed = self._call("run", self._scenario, "--json")
        seconds = time.perf_counter() - began
        cases = json.loads(printed)["cases"]
        return Run(seconds, cases["mean"], cases["error"])

    def _call(self, *arguments: str | Path) -> str:
        line = [*self._python, "-m", "epispace", *map(str, arguments)]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self._cache)}
        done = subprocess.run(line, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"  `{' '.join(line)}` failed:\n{done.stderr}")
        return done.stdout


def compiling() -> None:
    for example in ("office", "town"):
        _measure(example, cold=True, rounds=1, target=0.5)


def starting() -> None:
    for example in ("school", "village"):
        _measure(example, cold=False, rounds=5, target=0.7)


def _measure(example: str, *, cold: bool, rounds: int, target: float) -> None:
    compileall.compile_dir(es.__path__[0], quiet=1)  # as pip does when it installs
    pythons = [[sys.executable]]
    with skippable(f"{example}, another installation"):
        pythons.append(_other_python())
    with tempfile.TemporaryDirectory() as folder:
        installations = [
            Installation(python, example, Path(folder) / str(k)) for k, python in enumerate(pythons)
        ]
        if not cold:
            for each in installations:
                each.run(cold=True)
        by_round = [[each.run(cold=cold) for each in installations] for _ in range(rounds)]
    ours, *others = zip(*by_round, strict=True)
    print(f"  {example}: {_seconds(ours):.3g} s")
    for theirs in others:
        _compare(example, ours, theirs, target)


def _other_python() -> list[str]:
    python = os.environ.get(AGAINST)
    if not python:
        raise Skipped(f"{AGAINST} is not set")
    if shutil.which(python) is None:
        raise SystemExit(f"  {AGAINST} should name a Python, but {python} is not a program")
    return [python, "-E"]  # or PYTHONPATH could make it import our epispace


def _compare(example: str, ours: tuple[Run, ...], theirs: tuple[Run, ...], target: float) -> None:
    us = ours[-1]
    them = theirs[-1]
    cases = f"{us.cases:.5g} cases against {them.cases:.5g}"
    # Deterministic runs have no sampling error, and differ by their solvers' tolerance.
    allowed = 4 * math.hypot(us.error, them.error) + 1e-3 * us.cases
    if abs(us.cases - them.cases) > allowed:
        raise SystemExit(f"  {example}: the installations disagree, with {cases}")
    ratio = statistics.median(a.seconds / b.seconds for a, b in zip(ours, theirs, strict=True))
    print(
        f"  {example}, another installation: {judged(ratio, target)}; "
        f"{_seconds(ours):.3g} s against {_seconds(theirs):.3g} s; {cases}"
    )


def _seconds(runs: tuple[Run, ...]) -> float:
    return statistics.median(run.seconds for run in runs)
