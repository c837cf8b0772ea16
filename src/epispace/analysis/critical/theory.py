"""Thresholds from equations: R₀ by the next-generation matrix, and the pair approximation."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.integrate import LSODA, RK45
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs, eigsh

from epispace._arrays import Floats
from epispace.engines.equations.closures import Graph, PairEquations
from epispace.errors import EpispaceError
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY, Tables

_SEED = 1e-30  # infection so rare that it stays in the linear regime
_DECIDED = 20.0  # growth or decay by this many factors of e settles the sign


def largest_eigenvalue(graph: Graph) -> float:
    """Of the weights: the number of contacts that counts for the growth of an outbreak."""
    matrix = graph.matrix
    if (abs(matrix - matrix.T) > 1e-12 * graph.weight.max(initial=0)).nnz:
        return _spectral_radius(matrix)
    if matrix.shape[0] < 50 or not matrix.nnz:
        return float(np.linalg.eigvalsh(matrix.toarray())[-1]) if matrix.nnz else 0.0
    return float(eigsh(matrix, 1, which="LA", v0=np.ones(matrix.shape[0]), tol=1e-8)[0][0])


def _spectral_radius(matrix: sparse.csr_array) -> float:
    """Of directed links. Only those on a cycle count, and the others would defeat the solver."""
    component = connected_components(matrix > 0, connection="strong")[1]
    entries = matrix.tocoo(copy=True)
    entries.data *= component[entries.row] == component[entries.col]
    on_cycle = np.bincount(component)[component] > 1
    core = entries.tocsr()[on_cycle][:, on_cycle]
    if core.shape[0] < 500:
        return float(abs(np.linalg.eigvals(core.toarray())).max(initial=0))
    try:
        return float(eigs(core, 1, which="LR", v0=np.ones(core.shape[0]), tol=1e-8)[0][0].real)
    except ArpackError:
        raise EpispaceError(
            "the largest eigenvalue of these directed links cannot be found, as on a long ring, so "
            "`threshold` is not supported on them. Use a sweep."
        ) from None


def disease_free(tables: Tables, shares: Floats, rates: Floats | None = None) -> Floats:
    """Where the shares of the uninfected settle by themselves, as under vaccination."""
    generator = _spontaneous(tables, tables.rates() if rates is None else rates)
    slowest = -np.diag(generator)[np.diag(generator) < 0]
    return expm(generator * 50 / slowest.min()) @ shares if len(slowest) else shares


def reproduction_number(
    model: ModelSpec, shares: Floats, contacts: float, mean_contacts: float
) -> float:
    """The spectral radius of F V⁻¹ (Diekmann, Heesterbeek & Metz, 1990).

    F holds new infections and V all other moves among the infected, for a population whose
    members each have ``contacts``.
    """
    tables = model.tables
    free = disease_free(model.tables, shares)
    exposure = contacts / (mean_contacts if tables.per_contact and mean_contacts else 1)
    rates = tables.rates()
    infected = tables.infected
    new, moves = np.zeros((2, len(free), len(free)))
    for k in np.flatnonzero(tables.catalyst != NOBODY):
        source = tables.source[k]
        catalyst = tables.catalyst[k]
        if infected[source]:
            moves[:, source] += tables.change[k] * rates[k] * exposure * free[catalyst]
        else:
            new[tables.target[k], catalyst] += rates[k] * exposure * free[source]
    inside = np.ix_(infected, infected)
    try:
        generations = new[inside] @ np.linalg.inv(-(moves + _spontaneous(tables, rates))[inside])
    except np.linalg.LinAlgError:  # somebody stays infected for ever
        return math.inf if new.any() else 0.0
    return float(abs(np.linalg.eigvals(generations)).max())


def pair_growth(model: ModelSpec, shares: Floats, graph: Graph) -> float:
    """The rate at which rare infection grows in the pair equations.

    The closure is not linear even then, since it holds ratios of small numbers. So the equations
    are integrated until the rate has settled.
    """
    tables = model.tables
    equations = PairEquations(model.tables, graph)
    chances = disease_free(tables, shares) * ~tables.infected + _SEED * tables.infected
    state = equations.pack(np.repeat(chances[:, None], equations.shape[1], axis=1))
    is_small = len(state) < 500
    rates = tables.rates()
    stretch = 2 / rates[rates > 0].min() if rates.any() else 1.0
    tolerance = {"rtol": 1e-9, "atol": 1e-55} if is_small else {"rtol": 1e-4, "atol": 1e-6 * _SEED}
    solver = (LSODA if is_small else RK45)(equations.slope, 0, state, 1e3 * stretch, **tolerance)

    def level() -> float:
        return math.log(max(equations.unpack(solver.y)[0][tables.infected].mean(), 1e-300))

    began = level()
    marks = (0.0, level())
    growth = math.nan
    while solver.status == "running":
        solver.step()
        is_decided = abs(level() - began) > (_DECIDED if is_small else 9)
        if is_decided or solver.t - marks[0] >= stretch:
            before = growth
            growth = (level() - marks[1]) / (solver.t - marks[0])
            marks = solver.t, level()
            if (
                is_decided
                or abs(growth - before) * stretch
                < (1e-7 if is_small else 1e-3) + 1e-2 * abs(growth) * stretch
            ):
                break
    return growth


def root_near(
    function: Callable[[float], float], bounds: tuple[float, float], rtol: float = 1e-8
) -> float:
    """A root in the range, or else outside it where the model is valid; NaN without one."""

    def value(at: float) -> float:
        try:
            return float(np.arctan(function(at)))
        except EpispaceError:
            return math.nan

    known = {end: value(end) for end in bounds}
    pairs = [bounds]
    for side, (end, outward) in enumerate(zip(bounds, (-1, 1), strict=True)):
        if known[bounds[0]] * known[bounds[1]] <= 0:
            break
        step = outward * max(bounds[1] - bounds[0], abs(end) / 8)
        for _ in range(12):
            known[end + step] = value(end + step)
            if math.isnan(known[end + step]):
                step /= 2
            elif abs(known[end + step]) >= abs(known[end]) and known[end + step] * known[end] > 0:
                break
            else:
                pairs.append((end, end + step) if side else (end + step, end))
                if known[end + step] * known[end] <= 0:
                    break
                end = end + step
                step = 2 * step
    for low, high in pairs:
        if known[low] * known[high] <= 0:
            precision = rtol * max(abs(low), abs(high))
            return brentq(lambda at: known.get(at) or value(at), low, high, xtol=precision)
    return math.nan


def _spontaneous(tables: Tables, rates: Floats) -> Floats:
    """The generator of one individual who meets nobody: [to, from]."""
    generator = np.zeros((tables.compartments, tables.compartments))
    for k in np.flatnonzero((tables.catalyst == NOBODY) & (tables.source != NOBODY)):
        generator[:, tables.source[k]] += tables.change[k] * rates[k]
    return generator
