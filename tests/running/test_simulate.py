import random

import numpy as np
import polars as pl
import pytest
import xarray as xr

import epispace as es
from support import assert_mean, random_log, random_network, sir, sirs

SPACES = {
    "contacts": random_log(),
    "network": random_network(),
    "mixed": es.WellMixed(300),
    "lattice": es.Lattice((15, 20)),
}
MODELS = {"sir": sir(), "sirs": sirs(b=1.2)}
OPTIONS = {"initial": {"I": 3}, "until": 20, "seed": 7}

each_space = pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@each_space
@each_model
def test_run_k_depends_on_the_scenario_the_seed_and_k_alone(model, space):
    def run(**options):
        return es.simulate(model, space, **{**OPTIONS, "runs": 300, "every": 1, **options})

    base = run(threads=1)
    xr.testing.assert_identical(run(threads=2), base)
    xr.testing.assert_equal(run(runs=3).counts, base.counts[:3])
    xr.testing.assert_equal(run(every=5).flows, base.flows[:, ::5])
    xr.testing.assert_equal(run(record="events").counts, base.counts)
    assert not run(seed=8).counts.equals(base.counts)


@each_space
@each_model
def test_events_replay_to_the_counts_and_come_from_the_infected(model, space):
    result = es.simulate(model, space, **OPTIONS, runs=5, record="events")
    for (run,), events in es.event_table(result).group_by("run"):
        assert events["time"].is_sorted()
        state = {}
        for _, _, transition, person, by, *_ in events.iter_rows():
            source, target = transition[0], transition.split("-> ")[1][0]
            assert state.get(person, source) == source
            assert (by is not None) == (source == "S")
            assert state.get(by, "I") == "I"
            state[person] = target
        early = events.filter(pl.col("time") <= 10)["transition"].to_list()
        assert [early.count(f) for f in model.flows] == result.flows.sel(
            run=run, time=10
        ).values.tolist()


def test_more_events_than_were_expected_are_all_kept():
    options = {"initial": {"I": 100}, "until": 400, "runs": 1, "seed": 1, "record": "events"}
    result = es.simulate(sirs(b=1.2), es.WellMixed(5000), **{**options, "until": 600})
    assert result.sizes["event"] == result.flows[0, -1].sum() > 2**18


@each_model
def test_fields_add_up_to_the_counts(model):
    result = es.simulate(model, SPACES["network"], **OPTIONS, runs=4, record="fields")
    assert (result.fields.sum("person") == result.counts).all()


@pytest.mark.parametrize("size", [300, 50_000])
def test_summaries_are_those_of_the_curves(size):
    options = {**OPTIONS, "runs": 200, "until": 50}
    full = es.simulate(sir(), es.WellMixed(size), **options)
    lean = es.simulate(sir(), es.WellMixed(size), **options, keep="summaries")
    assert "counts" not in lean
    for name in ("final", "cases", "peak", "peak_time"):
        xr.testing.assert_equal(lean[name], full[name])
    xr.testing.assert_allclose(lean.mean_counts, full.counts.mean("run"))
    xr.testing.assert_allclose(lean.major_counts, full.counts[full.cases > size / 10].mean("run"))
    bands = np.quantile(full.counts, lean["quantile"], axis=0, method="inverted_cdf")
    np.testing.assert_allclose(lean.bands, bands, rtol=0.002 * (size > 512))


def test_the_complete_graph_is_well_mixed():
    graph = es.Network(np.argwhere(np.triu(np.ones((30, 30)), 1)))
    options = {"initial": {"I": 1}, "until": 200, "every": 200, "runs": 60_000}
    mixed = es.simulate(sir(), graph.coarsen(), seed=2, **options).cases
    cases = es.simulate(sir(), graph, seed=1, **options).cases
    assert_mean(cases, float(mixed.mean()), also=float(mixed.std()) / 60_000**0.5)


