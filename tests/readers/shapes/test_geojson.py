import json

import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.spaces.structure import Structure
from support import shared


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]


def collection(**shapes):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, "population": 100 * (k + 1), "rural": k > 0},
            "geometry": shape and {"type": shape[0], "coordinates": shape[1]},
        }
        for k, (name, shape) in enumerate(shapes.items())
    ]
    return {"type": "FeatureCollection", "features": features}


SHAPES = collection(
    holed=("Polygon", [box(0, 0, 4, 2)[::-1], box(2, 0.5, 4, 1.5)]),
    islands=("MultiPolygon", [[box(10, 0, 11, 1)], [box(12, 0, 15, 1)]]),
    point=("Point", [7, 8, 120]),
    astride=("MultiPolygon", [[box(179, 0, 180, 1)], [box(-180, 0, -177, 1)]]),
)


def test_places_lie_at_the_centroids_of_their_areas(write):
    path = write("map.json", json.dumps(SHAPES))
    for source in (path, SHAPES):
        places = es.Patches(source=source, contact="local").places
        assert places["id"].to_list() == ["holed", "islands", "point", "astride"]
        assert places["rural"].to_list() == [False, True, True, True]
        np.testing.assert_allclose(places["lon"], [10 / 6, 12.75, 7, -179])
        np.testing.assert_allclose(places["lat"], [1, 0.5, 8, 0.5])
    assert es.inspect(path).summary["places"] == 4


def test_outlines_follow_the_places_that_are_kept():
    space = es.Patches(source={"path": SHAPES, "where": "name != 'holed'"}, contact="local")
    drawn = {name: each[1] for name, each in Structure(space).map_coordinates.items()}
    assert drawn["outline_place"].tolist() == [0] * 12 + [2] * 12
    np.testing.assert_array_equal(drawn["outline_x"][:6], [10, 11, 11, 10, 10, np.nan])


def test_projected_coordinates_take_a_unit():
    shapes = collection(a=("Polygon", [box(500_000, 0, 502_000, 4000)]))
    space = es.Patches(source={"path": shapes, "length_unit": "m"}, contact="local")
    assert space.places.select("x", "y").row(0) == (501, 2)
    assert np.nanmax(Structure(space).map_coordinates["outline_x"][1]) == 502


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (json.dumps(collection(a=("LineString", box(0, 0, 1, 1)))), "feature 1: a LineString"),
        (json.dumps(collection(a=("Point", [1, 1]), b=None)), "feature 2: its geometry is missing"),
        (json.dumps(collection(a=("Polygon", [[1, 2]]))), "missing or damaged"),
        (json.dumps(collection()), "no features"),
        (json.dumps(SHAPES)[:-9], "GeoJSON is damaged"),
    ],
)
def test_what_is_no_place_is_refused(text, problem, write):
    with pytest.raises(es.EpispaceError, match=problem):
        es.Patches(source=write("map.geojson", text), contact="local")


def test_new_yorks_centroids_are_those_of_the_table():
    space = es.Patches(source=shared("commuting/NY_counties_2011.geojson"), contact="local")
    table = pl.read_csv(shared("commuting/NY_counties_2011.csv"))
    found = space.places.sort("id").select("id", "size", "lon", "lat")
    np.testing.assert_allclose(found.to_numpy(), table.to_numpy(), rtol=0, atol=5e-6)
