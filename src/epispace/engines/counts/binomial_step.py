"""One chain-binomial step, in which every patch is updated from the state at its start.

Of those in a compartment, Binomial(n, 1 - exp(-total hazard × step)) leave, and they are shared
among the competing transitions and moves in proportion to their hazards. Only *live* patches, where
something can happen, are visited, so a front costs its band and not the grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import inlined, unsigned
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


class Plan(NamedTuple):
    """What a step must look at."""

    most_hops: float
    recount: bool  # whether the numbers met can change
    first_exit: Ints  # per compartment: where its transitions begin in ``exits``
    exits: Ints
    births: Ints  # the transitions without a source
    active: Ints  # the compartments whose members make a patch live though it is not exposed


class Lists(NamedTuple):
    """The patches that are live, and those that change in this step."""

    pending: Ints  # [patch, compartment]: the changes at the step's end
    live: Array
    changed: Array
    lengths: Ints  # of those two lists
    marks: Array  # a byte for each patch, while a list is being made
    words: Array  # the same, eight at a time


class Run(NamedTuple):
    law: RateLaw
    census: Census
    contact: Contact
    hops: Hops
    plan: Plan
    coefficients: Floats  # per transition, in this step
    counted: Ints  # the flows that the census's totals include
    lists: Lists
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
        plan=Plan(
            most_hops=float(hops.total.max()),
            recount=bool(law.incidence != DENSITY and (not tables.closed or len(diffusing))),
            first_exit=np.searchsorted(tables.source[exits], np.arange(tables.compartments + 1)),
            exits=exits,
            births=np.flatnonzero(tables.source == NOBODY),
            active=np.unique(active[active != NOBODY]),
        ),
        coefficients=np.zeros(transitions + 16)[8:-8],  # in cache lines of its own, as below
        counted=np.zeros(transitions + 16, np.int64)[8:-8],
        lists=Lists(
            pending=np.zeros_like(census.counts),
            live=np.zeros(len(marks) + 1, np.uint32),
            changed=np.zeros(patches + 1, np.uint32),
            lengths=np.zeros(18, np.int64)[8:-8],
            marks=marks,
            words=marks.view(np.uint64),
        ),
        bounds=np.zeros(patches),
        hazards=np.zeros(transitions + 16)[8:-8],
    )


@inlined
def wake_all(lists: Lists) -> None:
    """Let the next step look at every patch."""
    for patch in range(len(lists.pending)):
        lists.live[patch] = patch
    lists.lengths[LIVE] = len(lists.pending)


@inlined
def take_step(run: Run, length: float) -> bool:
    """False if the population has grown past what can be counted."""
    plan, census, lists = run.plan, run.census, run.lists
    _find_live(plan, run.contact, lists, census.counts)
    for compartment in range(len(census.totals)):
        exits = plan.exits[plan.first_exit[compartment] : plan.first_exit[compartment + 1]]
        _draw_exits(run, length, compartment, exits)
    for transition in plan.births:
        _draw_births(run.law, census, lists, transition, run.coefficients[transition] * length)
        if census.flows[transition] > _TOO_MANY:
            return False
    _join(lists, census.counts)
    return True


@inlined
def _find_live(plan: Plan, contact: Contact, lists: Lists, counts: Ints) -> None:
    """Sum the exposures, and list in order the patches that are exposed or hold somebody active."""
    if plan.most_hops:  # those who moved may be in patches that are not listed yet
        for patch in lists.live[: lists.lengths[LIVE]]:
            lists.marks[patch] = 1
        _list_marked(lists)
    live = lists.live[: lists.lengths[LIVE]]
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
                    lists.marks[row[k]] = 1
    for compartment in plan.active:
        members = counts[:, compartment]
        for patch in live:
            lists.marks[patch] |= members[patch] > 0
    if len(plan.births):
        for each in range(len(counts)):
            lists.marks[each] = 1
    if plan.recount and has_weights:
        sum_met(contact, counts)
    _list_marked(lists)


@inlined
def _list_marked(lists: Lists) -> None:
    if len(lists.pending) == 1:  # reading a word that was just written byte by byte is slow
        lists.lengths[LIVE] = lists.marks[0]
        lists.marks[0] = 0
        return
    count = 0
    for word in range(len(lists.words)):
        if lists.words[word]:
            for patch in range(8 * word, 8 * word + 8):
                lists.live[unsigned(count)] = patch
                count += lists.marks[unsigned(patch)]
            lists.words[word] = 0
    lists.lengths[LIVE] = count


@inlined
def _draw_exits(run: Run, length: float, compartment: int, exits: Ints) -> None:
    """Most patches lose nobody in a step, so one exponential draw skips to the next that may.

    It is spent against a bound on each patch's hazard, and what is left of it on arrival is that
    patch's first draw.
    """
    law, census, contact, hops, plan, coefficients, _, lists, bounds, hazards = run
    diffusivity = hops.diffusivity[compartment]
    if not (len(exits) or diffusivity):
        return
    live = lists.live[: lists.lengths[LIVE]]
    _bound_hazards(law, contact, coefficients, exits, diffusivity * plan.most_hops, live, bounds)
    members = census.counts[:, compartment]
    wait = exponential(census.stream)
    for k in range(len(live)):
        patch = live[k]
        most = members[patch] * length * bounds[k]
        if wait >= most and most <= FEW:
            wait -= most
        elif most > 0:
            hopping = diffusivity * hops.total[patch] if diffusivity else 0.0
            total = _sum_hazards(law, contact, coefficients, exits, hopping, patch, hazards)
            if most > FEW:
                leaving = binomial(census.stream, members[patch], -np.expm1(-total * length))
            else:
                leaving = one_by_one(census.stream, members[patch], total * length, wait)
            _note(lists, patch, compartment, -leaving)
            leaving = _share_out(census, lists, exits, hazards, hopping, total, patch, leaving)
            if leaving:
                _hop(hops, lists, census.stream, patch, compartment, leaving)
            if most <= FEW:
                wait = exponential(census.stream)


@inlined
def _bound_hazards(
    law: RateLaw,
    contact: Contact,
    coefficients: Floats,
    exits: Ints,
    most_hopping: float,
    live: Array,
    bounds: Floats,
) -> None:
    spontaneous = most_hopping
    for transition in exits:
        if law.catalyst[transition] == NOBODY:
            spontaneous += coefficients[transition]
    for k in range(len(live)):
        bounds[k] = spontaneous
    met = contact.met
    for transition in exits:
        if law.catalyst[transition] != NOBODY:
            exposure = contact.exposure[:, contact.channel[transition]]
            coefficient = coefficients[transition]
            for k in range(len(live)):
                bounds[k] += linear_hazard(law, coefficient, exposure[live[k]], met[live[k]])


@inlined
def _sum_hazards(
    law: RateLaw,
    contact: Contact,
    coefficients: Floats,
    exits: Ints,
    hopping: float,
    patch: int,
    hazards: Floats,
) -> float:
    total = hopping
    for k in range(len(exits)):
        transition = unsigned(exits[k])
        exposure = contact.exposure[patch, unsigned(contact.channel[transition])]
        met = contact.met[patch]
        hazards[k] = hazard(law, transition, coefficients[transition], patch, exposure, met)
        total += hazards[k]
    return total


@inlined
def _share_out(
    census: Census,
    lists: Lists,
    exits: Ints,
    hazards: Floats,
    hopping: float,
    total: float,
    patch: int,
    leaving: int,
) -> int:
    """Among the transitions, in proportion to their hazards. Gives how many are left to hop."""
    for k in range(len(exits)):
        transition = unsigned(exits[k])
        these = leaving
        if (hopping or k + 1 < len(exits)) and leaving and hazards[k] < total:
            these = binomial(census.stream, leaving, hazards[k] / total)
            total -= hazards[k]
        leaving -= these
        census.flows[transition] += these
        if census.target[transition] != NOBODY:
            _note(lists, patch, census.target[transition], these)
    return leaving


@inlined
def _hop(
    hops: Hops, lists: Lists, stream: Array, patch: int, compartment: int, leaving: int
) -> None:
    first, row, weight = hops.links
    link = first[patch]
    last = first[patch + _ONE] - 1
    weight_left = hops.total[patch]
    while leaving and link <= last:
        these = binomial(stream, leaving, weight[link] / weight_left) if link < last else leaving
        leaving -= these
        weight_left -= weight[link]
        _note(lists, row[link], compartment, these)
        link += 1


@inlined
def _draw_births(
    law: RateLaw, census: Census, lists: Lists, transition: int, per_parent: float
) -> None:
    for patch in lists.live[: lists.lengths[LIVE]]:
        mean = per_parent * actors(law, transition, patch, census.counts[patch])
        born = poisson(census.stream, mean) if mean else 0
        _note(lists, patch, law.target[transition], born)
        census.flows[transition] += born


@inlined
def _note(lists: Lists, patch: int, compartment: int, change: int) -> None:
    """Changes wait until every patch has drawn."""
    lists.pending[patch, unsigned(compartment)] += change
    lists.changed[unsigned(lists.lengths[_CHANGED])] = patch
    lists.lengths[_CHANGED] += not lists.marks[patch]
    lists.marks[patch] = 1


@inlined
def _join(lists: Lists, counts: Ints) -> None:
    """A patch that changed stays marked, and so is live in the next step."""
    for patch in lists.changed[: lists.lengths[_CHANGED]]:
        for compartment in range(counts.shape[1]):
            counts[patch, compartment] += lists.pending[patch, compartment]
            lists.pending[patch, compartment] = 0
    lists.lengths[_CHANGED] = 0
