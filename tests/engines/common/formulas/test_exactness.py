"""Formulas of the state, the time and attributes in each exact engine, by the master equation."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import epispace as es
from support import assert_mean, oracle
from support.random_formulas import NAMES, draw

RUNS, LEVEL, UNTIL = 60_000, 1e-4, 1.5
START = [0, 1, 0, 2, 1]
X = np.array([0.0, 0.5, 2, 1, 3])
PEOPLE = {"id": range(5), "x": X}


def seen_among(case, space, start=START):
    options = {"until": UNTIL, "every": UNTIL, "runs": RUNS, "seed": 1, "record": "fields"}
    result = es.simulate(case.model(), space, initial=oracle.start_arrays(NAMES, start), **options)
    return oracle.state_numbers(result.fields.sel(compartment=list(NAMES))[:, -1])


def on_a_network(seed, scale=1.0):
    case = draw(seed, attributes=True, scale=scale)
    random = np.random.default_rng(seed)
    weights = np.triu(random.uniform(0.3, 2, (5, 5)) * (random.random((5, 5)) < 0.8), 1)
    ends = np.argwhere(weights)
    links = {"i": ends[:, 0], "j": ends[:, 1], "weight": weights[weights > 0]}
    seen = seen_among(case, es.Network(links, people=PEOPLE))
    return oracle.p_value(seen, case.chances(START, [(UNTIL, weights + weights.T)], X))


def in_rooms(seed, scale, as_log):
    """Everybody moves at each quarter of a day, among two places and nowhere."""
    case = draw(seed, attributes=True, scale=scale)
    at = np.random.default_rng(seed).integers(3, size=(4, 5))
    at[[0, -1], :2] = 0
    weight = np.array([2.5, 0.8, 0])
    rows = [[p, at[t, p], t / 4, (t + 1) / 4] for t in range(4) for p in range(5) if at[t, p] < 2]
    places = {"id": [0, 1], "weight": weight[:2]}
    space = es.Visits(rows, people=PEOPLE, places=places, source_time_unit="day", repeat_every=1)
    weights = [(row[:, None] == row) * weight[row] * (1 - np.eye(5)) for row in at]
    stretches = [((k + 1) / 4, weights[k % 4]) for k in range(6)]
    seen = seen_among(case, space.coarsen() if as_log else space)
    return oracle.p_value(seen, case.chances(START, stretches, X))


def on_visits(seed, scale=1.0):
    return in_rooms(seed, scale, as_log=False)


def on_a_log(seed, scale=1.0):
    return in_rooms(seed, scale, as_log=True)


def on_a_lattice(seed, scale=1.0):
    case = draw(seed, attributes=True, scale=scale)
    ring = np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)
    seen = seen_among(case, es.Lattice(5))
    return oracle.p_value(seen, case.chances(START, [(UNTIL, ring)], np.arange(5.0)))


def by_counts(chances):
    states = np.array(list(itertools.product(range(3), repeat=5)))
    return np.bincount((7**states).sum(axis=1), chances)


def well_mixed(seed, scale=1.0):
    """Even seeds run side by side in lanes, and odd ones are thinned."""
    case = draw(seed, attributes=False, scale=scale)
    initial = {name: START.count(k) for k, name in enumerate(NAMES)}
    options = {"initial": initial, "until": UNTIL, "every": UNTIL, "runs": RUNS, "seed": 1}
    final = es.simulate(case.model(), es.WellMixed(5), **options).final.sel(compartment=list(NAMES))
    chances = case.chances(START, [(UNTIL, 1 - np.eye(5))])
    return oracle.p_value(final.values @ 7 ** np.arange(3), by_counts(chances))


def lone_patches(seed, scale=1.0, runs=None, **options):
    """Each of many patches that meet no other is a run of its own. Also gives the chances."""
    case, runs = draw(seed, attributes=False, scale=scale, totals=False), runs or RUNS
    space = es.Patches(runs, per_patch=5, contact="local")
    initial = {name: np.full(runs, START.count(k)) for k, name in enumerate(NAMES)}
    options = {"until": UNTIL, "every": UNTIL, "seed": 1, "method": "exact", **options}
    result = es.simulate(case.model(), space, initial=initial, record="fields", **options)
    final = result.fields.sel(compartment=list(NAMES)).values[0, -1]
    return final, by_counts(case.chances(START, [(UNTIL, 1 - np.eye(5))]))


def in_lone_patches(seed, scale=1.0):
    final, chances = lone_patches(seed, scale)
    return oracle.p_value(7 ** np.arange(3) @ final, chances)


ENGINES = [on_a_network, on_a_log, on_visits, on_a_lattice, well_mixed, in_lone_patches]


def slow(*cases):
    return [pytest.param(each, marks=pytest.mark.slow) for each in cases]


@pytest.mark.parametrize("seed", [1, 2, *slow(0, 3, 4, 5)])
@pytest.mark.parametrize("p_value", ENGINES)
def test_the_whole_distribution_matches(p_value, seed):
    assert p_value(seed) > LEVEL


@pytest.mark.parametrize(
    "p_value", [on_a_network, well_mixed, in_lone_patches, *slow(on_a_log, on_visits, on_a_lattice)]
)
def test_a_rate_that_is_five_percent_off_is_caught(p_value, monkeypatch):
    monkeypatch.setitem(globals(), "RUNS", 200_000)
    assert p_value(2, scale=1.05) < LEVEL


@pytest.mark.parametrize("seed", [0, *slow(1)])
def test_binomial_steps_give_the_same_means(seed):
    """A step can make two changes that exclude each other, so not every state has its chance."""
    final, chances = lone_patches(seed, runs=20_000, method="binomial")
    for k, counts in enumerate(final):
        assert_mean(counts, np.arange(len(chances)) // 7**k % 7 @ chances)


@pytest.mark.parametrize("seed", [1, 4])
def test_patches_that_meet_see_their_own_counts_their_attributes_and_the_totals(seed):
    case, runs = draw(seed, attributes=True), 6000
    x, place = np.array([0.0, 1, 3]), np.repeat(range(3), 2)
    start = [0, 1, 0, 0, 1, 2]
    weights = np.exp(-abs(x[:, None] - x) / 2)
    weights = (weights / weights.sum(axis=1, keepdims=True))[place][:, place] * (1 - np.eye(6))
    chances = case.chances(start, [(UNTIL, weights)], x[place], place)
    states = np.array(list(itertools.product(range(3), repeat=6)))
    codes = 3**states @ 27.0**place
    known, lumped = np.unique(codes, return_inverse=True)
    contact = {"kernel": "exponential", "range": 2}
    space = es.Patches(source={"x": x, "y": 0 * x, "size": [2, 2, 2]}, contact=contact)
    initial = {name: (np.reshape(start, (3, 2)) == k).sum(axis=1) for k, name in enumerate(NAMES)}
    options = {"until": UNTIL, "every": UNTIL, "runs": runs, "seed": 1, "method": "exact"}
    fields = es.simulate(case.model(), space, initial=initial, record="fields", **options).fields
    seen = (
        3 ** np.arange(3) @ fields.sel(compartment=list(NAMES)).values[:, -1] @ 27.0 ** np.arange(3)
    )
    assert oracle.p_value(np.searchsorted(known, seen), np.bincount(lumped, chances)) > LEVEL


def final_sizes(size, first, infection, recovery):
    """Of an SIR whose rates for each individual are functions of I, by its jump chain."""
    chances = np.zeros((size + 1, size + 2))
    chances[size - first, first] = 1
    for s in range(size - first, -1, -1):
        for i in range(size - s, 0, -1):
            up = infection(i) * s / size
            share = up / (up + recovery(i))
            chances[s - 1, i + 1] += chances[s, i] * share
            chances[s, i - 1] += chances[s, i] * (1 - share)
    return chances[::-1, 0]


CROWDED = {
    "caution": ("3 / (1 + 2 * I / N)", "1", lambda i: 3 / (1 + 2 * i / 400), lambda i: 1),
    "threshold": (
        "if(I > 70, 0.2, 2)",
        "0.5 + count(I) / 200",
        lambda i: 0.2 if i > 70 else 2,
        lambda i: 0.5 + i / 200,
    ),
}


@pytest.mark.parametrize("name", CROWDED)
@pytest.mark.parametrize("where", ["lanes", "thinned", "network", "room", "patches"])
def test_counts_that_are_large_enough_for_a_box_give_the_exact_final_sizes(name, where):
    infection, recovery, *rates = CROWDED[name]
    lines = [f"S + I -> I + I : {infection}", f"I -> R : {recovery}"]
    space, options, keys = es.WellMixed(400), {"runs": 6000}, {}
    if where == "thinned":
        lines[1] += " + 0 * t"
    elif where == "network":
        space = es.Network(sparse.csr_array(1 - np.eye(400)))
        lines[0] += " * 399 / 400"
    elif where == "room":
        keys = {"infectiousness": "fixed(1)"}
    elif where == "patches":
        lines = [
            line.replace("(I >", "(total(I) >").replace("I / N", "total(I) / 400") for line in lines
        ]
        space, options = es.Patches(1, per_patch=400, contact="local"), {"runs": 3000}
    options |= {"initial": {"I": 40}, "until": 100, "every": 100, "seed": 1, "method": "exact"}
    cases = es.simulate(es.Model(lines, **keys), space, **options).cases.values
    assert oracle.p_value(cases, final_sizes(400, 40, *rates)) > LEVEL
