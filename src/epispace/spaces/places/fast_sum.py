"""Σ K(distance) × u over scattered places, at a cost near N log N in place of all pairs.

Places are split into a tree of boxes. Between boxes that are far apart for their size, the kernel
is smooth, and each box is replaced by 4 × 4 Chebyshev points (Fong & Darve, 2009). Every weight is
then within 0.5% of the true one, except that those below 10⁻⁹ of the kernel's peak may be dropped.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import kernel
from epispace._memory import require_memory
from epispace.errors import EpispaceError
from epispace.spaces.places.kernels import Kernel, distances, positions_of

_SIDE = 4
_NODES = np.cos(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE)
_LEAF = 32
_NEGLIGIBLE = 1e-9
_SEPARATION = 0.35  # a box's radius over its distance from the other box
_MOST_WEIGHTS = 1e9


class Boxes(NamedTuple):
    """A box holds the places from ``first`` on, in the tree's order."""

    first: Ints
    size: Ints
    child: Ints  # the first of two, or 0 for a leaf
    centre: Floats
    half: Floats


class FastSum:
    """Dense blocks on one vector that holds the places, then each box's points. Nobody meets
    themself.
    """

    def __init__(self, x: Floats, y: Floats, degrees: bool, contact: Kernel) -> None:
        self._order, boxes = _tree(x, y, degrees)
        xy = np.stack([x, y], axis=1)[self._order]
        count = len(x)
        nodes = np.stack(np.meshgrid(_NODES, _NODES, indexing="ij"), -1).reshape(-1, 2)
        points = boxes.centre[:, None] + boxes.half[:, None] * nodes
        everywhere = positions_of(np.concatenate([xy, points.reshape(-1, 2)]), degrees)
        between = _interactions(boxes, degrees, contact, count)
        if (needed := between[:, 1] @ between[:, 3]) > _MOST_WEIGHTS:
            raise EpispaceError(
                f"contact among these places needs {needed:.2g} weights, but the most is "
                f"{_MOST_WEIGHTS:.0g}. Use fewer places, or merge near ones."
            )
        require_memory(
            8 * float(needed), f"contact among {count:,} places", "Use fewer, or merge some."
        )
        used = np.unique((between[:, [0, 2]][between[:, [0, 2]] >= count] - count) // _SIDE**2)
        shares = [_interpolation(xy[boxes.first[b] :][: boxes.size[b]], boxes, b) for b in used]
        inward = np.stack(
            [count + used * _SIDE**2, 0 * used + _SIDE**2, boxes.first[used], boxes.size[used]], 1
        )
        self._stages = [
            _stage(inward, [each.ravel() for each in shares]),
            _weighed(between, everywhere, degrees, contact),
            _stage(inward[:, [2, 3, 0, 1]], [each.T.ravel() for each in shares]),
        ]
        self._length = len(everywhere)

    def __call__(self, values: Floats) -> Floats:
        given, found = np.zeros((2, self._length))
        given[: len(values)] = values[self._order]
        for stage, source, target in zip(
            self._stages, (given, given, found), (given, found, found), strict=True
        ):
            _apply(*stage, source, target)
        result = np.empty(len(values))
        result[self._order] = np.maximum(found[: len(values)], 0)
        return result


def _tree(x: Floats, y: Floats, degrees: bool) -> tuple[Ints, Boxes]:
    order = np.arange(len(x))
    xy = np.stack([x, y], axis=1)
    spans = [(0, len(x))]
    children = []
    centres = []
    halves = []
    for first, size in spans:  # grows as boxes are split
        members = order[first : first + size]
        low, high = xy[members].min(axis=0), xy[members].max(axis=0)
        centres.append((low + high) / 2)
        halves.append((high - low) / 2)
        children.append(len(spans) if size > _LEAF else 0)
        if size > _LEAF:
            axis = int(
                (high - low)[0] * (np.cos(np.radians(centres[-1][1])) if degrees else 1)
                < (high - low)[1]
            )
            members[:] = members[np.argsort(xy[members, axis], kind="stable")]
            split = int(np.searchsorted(xy[members, axis], centres[-1][axis])) or size // 2
            spans += [(first, split), (first + split, size - split)]
    first_places, sizes = np.array(spans).T
    return order, Boxes(
        first_places, sizes, np.array(children), np.array(centres), np.array(halves)
    )


def _interactions(boxes: Boxes, degrees: bool, contact: Kernel, count: int) -> Ints:
    """Rows of (first row, rows, first column, columns) that cover every pair that matters."""
    middle = positions_of(boxes.centre, degrees)
    corners = [positions_of((boxes.centre + boxes.half * (1, sign)), degrees) for sign in (1, -1)]
    radius = np.maximum(*(distances(middle, corner, degrees) for corner in corners))
    radius[degrees & (boxes.half[:, 0] > 45)] = (
        1e5  # too far round the globe to be judged by corners
    )
    pairs = np.zeros((1, 2), int)
    blocks = []
    while len(pairs):
        apart = distances(middle[pairs[:, 0]], middle[pairs[:, 1]], degrees)
        radii = radius[pairs]
        gap = np.maximum(apart - radii.sum(axis=1), 0)
        steep = np.maximum(contact.steepness(gap), contact.steepness(apart + radii.sum(axis=1)))
        smooth = (radii < _SEPARATION * (apart[:, None] - radii[:, ::-1])) & (
            radii * steep[:, None] < 0.8
        )
        smooth &= boxes.size[pairs] > _SIDE**2
        settled = smooth | (boxes.child[pairs] == 0)
        matters = gap < contact.cutoff(_NEGLIGIBLE)
        first = np.where(smooth, count + pairs * _SIDE**2, boxes.first[pairs])
        size = np.where(smooth, _SIDE**2, boxes.size[pairs])
        blocks.append(np.stack([first, size], axis=2).reshape(-1, 4)[matters & settled.all(axis=1)])
        is_open = matters & ~settled.all(axis=1)
        side = np.where(settled, -1, radii)[is_open].argmax(axis=1)
        pairs = pairs[is_open]
        is_split = side[:, None] == np.arange(2)
        pairs = np.concatenate([np.where(is_split, boxes.child[pairs] + k, pairs) for k in (0, 1)])
    return np.concatenate(blocks)


def _interpolation(xy: Floats, boxes: Boxes, box: int) -> Floats:
    """[place, point]: Lagrange's weights."""
    scaled = (xy - boxes.centre[box]) / np.maximum(boxes.half[box], 1e-300)
    along = scaled[..., None] ** np.arange(_SIDE) @ np.linalg.inv(
        _NODES[:, None] ** np.arange(_SIDE)
    )
    return (along[:, 0, :, None] * along[:, 1, None, :]).reshape(len(xy), -1)


def _stage(blocks: Ints, weights: list[Floats]) -> tuple[Ints, Floats]:
    return np.ascontiguousarray(blocks, np.int64), np.concatenate(
        [np.empty(0), *weights], dtype=np.float32
    )


def _weighed(
    blocks: Ints, everywhere: Floats, degrees: bool, contact: Kernel
) -> tuple[Ints, Floats]:
    """The kernel in each block, column by column. Blocks of one shape are filled together."""
    blocks = blocks[np.lexsort((blocks[:, 2], blocks[:, 3], blocks[:, 1]))]
    edges = np.flatnonzero(np.diff(blocks[:, [1, 3]], axis=0).any(axis=1)) + 1
    weights = []
    for same in np.split(blocks, edges):
        for some in np.array_split(same, -(-len(same) // 500)):
            rows = some[:, 0, None, None] + np.arange(some[0, 1])
            columns = some[:, 2, None, None] + np.arange(some[0, 3])[:, None]
            values = contact(distances(everywhere[rows], everywhere[columns], degrees))
            values[(rows == columns) | (values < 1e-30)] = 0
            weights.append(values.astype(np.float32).ravel())
    return _stage(blocks, weights)


@kernel
def _apply(blocks: Ints, weights: Floats, source: Floats, target: Floats) -> None:
    """Columns where the source is zero cost nothing, so neither do places that infection is far
    from.
    """
    at = 0
    for block in range(len(blocks)):
        first_row, rows, first_column, columns = blocks[block]
        out = target[first_row : first_row + rows]
        for value in source[first_column : first_column + columns]:
            if value:
                column = weights[at : at + rows]
                for row in range(len(out)):
                    out[row] += value * column[row]
            at += rows
