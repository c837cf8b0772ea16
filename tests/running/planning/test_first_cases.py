"""A start from which nothing can follow draws a notice, and its cure works."""

import pytest

import epispace as es

INFECTION, RECOVERY = "S + I -> I + I : beta", "I -> R : 0.2"
OPTIONS = {"until": 200, "seed": 1}
SPACE = es.WellMixed(500)
VECTORS = ["S + M -> I + M : beta", RECOVERY, "V + I -> M + I : 1", "M -> V : 0.1"]


def model(*lines):
    return es.Model(list(lines), parameters={"beta": 0.5})


def noticed(lines, initial, **options):
    result = es.simulate(model(*lines), SPACE, initial=initial, **OPTIONS | options)
    return [each for each in es.summarize(result).notices if "[initial]" in each]


def test_the_order_of_transitions_may_put_everybody_in_r():
    [notice] = noticed([RECOVERY, INFECTION], {"I": 3})
    assert "The 497 who are not placed start in R" in notice and '`S = "rest"`' in notice
    cured = {"I": 3, "S": "rest"}
    assert not noticed([RECOVERY, INFECTION], cured)
    result = es.simulate(model(RECOVERY, INFECTION), SPACE, initial=cured, runs=400, **OPTIONS)
    assert result.cases.mean() > 350


def test_it_reaches_the_other_commands():
    backwards, options = model(RECOVERY, INFECTION), {"initial": {"I": 3}, **OPTIONS}
    cut = {"cut": [{"action": "cut", "by": 0.5}]}
    answers = [
        es.summarize(es.sweep(backwards, SPACE, vary={"beta": [0, 1]}, **options)),
        es.compare(backwards, SPACE, runs=10, **options),
        es.strategies(backwards, SPACE, strategies=cut, runs=10, **options),
        es.threshold(backwards, es.Lattice((8, 8)), vary={"beta": (0.1, 2)}, **OPTIONS),
    ]
    for answer in answers:
        assert sum('`S = "rest"`' in each for each in answer.notices) == 1
    with pytest.raises(es.EpispaceError, match='`S = "rest"`'):
        es.exponents(backwards, es.Lattice((8, 8)), **OPTIONS)


@pytest.mark.parametrize(
    ("lines", "initial", "words"),
    [
        ([INFECTION, RECOVERY], {"I": 3, "R": "rest"}, "nobody is in S. Place some there"),
        ([INFECTION, RECOVERY, "R -> S : 0"], {"I": 3, "R": 497}, "nobody is in S"),
        ([RECOVERY, INFECTION, "R -> S : 0.1"], {"I": 3}, "not placed start in R"),
        ([INFECTION, RECOVERY], {}, "nobody starts in I, and nothing leads there"),
        ([INFECTION, RECOVERY], {"I": 0, "R": 5}, "like `I = 1`"),
        (VECTORS, {"I": 3}, "needs somebody in V"),
    ],
)
def test_other_starts_that_lead_nowhere(lines, initial, words):
    [notice] = noticed(lines, initial)
    assert words in notice


@pytest.mark.parametrize(
    ("more", "initial", "moves"),
    [
        (["R -> S : 0.1"], {"I": 3, "R": "rest"}, ""),
        (["R -> S : after fixed(9)"], {"I": 3, "R": "rest"}, ""),
        (["R -> S : max(t - 9, 0)"], {"I": 3, "R": "rest"}, ""),
        (["-> S : 1"], {"I": 3, "R": "rest"}, ""),
        (["R -> R + S : 0.001"], {"I": 3, "R": "rest"}, ""),
        ([], {"I": 3, "R": "rest"}, "RS"),
        (["I -> S : 1"], {"I": 500}, ""),
        (["S -> I : 0.001"], {}, ""),
        (["E -> I : 1"], {"E": 1}, ""),
        ([], {}, "SI"),
    ],
)
def test_no_alarm_where_they_arrive_later(more, initial, moves):
    move = (
        [{"action": "move", "from": moves[0], "to": moves[1], "count": 9, "at": 2}] if moves else []
    )
    assert not noticed([INFECTION, RECOVERY, *more], initial, interventions=move)
