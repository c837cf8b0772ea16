"""A well-mixed population as one group, whose equations have a compiled solver.

It is ten times as fast, and holds its error to 1e-7 in place of 1e-10. So it serves where each of
many runs has other parameters.
"""

from dataclasses import replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from epispace.engines.common.start import Start
from epispace.model.tables import Tables
from epispace.spaces.geometry import Mixing
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.kernels import Kernel
from epispace.spaces.places.reach import Layout
from epispace.spaces.places.strata import GroupContact, Strata

_starts: WeakKeyDictionary[Start, Start] = WeakKeyDictionary()


def as_one_group(mixing: Mixing, start: Start, tables: Tables) -> tuple[Cells, Start] | None:
    """None where that would be another model, or no faster."""
    is_alike = tables.people.all() and (
        mixing.weight and not mixing.excluded if tables.per_contact else tables.keeps_population
    )
    if not (is_alike and tables.are_rates_constant and not tables.movement.given):
        return None
    if start not in _starts:
        _starts[start] = replace(start, capacity=np.full(1, float(start.size)))
    size = float(start.totals.sum())
    return _cells(size, 1.0 if tables.per_contact else mixing.weight * size), _starts[start]


@lru_cache(maxsize=4)
def _cells(size: float, contacts: float) -> Cells:
    one_place = Layout(np.zeros(1), np.zeros(1), False, np.ones(1, bool), None)
    strata = Strata(GroupContact((), np.full((1, 1, 1), contacts)))
    return Cells(one_place, Kernel("local"), np.full(1, size), strata)
