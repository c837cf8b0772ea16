"""The pair equations while infection is rare.

A link is followed from the moment when its far end is infected until that end no longer is. What
crosses it makes a new case at the near end, who starts all their other links afresh, and this one
as it stands. So nobody infects the one who infected them, until that one can be infected again.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from epispace._arrays import Bools, Floats, Ints
from epispace._memory import require_memory
from epispace.analysis.reproduction.paths import leading_to, may_be_infected
from epispace.analysis.reproduction.renewal import Stays
from epispace.analysis.reproduction.stays import Stay
from epispace.engines.common.formulas.arrays import RateField, seen
from epispace.engines.common.start import Start
from epispace.engines.equations.closures import Graph
from epispace.model.formulas.expression import TIME
from epispace.model.tables import NOBODY, Tables
from epispace.scenario.solving.next_generation import Linearised
from epispace.scenario.solving.two_generations import by_formula

_STEP = 1e-30
_BYTES_OF_STATE = 600  # with its share of the factors of V, and of the search for ρ


def linearised_pairs(
    tables: Tables, graph: Graph, start: Start, chances: Floats, totals: Floats
) -> tuple[Linearised, Stays]:
    """Its carriers are the pairs of a near and a far state, and its places are the links."""
    nodes = chances.shape[1]
    owner: Ints
    owner, neighbour = np.repeat(np.arange(nodes), np.diff(graph.first)), graph.neighbour
    reverse, weight = np.lexsort((owner, neighbour)), graph.weight
    real = len(owner)
    formulas = np.flatnonzero(by_formula(tables)).tolist()
    if formulas:  # they count the infected, whom a link of no weight from each to themself holds
        owner, neighbour = (np.append(each, np.arange(nodes)) for each in (owner, neighbour))
        reverse = np.append(reverse, real + np.arange(nodes))
        weight = np.append(weight, np.zeros(nodes))
    links = len(owner)
    near = np.flatnonzero(_matters(tables) | chances.any(axis=1)).tolist()
    far = np.flatnonzero(tables.infected).tolist()
    states = {pair: k for k, pair in enumerate((a, c) for a in near for c in far)}
    require_memory(
        _BYTES_OF_STATE * len(states) * links,
        f"the pair equations of {links // 2:,} links",
        'Use the "deterministic" or "exact" method.',
    )
    gather = sparse.csr_array((np.ones(links), (owner, np.arange(links))), (nodes, links))
    field = RateField(tables, start)
    rates = [np.broadcast_to(rate, nodes) for rate in field(0.0, totals, totals)]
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
        felt = weight * chances[catalysts].sum(axis=0)[neighbour]
        elsewhere = graph.copies * (gather @ felt)[owner] - felt + (met == NOBODY)
        rate = rates[k][owner]
        for a, c in states:
            if c == source:
                hazard = rate * (elsewhere + weight * (a in catalysts))
                move((a, c), (a, target), hazard[reverse])
            if a == source:
                is_changing = not chances[a].any()  # the susceptible are held as at time 0
                hazard = rate * (is_changing * elsewhere + weight * (c in catalysts))
                move((a, c), (target, c), hazard)
                if tables.makes_case[k] and c in catalysts:
                    crossings.append((states[a, c], c, target, hazard))
    around = {a: chances[a][owner] for a in near if chances[a].any()}

    def by_formulas(spent: Floats) -> Iterator[tuple[int, Floats]]:
        """The new cases of each at each node, by a complex step."""
        counts = np.bincount([c for _, c in states], spent[:, real:].sum(axis=1), len(totals))
        step = _STEP / max(abs(counts).max(), _STEP)
        for k in formulas:
            nudged = [
                field(0.0, *[totals + 1j * step * abs(counts) * (sign * counts > 0)] * 2)[k]
                for sign in (1, -1)
            ]
            slope = np.imag(nudged[0] - nudged[1]) / step * start.size / nodes
            yield int(tables.target[k]), chances[tables.source[k]] * slope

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
        for target, caused in by_formulas(spent) if formulas else ():
            for a, chance in around.items():
                cases[states[a, target]] += chance * caused[neighbour]
        return cases.ravel()

    size = len(states) * links
    rows, columns = (
        np.array([each[end] for each in leaving], int)[:, None] * links + np.arange(links)
        for end in (0, 1)
    )
    entries = np.ravel([each[2] for each in leaving])
    matrix = sparse.csc_array((entries, (rows.ravel(), columns.ravel())), (size, size))
    exits = matrix.diagonal().reshape(len(states), links)
    values: dict[Any, Any] = {**tables.parameters, **seen(tables, totals, totals), TIME: 0.0}
    values |= {name: column[neighbour] for name, column in start.attributes.items()}
    stays = {}
    for (a, c), state in states.items():
        if c in _timed(tables):
            change = np.stack([tables.change[:, d] * (b == a) for b, d in states], axis=1)
            stays[state] = Stay(tables, c, values, exits[state], drawn=False), change
    return Linearised(matrix, infect, exits), stays


def needs_stages(tables: Tables) -> bool:
    """Whether the clocks of both ends may run at once. Otherwise a stay is taken as a whole."""
    return bool(_matters(tables)[_timed(tables)].any())


def _timed(tables: Tables) -> Ints:
    return tables.source[[bool(each.duration) for each in tables.transitions]]


def _matters(tables: Tables) -> Bools:
    """The states of the near end that may yet be infected, or act on the infected."""
    acting = tables.catalyst[(tables.catalyst != NOBODY) & tables.infected[tables.source]]
    return may_be_infected(tables) | leading_to(tables, np.isin(tables.owner, tables.owner[acting]))
