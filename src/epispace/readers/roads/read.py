"""Roads from any of their formats, told apart by content."""

from collections.abc import Mapping
from typing import Any

from epispace._forking import require_polars
from epispace.errors import EpispaceError, one_of
from epispace.readers import formats
from epispace.readers.files import is_file, members_of, path_of
from epispace.readers.opening import Bundle, transport_format_of
from epispace.readers.options import OPTIONS, reading_of
from epispace.readers.roads.gmns import read_gmns
from epispace.readers.roads.matsim_network import read_matsim_network
from epispace.readers.roads.osm.read import read_osm
from epispace.readers.roads.road_map import RoadMap

_NODE_FILES = ("node.csv", "nodes.csv")
_LINK_FILES = ("link.csv", "links.csv")
_TABLES = ("nodes", "links", "config")
_OPTIONS_TAKEN = {
    formats.GMNS: ("length_unit", "encoding", "separator", "decimal"),
    formats.MATSIM_NETWORK: ("length_unit",),
    formats.OSM: (),
}
_WANTED = (
    "Give a GMNS folder or zip with node.csv and link.csv, MATSim's network.xml, or an "
    "OpenStreetMap extract"
)


def read_roads(source: Any) -> RoadMap:
    """From a path, which may come with options; or from ``{"nodes": …, "links": …}``.

    Those are tables with the columns of GMNS. ``config`` and ``length_unit`` may go with them.
    """
    require_polars()
    if not is_file(source):
        return _from_tables(source)
    path = path_of(source)
    found = transport_format_of(source)
    if found is None and (is_gmns_table(source) or path.is_dir() or members_of(path)):
        found = formats.GMNS
    if found is None or found not in formats.ROADS:
        what = f"this is {found}, not" if found else "this is not"
        raise EpispaceError(f"{path}: {what} a road network. {_WANTED}.")
    reading = reading_of(source)
    reading.refuse(
        [key for key in OPTIONS if key not in _OPTIONS_TAKEN[found]], f"{path} is {found}"
    )
    if found == formats.OSM:
        return read_osm(path)
    if found == formats.MATSIM_NETWORK:
        return read_matsim_network(path, reading.length_unit)
    bundle = Bundle(source)
    nodes, links = bundle.file(*_NODE_FILES), bundle.file(*_LINK_FILES)
    if nodes is None or links is None:
        lacking = "node.csv" if nodes is None else "link.csv"
        raise EpispaceError(f"{bundle.path}: it has no {lacking}. {_WANTED}.")
    return read_gmns(bundle.name, nodes, links, bundle.file("config.csv"), reading.length_unit)


def is_gmns_table(source: Any) -> bool:
    """Whether a file has the name of GMNS's nodes or links."""
    return path_of(source).name.lower().removesuffix(".gz") in (*_NODE_FILES, *_LINK_FILES)


def _from_tables(source: Any) -> RoadMap:
    if not (isinstance(source, Mapping) and {"nodes", "links"} <= source.keys()):
        raise EpispaceError(
            f"roads: this {type(source).__name__} is not a road network. Give a path, or "
            '`{"nodes": table, "links": table}` with the columns of GMNS.'
        )
    for key in source:
        one_of("a key of the roads", key, (*_TABLES, "length_unit"))
    unit = reading_of({"length_unit": source.get("length_unit")}).length_unit
    return read_gmns("roads", source["nodes"], source["links"], source.get("config"), unit)
