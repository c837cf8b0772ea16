"""`test` and `trace` against a plain simulator that was written from the manual alone."""

from collections import Counter
from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pytest
from scipy import special

from epispace.engines.individuals import room_walk
from support.plain_tracing import Run
from support.plain_tracing_case import COSTS, Gamma, Transition, product_runs
from support.random_tracing import SPACES, WORLDS, case_in, contact_rate, random_case

QUICK = [(kind, seed, False) for kind in WORLDS for seed in range(5)]
SLOW = [(kind, seed, seed >= 15) for kind in WORLDS for seed in range(5, 25)]
RUNS, SLOW_RUNS, POWER_RUNS = 300, 2000, 500  # of the plain simulator
# The chance of any false alarm is below 1e-3 among the quick tests, and among the slow ones.
LEVEL, SLOW_LEVEL = 1e-3 / (len(QUICK) + len(SPACES) + 1), 1e-3 / len(SLOW)


def plain_runs(case, runs):
    """The outcomes, and in how many runs each of the rarer rules came into play."""
    random, outcomes, seen = Random(1), [], Counter()
    for _ in range(runs):
        run = Run(case, random)
        outcomes.append(run.outcome())
        seen.update(set(+run.seen) | set(+outcomes[-1]))
    return outcomes, seen


def log_choose(n, k):
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def p_values(few, many):
    """Could ``few`` be a random part of both? Each p is exact or too high, however skewed they are.

    The shares up to three quantiles are hypergeometric. The mean has Chernoff's bound, which
    holds for drawing without replacement too (Hoeffding, 1963).
    """
    pool = np.round(np.concatenate([few, many]) * 4096)  # so that rounding errors split no ties
    few, size = pool[: len(few)], len(few)
    values, counts = np.unique(pool, return_counts=True)
    if len(values) == 1:
        return []
    tilts = np.sign(few.mean() - pool.mean()) * np.geomspace(0.003, 10, 30) / pool.std()
    logs = special.logsumexp(np.outer(tilts, values - few.mean()), b=counts / len(pool), axis=1)
    found = [2 * np.exp(size * logs.min())]
    for edge in np.unique(np.quantile(pool, [0.1, 0.5, 0.9], method="lower")):
        low, below, part = (pool <= edge).sum(), (few <= edge).sum(), np.arange(size + 1)
        ways = log_choose(low, part) + log_choose(len(pool) - low, size - part)
        chances = np.exp(ways - log_choose(len(pool), size))
        found.append(2 * min(chances[: below + 1].sum(), chances[below:].sum()))
    return found


def disagreements(plain, product, level):
    """The means of whatever differs, with Bonferroni's correction."""
    assert {name for outcome in plain for name in +outcome} <= set(product)
    samples = {name: np.array([outcome[name] for outcome in plain], float) for name in product}
    found = {name: p_values(samples[name], product[name]) for name in product}
    limit = level / sum(map(len, found.values()))
    return {
        name: f"plain {samples[name].mean():.3f}, product {product[name].mean():.3f}, p {p:.0e}"
        for name in found
        if not (p := min(found[name], default=1)) > limit
    }


@cache
def quick_case(*key):
    world, case = random_case(*key)
    return world, case, *plain_runs(case, RUNS)


@pytest.mark.parametrize(("kind", "seed", "formulas"), QUICK)
def test_random_cases_agree(kind, seed, formulas):
    world, case, plain, _ = quick_case(kind, seed, formulas)
    assert not disagreements(plain, product_runs(world.space, case, 10 * RUNS), LEVEL)


@pytest.mark.parametrize("key", [each for each in QUICK if each[0] == "visits"])
def test_visits_agree_when_they_are_walked_as_a_large_towns_are(key, monkeypatch):
    monkeypatch.setattr(room_walk, "_CACHED", 0)
    world, case, plain, _ = quick_case(*key)
    assert not disagreements(plain, product_runs(world.space, case, 10 * RUNS), LEVEL)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed", "formulas"), SLOW)
def test_more_random_cases_agree(kind, seed, formulas):
    world, case = random_case(kind, seed, formulas)
    plain, _ = plain_runs(case, SLOW_RUNS)
    assert not disagreements(plain, product_runs(world.space, case, 10 * SLOW_RUNS), SLOW_LEVEL)


def test_the_random_cases_use_every_key_and_rule():
    keys, actions, rules = set(), set(), set()
    for _, case, _, seen in (quick_case(*key) for key in QUICK):
        actions.update(each["action"] for each in case.interventions)
        keys.update(*(each for each in case.interventions if each["action"] in ("test", "trace")))
        rules.update(rule for rule, runs in seen.items() if runs > RUNS / 5)
    assert actions == {"test", "trace", "move", "cut", "isolate", "close"}
    assert keys == {
        *("name", "action", "on", "fraction", "where", "skip", "delay", "per_day", "quarantine"),
        *("by", "layers", "from", "to", "at", "when", "until", "lasts", "lookback", "min_contact"),
        *("met_in", "same", "every", "count", "sensitivity", "specificity", "max_wait"),
    }
    assert (
        not {
            *("backlog", "dropped", "flow waning", "reach further", *COSTS),
            *("a meeting left out", "a meeting cut short", "too short", "passed over"),
            *("quarantine prolonged", "quarantine of two", "in the queue already"),
            *("not let in for a test", "set off twice at one moment"),
        }
        - rules
    )


@cache
def power_case(kind):
    """Testing and tracing of an outbreak that is quick, and so much the same in each run."""
    world = SPACES[kind](Random(kind))
    transitions = [
        Transition("infection", "S", {"E": 1}, contact_rate(world, 1), "I"),
        Transition("onset", "E", {"I": 1}, after=Gamma(1, 0.25)),
        Transition("recovery", "I", {"R": 1}, 0.5),
    ]
    test = {"name": "testing", "action": "test", "on": "onset", "delay": 0.5, "quarantine": 2}
    trace = {"name": "tracing", "action": "trace", "on": "testing", "quarantine": 2}
    trace |= {"fraction": 0.8, "delay": Gamma(1.5, 0.5)} | ({"lookback": 2} if world.timed else {})
    start = ["S" if k % 2 else "E" for k in range(len(world.people))]
    case = case_in(world, start, transitions, ["E", "I"], [test, trace])
    return world, case, plain_runs(case, POWER_RUNS)[0]


def differences_with(kind, **changes):
    world, case, plain = power_case(kind)
    test, trace = case.interventions
    changed = replace(case, interventions=[test, trace | changes])
    product = product_runs(world.space, changed, 10 * POWER_RUNS)
    return disagreements(plain, product, LEVEL)


@pytest.mark.parametrize("kind", SPACES)
def test_the_cases_for_power_agree_as_they_are(kind):
    assert not differences_with(kind)


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize("kind", SPACES)
def test_a_delay_that_is_ten_percent_off_is_caught(kind, factor):
    assert differences_with(kind, delay=Gamma(1.5 * factor, 0.5 * factor))


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize("kind", SPACES)
def test_a_fraction_that_is_ten_percent_off_is_caught(kind, factor):
    assert differences_with(kind, fraction=0.8 * factor)


def test_two_traces_that_move_the_same_contacts_agree():
    """The order of the list decides where they go, which is rare in the random cases."""
    world, case, _ = power_case("network")
    test, trace = case.interventions
    first = trace | {"delay": 0, "from": "S", "to": "V"}
    case = replace(case, interventions=[first, test, first | {"name": "further", "to": "R"}])
    plain, _ = plain_runs(case, RUNS)
    assert not disagreements(plain, product_runs(world.space, case, 10 * RUNS), LEVEL)
