"""GMNS networks, from Lima's to those that are written by hand."""

import json
import sys
import zipfile

import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.readers.roads.read import read_roads
from support import in_process, shared

NODES = "node_id,x_coord,y_coord\n1,0,0\n2,600,0\n3,600,800\n"
ON_THE_GLOBE = "node_id,x_coord,y_coord\n1,10,60\n2,10.01075,60\n3,10.01075,60.00718\n"
SKETCH = "node_id,x_coord,y_coord\n1,0,0\n2,1,0\n3,1,1\n"
ZEROS = "node_id,x_coord,y_coord\n1,0,0\n2,0,0\n3,0,0\n"
ENDS = "link_id,from_node_id,to_node_id"
RING = f"{ENDS}\na,1,2\nb,2,3\nc,3,1\n"


def ring(column, *cells):
    rows = zip(RING.splitlines(), (column, *cells), strict=True)
    return "".join(f"{row},{cell}\n" for row, cell in rows)


@pytest.fixture
def network(write):
    def folder(links=RING, nodes=NODES, config=None):
        if config:
            write("config.csv", config)
        write("node.csv", nodes)
        return write("link.csv", links).parent

    return folder


def test_lima_is_in_feet_whatever_its_config_says():
    summary = json.loads(in_process("inspect", shared("roads/gmns_lima"), "--json"))
    assert (summary["kind"], summary["nodes"], summary["links"]) == ("roads", 2232, 6095)
    assert summary["length_km"] == pytest.approx(11_545_345 * 0.3048e-3)
    assert (summary["directed_links"], summary["walking_links"]) == (6095, 6095 - 161 - 66)
    [notice] = summary["notices"]
    assert "said to be in miles" in notice and "read as feet" in notice


def test_lima_lies_in_ohio():
    pytest.importorskip("rasterio")
    roads = read_roads(shared("roads/gmns_lima/link.csv"))
    assert roads.links.row(0, named=True)["speed"] == pytest.approx(25 * 0.44704)
    x, y = roads.projection(np.array([-84.105]), np.array([40.74]))
    assert np.hypot(roads.nodes["x"] - x[0], roads.nodes["y"] - y[0]).min() < 200


