import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import epispace as es
from support import assert_mean, oracle, sir, sirs


def test_the_pair_method_is_exact_for_sir_on_a_weighted_tree():
    random, tree = np.random.default_rng(1), nx.random_labeled_tree(7, seed=2)
    nx.set_edge_attributes(tree, {edge: random.uniform(0.3, 2) for edge in tree.edges}, "weight")
    rules, start = [("S", "I", "I", 1.3), ("I", None, "R", 0.6)], [0, 1, 0, 0, 2, 0, 1]
    exact = oracle.distribution(rules, "SIR", start, [(2, nx.to_numpy_array(tree))]).reshape(
        [3] * 7
    )
    marginals = np.array([exact.sum(axis=tuple(set(range(7)) - {node})) for node in range(7)]).T
    options = {"initial": oracle.start_arrays("SIR", start), "until": 2, "record": "fields"}
    pair, nodes = (
        es.simulate(oracle.as_model(rules), es.Network(tree), method=method, **options).fields[
            0, -1
        ]
        for method in ("pair", "deterministic")
    )
    np.testing.assert_allclose(pair, marginals, atol=1e-6)
    assert abs(nodes - marginals).max() > 0.01


@pytest.mark.parametrize("method", ["pair", "deterministic"])
def test_symmetry_gives_what_every_site_and_link_give(method):
    def solve(start):
        return es.simulate(
            sirs(0.2, 0.65, 0.15), es.Lattice((5, 6)), initial=start, until=40, method=method
        )

    one, each = solve({"I": 3}), solve({"I": {"count": 3, "where": "x >= 0"}})
    xr.testing.assert_allclose(one[["counts", "flows"]], each[["counts", "flows"]], rtol=1e-5)


def test_pair_sis_has_its_closed_form_steady_state():
    model = es.Model(["S + I -> I + I : 2", "I -> S : 1"])
    result = es.simulate(model, es.Lattice((9, 9)), initial={"I": 9}, until=200, method="pair")
    assert result.final.values[0, 1] / 81 == pytest.approx((2 * 3 - 4) / (2 * 3 - 1))


def test_the_node_method_follows_its_equations():
    weights = np.array([[0, 2, 0], [2, 0, 0.5], [0, 0.5, 0]])

    def slope(_, y):
        caught = 0.6 * y[:3] * (weights @ y[3:])
        return np.concatenate([-caught, caught - 0.2 * y[3:]])

    expected = solve_ivp(slope, (0, 3), [0, 1, 1, 1, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    space, options = es.Network([(0, 1, 2), (1, 2, 0.5)]), {"until": 3, "record": "fields"}
    result = es.simulate(
        sir(incidence="density"), space, initial={"I": [1, 0, 0]}, method="deterministic", **options
    )
    np.testing.assert_allclose(result.fields[0, -1, :2].values.ravel(), expected, atol=1e-6)


def test_a_lattice_with_huge_rates_ends_and_agrees_with_percolation():
    options = {
        "initial": {"I": {"count": 1, "where": "x = 0"}},
        "until": 1e3,
        "runs": 4000,
        "seed": 1,
    }
    result = es.simulate(
        sir(1000, 1, incidence="density"), es.Lattice(2000, periodic=False), **options
    )
    assert_mean(result.cases, (1 - (1000 / 1001) ** 2000) * 1001)


def test_one_seed_on_900_million_sites_needs_no_sweep_of_them():
    options = {"initial": {"I": 1}, "until": 100, "every": 100, "runs": 2000, "seed": 1}
    vast = es.simulate(sir(0.3), es.Lattice((30_000, 30_000)), **options).cases
    small = es.simulate(sir(0.3), es.Lattice((200, 200)), **options).cases
    assert_mean(vast, float(small.mean()), also=float(small.std()) / 2000**0.5)
