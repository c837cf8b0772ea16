"""R₀, growth and generation time of counts and equations, against closed forms and the solvers."""

import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats
from scipy.linalg import eigvalsh_tridiagonal

import epispace as es
from support import shared, sir

MIXED = es.WellMixed(1000)
INFECTION = "S + I -> I + I : 0.5"


def three(model, space=MIXED, **options):
    answer = es.reproduction(model, space, **options)
    return answer.r0, answer.growth_rate, answer.generation_time


def seir(beta, sigma=0.25, gamma=0.2, **options):
    lines = ["S + I -> E + I : beta", f"E -> I : {sigma}", f"I -> R : {gamma}"]
    return es.Model(lines, parameters={"beta": beta}, **options)


def seir_forms(r0, sigma=0.25, gamma=0.2):
    root = math.sqrt((sigma - gamma) ** 2 + 4 * r0 * sigma * gamma)
    return r0, (root - sigma - gamma) / 2, 1 / sigma + 1 / gamma


def growth_of_equations(model, space, method, until, first=1e-9):
    options = {"until": until, "every": until / 4, "method": method}
    counts = es.simulate(model, space, initial={"I": first}, **options).counts
    infected = counts.sel(compartment="I").values[0]
    return math.log(infected[-1] / infected[-2]) * 4 / until


@pytest.mark.parametrize("beta", [0.5, 0.2, 0.01])
@pytest.mark.parametrize(
    "space",
    [MIXED, es.Patches([20, 20], per_patch=50), es.Continuum(10, 64, density=5)],
    ids=["mixed", "patches", "continuum"],
)
def test_seir(beta, space):
    assert three(seir(beta), space) == approx(seir_forms(beta / 0.2), rel=1e-5, abs=1e-9)


def test_the_united_kingdom():
    ages = es.Groups(
        shared("age/United_Kingdom/age_distribution.csv"),
        contact=shared("age/United_Kingdom/prem_2017"),
        bands=list(range(0, 80, 5)),
    )
    sizes = ages.groups["size"].to_numpy()
    values, vectors = np.linalg.eig(sizes[:, None] * ages.matrix() / sizes)
    answer = es.reproduction(seir(0.03, incidence="density"), ages)
    found = answer.r0, answer.growth_rate, answer.generation_time
    assert found == approx(seir_forms(0.03 * values.real.max() / 0.2), rel=1e-5)
    shares = vectors[:, values.real.argmax()].real
    assert list(answer.share_of_cases.values()) == approx(shares / shares.sum())


def test_the_ages_example_has_the_r0_that_it_asks_for(tmp_path):
    answer = es.reproduction(es.example("ages", tmp_path))
    found = answer.r0, answer.growth_rate, answer.generation_time
    assert found == approx(seir_forms(1.6, 1 / 2, 1 / 3), rel=1e-5)
    assert answer.doubling_time == approx(math.log(2) / answer.growth_rate)
    assert "The strategies are not applied: these numbers are without them." in answer.notices


def test_a_first_case_in_groups_is_anybody():
    groups = es.Groups({"a": 900, "b": 100}, contact=np.array([[1, 1], [9, 20]]))
    answer = es.reproduction(sir(0.1, 0.5, incidence="density"), groups)
    assert answer.first_case["r0"] == approx(0.2 * (0.9 * 2 + 0.1 * 29))
    assert answer.by_generation[-1] == approx(answer.r0, rel=1e-4)


@pytest.mark.parametrize("beta", [0.5, 0.12])
@pytest.mark.parametrize(
    ("duration", "known"),
    [
        ("fixed(5)", stats.uniform(5, 1e-9)),
        ("gamma(shape=2.5, scale=2)", stats.gamma(2.5, scale=2)),
        ("gamma(shape=0.5, scale=10)", stats.gamma(0.5, scale=10)),
        ("weibull(shape=3, scale=6)", stats.weibull_min(3, scale=6)),
        ("lognormal(mu=1.5, sigma=0.3)", stats.lognorm(0.3, scale=math.exp(1.5))),
    ],
)
def test_drawn_durations_solve_euler_and_lotka(beta, duration, known):
    r0, growth, time = three(es.Model([f"S + I -> I + I : {beta}", f"I -> R : after {duration}"]))
    assert r0 == approx(beta * known.mean())
    assert time == approx(known.moment(2) / (2 * known.mean()), rel=1e-4)
    discounted = integrate.quad(lambda t: known.sf(t) * math.exp(-growth * t), 0, known.isf(1e-14))
    assert beta * discounted[0] == approx(1, rel=1e-5)


def test_hidden_stages_give_the_growth_of_their_equations():
    model = es.Model([INFECTION, "I -> R : after fixed(5)"])
    answer = es.reproduction(model, MIXED, method="deterministic")
    assert answer.growth_rate == approx(
        growth_of_equations(model, MIXED, "deterministic", 32), 1e-4
    )
    assert answer.growth_rate < 0.99 * three(model)[1]
    assert any("those of the hidden stages" in each for each in answer.assumptions)


def test_durations_that_compete():
    lines = [INFECTION, "I -> R : after fixed(5)", "I -> H : after gamma(shape=9, scale=0.5)"]
    r0, growth, _ = three(es.Model([*lines, "I -> D : 0.05"]))

    def discounted(s):
        lasts = stats.gamma(9, scale=0.5).sf
        return 0.5 * integrate.quad(lambda t: lasts(t) * math.exp(-(s + 0.05) * t), 0, 5)[0]

    assert (r0, 1) == approx((discounted(0), discounted(growth)), rel=1e-5)


