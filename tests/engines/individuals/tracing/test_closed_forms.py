"""Stars and chains whose answers are known, for the product and for the plain simulator."""

import math
from random import Random

import numpy as np
import pytest
from scipy import stats

import epispace as es
from support.plain_tracing import Run
from support.plain_tracing_case import Case, Gamma, Meeting, Transition, mutual, product_runs

LEVEL = 1e-5  # for each of under 100 checks


@pytest.fixture(params=["product", "plain"])
def simulate(request):
    def runs_of(links, start, transitions, interventions, until):
        infected = sorted({*start, *(name for t in transitions for name in t.targets)} - {"S"})
        meetings = [way for link in links for way in mutual(Meeting(*link))]
        people, times = [{}] * len(start), [1, 2, 3]
        case = Case(
            people, start, meetings, False, transitions, infected, interventions, until, times
        )
        if request.param == "product":
            return product_runs(es.Network(links, people={"id": range(len(start))}), case, 40_000)
        random = Random(1)
        outcomes = [Run(case, random).outcome() for _ in range(600)]
        return {
            name: np.array([each[name] for each in outcomes]) for name in set().union(*outcomes)
        }

    return runs_of


def star(leaves):
    return [(0, k + 1) for k in range(leaves)]


def chain(size):
    return [(k, k + 1) for k in range(size - 1)]


def a_test(on, **keys):
    return {"name": "testing", "action": "test", "on": on, **keys}


def a_trace(on, **keys):
    return {"name": "tracing", "action": "trace", "on": on, **keys}


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < stats.norm.isf(LEVEL / 2) * stats.sem(values)


def assert_law(values, chances):
    """``chances`` are those of 0, 1, 2 and so on."""
    counts = np.bincount(values.astype(int), minlength=len(chances))
    for count, chance in zip(counts, chances, strict=True):
        assert stats.binomtest(count, len(values), chance).pvalue > LEVEL / len(chances)


def test_a_star_with_a_test_a_drawn_delay_and_a_leaky_quarantine(simulate):
    """The hub infects each of n leaves at the rate β until T, and is not isolated.

    It is found with the chance p = fraction × sensitivity, at u = onset + delay. Each leaf is then
    reached with the chance f, after a gamma time D of shape k and scale θ, and for q days its
    hazard is (1 − b) β. All that is over by T, but for a chance of 10⁻⁹. So

        traced          = Binomial(n, f) with the chance p, and otherwise 0
        quarantine_days = n p f q
        cases           = 1 + n − n exp(−β T) (1 − p f + p f exp(β b q))

    A leaf is healthy when reached with the chance E exp(−β (u + D)) = exp(−β u) (1 + β θ)^−k, so

        needless_days   = n p f exp(−β u) (1 + β θ)^−k (1 − exp(−(1 − b) β q)) / ((1 − b) β)
    """
    n, beta, until, f, q, b = 6, 0.15, 12, 0.7, 3, 0.8
    p, u, k, theta = 0.9 * 0.8, 1 + 0.5, 4, 0.25
    transitions = [
        Transition("early", "S", {"C": 1}, beta, "P"),
        Transition("late", "S", {"C": 1}, beta, "I"),
        Transition("onset", "P", {"I": 1}, after=1),
    ]
    plan = [
        a_test("onset", fraction=0.9, sensitivity=0.8, delay=0.5),
        a_trace("testing", fraction=f, delay=Gamma(1, 0.5), quarantine=q, by=b),
    ]
    found = simulate(star(n), ["P"] + ["S"] * n, transitions, plan, until)
    traced = p * stats.binom.pmf(range(n + 1), n, f)
    traced[0] += 1 - p
    assert_law(found["traced"], traced)
    assert_mean(found["quarantine_days"], n * p * f * q)
    escapes = math.exp(-beta * until) * (1 - p * f + p * f * math.exp(beta * b * q))
    assert_mean(found["cases"], 1 + n - n * escapes)
    healthy, leak = math.exp(-beta * u) * (1 + beta * theta) ** -k, (1 - b) * beta
    assert_mean(found["needless_days"], n * p * f * healthy * -math.expm1(-leak * q) / leak)


