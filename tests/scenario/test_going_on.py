"""Runs that go on from an earlier result."""

import numpy as np
import pytest
from scipy import stats

import epispace as es
from support import SCENARIO, in_process, random_log, random_network

LINES = ["S + I -> I + I : beta * (1 + 0.8 * sin(t / 2)) / (1 + 3 * I / N)", "I -> R : 0.25"]
MODEL = es.Model(LINES, parameters={"beta": 0.9})
OPEN = es.Model([*LINES, "-> S : 3", "R -> : 0.1"], parameters={"beta": 0.9}, diffusion={"I": 0.3})
PLAN = [
    {"action": "cut", "by": 0.4, "at": 3, "lasts": 5},
    {"action": "move", "from": "S", "to": "V", "fraction": 0.1, "at": 2},
    {"action": "move", "from": "S", "to": "V", "fraction": 0.1, "at": 5.3},
]


def whole_and_cut(model, space, runs=1, **options):
    options |= {"interventions": PLAN, "every": 20}
    first = {"initial": {"I": 4}, "runs": runs, **options}
    record = [] if space.kind == "well-mixed" else ["fields"]
    earlier = es.simulate(model, space, until=5.3, seed=1, record=record, **first)
    later = es.simulate(model, space, initial=earlier, until=12, seed=1, **options)
    assert later.time.values.tolist() == [5.3, 12]
    assert later.counts.values[:, 0] == pytest.approx(earlier.final.values)
    return es.simulate(model, space, until=12, seed=2, **first), later


@pytest.mark.parametrize(
    ("model", "space", "method"),
    [
        *((OPEN, es.WellMixed(100), method) for method in ("exact", "binomial", "langevin")),
        *((OPEN, es.Patches(4, per_patch=25), method) for method in ("exact", "binomial")),
        (MODEL, random_network(80, 300), "exact"),
        (MODEL, random_log(), "exact"),
        (MODEL, es.Town(100), "exact"),
        (MODEL, es.Lattice((9, 9)), "exact"),
    ],
    ids=lambda each: getattr(each, "kind", each if isinstance(each, str) else ""),
)
def test_a_run_cut_in_two_has_the_distribution_of_the_whole(model, space, method):
    whole, cut = whole_and_cut(model, space, runs=1000, method=method)
    for name in ("cases", "peak", "peak_time", "final"):
        pairs = zip(*(each[name].values.reshape(1000, -1).T for each in (whole, cut)), strict=True)
        assert min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs) > 1e-4, name


def test_the_same_seed_does_not_replay_the_first_half():
    model, space = es.Model(["-> A : 5"], infected=[]), es.WellMixed(1)
    first = es.simulate(model, space, initial={"A": 1}, until=1, runs=500, seed=1)
    second = es.simulate(model, space, initial=first, until=2, seed=1)
    assert abs(np.corrcoef(first.final[:, 0], (second.final - first.final)[:, 0])[0, 1]) < 0.18


def test_a_log_goes_on_where_it_was():
    columns = ["i", "j", "start", "end"]
    log = es.Contacts([(0, 1, 0, 0.5), (0, 2, 3, 4)], columns=columns, source_time_unit="day")
    model = es.Model(["S + I -> I + I : beta"], parameters={"beta": 0}, incidence="density")
    initial = {"I": {"count": 1, "where": "id = 0"}}
    first = es.simulate(model, log, initial=initial, until=2, record="fields")
    later = es.simulate(
        model.with_parameters(beta=1e6), log, initial=first, until=5, record="events"
    )
    assert es.event_table(later).select("person", "time").row() == (2, pytest.approx(3, abs=1e-4))


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (OPEN, es.WellMixed(100)),
        (OPEN, es.Patches(4, per_patch=25)),
        (OPEN, es.Continuum(10, 32, density="10 + sin(x)")),
        (MODEL, random_network(80, 300)),
    ],
)
def test_equations_cut_in_two_are_the_whole(model, space):
    whole, cut = whole_and_cut(model, space, method="deterministic")
    for name in ("cases", "peak", "peak_time", "final"):
        assert cut[name].values == pytest.approx(whole[name].values, rel=1e-4)


