"""Spreading from one seed on a lattice (Grassberger & de la Torre, 1979).

At a threshold, survival ~ t^-δ, the mean number infected ~ t^η, and their mean square distance
from the seed ~ t^z.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.critical.seeding import Seeding, prevalence, resampled_means
from epispace.engines.common.problem import Arrays, Output, Problem
from epispace.model.spec import ModelSpec
from epispace.spaces.individuals.lattice import Lattice


class Spreading(NamedTuple):
    """Means over runs, as [sample, time]: the first sample is the data, the rest bootstraps."""

    times: Floats
    survival: Floats
    infected: Floats
    squares: Floats
    runs: int
    at_edge: int
    frozen: int  # runs that outgrew the ceiling


def spread(
    seeding: Seeding,
    models: Sequence[ModelSpec],
    lattice: Lattice,
    times: Floats,
    runs: int,
    random: np.random.Generator,
    ceiling: int = 2**62,
) -> list[Spreading]:
    extra = {"record": frozenset([Output.SPREAD]), "ceiling": ceiling}
    jobs = [seeding.job(model, lattice, times, runs, _reduce, **extra) for model in models]
    found = []
    for arrays in seeding.run(jobs):
        infected = arrays["infected"][:, 1:]
        extent = arrays["extent"]
        stacked = np.stack([infected > 0, infected, arrays["squares"][:, 1:]], 1, dtype=np.float32)
        means = resampled_means(stacked, random).transpose(1, 0, 2)
        counts = int((extent < 0).sum()), int((abs(extent) > ceiling).sum())
        found.append(Spreading(times[1:], means[0], means[1], means[2], runs, *counts))
    return found


def _reduce(arrays: Arrays, problem: Problem) -> Arrays:
    return {
        "infected": prevalence(arrays, problem).astype(np.int32),
        "squares": arrays["squares"].astype(np.float32),
        "extent": arrays["extent"],
    }
