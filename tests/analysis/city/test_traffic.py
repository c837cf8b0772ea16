import json

import numpy as np
import polars as pl
import pytest

import epispace as es
from support import in_process, shared
from support.roads import ring, roads

# From 0 to 3: a short way through 1, which narrows to one lane, and a long way through 2.
PARALLEL = roads(
    [(0, 0), (1500, 0), (1500, -1500), (3000, 0)],
    [(0, 1, 200, 2, 2), (1, 3, 200, 2, 1), (0, 2, 300, 2, 2), (2, 3, 300, 2, 2)],
    zone_id=["west", "north", "south", "east"],
)
RUSH = {"origin": [0], "destination": [3], "count": [2400]}


def as_files(source, folder):
    for name in ("node", "link"):
        source[f"{name}s"].write_csv(folder / f"{name}.csv")
    source["config"].write_csv(folder / "config.csv")
    return folder


# The same behind a feeder of three lanes, where the short way is narrow from the fork on.
FORK = roads(
    [(0, 0), (1500, 0), (1500, -1500), (3000, 0), (-1500, 0)],
    [(0, 1, 100, 2, 1), (1, 3, 100, 2, 1), (0, 2, 200, 2, 2), (2, 3, 200, 2, 2), (4, 0, 200, 2, 3)],
)


