"""An answer does not depend on which times are recorded, nor on how long the run goes on after."""

import numpy as np
import pytest

import epispace as es
from epispace.running.planning.methods import METHODS
from support import random_log, random_network, sir
from support.random_models import draw

SPACES = {
    "visits": lambda: es.Town(300, seed=1),
    "contacts": random_log,
    "network": lambda: random_network(60, 200),
    "lattice": lambda: es.Lattice((12, 12)),
    "patches": lambda: es.Patches((4, 3), per_patch=40),
    "groups": lambda: es.Groups({"young": 200, "old": 300}, contact=[[5, 3], [2, 3]]),
    "continuum": lambda: es.Continuum(
        12, 24, density=40, contact={"kernel": "gaussian", "range": 1}
    ),
    "well-mixed": lambda: es.WellMixed(500),
}
ANSWERS = ("cases", "peak", "peak_time", "intervention_start", "intervention_reach")


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2))])
@pytest.mark.parametrize("method", METHODS, ids=lambda each: f"{each.space}-{each.name}")
def test_answers_are_the_same_for_any_every_and_any_later_until(method, seed):
    space = SPACES[method.space]()
    number = 3 * METHODS.index(method) + seed
    # Equations in space take seconds to follow a fast rhythm for so long.
    is_quick = method.stochastic or method.space == "well-mixed"
    forcings = [1, 2, 3, 4] if is_quick else [1, 3, 4]
    drawn = draw(number, space.size, ends=True, varies=seed and forcings[number % len(forcings)])
    options = {"initial": {"I": 3}, "method": method.name, "seed": seed}
    options |= {"interventions": drawn.interventions if seed else None}
    options |= {"runs": 12 if method.stochastic else 1}
    first, *others = (
        es.simulate(drawn.model(), space, until=until, every=every, **options)
        for until, every in ((700, 0.37), (700, 700), (1111.1, None))
    )
    prevalence = first.counts.sel(compartment=list(drawn.model().infected)).sum("compartment")
    is_over = prevalence[:, -1].values <= (0 if method.stochastic else 1e-5)
    assert is_over.any()
    for other in others:
        for name in (name for name in ANSWERS if name in first):
            ours, theirs = first[name].values[is_over], other[name].values[is_over]
            np.testing.assert_allclose(theirs, ours, 0 if method.stochastic else 1e-4, err_msg=name)
    assert (first.peak >= prevalence.max("time") * (1 - 1e-5)).all()


def seir(recovery="0.3", *more):
    return es.Model(["S + I -> E + I : 0.9", "E -> I : 0.5", f"I -> R : {recovery}", *more])


MOVES = [{"action": "move", "from": "S", "to": "I", "count": 30, "at": 4}]


@pytest.mark.parametrize(
    ("model", "space", "options"),
    [
        (sir(), es.WellMixed(400), {"runs": 150}),
        (seir("0.3", "R -> S : 0.05"), es.WellMixed(400), {"runs": 70}),
        (seir("after gamma(mean=3, sd=1)"), random_network(), {}),
        (seir("after fixed(3)", "I -> D : 0.1", "R -> W : after fixed(9)"), random_network(), {}),
        (sir(), es.WellMixed(400), {"interventions": MOVES}),
        (sir(), random_network(), {"runs": 200}),
        (sir(1.5), random_network(5000, 20_000), {"runs": 3}),
        (sir(), random_network(), {"until": 6}),
        (sir(1e5, 1e-2), random_network(), {}),
        (seir(), random_network(), {"interventions": MOVES}),
        (seir(), random_log(), {"runs": 100}),
        (seir(), es.Town(300, seed=1), {}),
        (seir(), es.Lattice((20, 20)), {}),
        (sir(1.5), es.Lattice((100, 100)), {"initial": {"I": 300}, "runs": 2}),
        (sir(1.5), es.Lattice((100, 100)), {"initial": {"I": 300}, "runs": 2, "until": 2.5}),
    ],
)
def test_an_exact_peak_is_that_of_the_events(model, space, options):
    options = {"initial": {"I": 3}, "until": 80, "runs": 20, "seed": 2, **options}
    plain = es.simulate(model, space, every=options["until"], **options)
    logged = es.simulate(model, space, record="events", **options)
    rises = {"S": 1, "E": 0, "I": -1, "R": 0}
    by_transition = np.array([rises.get(name[0], 1) for name in logged.transition.values])
    for run in range(options["runs"]):
        own = logged.event_run.values == run
        changes = by_transition[logged.event_transition.values[own]]
        levels = options["initial"]["I"] + np.append(0, changes.cumsum())
        assert plain.peak[run] == levels.max()
        assert plain.peak_time[run] == np.append(0, logged.event_time[own])[levels.argmax()]


def test_an_exact_peak_among_patches_is_that_of_a_fine_record():
    options = {"initial": {"I": 3}, "until": 20, "runs": 3, "seed": 1, "method": "exact"}
    result = es.simulate(sir(), es.Patches((2, 2), per_patch=10), every=0.002, **options)
    infected = result.counts.sel(compartment="I")
    assert (result.peak == infected.max("time")).all()
    assert float(abs(result.peak_time - infected.idxmax("time") + 0.001).max()) <= 0.001


@pytest.mark.parametrize(
    "space", [es.WellMixed(763), es.Continuum(7, 4, density=109)], ids=["mixed", "continuum"]
)
@pytest.mark.parametrize("until", [30, 3650])
def test_the_peak_of_the_equations_is_kermack_and_mckendricks(space, until):
    result = es.simulate(
        sir(1.67, 0.44), space, initial={"I": 1}, until=until, method="deterministic"
    )
    threshold = 763 * 0.44 / 1.67
    peak = 763 - threshold * (1 + np.log(762 / threshold))
    assert float(result.peak[0]) == pytest.approx(peak, rel=1e-5)


@pytest.mark.parametrize("method", METHODS, ids=lambda each: f"{each.space}-{each.name}")
@pytest.mark.parametrize("at", [0, 0.3])
def test_the_state_at_an_intervention_is_recorded_before_it(method, at):
    move = {"action": "move", "from": "S", "to": "V", "count": 10, "at": at}
    options = {"initial": {"I": 1}, "until": 1, "every": 0.1, "method": method.name, "seed": 1}
    result = es.simulate(sir(), SPACES[method.space](), interventions=[move], **options)
    moved = result.counts.sel(compartment="V")[0]
    assert moved.values == pytest.approx(10 * (result.time.values > at))


@pytest.mark.parametrize("space", [es.WellMixed(300), random_network(), es.Lattice((17, 17))])
def test_a_setting_at_time_0_reaches_the_timers_of_the_first_cases(space):
    model = es.Model(["S + I -> I + I : 0", "I -> R : after fixed(tau)"], parameters={"tau": 10})
    setting = {"action": "set", "parameters": {"tau": 2}}
    result = es.simulate(
        model, space, initial={"I": 5}, until=3, every=1.5, interventions=[setting]
    )
    assert result.counts.sel(compartment="I")[0].values.tolist() == [5, 5, 0]


def test_the_warning_of_a_rough_continuum_does_not_fade_in_a_long_run():
    model = sir(5, 1, diffusion={"S": 0.001, "I": 0.001})
    for until in (100, 20_000):
        with pytest.warns(UserWarning, match="too sharp"):
            es.simulate(
                model,
                es.Continuum(10, 20),
                initial={"I": {"fraction": 0.1, "where": "x < 1"}},
                until=until,
            )
