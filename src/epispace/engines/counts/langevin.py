"""The Langevin equation of a well-mixed population (Gillespie, 2000).

Each transition flows by a dt + √(a dt) ξ with a noise of its own, which gives the compartments the
full, correlated noise matrix Σ a · change · changeᵀ. The drift takes Heun's step; the noise is
Itô's.

The rule at zero: a flow is cut so that it empties a compartment and no more. An empty compartment
has no rate and no noise, so extinction is final, and the population is conserved.
"""

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import inlined, is_raised, kernel
from epispace.engines.common.mass_action import MassAction, mass_action, whole_flow_rates
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import new_stream, normal, start_stream
from epispace.engines.common.start import Start
from epispace.engines.counts.stepping import Steps, steps_for
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY
from epispace.spaces.geometry import Mixing


def run_langevin(mixing: Mixing, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables, law = problem.tables, mass_action(problem.tables, mixing)
    counts = np.zeros((batch.runs, len(problem.times), tables.compartments))
    flows = np.zeros((batch.runs, len(problem.times), len(tables.source)))
    ends = np.stack([tables.source, tables.target], axis=1)
    scratch = np.ones((2, tables.compartments + 2)), np.zeros((4, len(ends))), new_stream()
    origin = start.totals, problem.key, batch.first
    _run_batch(law, ends, steps_for(problem), origin, scratch, counts, flows, batch.stop)
    check_stop(batch)
    if not np.isfinite(counts).all():
        raise EpispaceError("the population grows without bound. Lower the rates, or stop earlier.")
    return {"counts": counts, "flows": flows}


@kernel
def _run_batch(
    law: MassAction,
    ends: Ints,
    steps: Steps,
    origin: tuple[Floats, Array, int],
    scratch: tuple[Floats, Floats, Array],
    counts: Floats,
    flows: Floats,
    stop: Array,
) -> None:
    (totals, key, first), (states, by_transition, stream) = origin, scratch
    x, ahead = states[0], states[1]
    rate, noise, moved, total = (
        by_transition[0],
        by_transition[1],
        by_transition[2],
        by_transition[3],
    )
    for row in range(len(counts)):
        start_stream(stream, key, first + row)
        total[:] = 0
        for c in range(len(totals)):
            x[c] = counts[row, 0, c] = totals[c]
        step, slot = 0, 1
        while slot < len(steps.times):
            if is_raised(stop):
                return
            rates = steps.rates[min(step, len(steps.rates) - 1)]
            whole_flow_rates(law, rates, x, rate)
            for c in range(len(totals)):
                ahead[c] = x[c]
            for k in range(len(ends)):
                noise[k] = np.sqrt(rate[k] * steps.length) * normal(stream) if rate[k] else 0.0
                _move(ahead, ends[k], rate[k] * steps.length)
            whole_flow_rates(law, rates, ahead, moved)
            for c in range(len(totals)):
                ahead[c] = x[c]
            for k in range(len(ends)):
                moved[k] = _move(ahead, ends[k], (rate[k] + moved[k]) / 2 * steps.length + noise[k])
            step += 1
            while slot < len(steps.times) and steps.times[slot] <= step * steps.length:
                part = steps.times[slot] / steps.length - (step - 1)
                for c in range(len(totals)):
                    counts[row, slot, c] = max(x[c] + part * (ahead[c] - x[c]), 0.0)
                for k in range(len(ends)):
                    flows[row, slot, k] = total[k] + part * moved[k]
                slot += 1
            for k in range(len(ends)):
                total[k] += moved[k]
            x, ahead = ahead, x


@inlined
def _move(x: Floats, ends: Ints, flow: float) -> float:
    source, target = ends
    if target != NOBODY:
        flow = max(flow, -x[target])
    if source != NOBODY:
        flow = min(flow, x[source])
        x[source] -= flow
    if target != NOBODY:
        x[target] += flow
    return flow
