"""One chain-binomial step, in which every patch is updated from the state at its start.

Of those in a compartment, Binomial(n, 1 - exp(-total hazard × step)) leave, and they are shared
among the competing transitions and moves in proportion to their hazards. Only *live* patches, where
something can happen, are visited, so a front costs its band and not the grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, unsigned
from epispace.engines.common.random import exponential
from epispace.engines.common.rate_law import DENSITY, RateLaw, actors, hazard, linear_hazard
from epispace.engines.common.start import Start
from epispace.engines.counts.census import Census, new_census
from epispace.engines.counts.coupling import (
    Contact,
    Hops,
    contact_for,
    hops_for,
    may_diffuse,
    sum_met,
)
from epispace.engines.counts.samplers import FEW, binomial, one_by_one, poisson
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.patches import Cells

LIVE, _CHANGED = range(2)
_ONE = unsigned(1)
_TOO_MANY = 2**50


class Run(NamedTuple):
    law: RateLaw
    census: Census
    contact: Contact
    hops: Hops
    most_hops: float
    recount: bool  # whether the numbers met can change
    first_exit: Ints  # per compartment: where its transitions begin in ``exits``
    exits: Ints
    births: Ints  # the transitions without a source
    active: Ints  # the compartments whose members make a patch live though it is not exposed
    coefficients: Floats  # per transition, in this step
    counted: Ints  # the flows that the census's totals include
    pending: Ints  # [patch, compartment]: the changes at the step's end
    live: Array
    changed: Array
    lengths: Ints  # of those two lists
    marks: Array  # a byte for each patch, while a list is being made
    words: Array  # the same, eight at a time
    bounds: Floats
    hazards: Floats


def new_run(
    tables: Tables, geometry: Cells | Mixing, start: Start, law: RateLaw, weights: sparse.sparray
) -> Run:
    patches, transitions = len(law.own), len(law.source)
    census = new_census(tables, start, patches)
    hops = hops_for(tables, geometry, start.actions)
    diffusing = may_diffuse(tables, geometry, start.actions)
    exits = np.argsort(tables.source, kind="stable")
    spontaneous = tables.source[tables.catalyst == NOBODY]
    active = np.concatenate([spontaneous, tables.parent, tables.catalyst, diffusing])
    marks = np.zeros(-(-patches // 8) * 8, np.uint8)
    return Run(
        law=law,
        census=census,
        contact=contact_for(law, census, weights),
        hops=hops,
        most_hops=float(hops.total.max()),
        recount=bool(law.incidence != DENSITY and (not tables.closed or len(diffusing))),
        first_exit=np.searchsorted(tables.source[exits], np.arange(tables.compartments + 1)),
        exits=exits,
        births=np.flatnonzero(tables.source == NOBODY),
        active=np.unique(active[active != NOBODY]),
        coefficients=np.zeros(transitions + 16)[8:-8],  # in cache lines of its own, as below
        counted=np.zeros(transitions + 16, np.int64)[8:-8],
        pending=np.zeros_like(census.counts),
        live=np.zeros(len(marks) + 1, np.uint32),
        changed=np.zeros(patches + 1, np.uint32),
        lengths=np.zeros(18, np.int64)[8:-8],
        marks=marks,
        words=marks.view(np.uint64),
        bounds=np.zeros(patches),
        hazards=np.zeros(transitions + 16)[8:-8],
    )


@inlined
def wake_all(run: Run) -> None:
    """Let the next step look at every patch."""
    for patch in range(len(run.pending)):
        run.live[patch] = patch
    run.lengths[LIVE] = len(run.pending)


@inlined
def take_step(run: Run, length: float) -> bool:
    """False if the population has grown past what can be counted."""
    _find_live(run)
    for compartment in range(run.pending.shape[1]):
        _draw_exits(run, length, compartment)
    for transition in run.births:
        _draw_births(run, length, transition)
        if run.census.flows[transition] > _TOO_MANY:
            return False
    _join(run)
    return True


@inlined
def _find_live(run: Run) -> None:
    """Sum the exposures, and list in order the patches that are exposed or hold somebody active."""
    contact = run.contact
    counts = run.census.counts
    if run.most_hops:  # those who moved may be in patches that are not listed yet
        for patch in run.live[: run.lengths[LIVE]]:
            run.marks[patch] = 1
        _list_marked(run)
    live = run.live[: run.lengths[LIVE]]
    first, row, weight = contact.weights
    has_weights = len(first) > 1
    for channel in range(len(contact.catalysts) if has_weights else 0):
        exposure = contact.exposure[:, channel]
        catalysts = counts[:, contact.catalysts[channel]]
        for patch in live:
            exposure[patch] = 0
        for patch in live:
            present = float(catalysts[patch])
            if present:
                for k in range(unsigned(first[patch]), unsigned(first[patch + _ONE])):
                    exposure[row[k]] += weight[k] * present
                    run.marks[row[k]] = 1
    for compartment in run.active:
        members = counts[:, compartment]
        for patch in live:
            run.marks[patch] |= members[patch] > 0
    if len(run.births):
        for each in range(len(counts)):
            run.marks[each] = 1
    if run.recount and has_weights:
        sum_met(contact, counts)
    _list_marked(run)


@inlined
def _list_marked(run: Run) -> None:
    count = 0
    for word in range(len(run.words)):
        if run.words[word]:
            for patch in range(8 * word, 8 * word + 8):
                run.live[unsigned(count)] = patch
                count += run.marks[unsigned(patch)]
            run.words[word] = 0
    run.lengths[LIVE] = count


@inlined
def _draw_exits(run: Run, length: float, compartment: int) -> None:
    """Most patches lose nobody in a step, so one exponential draw skips to the next that may.

    It is spent against a bound on each patch's hazard, and what is left of it on arrival is that
    patch's first draw.
    """
    law = run.law
    contact = run.contact
    stream = run.census.stream
    exits = run.exits[run.first_exit[compartment] : run.first_exit[compartment + 1]]
    if not (len(exits) or run.hops.diffusivity[compartment]):
        return
    live = run.live[: run.lengths[LIVE]]
    bounds = run.bounds
    spontaneous = run.hops.diffusivity[compartment] * run.most_hops
    for transition in exits:
        if law.catalyst[transition] == NOBODY:
            spontaneous += run.coefficients[transition]
    for k in range(len(live)):
        bounds[k] = spontaneous
    for transition in exits:
        if law.catalyst[transition] != NOBODY:
            exposure = contact.exposure[:, contact.channel[transition]]
            coefficient = run.coefficients[transition]
            for k in range(len(live)):
                patch = live[k]
                bounds[k] += linear_hazard(law, coefficient, exposure[patch], contact.met[patch])
    members = run.census.counts[:, compartment]
    wait = exponential(stream)
    for k in range(len(live)):
        most = members[live[k]] * length * bounds[k]
        if wait >= most and most <= FEW:
            wait -= most
        elif most > 0:
            _leave(run, length, exits, compartment, as_index(live[k]), wait, most)
            if most <= FEW:
                wait = exponential(stream)


@inlined
def _leave(
    run: Run, length: float, exits: Ints, compartment: int, patch: int, wait: float, most: float
) -> None:
    law, contact, census, hops = run.law, run.contact, run.census, run.hops
    at = unsigned(patch)
    diffusivity = hops.diffusivity[compartment]
    hopping = diffusivity * hops.total[at] if diffusivity else 0.0
    total = hopping
    for k in range(len(exits)):
        exposure = contact.exposure[at, contact.channel[exits[k]]]
        coefficient = run.coefficients[exits[k]]
        run.hazards[k] = hazard(law, exits[k], coefficient, patch, exposure, contact.met[at])
        total += run.hazards[k]
    present = census.counts[at, compartment]
    if most > FEW:
        leaving = binomial(census.stream, present, -np.expm1(-total * length))
    else:
        leaving = one_by_one(census.stream, present, total * length, wait)
    _note(run, patch, compartment, -leaving)
    for k in range(len(exits)):
        these = leaving
        if (hopping or k + 1 < len(exits)) and leaving and run.hazards[k] < total:
            these = binomial(census.stream, leaving, run.hazards[k] / total)
            total -= run.hazards[k]
        leaving -= these
        census.flows[exits[k]] += these
        if law.target[exits[k]] != NOBODY:
            _note(run, patch, law.target[exits[k]], these)
    if not leaving:
        return
    first, row, weight = hops.links
    link = first[patch]
    last = first[patch + 1] - 1
    weight_left = hops.total[patch]
    while leaving and link <= last:
        these = leaving
        if link < last:
            these = binomial(census.stream, leaving, weight[link] / weight_left)
        leaving -= these
        weight_left -= weight[link]
        _note(run, as_index(row[link]), compartment, these)
        link += 1


@inlined
def _draw_births(run: Run, length: float, transition: int) -> None:
    census = run.census
    for listed in run.live[: run.lengths[LIVE]]:
        patch = as_index(listed)
        parents = actors(run.law, transition, patch, census.counts[patch])
        mean = run.coefficients[transition] * length * parents
        born = poisson(census.stream, mean) if mean else 0
        _note(run, patch, run.law.target[transition], born)
        census.flows[transition] += born


@inlined
def _note(run: Run, patch: int, compartment: int, change: int) -> None:
    """Changes wait until every patch has drawn."""
    at = unsigned(patch)
    run.pending[at, unsigned(compartment)] += change
    run.changed[unsigned(run.lengths[_CHANGED])] = patch
    run.lengths[_CHANGED] += not run.marks[at]
    run.marks[at] = 1


@inlined
def _join(run: Run) -> None:
    """A patch that changed stays marked, and so is live in the next step."""
    counts = run.census.counts
    for patch in run.changed[: run.lengths[_CHANGED]]:
        for compartment in range(counts.shape[1]):
            counts[patch, compartment] += run.pending[patch, compartment]
            run.pending[patch, compartment] = 0
    run.lengths[_CHANGED] = 0
