"""When a trigger fires: at the event, at the next step, or at the root."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epispace as es
from epispace.engines.continuum import stepping
from epispace.engines.counts.exact import gillespie_patches
from epispace.engines.counts.steps import binomial
from support import random_network, sir

SIZE, BETA, GAMMA = 1000, 0.8, 0.2
LOCKDOWN = {"action": "cut", "by": 0.8, "when": {"above": 150}, "until": {"below": 60}}
SAME_EQUATIONS = {
    "well-mixed": lambda: es.WellMixed(SIZE),
    "patches": lambda: es.Patches(4, per_patch=SIZE // 4),
    "continuum": lambda: es.Continuum(10, 8, density=SIZE / 10),
    "lattice": lambda: es.Lattice((25, 40)),
}


def run(space, method, *interventions, **options):
    options = {"initial": {"I": 10}, "until": 60, "seed": 1, **options}
    return es.simulate(
        sir(BETA, GAMMA), space, method=method, interventions=interventions, **options
    )


def by_scipy(beta, begin, state, event):
    def slope(_, y):
        infections = beta * y[0] * y[1] / SIZE
        return [-infections, infections - GAMMA * y[1]]

    event.terminal = True
    solved = solve_ivp(slope, (begin, 60), state, "DOP853", events=event, rtol=1e-12, atol=1e-12)
    return solved.t[-1], solved.y[:, -1]


@pytest.mark.parametrize("kind", SAME_EQUATIONS)
class TestEquations:
    def test_it_fires_at_the_root(self, kind):
        began, state = by_scipy(BETA, 0, [990, 10], lambda _, y: y[1] - 150)
        ended, state = by_scipy(0.2 * BETA, began, state, lambda _, y: y[1] - 60)
        left = by_scipy(BETA, ended, state, lambda _, y: 1)[1][0]
        result = run(SAME_EQUATIONS[kind](), "deterministic", LOCKDOWN)
        found = result.intervention_start, result.intervention_end, result.final[0, 0]
        tolerance = 1e-4 if kind == "continuum" else 1e-6  # ten times each solver's own
        assert [each.item() for each in found] == pytest.approx([began, ended, left], rel=tolerance)

    def test_the_root_depends_neither_on_what_is_recorded_nor_on_the_end(self, kind):
        starts = [
            run(SAME_EQUATIONS[kind](), "deterministic", LOCKDOWN, **options).intervention_start
            for options in ({"every": 60}, {"every": 0.013}, {"until": 50_000})
        ]
        assert np.ptp(starts) < 1e-6

    def test_a_level_that_only_the_very_peak_passes_is_found(self, kind):
        def began(level):
            trigger = {"action": "cut", "by": 0.5, "when": {"above": level}}
            return run(SAME_EQUATIONS[kind](), "deterministic", trigger).intervention_start.item()

        plain = run(SAME_EQUATIONS[kind](), "deterministic", until=15, every=0.002)
        peak = plain.peak.item()
        assert began(peak * (1 - 1e-6)) == pytest.approx(plain.peak_time.item(), abs=0.01)
        assert np.isnan(began(peak * (1 + 1e-6)))

    def test_only_a_move_takes_a_count_to_zero(self, kind):
        over = {"action": "cut", "by": 1, "when": {"below": 0}}
        vaccinate = {"action": "move", "from": "S", "to": "V", "count": 1, "at": 300, "lasts": 600}
        cure_all = {"action": "move", "from": "I", "to": "R", "at": 3}
        fading, cured = (
            run(SAME_EQUATIONS[kind](), "deterministic", over, other, until=1000).intervention_start
            for other in (vaccinate, cure_all)
        )
        assert np.isnan(fading[0, 0])
        assert cured[0, 0] == 3

    def test_a_level_that_the_start_is_at_fires_at_once(self, kind):
        trigger = {"action": "cut", "by": 1, "when": {"compartment": "S", "above": 990}}
        assert run(SAME_EQUATIONS[kind](), "deterministic", trigger).intervention_start == 0


def test_pair_equations_are_at_the_level_when_it_fires():
    space = random_network(SIZE, 3000)
    began = run(space, "pair", LOCKDOWN).intervention_start.item()
    assert run(space, "pair", until=began).final[0, 1] == pytest.approx(150, rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "method"),
    [("well-mixed", "binomial"), ("well-mixed", "langevin"), ("patches", "binomial")],
)
def test_fixed_steps_fire_at_the_first_step_past_the_level(kind, method):
    options = {"step": 0.1, "every": 0.1, "runs": 30}
    result = run(SAME_EQUATIONS[kind](), method, LOCKDOWN, **options)
    infected = result.counts.sel(compartment="I")
    began = result.time[(infected >= 150).argmax("time")]
    ended = result.time[((infected <= 60) & (result.time > began)).argmax("time")]
    assert result.intervention_start[:, 0].values == pytest.approx(began.values)
    assert result.intervention_end[:, 0].values == pytest.approx(ended.values)
    plain = run(SAME_EQUATIONS[kind](), method, **options)
    before = result.time <= began
    assert result.counts.where(before).equals(plain.counts.where(before))


@pytest.mark.parametrize("kind", ["well-mixed", "lattice"])
def test_exact_runs_fire_at_the_event(kind):
    trigger = {"action": "cut", "by": 0.8, "when": {"above": 20}}
    result = run(SAME_EQUATIONS[kind](), "exact", trigger, record="events", runs=10)
    for k in range(10):
        own = result.event_run.values == k
        infected = 10 + np.cumsum(1 - 2 * result.event_transition.values[own])
        assert result.intervention_start[k, 0] == result.event_time[own][np.argmax(infected >= 20)]


@pytest.mark.parametrize(
    ("kind", "method", "module", "kernel"),
    [
        ("well-mixed", "binomial", binomial, "_advance"),
        ("patches", "binomial", binomial, "_advance"),
        ("patches", "exact", gillespie_patches, "_advance"),
        ("continuum", "deterministic", stepping, "advance"),
    ],
)
def test_a_run_does_not_come_back_to_python_at_each_step(kind, method, module, kernel, monkeypatch):
    """There are 60,000 steps, or 2,000 events. Only the search for a root takes a few calls."""
    calls, compiled = [], getattr(module, kernel)
    monkeypatch.setattr(module, kernel, lambda *given: calls.append(1) or compiled(*given))
    dated = {"action": "move", "from": "S", "to": "R", "count": 20, "lasts": 2, "rounds": 2}
    step = {} if method == "exact" else {"step": 0.001}
    result = run(SAME_EQUATIONS[kind](), method, LOCKDOWN, dated, every=60, **step)
    assert (result.intervention_end < 60).all()
    assert 0 < len(calls) <= (600 if kind == "continuum" else 3)