def test_from_a_folder_with_its_dates_in_every_command(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("first.toml", SCENARIO.replace("until = 200", "start = 2020-03-01\nuntil = 2020-03-11"))
    later = SCENARIO.replace("[initial]\nI = 2", "").replace("runs = 200", "")
    later += '[[strategies.none]]\naction = "cut"\nby = 1\nat = 2020-03-11\n'
    write("later.toml", 'initial = "first"\n' + later.replace("until = 200", "until = 2020-06-01"))
    in_process("run", "first.toml", "--out", "first")
    in_process("run", "later.toml", "--out", "later")
    first, result = es.load("first"), es.load("later")
    assert str(result.date.values[0]).startswith("2020-03-11")
    assert (result.cases >= first.cases).all()
    stopped = es.strategies("later.toml").data.cases.sel(strategy="none")
    assert stopped.values.tolist() == first.cases.values.tolist()
    assert (
        es.sweep("later.toml", vary={"beta": [0, 1]}).cases[0].values.tolist()
        == stopped.values.tolist()
    )
    assert len(es.compare("later.toml").levels) == 2


TIMED = es.Model(["S + I -> I + I : 2", "I -> R : after fixed(9)"])
DRAWN = es.Model(LINES, parameters={"beta": 1}, infectiousness="fixed(1)")
TRIGGER = {"interventions": [{"action": "cut", "by": 0.1, "when": {"above": 1}}]}


@pytest.mark.parametrize(
    ("model", "space", "before", "after", "message"),
    [
        (TIMED, es.WellMixed(50), {}, {}, "does not hold the timers of those in I"),
        (DRAWN, es.WellMixed(50), {}, {}, "the infectiousness that each person drew"),
        (MODEL, es.Lattice(50), {}, {}, "does not hold who is where"),
        (MODEL, es.Lattice(50), {"record": "fields"}, {"method": "pair"}, "not hold the pairs"),
        (
            MODEL,
            es.Lattice(50),
            {"record": "fields"},
            {"space": es.Lattice((5, 10))},
            "other people",
        ),
        (MODEL, es.WellMixed(50), {"method": "deterministic"}, {}, "parts of individuals"),
        (MODEL, es.WellMixed(50), {"runs": 3}, {"runs": 4}, "has only 3 to go on from"),
        (MODEL, es.WellMixed(50), {}, {"until": 2}, "already reach time 2"),
        (MODEL, es.WellMixed(50), {}, {"space": es.WellMixed(60)}, "began with 50 people"),
        (MODEL, es.WellMixed(50), TRIGGER, TRIGGER, "whom it reached or how far it got"),
    ],
)
def test_what_a_result_does_not_hold_is_refused(model, space, before, after, message):
    earlier = es.simulate(model, space, initial={"I": 5}, until=2, seed=1, **before)
    with pytest.raises(es.EpispaceError, match=message):
        es.simulate(model, **{"space": space, "initial": earlier, "until": 4, **after})


def test_from_an_earlier_time_or_from_one_run():
    space, options = es.WellMixed(500), {"until": 40, "method": "deterministic"}
    whole = es.simulate(MODEL, space, initial={"I": 5}, **options)
    later = es.simulate(MODEL, space, initial=whole.sel(time=slice(0, 2)), **options)
    for name in ("final", "cases", "peak"):
        assert later[name].values == pytest.approx(whole[name].values, rel=1e-6)
    runs = es.simulate(MODEL, space, initial={"I": 5}, until=5, runs=4, seed=1)
    later = es.simulate(MODEL, space, initial=runs.isel(run=2), until=9, runs=7)
    assert (later.counts.values[:, 0] == runs.final.values[2]).all()


def test_the_result_that_runs_go_on_from_is_not_replaced(tmp_path):
    space = es.WellMixed(50)
    es.write_report(es.simulate(MODEL, space, initial={"I": 5}, until=2), tmp_path / "a")
    with pytest.raises(es.EpispaceError, match="which they would replace"):
        es.simulate(MODEL, space, initial=tmp_path / "a", until=4, checkpoint=tmp_path / "a")
