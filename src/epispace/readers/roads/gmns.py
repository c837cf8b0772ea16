"""The General Modeling Network Specification: tables of nodes and links, and their units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace.errors import EpispaceError, listing
from epispace.readers import values
from epispace.readers.columns import Roles, read_columns
from epispace.readers.roads.listed import Stated, map_of
from epispace.readers.roads.road_map import RoadMap
from epispace.readers.roads.tally import Tally
from epispace.readers.table import Remarks, Table, as_text, plain_name

NODES = {
    "node_id": ("node_id", "id", "node"),
    "x_coord": ("x_coord", "x", "lon", "longitude"),
    "y_coord": ("y_coord", "y", "lat", "latitude"),
    **{name: (name,) for name in ("zone_id", "node_type", "ctrl_type")},
}
LINKS = {
    "link_id": ("link_id", "id"),
    "from_node_id": ("from_node_id", "from_node", "from"),
    "to_node_id": ("to_node_id", "to_node", "to"),
    "free_speed": ("free_speed", "speed"),
    "facility_type": ("facility_type", "link_type_name"),
    **{name: (name,) for name in ("directed", "length", "lanes", "allowed_uses", "capacity")},
}
_CONFIG = {name: (name,) for name in ("long_length", "short_length", "speed", "crs")}
_LENGTHS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), "km"),
    **dict.fromkeys(("ft", "foot", "feet", "usft", "ussurveyfoot"), "ft"),
    **dict.fromkeys(("mi", "mile", "miles"), "mi"),
}
_SPEEDS = {
    **dict.fromkeys(("kph", "kmh", "kmph", "kmhr", "kmperhour"), "km/h"),
    **dict.fromkeys(("mph", "mih", "milesperhour"), "mph"),
    **dict.fromkeys(("ms", "mps", "meterspersecond", "metrespersecond"), "m/s"),
}
_METRES_A_SECOND = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
_YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")
_MOST_LANES = 50
# Words in `allowed_uses` and `facility_type`
_CARS = r"\b(all|autos?|cars?|sov|hov\d*|drive|motor vehicles?|vehicles?)\b"
_WALKERS = r"\b(all|walk|walking|ped|pedestrians?|foot)\b"
_OTHER_USES = r"\b(bike|bicycle|bus|truck|rail|tram|transit|ferry|taxi|none)\b"
_FAST = r"freeway|motorway|interstate|expressway|ramp"
_PATH = (
    r"\b(foot ?(way|path)?|sidewalk|crosswalk|path|pedestrian|steps|walk(way)?|cycleway|bikeway)\b"
)
_TRACK = r"\b(rail(way)?|subway|tram|busway|ferry)\b"


class _Columns(NamedTuple):
    """A table whose columns are asked for by their names in GMNS. An absent one is empty."""

    table: Table
    found: dict[str, str]

    def is_filled(self, name: str) -> pl.Series:
        if name not in self.found:
            return pl.repeat(False, self.table.frame.height, eager=True)
        return self.table.is_filled(self.found[name])

    def text(self, name: str) -> pl.Series:
        if name not in self.found:
            return pl.repeat(None, self.table.frame.height, dtype=pl.String, eager=True)
        cells = as_text(self.table.frame[self.found[name]])
        return pl.select(pl.when(self.is_filled(name)).then(cells)).to_series()

    def words(self, name: str) -> pl.Series:
        return self.text(name).fill_null("").str.to_lowercase().str.replace_all("[_-]", " ")

    def amounts(self, name: str) -> pl.Series:
        texts = self.text(name)
        if not texts.count():
            return texts.cast(pl.Float64)
        found = values.as_floats(self.table, texts, strict=True)
        self.table.refuse_rows(
            texts.is_not_null() & ~found.is_between(0, 1e12).fill_null(False),
            lambda row: (
                f'{self.found[name]} is "{texts[row]}", but it must be a number, 0 or more. '
                "Correct it, or leave it empty."
            ),
        )
        return found

    def ids(self, name: str) -> pl.Series:
        return values.labels(self.table, self.found[name])


def read_gmns(name: str, nodes: Any, links: Any, config: Any, length_unit: str | None) -> RoadMap:
    """Each table is a file or a data frame; ``config`` may be None."""
    tally = Tally(name)
    of_nodes = _read(nodes, NODES, "nodes", ("node_id", "x_coord", "y_coord"))
    of_links = _read(links, LINKS, "links", ("from_node_id", "to_node_id"))
    stated, speed = _units(config, length_unit)
    if of_links.is_filled("free_speed").any():
        usual = "mph" if stated.long_length in ("mi", "ft") else "km/h"
        told = f"are in {speed}" if speed else f"name no unit, and were taken as {usual}"
        tally.notes.append(f"Speeds {told}.")
        speed = speed or usual
    listed = _links(of_links, _METRES_A_SECOND[speed or "km/h"], tally)
    roads = map_of(_nodes(of_nodes, tally), listed, stated, tally)
    read = Remarks().joined(of_nodes.table.remarks, of_links.table.remarks)
    return roads._replace(remarks=read.joined(roads.remarks))


def _read(source: Any, roles: Roles, what: str, needed: tuple[str, ...]) -> _Columns:
    table, found = read_columns(source, roles, None, what=what, takes=["length_unit"])
    if lacking := [name for name in needed if name not in found]:
        has = f"its columns are {listing(table.frame.columns[:12])}"
        raise EpispaceError(
            f"{table.name}: it has no {listing(lacking, 'or')}; "
            f"{has if table.has_header else 'no header was found'}. In GMNS, the {what} have "
            f"{listing(needed)}."
        )
    if unused := [name for name in table.frame.columns if name not in found.values()]:
        table.notes.append(f"Not used: {listing(unused)}.")
    return _Columns(table, found)


def _units(source: Any, length_unit: str | None) -> tuple[Stated, str | None]:
    if source is None:
        return Stated(None, None, None, length_unit), None
    if isinstance(source, Mapping) and "path" not in source:
        source = pl.DataFrame(dict(source))
    table, found = read_columns(source, _CONFIG, None, what="config", takes=["length_unit"])
    if not table.has_header or table.frame.height > 1:
        raise EpispaceError(
            f"{table.name}: it must have a header and one row, like `long_length,speed` above "
            "`km,kph`. Correct or remove it."
        )
    config = _Columns(table, found)

    def unit(name: str, known: Mapping[str, str]) -> str | None:
        word = config.text(name)[0]
        if word is not None and plain_name(word) not in known:
            raise EpispaceError(
                f'{table.name}: {name} is "{word}", which is no unit that is known. Write '
                f"{listing(dict.fromkeys(known.values()), 'or')}."
            )
        return word and known[plain_name(word)]

    lengths = unit("long_length", _LENGTHS), unit("short_length", _LENGTHS)
    return Stated(config.text("crs")[0], *lengths, length_unit), unit("speed", _SPEEDS)


def _nodes(nodes: _Columns, tally: Tally) -> pl.DataFrame:
    ids = nodes.ids("node_id")
    zones = nodes.text("zone_id").str.replace(r"^(-?\d+)[.,]0+$", "$1")
    if zones.count() and values.natural_labels(zones.drop_nulls()).dtype != pl.String:
        zones = zones.cast(pl.Int64)
    is_centroid = nodes.words("node_type").str.contains("centroid")
    is_namesake = as_text(zones).eq_missing(as_text(ids))
    is_usual = 0.8 * zones.drop_nulls().n_unique() <= is_namesake.sum() < zones.count() / 3
    if not is_centroid.any() and is_usual:
        is_centroid = is_namesake
        tally.notes.append("Of a zone's nodes, the one with the zone's id is its centroid.")
    control = nodes.words("ctrl_type")
    return pl.DataFrame(
        {
            "id": ids,
            "x": values.numbers(nodes.table, nodes.found["x_coord"]),
            "y": values.numbers(nodes.table, nodes.found["y_coord"]),
            "zone": zones,
            "is_centroid": is_centroid,
            "has_signal": control.str.contains(r"^(traffic )?signal") | (control == "1"),
        }
    )


def _links(links: _Columns, speed_unit: float, tally: Tally) -> pl.DataFrame:
    table = links.table
    ids = pl.Series(np.arange(1, table.frame.height + 1))
    if "link_id" in links.found:
        ids = links.ids("link_id")
    else:
        tally.notes.append("There is no link_id, so the links are numbered from 1.")
    lanes = links.amounts("lanes")
    table.refuse_rows(
        (lanes > _MOST_LANES).fill_null(False),
        lambda row: f"lanes is {lanes[row]:g}, but it can be {_MOST_LANES} at most. Correct it.",
    )
    cars, walkers = _uses(links, tally)
    if links.is_filled("capacity").any():
        tally.notes.append("`capacity` is not used: it follows from the lanes and the speed.")
    return pl.DataFrame(
        {
            "id": as_text(ids),
            "from": links.ids("from_node_id"),
            "to": links.ids("to_node_id"),
            "length": links.amounts("length"),
            "speed": links.amounts("free_speed") * speed_unit,
            "lanes": lanes,
            "cars": cars & lanes.ne_missing(0),
            "walkers": walkers,
            "two_way": _is_two_way(links),
        }
    )


def _uses(links: _Columns, tally: Tally) -> tuple[pl.Series, pl.Series]:
    uses, kind = links.words("allowed_uses"), links.words("facility_type")
    is_told = uses.str.contains(f"{_CARS}|{_WALKERS}|{_OTHER_USES}")
    if len(unknown := uses.filter(~is_told & (uses != ""))):
        tally.notices.append(
            f"allowed_uses names no known use in {len(unknown):,} of its rows, such as "
            f'"{unknown[0]}", so facility_type decided there. Write auto, walk or all.'
        )
    is_path, is_track = kind.str.contains(_PATH), kind.str.contains(_TRACK)
    cars = uses.str.contains(_CARS).zip_with(is_told, ~is_path & ~is_track)
    walkers = uses.str.contains(_WALKERS).zip_with(is_told, ~is_track)
    tally.notes.append(
        "Cars and walkers may use every link, unless allowed_uses, facility_type or 0 lanes rule "
        "them out. Nobody walks on freeways or ramps."
    )
    return cars, walkers & (is_path | ~kind.str.contains(_FAST))


def _is_two_way(links: _Columns) -> pl.Series:
    written = links.text("directed")
    said = written.str.to_lowercase().str.replace(r"[.,]0+$", "")
    links.table.refuse_rows(
        ~said.is_in([*_YES, *_NO]).fill_null(True),
        lambda row: f'directed is "{written[row]}". Write true for one way, or false for both.',
    )
    return said.is_in(_NO)
