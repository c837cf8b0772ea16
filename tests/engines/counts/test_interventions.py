"""What interventions do to counts in patches, against theory."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import epispace as es
from epispace._compiling import kernel
from epispace.engines.common.random import key_of, new_stream, start_stream
from epispace.engines.counts.samplers import hypergeometric
from epispace.spaces.structure import Structure
from support import assert_mean, oracle, sir

METHODS = ["binomial", "exact", "deterministic"]


@kernel
def draw_many(stream, key, good, bad, wanted, out):
    start_stream(stream, key, 0)
    for k in range(len(out)):
        out[k] = hypergeometric(stream, good, bad, wanted)


def draws(good, bad, wanted):
    out = np.empty(100_000, np.int64)
    draw_many(new_stream(), key_of(1), good, bad, wanted, out)
    return out


@pytest.mark.parametrize(("good", "bad", "wanted"), [(5, 7, 6), (300, 40, 335), (900, 5000, 70)])
def test_hypergeometric_draws_are_exact(good, bad, wanted):
    chances = stats.hypergeom.pmf(np.arange(good + 1), good + bad, good, wanted)
    assert oracle.p_value(draws(good, bad, wanted), chances) > 1e-3


def test_hypergeometric_draws_are_exact_at_any_size():
    sd = (4e11 * 0.25 * 0.75 * 0.9) ** 0.5
    scores = (draws(10**12, 3 * 10**12, 4 * 10**11) - 10**11) / sd
    assert stats.kstest(scores, "norm").pvalue > 1e-3


@pytest.mark.parametrize("method", ["binomial", "exact"])
def test_a_move_draws_without_replacement_across_patches(method):
    result = es.simulate(
        sir(0, 0),
        es.Patches(3, per_patch=np.array([2, 5, 3])),
        initial={"I": 0},
        interventions=[{"action": "move", "from": "S", "to": "R", "count": 4, "at": 0.5}],
        **{"until": 1, "every": 1, "runs": 10_000, "seed": 1, "record": "fields"},
        method=method,
    )
    moved = result.fields.sel(compartment="R")[:, -1].values
    states = list(itertools.product(range(3), range(6), range(4)))
    chances = stats.multivariate_hypergeom([2, 5, 3], 4).pmf(states)
    assert oracle.p_value(np.ravel_multi_index(moved.T, (3, 6, 4)), chances) > 1e-3


def test_a_targeted_cut_among_patches_matches_the_master_equation():
    def p_value(kept):
        weights = (1 - np.eye(3)) / 2
        cut = weights * np.array([[0, 1, kept], [1, 0, kept], [kept, kept, 0]])
        stretches = [(0.2, weights), (0.7, cut), (0.3, weights)]
        return oracle.p_value(numbers, oracle.distribution(rules, "ABC", start, stretches))

    rules, start = oracle.random_rules(np.random.default_rng(2)), [0, 1, 0]
    result = es.simulate(
        oracle.as_model(rules),
        es.Patches(3, per_patch=1),
        initial=oracle.start_arrays("ABC", start),
        interventions=[{"action": "close", "by": 0.8, "where": "x = 2", "at": 0.2, "until": 0.9}],
        **{"until": 1.2, "every": 1.2, "runs": 20_000, "seed": 1, "record": "fields"},
        method="exact",
    )
    numbers = oracle.state_numbers(result.fields.sel(compartment=list("ABC"))[:, -1])
    assert p_value(0.2) > 1e-3 > p_value(0.4)


def test_a_cut_holds_where_exposures_are_summed_by_fft():
    space = es.Patches((40, 40), per_patch=5, contact={"kernel": "exponential", "range": 4})
    assert Structure(space).geometry.reach().matrix is None
    closing = {"action": "close", "where": "x < 20", "at": 1, "until": 3}
    options = {"initial": {"I": 400}, "until": 4, "every": 1, "step": 0.1, "seed": 1}
    result = es.simulate(sir(), space, interventions=[closing], record="fields", **options)
    susceptible = result.fields.sel(compartment="S")[0]
    closed, others = (susceptible[:, half].sum(["x", "y"]) for half in (slice(20), slice(20, None)))
    assert closed[0] > closed[1] == closed[3] > closed[4]
    assert others[1] > others[3]


@pytest.mark.parametrize("method", METHODS)
def test_an_intervention_can_start_and_stop_diffusion(method):
    model = es.Model(["A -> B : 0"], parameters={"D": 0}, diffusion={"B": "D"})
    result = es.simulate(
        model,
        es.Patches(3, per_patch=100, periodic=False),
        initial={"B": np.array([100, 0, 0])},
        interventions=[{"action": "set", "parameters": {"D": 0.5}, "at": 1, "until": 2}],
        **{"until": 3, "every": 1, "runs": 400, "seed": 1, "record": "fields"},
        **({"step": 0.002} if method == "binomial" else {}),
        method=method,
    )
    at_home = result.fields.sel(compartment="B", x=0).values
    expected = 100 * expm(0.5 * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]]))[0, 0]
    assert (at_home[:, 1] == 100).all() and at_home[:, 2] == pytest.approx(at_home[:, 3])
    if method == "deterministic":
        assert at_home[0, 2] == pytest.approx(expected, rel=1e-6)
    else:
        assert_mean(at_home[:, 2], expected)


@pytest.mark.parametrize("method", METHODS)
def test_an_import_starts_an_outbreak_where_nothing_was_happening(method):
    result = es.simulate(
        sir(),
        es.Patches(3, per_patch=200),
        initial={"I": 0},
        interventions=[{"action": "move", "from": "S", "to": "I", "count": 30, "at": 7}],
        **{"until": 60, "every": 1, "runs": 5, "seed": 1},
        method=method,
    )
    assert (result.intervention_start == 7).all()
    assert (result.counts.sel(compartment="I", time=6) == 0).all() and (result.cases > 400).all()


@pytest.mark.parametrize("method", ["exact", "binomial", "langevin", "deterministic"])
def test_settings_that_together_make_a_rate_negative_are_refused(method):
    model = es.Model(["A -> B : a - b"], parameters={"a": 3, "b": 1})
    plan = [
        {"action": "set", "parameters": {"a": 1.5}, "at": 0.1},
        {"action": "set", "parameters": {"b": 2}, "at": 0.2},
    ]
    with pytest.raises(es.EpispaceError, match=r'transition "A -> B : a - b".*negative'):
        es.simulate(
            model, es.WellMixed(99), initial={"B": 0}, interventions=plan, until=1, method=method
        )
