"""The model's flows among particles: each one's hazard in a state, and what it changes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Bools, Floats
from epispace.engines.common.rate_law import SATURATING, rate_law
from epispace.engines.common.start import Start
from epispace.engines.common.strata.force import channels_of
from epispace.engines.counts.coupling import may_diffuse
from epispace.engines.particles import machine as codes
from epispace.engines.particles.contact import (
    Regime,
    exposure_in,
    regime_for,
    travel_left,
    ways_out,
)
from epispace.engines.particles.policy import sets_in_force
from epispace.engines.particles.program import Operand, Program, Value
from epispace.model.formulas.expression import TIME, Count
from epispace.model.formulas.operations import Op
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells


class Flow(NamedTuple):
    """A transition in each cell, or a hop along one link of each."""

    transition: int  # NOBODY for a hop
    source: int
    acting: int
    change: Any  # [row of the state, cell]
    there: Any = None  # per cell: where a hop leads
    links: Any = None  # and its rate for a unit diffusivity


class InForce(NamedTuple):
    parameters: Mapping[str, Value]
    scale: Sequence[Operand]  # per transition
    is_on: Sequence[Value]  # per action


def change_of(tables: Tables, transition: int, cells: int, totals: Floats) -> Any:
    """``totals`` are [running total, transition, cell]: the weights with which each adds up."""
    ends = sparse.kron(tables.change[transition][:, None], sparse.eye_array(cells))
    return sparse.vstack([ends, sparse.csr_array(totals[:, transition])], "csr")


class Flows:
    def __init__(
        self,
        program: Program,
        tables: Tables,
        geometry: Mixing | Cells,
        start: Start,
        totals: Floats,
        in_force: InForce,
        whole: bool,
    ) -> None:
        self._program, self._tables, self._geometry, self._start = program, tables, geometry, start
        self._in_force, self._whole = in_force, whole
        self._law = rate_law(tables, geometry)
        self._cells = cells = totals.shape[2]
        self.each = [
            Flow(k, tables.source[k], tables.acting[k], change_of(tables, k, cells, totals))
            for k, hazard in enumerate(tables.hazards)
            if hazard.names or hazard.variables or hazard({}) != 0
        ]
        self._regimes: list[tuple[Value, Regime]] = []
        if isinstance(geometry, Cells):
            self._among(geometry, tables.compartments * cells + len(totals))
        hops = any(each.transition == NOBODY for each in self.each)
        self._keeps_people = tables.keeps_population and not hops

    def _among(self, cells: Cells, rows: int) -> None:
        tables, actions = self._tables, self._start.actions
        channels, self._channel = channels_of(tables, actions, whole=self._whole)
        cuts = [k for k, each in enumerate(actions) if each.is_targeted_cut]
        for on in sets_in_force(actions):
            holds = self._program.constant(1)
            for k in cuts:
                holds = holds * (
                    self._in_force.is_on[k] if k in on else 1 - self._in_force.is_on[k]
                )
            self._regimes.append((holds, regime_for(tables, cells, channels, actions, on)))
        here, ones = np.arange(self._cells), np.ones(self._cells)
        for c in may_diffuse(tables, cells, actions):
            for there, links in zip(*ways_out(cells), strict=True):
                came, went = (
                    sparse.csr_array((ones, (c * self._cells + end, here)), (rows, self._cells))
                    for end in (there, here)
                )
                self.each.append(Flow(NOBODY, c, c, came - went, there, links))

    def members(self, amounts: Value, compartment: int) -> Value:
        return amounts.rows(compartment * self._cells, self._cells)

    def actors(self, flow: Flow, amounts: Value) -> Operand:
        """What multiplies its hazard."""
        if flow.acting != NOBODY:
            return self.members(amounts, flow.acting)
        shares = self._law.arrivals
        is_local = self._tables.transitions[flow.transition].arrives_everywhere
        return self._program.constant(shares > 0 if is_local else shares)

    def is_spontaneous(self, flow: Flow) -> bool:
        """Whether its hazard is the same in any state."""
        k, tables = flow.transition, self._tables
        if k == NOBODY:
            return True
        names_counts = any(isinstance(each, Count) for each in tables.hazards[k].variables)
        return tables.catalyst[k] == NOBODY and not names_counts

    def hazard(self, flow: Flow, amounts: Value, time: Value) -> Value:
        program, tables, k = self._program, self._tables, flow.transition
        values: dict[Any, Operand] = {**self._in_force.parameters, TIME: time}
        if k == NOBODY:
            cells: Any = self._geometry
            formula = tables.movement.diffusion_formulas(len(tables.names))[
                tables.owner[flow.source]
            ]
            usable = program.apply(
                codes.GUARD, program.formula(formula, values), 1, detail=len(tables.source)
            )
            return usable * self._in_each_regime(
                lambda each: program.constant(flow.links * travel_left(each, cells, flow.there))
            )
        values |= {each: self._variable(each, amounts) for each in tables.hazards[k].variables}
        rate = program.formula(tables.hazards[k], values)
        exposure, per_exposure = self._exposure(k, amounts)
        could = self.actors(flow, amounts) * exposure if tables.depends[k] else 1
        rate = program.apply(codes.GUARD, rate, could, detail=k) * self._in_force.scale[k]
        if tables.catalyst[k] == NOBODY or self._law.incidence != SATURATING:
            return rate * per_exposure * exposure
        z = self._law.neighbours
        missed = program.apply(Op.LOG, program.larger(1 - rate / z, 1e-16))
        return program.apply(codes.CHANCE, missed * -z * exposure)

    def _variable(self, variable: Any, amounts: Value) -> Value:
        tables, cells = self._tables, self._cells
        if not isinstance(variable, Count):
            return self._program.constant(self._start.attributes[variable])
        among = sparse.eye_array(cells)
        if variable.is_total:
            among = np.ones((1, cells))
        elif tables.groups > 1 and not variable.is_own:
            among = sparse.kron(
                sparse.eye_array(cells // tables.groups), np.ones((tables.groups,) * 2)
            )
        counted = tables.counted[tables.counts.index(variable)]
        return self._program.product(sparse.kron(counted[None], among), amounts)

    def _summed(self, weights: Bools, amounts: Value) -> Value:
        each_cell = sparse.kron(1.0 * weights[None], sparse.eye_array(self._cells))
        return self._program.product(each_cell, amounts)

    def _exposure(self, k: int, amounts: Value) -> tuple[Operand, Operand]:
        """As two factors, of which the second seldom changes."""
        program, tables, geometry = self._program, self._tables, self._geometry
        if (catalyst := tables.catalyst[k]) == NOBODY:
            return 1, 1
        catalysts = self._summed(tables.owner == tables.owner[catalyst], amounts)
        sizes = geometry.size if isinstance(geometry, Mixing) else geometry.sizes
        people = (
            program.constant(sizes) if self._keeps_people else self._summed(tables.people, amounts)
        )
        if isinstance(geometry, Cells):
            return self._in_each_regime(
                lambda each: exposure_in(program, each, self._channel[k], catalysts, people)
            ), 1
        source = tables.source[k]
        if self._whole and tables.owner[source] == tables.owner[catalyst]:
            catalysts = program.larger(catalysts - 1, 0)
        if not tables.per_contact:
            return catalysts, geometry.weight
        met = program.larger(people * geometry.weight - self._law.excluded, self._law.fewest_met)
        return catalysts, program.constant(geometry.weight) / met

    def _in_each_regime(self, find: Callable[[Regime], Value]) -> Value:
        program = self._program
        if len(self._regimes) == 1:
            return find(self._regimes[0][1])
        found = program.room(self._cells * program.lanes)
        program.assign(found, 0)
        for holds, regime in self._regimes:
            with program.only_if(holds):
                program.add_product(found, sparse.eye_array(self._cells), find(regime) * holds)
        return found
