"""Interventions, in every space and method where they have a meaning."""

import datetime
import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

import epispace as es
from support import assert_mean, oracle, random_log, random_network, sir

SPACES = {
    "visits": lambda: es.Town(300),
    "contacts": lambda: random_log(300, 30_000),
    "network": random_network,
    "lattice": lambda: es.Lattice((15, 20)),
    "patches": lambda: es.Patches((3, 4), per_patch=25),
    "continuum": lambda: es.Continuum(30, 16, density=10),
    "well-mixed": lambda: es.WellMixed(300),
}
OTHERS = {
    "network": "pair deterministic",
    "lattice": "pair deterministic",
    "patches": "exact deterministic",
}
OTHERS["well-mixed"] = "binomial langevin deterministic"
EVERY_METHOD = [
    (kind, method) for kind in SPACES for method in (None, *OTHERS.get(kind, "").split())
]
VACCINATE = {"action": "move", "from": "S", "to": "V"}


def run(kind, method, *interventions, **options):
    options = {"initial": {"I": 20}, "until": 12, "every": 1, "runs": 4, "seed": 1, **options}
    return es.simulate(
        sir(1, 0.2), SPACES[kind](), method=method, interventions=interventions, **options
    )


@pytest.mark.parametrize(("kind", "method"), EVERY_METHOD)
class TestEveryMethod:
    @pytest.mark.parametrize("first_cases", [20, 40])
    def test_a_move_hides_no_level_from_a_later_trigger(self, kind, method, first_cases):
        cure = {"action": "move", "from": "I", "to": "R", "fraction": 0.5, "when": {"above": 25}}
        cut = {"action": "cut", "by": 0.9, "when": {"above": 25}}
        starts = run(kind, method, cure, cut, initial={"I": first_cases}).intervention_start.values
        assert np.isfinite(starts).any()
        np.testing.assert_array_equal(starts[:, 0], starts[:, 1])

    def test_lasts_and_until_give_the_same_period(self, kind, method):
        step = {"step": 0.05} if method in ("binomial", "langevin") else {}
        by_length, by_end = (
            run(kind, method, {"action": "cut", "by": 1, "at": 1.01, **end}, **step)
            for end in ({"lasts": 1.01}, {"until": 2.02})
        )
        assert by_length.intervention_end.values == pytest.approx(by_end.intervention_end.values)
        assert by_length.counts.values == pytest.approx(by_end.counts.values)

    def test_an_empty_intervention_changes_nothing(self, kind, method):
        empty = [{"action": "cut", "by": 0}, {"action": "move", "from": "S", "to": "R", "count": 0}]
        empty += [{"action": "set", "parameters": {}}, {"action": "cut", "by": 1, "at": 99}]
        plain = run(kind, method).counts
        assert run(kind, method, *empty).counts.values == pytest.approx(plain.values, rel=1e-6)

    @pytest.mark.parametrize(
        "action",
        [
            {"action": "cut", "by": 1},
            {"action": "isolate", "compartment": "I"},
            {"action": "set", "parameters": {"beta": 0}},
        ],
        ids=lambda each: each["action"],
    )
    def test_transmission_stops_for_a_period_and_then_goes_on(self, kind, method, action):
        infections = (
            run(kind, method, {**action, "at": 1, "until": 4}).flows[:, :, 0].sum("run").values
        )
        assert 0 < infections[1] == pytest.approx(infections[4])
        assert infections[6] > infections[4] + 1

    def test_a_move_takes_so_many_and_loses_nobody(self, kind, method):
        result = run(kind, method, {**VACCINATE, "count": 40, "at": 0.5, "lasts": 2, "rounds": 4})
        vaccinated = result.counts.sel(compartment="V").values
        assert vaccinated[:, [0, 3, -1]] == pytest.approx(
            np.tile([0, 40, 40], (len(vaccinated), 1))
        )
        assert result.counts.sum("compartment").values == pytest.approx(300)
        assert result.intervention_reach.values == pytest.approx(40)

    def test_a_level_sets_it_off(self, kind, method):
        result = run(
            kind, method, {"action": "cut", "by": 1, "when": {"compartment": "S", "below": 240}}
        )
        left, began = result.final.sel(compartment="S"), result.intervention_start
        steps_over = method in ("binomial", "langevin") or (kind, method) == ("patches", None)
        assert ((240 - (10 if steps_over else 0.3) <= left) & (left <= 240)).all()
        assert ((began > 0) & (began < 12)).all()


