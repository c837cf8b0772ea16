import json

import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.analysis.answer import exhibits_of
from epispace.city.traffic.feedback import Feedback
from support import in_process, mostly_slow, shared
from support.roads import roads

DAY = 86_400
# Two districts, joined by a bridge of one slow lane that the morning fills.
LINKS = [
    (0, 1, 100, 2, 2),
    (1, 5, 100, 2, 2),
    (5, 2, 50, 1, 1),
    (2, 3, 100, 2, 2),
    (1, 4, 300, 2, 1),
    (4, 2, 300, 2, 1),
]
BRIDGE = roads(
    [(0, 0), (750, 0), (1875, 0), (2625, 0), (1300, 2100), (1500, 0)],
    [link for a, b, *rest in LINKS for link in ((a, b, *rest), (b, a, *rest))],
)
LAND = {
    "id": ["estate", "lower school", "upper school", "mill", "office", "mall", "=gym"],
    "kind": ["residential", "school", "school", "work", "office", "retail", "gym"],
    "node": [0, 0, 3, 3, 4, 3, 4],
    "capacity": [9000, 400, 5000, 9000, 9000, 50, 10],
}


def tables(answer):
    return exhibits_of(answer).exports


def same_tables(one, other):
    return all(table.equals(tables(other)[name]) for name, table in tables(one).items())


def bridge_town(**options):
    plan = {"gap": 0, "rounds": 4, "bus_headway": 0, "errand_reach": 1} | options.pop("plan", {})
    return es.town(16_000, roads=BRIDGE, land_use=LAND, plan=plan, **options)


@pytest.fixture(scope="module")
def grid():
    return es.town(6000, roads="grid", plan={"density": 300}, seed=3)


@pytest.fixture(scope="module")
def bridge():
    return bridge_town()


def assert_is_a_day(answer):
    """Everybody is in one place at a time, and every second is a visit or a trip."""
    visits, trips, places = (tables(answer)[name] for name in ("visits", "trips", "places"))
    assert visits["person"].n_unique() == answer.people
    assert visits.filter((pl.col("start") < 0) | (pl.col("end") > DAY)).is_empty()
    assert visits.filter(pl.col("start") < pl.col("end").shift().over("person")).is_empty()
    assert trips.filter(pl.col("departure") < pl.col("arrival").shift().over("person")).is_empty()
    assert trips.filter(pl.col("origin") != pl.col("destination").shift().over("person")).is_empty()
    ends = trips.group_by("person").agg(pl.first("origin"), pl.last("destination"))
    home = tables(answer)["people"]["home"].gather(ends["person"])
    assert ((ends["origin"] == home) & (ends["destination"] == home)).all()
    assert (trips["origin"] != trips["destination"]).all()
    driven = trips.filter("own_car").with_columns(
        home=tables(answer)["people"]["home"].gather(trips.filter("own_car")["person"])
    )
    parked = pl.col("destination").shift().over("person").fill_null(pl.col("home"))
    assert driven.filter(pl.col("origin") != parked).is_empty()
    is_ride = places["kind"].gather(visits["place"]) == "transit"
    staying = (visits["end"] - visits["start"]).filter(~is_ride).cast(pl.Int64).sum()
    travelling = (trips["arrival"] - trips["departure"]).cast(pl.Int64).sum()
    assert staying + travelling == DAY * answer.people
    assert sum(answer.modes.values()) == answer.trips == trips.height


def test_a_town_is_a_whole_day(grid, bridge):
    assert_is_a_day(grid)
    assert_is_a_day(bridge)
    assert min(grid.modes.values()) > 1000


def test_those_who_go_by_transit_share_its_vehicles(grid):
    visits, trips, places = (tables(grid)[name] for name in ("visits", "trips", "places"))
    rides = visits.filter(places["kind"].gather(visits["place"]) == "transit")
    by_transit = trips.filter(pl.col("mode") == "transit").with_row_index("trip")
    within = by_transit.join(rides, on="person").filter(
        (pl.col("start") - pl.col("departure")) % DAY < pl.col("arrival") - pl.col("departure")
    )
    assert (within["trip"].n_unique(), within.height) == (by_transit.height, rides.height)
    assert es.Visits(rides).degrees().mean() > 3


