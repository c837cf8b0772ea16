"""Every exact engine against the master equation, on random models and spaces."""

import itertools

import numpy as np
import pytest
from scipy import sparse, stats

import epispace as es
from epispace.engines.individuals import lattice
from support import oracle, sirs

RUNS = 100_000
LEVEL = 1e-4
SIR = [("A", "B", "B", 1.2), ("B", None, "C", 0.8)]


def case(seed, size):
    random = np.random.default_rng(seed)
    rules = SIR if seed == 0 else oracle.random_rules(random, "ABCD"[: 3 + seed % 2])
    incidence = ("density", "frequency")[seed // 2 % 2]
    names = oracle.as_model(rules).compartments
    start = [0, 0, 1, *random.integers(len(names), size=size - 3)]
    return random, rules, incidence, names, start


def final_states(model, space, start, until):
    initial = oracle.start_arrays(model.compartments, start)
    options = {"until": until, "every": until, "runs": RUNS, "seed": 1, "record": "fields"}
    fields = es.simulate(model, space, initial=initial, **options).fields
    return oracle.state_numbers(fields.isel(time=-1))


def network_p_value(seed, scale=1.0):
    random, rules, incidence, names, start = case(seed, 5)
    weights = np.triu(random.uniform(0.2, 2, (5, 5)) * (random.random((5, 5)) < 0.8), 1)
    weights = np.ceil(weights / 2) if seed % 3 == 1 else weights
    weights += weights.T
    space = es.Network(sparse.csr_array(weights))
    seen = final_states(oracle.as_model(rules, incidence, scale), space, start, 1.5)
    exposure = weights / (weights.sum() / 5 if incidence == "frequency" else 1)
    return oracle.p_value(seen, oracle.distribution(rules, names, start, [(1.5, exposure)]))


def contacts_p_value(seed, scale=1.0):
    random, rules, incidence, names, start = case(seed, 4)
    rows = [(0, 2, 0.0, 0.3, 1.0)]
    for _ in range(14):
        begin = round(random.uniform(0, 0.7), 3)
        pair = random.choice(4, 2, replace=False).tolist()
        rows.append(
            (*pair, begin, begin + round(random.uniform(0.01, 0.2), 3), random.uniform(1, 4))
        )
    repeat, until = (None if seed % 3 == 2 else 1.0), 2.4
    period = repeat or max(row[3] for row in rows)
    cycles = range(3 if repeat else 1)
    moments = {cycle + row[k] for row in rows for k in (2, 3) for cycle in cycles}
    stretches = []
    for begin, end in itertools.pairwise(sorted({m for m in moments if m < until} | {until})):
        weights, phase = np.zeros((4, 4)), (begin + end) / 2 % (repeat or np.inf)
        for i, j, opens, closes, weight in rows:
            if opens < phase < closes:
                weights[i, j] = weights[j, i] = max(weights[i, j], weight)
        stretches.append((end - begin, weights, begin))
    mean = sum(length * w.sum() for length, w, begin in stretches if begin < period) / 4 / period
    divisor = mean if incidence == "frequency" else 1
    columns = ["i", "j", "start", "end", "weight"]
    space = es.Contacts(rows, columns=columns, source_time_unit="day", repeat_every=repeat)
    assert space.mean_contacts == pytest.approx(mean)
    seen = final_states(oracle.as_model(rules, incidence, scale), space, start, until)
    stretches = [(length, weights / divisor) for length, weights, _ in stretches]
    return oracle.p_value(seen, oracle.distribution(rules, names, start, stretches))


def mixed_p_value(seed, scale=1.0):
    _, rules, incidence, names, start = case(seed, 6)
    contacts = 2.5 if seed % 3 else None
    weight = {"density": 0.5 if contacts else 1, "frequency": 1 / 5 if contacts else 1 / 6}
    chances = oracle.distribution(rules, names, start, [(1.2, weight[incidence] * (1 - np.eye(6)))])
    states = np.array(list(itertools.product(range(len(names)), repeat=6)))
    lumped = np.bincount((7**states).sum(axis=1), chances)
    result = es.simulate(
        oracle.as_model(rules, incidence, scale),
        es.WellMixed(6, mean_contacts=contacts),
        initial={name: start.count(k) for k, name in enumerate(names)},
        **{"until": 1.2, "every": 0.4, "runs": RUNS, "seed": 1},
    )
    return oracle.p_value(result.final.values @ 7 ** np.arange(len(names)), lumped)


def lattice_p_value(seed, scale=1.0):
    shapes = [
        ((5,), True),
        ((2, 3), False),
        ((3, 2), True),
        ((5,), False),
        ((1, 2, 3), [True, False, True]),
    ]
    space = es.Lattice(shapes[seed % 5][0], periodic=shapes[seed % 5][1])
    _, rules, incidence, names, start = case(seed, space.size)
    weights = np.zeros((space.size, space.size))
    for site, at in enumerate(np.ndindex(space.shape)):
        for axis, step in itertools.product(range(len(at)), (1, -1)):
            moved = np.add(at, step * np.eye(len(at), dtype=int)[axis])
            if space.periodic[axis] or 0 <= moved[axis] < space.shape[axis]:
                weights[site, np.ravel_multi_index(moved, space.shape, mode="wrap")] += 1
    np.fill_diagonal(weights, 0)
    weights /= 2 * len(space.shape) if incidence == "frequency" else 1
    seen = final_states(
        oracle.as_model(rules, incidence, scale), space, np.reshape(start, space.shape), 1.5
    )
    return oracle.p_value(seen, oracle.distribution(rules, names, start, [(1.5, weights)]))


def patches_p_value(seed, scale=1.0, runs=20_000, **options):
    """Three places of two, seen as six individuals."""
    _, rules, incidence, names, start = case(seed, 6)
    x, own = np.array([0.0, 1, 3]), (None, 0.4)[seed % 2]
    weights = np.exp(-abs(x[:, None] - x) / 2) * (1 - np.eye(3) * bool(own))
    weights = weights / weights.sum(axis=1, keepdims=True) * (1 - (own or 0)) + (own or 0) * np.eye(
        3
    )
    weights = (
        np.kron(weights, np.ones((2, 2))) * (1 - np.eye(6)) / (2 if incidence == "frequency" else 1)
    )
    states = np.array(list(itertools.product(range(len(names)), repeat=6)))
    lumped = np.ravel_multi_index(
        np.sort(states.reshape(-1, 3, 2)).reshape(-1, 6).T, [len(names)] * 6
    )
    chances = np.bincount(lumped, oracle.distribution(rules, names, start, [(1.5, weights)]))
    contact = {"kernel": "exponential", "range": 2} | ({"own": own} if own else {})
    space = es.Patches(source={"x": x, "y": 0 * x, "size": [2, 2, 2]}, contact=contact)
    initial = {name: (np.reshape(start, (3, 2)) == k).sum(axis=1) for k, name in enumerate(names)}
    options = {"until": 1.5, "every": 1.5, "runs": runs, "seed": 1, "method": "exact", **options}
    model = oracle.as_model(rules, incidence, scale)
    below = (
        es.simulate(model, space, initial=initial, record="fields", **options)
        .fields.values[:, -1]
        .cumsum(axis=1)
    )
    members = np.stack([(below <= k).sum(axis=1) for k in (0, 1)], axis=2).reshape(runs, 6)
    return oracle.p_value(np.ravel_multi_index(members.T, [len(names)] * 6), chances)


ENGINES = [network_p_value, contacts_p_value, mixed_p_value, lattice_p_value]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"method": "binomial", "step": 0.002, "runs": 5000}])
def test_patches_match_too(options, seed):
    assert patches_p_value(seed, **options) > LEVEL


