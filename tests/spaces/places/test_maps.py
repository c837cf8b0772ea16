import gzip

import numpy as np
import pytest

import epispace as es
from epispace.spaces.places.kernels import distances, positions
from epispace.spaces.structure import Structure
from support import shared, sir

GRID = (
    "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 59.5\ncellsize 0.5\nNODATA_value -9999\n5 0 "
    "-9999\n1.4 2.3 7.3\n"
)
KERNELS = [
    {"kernel": "exponential", "range": 5},
    {"kernel": "gaussian", "range": 10, "own": 0.9},
    {"kernel": "power", "range": 1, "exponent": 2.5},
    {"kernel": "gravity", "range": 2, "exponent": 2},
]


def worldpop():
    return np.loadtxt(gzip.open(shared("rasters/wpop_us_terr.txt.gz")))


def test_an_ascii_grid_is_read_north_up_with_its_gaps_and_its_total(write):
    space = es.Patches(
        source=write("people.asc", GRID), contact={"kernel": "exponential", "range": 30}
    )
    result = es.simulate(sir(), space, initial={"I": 1}, until=1, record="fields")
    assert result.x.values.tolist() == [10.25, 10.75, 11.25]
    assert result.y.values.tolist() == [59.75, 60.25]
    np.testing.assert_array_equal(result.patch_size, [[2, 5], [2, 0], [7, np.nan]])
    weights = Structure(space).geometry.reach().matrix.toarray()[0]
    east, north = -30 * np.log(weights[[2, 1]] / weights[0])
    assert (east, north) == pytest.approx((55.6 * np.cos(np.radians(59.75)), 55.6), rel=1e-3)
    assert weights[5] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID[:-5], "5 values for 2 × 3 cells"),
        (GRID.replace("cellsize 0.5\n", ""), "lacks 'cellsize'"),
        (GRID.replace("5 0", "5 -1"), "such as -1"),
        ("1 2 30\n2 3 40\n", "could be degrees or not"),
        ("lon,lat,size\n10,95,3\n", "line 2: longitude 10, latitude 95"),
        ("x,y,herd\n1,2,3\n", "the number of individuals"),
    ],
)
def test_a_bad_map_is_refused(text, message, write):
    with pytest.raises(es.EpispaceError, match=message):
        es.Patches(source=write("map.txt", text), contact="local")


@pytest.mark.parametrize("contact", [*KERNELS[:3], "neighbours"])
@pytest.mark.parametrize("periodic", [True, False])
def test_weights_on_a_grid_sum_to_one_and_over_the_images(contact, periodic):
    reach = Structure(
        es.Patches(12, per_patch=1, spacing=2, contact=contact, periodic=periodic)
    ).geometry.reach()
    weights = reach.matrix.toarray()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    if contact != "neighbours":
        images = 24 * np.arange(-100_000 * periodic, 100_000 * periodic + 1)
        kernel = Structure(es.Patches(3, per_patch=1, contact=contact)).geometry.kernel
        expected = kernel(abs(2 * np.arange(1, 12)[:, None] + images)).sum(axis=1)
        np.testing.assert_allclose(
            weights[0, 1:] / weights[0, 1], expected / expected[0], rtol=1e-6
        )


@pytest.mark.parametrize("contact", KERNELS)
@pytest.mark.parametrize("source", ["clustered", "worldpop", "puerto rico"])
def test_the_fast_sum_equals_the_sum_over_all_pairs(contact, source):
    random = np.random.default_rng(1)
    if source == "clustered":
        spread = random.normal(random.uniform(-1, 1, (2, 5, 1)), 0.2, (2, 5, 400)).reshape(2, -1)
        x, y = spread + np.array([[179.9], [60]])
        x, sizes = (x + 180) % 360 - 180, random.integers(1, 999, 2000)
    else:
        rows = worldpop()
        rows = rows[rows[:, 4] == 560500] if source == "puerto rico" else rows
        x, y, sizes = rows[random.choice(len(rows), 2000, replace=False), :3].T
    cells = Structure(
        es.Patches(source={"lon": x, "lat": y, "size": sizes}, contact=contact)
    ).geometry
    assert cells.reach().matrix is None
    at = positions(x, y, degrees=True)
    weights = cells.kernel(distances(at[:, None], at, degrees=True))
    weights *= sizes if contact["kernel"] == "gravity" else 1
    keeps = np.ones(2000, bool)
    if "own" in contact:  # a place with nobody in reach keeps all its contact
        np.fill_diagonal(weights, 0)
        keeps = weights.sum(axis=1) > 1e-4
        weights = 0.1 * weights / weights.sum(axis=1, keepdims=True).clip(1e-300) + 0.9 * np.eye(
            2000
        )
    weights /= weights.sum(axis=1, keepdims=True)
    fast = np.array([cells.reach()(unit) for unit in np.eye(2000)[::5]]).T
    assert abs(fast - weights[:, ::5])[keeps].sum(axis=1).max() < 0.005
    np.testing.assert_allclose(
        cells.reach()(sizes.astype(float))[keeps], (weights @ sizes)[keeps], rtol=0.005
    )


def test_an_outbreak_on_sao_miguel_keeps_its_people_and_draws_its_maps():
    pytest.importorskip("rasterio", reason="the geo extra is not installed")
    path = shared("rasters/sao_miguel_gpw_v411_2020_count_2020.tif")
    assert [es.inspect(path, kind="patches").summary[k] for k in ("rows", "places", "people")] == [
        48 * 96,
        1242,
        145_603,
    ]
    initial = {"I": {"count": 20, "where": "x < -25.7"}}
    result = es.simulate(
        sir(), es.Patches(source=path), initial=initial, until=200, seed=1, record="snapshots"
    )
    assert (result.counts.sum("compartment") == 145_603).all()
    assert (
        result.arrival.sel(x=slice(None, -25.7)).mean()
        < result.arrival.sel(x=slice(-25.6, None)).mean()
    )
    assert {"arrival", "population", "animation"} <= es.figures(result).keys()


def test_an_outbreak_on_all_the_worldpop_places_keeps_their_people():
    space = es.Patches(
        source=shared("rasters/wpop_us_terr.txt.gz"), contact={"kernel": "exponential", "range": 2}
    )
    initial = {"I": {"count": 50, "where": "column_5 = 560500 AND x < -67"}}
    result = es.simulate(
        sir(), space, initial=initial, until=10, step=0.1, seed=1, record="fields", every=10
    )
    assert (result.sizes["place"], space.size) == (45_332, 6_163_996)
    assert (result.fields.sum("compartment") == result.patch_size).all()
    assert result.cases > 500
    assert (result.x[result.fields[0, -1, 1] > 0] > -68).all()


@pytest.mark.parametrize("count", [40, 12_000])
def test_scattered_places_are_drawn_and_keep_their_people(count, tmp_path):
    random = np.random.default_rng(1)
    table = {"lon": random.uniform(0, 3, count), "lat": random.uniform(50, 52, count)}
    space = es.Patches(
        source=table | {"size": random.integers(50, size=count)},
        contact={"kernel": "gaussian", "range": 1},
    )
    initial = {"I": {"count": 5, "where": "lon < 1"}}
    result = es.simulate(
        sir(), space, initial=initial, until=2, every=1, step=0.1, seed=1, record="snapshots"
    )
    assert (result.snapshots.sum("compartment") == space.places["size"].to_numpy()).all()
    assert "data:image/gif" in es.write_report(result, tmp_path).read_text("utf-8")
