"""Who is infected as each run among individuals begins.

Those who never change and infect nobody leave no event. Placing people is the first use of a run's
random stream, so it can be done again afterwards, at no cost to the engines.
"""

import numpy as np

from epispace._arrays import Array, Bools, Ints
from epispace._compiling import kernel
from epispace.engines.common.problem import Problem
from epispace.engines.common.random import new_stream, start_stream
from epispace.engines.common.start import Placing, Start, place


def first_infected(start: Start, problem: Problem, first: int, numbers: Ints) -> Ints:
    """Their positions, run after run from the run ``first``. ``numbers`` are how many each has."""
    infected = problem.tables.infected
    if start.earlier is not None:
        states = start.earlier.states
        if len(states) == 1:
            return np.tile(np.flatnonzero(infected[states[0]]), len(numbers))
        return np.nonzero(infected[states[first : first + len(numbers)]])[1]
    found = np.empty(numbers.sum(), np.int64)
    state, taken = np.empty(start.size, np.int8), np.zeros(start.size, np.uint8)
    placed = np.empty(start.size, np.int32)
    runs = first, first + len(numbers)
    _place_again(
        start.placing, infected, state, taken, placed, new_stream(), problem.key, runs, found
    )
    return found


@kernel
def _place_again(
    placing: Placing,
    infected: Bools,
    state: Array,
    taken: Array,
    placed: Ints,
    stream: Array,
    key: Array,
    runs: tuple[int, int],
    found: Ints,
) -> None:
    listed = 0
    for run in range(runs[0], runs[1]):
        start_stream(stream, key, run)
        count = place(placing, state, taken, placed, stream)
        for person in range(len(state) if infected[placing.background] else 0):
            if not taken[person]:
                found[listed] = person
                listed += 1
        for person in placed[:count]:
            taken[person] = 0
            if infected[state[person]]:
                found[listed] = person
                listed += 1
