"""Whom a trace finds, in a log and among visits that hold the same meetings."""

import pytest

import epispace as es
from support.tracing import RING, TRACE, clockwork, moved

MINUTE = 1 / 1440
# Whom person 0 meets, from when to when, and where. Detection is at time 5.
MEETINGS = [
    (1, 0, 0.5, "home"),
    (2, 2.9, 3 + 10 * MINUTE, "work"),
    (3, 3.5, 3.5 + 15 * MINUTE, "work"),
    (4, 3.7, 3.7 + 8 * MINUTE, "home"),
    (4, 4.2, 4.2 + 8 * MINUTE, "work"),
    (5, 4.5, 4.6, "home"),
    (6, 5, 6, "work"),
]


def as_log(meetings, **options):
    j, start, end, layer = map(list, zip(*meetings, strict=True))
    table = {"i": [0] * len(j), "j": j, "start": start, "end": end, "layer": layer}
    return es.Contacts(table, source_time_unit="day", **options)


def as_visits(meetings, **options):
    rows = [(who, k, a, b) for k, (j, a, b, _) in enumerate(meetings) for who in (0, j)]
    columns = map(list, zip(*rows, strict=True))
    table = dict(zip(("person", "place", "start", "end"), columns, strict=True))
    places = {"id": list(range(len(meetings))), "kind": [each[3] for each in meetings]}
    return es.Visits(table, places=places, source_time_unit="day", **options)


@pytest.fixture(params=[as_log, as_visits])
def make(request):
    return request.param


@pytest.mark.parametrize(
    ("keys", "found"),
    [
        ({"lookback": 2}, [2, 3, 4, 5]),
        ({"lookback": 100}, [1, 2, 3, 4, 5]),
        ({"lookback": "12h"}, [5]),
        ({"lookback": 0}, []),
        ({"lookback": 2, "min_contact": "15min"}, [3, 4, 5]),
        ({"lookback": 2, "min_contact": "17min"}, [5]),
        ({"lookback": 2, "met_in": "work"}, [2, 3, 4]),
        ({"lookback": 2, "layers": ["work"]}, [2, 3, 4]),
        ({"lookback": 2, "layers": ["work"], "quarantine": 1}, [2, 3, 4, 5]),
        ({"lookback": 2, "met_in": "work", "min_contact": "15min"}, [3]),
        ({"lookback": 2, "where": "id > 3"}, [4, 5]),
    ],
)
def test_the_lookback_finds_those_who_were_met_for_long_enough(make, keys, found):
    assert moved(make(MEETINGS), RING | keys) == found


@pytest.mark.parametrize(
    ("cut", "found"),
    [
        ({"action": "close", "layers": "work", "at": 3.1}, [2, 4, 5]),
        ({"action": "close", "layers": "work", "by": 0.99}, [2, 3, 4, 5]),
        ({"action": "cut", "by": 1, "at": 3.4, "until": 4.55}, [2, 5]),
        ({"action": "cut", "by": 1, "where": "id = 3"}, [2, 4, 5]),
        ({"action": "isolate", "compartment": "I", "at": 4}, [2, 3, 4]),
        ({"action": "isolate", "compartment": "D"}, [2, 3, 4, 5]),
        ({"action": "test", "every": 9, "at": 3.4, "quarantine": 1}, [2, 5]),
        ({"action": "test", "every": 1, "at": 2.5, "quarantine": 0.6}, [4]),
    ],
)
def test_a_meeting_that_was_cut_did_not_take_place(make, cut, found):
    assert moved(make(MEETINGS), cut, RING | {"lookback": 2}) == found


def test_an_isolation_that_is_over_is_remembered(make):
    away = {"name": "away", "action": "move", "from": "S", "to": "Q", "at": 3.4}
    back = {"name": "back", "action": "move", "from": "Q", "to": "S", "at": 4.4}
    isolate = {"action": "isolate", "compartment": "Q"}
    assert moved(make(MEETINGS), away, back, isolate, RING | {"lookback": 2}) == [2, 5]


@pytest.mark.parametrize(("least", "found"), [(0.45, [1, 2]), (0.5, [2]), (0.61, [])])
def test_a_repeating_day_counts_each_time(make, least, found):
    """From 2.05 to 5, the first is met for 0.15 + 0.2 + 0.1 days, and the second for 0.6."""
    day = make([(1, 0, 0.2, "home"), (2, 0.5, 0.7, "work")], repeat_every=1)
    cut = {"action": "cut", "by": 1, "at": 4.1, "until": 4.3}
    assert moved(day, cut, RING | {"lookback": 2.95, "min_contact": least}) == found
    assert moved(day, RING | {"lookback": 2.95, "min_contact": 0.55}) == [1, 2]
    assert moved(day, RING | {"lookback": 2.95, "min_contact": 0.56}) == [2]


def test_a_network_gives_the_neighbours_in_either_direction():
    links = {"i": [0, 2, 3, 0], "j": [1, 0, 4, 5], "weight": [1, 1, 1, 0]}
    network = es.Network(links, directed=True)
    assert moved(network, RING) == [1, 2]
    notices = clockwork(network, RING | {"lookback": 2}).notices
    assert "takes all the neighbours" in notices


def test_a_lattice_gives_the_neighbours():
    result = clockwork(es.Lattice((5, 5)), RING, first=["x = 0 AND y = 0"])
    assert result.final.sel(compartment="V").item() == 4


def test_same_takes_those_who_share_an_attribute_though_they_never_meet():
    people = {"id": list(range(6)), "household": ["a", "b", "a", None, "a", None]}
    network = es.Network({"i": [0], "j": [1]}, people=people)
    ring = RING | {"same": "household"}
    assert moved(network, ring) == [2, 4]
    assert moved(network, ring, first=["id = 3"]) == []


def test_a_second_trace_takes_the_contacts_of_contacts():
    chain = es.Network({"i": [0, 1, 2], "j": [1, 2, 3]})
    assert moved(chain, TRACE | {"name": "first"}, RING | {"on": "first"}) == [2]