def test_only_the_projection_needs_rasterio(network, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    roads = read_roads(network(config="crs\nEPSG:32633\n"))
    with pytest.raises(es.EpispaceError, match=r"EPSG:32633.*needs Rasterio"):
        roads.projection(np.zeros(1), np.zeros(1))


def test_a_folder_a_zip_a_file_and_frames_give_the_same(network):
    folder = network()
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        archive.writestr("town/Node.csv", NODES)
        archive.writestr("town/Link.csv", RING)
        archive.writestr("__MACOSX/town/._Link.csv", "")
    frames = {"nodes": pl.read_csv(NODES.encode()), "links": pl.read_csv(RING.encode())}
    for source in (folder, folder / "all.zip", folder / "node.csv", frames):
        roads = read_roads(source)
        assert roads.links.rows() == [
            (name, start, (start + 1) % 3, length, 50 / 3.6, 1, True, True)
            for start, (name, length) in enumerate({"a": 600, "b": 800, "c": 1000}.items())
        ]
        assert [roads.counts[f"links_without_{key}"] for key in ("length", "speed")] == [3, 3]
        assert es.inspect(source).length_km == 2.4


@pytest.mark.parametrize(
    ("nodes", "lengths", "config", "metres", "notice"),
    [
        (NODES, (600, 800, 1000), None, 600, None),
        (NODES, (0.6, 0.8, 1), None, 600, None),
        (NODES, (600, 800, 1000), "mile,", 600, "read as metres"),
        (NODES, (0.6, 0.8, 1), "meter,", 600, "read as km"),
        (ON_THE_GLOBE, (0.6, 0.8, 1), None, 600, None),
        (ON_THE_GLOBE, (600, 800, 1000), "foot,4326", 600, "read as metres"),
        (ON_THE_GLOBE, (0.6, 0.8, 1), "mile,4326", 600, "read as km"),
        (ON_THE_GLOBE, (6, 8, 10), "km,4326", 6000, "read as stated"),
        (SKETCH, (750, 750, 750), None, 750, None),
        (SKETCH, (1, 1, 1.4), None, 1000, None),
        (SKETCH, (1, 1, 1.4), "mile,", 1609.344, None),
        (SKETCH, (7500, 7500, 7500), "meter,", 7500, None),
        (NODES, (2, 2, 40), "km,32633", 2000, None),
        (ZEROS, (2, 2, 3), None, 2000, None),
        (ZEROS, (20, 20, 30), "m,4326", 20, None),
    ],
)
def test_the_unit_of_lengths(network, nodes, lengths, config, metres, notice):
    config = config and f"long_length,crs\n{config}\n"
    roads = read_roads(network(ring("length", *lengths), nodes, config))
    assert roads.links["length"][0] == pytest.approx(metres)
    assert [notice in each for each in roads.remarks.notices] == [True] * bool(notice)


def test_degrees_become_metres(network):
    roads = read_roads(network(nodes=ON_THE_GLOBE))
    assert roads.links["length"].to_list() == pytest.approx([600, 800, 1000], rel=1e-3)
    x, y = roads.projection(np.array([10.0]), np.array([60.0]))
    assert (x[0], y[0], roads.metres_per_unit) == (roads.nodes["x"][0], roads.nodes["y"][0], None)


def test_web_mercator_at_60_north_is_half_its_nominal_size(network):
    nodes = "node_id,x_coord,y_coord\n1,0,8399738\n2,1200,8399738\n3,1200,8401338\n"
    roads = read_roads(network(nodes=nodes, config="crs\n3857\n"))
    assert roads.links["length"][0] == pytest.approx(600, rel=1e-3)


def test_the_coordinates_unit_can_be_given(network):
    roads = read_roads({"path": network(nodes=SKETCH), "length_unit": "km"})
    assert (roads.links["length"][0], roads.metres_per_unit) == (1000, 1000)


@pytest.mark.parametrize(
    ("links", "made", "rule"),
    [
        (ring("directed", "TRUE", 0, "true"), ["a", "b", "c", "b:reverse"], "second link"),
        (RING, ["a", "b", "c"], "as on a ring"),
        (f"{ENDS}\na,1,2\nb,2,1\nc,2,3\n", ["a", "b", "c"], "Most come with their reverse"),
        (f"{ENDS}\na,1,2\nb,2,3\n", ["a", "b", "a:reverse", "b:reverse"], "go both ways"),
    ],
)
def test_directions(network, links, made, rule):
    roads = read_roads(network(links))
    assert roads.links["id"].to_list() == made
    assert rule in roads.remarks.assumptions[-1]


@pytest.mark.parametrize(
    ("column", "cells", "cars", "walkers"),
    [
        ("allowed_uses", ("WALK", '"auto, bike"', ""), [0, 1, 1], [1, 0, 1]),
        ("facility_type", ("on-ramp", "footway", "highway"), [1, 0, 1], [0, 1, 1]),
        ("lanes", (0, 2, ""), [0, 1, 1], [1, 1, 1]),
    ],
)
def test_who_may_use_a_link(network, column, cells, cars, walkers):
    links = read_roads(network(ring(column, *cells))).links
    assert (links["cars"].to_list(), links["walkers"].to_list()) == (cars, walkers)


def test_zones_centroids_and_signals(network):
    nodes = "node_id,x_coord,y_coord,zone_id,node_type,ctrl_type\n"
    nodes += "1,0,0,7,Centroid,\n2,600,0,,,signal\n3,600,800,7.0,,no_control\n"
    found = read_roads(network(nodes=nodes)).nodes.select("zone", "is_centroid", "has_signal")
    assert found.rows() == [(7, True, False), (None, False, True), (7, False, False)]


def test_flawed_links_are_counted(network):
    links = ring("length", 600, 0, 1000) + "a,1,2,600\na,2,1,600\nd,3,3,50\ne,3,9,50\n"
    roads = read_roads(network(links, NODES + "1,0,0\n"))
    assert roads.links.select("id", "length").rows() == [
        ("a", 600),
        ("b", 800),
        ("c", 1000),
        ("a#2", 600),
    ]
    for key in (
        "repeated_nodes",
        "repeated_links",
        "renamed_links",
        "loops",
        "links_of_zero_length",
    ):
        assert roads.counts[key] == 1
    assert '"e" names the node "9"' in roads.remarks.notices[0]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"links": ring("length", 1, -2, 3)}, 'link.csv, line 3: length is "-2"'),
        ({"links": ring("free_speed", "fast", 2, 3)}, 'line 2: free_speed is "fast"'),
        ({"links": ring("directed", 1, 1, -1)}, 'line 4: directed is "-1"'),
        ({"links": "link_id,a,b\n1,1,2\n"}, "link.csv: it has no from_node_id or to_node_id"),
        ({"links": f"{ENDS}\na,7,8\n"}, 'names the node "7".*belong together'),
        ({"links": f"{ENDS}\na,1,1\n"}, "no link joins two different nodes"),
        ({"nodes": NODES + "2,5,5\n"}, 'node "2" is listed twice'),
        ({"nodes": NODES + "4,,5\n"}, "node.csv, line 5: x_coord is empty"),
        ({"nodes": ZEROS}, "no link has a length"),
        ({"config": "long_length,speed\nfurlong,mph\n"}, 'long_length is "furlong"'),
        ({"config": "crs\n4326\n"}, r"crs \(4326\) is in degrees.*length_unit"),
        (
            {"links": ring("length", 6e4, 8e4, 1e5), "config": "long_length,crs\nkm,32633\n"},
            "units contradict the coordinates",
        ),
    ],
)
def test_bad_files_are_refused_by_name(network, files, message):
    with pytest.raises(es.EpispaceError, match=message):
        read_roads(network(**files))


def test_other_sources_and_options_are_refused(network, write):
    with pytest.raises(es.EpispaceError, match="has no node.csv"):
        read_roads(write("link.csv", RING))
    folder = network(nodes=ON_THE_GLOBE, config="crs\n4326\n")
    for source, message in [
        ({"path": folder, "where": "lanes > 1"}, "`where` has no meaning"),
        ({"path": folder, "length_unit": "m"}, "`length_unit` has no meaning"),
        (write("trips.csv", "a,b\n1,2\n"), "not a road network"),
        (folder / "nowhere", "no such file"),
        ({"nodes": [], "links": [], "zones": []}, "a key of the roads"),
    ]:
        with pytest.raises(es.EpispaceError, match=message):
            read_roads(source)
    with pytest.raises(es.EpispaceError, match="GMNS road network.*town --roads"):
        es.Network(folder)
    assert es.inspect(folder / "link.csv", kind="network").pairs == 3
