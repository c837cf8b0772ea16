"""Drawn durations, rates in time and people who differ, each against theory."""

import itertools

import numpy as np
import pytest
from scipy import integrate, sparse, special, stats

import epispace as es
from support import assert_mean, mostly_slow, oracle

WEIBULL = stats.weibull_min(2, scale=3)
LAWS = {
    "gamma(mean=3, sd=1.5)": stats.gamma(4, scale=0.75),
    "gamma(shape=0.5, scale=4)": stats.gamma(0.5, scale=4),
    "lognormal(mu=1, sigma=0.5)": stats.lognorm(0.5, scale=np.e),
    f"lognormal(mean={np.exp(1.125)}, sd={np.exp(1.125) * np.expm1(0.25) ** 0.5})": stats.lognorm(
        0.5, scale=np.e
    ),
    "weibull(shape=2, scale=3)": WEIBULL,
    f"weibull(mean={WEIBULL.mean()}, sd={WEIBULL.std()})": WEIBULL,
}
SPACES = {
    "well-mixed": lambda size: es.WellMixed(size),
    "network": lambda size: es.Network([[0, 1]], people={"id": np.arange(size)}),
    "lattice": lambda size: es.Lattice(size),
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("law", LAWS)
def test_a_stay_has_its_distribution(law, space):
    model = es.Model([f"A -> B : after {law}"])
    result = es.simulate(
        model, SPACES[space](100_000), initial={"A": "rest"}, until=8, every=0.25, seed=1
    )
    gone = result.counts.sel(compartment="B")[0] / 100_000
    assert abs(gone - LAWS[law].cdf(result.time)).max() < special.kolmogi(1e-3) / 100_000**0.5


@pytest.mark.parametrize("space", SPACES)
def test_clocks_start_on_entry_compete_and_end_on_exit(space):
    lines = [
        "A -> B : after fixed(1)",
        "B -> C : after fixed(2)",
        "B -> D : after weibull(shape=2, scale=3)",
        "B -> E : 0.3",
    ]
    result = es.simulate(
        es.Model(lines),
        SPACES[space](2000),
        initial={"A": "rest"},
        until=4,
        every=0.1,
        runs=50,
        seed=1,
    )
    done = result.counts.sel(compartment="C") / 2000
    assert done.sel(time=2.9).max() == 0
    assert_mean(done.sel(time=3.1), WEIBULL.sf(2) * np.exp(-0.6))
    other = integrate.quad(lambda t: WEIBULL.pdf(t) * np.exp(-0.3 * t), 0, 2)[0]
    assert_mean(result.final.sel(compartment="D") / 2000, other)


def fixed_sir(beta):
    return es.Model([f"S + I -> I + I : {beta}", "I -> R : after fixed(2)"], incidence="density")


@pytest.mark.parametrize("kind", ["network", "lattice", "well-mixed"])
def test_a_fixed_infectious_period_is_bond_percolation(kind):
    edges = {
        "network": [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (1, 4), (4, 5), (5, 6), (3, 6)],
        "lattice": [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)],
        "well-mixed": list(itertools.combinations(range(5), 2)),
    }[kind]
    size, chance = np.max(edges) + 1, 1 - np.exp(-0.3 * 2)
    chances = np.zeros(size + 1)
    for kept in itertools.product([0, 1], repeat=len(edges)):
        links = sparse.coo_array((kept, np.transpose(edges)), (size, size)).toarray()
        cluster = sparse.csgraph.connected_components(links, directed=False)[1]
        chances[(cluster == cluster[0]).sum()] += np.prod(np.where(kept, chance, 1 - chance))
    space, first = {
        "network": (es.Network(edges), np.arange(size) == 0),
        "lattice": (es.Lattice((2, 3), periodic=False), np.arange(6).reshape(2, 3) == 0),
        "well-mixed": (es.WellMixed(5), 1),
    }[kind]
    options = {"initial": {"I": first}, "until": 30, "every": 30, "runs": 100_000, "seed": 1}
    right, wrong = (
        es.simulate(fixed_sir(beta), space, **options).cases.values for beta in (0.3, 0.315)
    )
    assert oracle.p_value(right, chances) > 1e-3 > oracle.p_value(wrong, chances)


SEASONAL = [
    "A + B -> B + B : 0.9 * (1 + 0.9 * sin(2 * pi * t / 1.7))",
    "B -> C : 0.5",
    "C -> A : t^2 / 3",
]


def seasonal_chances(weights, start, until):
    parts = [
        oracle.generator([rule], "ABC", weights)
        for rule in (("A", "B", "B", 0.9), ("B", None, "C", 0.5), ("C", None, "A", 1 / 3))
    ]

    def slope(t, p):
        return (
            (1 + 0.9 * np.sin(2 * np.pi * t / 1.7)) * (parts[0] @ p)
            + parts[1] @ p
            + t**2 * (parts[2] @ p)
        )

    first = oracle.distribution([], "ABC", start, [])
    return integrate.solve_ivp(slope, (0, until), first, rtol=1e-9, atol=1e-15).y[:, -1]


