"""Each patch's individuals, dealt among the groups in whole numbers."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.spaces.places.patch_map import whole

_GOLDEN = (5**0.5 - 1) / 2
_NOISE = 1e-6
_MOST_MENDED = 20_000  # patches; they are enough to make up what rounding leaves over


def split(sizes: Floats, weights: Floats) -> Floats:
    """[patch, group], from ``weights`` for each group, or for each patch and group.

    Each number is its exact share rounded up or down, and each patch keeps its total. Patches
    round at different points, so that small ones do not all favour the largest group.
    """
    cells = len(sizes) * weights.shape[-1]
    require_memory(
        200 * cells, f"{cells:,} groups in patches", "Use fewer patches, or wider bands."
    )
    totals = weights.sum(axis=-1, keepdims=True)
    exact = sizes[:, None] * weights / np.where(totals > 0, totals, 1)
    offsets = 0.001 + 0.998 * ((0.5 + _GOLDEN * np.arange(len(sizes))) % 1)
    edges = np.minimum(np.floor(exact.cumsum(axis=1) + offsets[:, None]), sizes[:, None])
    edges[:, -1] = sizes
    counts = np.diff(edges, axis=1, prepend=0)
    excess = counts.sum(axis=0) - whole(exact.sum(axis=0), [])
    rounded = np.flatnonzero((abs(counts - exact) > _NOISE).any(axis=1))
    some = rounded[:: 1 + len(rounded) // _MOST_MENDED]
    counts[some] = _mended(counts[some], exact[some], excess)
    return counts


def _mended(counts: Floats, exact: Floats, excess: Floats) -> Floats:
    """Passes individuals from groups with too many to those with too few, by way of others."""
    while (excess > 0).any() and (excess < 0).any():
        error = counts - exact
        ways = (error > _NOISE).T.astype(float) @ (error < -_NOISE)  # patches that can pass one
        steps, before, _ = csgraph.dijkstra(
            ways > 0, indices=np.flatnonzero(excess > 0), return_predecessors=True, min_only=True
        )
        steps[excess >= 0] = np.inf
        if np.isinf(steps.min()):
            break
        path = [int(steps.argmin())]
        while before[path[0]] >= 0:
            path.insert(0, before[path[0]])
        number = int(min(excess[path[0]], -excess[path[-1]], *ways[path[:-1], path[1:]]))
        for giver, taker in pairwise(path):
            able = np.flatnonzero((error[:, giver] > _NOISE) & (error[:, taker] < -_NOISE))
            chosen = able[np.argsort(error[able, taker] - error[able, giver])[:number]]
            counts[chosen, giver] -= 1
            counts[chosen, taker] += 1
        excess[path[0]] -= number
        excess[path[-1]] += number
    return counts
