"""The outlines of buildings and areas: their size, their centre, and the points inside them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace.readers.roads.osm.extract import Extract, Tags


class Shape(NamedTuple):
    """Its rings list points of the extract."""

    tags: Tags
    outer: list[Ints]
    inner: list[Ints]


def shapes_of(extract: Extract) -> Iterator[Shape]:
    """Each way but the highways, and each multipolygon. One that does not close has no rings."""
    way_of = {way_id: way for way, way_id in enumerate(extract.ids)}

    def rings(ids: list[int]) -> list[Ints]:
        ways = [way_of[each] for each in ids if each in way_of]
        lines = [np.arange(extract.first[way], extract.first[way + 1]) for way in ways]
        placed = (ring[~np.isnan(extract.lon[ring])] for ring in _closed(lines, extract.nodes))
        return [ring for ring in placed if len(ring) > 2]

    for way_id, tags in zip(extract.ids, extract.tags, strict=True):
        if "building" in tags or "highway" not in tags:
            yield Shape(tags, rings([way_id]), [])
    for tags, outer, inner in extract.multipolygons:
        yield Shape(tags, rings(outer), rings(inner))


def _closed(lines: list[Ints], nodes: Ints) -> Iterator[Ints]:
    """The rings that lines make, end to end, without their last point."""
    unused = {number: line for number, line in enumerate(lines) if len(line) > 1}
    ending_at = defaultdict(list)
    for number, line in unused.items():
        ending_at[nodes[line[0]]].append(number)
        ending_at[nodes[line[-1]]].append(number)
    while unused:
        _, ring = unused.popitem()
        while (end := nodes[ring[-1]]) != nodes[ring[0]]:
            following = next((number for number in ending_at[end] if number in unused), None)
            if following is None:
                break
            line = unused.pop(following)
            ring = np.r_[ring, line[1:] if nodes[line[0]] == end else line[-2::-1]]
        else:
            yield ring[:-1]


class Outlines:
    """Shapes that have an outer ring, measured all at once."""

    def __init__(self, shapes: Sequence[Shape], x: Floats, y: Floats) -> None:
        self._shapes = shapes
        self._xy = np.column_stack([x, y])
        rings = [ring for shape in shapes for ring in (*shape.outer, *shape.inner)]
        signs = [
            sign for shape in shapes for sign in [1] * len(shape.outer) + [-1] * len(shape.inner)
        ]
        counts = np.array([len(shape.outer) + len(shape.inner) for shape in shapes], int)
        shape_of_ring = np.repeat(np.arange(len(shapes)), counts)
        sizes = np.array([len(ring) for ring in rings], int)
        ring = np.repeat(np.arange(len(rings)), sizes)
        corners = self._xy[np.concatenate([np.zeros(0, int), *rings])]
        following = np.arange(1, len(corners) + 1)
        following[sizes.cumsum() - 1] -= sizes
        crossed = corners[:, 0] * corners[following, 1] - corners[:, 1] * corners[following, 0]
        self.areas: Array = np.bincount(shape_of_ring, abs(np.bincount(ring, crossed)) / 2 * signs)
        shape = shape_of_ring[ring]
        sums = np.column_stack([np.bincount(shape, each) for each in corners.T])
        self.centres = sums / np.bincount(shape)[:, None]
        self._reach = np.zeros(len(shapes))
        np.maximum.at(self._reach, shape, np.hypot(*(corners - self.centres[shape]).T))

    def holding(self, points: Floats) -> Ints:
        """The smallest shape around each point; -1 if there is none."""
        from matplotlib.path import Path
        from scipy.spatial import KDTree

        found = np.full(len(points), -1)
        if not (len(points) and len(self._shapes)):
            return found
        tree = KDTree(points)
        has_any = tree.query_ball_point(self.centres, self._reach, return_length=True) > 0
        largest_first = np.argsort(-self.areas, kind="stable")
        for number in largest_first[has_any[largest_first]]:
            shape = self._shapes[number]
            near = np.array(tree.query_ball_point(self.centres[number], self._reach[number]), int)
            is_inside = np.zeros(len(near), bool)
            for ring in (*shape.outer, *shape.inner):
                is_inside ^= Path(self._xy[ring]).contains_points(points[near])
            found[near[is_inside]] = number
        return found
