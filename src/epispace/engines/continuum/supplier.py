"""What Python works out for the compiled steps: sums by FFT, and rates that are fields."""

import numpy as np

from epispace._arrays import Floats
from epispace.engines.common.formulas.arrays import EXPLICIT_RAMP, RateField, with_smooth_tests
from epispace.engines.common.interventions.equations import Stretch
from epispace.engines.common.start import Start
from epispace.engines.continuum.slope import SUPPLIED, Fields, Mesh
from epispace.engines.continuum.terms import force_stencil, terms_of
from epispace.model.tables import NOBODY
from epispace.spaces.places.continuum import Domain
from epispace.spaces.places.reach import Reach, cut_sum


class Supplier:
    """For one stretch, whose terms it holds."""

    def __init__(
        self, domain: Domain, mesh: Mesh, reach: Reach | None, stretch: Stretch, start: Start
    ) -> None:
        self.tables = stretch.tables
        self.terms = terms_of(domain, stretch.tables, mesh, reach)
        if stretch.cuts:
            self.terms = self.terms._replace(contact=SUPPLIED)
        places = len(mesh.inside)
        self.fields = Fields(
            np.zeros((len(self.terms.watched), places)),
            np.zeros((len(self.terms.carried), len(mesh.stride), places)),
            np.zeros((2, places)),
            np.zeros(((self.terms.row != NOBODY).sum(), places)),
        )
        self._mesh = mesh
        self._domain = domain
        self._field = RateField(with_smooth_tests(self.tables, EXPLICIT_RAMP), start)
        self._rates_change = self.tables.varies_in_time or self._field.changes
        self._has_rates = False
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
        self.is_needed = bool(self._pushes or self.terms.contact == SUPPLIED or self._rates_change)

    def supply_rates(self, time: float, stage: Floats, out: Floats, *, is_kept: bool) -> None:
        """Of a rate that is a field, ``out`` gets the largest."""
        if self._has_rates and not self._rates_change:
            return
        self._has_rates = True
        if not len(self.fields.rates):
            out[:] = self.tables.rates(time)
            return
        mesh, is_open = self._mesh, self._domain.is_open
        densities = np.maximum(stage[:, mesh.cell], 0)
        totals = densities.sum(axis=1) * self._domain.cell_area
        rates = self._field(time, totals, densities)
        if is_kept and self._field.is_suspect:
            self._field.check(time, totals, densities)
        for k, row in enumerate(self.terms.row.tolist()):
            if row == NOBODY:
                out[k] = rates[k]
                continue
            field = self.fields.rates[row]
            field[mesh.cell] = rates[k] * is_open
            field[mesh.ghost] = field[mesh.twin]
            out[k] = field.max()
        self.terms.diffusion[self.tables.source[self.tables.is_hop]] = out[self.tables.is_hop]

    def supply_sums(self, stage: Floats) -> None:
        terms, fields, cell = self.terms, self.fields, self._cell
        if terms.contact == SUPPLIED:
            densities = stage[:, cell]
            for met, catalyst in zip(fields.met, terms.watched, strict=True):
                if catalyst == NOBODY:
                    met[cell] = self._met(densities[self.tables.people].sum(axis=0))
                else:
                    stages = densities[catalyst : catalyst + terms.stages[catalyst]]
                    met[cell] = self._exposure(stages.sum(axis=0))
        if self._pushes:
            fields.velocity[:] = 0
        for force, axis, stencil in self._pushes:
            carried = np.searchsorted(terms.carried, force.on)
            fields.velocity[carried, axis, cell] += stencil(stage[force.by, cell])