@pytest.mark.parametrize(("network", "origin"), [(PARALLEL, 0), (FORK, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_two_parallel_routes_settle_at_equal_times(network, origin, seed):
    """With a third of the cars on the slower one, a gap of 1% is a difference of 3%."""
    plan = {"gap": 0.01, "rounds": 300}
    answer = es.traffic(network, RUSH | {"origin": [origin]}, plan=plan, seed=seed)
    assert answer.settled
    assert answer.gaps[0] > 0.2
    trips = answer.data[["km", "minutes", "departure"]].to_dataframe()
    trips = trips[trips.departure > 900]  # before that the short way has no queue
    short, long = (trips.minutes[trips.km == km] for km in (3, 4.5))
    assert min(len(short), len(long)) > 0.25 * len(trips)
    assert short.mean() == pytest.approx(long.mean(), rel=0.05)


def test_few_cars_all_take_the_short_way_at_its_free_time():
    answer = es.traffic(PARALLEL, {**RUSH, "count": [60]})
    assert (answer.iterations, answer.arrived) == (1, 60)
    assert (answer.data["km"] == 3).all()
    assert answer.mean_minutes == pytest.approx(400 / 1.75 / 60, rel=0.02)


def test_it_says_so_if_it_does_not_settle():
    answer = es.traffic(PARALLEL, RUSH, plan={"rounds": 1})
    assert not answer.settled
    assert "did not settle" in answer.verdict
    assert any("Raise `rounds`" in notice for notice in answer.notices)


def test_lima_gives_every_trip_and_the_same_numbers_on_any_number_of_threads():
    lima = shared("roads/gmns_lima")
    one, three = (es.traffic(lima, lima / "demand.csv", threads=n) for n in (1, 3))
    assert (one.trips, one.arrived, one.driven) == (32_041, 32_041, 32_041 - 2476)
    assert one.gap < 0.05
    assert one.data.identical(three.data)


def test_the_command_writes_trips_that_can_be_driven_again_on_the_same_routes(tmp_path):
    folder = as_files(PARALLEL, tmp_path)
    (tmp_path / "trips.csv").write_text("origin,destination,time,count\nwest,east,08:00,900\n")
    out = tmp_path / "out"
    line = "traffic", folder, tmp_path / "trips.csv", "--set", "dawdle=0.1", "--out", out, "--json"
    first = json.loads(in_process(*line))
    assert {"trips", "arrived", "mean_minutes", "gap", "iterations"} <= first.keys()
    trips = pl.read_csv(out / "trips.csv")
    assert set(trips["route"]) == {"0 1 3", "0 2 3"}
    assert (trips["departure"] == 8 * 3600).all()
    assert pl.read_csv(out / "link_times.csv")["cars"].sum() == 2 * 900
    again = es.traffic(folder, out / "trips.csv", plan={"dawdle": 0.1})
    assert again.iterations == 1
    assert np.array_equal(again.data["km"], trips["km"])
    assert list(es.figures(es.load(out / "result.nc"))) == ["congestion", "trips", "gap"]


def test_parallel_links_and_odd_ids_are_read_again_too(tmp_path):
    source = roads([(0, 0), (1500, 0)], [(0, 1, 300, 2, 1), (0, 1, 200, 2, 1)])
    names = {0: "-1 north gate", 1: "b"}
    source["nodes"] = source["nodes"].with_columns(pl.col("node_id").replace_strict(names))
    ends = pl.col("from_node_id", "to_node_id")
    source["links"] = source["links"].with_columns(ends.replace_strict(names))
    first = es.traffic(source, {"origin": [names[0]], "destination": ["b"], "count": [2000]})
    es.write_report(first, tmp_path)
    routes = set(pl.read_csv(tmp_path / "trips.csv")["route"])
    assert routes == {"'-1 north gate > b", "'-1 north gate > b[2]"}
    assert es.traffic(source, tmp_path / "trips.csv").data["km"].equals(first.data["km"])


def test_no_route_passes_through_a_centroid_unless_it_must():
    links = [(0, 1, 100, 2, 1), (1, 2, 100, 2, 1), (0, 2, 400, 2, 1), (1, 3, 100, 2, 1)]
    kinds = ["", "centroid", "", ""]
    source = roads([(0, 0), (750, 0), (1500, 0), (750, 750)], links, node_type=kinds)
    answer = es.traffic(source, {"origin": [0, 0, 0, 1], "destination": [2, 3, 1, 2]})
    assert answer.data["km"].values.tolist() == [3, 1.5, 0.75, 0.75]


def test_a_jam_that_no_route_avoids_is_shown_with_its_wait():
    answer = es.traffic(roads([(0, 0), (750, 0)], [(0, 1, 100, 2, 1)]), RUSH | {"destination": [1]})
    link = answer.data.isel(link=0)
    assert float(link["wait_seconds"] + link["mean_seconds"]) == pytest.approx(
        60 * answer.mean_minutes, abs=0.1
    )
    assert any("waiting to get onto the road" in notice for notice in answer.notices)


def test_links_count_the_cars_that_gridlock_lifted_past_them():
    trips = {"origin": range(4), "destination": [3, 0, 1, 2], "time": [0] * 4, "count": [30] * 4}
    answer = es.traffic(ring(4, 3, 2), trips)
    assert answer.gridlocks > 0
    assert "gridlock" in answer.verdict
    assert answer.data["cars"].values.tolist() == [90] * 4


def test_what_could_be_misread_is_spoken_of():
    trips = {"origin_zone": [0, 0], "destination_zone": [3, 3], "time": ["0730", "1700"]}
    answer = es.traffic(PARALLEL, trips)
    assert answer.data["departure"].values.tolist() == [27_000, 61_200]
    assert 'such as "0", are no zone' in answer.notices[0]
    quick = roads([(0, 0), (15, 0), (30, 0)], [(0, 1, 2, 7, 1), (1, 2, 2, 1, 1)])
    words = " ".join(es.traffic(quick, {"origin": [0], "destination": [2]}).notices)
    assert "Check the unit of speed" in words
    assert "125% longer" in words


def test_a_route_may_go_round_a_ring():
    trips = {"origin": [0], "destination": [0], "time": [0], "route": ["0 1 2 0 1 2 0"]}
    answer = es.traffic(ring(3, 100, 5), trips, plan={"dawdle": 0})
    assert (answer.arrived, answer.driven, answer.gap) == (1, 1, 0)
    assert answer.mean_minutes == pytest.approx((600 / 5 + 2) / 60, abs=1 / 60)


def test_no_trip_is_dropped_in_silence():
    trips = {"origin": [0, 3, 1], "destination": [3, 0, 1], "time": [0] * 3, "count": [2.5, 4, 1.5]}
    answer = es.traffic(PARALLEL, trips)
    assert (answer.trips, answer.arrived, answer.no_route) == (8, 4, 4)
    assert np.isnan(answer.data["arrival"]).sum() == 4
    words = " ".join(answer.notices)
    assert 'no road leads to the destination of 4 trips, such as row 2, from "3" to "0"' in words
    assert "the origin is the destination" in words


def test_rows_that_are_left_out_or_may_hold_counts_are_spoken_of():
    trips = {"origin": [0, -1], "destination": [3, 3], "pcu": [40, 2]}
    answer = es.traffic(PARALLEL, {"path": trips, "missing": [-1]})
    assert answer.trips == 1
    assert "Left out 1 row with a `missing` end" in " ".join(answer.assumptions)
    assert "`--columns count=pcu`" in answer.notices[0]


def test_nothing_to_drive_is_an_answer_too(tmp_path):
    answer = es.traffic(PARALLEL, {"origin": [3], "destination": [0]})
    assert (answer.arrived, answer.mean_minutes) == (0, None)
    assert es.write_report(answer, tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "plan", "words"),
    [
        ({"origin": [9]}, {}, 'row 1: origin is "9", which is no node of roads'),
        ({"origin": ["west"], "destination": ["up"]}, {}, '"up", which is no zone'),
        ({"count": [-1]}, {}, "count is negative"),
        ({"count": [0]}, {}, "come to no trip"),
        ({"time": [-5]}, {}, "before midnight"),
        ({"time": [3e6]}, {}, "more than a week"),
        ({"when_departed": [5]}, {}, "cannot tell which of its columns"),
        ({"route": ["0 3"]}, {}, 'goes from "0" to "3", where no link'),
        ({"route": ["0 1"]}, {}, "must lead from the origin to the destination"),
        ({"route": ["0 7 3"]}, {}, 'names "7", which is no node'),
        ({}, {"dawdle": 1}, "`plan.dawdle` is 1, but it must be from 0 to 0.9"),
        ({}, {"dawdl": 0.1}, 'Did you mean "dawdle"'),
        ({}, {"cycle": 90}, "`cycle` would change nothing"),
    ],
)
def test_bad_input_is_refused_by_name(changes, plan, words):
    with pytest.raises(es.EpispaceError, match=words):
        es.traffic(PARALLEL, RUSH | changes, plan=plan)
