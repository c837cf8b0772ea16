import datetime as dt
import json
import zipfile

import polars as pl
import pytest

import epispace as es
from epispace.readers.transit.gtfs import read_timetable
from support import in_process, shared

WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
DATES = "service_id,date,exception_type\n"
TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"


def times(*clocks):
    rows = (
        f"t,{at},{at},{stop},{k}\n" for k, (at, stop) in enumerate(zip(clocks, "ABC", strict=True))
    )
    return TIMES + "".join(rows)


FEED = {
    "stops": "stop_id,stop_name,stop_lat,stop_lon\nA,Quay,50,0\nB,,50.01,0\nC,Hill,50.04,0\n",
    "routes": "route_id,route_short_name\nr,12\n",
    "trips": "route_id,service_id,trip_id\nr,s,t\n",
    "calendar": f"{WEEK}s,1,1,1,1,1,0,0,20240101,99991231\n",
    "stop_times": times("0:00:00", "0:01:00", "0:08:00"),
}


@pytest.fixture
def feed(write, tmp_path):
    def folder(**files):
        for name, text in (FEED | files).items():
            if text is not None:
                write(f"{name}.txt", text)
        return tmp_path

    return folder


def test_cairns_gives_its_counts():
    path = shared("transit/cairns_gtfs.zip")
    summary = json.loads(in_process("inspect", path, "--set", "day=2014-06-09", "--json"))
    right = {"stops": 416, "routes": 22, "trips": 1339, "stop_times": 37_790, "blank_times": 65}
    right |= {"times_past_midnight": 1405, "no_boarding": 1225, "day_trips": 266, "notices": []}
    assert summary.items() >= (right | {"kind": "transit", "day": "2014-06-09"}).items()
    assert read_timetable(path).runs.height == 622


def test_cairns_gives_its_earliest_arrivals():
    timetable = read_timetable(shared("transit/cairns_gtfs.zip"), dt.date(2014, 6, 4))
    assert timetable.runs.height == 622
    stop = {name: row for row, name in enumerate(timetable.stops["id"])}
    calls = timetable.calls.filter(~pl.col("is_interpolated")).rows()
    reached, before = {stop["750337"]: 7 * 3600}, None
    while reached != before:
        before, aboard = dict(reached), None
        for run, at, arrival, departure, boards, alights, _ in calls:
            if aboard == run and alights:
                reached[at] = min(arrival, reached.get(at, arrival))
            if boards and reached.get(at, 1e9) <= departure:
                aboard = run
    assert (len(reached), sum(time <= 9 * 3600 for time in reached.values())) == (345, 139)
    assert (reached[stop["750043"]], reached[stop["750417"]]) == (29_700, 38_400)


def test_the_sample_feed_runs_by_frequency():
    timetable = read_timetable(shared("transit/sample-feed-1.zip"))
    counts = timetable.counts
    assert (counts["stops"], counts["trips"], counts["day_trips_by_frequency"]) == (9, 11, 3)
    assert timetable.runs["id"].n_unique() == timetable.runs.height == 4 + 32 + 2 * 52
    run = timetable.runs["id"].index_of("CITY2@08:10:00")
    calls = timetable.calls.filter(run=run)
    assert calls["arrival", "departure"].rows()[:2] == [(29_280, 29_400), (29_820 - 120, 29_820)]


def test_a_zip_with_a_subfolder(tmp_path):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for name, text in (FEED | {"calendar_dates": DATES, "frequencies": ""}).items():
            archive.writestr(f"gtfs/{name}.txt", "\ufeff" + text.replace("\n", "\r\n"))
    timetable = read_timetable(tmp_path / "feed.zip")
    assert timetable.runs.rows() == [("t", "12")]
    assert timetable.stops["name"].to_list() == ["Quay", "B", "Hill"]
    with pytest.raises(es.EpispaceError, match="GTFS timetable.*town --transit"):
        es.Visits(tmp_path / "feed.zip")


@pytest.mark.parametrize(
    ("files", "day"),
    [
        ({}, "2024-01-02"),
        ({"calendar_dates": f"{DATES}s,20240102,2\n"}, "2024-01-03"),
        ({"calendar": None, "calendar_dates": f"{DATES}s,20240106,1\n"}, "2024-01-06"),
    ],
)
def test_the_day_is_an_ordinary_one(feed, files, day):
    assert str(read_timetable(feed(**files)).day) == day