@pytest.mark.slow
def test_the_infected_take_their_clocks_along():
    """Two patches, of which one infects. The chance that a case is there is known at each age."""
    lines = ["S + I -> I + I : 0.8 * (x < 0.9)", "I -> R : after fixed(5)"]
    space = es.Patches(2, per_patch=100, periodic=False, contact="local")
    growth = three(es.Model(lines, diffusion={"I": 0.2}), space, method="exact")[1]

    def excess(s):
        at_home = integrate.quad(lambda t: (1 + math.exp(-0.4 * t)) / 2 * math.exp(-s * t), 0, 5)
        return 0.8 * at_home[0] - 1

    assert growth == approx(optimize.brentq(excess, 0, 2), rel=0.003)


@pytest.mark.slow
def test_an_uneven_map_is_the_eigenvalue_of_its_equations():
    lines = ["S + I -> I + I : 0.3 + x / 10000", "I -> R : 0.2 + (x > 5900) * 0.1"]
    space = es.Patches(6000, per_patch=100, periodic=False, contact="local")
    x = es.simulate(sir(), space, initial={"I": 1}, until=1e-3, record="fields").x.values

    diagonal = 0.1 + x / 10000 - (x > 5900) * 0.1 - 200 * np.r_[1, np.full(5998, 2), 1]
    known = eigvalsh_tridiagonal(diagonal, np.full(5999, 200.0), "i", (5999, 5999))[0]
    assert three(es.Model(lines, diffusion={"I": 200}), space)[1] == approx(known, rel=1e-4)


def test_a_reservoir_is_part_of_a_generation():
    lines = ["S -> I : B / (1e6 + B)", "I -> R : 0.2", "I -> I + B : 10", "B -> : 0.33"]
    found = three(es.Model(lines, reservoirs=["B"]), es.WellMixed(10_000))
    assert found == approx(seir_forms(0.1 / (0.2 * 0.33), 0.33), rel=1e-5)


def test_hosts_and_vectors_take_a_generation_each():
    lines = ["S + V -> I + V : 0.6", "U + I -> V + I : 0.4", "I -> R : 0.2", "V -> D : 0.1"]
    answer = es.reproduction(es.Model(lines), MIXED, initial={"U": 500})
    assert (answer.r0**2, answer.generation_time) == approx((3, 7.5), rel=1e-5)
    assert (answer.growth_rate + 0.2) * (answer.growth_rate + 0.1) == approx(0.06)
    assert "R₀² = 3" in answer.notices[0]


def test_the_ends_of_the_range():
    assert three(sir(0, 0.2)) == (0, approx(-0.2), None)
    assert three(sir(), es.Network(nx.empty_graph(5)), method="pair") == (0, approx(-0.2), None)
    never_well = es.reproduction(es.Model([INFECTION]), MIXED)
    assert (never_well.r0, never_well.growth_rate) == (None, approx(0.5))
    assert never_well.verdict.startswith("R₀ is infinite")
    long_tail = es.Model(["S + I -> I + I : 0.05", "I -> R : after lognormal(mean=5, sd=6)"])
    assert three(long_tail)[:2] == (approx(0.25), None)


def test_a_slow_dead_end_sets_no_rate():
    lines = ["S + I -> I + I : 0.1", "I -> H : 0.2", "H -> R : 0.001"]
    assert three(es.Model(lines, infected=["I", "H"]))[1] == approx(-0.1)


def test_rates_in_time_are_held_at_time_zero():
    answer = es.reproduction(es.Model(["S + I -> I + I : 0.5 + t", "I -> R : 0.2"]), MIXED)
    assert answer.r0 == approx(2.5)
    assert any("as it is at time 0" in each for each in answer.notices)


def test_the_closures_on_a_regular_graph():
    model, space = sir(0.3, 0.2, incidence="density"), es.Lattice([10, 10])
    assert three(model, space, method="pair") == approx((1.8, 0.4, 2), rel=1e-5)
    assert three(model, space, method="deterministic") == approx((6, 1, 5), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pair", "deterministic"])
@pytest.mark.parametrize(
    "lines",
    [
        ["S + I -> E + I : 0.6", "E -> I : after gamma(mean=1, sd=0.7)", "I -> S : 0.3"],
        ["S + I -> I + I : 0.15", "S -> I : 0.3 * I / N", "I -> R : 0.3"],
        ["S + I -> E + I : 1", "E -> I : 2", "I -> R : after gamma(mean=3, sd=2)"],
    ],
    ids=["reinfection", "formula", "duration"],
)
def test_the_closures_grow_as_their_equations_do(lines, method):
    model = es.Model(lines, incidence="density")
    space = es.Network(nx.barabasi_albert_graph(20, 2, seed=1))
    growth = three(model, space, method=method)[1]
    assert growth == approx(growth_of_equations(model, space, method, 11 / growth), rel=2e-3)


def test_a_model_without_infection_is_refused():
    with pytest.raises(es.EpispaceError, match="the model has no infection"):
        es.reproduction(es.Model(["A -> B : 1"]), MIXED)
