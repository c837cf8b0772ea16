"""Static exponents by finite-size scaling at the threshold.

On a periodic lattice of side L the order parameter ρ falls as L^(-β/ν⊥), and its logarithmic
derivative by the contact rates grows as L^(1/ν⊥). Where infection recurs, ρ is the density of
infected in the quasi-stationary state: over the runs that survive, once survival has begun to fall
exponentially. Where it does not, ρ is ⟨s²⟩ / ⟨s⟩ of the cluster sizes s, over the number of sites.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.critical.seeding import (
    Seeding,
    geometric_times,
    prevalence,
    recurs,
    resampled_means,
)
from epispace.analysis.periods import infectious_time
from epispace.engines.common.problem import Arrays, Problem
from epispace.errors import EpispaceError
from epispace.running.results.outcomes import outcomes
from epispace.spaces.individuals.lattice import Lattice

_SETTLED = 0.35  # survival that falls by this factor as time doubles has forgotten the start
_CONTRAST = 0.5  # ln ρ should differ by this much between the two sides of the threshold
_PILOT_SAMPLES = 80


class Scaling(NamedTuple):
    """[sample, size]: the first sample is the data, the rest bootstraps."""

    order: Floats
    derivative: Floats


def finite_size_scaling(
    seeding: Seeding, sizes: Sequence[int], samples: int, random: np.random.Generator
) -> Scaling:
    """``samples`` is about how many runs should feel the lattice's size, at each size."""
    model = seeding.scenario.model
    axes = len(seeding.scenario.structure.axes)
    recurring = recurs(model)
    orders = []
    derivatives = []
    horizon = 3 * infectious_time(model) * sizes[0] ** 2
    share = 0.02
    shift = 2 / sizes[0]
    for size, following in zip(sizes, [*sizes[1:], sizes[-1]], strict=True):
        lattice = Lattice([size] * axes)
        times = np.array([0, 1e3 * horizon])
        if recurring:
            settled, share = _settling(seeding, lattice, horizon, share)
            times = np.append(0, np.linspace(1, 2.5, 31) * settled)
            horizon = 4 * settled
        else:
            share = size**-0.2
        measure = partial(_order, seeding, lattice, times, random)
        below, above = measure(
            [1 - min(shift, 0.5), 1 + min(shift, 0.5)], int(_PILOT_SAMPLES / share)
        )
        contrast = np.nan_to_num(np.log(above[0] / below[0]), nan=2.0)
        shift = min(min(shift, 0.5) * _CONTRAST / (2 - recurring) / np.clip(contrast, 0.1, 2), 0.5)
        below, at, above = measure([1 - shift, 1, 1 + shift], int(samples / share))
        orders.append(at)
        derivatives.append(np.log(above / below) / np.log((1 + shift) / (1 - shift)))
        horizon = horizon * (following / size) ** 2
        shift = shift * size / following
    return Scaling(np.array(orders).T, np.array(derivatives).T)


def _settling(
    seeding: Seeding, lattice: Lattice, horizon: float, share: float
) -> tuple[float, float]:
    """When survival has turned exponential, and the share of runs that get that far."""
    times = geometric_times(horizon, 12, 8)
    runs = int(3 * _PILOT_SAMPLES / share)
    job = seeding.job(seeding.scenario.model, lattice, times, runs, _lifetime)
    alive = np.bincount(seeding.run([job])[0]["last"], minlength=len(times))[::-1].cumsum()[::-1]
    falling = np.flatnonzero((alive[9:] <= _SETTLED * alive[1:-8]) & (alive[1:-8] > 0))
    if not len(falling):
        raise EpispaceError(
            f"on a lattice of side {lattice.shape[0]} the infection does not die out, so the "
            "parameters are well above the threshold. Set them to what `analyze threshold` finds."
        )
    return float(times[falling[0] + 1]), float(alive[falling[0] + 1] / runs)


def _order(
    seeding: Seeding,
    lattice: Lattice,
    times: Floats,
    random: np.random.Generator,
    factors: list[float],
    runs: int,
) -> list[Floats]:
    model = seeding.scenario.model
    reduce = _surviving if recurs(model) else _clusters
    # Multiplying every infection rate crosses any threshold.
    models = [model.scaled(factor, model.tables.makes_case) for factor in factors]
    jobs = [seeding.job(each, lattice, times, runs, reduce) for each in models]
    means = [resampled_means(arrays["moments"], random) for arrays in seeding.run(jobs)]
    with np.errstate(all="ignore"):
        return [each[:, 1] / each[:, 0] / lattice.size for each in means]


def _lifetime(arrays: Arrays, problem: Problem) -> Arrays:
    return {"last": (prevalence(arrays, problem) > 0).sum(axis=1) - 1}


def _surviving(arrays: Arrays, problem: Problem) -> Arrays:
    infected = prevalence(arrays, problem)[:, 1:]
    return {"moments": np.stack([(infected > 0).sum(axis=1), infected.sum(axis=1)], axis=1)}


def _clusters(arrays: Arrays, problem: Problem) -> Arrays:
    cases = outcomes(arrays, problem)["cases"].astype(float)
    return {"moments": np.stack([cases, cases**2], axis=1)}
