import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy import sparse

import epispace as es
from epispace.spaces.structure import Structure
from support import random_log, random_network, sir

EDGES = [(0, 1, 2.0), (1, 2, 0.5), (0, 3, 1.0)]


def test_an_edge_list_a_graph_and_a_matrix_give_the_same_runs():
    graph = nx.empty_graph(4)
    graph.add_weighted_edges_from(EDGES)
    first, *others = (
        es.simulate(sir(), es.Network(source), initial={"I": 1}, until=9, runs=50, seed=1).counts
        for source in (EDGES, graph, nx.to_scipy_sparse_array(graph))
    )
    for other in others:
        xr.testing.assert_equal(first, other)
    assert es.Network(EDGES).mean_contacts == 7 / 4


def test_a_graph_brings_its_labels_attributes_and_isolated_nodes():
    graph = nx.Graph([(("a", 1), "Zoë"), ("Zoë", 7)])
    graph.add_node("alone", age=3)
    result = es.simulate(
        sir(),
        es.Network(graph),
        initial={"I": {"count": 1, "where": "age < 5"}},
        **{"until": 1, "record": "fields"},
    )
    assert list(result.person.values) == ["('a', 1)", "Zoë", "7", "alone"]
    assert result.fields.sel(time=0, compartment="I", person="alone").item() == 1


def test_ids_keep_their_leading_zeros(write):
    assert es.Network(write("e.csv", "007,7\n7,8\n")).people["id"].to_list() == ["007", "7", "8"]


def test_repeated_links_count_once_or_as_told():
    assert es.Network([(1, 2), (2, 1)]).mean_contacts == 1
    rows = [(1, 2, 1.0), (2, 1, 3.0)]
    assert [es.Network(rows, merge=how).mean_contacts for how in ("sum", "max")] == [4, 3]
    with pytest.raises(es.EpispaceError, match="row 2: this pair is listed before"):
        es.Network(rows)


def test_a_people_table_defines_the_population(write):
    people = write("people.txt", "3\tlab\n1\tlab\n2\tsales\n9\tsales\n")
    space = es.Contacts([(20, 1, 2), (40, 2, 3)], people=people, people_columns=["id", "team"])
    assert space.people.rows() == [(3, "lab"), (1, "lab"), (2, "sales"), (9, "sales")]
    assert space.mean_contacts == pytest.approx(2 * 40 / 40 / 4)
    with pytest.raises(es.EpispaceError, match='row 2: "5" is not in people.txt'):
        es.Contacts([(20, 1, 2), (40, 2, 5)], people=people)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: es.Network(nx.DiGraph([(1, 2)])), "directed"),
        (lambda: es.Network(sparse.csr_array([[0, 1], [0, 0]])), "not symmetric"),
        (lambda: es.Network(5), "not a table"),
        (lambda: es.Network([(1, 2)], people=[(1, "a"), (1, "b")]), "listed twice"),
        (lambda: es.WellMixed(0), "`size` is 0"),
        (lambda: es.WellMixed(5, mean_contacts=-1), "`mean_contacts` is -1"),
        (lambda: es.Contacts([(20, 1, 2), (40, 1, 2)], repeat_every="30s").coarsen(), "log lasts"),
    ],
)
def test_a_bad_space_is_refused(make, message):
    with pytest.raises(es.EpispaceError, match=message):
        make()


def test_coarsening_keeps_the_population_and_the_mean_contacts():
    log = random_log()
    for space, kind in ((log.coarsen(), "network"), (log.coarsen().coarsen(), "well-mixed")):
        assert (space.kind, space.size) == (kind, log.size)
        assert space.mean_contacts == pytest.approx(log.mean_contacts)


@pytest.mark.parametrize("coarsenings", [0, 1, 2])
def test_bare_numbers_are_in_the_models_unit_at_every_level(coarsenings):
    rows = [(3600 * t, t % 5, (t + 1 + t % 3) % 5) for t in range(1, 30)]
    finals = []
    for unit, days in (("day", 1), ("hour", 1 / 24)):
        space = es.Contacts(rows, repeat_every=2 / days)
        for _ in range(coarsenings):
            space = space.coarsen()
        model = sir(8 * days, 0.5 * days, time_unit=unit, incidence="density")
        finals.append(
            es.simulate(model, space, initial={"I": 1}, until="9d", runs=300, seed=1).final
        )
    xr.testing.assert_equal(*finals)


def test_a_log_that_is_always_on_is_its_network():
    rows = [(i, j, 0, 86400, w) for i, j, w in EDGES]
    log = es.Contacts(rows, columns=["i", "j", "start", "end", "weight"], repeat_every=1)
    options = {"initial": {"I": 1}, "until": 5, "runs": 40_000, "seed": 1}
    cases = [
        es.simulate(sir(), space, **options).cases.values for space in (log, es.Network(EDGES))
    ]
    assert abs(np.mean(cases[0] - cases[1])) < 4 * np.std(cases[0] - cases[1]) / 200


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("agee < 5", 'Did you mean "age"'),
        ("age <", "cannot be used"),
        ("age + 1", "neither true nor false"),
        ("age IN (SELECT 1 FROM read_csv('x.csv'))", "holds a query"),
        ("age > 500", "but 0 match"),
    ],
)
def test_a_bad_condition_is_refused(where, message):
    with pytest.raises(es.EpispaceError, match=rf"\[initial\] I.*{message}"):
        es.simulate(sir(), random_network(), initial={"I": {"count": 1, "where": where}}, until=1)


def test_a_new_kind_is_served_like_the_kind_that_it_runs_as():
    class Villages(es.Patches):
        kind = "villages"
        _runs_as = "patches"

    plan = [{"action": "close", "count": 2}]
    options = {"initial": {"I": 9}, "until": 9, "runs": 5, "seed": 1, "interventions": plan}
    new, old = (
        es.simulate(sir(), space(6, per_patch=50), **options) for space in (Villages, es.Patches)
    )
    xr.testing.assert_equal(new, old)
    assert new.attrs["assumptions"] == old.attrs["assumptions"]


def test_only_equations_take_a_well_mixed_size_that_is_not_whole():
    model = es.Model(["S + I -> I + I : 1", "I -> R : 0.5"])
    options = {"space": es.WellMixed(10.5), "initial": {"I": 1}, "until": 5}
    assert es.simulate(model, **options, method="deterministic").final.sum() == pytest.approx(10.5)
    with pytest.raises(es.EpispaceError, match="counts whole individuals"):
        es.simulate(model, **options)
    with pytest.raises(es.EpispaceError, match="must be a whole number"):
        es.WellMixed(10.5, mean_contacts=2)


def test_a_matrix_that_is_said_not_to_be_reciprocal_draws_no_notice():
    sizes, transposed = {"a": 100, "b": 900}, [[1, 1], [9, 1]]
    assert len(Structure(es.Groups(sizes, contact=transposed)).notices) == 2
    told = es.Groups(sizes, contact=transposed, reciprocal=False)
    assert Structure(told).notices == () and told.matrix().tolist() == transposed