def test_only_owners_drive_their_own_car(grid):
    trips, people = tables(grid)["trips"], tables(grid)["people"]
    assert people["has_car"].gather(trips.filter("own_car")["person"]).all()
    assert people.filter("has_car")["age"].min() >= 18


def test_places_are_of_the_purposes_kind_and_within_their_capacity(bridge):
    trips, places, people = (tables(bridge)[name] for name in ("trips", "places", "people"))
    trips = trips.with_columns(places["name"].gather(trips["destination"]))
    went = trips.group_by("purpose", "name").agg(pl.col("person").n_unique())
    went = {(purpose, name): count for purpose, name, count in went.iter_rows()}
    assert went["school", "lower school"] == 400
    assert went["school", "upper school"] == (people["job"] == "pupil").sum() - 400
    assert {name for purpose, name in went if purpose == "shop"} == {"mall", "=gym"}
    assert {name for purpose, name in went if purpose == "home"} == {"estate"}
    assert (places["kind"] == "home").sum() == bridge.households


def test_a_surveyed_purpose_goes_to_its_own_kind_of_place():
    purposes = ["shopping", "visit friends", "escort to school", "swim", "home"]
    diaries = {"person": [1] * 5, "purpose": purposes, "mode": ["car"] * 5}
    diaries["start"] = ["09:00", "10:00", "11:00", "12:00", "13:00"]
    kinds = ["home", "Primary School", "office", "coffee shop", "care home"]
    land = {"kind": kinds, "node": [0, 1, 2, 3, 4], "capacity": [500, 500, 500, 1, 800]}
    answer = es.town(300, roads=BRIDGE, land_use=land, diaries=diaries)
    trips, places = tables(answer)["trips"], tables(answer)["places"]
    went = set(zip(trips["purpose"], places["kind"].gather(trips["destination"]), strict=True))
    assert {pair for pair in went if pair[0] not in ("home", "work", "school")} == {
        ("shop", "shop"),
        ("visit friends", "home"),
        ("escort to school", "school"),
        ("swim", "care home"),
    }
    assert ("work", "care home") in went


def test_places_far_from_a_sparse_road_are_not_walked_to():
    links = [(0, 1, 2000, 3, 1), (1, 0, 2000, 3, 1)]
    answer = es.town(500, roads=roads([(0, 0), (15_000, 0)], links))
    assert_is_a_day(answer)
    walks = tables(answer)["trips"].filter(mode="walk")
    assert (walks["arrival"] - walks["departure"]).max() <= 40 * 60


def test_trips_that_lose_their_transit_are_counted(grid):
    wished = tables(grid)["trips"].filter(wished="transit")["mode"]
    words = f"{(wished == 'walk').sum():,} were walked, and {(wished == 'car').sum():,} went by car"
    assert any(words in notice for notice in grid.notices)


def test_an_edited_scenario_is_refused_before_any_work(tmp_path, monkeypatch):
    in_process("town", "--roads", "grid", "--size", 20, "--out", tmp_path)
    (tmp_path / "town.toml").write_text("mine")
    monkeypatch.delattr(Feedback, "settle")
    with pytest.raises(es.EpispaceError, match="town.toml: epispace did not write this file"):
        in_process("town", "--roads", "grid", "--size", 20, "--out", tmp_path)


def test_a_synthetic_population_can_be_the_sample(tmp_path):
    people = {"hid": [1, 2, 2], "age": [70, 40, 9]}
    totals = {"zone": ["a"], "cars:0": [10], "cars:1": [20]}
    es.write_report(es.population({"hid": [1, 2], "cars": [0, 1]}, totals, people=people), tmp_path)
    answer = es.town(50, sample=tmp_path / "households.csv", people=tmp_path / "people.csv")
    assert set(tables(answer)["people"]["age"]) == {70, 40, 9}


