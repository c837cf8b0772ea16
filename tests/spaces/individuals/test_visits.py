"""Visits and their graphs, against public counts and a reference that goes tick by tick."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import polars as pl
import pytest

import epispace as es
from support import shared

TICKS, DAY = 30, 86_400
NAMES = ["person", "place", "start", "end"]


def random_rows(seed, people=7, places=3):
    """Few ticks, so that visits often touch, nest, repeat and have no length."""
    random = np.random.default_rng(seed)
    start = random.integers(TICKS - 8, size=40)
    rows = np.stack(
        [
            random.integers(people, size=40),
            random.integers(places, size=40),
            start,
            start + random.integers(9, size=40),
        ],
        axis=1,
    ).tolist()
    return [[0, 0, 0, 1], [0, 0, TICKS - 1, TICKS], *rows, *rows[:3]]


def whereabouts(rows):
    """(person, tick) → place. The visit that began last holds; of two such, the shorter."""
    found = {}
    for person, place, start, end in sorted(rows, key=lambda r: (r[2], -r[3], r[1])):
        found |= {(person, tick): place for tick in range(start, end)}
    return found


def meetings(rows):
    at = whereabouts(rows)
    return {
        (one, other, tick)
        for (one, tick), (other, then) in itertools.permutations(at, 2)
        if one < other and tick == then and at[one, tick] == at[other, tick]
    }


def ticks_of(table):
    return [
        (one, other, tick)
        for one, other, start, end, *_ in table.iter_rows()
        for tick in range(round(start * DAY), round(end * DAY))
    ]


@pytest.mark.parametrize("seed", range(25))
def test_the_three_graphs_equal_the_reference(seed):
    rows = random_rows(seed)
    visits, at = es.Visits(rows, columns=NAMES), whereabouts(rows)
    assert sorted(ticks_of(visits.person_place())) == sorted((p, at[p, t], t) for p, t in at)
    assert sorted(ticks_of(visits.person_person())) == sorted(meetings(rows))
    together = Counter(each[:2] for each in meetings(rows))
    lasting = visits.person_person(min_contact="3s").select("i", "j").iter_rows()
    assert set(lasting) == {pair for pair, ticks in together.items() if ticks >= 3}
    moves = [
        (at[before], at[after], after[1], after[0])
        for before, after in itertools.pairwise(sorted(at))
        if before[0] == after[0] and at[before] != at[after]
    ]
    found = visits.place_place().with_columns((pl.col("time") * DAY).round())
    assert sorted(found.iter_rows()) == sorted(moves)
    assert visits.mean_contacts == pytest.approx(2 * together.total() / visits.size / TICKS)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("period", [None, 40])
def test_any_window_equals_the_reference_for_visits_and_their_contacts(seed, period):
    rows, random = random_rows(seed), np.random.default_rng(seed)
    visits = es.Visits(rows, columns=NAMES, repeat_every=period and f"{period}s")
    met = meetings(rows)
    for start, length, least in random.integers([0, 1, 1], [50, 100, 5], (6, 3)).tolist():
        times = Counter(tick % (period or 1000) for tick in range(start, start + length))
        together = Counter()
        for one, other, tick in met:
            together[one, other] += times[tick]
        expected = {pair: n / length for pair, n in together.items() if n >= least}
        graph = nx.Graph(list(expected))
        graph.add_nodes_from(visits.people["id"])
        options = {"window": f"{length}s", "start": f"{start}s", "min_contact": f"{least}s"}
        for space in (visits, visits.coarsen()):
            edges = space.integrate(**options).edges().iter_rows()
            assert {(i, j): weight for i, j, weight in edges} == pytest.approx(expected)
            assert space.degrees(**options).tolist() == [
                graph.degree[k] for k in space.people["id"]
            ]
            now = {each[:2] for each in met if each[2] == start % (period or 1000)}
            assert set(space.at(f"{start}s").edges().select("i", "j").iter_rows()) == now
            answer = es.network(space, windows=[], **options)
            assert answer.components == nx.number_connected_components(graph)
            assert (answer.transitivity or 0) == pytest.approx(nx.transitivity(graph))


def test_the_small_city():
    folder = shared("visits/small_city")
    city = es.Visits(
        folder / "visits.csv", people=folder / "people.csv", places=folder / "locations.csv"
    )
    held, graphs = es.inspect(folder / "visits.csv", kind="visits"), es.network(city)
    assert (held.visits, held.people, held.places, held.pairs) == (3241, 100, 735, 211)
    assert (graphs.person_place_links, graphs.place_place_links) == (1404, 2096)
    assert es.network(city, min_contact="1h").pairs == 96
    together = city.person_person()
    assert (together["end"] - together["start"]).sum() * DAY == pytest.approx(2_895_630)


def test_the_hospital():
    held = es.inspect(shared("visits/mimic4_transfers.csv.gz"), kind="visits")
    assert (held.rows, held.visits, held.people, held.places) == (1190, 915, 100, 31)
    assert "Left out 275 rows without a place or an end" in held.assumptions[0]


@pytest.mark.parametrize("capacity", [1, 2, 5])
def test_a_capacity_makes_cliques_of_at_most_that_many(capacity):
    rows = random_rows(1, people=30, places=1)
    rooms, hall = (es.Visits(rows, columns=NAMES, capacity=each) for each in (capacity, None))
    assert rooms.person_place().equals(hall.person_place())
    assert max(rooms.at(f"{tick}s").degrees().max() for tick in range(TICKS)) == capacity - 1
    for space in (rooms, rooms.coarsen()):
        found = es.network(space, capacity=capacity).exclusion
        assert found["capacity"] and found["disjoint_cliques"]
        assert found["pairs_only"] == (capacity <= 2)
    assert not es.network(hall, capacity=capacity).exclusion["capacity"]


def test_a_chain_is_no_clique():
    log = es.Contacts(
        [[1, 2, 0, 30], [2, 3, 10, 30], [1, 3, 20, 30]], columns=["i", "j", "start", "end"]
    )
    found = es.network(log).exclusion
    assert (found["most_partners"], found["disjoint_cliques"]) == (2, False)
    assert found["outside_cliques"] == pytest.approx(30 / 80)


def test_what_is_left_out_or_settled_is_counted(write):
    text = "who,ward,in,out\na,x,8:00,12:00\na,y,9:00,10:00\n"
    text += "b,,8:00,9:00\nb,x,8:00,\nb,y,9:00,9:00\nc,y,8:00,9:30\n"
    visits = es.Visits(write("visits.csv", text))
    for words in (
        "2 rows without a place or an end",
        "1 visit of length 0",
        "In 1 visit the person",
    ):
        assert words in visits.assumptions[0]
    assert visits.person_place()["place"].to_list() == ["x", "y", "x", "y"]
    with pytest.raises(
        es.EpispaceError,
        match=r"visits.csv, line 8: the visit ends \(8:15\) before it starts \(9:30\)",
    ):
        es.Visits(write("visits.csv", text + "c,x,9:30,8:15\n"))


def test_a_place_weighs_its_contacts():
    places = {"id": ["hall", "yard", "void"], "weight": [0.5, 2, 0]}
    rows = [
        [who, place, 10 * k, 10 * k + 10] for k, place in enumerate(places["id"]) for who in "ab"
    ]
    visits = es.Visits(rows, places=places)
    assert [visits.mean_contacts, visits.coarsen().mean_contacts] == pytest.approx([2.5 / 3] * 2)