def test_a_drawn_seed_is_kept_and_global_random_state_is_not_touched():
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    first = es.simulate(sir(), SPACES["network"], initial={"I": 3}, until=9)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    again = es.simulate(sir(), SPACES["network"], initial={"I": 3}, until=9, seed=first.seed)
    xr.testing.assert_identical(first, again)


def test_times_are_round_and_end_on_until():
    result = es.simulate(sir(), es.WellMixed(9), initial={"I": 1}, until=0.75, every=0.1)
    assert result.time.values.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75]


def test_notices_tell_of_active_runs_an_ended_log_and_unused_runs():
    log = es.Contacts([(20, 1, 2), (40, 2, 3)])
    assert "Set `repeat_every`" in es.simulate(sir(), log, **OPTIONS).notices
    assert (
        "All 5 runs still had infections" in es.simulate(sir(1, 0), log, **OPTIONS, runs=5).notices
    )
    solved = es.simulate(sir(), SPACES["mixed"], **OPTIONS, runs=5, method="deterministic")
    assert "one run, not 5" in solved.notices


TOO_LOW = "so the final sizes are too low. Increase `run.until`."
AS_IT_IS = "The final state is the state at that time."
WANING = {"action": "set", "parameters": {"waning": 1}, "at": 50}


@pytest.mark.parametrize(
    ("lines", "waning", "interventions", "ending"),
    [
        (["I -> R : 0.01", "R -> S : waning"], 0, None, f", {TOO_LOW}"),
        (["I -> : 0.01", "S -> : waning"], 0.01, None, f", {TOO_LOW}"),
        (["I -> R : 0.01", "R -> S : waning"], 1, None, f". {AS_IT_IS}"),
        (["I -> R : 0.01", "R -> S : waning"], 0, [WANING], f". {AS_IT_IS}"),
        (["I -> R : 0.01", "-> S : waning"], 1, None, f". {AS_IT_IS}"),
        (["I -> R : waning"], 0, None, f". {AS_IT_IS}"),
    ],
)
def test_only_an_outbreak_that_ends_is_said_to_be_cut_short(lines, waning, interventions, ending):
    model = es.Model(["S + I -> I + I : 1", *lines], parameters={"waning": waning})
    options = {"initial": {"I": 20}, "until": 2, "runs": 8, "seed": 1}
    result = es.simulate(model, es.WellMixed(50), interventions=interventions, **options)
    assert f"All 8 runs still had infections on day 2{ending}" in result.notices.splitlines()


@pytest.mark.parametrize("space", [es.WellMixed(1), es.Network([(1, 1)])])
@pytest.mark.parametrize("infected", [0, 1])
def test_a_population_of_one(space, infected):
    result = es.simulate(sir(1e90, 1e90), space, initial={"I": infected}, until=1)
    assert result.final.values.tolist() == [[1 - infected, 0, infected]]


@pytest.mark.parametrize(
    ("model", "space", "options", "message"),
    [
        (sir(), "contacts", {"method": "deterministic"}, "a contacts space has only exact"),
        (sir(), "mixed", {"method": "exakt"}, 'Did you mean "exact"'),
        (sir(), "mixed", {"record": "fields"}, 'not support `record = "fields"`.*exact on network'),
        (sir(), "mixed", {"step": 0.1}, "does not support `run.step`"),
        (sir(), "mixed", {"runs": 0}, "runs is 0, but it must be a whole number"),
        (sir(), "mixed", {"until": -1}, "until is -1"),
        (sir(), "mixed", {"record": "all"}, "record is 'all'"),
        (sir(), "mixed", {"record": "events", "keep": "summaries"}, "discards"),
        (sir(), "mixed", {"runs": 10**9}, r'would need [\d.]+ TB.*`run.keep` to "summaries"'),
        (es.Model(["I -> : 1", "I -> R : 1"]), "network", {}, "births.*exact on well-mixed"),
    ],
)
def test_what_cannot_be_honoured_is_refused(model, space, options, message):
    with pytest.raises(es.EpispaceError, match=message):
        es.simulate(model, SPACES[space], **{**OPTIONS, **options})
