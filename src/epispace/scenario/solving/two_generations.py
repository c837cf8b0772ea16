"""R₀ among individuals, by simulation: the cases that a typical early case causes.

A first case is anybody, but those whom it infects are the better connected, and cannot infect it
back. So a run follows two generations, in a model that has a copy of the infected compartments for
each. R₀ is the cases that the second causes, over its size.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.engines.common.problem import Batch, Problem, new_stop
from epispace.engines.common.random import key_of
from epispace.engines.common.start import Group, Start
from epispace.engines.individuals.people import run_people
from epispace.errors import EpispaceError
from epispace.model.formulas.expression import TIME, Count, Step, Steps
from epispace.model.tables import NOBODY, Tables
from epispace.scenario.solving.susceptible import Outset
from epispace.spaces.geometry import Links, Rooms

PHASES = 16  # times in a repeating log at which first cases begin
STAYS = 200  # the length of a run, in mean stays


class Estimate(NamedTuple):
    value: float
    error: float
    runs: int


def simulated(tables: Tables, geometry: Links | Rooms, outset: Outset, runs: int) -> Estimate:
    """The seed is fixed, so the answer is too."""
    steady = frozen(tables, outset.free[:, 0])
    model, generation = by_generation(steady)
    stays = mean_stays(steady)
    if not np.isfinite(stays).all():
        return Estimate(np.inf, 0.0, runs)
    times = np.array([0.0, STAYS * stays.sum()])
    first = first_case(tables, outset, model.compartments)
    period = period_of(geometry)
    found = []
    for phase in range(PHASES):
        problem = Problem(replace(model, begins=period * phase / PHASES), times, key_of(0))
        batch = Batch(phase * runs, runs // PHASES, new_stop())
        flows = run_people(geometry, first, problem, batch)["flows"][:, -1]
        found.append([flows[:, generation == each].sum(axis=1) for each in (0, 1)])
    second, third = np.concatenate(found, axis=1)
    ratio = third.sum() / max(second.sum(), 1)
    error = np.sqrt(((third - ratio * second) ** 2).sum()) / max(second.sum(), 1)
    return Estimate(float(ratio), float(error), runs)


def by_formula(tables: Tables) -> Bools:
    """Per transition: whether it is an infection without contact, whose rate names a count."""
    names_count = [any(v in tables.counts for v in t.rate.variables) for t in tables.transitions]
    return tables.makes_case & (tables.catalyst == NOBODY) & np.array(names_count)


def mean_stays(tables: Tables) -> Floats:
    """In each infected compartment; roughly, where clocks compete."""
    alone = (tables.catalyst == NOBODY) & (tables.source != NOBODY)
    leaving = np.bincount(tables.source[alone], tables.mean_rates()[alone], tables.compartments)
    with np.errstate(divide="ignore"):
        return 1 / leaving[tables.infected]


def period_of(geometry: Links | Rooms) -> float:
    if isinstance(geometry, Rooms):
        return geometry.period / geometry.unit * geometry.repeats
    return geometry.timeline.period * geometry.timeline.repeats


def frozen(tables: Tables, free: Floats) -> Tables:
    """With the time at 0, and the counts as they are without infection."""
    values = dict(zip(tables.counts, (tables.counted @ free).tolist(), strict=True))

    def constant(step: Step) -> Steps:
        return (values[step] if isinstance(step, Count) else 0.0 if step == TIME else step,)

    return tables.mapped(lambda formula: formula.replaced(constant))


def by_generation(tables: Tables, generations: int = 2) -> tuple[Tables, Ints]:
    """The model, and for each transition the generation that causes a case by it, or NOBODY."""
    infected = np.flatnonzero(tables.infected)
    later = np.tile(infected, generations - 1)
    done = tables.compartments + len(later)
    if done >= 127:
        raise EpispaceError("the model has too many compartments to find R₀ among individuals.")
    copies = np.full((generations + 1, tables.compartments), done)
    copies[0, infected] = infected
    copies[1:-1, infected] = np.arange(tables.compartments, done).reshape(generations - 1, -1)
    rows = []
    for generation in range(generations):
        for k, (source, target, met) in enumerate(
            zip(tables.source, tables.target, tables.catalyst, strict=True)
        ):
            meets_case = met != NOBODY and tables.infected[met]
            if tables.infected[source] and not meets_case:
                rows.append(
                    (k, copies[generation, source], copies[generation, target], met, NOBODY)
                )
            elif meets_case and not tables.infected[source]:
                causer = generation if tables.makes_case[k] else NOBODY
                rows.append(
                    (k, source, copies[generation + 1, target], copies[generation, met], causer)
                )
    origin, source, target, catalyst, causers = map(np.array, zip(*rows, strict=True))
    model = replace(
        tables,
        source=source,
        target=target,
        catalyst=catalyst,
        parent=np.full(len(source), NOBODY),
        names=(*tables.names, *(tables.names[c] for c in later), "done"),
        owner=np.arange(done + 1),
        infected=np.zeros(done + 1, bool),
        people=np.ones(done + 1, bool),
        transitions=tuple(tables.transitions[k] for k in origin),
    )
    return model, causers


def first_case(tables: Tables, outset: Outset, compartments: int) -> Start:
    """One person, anywhere, who has just been infected."""
    start, is_susceptible = outset.whole, outset.is_susceptible
    infections = np.flatnonzero(tables.makes_case & (tables.catalyst != NOBODY))
    likeliest = infections[tables.mean_rates()[infections].argmax()]
    kept = [each for each in start.groups if is_susceptible[each.compartment]]
    background = start.background if is_susceptible[start.background] else is_susceptible.argmax()
    return replace(
        start,
        compartments=compartments,
        background=int(background),
        groups=(Group(int(tables.target[likeliest]), 1, None), *kept),
        stocks=None,
        is_given=False,
    )
