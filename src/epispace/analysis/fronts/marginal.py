"""The speed of a pulled front, for the model, kernel, grid and time step at hand.

A leading edge shaped like exp(-λx) grows at some rate, and the front takes the least of
rate / λ over λ (marginal stability; van Saarloos, 2003). With r individuals to a patch the edge
ends at a share 1 / r, which slows it by π² λ² v″(λ) / (2 ln² r) (Brunet & Derrida, 1997).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from epispace._arrays import Floats
from epispace.analysis.critical.theory import disease_free
from epispace.analysis.setting import travel_of
from epispace.engines.common.formulas.arrays import RateField, diffusivities_at
from epispace.errors import listing
from epispace.model.formulas.expression import TIME
from epispace.model.tables import NOBODY
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import Time
from epispace.scenario.solving.next_generation import slopes
from epispace.scenario.surroundings import extent_of
from epispace.spaces.geometry import Mixing, Sites
from epispace.spaces.places import stencils
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.continuum import Continuum, Domain
from epispace.spaces.places.kernels import Kernel
from epispace.spaces.places.patches import Patches
from epispace.spaces.places.stencils import Grid

_LEAST_FOR_CORRECTION = 20


class Prediction(NamedTuple):
    speed: float = math.nan
    steepness: float = math.nan  # λ
    corrected: float = math.nan  # for a finite number in each patch
    remark: str = ""


def predict(job: Job) -> Prediction:
    space = job.scenario.space
    tables = job.task.problem.tables
    geometry = job.geometry
    if travel := travel_of(job.scenario.structure.strata):
        return Prediction(
            remark=f"Travel by {listing(travel)} may leap ahead of a front, so no speed is "
            "predicted, and the measured one is that of the farthest cases."
        )
    if isinstance(geometry, Domain):
        grid, kernel = geometry.grid, geometry.kernel
    elif isinstance(geometry, Cells):
        if geometry.layout.grid is None or geometry.layout.degrees:
            return Prediction(
                remark="The places are not on an even grid, so there is no predicted speed."
            )
        grid = geometry.layout.grid
        kernel = geometry.kernel
    else:
        assert isinstance(geometry, Sites)
        grid = Grid(geometry.shape, (1.0,) * len(geometry.shape), geometry.periodic)
        kernel = Kernel("neighbours")
    if kernel.is_heavy:
        return Prediction(
            remark="With a power-law kernel a front accelerates, and has no one speed."
        )
    is_uneven = tables.attributes or (isinstance(geometry, Domain) and not geometry.is_open.all())
    if is_uneven or any(each.is_total and each.compartment for each in tables.counts):
        return Prediction(
            remark="With barriers, or formulas that name an attribute or a total, the speed "
            "changes on the way, so none is predicted."
        )
    varies = tables.varies_in_time or any(TIME in f.names for f in tables.movement.uneven.values())
    if varies or not tables.keeps_population:
        return Prediction(
            remark="With births, deaths or rates that vary, there is no predicted speed."
        )
    growth = _growth(job, grid, kernel, isinstance(space, Continuum))
    if growth(0.0) <= 0:
        return Prediction(remark="Rare infection does not grow here, so no front is pulled along.")
    length = min(
        kernel.range or math.inf, grid.steps[0] if not isinstance(space, Continuum) else math.inf
    )
    length = length if math.isfinite(length) else math.sqrt(_ahead(job)[3].max() / growth(0.0))
    if not length:
        return Prediction(
            remark="Neither contact nor movement reaches other places, so nothing spreads."
        )
    highest = (
        0.999 / kernel.range if kernel.name == "exponential" else 30 / max(length, kernel.range)
    )
    tried = np.geomspace(1e-5 * highest, highest, 200)
    best = int(np.clip(np.argmin([growth(each) / each for each in tried]), 1, len(tried) - 2))
    found = minimize_scalar(
        lambda x: growth(x) / x,
        bounds=tried[[best - 1, best + 1]],
        options={"xatol": 1e-10 * highest},
    )
    speed = float(found.fun)
    steepness = float(found.x)
    corrected = math.nan
    if (
        isinstance(space, Patches)
        and job.task.method.stochastic
        and (r := space.size / math.prod(grid.shape)) >= _LEAST_FOR_CORRECTION
    ):
        bow = sum(growth(x) / x - speed for x in steepness * np.array([0.999, 1.001])) / 1e-6
        corrected = speed - math.pi**2 * bow / (2 * math.log(r) ** 2)
    remark = ""
    if job.scenario.structure.family == "lattice":
        remark = "On a lattice the prediction is the mean field's, which is an upper bound."
    return Prediction(speed, steepness, corrected, remark)


def _ahead(job: Job) -> tuple[Floats, Floats, Floats, Floats]:
    """For the infected and the reservoirs, where they are rare: what they cause by contact, what
    they cause in their own place, what else happens to them, and their diffusivities."""
    tables, space = job.task.problem.tables, job.scenario.space
    carries = tables.infected | np.isin(tables.names, job.model.reservoirs)
    healthy = job.start.totals * ~carries
    rates = RateField(tables)(0.0, healthy, healthy / extent_of(space))
    totals = disease_free(tables, healthy / healthy.sum(), np.array(rates, float)) * space.size
    state = totals[:, None] / extent_of(space)
    weight = space.mean_contacts / state.sum()
    law_of = job.geometry if isinstance(job.geometry, Cells) else Mixing(1, 1.0, 0)
    found = slopes(tables, law_of, None, state, weight * state, totals)
    change = tables.change[:, carries].T
    own, met = (each[:, carries, 0] for each in (found.own, found.met))
    has_source = carries[tables.source] & (tables.source != NOBODY)
    return (
        weight * change @ met,
        (change * ~has_source) @ own,
        (change * has_source) @ own,
        diffusivities_at(tables, totals, state[:, 0])[carries],
    )


def _growth(job: Job, grid: Grid, kernel: Kernel, continuous: bool) -> Callable[[float], float]:
    """The growth rate of a rare infection shaped like exp(-λx), as a function of λ."""
    by_contact, in_place, moves, diffusion = _ahead(job)
    is_plain_chain = job.task.method.time is Time.STEPS and not job.task.problem.pace
    step = job.task.problem.step if is_plain_chain else None
    spread = _spread(grid, kernel, continuous)
    h = grid.steps[0]
    hopping = (
        2 * diffusion * sum(1 / a**2 for a, n in zip(grid.steps, grid.shape, strict=True) if n > 1)
    )

    def growth(steepness: float) -> float:
        bend = steepness**2 if continuous else 2 * (math.cosh(min(steepness * h, 500)) - 1) / h**2
        own = moves + np.diag(diffusion * bend)
        new = by_contact * spread(steepness) + in_place
        if step is None:
            return float(np.linalg.eigvals(new + own).real.max())
        leaving = np.maximum((hopping - np.diag(moves)) * step, 1e-300)
        after = np.eye(len(new)) + step * (new - own * np.expm1(-leaving) / leaving)
        return math.log(np.linalg.eigvals(after).real.max()) / step

    return growth


def _spread(grid: Grid, kernel: Kernel, continuous: bool) -> Callable[[float], float]:
    """Σ weight × exp(λ × offset along x)."""
    own = kernel.own or 0.0
    axes = len(grid.shape)
    if continuous or kernel.name == "local":
        return lambda steepness: float(kernel.transform(-(steepness**2), axes))
    if kernel.name == "neighbours":
        across = sum(
            2 for n, wraps in zip(grid.shape[1:], grid.periodic[1:], strict=True) if n > 1 or wraps
        )
        weights = np.array([1.0, across, 1.0])
        along = np.array([-1, 0, 1]) * grid.steps[0]
    else:
        endless = grid._replace(periodic=(True, *grid.periodic[1:]))
        offsets = stencils.offsets_within(
            endless, kernel._replace(range=8 * kernel.range), most=1e6
        )
        apart: Floats = np.sqrt(sum(each**2 for each in stencils.lengths(grid, offsets)))
        weights = (
            (kernel(apart) * ((apart > 0) | (kernel.own is None)))
            .reshape(len(offsets[0]), -1)
            .sum(axis=1)
        )
        along = offsets[0] * grid.steps[0]
    return lambda steepness: (
        own
        + (1 - own) * float(weights @ np.exp(np.minimum(steepness * along, 600)) / weights.sum())
    )