@pytest.mark.slow
def test_patches_are_caught_with_a_rate_that_is_five_percent_off():
    assert patches_p_value(0, scale=1.05, runs=60_000) < LEVEL


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("p_value", ENGINES)
def test_the_whole_distribution_matches(p_value, seed):
    assert p_value(seed) > LEVEL


@pytest.mark.parametrize("p_value", ENGINES)
def test_a_rate_that_is_five_percent_off_is_caught(p_value):
    assert p_value(0, scale=1.05) < LEVEL


@pytest.mark.parametrize("dense_above", [0.15, 0.6])
def test_a_lattice_without_lists_matches_and_so_does_one_that_changes_over(
    dense_above, monkeypatch
):
    monkeypatch.setattr(lattice, "_pays", lambda *_: True)
    monkeypatch.setattr(lattice, "_DENSE_ABOVE", dense_above)
    assert min(map(lattice_p_value, range(8))) > LEVEL > lattice_p_value(0, scale=1.05)


def test_a_large_busy_lattice_records_the_same_run_in_any_way():
    model, space = sirs(0.2, 0.65, 0.15), es.Lattice((96, 96))
    options = {"initial": {"I": 200}, "until": 40, "seed": 1}
    plain = es.simulate(model, space, every=20, **options)
    full = es.simulate(model, space, every=0.5, record=["fields", "events"], **options)
    assert plain.final[0, 1] > 0.3 * space.size
    assert full.flows.sel(time=plain.time).equals(plain.flows)
    assert (full.fields.sum(("x", "y")) == full.counts).all()
    assert (full.event_time <= 20).sum() == plain.flows[0, 1].sum()


def test_arrivals_births_and_deaths_reach_the_negative_binomial():
    model = es.Model(["-> A : 3", "A -> A + A : 0.5", "A -> : 1"])
    result = es.simulate(model, es.WellMixed(4), initial={}, until=40, every=40, runs=RUNS, seed=1)
    assert oracle.p_value(result.final.values[:, 0], stats.nbinom.pmf(range(99), 6, 0.5)) > LEVEL


def test_frequency_incidence_follows_the_population_as_it_shrinks():
    model = es.Model(["A + B -> B : 1"], infected=[])
    options = {"initial": {"A": 3, "B": 1}, "until": 2, "every": 2, "runs": RUNS, "seed": 1}
    left = es.simulate(model, es.WellMixed(4), **options).final.values[:, 0]
    deaths = np.array([a / (a + 1) for a in range(4)])
    matrix = sparse.diags([-deaths, deaths[1:]], [0, 1]).tocsc()
    assert oracle.p_value(left, sparse.linalg.expm_multiply(2 * matrix, np.eye(4)[3])) > LEVEL


def test_a_crowded_agenda_loses_no_event():
    """On a dense graph most offers are overtaken, so the queue fills and is rebuilt."""
    model = es.Model(["S + I -> I + I : 1"], incidence="density")
    space = es.Network(list(itertools.combinations(range(60), 2)))
    options = {"initial": {"I": 1}, "until": 0.07, "every": 0.07, "runs": 20_000, "seed": 1}
    cases = es.simulate(model, space, **options).cases.values
    births = np.array([k * (60.0 - k) for k in range(61)])
    matrix = sparse.diags([-births, births[:-1]], [0, -1]).tocsc()
    assert oracle.p_value(cases, sparse.linalg.expm_multiply(0.07 * matrix, np.eye(61)[1])) > LEVEL