@pytest.mark.parametrize(
    ("kind", "method"), [each for each in EVERY_METHOD if each[0] in ("visits", "patches")]
)
def test_closing_every_place_stops_transmission(kind, method):
    assert run(kind, method).cases.min() > 100
    for target in ({}, {"where": "x >= 0"}):
        assert run(kind, method, {"action": "close", **target}).cases.values == pytest.approx(20)


def test_nobody_is_infected_at_a_closed_place():
    closing = {"action": "close", "where": "kind = 'school'", "at": 2, "lasts": "3d"}
    events = es.event_table(run("visits", None, closing, record="events", runs=30))
    times = events.join(SPACES["visits"]().places, left_on="place", right_on="id").filter(
        kind="school"
    )["time"]
    assert (times < 2).any() and (times > 5).any() and not times.is_between(2, 5).any()


@pytest.mark.parametrize(
    ("space", "method"),
    [
        (es.WellMixed(100_000), "exact"),
        (es.WellMixed(100_000), "deterministic"),
        (es.Patches(4, per_patch=25_000), "deterministic"),
        (es.Continuum(10, 8, density=10_000), None),
    ],
)
def test_vaccinating_at_time_0_gives_the_final_size_of_theory(space, method):
    options = {"initial": {"I": 1000}, "until": 400, "runs": 40, "seed": 1, "method": method}
    cases = es.simulate(
        sir(0.6, 0.2), space, interventions=[{**VACCINATE, "fraction": 0.4}], **options
    ).cases
    expected = brentq(lambda z: z - 1000 + 59_400 * np.expm1(-3 * z / 100_000), 1000, 1e5)
    if method == "exact":
        assert_mean(cases, expected)
    else:
        assert cases.item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("kind", ["network", "visits", "lattice"])
def test_targeted_cuts_match_the_master_equation(kind):
    rules, start = oracle.random_rules(np.random.default_rng(2)), [0, 1, 0]
    people = {"id": range(3), "x": range(3)}
    space = {
        "network": es.Network(list(itertools.combinations(range(3), 2)), people=people),
        "visits": es.Visits([[k, 0, 0, 3600] for k in range(3)], people=people, repeat_every="1h"),
        "lattice": es.Lattice(3),
    }[kind]
    interventions = [
        {"action": "cut", "by": 0.8, "where": "x = 2", "at": 0.2, "until": 0.9},
        {"action": "cut", "by": 0.5, "at": 0.6},
    ]
    whole, cut = 1 - np.eye(3), np.array([[0, 1, 0.2], [1, 0, 0.2], [0.2, 0.2, 0]])
    chances = oracle.distribution(
        rules, "ABC", start, [(0.2, whole), (0.4, cut), (0.3, cut / 2), (0.3, whole / 2)]
    )
    options = {"until": 1.2, "every": 1.2, "runs": 100_000, "seed": 1, "record": "fields"}
    result = es.simulate(
        oracle.as_model(rules),
        space,
        initial=oracle.start_arrays("ABC", start),
        interventions=interventions,
        **options,
    )
    numbers = oracle.state_numbers(result.fields.sel(compartment=list("ABC"))[:, -1])
    assert oracle.p_value(numbers, chances) > 1e-3


@pytest.mark.parametrize("method", ["exact", "pair", "deterministic"])
def test_targets(method):
    star = es.Network([[0, k] for k in range(1, 11)], people={"id": range(11), "age": range(11)})

    def chosen(**target):
        options = {
            "initial": {"I": {"count": 1, "where": "age = 10"}},
            "until": 1,
            "seed": 1,
            "runs": 4000,
        }
        result = es.simulate(
            sir(0),
            star,
            interventions=[VACCINATE | target],
            method=method,
            record="fields",
            every=1,
            **options,
        )
        return result.fields.sel(compartment="V")[:, -1].mean("run").values

    assert chosen(count=1, choose="connected") == pytest.approx(np.eye(11)[0])
    assert chosen(where="age >= 8") == pytest.approx(np.eye(11)[8:10].sum(axis=0))
    assert chosen(where="age < 4", fraction=0.5) == pytest.approx(
        (np.arange(11) < 4) / 2, abs=4 * 0.5 / 4000**0.5
    )


def test_isolating_some_leaves_the_others_infectious():
    isolation = {"action": "isolate", "compartment": "I", "where": "age < 40"}
    events = es.event_table(run("network", None, isolation, record="events"))
    assert (events["by"].drop_nulls() % 80).min() == 40


