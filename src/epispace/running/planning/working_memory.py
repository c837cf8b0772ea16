"""The memory that an engine works in, besides what it records.

The numbers of bytes are measured peaks, which tests/running/test_room.py holds them to.
"""

import math
from typing import NamedTuple

import numpy as np

from epispace._memory import Memory
from epispace.engines.common.unfolding import unfolded_for
from epispace.model.tables import NOBODY, Tables
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import State, Time
from epispace.running.planning.outbreak_size import FEW, likely_outbreak, most_sites_reached
from epispace.spaces.geometry import BYTES_TO_LINK, Links, Mixing, Rooms, Sites
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.continuum import Domain
from epispace.spaces.places.reach import BYTES_TO_WEIGH, MOST_PAIRS

_PER_EQUATION = 220  # the stages of Runge and Kutta, their interpolant, and temporaries
_PER_PERSON = 80  # a state, a clock, two places on the agenda, and what finds the peak
_IN_ONE_ROOM = 64  # a stay and a seat
_HUGE_PAGE = 2**21  # what one write to a large array may bring into memory


class Working(NamedTuple):
    shared: float  # built once, for all threads
    each: Memory  # for each thread


def working_memory(job: Job) -> Working:
    geometry = job.geometry
    tables = _tables(job)
    if isinstance(geometry, Mixing) and job.task.method.state is State.PEOPLE:
        return _in_use(
            _IN_ONE_ROOM * job.start.size, (_PER_PERSON + 36 + _tracing(job)) * job.start.size
        )
    if isinstance(geometry, Mixing):
        return _in_use(0, _timers(job))
    if isinstance(geometry, Cells):
        return _among_patches(job, geometry)
    if isinstance(geometry, Domain):
        has_sums = geometry.kernel.by_distance or bool(tables.forces)
        return _in_use(0, len(geometry.density) * (75 + 75 * tables.compartments + 100 * has_sums))
    is_plain = job.start.is_homogeneous(tables)
    if isinstance(geometry, Sites) and job.task.method.state is State.PEOPLE and is_plain:
        return Working(0, _on_lattice(job, geometry))
    size = job.start.size
    links = 2 * len(geometry.shape) * size if isinstance(geometry, Sites) else 0
    if job.task.method.state is State.PEOPLE:
        return _in_use(
            BYTES_TO_LINK * links,
            size
            * (_PER_PERSON + 20 * (not is_plain) + 8 * len(tables.drawn_traits) + _tracing(job)),
        )
    assert not isinstance(geometry, Rooms)
    if _is_one_node(job, geometry):
        return _in_use(0, 0)
    ends = links if isinstance(geometry, Sites) else len(geometry.neighbour)
    pairs = ends * tables.compartments**2 if job.task.method.name == "pair" else 0
    # What it takes to make a lattice's links is given back before the equations are set up.
    return _in_use(6 * links, _equations(job, size) + _PER_EQUATION * pairs + 24 * ends)


def _tracing(job: Job) -> float:
    """For each person: their offer and their past, and their standing with each test or trace."""
    services = sum(each.service is not None for each in job.start.actions)
    return 48 + 32 * services if services else 0


def _tables(job: Job) -> Tables:
    """With the hidden stages, if the method has them."""
    tables = job.task.problem.tables
    found = unfolded_for(tables, job.geometry, job.task.method.has_timers)
    return found.tables if found else tables


def _in_use(shared: float, each: float) -> Working:
    return Working(shared, Memory(each, each))


def _equations(job: Job, places: int) -> float:
    tables = _tables(job)
    return places * (_PER_EQUATION * tables.compartments + 16 * len(tables.source))


def _is_one_node(job: Job, geometry: Links | Sites) -> bool:
    """Where all are alike and are treated alike, the equations of one stand for all."""
    start = job.start
    if not start.is_uniform or start.has_targeted_cuts:
        return False
    if any(action.pool is not None for action in start.actions):
        return False
    if isinstance(geometry, Sites):
        return all(geometry.periodic) and min(geometry.shape) > 2
    has_one_weight = not len(geometry.weight) or np.ptp(geometry.weight) == 0
    return bool(has_one_weight and np.ptp(np.diff(geometry.first)) == 0)


def _timers(job: Job) -> float:
    """One for each of those who are infected at once: about a quarter of the cases."""
    has_many = job.start.size > FEW and _tables(job).has_durations
    return 12 * likely_outbreak(job).cases / 4 if has_many else 0


def _among_patches(job: Job, cells: Cells) -> Working:
    tables = _tables(job)
    time = job.task.method.time
    patches = len(cells.sizes)
    pairs = _pairs_held(cells, is_exact=time is Time.EVENTS)
    shared = (BYTES_TO_WEIGH if cells.kernel.by_distance else 35) * pairs + 90 * patches
    shared += 350 * patches * tables.diffuses
    if cells.migrates and time is Time.STEPS:
        shared += 64 * cells.hops.nnz * tables.compartments
    if time is Time.EQUATIONS:
        return _in_use(shared, _equations(job, patches))
    copies = 12 * pairs * (2 if time is Time.EVENTS else 1)
    turnover = 24 * tables.compartments * bool(job.task.problem.pace)
    moves = (64 * len(tables.source) + 80 * bool(cells.strata)) * (time is Time.STEPS)
    return _in_use(shared, patches * (80 + 16 * tables.compartments + turnover + moves) + copies)


def _pairs_held(cells: Cells, is_exact: bool) -> float:
    """Those among irregular places are known only as they are weighed, and are checked then."""
    grid = cells.layout.grid
    patches = cells.shape[0]
    if cells.kernel.name == "local":
        return patches
    if grid is not None and cells.kernel.name == "neighbours":
        return patches * (1 + 2 * len(grid.shape))
    if not is_exact or grid is None or cells.layout.degrees:
        return 0
    cutoff = cells.kernel.cutoff(1e-10)
    box = math.prod(min(2 * cutoff / step + 1, n) for n, step, _ in zip(*grid, strict=True))
    return min(0.75 * box * patches, MOST_PAIRS)


def _on_lattice(job: Job, sites: Sites) -> Memory:
    """Every array spans the lattice, but only the part that an outbreak touches takes memory."""
    tables = job.task.problem.tables
    start = job.start
    is_contact = tables.catalyst != NOBODY
    listed = {*tables.source[~is_contact], *tables.catalyst[is_contact]}
    listed |= {*np.flatnonzero(tables.infected)}
    by_site = 6 if listed & {*tables.source[is_contact]} else 2
    in_lists = 4 + 4 * len(listed)
    addresses = start.size * (6 + in_lists)
    if start.size <= FEW or start.background in listed:
        return Memory(start.size * (by_site + in_lists), addresses)
    touched = most_sites_reached(job, sites)
    # Runs share the arrays, and each may start somewhere else.
    seeds = sum(
        min(group.number * job.runs, start.size if group.pool is None else len(group.pool))
        for group in start.groups
    )
    rows = min(touched.across, touched.sites) * start.size / sites.shape[0]
    spanned = start.size if start.background else min(seeds * (rows + 2 * _HUGE_PAGE), start.size)
    return Memory(by_site * spanned + in_lists * touched.sites, addresses)
