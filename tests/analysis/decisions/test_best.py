"""A strategy is called best only where the runs show it."""

import pytest

import epispace as es
from support import sir

OPTIONS = {"initial": {"I": 1}, "until": 300, "seed": 1}


def doses(count, **more):
    return [{"action": "move", "from": "S", "to": "V", "count": count, **more}]


def ranked(plans, space=None, **options):
    space = space or es.WellMixed(300)
    return es.strategies(sir(0.4), space, strategies=plans, **OPTIONS | options)


def test_nearly_equal_yields_cannot_be_told_apart():
    """At 20,000 runs they avert 1.197 and 1.159 cases per dose."""
    model = es.Model(["S + I -> I + I : .4", "I -> R : after gamma(mean=5,sd=4)"])
    plans = {"small": doses(30), "large": doses(80)}
    answers = [
        es.strategies(model, es.WellMixed(300), strategies=plans, **OPTIONS | {"seed": seed})
        for seed in range(10)
    ]
    assert sum("does best per dose" in each.verdict for each in answers) <= 1
    assert answers[0].verdict.endswith("cannot be told apart per dose.")
    assert answers[0].notices[-1].endswith("per dose. Increase `run.runs`.")


def test_a_clear_winner_is_named():
    answer = ranked({"late": doses(100, at=40), "early": doses(100)}, initial={"I": 10})
    assert answer.verdict.startswith('"early" averts most cases')
    assert answer.verdict.endswith("; it does best per dose.")


def test_every_rival_counts():
    answer = ranked({"a": doses(150), "b": doses(150), "c": doses(150), "d": doses(1)})
    assert answer.verdict.startswith('"a", "b" and "c" cannot be told apart on cases')


@pytest.mark.parametrize("runs", [1, 3])
def test_a_few_runs_rank_nothing(runs):
    answer = ranked({"few": doses(10), "all": doses(299)}, runs=runs)
    assert answer.verdict.endswith("no strategy can be told from the baseline.")


def test_equations_tie_where_only_the_solver_differs():
    halves = [*doses(50, name="first"), *doses(50, name="second", at=1e-9)]
    answer = ranked({"once": doses(100), "twice": halves}, method="deterministic")
    assert "are tied on cases" in answer.verdict and answer.verdict.endswith("are tied per dose.")
    idle = [{"action": "set", "parameters": {"beta": 0.4}, "at": 20}]
    assert ranked({"idle": idle}, method="deterministic").verdict.startswith("No strategy")


def test_a_closure_without_end_is_not_ranked_by_a_cost_that_until_sets():
    close = {"action": "close", "by": 0.5}
    plans = {
        "for good": [close],
        "month": [{**close, "lasts": 30}],
        "week": [{**close, "lasts": 7}],
    }
    space = es.Patches(shape=(2, 2), per_patch=100)
    answers = [
        ranked(plans, space, method="deterministic", until=until, every=every)
        for until, every in ((3000, 3000), (9000, 10))
    ]
    assert answers[0].verdict == answers[1].verdict
    assert "does best per closed place-day" in answers[0].verdict
    assert '"for good" keeps places closed to the end' in " ".join(answers[0].notices)