def test_culling_removes_individuals():
    result = run("well-mixed", None, {"action": "move", "from": "S", "count": 100})
    assert (result.final.sum("compartment") == 200).all()


def test_a_run_does_not_depend_on_threads_or_on_what_is_recorded():
    plan = [
        {**VACCINATE, "fraction": 0.3, "when": {"above": 50}},
        {"action": "cut", "by": 0.5, "at": 3},
    ]
    for kind in ("visits", "lattice", "patches", "well-mixed"):
        assert run(kind, None, *plan, threads=1).final.equals(
            run(kind, None, *plan, threads=2, every=4).final
        )


@pytest.mark.parametrize(
    ("kind", "intervention", "message"),
    [
        ("network", {"action": "close"}, '"close" needs places'),
        ("well-mixed", {**VACCINATE, "where": "age < 5"}, "well-mixed space has none"),
        ("lattice", {**VACCINATE, "count": 5, "choose": "connected"}, "all are alike"),
        ("network", {"action": "move", "from": "S"}, "intervention 1 has no `to`.*and deaths"),
        ("network", {"action": "set", "parameters": {}, "fraction": 0.5}, "is for move, close"),
        (
            "network",
            {**VACCINATE, "at": datetime.date(2024, 3, 1)},
            "is the date 2024-03-01, but time 0 has no date",
        ),
        (
            "patches",
            {"action": "isolate", "compartment": "I", "fraction": 0.5},
            "intervention 1: .* isolating only some",
        ),
        ("network", {"action": "vaccinate"}, "must be move, close, .* set, test or trace"),
        ("network", {"action": "set", "parameters": {"bta": 1}}, 'Did you mean "beta"'),
        ("network", {"action": "cut", "by": 0.5, "to": "R"}, 'unknown key "to"'),
        ("network", {**VACCINATE, "where": "age > 500"}, "matches no one"),
        ("network", {**VACCINATE, "at": 5, "until": 2}, "not after `at`"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(kind, intervention, message):
    with pytest.raises(es.EpispaceError, match=message):
        run(kind, None, intervention)


SOME_CUT = {"action": "cut", "by": 1, "fraction": 0.5}
BRIEF_CUT = {"action": "cut", "by": 1, "at": 1, "lasts": 0.001}


@pytest.mark.parametrize(
    ("kind", "method", "intervention", "notice"),
    [
        ("network", "pair", SOME_CUT, "chooses at random"),
        ("lattice", "deterministic", SOME_CUT, "chooses at random"),
        ("patches", "deterministic", {"action": "close", "count": 3}, "chooses at random"),
        ("network", "exact", SOME_CUT, None),
        ("network", "pair", {**SOME_CUT, "choose": "connected"}, None),
        ("lattice", "pair", {"action": "cut", "by": 1, "where": "x < 5"}, None),
        ("well-mixed", "binomial", BRIEF_CUT, None),
        ("well-mixed", "exact", BRIEF_CUT, None),
        ("well-mixed", "exact", {**VACCINATE, "when": {"above": 0.05}}, "the population is 15."),
        ("well-mixed", "deterministic", {**VACCINATE, "when": {"below": 0}}, "`below = 0`"),
        ("well-mixed", "exact", {**VACCINATE, "at": 12}, "`at` is 12, and the runs end at 12"),
    ],
)
def test_a_notice_says_where_a_method_cannot_do_as_asked(kind, method, intervention, notice):
    notices = run(kind, method, intervention).attrs["notices"].splitlines()
    own = [each for each in notices if each.startswith("intervention 1")]
    assert notice in own[0] if notice else not own


def test_a_notice_says_that_a_given_step_is_longer_than_a_cut():
    notices = run("well-mixed", "binomial", BRIEF_CUT, step=0.01).attrs["notices"]
    assert "lasts 0.001, which is less than the time step" in notices


def test_diffusion_that_an_intervention_starts_is_refused_where_it_would_be_ignored():
    model = es.Model(["S + I -> I + I : 1"], parameters={"D": 0}, diffusion={"I": "D"})
    plan = [{"action": "set", "parameters": {"D": 1}, "at": 1}]
    with pytest.raises(es.EpispaceError, match="does not support diffusion"):
        es.simulate(model, random_network(), initial={"I": 1}, interventions=plan, until=2)
