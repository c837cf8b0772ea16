"""How many an outbreak reaches, as far as that can be told before it is run."""

import math
from typing import NamedTuple

import numpy as np

from epispace._limits import check_limit
from epispace.model.tables import NOBODY
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import State, Time
from epispace.spaces.geometry import Mixing, Sites

FEW = 10**6  # individuals, among whom even the largest outbreak is no burden
_SURE = 30  # a bound fails with a chance of about exp(-30)


class Reached(NamedTuple):
    sites: float
    across: float  # around one first case, along an axis


class Outbreak(NamedTuple):
    cases: float  # if it takes off
    chance: float  # that it does


def check_cases(job: Job) -> None:
    """Refuse an exact run through so many individuals that it would take hours or days."""
    if job.start.size > FEW and _counts_one_by_one(job):
        unless = ", unless interventions stop it" if job.start.actions else ""
        check_limit(
            "cases",
            float(f"{_unhindered(job).cases:.2g}"),
            f"an exact run among {job.start.size:,} individuals could make {{}} cases one by "
            f"one{unless}",
            'Use the "binomial" or "deterministic" method or a smaller population',
        )


def likely_outbreak(job: Job) -> Outbreak:
    """In an exact, well-mixed run that nothing hinders; otherwise none, since it cannot be told."""
    tables = job.task.problem.tables
    is_hindered = job.start.actions or tables.varies_in_time or tables.depends.any()
    if is_hindered or not (isinstance(job.geometry, Mixing) and _counts_one_by_one(job)):
        return Outbreak(0, 0)
    return _unhindered(job)


def _counts_one_by_one(job: Job) -> bool:
    return job.task.method.time is Time.EVENTS and job.task.method.state is State.COUNTS


def _unhindered(job: Job) -> Outbreak:
    """As if well mixed. It errs low: cases grow at their first rate up to the share 1 - 1 / R0."""
    start = job.start
    tables = job.task.problem.tables
    until = float(job.task.problem.times[-1])
    if not (first := float(start.totals @ tables.infected)):
        return Outbreak(0, 0)
    is_contact = tables.catalyst != NOBODY
    contacts = 1 if tables.per_contact else job.scenario.space.mean_contacts
    met = contacts * start.totals[tables.source] / start.size
    rates = tables.mean_rates(until) * np.where(is_contact, met, 1)
    acting = np.where(is_contact, tables.catalyst, tables.source)
    jacobian = np.zeros((tables.compartments,) * 2)
    np.add.at(
        jacobian, acting[acting != NOBODY], (rates[:, None] * tables.change)[acting != NOBODY]
    )
    growth = np.linalg.eigvals(jacobian[np.ix_(tables.infected, tables.infected)]).real.max()
    infects = is_contact & tables.makes_case
    if growth <= 0 or not rates[infects].any():
        return Outbreak(first, 1)
    susceptible = start.totals[np.unique(tables.source[infects])].sum()
    share = min(growth / rates[infects].sum(), 1)
    grown = first * math.exp(min(growth * until, 100))
    return Outbreak(float(min(grown, first + share * susceptible)), 1 - (1 - share) ** first)


def most_sites_reached(job: Job, sites: Sites) -> Reached:
    """For constant rates, where sites change only by contact or after it.

    With z neighbours and the hazard h, a chain of n infections fits into the time t with a chance
    below (e z h t / n)^n.
    """
    problem = job.task.problem
    tables = problem.tables
    neighbours = 2 * len(sites.shape)
    hazard = tables.rates()[tables.catalyst != NOBODY].sum()
    attempts = hazard * (1 if tables.per_contact else neighbours)
    across = 2 * (math.e * attempts * float(problem.times[-1]) + _SURE) + 1
    first = sum(group.number for group in job.start.groups)
    around = math.prod(min(across, length) for length in sites.shape)
    return Reached(min(first * around, first + problem.ceiling, job.start.size), across)
