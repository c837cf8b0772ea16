"""Particles that are never weighed must move as the runs of `simulate` do."""

import numpy as np
import pytest

import epispace as es
from support import mostly_slow

TOWNS = {"id": ["a", "b", "c"], "x": [0, 1, 3], "y": [0, 0, 1], "size": [600, 300, 150]}
FLOWS = [("a", "b", 100), ("b", "a", 90), ("c", "b", 60)]
MOVES = {"from": ["a", "a", "b", "c"], "to": ["b", "c", "c", "a"], "rate": [0.02, 0.01, 0.05, 0.1]}
PEOPLE = {"group": ["young", "old"], "size": [400, 200], "frail": [0.5, 2.0]}
LAYERS = {"home": [[2, 1], [2, 1]], "school": [[5, 0.2], [0.4, 0.1]]}
AGES = {"source": PEOPLE, "contact": LAYERS}
SIR = ["S + I -> I + I : beta", "I -> R : 0.25"]
IN_A = {"I": {"count": 20, "where": "id = 'a'"}}


def case(space, lines=SIR, initial=None, acts=(), beta=0.6, **model):
    return space, es.Model(lines, parameters={"beta": beta}, **model), initial or {"I": 20}, acts


CASES = {
    "stages and branches": lambda: case(
        es.WellMixed(800),
        ["S + I -> E + I : beta", "E -> I : after gamma(mean=2, sd=1)", "I -> D (0.1) | R : 0.3"],
    ),
    "births, seasons and caution": lambda: case(
        es.WellMixed(800),
        [
            "S + I -> I + I : beta * (1 + 0.5 * sin(t)) / (1 + 5 * I / N)",
            "I -> R : 0.25",
            "-> S : 6",
            "R -> R + S : 0.02",
            "I -> : 0.05",
        ],
        infected=["I"],
    ),
    "a reservoir, and contact with one's own kind": lambda: case(
        es.Groups(**AGES),
        ["S + B -> I + B : beta", "I -> I + B : 0.5", "B -> : 0.5", "I + I -> R + I : 0.8"],
        reservoirs=["B"],
        infected=["I"],
    ),
    "a dated cut, a set and doses": lambda: case(
        es.WellMixed(800),
        acts=[
            {"action": "cut", "by": 0.5, "at": 2.5, "lasts": 3},
            {"action": "set", "parameters": {"beta": 0.9}, "at": 7},
            {"action": "move", "from": "S", "to": "V", "fraction": 0.3, "at": 1, "lasts": 6},
            {"action": "move", "from": "I", "to": "R", "count": 10, "at": 4.2},
        ],
    ),
    "schools, priority and attributes": lambda: case(
        es.Groups(**AGES),
        ["S + I -> I + I : beta * frail * (1 - own(R) / N)", "I -> R : 0.25"],
        acts=[
            {"action": "cut", "layers": ["school"], "by": 0.8, "at": 3, "until": 8},
            {"action": "isolate", "compartment": "I", "where": "group = 'old'", "at": 5},
            {"action": "move", "from": "S", "to": "V", "per_day": 35, "priority": "frail"},
        ],
        beta=1.0,
    ),
    "commuting groups": lambda: case(
        es.Patches(source=TOWNS, groups=AGES, contact={"flows": FLOWS, "away": 0.5}),
        initial=IN_A,
        acts=[{"action": "restrict", "where": "id = 'b'", "by": 0.9, "at": 4}],
    ),
    "migration": lambda: case(
        es.Patches(source=TOWNS, migration=MOVES),
        initial=IN_A,
        acts=[
            {"action": "restrict", "where": "id = 'c'", "direction": "in", "at": 6},
            {"action": "close", "where": "id = 'a'", "by": 0.5, "at": 3},
        ],
    ),
    "a kernel, by density": lambda: case(
        es.Patches(source=TOWNS, contact={"kernel": "exponential", "range": 1, "own": 0.7}),
        initial=IN_A,
        beta=0.0015,
        incidence="density",
    ),
    "a saturating grid that diffuses": lambda: case(
        es.Patches(5, per_patch=120),
        initial={"I": {"count": 20, "where": "x < 1"}},
        beta=0.9,
        incidence="saturating",
        diffusion={"I": 0.2},
    ),
}
QUICK = "a dated cut, a set and doses", "births, seasons and caution", "a kernel, by density"
DAYS = np.arange(1, 13)


def both(space, model, initial, acts, method, runs=1, reference=None, **effort):
    """So little is reported that the counts weigh nothing."""
    given = {"initial": initial, "interventions": list(acts), "seed": 1}
    data = {"day": DAYS, "incidence": 0 * DAYS}
    found = es.likelihood(
        model, space, data=data, reporting=1e-12, method=method, **given, **effort
    )
    options = {"until": 12, "every": 1, "runs": runs, "method": reference or method}
    return found.data, es.simulate(model, space, **given, **options, record=_fields(space))


def _fields(space):
    return None if space.kind == "well-mixed" else "fields"


@pytest.mark.parametrize("name", CASES)
def test_the_equations_are_the_same(name):
    found, result = both(*CASES[name](), "deterministic")
    expected = result["counts"].isel(run=0).sel(time=DAYS)
    np.testing.assert_allclose(found["filtered_mean"], expected, rtol=1e-5, atol=1e-5)
    if "fields" in result:
        expected = result["fields"].isel(run=0).sel(time=DAYS)
        np.testing.assert_allclose(found["filtered_local"], expected, rtol=2e-5, atol=1e-5)


def assert_alike(found, result, slack):
    counts = result["counts"].sel(time=DAYS[3::4])
    error = counts.std("run") * (1 / 1000 + 1 / counts.sizes["run"]) ** 0.5
    gap = abs(found["filtered_mean"].sel(time=DAYS[3::4]) - counts.mean("run"))
    assert (gap <= 4.5 * error + slack * counts.mean("run")).all(), gap / error
    own, theirs = found["filtered"].isel(time=-1), counts.isel(time=-1)
    widths = own[-1] - own[0], theirs.quantile(0.975, "run") - theirs.quantile(0.025, "run")
    np.testing.assert_allclose(*widths, rtol=0.2, atol=2)


@pytest.mark.parametrize("method", ["exact", "binomial"])
@pytest.mark.parametrize("name", mostly_slow(CASES, *QUICK))
def test_the_means_and_the_spread_are_those_of_exact_runs(name, method):
    effort = {"runs": 2000, "reference": "exact", "particles": 1000, "filters": 4}
    assert_alike(*both(*CASES[name](), method, **effort), slack=0.01 * (method == "binomial"))


def test_each_particle_has_its_own_triggers():
    acts = [
        {"action": "cut", "by": 0.9, "when": {"above": 80}, "until": {"below": 50}},
        {"action": "move", "from": "S", "to": "V", "count": 100, "when": {"above": 60}, "lasts": 4},
    ]
    given = case(es.WellMixed(800), acts=acts)
    found, result = both(*given, "exact", runs=2000, particles=1000, filters=4)
    assert_alike(found, result, slack=0.01)
    assert found["filtered_mean"].sel(compartment="I").max() < 90