@pytest.mark.parametrize(
    "kind", ["network", "patches", *mostly_slow(["contacts", "visits", "lattice", "well-mixed"])]
)
def test_a_seasonal_rate_matches_the_time_dependent_master_equation(kind):
    """Each space is the complete graph of three."""
    start, pairs = [0, 1, 0], list(itertools.combinations(range(3), 2))
    log = {"source_time_unit": "day", "repeat_every": 1}
    space = {
        "network": lambda: es.Network(pairs),
        "contacts": lambda: es.Contacts(
            [[*pair, 0, 1] for pair in pairs], columns=["i", "j", "start", "end"], **log
        ),
        "visits": lambda: es.Visits([[person, 0, 0, 1] for person in range(3)], **log),
        "lattice": lambda: es.Lattice(3),
        "well-mixed": lambda: es.WellMixed(3),
        "patches": lambda: es.Patches(1, per_patch=3, contact="local"),
    }[kind]()
    counts = [
        (np.array(list(itertools.product(range(3), repeat=3))) == k).sum(axis=1) for k in (0, 1)
    ]
    chances = np.bincount(
        4 * counts[0] + counts[1], seasonal_chances(1 - np.eye(3), start, 2.5), 16
    )
    options = {
        "initial": {"A": 2, "B": 1},
        "until": 2.5,
        "every": 2.5,
        "seed": 1,
        "method": "exact",
    }
    runs = 30_000 if kind == "patches" else 200_000

    def p_value(lines):
        final = es.simulate(
            es.Model(lines, incidence="density"), space, runs=runs, **options
        ).final.values
        return oracle.p_value(4 * final[:, 0] + final[:, 1], chances)

    assert p_value(SEASONAL) > 1e-3
    if kind != "patches":
        assert p_value([SEASONAL[0].replace("0.9 *", "0.945 *", 1), *SEASONAL[1:]]) < 1e-3


@pytest.mark.parametrize("space", SPACES)
def test_a_narrow_spike_in_a_rate_is_not_stepped_over(space):
    model = es.Model(["A -> B : 100 * exp(-((t - 37.3) / 0.005)^2)"])
    result = es.simulate(
        model, SPACES[space](200), initial={"A": "rest"}, until=100, runs=30, seed=1
    )
    assert_mean(result.final.sel(compartment="A") / 200, np.exp(-0.5 * np.pi**0.5))


@pytest.mark.parametrize("method", ["network", "well-mixed", "patches"])
def test_a_rate_far_below_its_bound_is_still_exact(method):
    space = SPACES.get(method, lambda size: es.Patches(2, per_patch=size // 2))(500)
    options = {"until": 100, "every": 100, "runs": 20, "seed": 1, "method": "exact"}
    model = es.Model(["A -> B : 2e12 * t", "A -> C : 1e6"])
    result = es.simulate(model, space, initial={"A": "rest"}, **options)
    assert_mean(result.final.sel(compartment="C") / 500, np.pi**0.5 / 2 * special.erfcx(0.5))


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("rate", ["1 - t", "0.01 / (t - 2)^2", "sqrt(1 - t)"])
def test_a_rate_that_goes_wrong_later_is_refused(rate, space):
    with pytest.raises(es.EpispaceError, match=r"transition .A -> B"):
        es.simulate(
            es.Model([f"A -> B : {rate}"]), SPACES[space](5), initial={"A": 5}, until=4, seed=1
        )


@pytest.mark.parametrize("kind", ["network", "visits"])
def test_susceptibility_and_infectiousness_match_the_master_equation(kind):
    random = np.random.default_rng(5)
    rules, start = oracle.random_rules(random), [0, 1, 0, 2]
    people = {"id": range(4), "weak": [0.3, 2, 1, 0], "loud": [1.5, 0.7, 0, 1]}
    plain = oracle.as_model(rules)
    model = es.Model(
        plain.transitions, incidence="density", susceptibility="weak", infectiousness="loud"
    )
    if kind == "network":
        space = es.Network(list(itertools.combinations(range(4), 2)), people=people)
    else:
        space = es.Visits([[k, 0, 0, 3600] for k in range(4)], people=people, repeat_every="1h")
    weights = np.outer(people["weak"], people["loud"]) * (1 - np.eye(4))
    options = {"until": 1, "every": 1, "runs": 100_000, "seed": 1, "record": "fields"}
    result = es.simulate(model, space, initial=oracle.start_arrays("ABC", start), **options)
    numbers = oracle.state_numbers(result.fields.sel(compartment=list("ABC"))[:, -1])
    assert oracle.p_value(numbers, oracle.distribution(rules, "ABC", start, [(1, weights)])) > 1e-3
