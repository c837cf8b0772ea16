import numpy as np
import polars as pl
import pytest

from epispace.city.routing.transit import NEVER, Walks, between_stops, connections_of
from epispace.readers.transit.gtfs import read_timetable
from support import shared

DAY = 86_400


def at_stops(stops):
    return Walks(np.array(stops, np.int32)[:, None], np.zeros((len(stops), 1), np.int32))


def test_the_cairns_arrivals():
    timetable = read_timetable(shared("transit/cairns_gtfs.zip"), "2014-06-04")
    calls = timetable.calls.filter(~pl.col("is_interpolated"))
    ids = timetable.stops["id"].to_list()
    connections = connections_of(calls, np.zeros((len(ids), 2)), change=0, reach=0, pace=1)
    others = [k for k, name in enumerate(ids) if name != "750337"]
    first = at_stops([ids.index("750337")] * len(others))
    found, _ = between_stops(
        connections, first, at_stops(others), np.full(len(others), 7 * 3600), 21 * 3600
    )
    arrival = dict(zip(timetable.stops["id"].gather(others), found.arrival, strict=True))
    assert 1 + (found.arrival < NEVER).sum() == 345
    assert 1 + (found.arrival <= 9 * 3600).sum() == 139
    assert (arrival["750043"], arrival["750417"]) == (8.25 * 3600, 10 * 3600 + 40 * 60)


def random_calls(random, stops):
    rows = []
    for run in range(40):
        time = random.integers(DAY - 5000, DAY + 3000) % (DAY if run % 2 else 2 * DAY)
        for stop in random.integers(stops, size=random.integers(2, 7)):
            arrival = time + random.choice([0, 60, 300])
            time = arrival + random.choice([0, 30])
            rows.append((run, stop, arrival, time, *map(bool, random.random(2) < 0.9)))
    names = ["run", "stop", "arrival", "departure", "boards", "alights"]
    return pl.DataFrame(rows, names, orient="row")


def plain_arrival(calls, walk, access, egress, time):
    """Tries every ride on every day until nothing improves."""
    ready = {stop: time + seconds for stop, seconds in access.items()}
    best, has_changed = NEVER, True
    runs = [list(run.iter_rows(named=True)) for run in calls.partition_by("run")]
    while has_changed:
        has_changed = False
        for run in runs:
            for shift in (-DAY, 0, DAY):
                is_aboard = False
                for call in run:
                    stop, arrival = call["stop"], call["arrival"] + shift
                    if is_aboard and call["alights"]:
                        best = min(best, arrival + egress.get(stop, NEVER))
                        for other in np.flatnonzero(walk[stop] < NEVER):
                            if arrival + 60 + walk[stop, other] < ready.get(other, NEVER):
                                ready[other] = arrival + 60 + walk[stop, other]
                                has_changed = True
                    is_aboard |= (
                        call["boards"] and ready.get(stop, NEVER) <= call["departure"] + shift
                    )
    return best


@pytest.mark.parametrize("seed", range(6))
def test_it_matches_trying_every_ride_across_midnight(seed):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 1500, (12, 2))
    calls = random_calls(random, 12)
    far = np.hypot(*(points[:, None] - points).T)
    walk = np.where(far <= 300, np.ceil(far), NEVER)
    connections = connections_of(calls, points, change=60, reach=300, pace=1)
    access, egress = (
        Walks(
            np.array([random.permutation(12)[:2] for _ in range(25)], np.int32),
            random.integers(400, size=(25, 2), dtype=np.int32),
        )
        for _ in range(2)
    )
    time = random.integers(DAY - 5000, DAY + 1500, 25)
    found, rides = between_stops(connections, access, egress, time, 4000)
    assert (found.arrival < NEVER).sum() > 10
    for k in range(25):
        ends = (
            dict(zip(each.stop[k], each.seconds[k].tolist(), strict=True))
            for each in (access, egress)
        )
        expected = plain_arrival(calls, walk, *ends, time[k])
        assert found.arrival[k] == (expected if expected <= time[k] + 4000 else NEVER)
        own = np.flatnonzero(rides.trip == k)[::-1]
        assert bool(len(own)) == (found.arrival[k] < NEVER)
        moments = np.column_stack([rides.start[own], rides.end[own]]).ravel()
        assert (np.diff([time[k], found.departure[k], *moments, found.arrival[k]]) >= 0).all()
        for ride in own:
            run = calls.filter(run=rides.run[ride])
            assert rides.start[ride] % DAY in run.filter("boards")["departure"] % DAY
            assert rides.end[ride] % DAY in run.filter("alights")["arrival"] % DAY
