import numpy as np
import pytest

import epispace as es
from epispace.spaces.places.grouping.splitting import split
from epispace.spaces.structure import Structure

MATRIX = [[4, 3], [1, 6]]
GROUPS = {"source": {"child": 0.25, "adult": 0.75}, "contact": {"home": MATRIX}}
PLACES = {"name": ["a", "b"], "size": [100, 40]}


def sizes(source=PLACES, **groups):
    space = es.Patches(source=source, contact="local", groups=GROUPS | groups)
    return Structure(space).capacity.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_a_split_rounds_each_share_and_keeps_both_totals(seed):
    random = np.random.default_rng(seed)
    totals = random.integers(0, 10 ** (seed + 1), 300).astype(float)
    weights = random.random((300, 7) if seed % 2 else 7) ** 3
    exact = totals[:, None] * weights / weights.sum(axis=-1, keepdims=True)
    counts = split(totals, weights)
    assert (counts.sum(axis=1) == totals).all()
    assert ((counts == np.floor(exact)) | (counts == np.ceil(exact))).all()
    assert abs(counts.sum(axis=0) - exact.sum(axis=0)).max() < 1


def test_a_rare_group_is_spread_over_the_whole_map():
    rare = split(np.ones(1000), np.array([0.1, 0.9]))[:, 0]
    assert abs(rare.reshape(10, 100).sum(axis=1) - 10).max() <= 2


def test_shares_come_from_the_groups_or_from_each_place():
    assert sizes() == [25, 75, 10, 30]
    by_place = {"place": ["b", "b", "a"], "group": ["child", "adult", "adult"], "size": [1, 1, 1]}
    assert sizes(source=PLACES | {"child": [0.1, 0.5], "adult": [0.9, 0.5]}) == [10, 90, 20, 20]
    space = es.Patches(source=PLACES, contact="local", groups=GROUPS | {"source": by_place})
    assert Structure(space).capacity.tolist() == [0, 100, 20, 20]
    years = {"name": ["a", "b"], "age_0": [1, 2], "age_1": [3, 4], "age_2": [5, 6]}
    groups = {"source": [0, 1, 2], "contact": MATRIX, "bands": [0, 2]}
    space = es.Patches(source=years, contact="local", groups=groups)
    assert Structure(space).capacity.tolist() == [4, 5, 6, 6]


def test_cells_are_groups_in_places_and_coarsen_to_the_groups():
    ready = es.Groups({"0-17": 10, "18+": 30}, contact=MATRIX, migration=[("0-17", "18+", 0.1)])
    space = es.Patches((3, 2), per_patch=8, groups=ready)
    structure = Structure(space)
    assert list(structure.axes) == ["x", "y", "group"]
    assert structure.map_coordinates["patch_size"][1].shape == (3, 2)
    assert space.places.height == 6
    assert structure.select("x = 1 AND age >= 18").tolist() == [5, 7]
    assert structure.attributes["size"].to_list() == [2, 6] * 6
    coarser = space.coarsen()
    assert coarser.groups["size"].to_list() == [12, 36]
    assert coarser.matrix().tolist() == MATRIX
    assert coarser.mean_contacts == space.mean_contacts == 7
    assert Structure(coarser).membership.tolist() == [0, 1] * 6
    assert Structure(coarser).strata.ageing[1, 0] == 0.1
    with pytest.raises(es.EpispaceError, match="not supported"):
        space.coarsen(by="x")


@pytest.mark.parametrize(
    ("places", "groups", "problem"),
    [
        ({"group": [1, 2]}, {}, "both the places and the groups have `group`"),
        ({}, {"source": ["child", "adult"]}, "only names the groups"),
        ({}, {"band": [0]}, 'Did you mean "bands"'),
        ({"child": [1, -1], "adult": [1, 1]}, {}, 'child is -1 for the place "b"'),
        ({"child": [1, 0], "adult": [1, 0]}, {}, '"b" has residents, but none in any group'),
        ({}, {"source": {"place": ["a", "c"], "group": [1, 2], "n": [1, 1]}}, 'no place "c"'),
    ],
)
def test_groups_that_do_not_fit_the_places_are_refused(places, groups, problem):
    with pytest.raises(es.EpispaceError, match=problem):
        es.Patches(source=PLACES | places, contact="local", groups=GROUPS | groups)
