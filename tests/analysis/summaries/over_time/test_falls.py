"""What the summary says of thresholds, falls and peaks is no more than its numbers show."""

import numpy as np
import pytest

import epispace as es
from support import sir


def solved(model, **options):
    options = {"initial": {"I": 10}, "until": 150, "every": 1, **options}
    return es.summarize(es.simulate(model, es.WellMixed(10**5), method="deterministic", **options))


@pytest.mark.parametrize("runs", [pytest.param(1, marks=pytest.mark.slow), 20])
def test_an_endemic_state_is_seldom_taken_for_a_fall(runs):
    sis = es.Model(["S + I -> I + I : 0.5", "I -> S : 0.2"])
    options = {"initial": {"I": 10}, "until": 400, "every": 1, "runs": runs}
    found = (es.simulate(sis, es.WellMixed(500), seed=seed, **options) for seed in range(40))
    assert sum(bool(es.summarize(each).rt.get("falls")) for each in found) <= 2


def test_a_rate_of_leaving_that_is_measured_on_few_gives_no_fall():
    lines = ["S + Z -> Z + Z : 0.0095", "Z + S -> R + S : 0.005", "R -> Z : 1"]
    model = es.Model(lines, incidence="density", infected=["Z"])
    result = es.simulate(model, es.WellMixed(503), initial={"Z": 3}, until=10, runs=1000, seed=1)
    answer = es.summarize(result)
    assert answer.rt["falls"] == []
    late = next(line for line in str(answer).splitlines() if line.startswith("Late Rt"))
    value, _, error = late.split()[2:5]
    assert float(error) < 0.3 * float(value) and abs(float(value) - 1.9) < 4 * float(error)


@pytest.mark.parametrize("every", [1, 0.25])
def test_a_fall_across_a_gap_is_at_the_intervention(every):
    plan = [{"action": "set", "parameters": {"gamma": 0.8}, "at": 10}]
    rt = solved(sir(), interventions=plan, every=every).rt
    assert rt["falls"] == [10] and rt["below_one"] == 10


def test_a_fall_across_a_gap_without_a_cause_is_within_it():
    model = es.Model(["S + I -> I + I : 0.5", "I -> R : if(t < 10, 0.2, 0.8)"])
    assert solved(model).rt["falls"] == pytest.approx([10], abs=1.5)


@pytest.mark.parametrize(
    ("lines", "infected", "source"),
    [
        (["I -> L : 0.2", "L -> I : 0.05", "L -> R : 0.05"], ["I"], "L"),
        (["I -> R : 0.2", "R -> L : 0.1", "L -> I : 0.05", "L + I -> I + I : 0.1"], ["I"], "L"),
        (["I -> L : 0.2", "L -> I : 0.05", "L -> R : 0.05"], ["I", "L"], None),
        (["I -> R : 0.2", "R -> I : 0"], ["I"], None),
        (["I -> R : 0.2", "R -> S : 0.1", "S -> I : 0.001"], ["I"], None),
    ],
)
def test_with_relapse_one_is_not_the_threshold(lines, infected, source):
    caveats = solved(es.Model(["S + I -> I + I : 0.15", *lines], infected=infected)).rt["caveats"]
    assert len(caveats) == bool(source)
    assert all(f"come back from {source}, so 1 is not the threshold" in each for each in caveats)


@pytest.mark.parametrize(("contact", "waning", "is_whole"), [(0.3, 200, True), (0.6, 2000, False)])
def test_equations_give_rt_between_outbreaks_or_say_why_not(contact, waning, is_whole):
    seasons = f"S + I -> I + I : {contact} * (1 + 0.3 * cos(2 * pi * t / 365))"
    answer = solved(es.Model([seasons, "I -> R : 0.2", f"R -> S : 1 / {waning}"]), until=2000)
    time, rt = (np.array(answer.rt[key], float) for key in ("times", "values"))
    susceptible = answer.data.counts.sel(compartment="S")[0].interp(time=time).values / 1e5
    true = 5 * contact * (1 + 0.3 * np.cos(2 * np.pi * time / 365)) * susceptible
    told = np.isfinite(rt)
    assert rt[told] == pytest.approx(true[told], rel=0.01)
    assert told.all() == is_whole
    assert any("between outbreaks" in each for each in answer.rt["caveats"]) != is_whole


@pytest.mark.parametrize(("until", "at_end"), [(15, True), (60, False)])
def test_a_curve_that_is_still_rising_has_no_peak(until, at_end):
    answer = solved(sir(), until=until)
    assert answer.incidence["peak"]["at_end"] is at_end
    assert ("Peak incidence" in str(answer)) != at_end
    assert ("Highest incidence so far" in str(answer)) == at_end