def test_too_little_capacity_is_raised_with_a_notice():
    land = {**LAND, "capacity": [10, 5, 5, 5, 5, 5, 5]}
    words = " ".join(es.town(300, roads=BRIDGE, land_use=land).notices)
    assert "room for 10 pupils" in words
    assert "room for 15 workers" in words
    assert "leave no room for" in words


def test_congestion_feeds_back_to_routes_and_to_the_choice_of_places():
    def over_the_bridge(answer):
        trips, places = tables(answer)["trips"].filter(purpose="shop"), tables(answer)["places"]
        return (places["name"].gather(trips["destination"]) == "mall").to_numpy()

    kept, moved = (bridge_town(plan={"movers": share, "rounds": 2}) for share in (0, 1))
    assert kept.gaps[1] < kept.gaps[0] / 2
    before, after = over_the_bridge(kept), over_the_bridge(moved)
    assert after.mean() < before.mean() - 6 * before.std() * (2 / len(before)) ** 0.5


def test_threads_change_no_number(bridge, monkeypatch):
    monkeypatch.setattr("epispace.city.routing.router._PART", 3000)
    assert same_tables(bridge, bridge_town(threads=1))
    assert same_tables(bridge, bridge_town(threads=3))


def test_an_interrupted_town_goes_on_to_the_same_result(bridge, tmp_path, monkeypatch):
    drive, rounds = Feedback._drive, []  # noqa: SLF001

    def counting(feedback):
        rounds.append(len(feedback.rounds))
        if rounds == [0, 1, 2]:
            raise KeyboardInterrupt
        return drive(feedback)

    monkeypatch.setattr(Feedback, "_drive", counting)
    with pytest.raises(KeyboardInterrupt):
        bridge_town(checkpoint=tmp_path)
    assert len(list((tmp_path / "pieces").iterdir())) == 1
    with pytest.raises(es.EpispaceError, match="different work.*seed was 0 and is now 5"):
        bridge_town(checkpoint=tmp_path, seed=5)
    with pytest.raises(es.EpispaceError, match="different work"):
        in_process("town", "--size", 10, "--out", tmp_path)
    resumed = bridge_town(checkpoint=tmp_path)
    assert rounds == [0, 1, 2, 2, 3]
    assert same_tables(bridge, resumed)
    assert resumed.gaps == bridge.gaps
    assert "did not settle" in resumed.verdict


def census():
    files = {"sample": "household_sample", "people": "person_sample"}
    files |= {"totals": "hh_marginals", "person-totals": "person_marginals"}
    files = {flag: f"synthpop/{name}" for flag, name in files.items()}
    files |= {"diaries": "pam/example_travel_diaries", "diary-people": "pam/example_attributes"}
    return [
        word for flag, name in files.items() for word in (f"--{flag}", shared(f"census/{name}.csv"))
    ]


