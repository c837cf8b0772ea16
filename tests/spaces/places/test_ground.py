"""Maps at their true size and scale."""

import numpy as np
import pytest

import epispace as es
from epispace.spaces.structure import Structure
from support import sir

RADIUS = 6371.0088
MERCATOR = 6_378_137 * np.pi  # metres from the middle to the edge
GRID = "ncols 2\nnrows 1\nxllcorner 500000\nyllcorner 4100000\ncellsize 500\n8 -1\n"
YEARS = "town,year,x,y,population\n" + "".join(
    f"t{k},{year},{k},{k % 3},{100 + year - 2019}\n" for k in range(7) for year in (2019, 2020)
)


@pytest.fixture
def geotiff(tmp_path):
    rasterio = pytest.importorskip("rasterio", reason="the geo extra is not installed")

    def write(crs, west, north, step, values):
        at = rasterio.Affine(step, 0, west, 0, -step, north)
        shape = dict(zip(("height", "width"), values.shape, strict=True))
        with rasterio.open(
            tmp_path / "map.tif",
            "w",
            "GTiff",
            count=1,
            dtype="float64",
            crs=crs,
            transform=at,
            **shape,
        ) as file:
            file.write(values, 1)
        return tmp_path / "map.tif"

    return write


def test_densities_cover_the_globe_with_its_area(write):
    text = "ncols 36\nnrows 18\nxllcorner -180\nyllcorner -90\ncellsize 10\n" + "1 " * 648
    space = es.Patches(source={"path": write("g.asc", text), "values": "density"})
    assert space.size == round(4 * np.pi * RADIUS**2)
    assert "goes round the globe" in space.assumptions[0]


def test_a_utm_zone_keeps_its_own_scale(geotiff):
    path = geotiff("EPSG:32633", 400_000, 6_000_000, 500, np.full((3, 3), 40.0))
    space = es.Patches(source={"path": path, "values": "density"})
    assert space.size == 90 and np.diff(np.unique(space.places["x"])).tolist() == [0.5, 0.5]


def test_a_mercator_world_has_true_areas_and_distances_and_wraps(geotiff):
    step = MERCATOR / 90
    path = geotiff("EPSG:3857", -MERCATOR, 40 * step, step, np.ones((40, 180)))
    space = es.Patches(source={"path": path, "values": "density"})
    assert space.size == pytest.approx(2 * np.pi * RADIUS**2 * np.tanh(40 * np.pi / 90), rel=1e-3)
    hops = Structure(space).geometry.hops
    for row in (0, 39):  # the first column's cell, and the last's beside it
        width = RADIUS * np.radians(2) / np.cosh((row + 0.5) * np.pi / 90)
        assert hops[row, 179 * 40 + row] ** -0.5 == pytest.approx(width, rel=1e-3)


def test_a_sheared_equal_area_map_keeps_its_areas_and_runs(geotiff):
    path = geotiff("ESRI:54009", 10_000_000, 4_500_000, 1000, np.full((4, 4), 100.0))
    contact = {"kernel": "exponential", "range": 2}
    space = es.Patches(source={"path": path, "values": "density"}, contact=contact)
    assert space.size == pytest.approx(1600, rel=0.01)
    assert "measured on the globe" in space.assumptions[0]
    initial = {"I": {"count": 5, "where": "lon > 100"}}
    result = es.simulate(
        sir(), space, initial=initial, until=9, method="deterministic", record="snapshots"
    )
    assert es.figures(result)["population"].axes[0].get_xlabel() == "x"


def test_a_grid_without_a_unit_takes_one(write):
    path = write("g.asc", GRID)
    with pytest.raises(es.EpispaceError, match="--read missing=-1"):
        es.inspect(path)
    assert "too large for km" in es.inspect({"path": path, "missing": -1}).notices[0]
    density = {"path": path, "missing": -1, "values": "density"}
    with pytest.raises(es.EpispaceError, match="--read length_unit=m"):
        es.inspect(density)
    answer = es.inspect(density | {"length_unit": "metres"})
    assert (answer.people, answer.places, answer.notices) == (2, 1, [])


def test_metres_draw_a_notice_unless_the_range_is_in_metres_too(write):
    path = write("p.csv", "x,y,size\n500000,4100000,5\n503000,4100000,5\n")

    def patches(source, reach):
        return Structure(es.Patches(source=source, contact={"kernel": "gaussian", "range": reach}))

    assert "2 places are too large for km" in patches(path, 5).notices[0]
    metres, km = patches(path, 5000), patches({"path": path, "length_unit": "m"}, 5)
    assert metres.notices == km.notices == ()
    weights = [each.geometry.reach().matrix.toarray() for each in (metres, km)]
    np.testing.assert_allclose(*weights)


def test_a_place_that_is_listed_for_each_year_draws_a_notice(write):
    path = write("p.csv", YEARS)
    [notice] = es.inspect(path).notices
    assert "14 rows lie at only 7 places" in notice and '"where=year = 2020"' in notice
    answer = es.inspect({"path": path, "where": "year = 2020"})
    assert (answer.people, answer.notices) == (707, [])


def test_a_part_of_a_date_is_not_the_time_of_arrival():
    dates = [f"2024-{3 + k // 4:02}-{1 + 8 * (k % 4):02}" for k in range(8)]
    days = np.array(dates, "datetime64[D]").astype(int)
    places = {"x": 2 * (days - days[0]), "y": [0, 5] * 4, "day": [int(d[-2:]) for d in dates]}
    assert es.arrivals(places | {"reported": dates}).speed == pytest.approx(2)
    parts = {"month": [3] * 4 + [4] * 4, "year": [2024] * 8}
    assert es.arrivals(places | parts).speed == pytest.approx(2)
    with pytest.raises(es.EpispaceError, match="parts of a date"):
        es.arrivals(places | {"month": parts["month"]})


def test_weeks_of_arrival_run_on_through_new_year():
    weeks = [202051, 202052, 202053, 202101, 202102, 202103]
    places = {"x": 14 * np.arange(6), "y": [0, 5] * 3, "week": weeks}
    assert es.arrivals(places).speed_per_year == pytest.approx(2 * 365.25)


def test_degrees_under_x_and_y_and_an_undeclared_no_data_value_draw_notices(write):
    places = {"X": [32.8, 32.7, 33.1], "Y": [-5.4, -6.1, -5.9], "pop": [9, 9, 9]}
    assert "--columns lon=X,lat=Y" in es.inspect(places).notices[0]
    grid = "ncols 3\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 5\n65535 7 65535\n"
    assert "2 cells hold 65535" in es.inspect(write("g.asc", grid)).notices[0]
