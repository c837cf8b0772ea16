"""Exact runs among patches: Gillespie's direct method, with the patches' rates in a sum tree.

An event costs O(patches in reach × log patches). Rates that vary in time are thinned.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import as_index, inlined, is_raised, kernel, seldom
from epispace.engines.common.gathering import gathered, stacked
from epispace.engines.common.interventions.schedule import (
    SAME_TIME,
    Schedule,
    is_due,
    is_triggered,
    logged,
    next_due,
    rewind,
    schedule_for,
)
from epispace.engines.common.peaks import (
    Peaks,
    new_peaks,
    note_flow,
    note_level,
    peak_arrays,
    prevalence,
)
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.random import exponential, start_stream, uniform
from epispace.engines.common.rate_law import (
    DENSITY,
    RateLaw,
    actors,
    coefficient_of,
    hazard,
    rate_law,
)
from epispace.engines.common.rates import check_fault, find_diffusivities, has_failed
from epispace.engines.common.start import Start
from epispace.engines.common.thinning import (
    Thinning,
    begin_epoch,
    forget_epochs,
    is_wasteful,
    note_verdict,
    thinning_for,
    true_rate,
)
from epispace.engines.counts.census import Census, intervene_in_patches, new_census, reset
from epispace.engines.counts.coupling import (
    Contact,
    Hops,
    apply_cuts,
    contact_for,
    hops_for,
    sum_met,
)
from epispace.model.tables import NOBODY
from epispace.spaces.places.patches import Cells

_NEXT_EVENT, _HORIZON = range(2)
_GRAIN = 2.0**-34  # weights are multiples of this, so adding and removing them leaves no residue


class Run(NamedTuple):
    law: RateLaw
    census: Census
    contact: Contact
    hops: Hops
    thinning: Thinning
    coefficients: Floats  # bounds, for this epoch
    tree: Floats  # the patches' total rates are its leaves; each parent holds its children's sum
    clock: Floats
    peaks: Peaks  # of this run alone
    infected: Floats


def run_patches(cells: Cells, start: Start, problem: Problem, batch: Batch) -> Arrays:
    tables = problem.tables
    patches = len(cells.sizes)
    matrix = cells.reach(explicit=True).matrix
    assert matrix is not None
    matrix = (matrix / _GRAIN).rint() * _GRAIN
    law = rate_law(tables, cells, matrix.diagonal())
    census = new_census(tables, start, patches)
    schedule = schedule_for(problem, start.actions, batch.runs, units=patches)
    run = Run(
        law=law,
        census=census,
        contact=contact_for(law, census, matrix),
        hops=hops_for(tables, cells, start.actions),
        thinning=thinning_for(problem, schedule),
        coefficients=np.zeros(len(law.source)),
        tree=np.zeros(2 << (patches - 1).bit_length()),
        clock=np.full(2, np.inf),
        peaks=new_peaks(tables, start.totals, 1),
        infected=tables.infected.astype(float),
    )
    interventions = schedule if start.actions else None

    def path() -> Iterator[tuple[Array, Array]]:
        for time in problem.times:
            if run.clock.min() <= time:
                _advance(run, interventions, time, batch.stop)
                check_stop(batch)
                check_fault(run.thinning.rates, tables)
            yield census.counts.T, census.flows

    found = []
    for row in range(batch.runs):
        reset(census, start, problem.key, batch.first + row)
        catalysts = run.contact.catalysts
        run.contact.exposure[:, : len(catalysts)] = matrix @ census.counts[:, catalysts]
        run.contact.met[:] = matrix @ census.counts.sum(axis=1)
        _begin(run, interventions, problem.key, batch.first + row, row)
        run.peaks.found[:] = new_peaks(tables, run.census.totals, 1).found
        found.append(gathered(path(), problem) | peak_arrays(run.peaks, tables))
    if not batch.runs:
        _begin(run, interventions, problem.key, 0, NOBODY)
        _advance(run, interventions, -1.0, batch.stop)
    return stacked(found) | logged(schedule, problem)


@kernel
def _begin(run: Run, schedule: Schedule | None, key: Array, number: int, row: int) -> None:
    start_stream(run.census.stream, key, number)
    forget_epochs(run.thinning)
    run.clock[_NEXT_EVENT] = np.inf
    run.clock[_HORIZON] = 0.0
    if schedule is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if row != NOBODY:
            rewind(schedule, row)


@kernel
def _advance(run: Run, schedule: Schedule | None, until: float, stop: Array) -> None:
    """The state at the very moment of an intervention is recorded before it."""
    clock = run.clock
    while not (is_raised(stop) or has_failed(run.thinning.rates)):
        now = min(clock[_NEXT_EVENT], clock[_HORIZON])
        if clock[_HORIZON] < clock[_NEXT_EVENT]:
            if now >= until * (1 - SAME_TIME):
                return
            _begin_epoch(run, schedule, now)
            continue
        if now > until:
            return
        _fire(run, now)
        clock[_NEXT_EVENT] += exponential(run.census.stream) / run.tree[1]
        ends_epoch = is_wasteful(run.thinning)
        if schedule is not None:
            ends_epoch |= is_triggered(schedule, run.census.totals)
        if ends_epoch:
            clock[_HORIZON] = now
            clock[_NEXT_EVENT] = np.inf


@seldom
def _begin_epoch(run: Run, schedule: Schedule | None, now: float) -> None:
    latest = np.inf
    if schedule is not None:
        if now == 0 or is_due(schedule, now, run.census.totals):
            intervene_in_patches(schedule, run.census, now, run.census.totals)
            _take_up(run, schedule, now)
            note_level(run.peaks, as_index(0), prevalence(run.infected, run.census.totals), now)
        latest = next_due(schedule)
    horizon = begin_epoch(run.thinning, now, latest)
    run.clock[_HORIZON] = horizon if horizon < run.thinning.until else np.inf
    for k in range(len(run.coefficients)):
        run.coefficients[k] = coefficient_of(run.law, k, run.thinning.bounds[k])
    for patch in range(len(run.census.counts)):
        _refresh(run, patch)
    run.clock[_NEXT_EVENT] = now + exponential(run.census.stream) / run.tree[1]


@inlined
def _take_up(run: Run, schedule: Schedule, now: float) -> None:
    """The counts or the interventions in force have changed."""
    contact = run.contact
    counts = run.census.counts
    apply_cuts(contact, run.law, run.census, schedule)
    if len(run.hops.links.row):
        find_diffusivities(run.thinning.rates, now, run.hops.diffusivity)
    first, row, weight = contact.weights
    for k in range(len(weight)):
        weight[k] = np.rint(weight[k] / _GRAIN) * _GRAIN
    for patch in range(len(counts)):
        run.law.own[patch] = np.rint(run.law.own[patch] / _GRAIN) * _GRAIN
    for channel in range(len(contact.catalysts)):
        for patch in range(len(counts)):
            contact.exposure[patch, channel] = 0.0
        for patch in range(len(counts)):
            present = counts[patch, contact.catalysts[channel]]
            for k in range(first[patch], first[patch + 1]):
                contact.exposure[row[k], channel] += weight[k] * present
    for patch in range(len(counts)):
        contact.sizes[patch] = 0.0
        for compartment in range(counts.shape[1]):
            contact.sizes[patch] += counts[patch, compartment]
    sum_met(contact)


@inlined
def _fire(run: Run, now: float) -> None:
    """Choose a patch, and in it a transition or a compartment's hop."""
    law = run.law
    stream = run.census.stream
    transitions = len(run.coefficients)
    patch = _choose_patch(run.tree, stream)
    kind = as_index(0)
    left = uniform(stream) * run.tree[len(run.tree) // 2 + patch]
    for k in range(transitions + len(run.hops.diffusivity)):
        rate = _rate(run, patch, k)
        if rate:
            kind = k
            left -= rate
            if left < 0:
                break
    if kind >= transitions:
        source = target = kind - transitions
        destination = _choose_hop(run.hops, patch, stream)
    elif _is_accepted(run, patch, kind, now):
        source, target = law.source[kind], law.target[kind]
        destination = patch
        run.census.flows[kind] += 1
        note_flow(run.peaks, as_index(0), kind, 1.0, now)
    else:
        return
    changes_size = destination != patch or NOBODY in (source, target)
    recount = changes_size and law.incidence != DENSITY
    for where, compartment, by in ((patch, source, -1), (destination, target, 1)):
        if compartment != NOBODY:
            _change(run, where, compartment, by, recount)


@inlined
def _choose_patch(tree: Floats, stream: Array) -> int:
    node = 1
    left = uniform(stream) * tree[1]
    while node < len(tree) // 2:
        is_right = left >= tree[2 * node] and tree[2 * node + 1] > 0
        left -= tree[2 * node] * is_right
        node = 2 * node + is_right
    return node - len(tree) // 2


@inlined
def _choose_hop(hops: Hops, patch: int, stream: Array) -> int:
    destination = patch
    left = uniform(stream) * hops.total[patch]
    for k in range(hops.links.first[patch], hops.links.first[patch + 1]):
        destination = as_index(hops.links.row[k])
        left -= hops.links.value[k]
        if left < 0:
            break
    return destination


@inlined
def _is_accepted(run: Run, patch: int, transition: int, now: float) -> bool:
    if not run.thinning.rates.varies[transition]:
        return True
    coefficient = coefficient_of(run.law, transition, true_rate(run.thinning, transition, now))
    true = _hazard(run, patch, transition, coefficient)
    bound = _hazard(run, patch, transition, run.coefficients[transition])
    is_accepted = uniform(run.census.stream) * bound < true
    note_verdict(run.thinning, transition, is_accepted)
    return is_accepted


@inlined
def _hazard(run: Run, patch: int, transition: int, coefficient: float) -> float:
    exposure = run.contact.exposure[patch, run.contact.channel[transition]]
    return hazard(run.law, transition, coefficient, patch, exposure, run.contact.met[patch])


@inlined
def _rate(run: Run, patch: int, kind: int) -> float:
    """Of a transition; past the transitions, of a compartment's hops."""
    counts = run.census.counts[patch]
    moving = kind - len(run.coefficients)
    if moving >= 0:
        return run.hops.diffusivity[moving] * run.hops.total[patch] * counts[moving]
    present = actors(run.law, kind, patch, counts)
    if not present:
        return 0.0
    return present * _hazard(run, patch, kind, run.coefficients[kind])


@inlined
def _change(run: Run, patch: int, compartment: int, by: int, recount: bool) -> None:
    contact = run.contact
    run.census.counts[patch, compartment] += by
    run.census.totals[compartment] += by
    channel = NOBODY
    for k in range(len(contact.catalysts)):
        if contact.catalysts[k] == compartment:
            channel = k
    if channel != NOBODY or recount:
        for k in range(contact.weights.first[patch], contact.weights.first[patch + 1]):
            other = as_index(contact.weights.row[k])
            if channel != NOBODY:
                contact.exposure[other, channel] += by * contact.weights.value[k]
            contact.met[other] += recount * by * contact.uncut[k]
            _refresh(run, other)
    _refresh(run, patch)


@inlined
def _refresh(run: Run, patch: int) -> None:
    kinds = len(run.coefficients)
    if len(run.hops.links.row):
        kinds += len(run.hops.diffusivity)
    total = 0.0
    for kind in range(kinds):
        total += _rate(run, patch, kind)
    node = len(run.tree) // 2 + patch
    if run.tree[node] != total:
        run.tree[node] = total
        while node > 1:
            node >>= 1
            run.tree[node] = run.tree[2 * node] + run.tree[2 * node + 1]
