"""Directed links and layers, against the master equation and against plain equations."""

import itertools

import numpy as np
import polars as pl
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

import epispace as es
from support import oracle, shared, sir

LEVEL = 1e-4
SIS = [("A", "B", "B", 1.2), ("B", None, "A", 0.8)]
SIR = [("A", "B", "B", 1.2), ("B", None, "C", 0.8)]
LAYERS = ["home", "school", "work"]
START = [1, 0, 0, 1]
CUTS = [
    {"action": "close", "layers": ["school"], "at": 0.4},
    {"action": "cut", "layers": ["work", "home"], "where": "id = 1", "by": 0.7, "until": 1.0},
]


def left_by_cuts(layer, i, j, time):
    if layer == "school":
        return float(time < 0.4)
    return 0.3 if 1 in (i, j) and time < 1.0 else 1.0


def p_value(rules, space, stretches, interventions=()):
    model = oracle.as_model(rules)
    until = sum(length for length, _ in stretches)
    options = {"until": until, "every": until, "runs": 20_000, "seed": 1, "record": "fields"}
    initial = oracle.start_arrays(model.compartments, START)
    result = es.simulate(model, space, initial=initial, interventions=interventions, **options)
    seen = oracle.state_numbers(result.fields.isel(time=-1))
    return oracle.p_value(seen, oracle.distribution(rules, model.compartments, START, stretches))


def stretches_of(rows, directed, left, until=1.5):
    """From rows (i, j, start, end, weight, layer) that repeat every day."""
    moments = {cycle + row[k] for row in rows for k in (2, 3) for cycle in (0, 1)}
    found = []
    for begin, end in itertools.pairwise(sorted({m for m in moments if m < until} | {0.4, until})):
        middle = (begin + end) / 2
        weights = np.zeros((len(LAYERS), 4, 4))
        for i, j, opens, closes, weight, layer in rows:
            if opens < middle % 1 < closes:
                own = weights[LAYERS.index(layer)]
                own[j, i] = max(own[j, i], weight * left(layer, i, j, middle))
                own[i, j] = own[i, j] if directed else own[j, i]
        found.append((end - begin, weights.sum(axis=0)))
    return found


def random_links(directed):
    random = np.random.default_rng(3)
    pairs = (itertools.permutations if directed else itertools.combinations)(range(4), 2)
    return [
        (i, j, 0.0, 1.0, random.uniform(0.3, 1.5), layer)
        for (i, j), layer in itertools.product(pairs, LAYERS)
        if random.random() < (0.3 if directed else 0.55)
    ]


def network_of(rows, directed):
    return es.Network(rows, columns=["i", "j", "_", "_", "weight", "layer"], directed=directed)


@pytest.mark.parametrize("rules", [SIS, oracle.random_rules(np.random.default_rng(2))])
@pytest.mark.parametrize("directed", [True, False])
def test_a_network_matches_the_master_equation(rules, directed):
    rows = random_links(directed)
    space = network_of(rows, directed)
    plain = stretches_of(rows, directed, lambda *_: 1)
    assert p_value(rules, space, plain) > LEVEL
    assert p_value(rules, space, stretches_of(rows, directed, left_by_cuts), CUTS) > LEVEL
    assert p_value(rules, space, plain, CUTS) < LEVEL
    if directed:
        assert p_value(rules, space, [(length, weights.T) for length, weights in plain]) < LEVEL


@pytest.mark.parametrize("directed", [True, False])
def test_a_log_matches_the_master_equation(directed):
    random = np.random.default_rng(0)
    rows = [(0, 2, 0.0, 0.3, 1.0, "home")]
    for begin in random.uniform(0, 0.7, 24).round(3):
        pair = random.choice(4, 2, replace=False).tolist()
        end = begin + round(random.uniform(0.05, 0.3), 3)
        rows.append((*pair, begin, end, random.uniform(1, 4), str(random.choice(LAYERS))))
    columns = ["i", "j", "start", "end", "weight", "layer"]
    space = es.Contacts(
        rows, columns=columns, source_time_unit="day", repeat_every=1, directed=directed
    )
    day = stretches_of(rows, directed, lambda *_: 1, until=1)
    mean = sum(length * weights for length, weights in day)
    assert space.coarsen().to_scipy().toarray() == pytest.approx(mean.T)
    assert space.mean_contacts == pytest.approx(mean.sum() / 4)
    assert p_value(SIS, space, stretches_of(rows, directed, lambda *_: 1)) > LEVEL
    assert p_value(SIS, space, stretches_of(rows, directed, left_by_cuts), CUTS) > LEVEL


def test_isolation_in_one_layer_leaves_the_others():
    rows = random_links(directed=True)
    isolation = [{"action": "isolate", "compartment": "B", "layers": "work"}]
    stretches = stretches_of(rows, True, lambda layer, *_: layer != "work")
    assert p_value(SIS, network_of(rows, True), stretches, isolation) > LEVEL


def visits():
    stays = [(person, "house" if person < 2 else "flat", 0.0, 0.5) for person in range(4)]
    stays += [(0, "office", 0.5, 1.0), (1, "office", 0.7, 1.0), (1, "college", 0.5, 0.7)]
    stays += [(2, "college", 0.5, 1.0), (3, "college", 0.5, 1.0)]
    places = {"id": ["house", "flat", "college", "office"], "kind": ["home", *LAYERS]}
    space = es.Visits(
        stays, places=places | {"weight": [2, 2, 3, 1]}, source_time_unit="day", repeat_every=1
    )
    rows = [(0, 1, 0, 0.5, 2, "home"), (2, 3, 0, 0.5, 2, "home"), (0, 1, 0.7, 1, 1, "work")]
    rows += [(1, k, 0.5, 0.7, 3, "school") for k in (2, 3)] + [(2, 3, 0.5, 1, 3, "school")]
    return space, rows


