"""The events of an exact run among patches: their rates, in a sum tree, and what each changes."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace._compiling import as_index, by_reference, inlined, seldom
from epispace.engines.common.formulas.context import siblings
from epispace.engines.common.peaks import note_flow
from epispace.engines.common.random import uniform
from epispace.engines.common.rate_law import DENSITY, RateLaw, actors, coefficient_of, hazard
from epispace.engines.common.strata.breakdown import is_wanted, note_entry
from epispace.engines.common.thinning import Thinning, note_verdict, true_rate
from epispace.engines.counts.census import Census
from epispace.engines.counts.coupling import Contact, Hops, across
from epispace.engines.counts.course import Course
from epispace.engines.counts.exact import patch_formulas, patch_timers
from epispace.engines.counts.exact.patch_formulas import PatchFormulas
from epispace.engines.counts.exact.spreading import Spreading, spread
from epispace.model.tables import NOBODY

NOW, NEXT_EVENT, HORIZON = range(3)


@by_reference
class Run(NamedTuple):
    law: RateLaw
    census: Census
    contact: Contact
    hops: Hops
    thinning: Thinning
    formulas: PatchFormulas | None
    spreading: Spreading | None
    coefficients: Floats  # bounds, for this epoch
    tree: Floats  # the patches' total rates are its leaves; each parent holds its children's sum
    clock: Floats
    course: Course


@inlined
def fire(run: Run, formulas: PatchFormulas | None, now: float, is_ring: bool) -> None:
    """That of a timer; or else choose a patch, and in it a transition or a compartment's hop."""
    law = run.law
    patch = kind = as_index(0)
    if formulas is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if is_ring:
            patch, kind = patch_formulas.ring(formulas, run.thinning, run.census, now)
    if not is_ring:
        patch = _choose_patch(run.tree, run.census.stream)
        kind = _choose_kind(run, patch)
    destination = patch
    if kind >= len(run.coefficients):
        source = target = kind - len(run.coefficients)
        destination = _choose_hop(run.hops, patch, run.census.stream)
    else:
        source, target = law.source[kind], law.target[kind]
        if source == target:
            destination = _choose_hop(run.hops, patch, run.census.stream)
        if not _is_accepted(run, formulas, (kind, patch, now), destination):
            return
        run.census.flows[kind] += 1
        note_flow(run.course.peaks, as_index(run.course.progress[0].row), kind, 1.0, now)
    if is_wanted(run.census.breakdown):
        note_entry(run.census.breakdown, kind, (destination, target), 1, now)
    was_person = source != NOBODY and law.people[source] > 0
    is_person = target != NOBODY and law.people[target] > 0
    changes_size = destination != patch or was_person != is_person
    recount = changes_size and law.incidence != DENSITY
    for where, compartment, by in ((patch, source, -1), (destination, target, 1)):
        if compartment != NOBODY:
            run.census.counts[where, compartment] += by
            run.census.totals[compartment] += by
    if formulas is not None:
        _follow(run, formulas, (patch, source), (destination, target), is_ring)
    for where, compartment, by in ((patch, source, -1), (destination, target, 1)):
        if compartment != NOBODY:
            is_counted = recount and law.people[compartment] > 0
            _spread(run, run.spreading, (where, compartment, by), is_counted)


