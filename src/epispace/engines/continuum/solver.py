"""Solves a model in a continuum: drives the compiled steps, and supplies sums by FFT."""

import math
from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from epispace._arrays import Floats
from epispace.engines.common.interventions.crossing import Watch, first_crossing, watching
from epispace.engines.common.interventions.equations import Stretch, solved
from epispace.engines.common.knots import turning_points
from epispace.engines.common.problem import Arrays, Batch, Problem, check_stop
from epispace.engines.common.start import Start
from epispace.engines.continuum import stepping
from epispace.engines.continuum.climb import climb_for, note_end
from epispace.engines.continuum.slope import (
    SUPPLIED,
    Fields,
    Mesh,
)
from epispace.engines.continuum.terms import force_stencil, mesh_of, should_be_smooth, terms_of
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY
from epispace.spaces.places.continuum import Domain
from epispace.spaces.places.reach import Reach, cut_sum

_ROUGH_SHARE = 0.02  # of the outbreak; a sharp start smooths out in less


def solve_continuum(domain: Domain, start: Start, problem: Problem, batch: Batch) -> Arrays:
    """Also gives ``refinement``: by what factor the cells should grow in number, or 1."""
    solver = _Solver(domain, problem, batch)
    densities = start.expected(problem.key) / domain.cell_area
    arrays = solved(solver.solve, densities, domain.cell_area, start, problem)
    clock = solver.clock[0]
    refinement = 1.0
    if clock["rough_time"] > _ROUGH_SHARE * solver.active_until:
        refinement = (4 * clock["roughest"] / stepping.ROUGH) ** (1 / 4)
    return arrays | {"refinement": np.array([refinement])}


class _Solver:
    """What lasts through a run, from one stretch to the next."""

    def __init__(self, domain: Domain, problem: Problem, batch: Batch) -> None:
        self._domain = domain
        self._problem = problem
        self._batch = batch
        self._mesh = mesh_of(domain.grid)
        self._reach = domain.reach() if domain.kernel.by_distance else None
        self._largest = np.zeros(problem.tables.compartments)
        self.clock = np.zeros(1, stepping.CLOCK)
        self.active_until = 0.0  # the last time at which there was much infection

    def solve(self, stretch: Stretch) -> Iterator[tuple[float, Floats, Floats]]:
        sums = _Sums(self._domain, self._mesh, self._reach, stretch)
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
                    yield crossing, there.stage[:, self._mesh.cell], there.flows[1]
                    return
                clock["is_cleared"] = True
            if time == stretch.times[-1]:
                self._close(stretch, work, time, work.flows[1])
            yield time, work.stage[:, self._mesh.cell], work.flows[1]

    def _close(self, stretch: Stretch, work: stepping.Work, time: float, flows: Floats) -> None:
        stretch.trend[0] = note_end(work.climb, time, flows)
        self.active_until = max(self.active_until, float(work.climb.active_until[0]))

    def _totals(self, densities: Floats) -> Floats:
        return densities[:, self._mesh.cell].sum(axis=1) * self._domain.cell_area

    def _work(self, stretch: Stretch, sums: "_Sums") -> stepping.Work:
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
        return stepping.Work(
            clock=self.clock,
            state=state,
            stage=np.zeros_like(state),
            change=np.zeros_like(state),
            lower=np.zeros_like(state),
            flows=np.zeros((3, len(tables.source))),
            rates=tables.rates(stretch.begin).copy(),
            largest=self._largest,
            climb=climb_for(stretch, self._domain.cell_area),
            turns=np.append(turns, np.inf),
            faintest=np.where(tables.seeds, faintest, np.inf),
            shortest=1e-10 * tables.varies_in_time,
            smooth=should_be_smooth(self._mesh, sums.terms, state),
            totals=np.zeros(len(state)),
            cell_area=self._domain.cell_area,
            asks=sums.are_needed or tables.varies_in_time,
            tolerance=stepping.FORCED_TOLERANCE if tables.varies_in_time else stepping.TOLERANCE,
            longest=min(step or until, stretch.longest_step),
            until=until,
            scale=float(state.sum(axis=0).max()),
        )

    def _advance(self, sums: "_Sums", work: stepping.Work, watch: Watch, time: float) -> int:
        clock = work.clock[0]
        given = self._mesh, sums.terms, sums.fields, work, watch, float(time), self._batch.stop
        while (outcome := stepping.advance(*given)) == stepping.ASKING:
            work.rates[:] = sums.tables.rates(min(float(clock["stage_time"]), work.until))
            sums.supply(work.stage)
        check_stop(self._batch)
        if outcome == stepping.FAILED:
            raise EpispaceError(
                f"the equations cannot be solved past t = {clock['time']:.6g}: the solution "
                "blows up, or needs too many steps. Lower the rates or forces, use fewer "
                "cells, or stop earlier."
            )
        return outcome


class _Sums:
    """A stretch's terms, and the sums over kernels that the compiled steps cannot make."""

    def __init__(self, domain: Domain, mesh: Mesh, reach: Reach | None, stretch: Stretch) -> None:
        self.tables = stretch.tables
        self.terms = terms_of(domain, stretch.tables, mesh, reach)
        if stretch.cuts:
            self.terms = self.terms._replace(contact=SUPPLIED)
        places = len(mesh.inside)
        self.fields = Fields(
            np.zeros((len(self.terms.watched), places)),
            np.zeros((len(self.terms.carried), len(mesh.stride), places)),
            np.zeros((2, places)),
        )
        self._cell = mesh.cell
        self._met = reach or (lambda values: values)
        self._exposure = cut_sum(self._met, stretch.contact_left)
        axes = [axis for axis, n in enumerate(domain.grid.shape) if n > 1]
        on_a_plane = stretch.tables.forces if len(domain.grid.shape) > 1 else ()
        self._pushes = [
            (force, place, force_stencil(domain.grid, force, axis))
            for force in on_a_plane
            for place, axis in enumerate(axes)
        ]
        self.are_needed = bool(self._pushes or self.terms.contact == SUPPLIED)

    def supply(self, stage: Floats) -> None:
        terms, fields, cell = self.terms, self.fields, self._cell
        if terms.contact == SUPPLIED:
            densities = stage[:, cell]
            for met, catalyst in zip(fields.met, terms.watched, strict=True):
                if catalyst == NOBODY:
                    met[cell] = self._met(densities.sum(axis=0))
                else:
                    met[cell] = self._exposure(densities[catalyst])
        if self._pushes:
            fields.velocity[:] = 0
        for force, axis, stencil in self._pushes:
            carried = np.searchsorted(terms.carried, force.on)
            fields.velocity[carried, axis, cell] += stencil(stage[force.by, cell])
