"""Who infected whom in a well-mixed run.

The members of a compartment are interchangeable, so drawing them at random after the run is
exact, and leaves the run itself as it was. People are numbered as they first take part.
"""

import numpy as np

from epispace._arrays import Array, Ints
from epispace._compiling import inlined, kernel
from epispace.engines.common.problem import Arrays, Problem
from epispace.engines.common.random import below, new_stream, start_stream
from epispace.engines.common.start import Start
from epispace.model.tables import NOBODY


def name_individuals(arrays: Arrays, start: Start, problem: Problem) -> None:
    """Fill in ``event_person`` and ``event_by``: the catalyst, or the parent."""
    tables = problem.tables
    runs = arrays["event_run"]
    roles = np.stack([tables.source, tables.target, np.maximum(tables.catalyst, tables.parent)], 1)
    numbers, begins, lengths = np.unique(runs, return_index=True, return_counts=True)
    members = np.empty((start.compartments, 2 * lengths.max(initial=0) + 1), np.int32)
    stream = new_stream()
    key = ~problem.key
    for run, begin, length in zip(numbers, begins, lengths, strict=True):
        sizes = np.stack([start.totals, 0 * start.totals]).astype(np.int64)
        transition, person, by = (
            arrays[f"event_{name}"][begin : begin + length]
            for name in ("transition", "person", "by")
        )
        _name(roles, sizes, members, transition, person, by, stream, key, run)
    is_person = np.append(tables.people, False)[roles]  # what a reservoir holds is nobody
    arrays["event_person"][~is_person[:, :2].any(axis=1)[arrays["event_transition"]]] = NOBODY
    arrays["event_by"][~is_person[arrays["event_transition"], 2]] = NOBODY


@kernel
def _name(
    roles: Ints,
    sizes: Ints,
    members: Ints,
    transition: Ints,
    person: Ints,
    by: Ints,
    stream: Array,
    key: Array,
    run: int,
) -> None:
    """``sizes`` has two rows: each compartment's unnamed members, and its named ones."""
    start_stream(stream, key, run)
    named = 0
    for event in range(len(transition)):
        source, target, other = roles[transition[event]]
        person[event] = named if source == NOBODY else _take(sizes, members, source, named, stream)
        named += person[event] == named
        if other != NOBODY:
            by[event] = _take(sizes, members, other, named, stream)
            named += by[event] == named
            _put(sizes, members, other, by[event])
        if target != NOBODY:
            _put(sizes, members, target, person[event])


@inlined
def _take(sizes: Ints, members: Ints, compartment: int, new_name: int, stream: Array) -> int:
    chosen = below(stream, sizes[0, compartment] + sizes[1, compartment])
    if chosen >= sizes[1, compartment]:
        sizes[0, compartment] -= 1
        return new_name
    sizes[1, compartment] -= 1
    name = members[compartment, chosen]
    members[compartment, chosen] = members[compartment, sizes[1, compartment]]
    return name


@inlined
def _put(sizes: Ints, members: Ints, compartment: int, name: int) -> None:
    members[compartment, sizes[1, compartment]] = name
    sizes[1, compartment] += 1
