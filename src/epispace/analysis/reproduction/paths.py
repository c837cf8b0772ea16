"""Where a model's transitions can take somebody."""

import numpy as np

from epispace._arrays import Bools
from epispace.model.tables import NOBODY, Tables


def leading_to(tables: Tables, ends: Bools, by: Bools | None = None) -> Bools:
    """The compartments from which some of the transitions lead to the ``ends``, and those."""
    is_move = (tables.source != NOBODY) & (tables.target != NOBODY) & (True if by is None else by)
    found = ends.copy()
    for _ in range(tables.compartments):
        found[tables.source[is_move & found[tables.target]]] = True
    return found


def may_be_infected(tables: Tables) -> Bools:
    """Per compartment: now or later."""
    return leading_to(tables, np.isin(range(tables.compartments), tables.source[tables.makes_case]))


def reinfects(tables: Tables) -> bool:
    """Whether a case can catch it again. A relapse is not that."""
    is_caught = tables.makes_case & ((tables.catalyst != NOBODY) | tables.depends)
    catching = np.isin(range(tables.compartments), tables.source[is_caught])
    return bool(leading_to(tables, catching)[tables.infected].any())


def takes_turns(tables: Tables) -> bool:
    """Whether there are hosts and vectors: no contact makes a case like the one who was met."""
    infections = np.flatnonzero(tables.makes_case & (tables.catalyst != NOBODY))
    ends = tables.catalyst[:, None] == np.arange(tables.compartments)
    is_alike = [
        leading_to(tables, ends[k], ~tables.makes_case)[tables.target[k]] for k in infections
    ]
    return len(infections) > 1 and not any(is_alike)
