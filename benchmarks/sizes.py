"""How time and memory grow when a workload is ten times as large."""

from functools import partial
from typing import Any

import numpy as np

import epispace as es
from benchmarks.exact import sir, sirs
from benchmarks.fields import sir as kendall
from benchmarks.harness import growth, ratio_of


def run(
    model: es.Model, space: Any, initial: Any, until: float, runs: int = 1, **more: Any
) -> None:
    options = {"until": until, "every": until, "runs": runs, "seed": 1, "threads": 1}
    es.simulate(model, space, initial=initial, **options, **more)


def contacts(scale: int) -> None:
    size = 2000 * scale
    log = es.Gregarious(size, rho=0.02 / size, steps=4000, step="5min", repeat_every=14)
    run(sir(50, 0.25), log, {"I": 10}, 365, 20)


def network(scale: int) -> None:
    size = 100_000 * scale
    ends = np.random.default_rng(1).integers(size, size=(5 * size, 2))
    run(sir(0.3, 1), es.Network(ends), {"I": 10}, 1000, 3)


def mixed(scale: int) -> None:
    start = {"S": 3636 * scale, "I": 152 * scale, "R": 1212 * scale}
    run(sirs(0.05, 0.55, 0.4), es.WellMixed(5000 * scale), start, 2000, 64)


def lattice(scale: int) -> None:
    run(sirs(0.2, 0.65, 0.15), es.Lattice((256 * scale, 256)), {"I": "rest"}, 200)


def patches(scale: int) -> None:
    space, column = es.Patches((400, 30 * scale), per_patch=200), {"fraction": 1, "where": "x = 0"}
    run(kendall(8, "saturating"), space, {"I": column}, 290, step=0.04)


def continuum(scale: int) -> None:
    contact = {"kernel": "kendall", "range": 1}
    space = es.Continuum(400 * scale, 800 * scale, periodic=False, contact=contact)
    run(kendall(15), space, {"I": {"fraction": 0.1, "where": "x < 5"}}, 200)


def cache_effect() -> None:
    """What the caches alone make of it: reading an array in a random order."""
    for megabytes in (0.5, 5, 50):
        small, large = (
            np.random.default_rng(1).permutation(int(k * megabytes * 125_000)) for k in (1, 10)
        )
        ratio = ratio_of(partial(large.take, large), partial(small.take, small), 7)
        print(
            f"  random reads, from {megabytes:g} to {10 * megabytes:g} MB: {ratio:.3g} × the time"
        )


def sizes() -> None:
    cache_effect()
    for work in (contacts, network, mixed, lattice, patches, continuum):
        work(1)
        print(f"  {work.__name__}", end=",")
        growth(partial(work, 1), partial(work, 10))
