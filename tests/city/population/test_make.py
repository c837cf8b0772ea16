"""Residents from any mix of inputs, and what is said of totals that are amiss."""

import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.city.population.make import make_residents
from epispace.city.settings import ROUTED_TOWN, Settings
from support import in_process

HOUSEHOLDS = {"hid": [1, 2, 3, 4], "cars": [0, 1, 2, 0], "tenure": ["own", "own", "rent", "rent"]}
PEOPLE = {"hid": [1, 2, 2, 3, 3, 3, 4, 4], "age": [70, 40, 42, 30, 31, 2, 25, 5]}
CARS = {"zone": ["n", "s"], "cars:0": [40, 10], "cars:1+": [60, 30]}
AGES = {"zone": ["n", "s"], "age:0-17": [50, 20], "age:18+": [160, 70]}


def make(size=None, sample=None, people=None, totals=None, person_totals=None, seed=0, plan=None):
    settings = Settings(ROUTED_TOWN, plan)
    made = make_residents(size, sample, people, totals, person_totals, settings, seed)
    settings.refuse_unread()
    assert made.households["id"].to_list() == list(range(made.households.height))
    assert made.people["id"].to_list() == list(range(made.people.height))
    assert made.people["household"].is_sorted()
    assert made.people["household"].unique().sort().to_list() == made.households["id"].to_list()
    return made


def said(made):
    return " ".join((*made.remarks.assumptions, *made.remarks.notices))


def largest_error(made):
    return (made.fit["made"] - made.fit["target"]).abs().max()


def test_both_levels_are_met_by_whole_households():
    made = make(None, HOUSEHOLDS, PEOPLE, CARS, AGES)
    assert made.fit["fitted"].to_list() == pytest.approx(made.fit["given"].to_list())
    assert largest_error(made) == 0
    assert not made.remarks.notices
    homes = made.households["hid"].gather(made.people["household"])
    assert homes.equals(made.people["hid"])
    assert made.people.equals(make(None, HOUSEHOLDS, PEOPLE, CARS | AGES).people)
    assert not made.people.equals(make(None, HOUSEHOLDS, PEOPLE, CARS, AGES, seed=1).people)


@pytest.mark.parametrize("size", [1, 2, 1001])
def test_without_totals_the_size_is_exact(size):
    assert make(size).people.height == size
    assert make(size, HOUSEHOLDS, PEOPLE).people.height == size
    assert make(size, {"size": [3, 3]}).people.height == size


def test_without_totals_households_come_by_weight():
    made = make(5000, {"size": [1, 1], "weight": [1, 3]})
    assert (made.households["weight"] == 3).mean() == pytest.approx(0.75, abs=4 * 0.0062)


def test_a_made_up_sample_stands_in():
    made = make(
        totals=CARS | AGES | {"sex:f": [110, 40], "sex:m": [100, 50]}, plan={"household": 2}
    )
    assert largest_error(made) <= 1
    assert made.households.columns == ["id", "zone", "size", "cars"]
    assert "made up" in said(made)
    assert make(person_totals=AGES).people.height == 300


def test_made_up_members_suit_their_household():
    sample = {"cars": [0, 1, 1], "size": ["1", "3", "4+"], "children": [0, 2, 1]}
    made = make(None, sample, None, CARS)
    own = made.people.group_by("household", maintain_order=True).agg(
        pl.len(), young=(pl.col("age") < 18).sum()
    )
    assert own["len"].to_list() == [int(size[0]) for size in made.households["size"]]
    assert own["young"].to_list() == made.households["children"].to_list()
    with pytest.raises(es.EpispaceError, match="`household` would change nothing"):
        make(None, sample, None, CARS, plan={"household": 3})
    assert "number of people is made up" in said(make(None, HOUSEHOLDS, None, CARS))
    assert largest_error(make(None, HOUSEHOLDS, None, CARS, AGES)) <= 1


def test_rows_of_people_without_ids_live_alone():
    made = make(None, {"age": [3, 30, 60]}, None, AGES)
    assert (made.households.height, made.people.height) == (300, 300)
    assert "lives alone" in said(made)


@pytest.mark.parametrize("totals", [CARS, AGES, CARS | AGES])
def test_size_scales_the_totals(totals):
    made = make(10_000, HOUSEHOLDS, PEOPLE, totals)
    assert made.people.height == pytest.approx(10_000, abs=5)
    assert largest_error(made) < 2
    assert "about 10,000" in said(made)
    least = make(1, HOUSEHOLDS, PEOPLE, totals)
    assert least.households.height == 1
    assert "less than one household for zone" in said(least)


