"""From near a maximum to it, with some directions held: by iterated filtering, if it serves."""

import math
from collections.abc import Hashable

import numpy as np
from scipy import optimize

from epispace._arrays import Array, Floats
from epispace.analysis.inference.filtering.searching import (
    Target,
    generation,
    root_of,
    within_edges,
)
from epispace.analysis.inference.filtering.surface import Surface, swarm_of
from epispace.analysis.inference.priors import values_at
from epispace.engines.particles.dynamics import FIRST

_COOLING = 1.0, 0.35  # of the perturbations in the first and last pass, in sds of the estimate
_EDGE = 5.0  # normal score


def is_iterated(surface: Surface) -> bool:
    """Particles can differ only in a program's settings."""
    return (
        surface.is_noisy and surface.shortcuts is not None and surface.shortcuts.slopes is not None
    )


def climb(
    surface: Surface, start: Floats, spread: Floats, passes: int, keys: tuple[int, ...], stop: Array
) -> Floats:
    """``spread`` is about the covariance of the estimate, and is 0 in a direction that is held."""
    target = Target(surface, stop)
    random = target.rekey(*keys)
    if not spread.any():
        return start
    if is_iterated(surface):
        return _iterated(surface, start, root_of(spread), passes, random, stop)

    def height(scores: Floats) -> float:
        return target(scores) + within_edges(scores)

    if surface.is_noisy:
        means = []
        for _ in range(max(passes // 3, 4)):
            start = generation(height, start, spread, random)[0]
            means.append(start)
        return np.mean(means[len(means) // 2 :], axis=0)
    root = root_of(spread)
    root = root[:, np.linalg.norm(root, axis=0) > 1e-7 * abs(root).max()]
    size = root.shape[1]
    found = optimize.minimize(
        lambda white: min(-height(start + root @ white), 1e300),
        np.zeros(size),
        method="Nelder-Mead",
        options={
            "initial_simplex": np.vstack([np.zeros(size), np.eye(size)]),
            "xatol": 0.02,
            "fatol": 1e-4,
            "adaptive": size > 2,
            "maxfev": 400 * size,
        },
    )
    return start + root @ found.x


def _iterated(
    surface: Surface,
    start: Floats,
    root: Floats,
    passes: int,
    random: np.random.Generator,
    stop: Array,
) -> Floats:
    """IF2 (Ionides et al., 2015): each particle's values walk at random, and ever less.

    Gives the mean of the later passes. Those of the start walk only before a pass.
    """
    study, shortcuts, particles = surface
    assert shortcuts is not None and shortcuts.slopes is not None
    vary: dict[Hashable, None] = {key: None for key, _, _ in shortcuts.slopes}
    vary |= {key: None for keys in study.sets.values() for key in keys}
    swarm = swarm_of(study, shortcuts.dynamics, particles, vary=vary)
    is_first = np.zeros(len(start), bool)
    is_first[[k for key, k, _ in shortcuts.slopes if key[0] == FIRST]] = True  # type: ignore[index]
    stops, shape = len(swarm.course.stops), (len(start), swarm.width)
    scores, key = start[:, None] + np.zeros(shape), random.integers(2**63, size=2, dtype=np.uint64)

    def settings() -> dict[Hashable, Floats]:
        values = values_at(study.unknowns, scores)
        return shortcuts.settings_at(values) | study.settings_at(values)

    means = [start]
    for number, size in enumerate(np.geomspace(*_COOLING, passes)):
        scores = (scores + 0.7 * size * root @ random.normal(size=shape)).clip(-_EDGE, _EDGE)
        later = root * ~is_first[:, None] * 0.7 * size / math.sqrt(stops)
        swarm.begin(settings(), key, number)
        for _ in range(stops):
            if not swarm.advance(stop, 1, is_lenient=True):
                scores = means[-1][:, None] + np.zeros(shape)
                break
            scores = scores[:, swarm.cloud.parents[:-1]]
            swarm.settle()
            scores = (scores + later @ random.normal(size=shape)).clip(-_EDGE, _EDGE)
            swarm.set(settings())
        else:
            means.append(scores[:, :particles].mean(axis=1))
    return np.mean(means[len(means) // 2 :], axis=0)
