"""MATSim's network.xml, in versions 1 and 2."""

import re
from pathlib import Path
from typing import Any

import polars as pl

from epispace.errors import EpispaceError
from epispace.readers import values
from epispace.readers.matsim.elements import Attributes, needed, number, walk
from epispace.readers.roads.listed import Stated, map_of
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.roads.tally import Tally

_NODES = {"id": pl.String, "x": pl.Float64, "y": pl.Float64}
_LINKS = {
    **dict.fromkeys(("id", "from", "to", "modes"), pl.String),
    **dict.fromkeys(("length", "speed", "lanes"), pl.Float64),
}
_TRANSIT = (
    r"pt|bus|rail|train|tram|subway|metro|light_rail|ferry|funicular|artificial|stopfacilitylink"
)
_ONLY_TRANSIT = rf"^(({_TRANSIT}),?)+$"


class _Network:
    def __init__(self) -> None:
        self.nodes: list[tuple[Any, ...]] = []
        self.links: list[tuple[Any, ...]] = []
        self.crs: str | None = None
        self._attribute: str | None = None

    def opens(self, tag: str, given: Attributes) -> None:
        if tag == "node":
            self.nodes.append((needed(tag, given, "id"), *(number(tag, given, k) for k in "xy")))
        elif tag == "link":
            if given.get("freespeed") == "Infinity":  # as on links made for transit
                del given["freespeed"]
            ids = (needed(tag, given, key) for key in ("id", "from", "to"))
            sizes = (
                number(tag, given, key, least=0) if key in given else None
                for key in ("length", "freespeed", "permlanes")
            )
            modes = re.sub(r"\s", "", given.get("modes", "car")).lower()
            self.links.append((*ids, modes, *sizes))
        elif tag == "attribute":
            self._attribute = given.get("name")

    def closes(self, tag: str, text: str) -> None:
        if tag == "attribute" and self._attribute == "coordinateReferenceSystem":
            self.crs = text


def read_matsim_network(path: Path, length_unit: str | None) -> RoadMap:
    network = _Network()
    walk(path, network.opens, network.closes)
    if not (network.nodes and network.links):
        raise EpispaceError(
            f"{path.name}: it has no {'links' if network.nodes else 'nodes'}. Check that it is "
            "MATSim's network."
        )
    nodes = pl.DataFrame(network.nodes, _NODES, orient="row")
    nodes = nodes.with_columns(
        id=values.natural_labels(nodes["id"]),
        zone=pl.lit(None, pl.String),
        is_centroid=False,
        has_signal=False,
    )
    links = pl.DataFrame(network.links, _LINKS, orient="row").with_columns(
        pl.col("lanes").clip(upper_bound=50),  # links made for transit have thousands
        cars=pl.col("modes").str.contains(r"(^|,)car(,|$)") & pl.col("lanes").ne_missing(0),
        walkers=~pl.col("modes").str.contains(_ONLY_TRANSIT),
        two_way=False,
    )
    tally = Tally(path.name)
    tally.notes.append(
        "Each link is one way. Cars use those whose `modes` include car, or that have no `modes`, "
        "and walkers all that are not for transit alone. Lanes are rounded, to 1 at least. "
        "`capacity` is not used: it follows from the lanes and the speed."
    )
    return map_of(nodes, links, Stated(network.crs, "m", "m", length_unit), tally)