def test_a_zone_draws_on_its_part_of_the_sample():
    sample = HOUSEHOLDS | {"sample_geog": [1, 1, 2, 2]}
    made = make(None, sample, PEOPLE, CARS | {"sample_geog": [2, 1]})
    assert set(made.households["zone", "sample_geog"].rows()) == {("n", 2), ("s", 1)}
    with pytest.raises(es.EpispaceError, match='zone s draws on sample_geog "3"'):
        make(None, sample, PEOPLE, CARS | {"sample_geog": [2, 3]})


@pytest.mark.parametrize(
    ("totals", "households", "words"),
    [
        (CARS | {"tenure:own": [55, 20], "tenure:rent": [55, 20]}, 140, "gap is 10 on 100"),
        (CARS | {"tenure:own": [50, 0], "tenure:rent": [50, 0]}, 140, "no households in zone s"),
        ({"zone": ["n"], "cars:0": [5], "cars:1": [5]}, 10, 'cars that is "2", as for 25.0%'),
        ({"zone": [1, 2], "cars:0+": [5, 0]}, 5, "no households in zone 2"),
        ({"zone": [1, 2], "cars:0+": [5.5, 4.5]}, 10, "2 of 2 have fractions"),
        ({"zone": [1], "cars:0-1": [5], "cars:1-2": [5]}, 10, "share an end, at 1"),
        ({"zone": [1], "tenure:own": [5], "households": [20]}, 20, "counts far fewer"),
        (CARS | {"age:0-17": [500, 20], "age:18+": [160, 70]}, 140, "all the totals in zone n."),
        (CARS | {"age:0-17": [0, 20], "age:18+": [0, 70]}, 140, "all the totals in zone n."),
        ({"zone": [1], "cars:2": [9], "cars:0-1": [0], "tenure:own": [9]}, 9, "No mix"),
    ],
)
def test_doubtful_totals_are_handled_and_noticed(totals, households, words):
    made = make(None, HOUSEHOLDS, PEOPLE, totals)
    assert made.households.height == households
    assert words in " ".join(made.remarks.notices)
    assert np.isfinite(made.fit["fitted"].to_numpy()).all()


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "Give `size`"),
        ({"sample": HOUSEHOLDS}, "Give `size`"),
        ({"size": 0}, "`size` is 0"),
        ({"size": 10**12, "totals": CARS}, "Give a smaller `size`"),
        ({"size": 5, "people": PEOPLE}, "there is no `sample`"),
        ({"size": 5, "sample": {"size": [2.5]}}, "size is 2.5"),
        ({"totals": {"zone": [1], "income:low": [3]}}, '"income" is not a column of the made-up'),
        ({"sample": HOUSEHOLDS, "totals": AGES}, '"age" is not a column .* give `people`'),
        ({"sample": HOUSEHOLDS, "totals": CARS | {"tenure:owns": [1, 1]}}, 'tenure is "owns"'),
        ({"sample": HOUSEHOLDS, "totals": {"zone": [1], "cars:0+": [0]}}, "in any zone"),
        ({"totals": CARS, "person_totals": AGES | {"zone": ["n", "S"]}}, "people in zone S"),
        ({"totals": AGES, "person_totals": AGES}, "both tables"),
    ],
)
def test_bad_input_is_refused(given, words):
    with pytest.raises(es.EpispaceError, match=words):
        make(**given)


def test_the_answer_gives_both_errors_and_can_be_saved(tmp_path):
    totals = CARS | {"tenure:own": [55, 20], "tenure:rent": [55, 20]}
    answer = es.population(HOUSEHOLDS, totals, people=PEOPLE)
    assert (answer.households, answer.largest_error, answer.largest_error_as_given) == (140, 0, 5)
    es.save(answer.data, tmp_path / "a.nc")
    assert es.summarize(es.load(tmp_path / "a.nc")).summary == answer.summary


def test_read_reaches_one_file(tmp_path):
    pl.DataFrame(HOUSEHOLDS).write_csv(tmp_path / "a.csv")
    pl.DataFrame(CARS).write_csv(tmp_path / "b.csv")
    files = tmp_path / "a.csv", tmp_path / "b.csv"
    assert "40 households of" in in_process(
        "population", *files, "--read", "totals.where=zone = 's'"
    )
