"""Contact matrices measured among individuals."""

import numpy as np
import polars as pl
import pytest

import epispace as es
from epispace.spaces.structure import Structure, in_time_unit
from support import random_network

PEOPLE = {"id": [1, 2, 3, 4], "team": ["a", "a", "b", None], "age": [5, 30, 31, None]}


def test_one_way_contact_counts_for_whoever_can_be_infected():
    network = es.Network([(1, 3, 2), (2, 3, 1), (1, 2, 4), (4, 1, 1)], people=PEOPLE, directed=True)
    groups = network.coarsen(by="team")
    assert groups.groups.select("group", "size").rows() == [("a", 2), ("b", 1), ("unknown", 1)]
    assert groups.matrix().tolist() == [[2, 0, 0.5], [3, 0, 0], [0, 0, 0]]


def test_visits_give_the_matrices_of_their_pairs():
    town = es.Town(300, capacity=10)
    groups = town.coarsen(by="job")
    edges = town.integrate().edges()
    member = np.eye(groups.groups.height)[Structure(groups).membership]
    assert len(Structure(groups).layers) == 5
    for (layer,), own in edges.group_by("layer"):
        i, j = (np.searchsorted(town.people["id"], own[end]) for end in "ij")
        totals = (member[i].T * own["weight"].to_numpy()) @ member[j]
        expected = (totals + totals.T) / member.sum(axis=0)[:, None]
        assert groups.matrix(layer) == pytest.approx(expected)
        assert town.coarsen().coarsen(by="job").matrix(layer) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (es.Lattice((4, 5), periodic=False), {"by": "x"}),
        (es.Gregarious(50, rho=0.01, steps=5, g="exponential"), {"by": "g", "bands": [0, 0.5]}),
        (es.RandomNetwork(50, mean_degree=3), {"by": "degree"}),
    ],
)
def test_population_and_mean_contacts_are_kept(space, options):
    groups = space.coarsen(**options)
    assert (groups.size, groups.mean_contacts) == (space.size, pytest.approx(space.mean_contacts))


def test_bands_and_several_attributes():
    network = es.Network([(1, 2), (3, 4)], people=PEOPLE)
    bands = network.coarsen(by="age", bands=[0, 18, 65]).groups
    assert bands.select("group", "age").rows() == [("0-17", 5), ("18-64", 30.5), ("unknown", None)]
    crossed = network.coarsen(by=["team", "age"], bands=[0, 18]).groups
    assert crossed["group"].to_list() == ["a, 0-17", "a, 18+", "b, 18+", "unknown, unknown"]
    assert network.people.equals(pl.DataFrame(PEOPLE))


def test_groups_are_measured_again_in_the_models_unit_of_time():
    log = es.Contacts(
        [(1, 2, 0, 3600)], columns=["i", "j", "start", "end"], people=PEOPLE, repeat_every=2
    )
    groups = log.coarsen(by="age", bands=[0, 18])
    assert groups.matrix()[0, 1] == pytest.approx(1 / 48)
    assert in_time_unit(groups, "hour").matrix()[0, 1] == pytest.approx(1 / 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "id"}, "300 different numbers.*`bands`"),
        ({"by": "agee"}, 'Did you mean "age"'),
        ({"bands": [0, 5]}, "need `by`"),
        ({"by": "age", "bands": [5, 18]}, "lowest age is 0"),
        ({"by": "age", "bands": [0, 9, 9]}, "in order"),
    ],
)
def test_bad_choices_are_refused(options, words):
    with pytest.raises(es.EpispaceError, match=words):
        random_network().coarsen(**options)
