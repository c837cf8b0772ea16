"""What is refused of tests and traces, before anything runs."""

import pytest

import epispace as es
from support.tracing import CLOCKWORK, RING, TRACE, clockwork, star

QUARANTINE = TRACE | {"quarantine": 10}
TEST = {"name": "testing", "action": "test", "on": "detection"}
LOG = {"i": [0], "j": [1], "start": [0], "end": [1], "layer": ["home"]}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (QUARANTINE | {"on": "detecton"}, r'tracing: `on` is "detecton".*Did you mean "detection"'),
        (QUARANTINE | {"on": "D"}, r'D is a compartment; for those who enter it, name "detection"'),
        (QUARANTINE | {"on": "tracing"}, "tracing sets itself off"),
        ({"action": "trace", "quarantine": 1}, "lacks `on`"),
        (TRACE, "does nothing to the contacts"),
        (QUARANTINE, "Add `lookback`"),
        (QUARANTINE | {"lookback": 1, "layers": "hom"}, r'`layers` is "hom".*Did you mean "home"'),
        (QUARANTINE | {"lookback": 1, "met_in": ["work"]}, r'`met_in` is "work"'),
        (QUARANTINE | {"same": "household"}, r'`same` is "household"'),
        (QUARANTINE | {"same": "id", "lookback": 1}, "both `same` and `lookback`"),
        (QUARANTINE | {"lookback": 2, "min_contact": 15}, 'For minutes, write "15min"'),
        (QUARANTINE | {"lookback": -1}, "`lookback` is -1"),
        (QUARANTINE | {"delay": "gamma(mean=wait, sd=1)"}, "names are not supported"),
        (QUARANTINE | {"delay": "gamma(mean=1, sd=0)"}, "`sd` is 0"),
        (QUARANTINE | {"delay": "soon"}, "`delay` is 'soon'"),
        (QUARANTINE | {"skip": "Dead"}, '`skip` names "Dead"'),
        (QUARANTINE | {"max_wait": 2}, "no `per_day`"),
        (QUARANTINE | {"sensitivity": 1}, "which is for test"),
        (RING | {"by": 0.5}, "no `quarantine`"),
        (RING | {"from": ["S", "X"]}, '`from` is "X"'),
        (RING | {"from": [1]}, "`from` must be a compartment"),
        (TRACE | {"from": "S"}, "no `to`"),
        ({"action": "test"}, "does not say whom to test"),
        (TEST | {"every": 2}, "both `every` and `on`"),
        (TEST | {"count": 2}, "no `every`"),
        (TEST | {"layers": "home"}, "Add `quarantine`"),
        (TEST | {"sensitivity": {"I": 1}}, "lacks D and J"),
        (TEST | {"sensitivity": {"X": 1}}, '`sensitivity` names "X"'),
        (TEST | {"specificity": 99}, "a chance from 0 to 1"),
        ({"action": "test", "per_day": 5, "fraction": 0.5}, "leaves `fraction` nothing to do"),
        ({"action": "test", "every": 1e-9}, "rounds of screening"),
    ],
)
def test_bad_keys_are_refused_by_name(given, message):
    with pytest.raises(es.EpispaceError, match=message):
        clockwork(es.Contacts(LOG, source_time_unit="day"), given)


@pytest.mark.parametrize(
    ("space", "method", "given"),
    [
        (es.WellMixed(10), "exact", QUARANTINE),
        (es.WellMixed(10), "binomial", TEST),
        (es.Patches(3, per_patch=9), "exact", QUARANTINE),
        (star(3), "pair", QUARANTINE),
        (star(3), "deterministic", TEST),
    ],
)
def test_methods_without_individuals_refuse_by_name(space, method, given):
    message = f"{given['name']}: the {method} method .* does not support `{given['action']}`"
    with pytest.raises(es.EpispaceError, match=message):
        es.simulate(
            CLOCKWORK, space, initial={"I": 1}, interventions=[given], until=1, method=method
        )


def test_a_label_stands_for_all_its_branches():
    model = es.Model(["S + I -> I + I : 0", "found: I -> H (0.5) | R : 5"], infected=["I"])
    test = TEST | {"on": "found"}
    result = es.simulate(model, es.WellMixed(50), initial={"I": 40}, interventions=[test], until=9)
    assert result.tests == 40


def test_runs_cannot_go_on_with_a_trace_that_has_begun():
    earlier = clockwork(star(3), QUARANTINE, until=6, record="fields")
    model = es.Model(
        ["S + I -> I + I : 0", "detection: I -> D : 1", "later: J -> D : 1", "D -> R : 1"]
    )
    with pytest.raises(es.EpispaceError, match="going on with it is not supported"):
        es.simulate(model, star(3), initial=earlier, interventions=[QUARANTINE], until=9)


def test_one_that_reaches_nobody_draws_a_notice():
    assert "tracing reached nobody" in clockwork(star(3), QUARANTINE | {"on": "later"}).notices


@pytest.mark.parametrize(
    ("given", "notice"),
    [
        (TEST | {"on": "D -> R"}, "when they no longer count as infected"),
        (TEST | {"from": "D", "to": "Home", "quarantine": 3}, "where they count as recovered"),
        (QUARANTINE | {"per_day": 0.05}, "people were still waiting"),
    ],
)
def test_a_likely_mistake_draws_a_notice(given, notice):
    assert notice in clockwork(star(3), given).notices
    assert not clockwork(star(3), TEST, QUARANTINE | {"per_day": 1}).notices


def test_going_on_says_that_it_releases_those_in_quarantine():
    model = es.Model(["S + I -> I + I : 0", "detection: I -> R : 100"])
    trace = QUARANTINE | {"on": "detection"}
    for until, is_held in ((5, True), (20, False)):
        options = {"initial": {"I": 1}, "until": until, "record": "fields"}
        earlier = es.simulate(model, star(3), interventions=[trace], **options)
        later = es.simulate(model, star(3), initial=earlier, until=30)
        assert ("all are released" in later.notices) == is_held
