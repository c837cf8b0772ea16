"""Rt where people differ, meet by the clock, or are lost, against closed forms."""

import numpy as np
import pytest

import epispace as es
from support import random_network, sir

EQUATIONS = {"method": "deterministic", "every": 1}
TWO = {"group": ["a", "b"], "size": [5e5, 5e5], "g": [1, 0.05], "p": [0.1, 0.6]}
EVEN = es.Groups(TWO, contact={"one": [[0.5, 0.5]] * 2, "other": [[0.5, 0.5]] * 2})
CONTACT = "S + I -> I + I : 0.06"


def rt_of(model, space, **options):
    model = es.Model(model, incidence="density") if isinstance(model, list) else model
    options = {"initial": {"I": 10}, "until": 20, **options}
    return es.summarize(es.simulate(model, space, **options)).rt


def values(rt):
    return np.array(rt["values"], float)


def test_hosts_and_vectors_as_groups_give_what_compartments_give():
    species = {"group": ["person", "mosquito"], "size": [1000, 5000], "host": [1, 0]}
    species |= {"chance": [0.2, 0.5], "clearance": [0.02, 0.1]}
    lines = ["S + I -> I + I : chance * if(host, (N - own(N)) / 5000, 1)", "I -> S : clearance"]
    space = es.Groups(species, contact=[[0, 1.5], [0.3, 0]])
    start = {"I": {"count": 1, "where": "group = 'person'"}}
    groups = rt_of(lines, space, initial=start, until=150, **EQUATIONS)
    lines = ["S + W -> I + W : 6e-5", "V + I -> W + I : 1.5e-4", "I -> S : 0.02", "W -> V : 0.1"]
    start = {"S": 999, "I": 1, "V": 5000}
    compartments = rt_of(lines, es.WellMixed(6000), initial=start, until=150, **EQUATIONS)
    assert groups["values"][0] == pytest.approx(22.5**0.5, rel=1e-3)
    assert values(groups) == pytest.approx(values(compartments), rel=2e-3)
    assert not groups["caveats"] and "host to vector" in groups["definition"]


@pytest.mark.parametrize("recovery", ["g", "after gamma(mean=1 / g, sd=0.5 / g)"])
@pytest.mark.parametrize(
    ("action", "factor"),
    [
        ({"action": "cut", "by": 0.5}, 0.5),
        ({"action": "cut", "by": 0.5, "layers": ["one"]}, 0.75),
        ({"action": "move", "from": "S", "to": "R", "fraction": 0.25}, 0.75),
    ],
)
def test_groups_that_recover_at_different_rates(recovery, action, factor):
    plan = [{**action, "at": 10}]
    rt = rt_of([CONTACT, f"I -> R : {recovery}"], EVEN, interventions=plan, **EQUATIONS)
    found, true = values(rt), 0.06 * (1 + 20) * np.repeat([1, factor], 10)
    told = np.isfinite(found)
    assert told.sum() >= 19 and found[told] == pytest.approx(true[told], rel=2e-3)
    assert rt["falls"] == [10]


def test_rt_by_group_with_ageing_starts_at_r0_and_can_be_cut():
    space = es.Groups(TWO, contact=[[3, 1], [1, 2]], migration=[("b", "a", 0.01)])
    model = es.Model(["S + I -> E + I : 0.3", "E -> I : p", "I -> R : g"])
    result = es.simulate(
        model, space, initial={"I": 1}, until=1, every=0.05, method="deterministic"
    )
    rt = values(es.summarize(result).rt)
    assert rt[0] == pytest.approx(es.reproduction(model, space).r0, rel=1e-3)
    wide = es.summarize(result.isel(time=slice(0, None, 2))).rt
    assert values(wide) == pytest.approx(rt.reshape(-1, 2).mean(axis=1))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"seed": 1}, '`run.method = "deterministic"`'),
        (
            {"interventions": [{"action": "cut", "by": 0.5, "where": "g = 1"}], **EQUATIONS},
            "a cut of some groups",
        ),
    ],
)
def test_unequal_stays_that_cannot_be_followed_give_no_rt(options, reason):
    why = rt_of([CONTACT, "I -> R : g"], EVEN, **options)["left_out"]
    assert "people leave I at different rates" in why and reason in why


