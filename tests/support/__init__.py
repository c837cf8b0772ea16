"""What the tests share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import epispace as es
from epispace.cli.main import app

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "epispace"]
INFECTION, RECOVERY = "S + I -> I + I : beta", "I -> R : gamma"

SCENARIO = """
[model]
transitions = ["S + I -> I + I : beta", "I -> R : gamma"]

[parameters]
beta = 0.6
gamma = 0.2

[space]
kind = "well-mixed"
size = 200

[initial]
I = 2

[run]
until = 200
runs = 200
seed = 1
"""


def sir(beta=0.6, gamma=0.2, **options):
    return es.Model([INFECTION, RECOVERY], parameters={"beta": beta, "gamma": gamma}, **options)


def sirs(a=0.05, b=0.55, c=0.4, **options):
    lines = ["S + I -> I + I : b", "I -> R : c", "R -> S : a"]
    return es.Model(lines, parameters={"a": a, "b": b, "c": c}, **options)


def shared(name):
    """A public data file, which is not part of the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data file ../shared/data/{name} is not here")
    return path


def random_network(size=300, links=900, seed=0):
    ends = np.random.default_rng(seed).integers(size, size=(links, 2))
    return es.Network(ends, people={"id": range(size), "age": np.arange(size) % 80})


def random_log(size=40, rows=3000, seed=0):
    random = np.random.default_rng(seed)
    times = 3600 * random.integers(100, size=(rows, 1))
    return es.Contacts(np.hstack([times, random.integers(size, size=(rows, 2))]), repeat_every=7)


def assert_mean(values, expected, *, also=0.0):
    """Within four standard errors, joined with ``also``, the error of ``expected``."""
    values = np.asarray(values, float)
    error = np.hypot(values.std(ddof=1) / np.sqrt(len(values)), also)
    assert abs(values.mean() - expected) <= 4 * error, f"{values.mean()} ± {error}, not {expected}"


def command(*arguments, cwd=None, env=None, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
        **options,
    )


def in_process(*arguments):
    """What a command prints, without the seconds that a new process takes to start."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def szr(c=0.121, chase=0.0322, flee=1.0):
    return es.Model(
        ["S + Z -> Z + Z : 0.1", "Z + S -> R + S : 1", "R -> Z : 1", f"Z -> S : {c}"],
        incidence="density",
        infected=["Z"],
        diffusion={"S": 0.1, "Z": 0.05},
        forces=[
            {"on": "S", "by": "Z", "strength": flee, "range": 1},
            {"on": "Z", "by": "S", "strength": -chase, "range": 0.3},
        ],
    )


SCATTERED = {"S": {"count": 50, "noise": 1}, "Z": {"count": 50, "noise": 1}}
KENDALL = {"kernel": "kendall", "range": 1}


def mostly_slow(cases, *quick):
    """For `parametrize`: all but the quick ones are left to `make verify`."""
    return [pytest.param(each, marks=[pytest.mark.slow] * (each not in quick)) for each in cases]
