"""Groups, commuting, migration and transfers against the master equation and plain ODEs."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from support.strata_oracle import Case, master_equation, rate_equations, simulated


def flow(source, target, rate, catalyst=None):
    return source, target, catalyst, str(rate), lambda *_: rate


SIR = [flow("S", "I", 1.3, "I"), flow("I", "R", 0.5)]
MATRICES = np.array([[[1.0, 0.4], [0.9, 0.3]], [[2.0, 0.1], [0.0, 0.5]]])
COMMUTERS = np.array([[0, 2], [1, 0]])
GROUPS = np.array([[[2, 1, 0], [3, 0, 0]]])
PLACES = np.array([[[2, 1, 0]], [[2, 0, 0]]])
BOTH = np.array([[[1, 1, 0], [1, 0, 0]], [[1, 0, 0], [1, 0, 0]]])
SMALL = np.array([[[0, 1, 0], [1, 0, 0]], [[1, 0, 0], [0, 0, 0]]])
YOUNG = {"where": "group = 'g0'", "cells": [[1, 0]]}
FIRST = {"where": "id = 0", "cells": [[1], [0]]}
SECOND = {"where": "id = 1", "cells": [[0], [1]]}
ONWARD = np.array([[0, 0.7], [0.2, 0]])
TRANSFERS = [(0, 1, 0.5, 2), (None, 0, 1.0, 1), (1, 0, 1.0, 1), (1, None, 1.5, 1), (0, 1, 2.0, 9)]
RING = np.array([[0.6, 0.2, 0.2], [0.2, 0.6, 0.2], [0.2, 0.2, 0.6]])
FORMULAS = [
    (
        "S",
        "I",
        "I",
        "risk / (1 + 3 * I / N)",
        lambda x, p, g, t: (g + 1) / (1 + 3 * x[p, :, 1].sum() / x[p].sum()),
    ),
    ("I", "R", None, "0.2 + own(S) / own(N)", lambda x, p, g, t: 0.2 + x[p, g, 0] / x[p, g].sum()),
]
CASES = {
    "groups": Case("SIR", SIR, GROUPS, MATRICES),
    "density": Case("SIR", SIR, GROUPS, MATRICES / 2, incidence="density"),
    "ageing and deaths": Case(
        "SIR", [*SIR, flow("I", None, 0.4)], GROUPS - [1, 0, 0], MATRICES, ageing=ONWARD
    ),
    "own kind": Case("SIR", [*SIR, flow("I", "R", 2.0, "I")], BOTH, MATRICES, COMMUTERS),
    "commuting": Case("SIR", SIR, PLACES, commuters=COMMUTERS),
    "commuting by density": Case("SIR", SIR, PLACES, commuters=COMMUTERS, incidence="density"),
    "migration": Case("SIR", SIR, PLACES, migration=ONWARD),
    "all movement": Case("SIR", SIR, SMALL, MATRICES, COMMUTERS // 2, None, ONWARD, ONWARD.T),
    "ring": Case(
        "SIR",
        SIR,
        BOTH[[0, 1, 1]] * [1, 1, 0] - [[[1, 0, 0], [0, 0, 0]], [[0] * 3] * 2, [[0] * 3] * 2],
        MATRICES,
        kernel=RING,
    ),
    "transfers": Case("SIR", SIR, PLACES, transfers=TRANSFERS),
    "layers": Case(
        "SIR",
        SIR,
        GROUPS,
        MATRICES,
        cuts=[
            {"action": "cut", "by": 0.8, "layers": ["school"], "at": 0.5, "until": 1.5},
            {"action": "cut", "by": 0.5, "at": 1, **YOUNG},
            {"action": "isolate", "compartment": "I", "by": 0.4, "layers": ["home"], **YOUNG},
            {
                "action": "isolate",
                "compartment": "S",
                "by": 0.3,
                "where": "risk = 2",
                "cells": [[0, 1]],
            },
        ],
    ),
    "restrictions": Case(
        "SIR",
        SIR,
        PLACES,
        commuters=COMMUTERS,
        migration=ONWARD,
        transfers=TRANSFERS[:3],
        cuts=[
            {"action": "restrict", "direction": "out", "by": 0.7, "at": 0.5, "until": 1.2, **FIRST},
            {"action": "restrict", "direction": "in", "by": 0.5, "until": 1.0, **FIRST},
            {"action": "cut", "by": 0.6, "at": 1.2, **SECOND},
        ],
    ),
    "formulas": Case("SIR", FORMULAS, BOTH, MATRICES, COMMUTERS),
    "formulas among groups": Case("SIR", FORMULAS, GROUPS, MATRICES, ageing=ONWARD),
}
OPEN = Case(
    "SIRB",
    [
        flow("S", "I", 0.8, "B"),
        ("I", "R", None, "0.5 + 0.3 * sin(t)", lambda x, p, g, t: 0.5 + 0.3 * np.sin(t)),
        flow("B", None, 0.3),
        (None, "B", None, "own(I)", lambda x, p, g, t: x[p, g, 1]),
        (
            None,
            "S",
            None,
            "0.1 * N",
            lambda x, p, g, t: 0.1 * x[p, :, :3].sum() * [[2 / 3, 1 / 3], [0.5, 0.5]][p][g],
        ),
    ],
    np.pad(BOTH, ((0, 0), (0, 0), (0, 1))),
    MATRICES,
    COMMUTERS,
    migration=ONWARD,
    reservoirs="B",
)
EVERY = CASES | {"births and a reservoir": OPEN}
WITH_FORMULAS = ("formulas", "formulas among groups", "births and a reservoir")


def cases(names):
    """Those with formulas compile kernels of their own."""
    slow = pytest.mark.slow
    return [pytest.param(name, marks=[slow] * (name in WITH_FORMULAS)) for name in names]


def agreement(chances, states):
    """The p-value of a chi-squared test, with the rare states as one."""
    seen = Counter(map(tuple, states.reshape(len(states), -1).tolist()))
    assert all(chances.get(state, 0) > 0 for state in seen)
    common = [state for state, chance in chances.items() if chance * len(states) >= 5]
    observed = np.array([seen[state] for state in common])
    expected = np.array([chances[state] for state in common]) * len(states)
    rest = len(states) - observed.sum(), max(len(states) - expected.sum(), 1e-9)
    statistic = ((observed - expected) ** 2 / expected).sum() + np.diff(rest)[0] ** 2 / rest[1]
    return stats.chi2.sf(statistic, len(common))


@pytest.mark.parametrize("name", cases(CASES))
def test_exact_runs_follow_the_master_equation(name):
    states, _ = simulated(CASES[name], method="exact", runs=1500)
    assert agreement(master_equation(CASES[name]), states) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_many_exact_runs_follow_it_and_not_one_with_a_rate_that_is_a_tenth_off(name):
    case = CASES[name]
    states, _ = simulated(case, method="exact", runs=30_000, seed=2)
    assert agreement(master_equation(case), states) > 1e-4
    *roles, value = case.flows[0]
    wrong = replace(case, flows=[(*roles, lambda *at: 1.1 * value(*at)), *case.flows[1:]])
    assert agreement(master_equation(wrong), states) < 1e-3


@pytest.mark.parametrize("name", EVERY)
def test_the_equations_are_those_written_out(name):
    states, result = simulated(EVERY[name], method="deterministic")
    np.testing.assert_allclose(states[0], rate_equations(EVERY[name]), rtol=1e-5, atol=1e-7)
    assert float(result["local_cases"].sum()) == pytest.approx(float(result["cases"][0]))


def large(case):
    if case.incidence == "density" and case.matrices is None:
        case = replace(case, flows=[flow("S", "I", 1.3e-8, "I"), SIR[1]])
    return case.scaled(10**8)


@pytest.mark.parametrize("name", cases(EVERY))
def test_large_binomial_runs_follow_the_equations(name):
    case = large(EVERY[name])
    states, result = simulated(
        case, method="binomial", runs=200 if case.cuts and case.transfers else 1
    )
    error = 4 * states.std(axis=0) / np.sqrt(len(states))  # a transfer goes whole or not at all
    expected = simulated(case, method="deterministic")[0][0]
    assert (abs(states.mean(axis=0) - expected) <= 0.01 * expected + error + 1e5).all()
    assert (result["local_cases"].values.reshape(len(states), -1).sum(1) == result["cases"]).all()


@pytest.mark.parametrize("name", cases(n for n, case in CASES.items() if len(case.first) == 1))
def test_large_langevin_runs_follow_the_equations(name):
    case = large(CASES[name])
    states, result = simulated(case, method="langevin")
    np.testing.assert_allclose(states[0], simulated(case, method="deterministic")[0][0], rtol=0.01)
    assert float(result["local_cases"].sum()) == pytest.approx(float(result["cases"][0]))


@pytest.mark.parametrize("method", ["binomial", "langevin"])
def test_steps_have_the_noise_of_exact_runs(method):
    case = CASES["ageing and deaths"].scaled(100)
    exact, stepped = (simulated(case, method=each, runs=1000)[0] for each in ("exact", method))
    np.testing.assert_allclose(stepped.std(axis=0), exact.std(axis=0), rtol=0.13)  # four errors