def test_a_star_with_more_contacts_than_capacity(simulate):
    """K = Binomial(n, f) leaves join the queue at u = onset + delay, within day 0, for c a day.

    The backlog is max(K − c, 0), and min(K, c d) are traced before day d. The j-th, counting from
    0, is reached at t_j = max(u, floor(j / c)), and is safe from then on. So

        cases = 1 + n − n (1 − f) exp(−β T) − Σ_j P(K > j) exp(−β t_j)
    """
    n, beta, until, f, c, u = 7, 0.3, 5, 0.6, 2, 0.25 + 0.5
    transitions = [
        Transition("early", "S", {"C": 1}, beta, "P"),
        Transition("late", "S", {"C": 1}, beta, "I"),
        Transition("onset", "P", {"I": 1}, after=0.25),
    ]
    plan = [a_trace("onset", fraction=f, delay=0.5, quarantine=until, per_day=c)]
    found = simulate(star(n), ["P"] + ["S"] * n, transitions, plan, until)
    joining, chances = np.arange(n + 1), stats.binom.pmf(range(n + 1), n, f)
    assert_law(found["backlog"], np.bincount(np.maximum(joining - c, 0), chances))
    for day in (1, 2, 3):
        assert_law(found[f"traced at {day}"], np.bincount(np.minimum(joining, c * day), chances))
    saved = sum(stats.binom.sf(j, n, f) * math.exp(-beta * max(u, j // c)) for j in range(n))
    assert_mean(found["cases"], 1 + n - n * (1 - f) * math.exp(-beta * until) - saved)


def test_a_chain_traced_from_each_onset(simulate):
    """Nobody recovers, and the delay d is shorter than the latent period.

    The next in the chain is missed with the chance 1 − f, and passes the infection on. One who is
    reached was infected before with the chance 1 − exp(−β d), and is in quarantine before their
    own onset. So, given time enough, person k ≥ 1 is infected with the chance

        (1 − f)^(k − 1) (1 − f exp(−β d))
    """
    size, beta, until, f, d = 6, 2, 18, 0.4, 0.375
    transitions = [
        Transition("infection", "S", {"E": 1}, beta, "I"),
        Transition("onset", "E", {"I": 1}, after=0.5),
    ]
    plan = [a_trace("onset", fraction=f, delay=d, quarantine=until)]
    found = simulate(chain(size), ["E"] + ["S"] * (size - 1), transitions, plan, until)
    infected = [1, *((1 - f) ** k * (1 - f * math.exp(-beta * d)) for k in range(size - 1))]
    assert_law(found["cases"], [0, *-np.diff([*infected, 0])])


def test_a_chain_of_hidden_cases_traced_in_turn(simulate):
    """All are infected, and only the first has symptoms, at a. Whoever is traced is tested.

    With the sensitivity s, person k tests positive with the chance P_k = s (f s)^k, at
    t_k = a + r + k (d + r), where r and d are the delays of the test and the trace. The one before
    is traced again, but is in the test's quarantine, and is not tested again. So

        positives = Σ P_k                  tests           = 1 + f Σ P_k, without the last
        traced    = f Σ P_k degree_k       quarantine_days = Σ P_k (T − t_k)
    """
    size, until, a, r, d, f, s = 5, 6, 0.25, 0.5, 0.375, 0.8, 0.9
    transitions = [
        Transition("onset", "P", {"I": 1}, after=a),
        Transition("infection", "S", {"A": 1}, 1, "I"),
    ]
    plan = [
        a_test(["onset", "tracing"], sensitivity=s, delay=r, quarantine=until),
        a_trace("testing", fraction=f, delay=d),
    ]
    found = simulate(chain(size), ["P"] + ["A"] * (size - 1), transitions, plan, until)
    k = np.arange(size)
    positive, times = s * (f * s) ** k, a + r + k * (d + r)
    assert_law(found["positives"], -np.diff([1, *positive, 0]))
    assert_mean(found["positives at 3"], positive[times < 3].sum())
    assert_mean(found["tests"], 1 + f * positive[:-1].sum())
    assert_mean(found["traced"], f * positive @ np.bincount(np.ravel(chain(size))))
    assert_mean(found["quarantine_days"], positive @ (until - times))


def test_tracing_in_turn_chases_an_infection_along_a_chain(simulate):
    """The infection takes exponential steps at the rate β, and the tracing steps of d + r.

    The first has symptoms at d, so person k is isolated at (k + 1) (d + r), unless somebody was
    missed; then the whole chain is infected. The chase ends with n cases if the sum of n
    exponential steps is the first to pass n (d + r). That is the busy period of a queue with
    Poisson arrivals and a fixed service, which has Borel's distribution, with μ = β (d + r):

        P(n cases) = f^(n − 1) exp(−μ n) (μ n)^(n − 1) / n!,  for n below the size
    """
    size, beta, until, r, d, f = 7, 2, 15, 0.125, 0.375, 0.85
    transitions = [
        Transition("early", "S", {"A": 1}, beta, "P"),
        Transition("late", "S", {"A": 1}, beta, "A"),
        Transition("onset", "P", {"A": 1}, after=d),
    ]
    plan = [
        a_test(["onset", "tracing"], delay=r, quarantine=until),
        a_trace("testing", fraction=f, delay=d),
    ]
    found = simulate(chain(size), ["P"] + ["S"] * (size - 1), transitions, plan, until)
    n, mu = np.arange(1, size), beta * (d + r)
    stopped = f ** (n - 1) * stats.poisson.pmf(n - 1, mu * n) / n
    assert_law(found["cases"], [0, *stopped, 1 - stopped.sum()])
