"""Streets and buildings, on maps drawn in metres at the equator."""

import bz2
import sys

import pytest

import epispace as es
from epispace.readers.roads.osm.street_tags import street_of
from epispace.readers.roads.read import read_roads
from support import shared

pytest.importorskip("osmium")


class Map:
    def __init__(self, sign=1):
        self.sign = sign
        self.ids = {}
        self.nodes = []
        self.others = []

    def node(self, x, y, **tags):
        if (x, y) not in self.ids:
            self.ids[x, y] = self.sign * (len(self.ids) + 1)
            at = f'lon="{x / 111_319.5:.7f}" lat="{y / 110_574.3:.7f}"'
            self.nodes.append(f'<node id="{self.ids[x, y]}" {at}>{spelt(tags)}</node>')
        return self.ids[x, y]

    def way(self, *points, **tags):
        refs = "".join(f'<nd ref="{self.node(*at) if at else 9999}"/>' for at in points)
        self.others.append(f'<way id="{len(self.others) + 1}">{refs}{spelt(tags)}</way>')
        return len(self.others)

    def square(self, x, y, side, **tags):
        return self.way((x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y), **tags)

    @property
    def xml(self):
        """The nodes come last and backwards, as the Overpass API may give them."""
        return f'<osm version="0.6">{"".join(self.others + self.nodes[::-1])}</osm>'


def spelt(tags):
    return "".join(
        f'<tag k="{key.replace("__", ":")}" v="{value}"/>' for key, value in tags.items()
    )


def test_the_extract_gives_its_counts_in_both_forms():
    packed, text = (read_roads(shared(f"roads/osm/test.osm.{form}")) for form in ("pbf", "gz"))
    right = {"nodes": 14_222, "ways": 2653, "relations": 5, "buildings": 2219, "highways": 343}
    assert packed.counts.items() >= (right | {"highways_with_missing_nodes": 55}).items()
    assert packed.links.equals(text.links) and packed.buildings.equals(text.buildings)
    assert packed.links.filter("walkers")["length"].max() < 400
    assert packed.links["id"].is_unique().all()
    assert {"home", "school", "workplace", "shop"} == set(packed.buildings["kind"])


@pytest.mark.parametrize("sign", [1, -1])
def test_ways_are_cut_at_junctions_and_gaps(write, sign):
    town = Map(sign)
    town.way((0, 0), (30, 40), (60, 0), (160, 0), highway="residential")
    town.way((60, 0), (60, -50), None, (60, -90), (60, -100), highway="primary", oneway="-1")
    town.way((0, 0), (0, -70), highway="footway")
    town.way((0, 0), (-70, 0), highway="construction")
    roads = read_roads(write("map.osm.bz2", bz2.compress(town.xml.encode())))
    links = {
        name: (round(length), cars)
        for name, length, cars in roads.links["id", "length", "cars"].rows()
    }
    both_ways = {"1:1": (100, True), "1:2": (100, True), "3:1": (70, False)}
    backward = both_ways | {"2:1": (50, True), "2:2": (10, True)}
    assert links == both_ways | {f"{name}:reverse": link for name, link in backward.items()}
    assert (roads.counts["highways_with_missing_nodes"], roads.counts["highways_left_out"]) == (
        1,
        1,
    )
    assert (roads.counts["nodes"], roads.buildings) == (9, None)


def test_long_streets_and_loops_are_cut(write):
    town = Map()
    town.way((0, 0), (1000, 0), highway="residential", oneway="yes")
    town.way((0, 50), (1000, 50), highway="motorway")
    town.square(0, 100, 20, highway="tertiary", junction="roundabout")
    links = read_roads(write("map.osm", town.xml)).links
    assert links["length"].round().to_list() == [250] * 4 + [1000, 40, 40]
    assert (links["start"] != links["end"]).all()


