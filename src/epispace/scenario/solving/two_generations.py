"""R₀ among individuals, by simulation: the cases that a typical early case causes.

A first case is anybody, but those whom it infects are the better connected, and cannot infect it
back. So a run follows two generations, in a model that has a copy of the infected compartments for
each. R₀ is the cases that the second causes, over its size.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.engines.common.problem import Batch, Problem, new_stop
from epispace.engines.common.random import key_of
from epispace.engines.common.start import Group, Start
from epispace.engines.individuals.people import run_people
from epispace.errors import EpispaceError
from epispace.model.formulas.expression import TIME, Count, Expression, Step, Steps
from epispace.model.formulas.operations import Op
from epispace.model.tables import NOBODY, Tables
from epispace.model.transitions import Transition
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
    model, generation = by_generation(tables, outset.free[:, 0])
    stays = mean_stays(frozen(tables, outset.free[:, 0]))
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
    return tables.mapped(lambda formula: _with_values(formula, values))


def _with_values(formula: Expression, values: Mapping[Count, Step]) -> Expression:
    def constant(step: Step) -> Steps:
        return (values[step] if isinstance(step, Count) else 0.0 if step == TIME else step,)

    return formula.replaced(constant)


def by_generation(
    tables: Tables, free: Floats, generations: int = 2, *, returns: bool = False
) -> tuple[Tables, Ints]:
    """The model, and for each transition the generation that causes a case by it, or NOBODY.

    ``free`` has the totals without infection. Whoever has been infected is then done, unless the
    model is to follow their ``returns``.
    """
    infected = np.flatnonzero(tables.infected)
    followed = generations + returns  # the last infects nobody, but must recover
    later = np.tile(infected, followed - 1)
    done = tables.compartments + len(later)
    if done >= 127:
        raise EpispaceError("the model has too many compartments to find R₀ among individuals.")
    copies = np.tile(np.arange(tables.compartments), (generations + 1, 1))
    copies[:, tables.infected if returns else slice(None)] = done
    copies[0, infected] = infected
    copies[1:followed, infected] = np.arange(tables.compartments, done).reshape(followed - 1, -1)
    numbered = [
        f"{tables.names[c]} (generation {g + 1})" for g in range(1, followed) for c in infected
    ]
    names = (*tables.names, *numbered, "done")
    steady, is_by_formula = frozen(tables, free), by_formula(tables)
    rows = []
    for generation, own in enumerate(copies[:followed]):
        for k, each in enumerate(steady.transitions):
            source, target, met = tables.source[k], tables.target[k], tables.catalyst[k]
            meets_case = met != NOBODY and tables.infected[met]
            if tables.infected[source]:
                if not meets_case:
                    rows.append((each, own[source], own[target], met, NOBODY))
            elif meets_case or is_by_formula[k]:
                if generation == generations:
                    continue
                if is_by_formula[k]:
                    each = _caused_by([names[c] for c in own], tables, k, free)
                causer = generation if tables.makes_case[k] else NOBODY
                catalyst = own[met] if meets_case else NOBODY
                rows.append((each, source, copies[generation + 1, target], catalyst, causer))
            elif returns and not (generation or free[source] or tables.makes_case[k]):
                rows.append((each, source, target, met, NOBODY))
    transitions, *columns = zip(*rows, strict=True)
    source, target, catalyst, causers = map(np.array, columns)
    counts = [v for each in transitions for v in each.rate.variables if isinstance(v, Count)]
    model = replace(
        tables,
        source=source,
        target=target,
        catalyst=catalyst,
        parent=np.full(len(source), NOBODY),
        names=names,
        owner=np.arange(done + 1),
        infected=np.zeros(done + 1, bool),
        people=np.ones(done + 1, bool),
        transitions=transitions,
        samples=tuple({**each, **dict.fromkeys(counts, 1.0)} for each in tables.samples),
    )
    return model, causers


def _caused_by(copies: list[str], tables: Tables, k: int, free: Floats) -> Transition:
    """An infection by a formula, with what one generation adds to its rate."""
    values = dict(zip(tables.counts, (tables.counted @ free).tolist(), strict=True))
    of_generation = {
        count: replace(count, compartment=copies[c])
        for count in tables.counts
        for c in np.flatnonzero(tables.infected)
        if count.compartment == tables.names[c]
    }
    steady = tables.transitions[k].mapped(lambda formula: _with_values(formula, values))
    rate = _with_values(tables.transitions[k].rate, {**values, **of_generation})
    return replace(steady, rate=rate.then(*steady.rate.steps, Op.SUBTRACT, 0.0, Op.MAX))


def first_infection(tables: Tables) -> int:
    """The transition by which a first case is taken to be infected: the likeliest."""
    infections = np.flatnonzero(tables.makes_case & (tables.catalyst != NOBODY))
    if not len(infections):
        infections = np.flatnonzero(tables.makes_case & tables.depends & (tables.source != NOBODY))
    return int(infections[tables.mean_rates()[infections].argmax()])


def first_case(tables: Tables, outset: Outset, compartments: int) -> Start:
    """One person, anywhere, who has just been infected."""
    start, is_susceptible = outset.whole, outset.is_susceptible
    kept = [each for each in start.groups if is_susceptible[each.compartment]]
    background = start.background if is_susceptible[start.background] else is_susceptible.argmax()
    return replace(
        start,
        compartments=compartments,
        background=int(background),
        groups=(Group(int(tables.target[first_infection(tables)]), 1, None), *kept),
        stocks=None,
        is_given=False,
    )
