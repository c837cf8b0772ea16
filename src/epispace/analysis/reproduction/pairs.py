"""The pair equations while infection is rare.

A link is followed from the moment when its far end is infected until that end no longer is. What
crosses it makes a new case at the near end, who starts all their other links afresh, and this one
as it stands. So nobody infects the one who infected them, until that one can be infected again.
"""

import numpy as np
from scipy import sparse

from epispace._arrays import Bools, Floats
from epispace._memory import require_memory
from epispace.engines.common.formulas.arrays import RateField
from epispace.engines.common.start import Start
from epispace.engines.equations.closures import Graph
from epispace.errors import EpispaceError
from epispace.model.tables import NOBODY, Tables
from epispace.scenario.solving.next_generation import Linearised
from epispace.scenario.solving.two_generations import by_formula

_BYTES_OF_STATE = 600  # with its share of the factors of V, and of the search for ρ


def linearised_pairs(
    tables: Tables, graph: Graph, start: Start, chances: Floats, totals: Floats
) -> Linearised:
    """Its carriers are the pairs of a near and a far state, and its places are the links."""
    if by_formula(tables).any():
        raise EpispaceError(
            "R₀ of the pair approximation is not supported where infection is by a formula. Write "
            'it as a contact, like "S + I -> I + I : beta", or use another method.'
        )
    owner = np.repeat(np.arange(chances.shape[1]), np.diff(graph.first))
    reverse = np.lexsort((owner, graph.neighbour))
    links = len(owner)
    near = np.flatnonzero(_may_be_infected(tables, chances.sum(axis=1) > 0)).tolist()
    far = np.flatnonzero(tables.infected).tolist()
    states = {pair: k for k, pair in enumerate((a, c) for a in near for c in far)}
    require_memory(
        _BYTES_OF_STATE * len(states) * links,
        f"the pair equations of {links // 2:,} links",
        'Use the "deterministic" or "exact" method.',
    )
    gather = sparse.csr_array((np.ones(links), np.arange(links), graph.first))
    rates = [
        np.broadcast_to(r, chances.shape[1]) for r in RateField(tables, start)(0.0, totals, totals)
    ]
    leaving: list[tuple[int, int, Floats]] = []
    crossings = []

    def move(before: tuple[int, int], after: tuple[int, int], rate: Floats) -> None:
        leaving.append((states[before], states[before], rate))
        if after in states:
            leaving.append((states[after], states[before], -rate))

    for k, (source, target, met) in enumerate(
        zip(
            *(each.tolist() for each in (tables.source, tables.target, tables.catalyst)),
            strict=True,
        )
    ):
        catalysts = range(0) if met == NOBODY else range(met, met + tables.stages[met])
        felt = graph.weight * chances[catalysts].sum(axis=0)[graph.neighbour]
        elsewhere = graph.copies * (gather @ felt)[owner] - felt + (met == NOBODY)
        rate = rates[k][owner]
        for a, c in states:
            if c == source:
                hazard = rate * (elsewhere + graph.weight * (a in catalysts))
                move((a, c), (a, target), hazard[reverse])
            if a == source:
                is_changing = not chances[a].any()  # the susceptible are held as at time 0
                hazard = rate * (is_changing * elsewhere + graph.weight * (c in catalysts))
                move((a, c), (target, c), hazard)
                if tables.makes_case[k] and c in catalysts:
                    crossings.append((states[a, c], c, target, hazard))
    around = {a: chances[a][owner] for a in near if chances[a].any()}

    def infect(time_spent: Floats) -> Floats:
        spent = time_spent.reshape(len(states), links)
        cases = np.zeros_like(spent)
        for state, infector, target, hazard in crossings:
            crossed = hazard * spent[state]
            by_others = (graph.copies * (gather @ crossed)[owner] - crossed)[reverse]
            for a, chance in around.items():
                cases[states[a, target]] += chance * by_others
            if (infector, target) in states:
                cases[states[infector, target]] += crossed[reverse]
        return cases.ravel()

    size = len(states) * links
    rows, columns = (
        np.array([each[end] for each in leaving], int)[:, None] * links + np.arange(links)
        for end in (0, 1)
    )
    values = np.ravel([each[2] for each in leaving])
    matrix = sparse.csc_array((values, (rows.ravel(), columns.ravel())), (size, size))
    return Linearised(matrix, infect, matrix.diagonal().reshape(len(states), links))


def _may_be_infected(tables: Tables, is_present: Bools) -> Bools:
    """Now or later. Only then does the near end's state matter; or if it acts on the infected."""
    found = np.isin(
        tables.owner,
        tables.owner[tables.catalyst[(tables.catalyst != NOBODY) & tables.infected[tables.source]]],
    )
    found[tables.source[tables.makes_case]] = True
    for _ in range(tables.compartments):
        found[tables.source[found[tables.target]]] = True
    return found | is_present
