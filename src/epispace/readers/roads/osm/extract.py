"""What is of use in an OpenStreetMap file, read with osmium."""

from array import array
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError, shortened
from epispace.readers.files import read_bytes
from epispace.readers.roads.osm.place_tags import AREA_KEYS, USE_KEYS

Tags = dict[str, str]

_PER_DEGREE = 10_000_000  # osmium's whole coordinates
_INDEX_BYTES = 16  # for each node in its sparse index


class Spot(NamedTuple):
    id: int
    lon: float
    lat: float
    tags: Tags


class Multipolygon(NamedTuple):
    tags: Tags
    outer: list[int]  # ids of ways
    inner: list[int]


class Extract(NamedTuple):
    """The points of way k are ``first[k]`` up to ``first[k + 1]``. A missing one lies at NaN."""

    ids: list[int]
    tags: list[Tags]
    first: Ints
    nodes: Ints
    lon: Floats
    lat: Floats
    spots: list[Spot]
    multipolygons: list[Multipolygon]
    counts: dict[str, int]


def read_extract(path: Path) -> Extract:
    try:
        import osmium
    except ImportError:
        raise EpispaceError(
            f"{path}: OpenStreetMap needs osmium. In the epispace checkout, run: "
            'pip install ".[geo]"'
        ) from None
    content = read_bytes(path)
    try:
        return _extract(osmium, osmium.io.FileBuffer(content, "osm" if content[0] else "pbf"))
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise EpispaceError(
            f"{path}: the OpenStreetMap file cannot be read ({shortened(str(error))}). Download or "
            "export it again."
        ) from None


def _extract(osmium: Any, file: Any) -> Extract:
    """One pass for each kind of object, since a file may list them in any order."""
    multipolygons, relations = _multipolygons(osmium, file)
    members = {way for each in multipolygons for way in (*each.outer, *each.inner)}
    index = osmium.index.create_map("sparse_mem_array")
    locations = osmium.NodeLocationsForWays(index)
    locations.ignore_errors()
    tagged = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
    spots = [
        Spot(node.id, node.lon, node.lat, dict(node.tags))
        for node in tagged.with_filter(osmium.filter.KeyFilter("highway", *USE_KEYS))
        if node.location.valid()
    ]
    ids: dict[int, Tags] = {}
    first = [0]
    points = array("q")
    ways = 0
    for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(locations):
        ways += 1
        tags = dict(way.tags)
        is_wanted = "highway" in tags or way.id in members or not tags.keys().isdisjoint(AREA_KEYS)
        if is_wanted and way.id not in ids:  # extracts that were joined list a way twice
            ids[way.id] = tags
            for node in way.nodes:
                at = node.location
                points.extend((node.ref, at.x, at.y))
            first.append(len(points) // 3)
    nodes, x, y = np.array(points).reshape(-1, 3).T
    drafts = _place_drafts(osmium, file, nodes, x, y) if (nodes < 0).any() else 0
    is_placed = (abs(x) <= 180 * _PER_DEGREE) & (abs(y) <= 90 * _PER_DEGREE)
    lon, lat = (np.where(is_placed, each / _PER_DEGREE, np.nan) for each in (x, y))
    listed = index.used_memory() // _INDEX_BYTES + drafts
    counts = {"nodes": listed, "ways": ways, "relations": relations}
    return Extract(
        list(ids),
        list(ids.values()),
        np.array(first),
        nodes,
        lon,
        lat,
        spots,
        multipolygons,
        counts,
    )


def _multipolygons(osmium: Any, file: Any) -> tuple[list[Multipolygon], int]:
    """And how many relations there are in all."""
    found = []
    relations = 0
    for relation in osmium.FileProcessor(file, osmium.osm.RELATION):
        relations += 1
        tags = relation.tags
        if tags.get("type") == "multipolygon" and any(key in tags for key in AREA_KEYS):
            ways = [(each.ref, each.role) for each in relation.members if each.type == "w"]
            outer = [way for way, role in ways if role != "inner"]
            inner = [way for way, role in ways if role == "inner"]
            found.append(Multipolygon(dict(tags), outer, inner))
    return found, relations


def _place_drafts(osmium: Any, file: Any, nodes: Ints, x: Ints, y: Ints) -> int:
    """Editors give new nodes negative ids, which osmium's index passes over. Counts them."""
    drafts = {
        node.id: (node.location.x, node.location.y)
        for node in osmium.FileProcessor(file, osmium.osm.NODE)
        if node.id < 0
    }
    for point in np.flatnonzero(nodes < 0):
        x[point], y[point] = drafts.get(nodes[point], (x[point], y[point]))
    return len(drafts)
