"""Solves a model in a continuum: drives the compiled steps, and supplies sums by FFT."""

import math
from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from epispace._arrays import Floats
from epispace.engines.common.interventions.crossing import Watch, first_crossing, watching
from epispace.engines.common.interventions.equations import Stretch, solved
from epispace.engines.common.interventions.schedule import SAME_TIME
from epispace.engines.common.knots import before_jump, turning_points
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.start import Start
from epispace.engines.continuum import stepping
from epispace.engines.continuum.climb import climb_for, note_end
from epispace.engines.continuum.supplier import Supplier
from epispace.engines.continuum.terms import mesh_of, should_be_smooth
from epispace.errors import EpispaceError
from epispace.spaces.places.continuum import Domain

_ROUGH_SHARE = 0.02  # of the outbreak; a sharp start smooths out in less


def solve_continuum(domain: Domain, start: Start, problem: Problem, batch: Batch) -> Arrays:
    """Also gives ``refinement``: by what factor the cells should grow in number, or 1."""
    solver = _Solver(domain, start, problem, batch)
    densities = start.expected(problem.key) / domain.cell_area
    arrays = solved(solver.solve, densities, domain.cell_area, start, problem)
    clock = solver.clock[0]
    refinement = 1.0
    if clock["rough_time"] > _ROUGH_SHARE * solver.active_until:
        refinement = (4 * clock["roughest"] / stepping.ROUGH) ** (1 / 4)
    return arrays | {"refinement": np.array([refinement])}


class _Solver:
    """What lasts through a run, from one stretch to the next."""

    def __init__(self, domain: Domain, start: Start, problem: Problem, batch: Batch) -> None:
        self._start = start
        self._domain = domain
        self._problem = problem
        self._batch = batch
        self._mesh = mesh_of(domain)
        self._reach = domain.reach() if domain.kernel.by_distance else None
        self._largest = np.zeros(problem.tables.compartments)
        self.clock = np.zeros(1, stepping.CLOCK)
        self.active_until = 0.0  # the last time at which there was much infection

    def solve(self, stretch: Stretch) -> Iterator[tuple[float, Floats, Floats]]:
        sums = Supplier(self._domain, self._mesh, self._reach, stretch, self._start)
        work = self._work(stretch, sums)
        watch = watching(stretch.levels, self._totals(work.state))
        clock = work.clock[0]

        def ahead(time: float) -> stepping.Work:
            """A side step from the start of the step under way, which stays as it is."""
            if time <= clock["time"]:
                return work._replace(stage=work.state, flows=work.flows[[0, 0]])
            copy = deepcopy(work)
            self._advance(sums, copy, watch._replace(levels=watch.levels[:0]), time)
            return copy

        for time in stretch.times:
            while self._advance(sums, work, watch, time) == stepping.NEAR_LEVEL:
                step = clock["time"], min(clock["time"] + clock["length"], time)
                crossing = first_crossing(watch, lambda t: self._totals(ahead(t).stage), *step)
                if crossing is not None:
                    there = ahead(crossing)
                    self._close(stretch, work, crossing, there.flows[1])
                    yield crossing, there.stage[:, self._mesh.cell], there.flows[1, :-1]
                    return
                clock["is_cleared"] = True
            if time == stretch.times[-1]:
                self._close(stretch, work, time, work.flows[1])
            yield time, work.stage[:, self._mesh.cell], work.flows[1, :-1]

    def _close(self, stretch: Stretch, work: stepping.Work, time: float, flows: Floats) -> None:
        stretch.trend[0] = note_end(work.climb, time, flows)
        self.active_until = max(self.active_until, float(work.climb.active_until[0]))

    def _totals(self, densities: Floats) -> Floats:
        return densities[:, self._mesh.cell].sum(axis=1) * self._domain.cell_area

    def _work(self, stretch: Stretch, sums: Supplier) -> stepping.Work:
        tables = stretch.tables
        step = self._problem.step
        until = float(self._problem.times[-1])
        state = np.zeros((tables.compartments, len(self._mesh.inside)))
        state[:, self._mesh.cell] = stretch.amounts
        clock = self.clock[0]
        clock["time"] = stretch.begin
        clock["proposed"] = math.inf
        clock["turn"] = 0
        turns = turning_points(tables, until, stretch.begin, float(stretch.times[-1]))
        seeds = state[tables.seeds].max(axis=1, initial=0)
        faintest = 0 if stretch.may_return else 1e-8 * seeds[seeds > 0].min(initial=np.inf)
        rates = np.zeros(len(tables.source))
        sums.supply_rates(stretch.begin, state, rates, is_kept=True)
        return stepping.Work(
            clock=self.clock,
            state=state,
            stage=np.zeros_like(state),
            change=np.zeros_like(state),
            lower=np.zeros_like(state),
            flows=np.zeros((3, len(tables.source) + 1)),
            rates=rates,
            largest=self._largest,
            climb=climb_for(stretch, self._domain.cell_area),
            turns=np.append(turns, np.inf),
            faintest=np.where(tables.seeds, faintest, np.inf),
            shortest=1e-10 * tables.varies_in_time,
            smooth=should_be_smooth(self._mesh, sums.terms, sums.fields, state),
            totals=np.zeros(len(state)),
            cell_area=self._domain.cell_area,
            asks=sums.is_needed,
            tolerance=stepping.FORCED_TOLERANCE if tables.varies_in_time else stepping.TOLERANCE,
            longest=min(step or until, stretch.longest_step),
            until=until,
            scale=float(np.nanmax(sums.terms.held, initial=state.sum(axis=0).max())),
        )

    def _advance(self, sums: Supplier, work: stepping.Work, watch: Watch, time: float) -> int:
        clock = work.clock[0]
        given = self._mesh, sums.terms, sums.fields, work, watch, float(time), self._batch.stop
        while (outcome := stepping.advance(*given)) == stepping.ASKING:
            now = min(float(clock["stage_time"]), work.until)
            if sums.tables.jumps_in_time:
                is_within = clock["stage"] > 0
                now = (
                    min(now, before_jump(work.turns[clock["turn"]]))
                    if is_within
                    else now * (1 + SAME_TIME)
                )
            sums.supply_rates(now, work.stage, work.rates, is_kept=clock["stage"] == 0)
            sums.supply_sums(work.stage)
        check_stop(self._batch)
        if outcome == stepping.FAILED:
            raise EpispaceError(
                f"the equations cannot be solved past t = {clock['time']:.6g}: the solution "
                "blows up, or needs too many steps. Lower the rates or forces, use fewer "
                "cells, or stop earlier."
            )
        return outcome