@pytest.mark.parametrize("network", [*mostly_slow(["roads/gmns_lima"]), "roads/osm/test.osm.pbf"])
def test_from_files_to_an_epidemic_on_any_number_of_threads(network, tmp_path):
    line = ["town", "--roads", shared(network), "--size", 3000, "--json"]
    line += census() if "osm" in network else []
    summaries = [
        json.loads(in_process(*line, "--threads", n, "--out", tmp_path / str(n))) for n in (1, 2)
    ]
    assert summaries[0] == summaries[1]
    assert summaries[0]["gap"] < 0.05
    for name in ("visits.csv", "people.csv", "places.csv", "trips.csv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
    figures = {*es.figures(es.load(tmp_path / "1" / "result.nc"))}
    assert {"congestion", "trips", "gap"} < figures
    assert len(figures) == 5 + ("osm" in network)
    epidemic = es.summarize(es.simulate(tmp_path / "1" / "town.toml", runs=20))
    table = next(each for each in exhibits_of(epidemic).tables if "kind of place" in each.title)
    assert {row[0] for row in table.rows} == {"home", "school", "workplace", "shop", "transit"}


def test_a_timetable_alone_makes_a_town_whose_vehicles_are_its_trips():
    answer = es.town(2000, transit=shared("transit/cairns_gtfs.zip"), day="2014-06-04")
    assert_is_a_day(answer)
    vehicles = tables(answer)["places"].filter(kind="transit")
    assert 100 < vehicles.height <= 622
    assert vehicles["name"].str.starts_with("CNS2014-CNS_MUL-Weekday-00-").all()


def test_a_timetable_of_another_town_is_refused():
    with pytest.raises(es.EpispaceError, match="nearest stop is [0-9,]+ km from any road"):
        es.town(
            50, roads=shared("roads/osm/test.osm.pbf"), transit=shared("transit/cairns_gtfs.zip")
        )


def test_households_live_in_their_census_zone():
    totals = {
        "zone": ["a", "b"],
        "variable": ["size"] * 2,
        "category": ["1+"] * 2,
        "count": [30, 70],
    }
    land = {"kind": ["home"] * 2, "x": [0, 2625], "y": [0, 0], "zone": ["B", "A"]}
    answer = es.town(roads=BRIDGE, land_use=land, totals=totals)
    people, places = tables(answer)["people"], tables(answer)["places"]
    assert np.array_equal(places["x"].gather(people["home"]) > 1, people["zone"] == "a")
    assert (answer.households, answer.largest_error) == (100, 0)
    assert any("No place is a school, workplace or shop" in each for each in answer.notices)


def test_unconnected_roads_are_left_out_and_counted():
    links = [(0, 1, 99, 2, 1), (1, 0, 99, 2, 1), (1, 2, 99, 2, 1), (3, 4, 99, 2, 1)]
    answer = es.town(200, roads=roads([(0, 0), (750, 0), (1500, 0), (0, 750), (750, 750)], links))
    assert_is_a_day(answer)
    assert any("2 links of 4 for cars" in notice for notice in answer.notices)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_a_tiny_town(size, tmp_path):
    answer = es.town(size, roads="grid")
    assert_is_a_day(answer)
    es.write_report(answer, tmp_path / "out")
    assert es.read_scenario(tmp_path / "out" / "town.toml").space.size == size


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"size": None, "roads": None}, "needs a size"),
        ({"size": None}, "size"),
        ({"places": 5}, "`places` is not supported"),
        ({"day": "2020-01-01"}, "Add `--transit`"),
        ({"plan": {"speed": 30}}, 'a key of `plan` is "speed"'),
        ({"plan": {"density": 30}}, "`density` would change nothing"),
        ({"roads": roads([(0, 0), (750, 0)], [(0, 1, 100, 2, 1)])}, "nobody could come home"),
        ({"land_use": {"kind": ["home"], "node": [77]}}, '"77" is no node'),
        ({"land_use": {"kind": ["home"], "x": [9e5], "y": [0]}}, "km or more from any road"),
        ({"land_use": {"kind": ["home"], "lon": [9], "lat": [50]}}, "where on Earth"),
        ({"land_use": {"kind": ["home"] * 3, "x": [0, 9, 9e5], "y": [0] * 3}}, "row 3: this place"),
        (
            {"land_use": {"kind": ["home"] * 3, "lon": [9, 0, 9], "lat": [50, 0, 50]}},
            "row 2: .*300",
        ),
        ({"land_use": {"kind": [3], "node": [0]}}, "no kind of place"),
        ({"land_use": {"kind": ["home"], "node": [0], "capacity": ["big"]}}, "must be a number"),
        ({"land_use": {"kind": ["home"], "street": ["a"]}}, "needs `kind`, and a position"),
        ({"land_use": {"kind": ["home"], "node": [0]}, "roads": None}, "Add `--roads`"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, words):
    with pytest.raises(es.EpispaceError, match=words):
        es.town(**{"size": 50, "roads": BRIDGE, **arguments})