@pytest.mark.parametrize(
    ("stop_times", "minutes", "counted"),
    [
        (times("0:00:00", "", "0:08:00"), [0, 2, 8], "day_interpolated"),
        (
            TIMES.replace("\n", ",shape_dist_traveled\n")
            + "t,0:00,,A,1,0\nt,,0:08,C,10,4\nt,,,B,2,3\n",
            [0, 6, 8],
            "day_interpolated",
        ),
        (times("", "0:01:00", "0:08:00"), [1, 8], "day_untimed_ends"),
        (times("23:50:00", "23:59:00", "24:10:00"), [1430, 1439, 1450], "times_past_midnight"),
        (times("23:50:00", "", "00:10:00"), [1430, 1435, 1450], "day_trips_wrapping"),
        (times("0:05:00", "0:04:00", "0:08:00"), [5, 5, 8], "day_trips_going_back"),
        (times("0:05:00", "", "0:04:00"), [5, 5, 5], "day_trips_going_back"),
        (FEED["stop_times"].replace(",B,", ",X,"), [0, 8], "unknown_stops"),
        (FEED["stop_times"] + "u,0:00:00,0:00:00,A,1\n", [0, 1, 8], "unknown_trips"),
        (FEED["stop_times"] + "t,0:01:00,0:01:00,B,1\n", [0, 1, 8], "repeated_stop_times"),
    ],
)
def test_times_are_mended_and_counted(feed, stop_times, minutes, counted):
    timetable = read_timetable(feed(stop_times=stop_times))
    calls = timetable.calls
    assert (calls["arrival"] / 60).to_list() == (calls["departure"] / 60).to_list() == minutes
    assert timetable.counts[counted] == 1
    assert calls["is_interpolated"].sum() == timetable.counts["day_interpolated"]


def test_trips_that_cannot_run_are_counted(feed):
    counts = read_timetable(feed(trips=FEED["trips"] + "r,s,empty\nx,never,lost\n")).counts
    assert (
        counts["day_trips_left_out"] == counts["unknown_services"] == counts["unknown_routes"] == 1
    )


@pytest.mark.parametrize(
    ("files", "day", "message"),
    [
        ({}, "2024-01-06", "no trip runs on Saturday 2024-01-06.*like 2024-01-02"),
        ({}, "6/1/24", '`day` is "6/1/24"'),
        ({"stops": None}, None, "stops.txt is absent"),
        ({"calendar": None}, None, "nothing says when a trip runs"),
        ({"calendar": f"{WEEK}x,1,1,1,1,1,0,0,20240101,20240201\n"}, None, "on any day"),
        (
            {"calendar": f"{WEEK}s,1,1,1,1,1,0,0,20240101,20240231\n"},
            None,
            'end_date is "20240231"',
        ),
        (
            {"stops": FEED["stops"] + "A,Again,50,0\n"},
            None,
            'line 5: the stop_id "A" is listed twice',
        ),
        ({"stops": FEED["stops"] + "D,Pole,95,0\n"}, None, 'line 5: stop_lat is "95"'),
        ({"trips": "route_id,trip_id\nr,t\n"}, None, "trips.txt: it has no service_id"),
        (
            {"stop_times": times("8:00:00", "8:61:00", "")},
            None,
            'line 3: arrival_time is "8:61:00"',
        ),
        ({"stop_times": times("8:00:00", "", "")}, None, "two stops with times"),
        ({"stop_times": FEED["stop_times"] + "t,,,A,1\n"}, None, "line 5.*stop_sequence 1 twice"),
        ({"stop_times": FEED["stop_times"].replace("t,0", "u,0")}, None, "belong together"),
        ({"frequencies": f"{FREQUENCIES}t,6:00:00,7:00:00,0\n"}, None, 'headway_secs is "0"'),
        ({"frequencies": f"{FREQUENCIES}t,23:00:00,1:00:00,60\n"}, None, "before start_time"),
    ],
)
def test_bad_feeds_are_refused_by_name(feed, files, day, message):
    with pytest.raises(es.EpispaceError, match=message):
        read_timetable(feed(**files), day)


def test_other_sources_and_options_are_refused(feed, write):
    with pytest.raises(es.EpispaceError, match="`where` has no meaning"):
        read_timetable({"path": feed(), "where": "route_id = 1"})
    with pytest.raises(es.EpispaceError, match="MATSim road network, not a timetable"):
        es.inspect(write("network.xml", "<network/>"), kind="transit")
