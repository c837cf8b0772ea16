import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import epispace as es
from epispace.model.formulas.grammar import parse_expression
from epispace.model.units import in_units
from support import INFECTION, RECOVERY, sir


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("-2^2", -4),
        ("2 ** 3 ^ 2", 512),
        ("2 ^ -1", 0.5),
        ("lambda * gamma", 6),
        ("max(1, gamma, lambda) + min(.5, 1e3)", 3.5),
        ("sqrt(exp(log(4))) * cos(pi) + sin(t)", -2 + math.sin(1)),
    ],
)
def test_expressions_follow_the_rules_of_arithmetic(text, value):
    assert parse_expression(text)({"lambda": 2, "gamma": 3, "t": 1}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("lines", "parameters", "message"),
    [
        (["I -> R : gama"], {"gamma": 1}, 'uses "gama".*Did you mean "gamma"'),
        ([RECOVERY], {"gamma": 1, "gamm": 2}, 'sets "gamm", which no rate uses.*"gamma"'),
        ([RECOVERY], {"gamma": -1}, '"I -> R : gamma": its rate is -1 with gamma = -1'),
        ([RECOVERY], {"gamma": "1"}, "must be a finite number"),
        ([RECOVERY], {"gamma": math.nan}, "must be a finite number"),
        (["I -> R : 1 / tau"], {"tau": 0}, "its rate is inf with tau = 0"),
        (["S -> I : 2 * S"], {}, "per individual"),
        (["S + I -> R + E : 1"], {}, "both partners change"),
        (["S + I -> 2I : 1"], {}, 'write two of a kind as "I \\+ I"'),
        (["I -> I : 1"], {}, "changes nothing"),
        (["I -> R"], {}, "no rate"),
        (["I = R : 1"], {}, 'exactly one "->"'),
        (["I -> R : 1", "I -> R : 2"], {}, "two transitions are called"),
        (["I -> R : (1 + 2"], {}, 'ends where it needs "\\)"'),
        (["I -> R : 2 x"], {}, "needs an operator"),
        (["I -> R : exps(1)"], {}, 'Did you mean "exp"'),
        (["I -> R : __import__('os').getcwd()"], {}, "but the functions are"),
        (["I -> R : " + "(" * 999], {}, "nested 51 deep"),
        ("I -> R : 1", {}, "must be a list"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(lines, parameters, message):
    with pytest.raises(es.EpispaceError, match=message):
        es.Model(lines, parameters=parameters)


@given(st.lists(st.sampled_from([*"SI+:()*/^,.1e- ", "->", "t", "min", "sin", "é"]), max_size=14))
def test_any_text_gives_a_model_or_our_own_error(pieces):
    text = "".join(pieces)
    for line in (text, f"S -> I : {text}", f"{text} : 1"):
        with contextlib.suppress(es.EpispaceError):
            assert es.Model([line]).compartments


def test_compartments_come_in_the_order_first_named_and_labels_name_flows():
    model = es.Model(["catch: I + S -> E + I : 1", "E -> I : 1", "I -> : 1"])
    assert model.compartments == ("I", "S", "E")
    assert model.flows == ("catch", "E -> I", "I ->")


@pytest.mark.parametrize(
    ("lines", "infected"),
    [
        (["S + I -> I + I : 1", "I -> S : 1"], ("I",)),
        (
            ["S + I -> E + I : 1", "E -> I : 1", "I -> R : 1", "R -> S : 1", "S -> V : 1"],
            ("I", "E"),
        ),
        (["S + I -> I + I : 1", "V + I -> I + I : 0.1", "S -> V : 1", "I -> V : 1"], ("I",)),
        (["A -> B : 1"], ()),
    ],
)
def test_the_infected_are_inferred(lines, infected):
    assert es.Model(lines).infected == infected


@pytest.mark.parametrize(
    "lines",
    [
        ["S + Z -> Z + Z : 1", "Z + S -> R + S : 1", "R -> Z : 1"],
        ["S + I -> I + I : 1", "I -> L : 1", "L -> I : 1"],
    ],
)
def test_the_infected_are_asked_for_when_ambiguous(lines):
    with pytest.raises(es.EpispaceError, match="Name them in the model"):
        es.simulate(es.Model(lines), es.WellMixed(9), initial={"S": 1}, until=1)
    assert es.Model(lines, infected=["S"]).infected == ("S",)


def test_with_parameters_leaves_the_original_alone():
    model = sir()
    assert model.with_parameters(beta=2).parameters == {"beta": 2, "gamma": 0.2}
    assert model.parameters["beta"] == 0.6
    assert model.transitions == (INFECTION, RECOVERY)


def test_durations_take_units():
    assert in_units("x", "36h", "day") == 1.5
    assert in_units("x", "2 weeks", "day") == in_units("x", 14, "day") == 14
    with pytest.raises(es.EpispaceError, match="the unit of `x`"):
        in_units("x", "3m", "day")
