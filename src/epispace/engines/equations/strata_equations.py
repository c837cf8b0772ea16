"""The rate equations of groups and travel, compiled."""

import operator
import threading
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined, kernel, unsigned
from epispace.engines.common.columns import Columns, columns_of
from epispace.engines.common.interventions.equations import Stretch
from epispace.engines.common.rate_law import RateLaw, law_of_strata
from epispace.engines.common.row_sums import total_of
from epispace.engines.common.start import Start
from epispace.engines.common.strata import cutting
from epispace.engines.common.strata.exposure import (
    count_met,
    expose,
    expose_by_matrix,
    is_one_matrix,
)
from epispace.engines.common.strata.force import Force, channels_of, force_for
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.places.cells import Cells

_NO_HOPS = Columns(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0))
_MOST_KEPT = 10_000  # cells; more take far longer to solve than to set out


class Terms(NamedTuple):
    """The state is amounts[compartment, cell], the flows, and those of the breakdown's rows."""

    recount: bool  # whether the numbers met change
    channel: Ints
    row_of: Ints
    rates: Floats  # [transition, cell]
    diffusivity: Floats
    leaving: Floats  # per cell: times a diffusivity, the rate of hopping away
    counts: Floats  # room for the work, as is the next
    flow: Floats
    summed: Floats  # per cell: what the force is to sum


Packed = tuple[Any, ...]
"""The terms, the law, the force and the hops as plain tuples, which Python passes far faster."""


class StrataEquations:
    def __init__(self, tables: Tables, cells: Cells, start: Start, row_of: Ints) -> None:
        channels, channel_of = channels_of(tables, start.actions, whole=False)
        self._force = force_for(tables, cells, channels, start.actions)
        self.law = law_of_strata(tables, cells)
        may_hop = tables.diffuses or any(each.parameters for each in start.actions)
        has_hops = may_hop and (cells.migrates or cells.layout.grid is not None)
        self._hops = columns_of(cells.hops) if has_hops else _NO_HOPS
        self._free_hops = self._hops.value.copy()
        self._taken_up: bytes | None = None  # the people, if it was without cuts
        self._migrates = cells.migrates
        size = len(cells.sizes)
        self.terms = Terms(
            recount=bool(self._force.divides and (has_hops or not tables.keeps_population)),
            channel=channel_of,
            row_of=row_of,
            rates=np.zeros((len(tables.source), size)),
            diffusivity=np.zeros(tables.compartments),
            leaving=cells.hops.sum(axis=0) if has_hops else np.zeros(size),
            counts=np.zeros((tables.compartments, size)),
            flow=np.zeros(size),
            summed=self._force.work[0].reshape(-1),
        )
        self.packed = tuple(map(tuple, (self.terms, self.law, self._force, self._hops)))

    def begin(self, stretch: Stretch) -> None:
        force = self._force
        self.terms.diffusivity[:] = stretch.tables.diffusion if len(self._hops.row) else 0
        people = stretch.amounts[stretch.tables.people].sum(axis=0)
        setting = None if stretch.cuts else people.tobytes()
        if setting and setting == self._taken_up:
            return
        self._taken_up = setting
        force.shares[:] = 1
        for keep, chosen, action in stretch.cuts:
            lowered = (force.masks >> np.uint64(action) & np.uint64(1)).astype(bool)
            if lowered.any():
                force.shares[:, lowered] *= (1 - (1 - keep) * chosen)[:, None]
        self.terms.summed[:] = people
        _take_up(self.packed, self._free_hops[: len(self._free_hops) * self._migrates])

    def slope(self, state: Floats) -> Floats:
        found = np.empty(len(state))
        _slope(self.packed, state, found)
        return found


_latest = threading.local()


def equations_for(tables: Tables, cells: Cells, start: Start, row_of: Ints) -> StrataEquations:
    """This thread's last ones, if only parameters have changed since: `begin` sets all the rest."""
    parts = tables.kept(("identity",), object), cells, start
    settings = tables.diffuses, row_of.tobytes()
    last = getattr(_latest, "made", None)
    if not (last and all(map(operator.is_, last[0], parts)) and last[1] == settings):
        last = parts, settings, StrataEquations(tables, cells, start, row_of)
    _latest.made = last if len(cells.sizes) <= _MOST_KEPT else None
    return last[2]


@kernel
def _take_up(packed: Packed, free_hops: Floats) -> None:
    terms, force = Terms(*packed[0]), Force(*packed[2])
    cutting.take_up(force)
    cutting.restrict_hops(force, Columns(*packed[3]), free_hops, terms.leaving)
    count_met(force)


@kernel
def _slope(packed: Packed, state: Floats, out: Floats) -> None:
    find_slope(packed, state, out)


@inlined
def find_slope(packed: Packed, state: Floats, out: Floats) -> None:
    terms, law, force = Terms(*packed[0]), RateLaw(*packed[1]), Force(*packed[2])
    counts, summed, flow = terms.counts, terms.summed, terms.flow
    cells = unsigned(len(flow))
    for k in range(unsigned(len(out))):
        out[k] = 0.0
    for c in range(unsigned(len(counts))):
        for cell in range(cells):
            counts[c, cell] = max(state[c * cells + cell], 0.0)
    if terms.recount:
        summed[:] = 0.0
        for c in range(unsigned(len(counts))):
            for cell in range(cells):
                summed[cell] += counts[c, cell] * law.people[c]
        count_met(force)
    for channel in range(len(force.catalysts)):
        summed[:] = 0.0
        catalyst = force.catalysts[channel]
        for c in range(unsigned(catalyst), unsigned(catalyst + law.stages[catalyst])):
            for cell in range(cells):
                summed[cell] += counts[c, cell]
        if is_one_matrix(force, channel):
            expose_by_matrix(force, channel, summed)
        else:
            expose(force, channel)
    for k in range(len(law.source)):
        acting = law.arrivals if law.acting[k] == NOBODY else counts[law.acting[k]]
        rates, channel = terms.rates[k], unsigned(terms.channel[k])
        for cell in range(cells):
            flow[cell] = acting[cell] * rates[cell]
        if law.catalyst[k] != NOBODY:  # a force has divided by those met, and never saturates
            for cell in range(cells):
                flow[cell] *= force.exposure[cell, channel]
        out[counts.size + k] = total_of(flow)
        _add(out, law.source[k], 0, flow, -1.0)
        _add(out, law.target[k], 0, flow, 1.0)
        _add(out, terms.row_of[k], counts.size + len(law.source), flow, 1.0)
    first, row, rate = packed[3]
    for c in range(len(counts)):
        change = out[c * len(flow) :]
        for cell in range(len(flow) * (terms.diffusivity[c] > 0)):
            mobile = terms.diffusivity[c] * counts[c, cell]
            change[cell] -= mobile * terms.leaving[cell]
            for link in range(first[cell], first[cell + 1]):
                change[row[link]] += mobile * rate[link]


@inlined
def _add(out: Floats, row: int, offset: int, flow: Floats, sign: float) -> None:
    if row != NOBODY:
        part = out[offset + row * len(flow) :]
        for cell in range(unsigned(len(flow))):
            part[cell] += sign * flow[cell]