@seldom
def _follow(
    run: Run, formulas: PatchFormulas, leaves: tuple[int, int], enters: tuple[int, int], rang: bool
) -> None:
    """Somebody has changed: see to their timer, which a hop takes along, and to the bounds."""
    timers, census = formulas.timers, run.census
    now = run.clock[NOW]
    is_hop = leaves[1] == enters[1]
    heap = NOBODY if leaves[1] == NOBODY else patch_timers.heap_at(timers, leaves[0], leaves[1])
    if heap != NOBODY and not rang:
        time, transition = patch_timers.take_any(timers, heap, census.stream)
        if is_hop:
            heap = patch_timers.heap_at(timers, enters[0], enters[1])
            patch_timers.add(timers, heap, time, transition)
    if enters[1] != NOBODY and not is_hop:
        entry = enters[1], enters[0], now
        patch_formulas.start_timers(formulas, run.thinning, census, entry, as_index(1))
    for patch in (leaves[0], enters[0]):
        first, end = siblings(formulas.context, patch)
        for sibling in range(first, end):
            patch_formulas.find_bounds(formulas, run.thinning, census, sibling, now)
            if sibling != patch:
                refresh(run, sibling)
        if not is_hop:
            break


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
def _choose_kind(run: Run, patch: int) -> int:
    kind = as_index(0)
    left = uniform(run.census.stream) * run.tree[len(run.tree) // 2 + patch]
    for k in range(len(run.coefficients) + len(run.hops.diffusivity)):
        rate = _rate(run, run.formulas, patch, k)
        if rate:
            kind = k
            left -= rate
            if left < 0:
                break
    return kind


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
def _is_accepted(
    run: Run, formulas: PatchFormulas | None, event: tuple[int, int, float], destination: int
) -> bool:
    transition, patch, now = event
    if formulas is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if run.thinning.rates.depends[transition] or destination != patch:
            return _is_dependent_accepted(run, formulas, event, destination)
    if not run.thinning.rates.varies[transition]:
        return True
    coefficient = coefficient_of(run.law, transition, true_rate(run.thinning, transition, now))
    return _thinned(run, patch, transition, coefficient, run.coefficients[transition])


@seldom
def _is_dependent_accepted(
    run: Run, formulas: PatchFormulas, event: tuple[int, int, float], destination: int
) -> bool:
    transition, patch, now = event
    law, thinning, census = run.law, run.thinning, run.census
    rate = bound = _bound(run, formulas, patch, transition)
    if formulas.is_thinned[transition]:
        rate = patch_formulas.true_rate(formulas, thinning, census, event)
        true, most = coefficient_of(law, transition, rate), coefficient_of(law, transition, bound)
        if not _thinned(run, patch, transition, true, most):
            return False
    if law.source[transition] != law.target[transition]:
        return True
    there = patch_formulas.true_rate(formulas, thinning, census, (transition, destination, now))
    return uniform(census.stream) * 2 * rate < across(rate, there)


@inlined
def _thinned(run: Run, patch: int, transition: int, coefficient: float, bound: float) -> bool:
    true = _hazard(run, patch, transition, coefficient)
    is_accepted = uniform(run.census.stream) * _hazard(run, patch, transition, bound) < true
    note_verdict(run.thinning, transition, is_accepted)
    return is_accepted


@inlined
def _bound(run: Run, formulas: PatchFormulas, patch: int, transition: int) -> float:
    if run.thinning.rates.depends[transition]:
        return formulas.bounds[patch, transition]
    return run.thinning.bounds[transition]


@inlined
def _hazard(run: Run, patch: int, transition: int, coefficient: float) -> float:
    exposure = run.contact.exposure[patch, run.contact.channel[transition]]
    return hazard(run.law, transition, coefficient, patch, exposure, run.contact.met[patch])


@inlined
def _rate(run: Run, formulas: PatchFormulas | None, patch: int, kind: int) -> float:
    """Of a transition; past the transitions, of a compartment's hops."""
    counts = run.census.counts[patch]
    moving = kind - len(run.coefficients)
    if moving >= 0:
        return run.hops.diffusivity[moving] * run.hops.total[patch] * counts[moving]
    present = actors(run.law, kind, patch, counts)
    if not present:
        return 0.0
    coefficient = run.coefficients[kind]
    if formulas is not None:
        if run.thinning.rates.depends[kind]:
            coefficient = coefficient_of(run.law, kind, formulas.bounds[patch, kind])
        if formulas.is_everywhere[kind]:
            present = 1.0
        elif run.law.source[kind] == run.law.target[kind]:
            present *= 2 * run.hops.total[patch]  # a harmonic mean is under twice either value
        if np.isnan(coefficient):
            if _hazard(run, patch, kind, 1.0) > 0:
                event = kind, patch, run.clock[NOW]
                patch_formulas.note_no_bound(formulas, run.thinning, run.census, event)
            return 0.0
    return present * _hazard(run, patch, kind, coefficient)


@inlined
def _spread(
    run: Run, spreading: Spreading | None, change: tuple[int, int, int], recount: bool
) -> None:
    """To the patches that meet the one whose count of a compartment has changed, by so many."""
    patch, compartment, by = change
    if spreading is None:
        _spread_by_weights(run, patch, compartment, by, recount)
        return
    groups = run.course.groups
    for place in spreading.reached[: spread(spreading, patch, compartment, by, recount)]:
        for cell in range(place * groups, (place + 1) * groups):
            refresh(run, cell)
    refresh(run, patch)


@inlined
def _spread_by_weights(run: Run, patch: int, compartment: int, by: int, recount: bool) -> None:
    contact = run.contact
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
            refresh(run, other)
    refresh(run, patch)


@inlined
def refresh(run: Run, patch: int) -> None:
    kinds = len(run.coefficients)
    if len(run.hops.links.row):
        kinds += len(run.hops.diffusivity)
    total = 0.0
    for kind in range(kinds):
        total += _rate(run, run.formulas, patch, kind)
    node = len(run.tree) // 2 + patch
    if run.tree[node] != total:
        run.tree[node] = total
        while node > 1:
            node >>= 1
            run.tree[node] = run.tree[2 * node] + run.tree[2 * node + 1]
