import numpy as np
import pytest

import epispace as es
from support import sir

VACCINATE = {"action": "move", "from": "S", "to": "V"}
OPTIONS = {"initial": {"I": 5}, "until": 150, "seed": 1}


def test_costs_and_ranks():
    town = es.Town(1000)
    plans = {
        "few": [{**VACCINATE, "count": 50, "choose": "connected"}],
        "many": [{**VACCINATE, "count": 400}],
        "shops": [{"action": "close", "where": "kind = 'shop'", "at": 1, "lasts": "2 weeks"}],
        "idle": [],
    }
    answer = es.strategies(sir(0.45), town, strategies=plans, runs=700, **OPTIONS)
    found = {each["name"]: each for each in answer.strategies}
    assert list(found)[::3] == ["many", "idle"]
    assert found["idle"]["averted"] == {"value": 0, "low": 0, "high": 0}
    assert (found["few"]["doses"], found["shops"]["place_days"], found["shops"]["doses"]) == (
        50,
        140,
        0,
    )
    alone = es.simulate(
        sir(0.45), town, interventions=plans["many"], runs=700, **OPTIONS
    ).cases.mean()
    assert found["many"]["per_dose"]["value"] == pytest.approx(
        (answer.baseline["cases"]["mean"] - alone) / 400
    )


def test_strategies_start_from_the_same_first_cases():
    town, options = es.Town(300), {**OPTIONS, "runs": 5, "record": "fields", "every": 150}
    plain, other = (
        es.simulate(sir(), town, interventions=plan, **options)
        for plan in ([], [{**VACCINATE, "count": 9}])
    )
    assert np.array_equal(plain.fields[:, 0, 1], other.fields[:, 0, 1])


def test_intervals_cover_the_truth():
    def averted(runs, seed):
        plans = {"half": [{**VACCINATE, "fraction": 0.3}]}
        options = {"initial": {"I": 2}, "until": 200, "every": 200, "runs": runs, "seed": seed}
        return es.strategies(sir(), es.WellMixed(40), strategies=plans, **options).strategies[0][
            "averted"
        ]

    truth = averted(200_000, 0)["value"]
    covered = sum(
        each["low"] < truth < each["high"]
        for each in (averted(100, seed) for seed in range(1, 201))
    )
    assert 0.9 * 200 <= covered < 200


def test_the_example_answers_both_questions(tmp_path):
    answer = es.strategies(es.example("town", tmp_path), runs=20)
    assert answer.strategies[0]["name"] == "vaccinate teachers and children"
    assert (
        "per dose" in answer.verdict
        and '"close schools" does best per closed place-day' in answer.verdict
    )
    page = es.write_report(answer, tmp_path / "report")
    assert es.summarize(es.load(page.parent)).summary == answer.summary
