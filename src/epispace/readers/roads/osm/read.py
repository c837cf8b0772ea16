"""An extract as a map of roads and buildings."""

from pathlib import Path

import numpy as np

from epispace.errors import EpispaceError
from epispace.readers.roads.listed import count_uses
from epispace.readers.roads.osm.buildings import buildings_of
from epispace.readers.roads.osm.extract import read_extract
from epispace.readers.roads.osm.streets import streets_of
from epispace.readers.roads.plane import plane_around
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.roads.tally import Tally


def read_osm(path: Path) -> RoadMap:
    extract = read_extract(path)
    is_placed = ~np.isnan(extract.lon)
    if not is_placed.any():
        raise EpispaceError(
            f"{path.name}: it has no way whose nodes are in the file. Export the ways that have "
            "`highway`, together with their nodes."
        )
    plane = plane_around(extract.lon[is_placed], extract.lat[is_placed])
    tally = Tally(path.name)
    tally.counts |= extract.counts
    tally.notes.append("Coordinates were projected to a local plane.")
    nodes, links = streets_of(extract, *plane(extract.lon, extract.lat), tally)
    count_uses(nodes, links, tally)
    buildings = buildings_of(extract, plane, tally)
    return RoadMap(path.name, nodes, links, buildings, plane, None, tally.counts, tally.remarks)