def test_a_signal_moves_to_its_junction(write):
    town = Map()
    town.node(90, 0, highway="traffic_signals")
    midway = town.node(200, 0, highway="traffic_signals")
    town.way((0, 0), (90, 0), (100, 0), (200, 0), (300, 0), highway="primary")
    town.way((100, 0), (100, 100), highway="primary")
    roads = read_roads(write("map.osm", town.xml))
    assert set(roads.nodes.filter("has_signal")["id"]) == {town.node(100, 0), midway}
    assert roads.counts["signals_moved"] == 1


@pytest.mark.parametrize(
    ("tags", "street"),
    [
        ({"maxspeed": "30 mph", "lanes": "4"}, (2, 2, 48, True)),
        ({"maxspeed": "DE:urban", "lanes": "3", "lanes:forward": "2"}, (2, 1, 50, True)),
        ({"maxspeed": "signals", "oneway": "yes", "lanes": "3"}, (3, 0, 60, True)),
        ({"highway": "motorway"}, (2, 0, 110, False)),
        ({"foot": "no"}, (1, 1, 60, False)),
        ({"motor_vehicle": "no"}, (0, 0, 5, True)),
        ({"access": "private", "foot": "yes"}, (0, 0, 5, True)),
        ({"access": "private"}, None),
    ],
)
def test_tags(tags, street):
    found = street_of({"highway": "primary"} | tags)
    assert (found and (*found[:2], round(3.6 * found.speed), found.walkers)) == street


def test_buildings_get_their_kinds_and_floors(write):
    town = Map()
    town.way((0, -10), (900, -10), highway="residential")
    town.square(0, 0, 10, building="house", building__levels=2)
    town.square(100, 0, 10, building="yes")
    town.node(105, 5, amenity="cafe")
    town.square(190, -5, 150, landuse="industrial")
    town.square(200, 0, 10, building="yes")
    town.square(290, -2, 30, amenity="school")
    town.square(300, 0, 10, building="yes")
    town.square(400, 0, 10, building="garage")
    town.square(420, 0, 4, building="yes")
    town.square(500, 0, 10, building="yes")
    town.square(600, 0, 30, building="yes")
    town.node(700, 0, shop="bakery")
    town.node(710, 0, amenity="bench")
    town.way((720, 0), None, (730, 0), (720, 0), building="yes")
    halves = [town.way((800, 0), corner, (830, 30)) for corner in ((830, 0), (800, 30))]
    roles = dict.fromkeys(halves, "outer") | {town.square(810, 10, 10): "inner"}
    members = "".join(f'<member type="way" ref="{way}" role="{r}"/>' for way, r in roles.items())
    tags = spelt({"type": "multipolygon", "building": "hospital"})
    town.others.append(f'<relation id="1">{members}{tags}</relation>')
    roads = read_roads(write("map.osm", town.xml))
    found = roads.buildings.sort("x")
    kinds = ["home", "restaurant", "workplace", "school", "home", "workplace", "shop", "hospital"]
    assert found["kind"].to_list() == kinds
    assert found["floor_area"].to_list() == pytest.approx(
        [200, *[100] * 4, 900, 100, 800], rel=0.01
    )
    assert (roads.counts["buildings_left_out"], roads.counts["buildings_without_outline"]) == (2, 1)


def test_bad_extracts_are_refused_by_name(write, monkeypatch):
    town = Map()
    town.square(0, 0, 10, building="house")
    path = write("map.osm", town.xml)
    for source, message in [
        (path, "no street or path"),
        (write("empty.osm", Map().xml), "no way whose nodes"),
        (write("short.osm", town.xml[:-9]), "cannot be read"),
        (write("entity.osm", f'<!DOCTYPE osm [<!ENTITY a "b">]>{town.xml}'), "entities"),
        ({"path": path, "length_unit": "m"}, "`length_unit` has no meaning"),
    ]:
        with pytest.raises(es.EpispaceError, match=message):
            read_roads(source)
    with pytest.raises(es.EpispaceError, match="OpenStreetMap file.*`epispace traffic`"):
        es.Contacts(path)
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(es.EpispaceError, match=r"needs osmium.*\[geo\]"):
        read_roads(path)