def test_the_kinds_of_places_are_layers_at_every_level():
    space, rows = visits()
    stretches = stretches_of(rows, False, left_by_cuts)
    assert p_value(SIS, space, stretches, CUTS) > LEVEL
    assert p_value(SIS, space.coarsen(), stretches, CUTS) > LEVEL
    expected = sorted((i, j, (end - start) * w, layer) for i, j, start, end, w, layer in rows)
    for network in (space.integrate(), space.coarsen().coarsen()):
        edges = network.edges().sort("i", "j", "weight", "layer")
        assert edges.drop("weight").rows() == [(i, j, layer) for i, j, _, layer in expected]
        assert edges["weight"].to_list() == pytest.approx([row[2] for row in expected])
        assert network.degrees().tolist() == space.degrees().tolist() == [1, 3, 2, 2]
    for timed in (space, space.coarsen()):  # 0 and 1 are together for 0.8 days in two layers
        assert timed.integrate(min_contact=0.75).edges().height == 4
        assert timed.person_person(min_contact=0.9)["layer"].to_list() == ["home", "school"]


def test_places_to_close_are_counted_within_the_layer():
    closure = {"action": "close", "layers": "school", "count": 1}
    space, rows = visits()
    stretches = stretches_of(rows, False, lambda layer, *_: layer != "school")
    assert p_value(SIS, space, stretches, [closure]) > LEVEL
    with pytest.raises(es.EpispaceError, match="no place in its `layers`"):
        p_value(SIS, space, stretches, [closure | {"where": "id = 'office'"}])


def chances(space, method, interventions):
    model = oracle.as_model(SIR)
    initial = oracle.start_arrays(model.compartments, START)
    options = {"until": 1.5, "every": 1.5, "record": "fields", "interventions": interventions}
    result = es.simulate(model, space, initial=initial, method=method, **options)
    return result.fields.isel(time=-1, run=0).values


def test_the_pair_approximation_is_exact_on_a_directed_tree_with_layers():
    links = [(0, 1, 1.5, "home"), (0, 1, 1, "school"), (1, 2, 2, "work"), (2, 1, 0.5, "school")]
    links += [(3, 2, 0.7, "school"), (2, 3, 3, "home")]
    rows = [(i, j, 0.0, 1.0, float(weight), layer) for i, j, weight, layer in links]
    joint = oracle.distribution(SIR, "ABC", START, stretches_of(rows, True, left_by_cuts))
    states = np.array(list(itertools.product(range(3), repeat=4)))
    expected = np.array([joint @ (states == k) for k in range(3)])
    assert chances(network_of(rows, True), "pair", CUTS) == pytest.approx(expected, abs=1e-6)


def test_node_equations_follow_the_arrows_and_the_cuts():
    rows = random_links(directed=True)

    def slope(_, state, weights):
        infections = 1.2 * state[:4] * (weights @ state[4:])
        return np.concatenate([-infections, infections - 0.8 * state[4:]])

    state = np.concatenate([np.equal(START, 0), np.equal(START, 1)]).astype(float)
    for length, weights in stretches_of(rows, True, left_by_cuts):
        state = solve_ivp(slope, (0, length), state, args=(weights,), rtol=1e-9, atol=1e-12).y[
            :, -1
        ]
    found = chances(network_of(rows, True), "deterministic", CUTS)
    assert found[:2].ravel() == pytest.approx(state, abs=1e-6)


def test_r0_is_solved_along_the_arrows():
    """With k arrows out of everybody, and no loops to speak of, R₀ = k β / (β + γ)."""
    size = 3000
    ones = np.repeat(np.arange(size), 4)
    others = np.random.default_rng(0).permutation(ones)
    space = es.Network(sparse.coo_array((np.ones(4 * size), (ones, others))), directed=True)
    model = sir(beta={"r0": 2}, gamma=1, incidence="density")
    result = es.simulate(model, space, initial={"I": 20}, until=50, runs=20, seed=1)
    assert float(result.cases.mean()) / size == pytest.approx(0.91, abs=0.03)  # z = 1 − (1 − z/2)⁴


@pytest.mark.parametrize(("wait", "chain"), [(False, 24), (True, 11)])
def test_certain_transmission_reaches_the_contact_chain_of_a_holding(wait, chain):
    moves = es.Contacts(shared("livestock/epicontacttrace_transfers.csv.gz"), directed=True)
    assert (moves.size, moves.coarsen().edges().height) == (11_904, 13_898)
    assert moves.coarsen().edges().filter(pl.col("i") == 2645).height == 8
    lines = (
        ["S + I -> E + I : 1e9", "E -> I : after fixed(1)"] if wait else ["S + I -> I + I : 1e9"]
    )
    model = es.Model(lines, incidence="density", infected=["E", "I"][not wait :])
    result = es.simulate(
        model, moves, initial={"I": {"count": 1, "where": "id = 2645"}}, until=92, runs=3
    )
    assert result.cases.values.tolist() == [1 + chain] * 3