def test_patches_that_recover_at_different_rates_give_no_rt():
    places = {"name": ["a", "b"], "size": [500, 500], "g": [1, 0.05]}
    space = es.Patches(source=places, migration=[("a", "b", 0.01)])
    why = rt_of(es.Model([CONTACT, "I -> R : g"]), space, **EQUATIONS)["left_out"]
    assert "only for a space of groups" in why


def test_only_branches_that_change_the_infectiousness_draw_a_caveat():
    rt = rt_of([CONTACT, "I -> R : (1 - p) / 10", "I -> D : p / 10"], EVEN, **EQUATIONS)
    assert values(rt) == pytest.approx(1.2, rel=1e-3) and not rt["caveats"]
    lines = ["S + I -> E + I : 0.2", "E -> I (p) | R : 0.5", "I -> R : 0.1"]
    assert "where they go from E" in rt_of(lines, EVEN, **EQUATIONS)["caveats"][0]


def test_an_absorbing_edge_shortens_a_case():
    model = es.Model(["S + I -> I + I : 0.25", "I -> R : 0.2"], diffusion={"I": 1})
    lost, held = (
        rt_of(
            model,
            es.Continuum(10, 50, periodic=False, boundary={"I": edge}),
            initial={"I": 1e-5},
            until=30,
            every=1,
        )
        for edge in ("absorbing", 1e-6)
    )
    assert lost["values"][-1] == pytest.approx(0.25 / (0.2 + (np.pi / 10) ** 2), rel=1e-3)
    assert not lost["caveats"] and "lost through an edge" in held["caveats"][0]


@pytest.mark.parametrize(("to", "caveats"), [(None, 1), (2, 0)])
def test_transfers_out_of_the_population_draw_a_caveat(to, caveats):
    moves = {"from": [1, 1], "to": [2, to], "time": [2, 5], "count": [10, 10]}
    herds = es.Patches(source={"herd": [1, 2], "size": [500, 500]}, transfers=moves)
    rt = rt_of(sir(), herds, **EQUATIONS)
    assert sum("transfers take cases" in each for each in rt["caveats"]) == caveats


def test_on_a_network_rt_says_that_contacts_are_not_used_up():
    rt = rt_of(sir(0.3, incidence="density"), random_network(), runs=50, seed=1)
    assert "analyze reproduction" in rt["caveats"][0]


def test_nights_and_weekends_are_no_falls_and_every_does_not_matter():
    """Each of 600 people meets 12 new others in an hour each weekday, for four weeks."""
    random = np.random.default_rng(0)
    days = np.repeat([day for day in range(28) if day % 7 < 5], 3600)
    one = random.integers(600, size=len(days))
    other = (one + random.integers(1, 600, size=len(days))) % 600
    rows = {"t": 86400 * days + 20 * random.integers(180, size=len(days)), "i": one, "j": other}
    log = es.Contacts(rows, repeat_every=28)
    options = {"initial": {"I": 3}, "until": 60, "runs": 200, "seed": 1}
    lines = ["S + I -> I + I : 200", "I -> R : 0.2"]
    fine, daily = (rt_of(lines, log, every=every, **options) for every in (0.05, 1))
    for rt in (fine, daily):
        assert rt["edges"] == pytest.approx([*range(0, 57, 7), 60]) and rt["values"][-1] is None
        assert len(rt["falls"]) == 1 and rt["below_one"] > 7
    assert (abs(values(fine) - values(daily))[:4] < 4 * np.array(daily["errors"][:4])).all()
    timed = rt_of([lines[0], "I -> R : after fixed(5)"], log, every=1, **options)
    assert timed["values"][0] is None and "Lower `run.every`" in timed["caveats"][-1]
