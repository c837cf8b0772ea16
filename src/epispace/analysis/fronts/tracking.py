"""Follows a front through one run, where the run is made, and keeps only its course and its shape.

The space is cut into rays from the seed: the rows on each side of a seed that spans the grid, or
sectors round a point. On each ray the front is the farthest point at which the share infected has
reached a fixed level.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace.engines.common.problem import Arrays, Output, Problem
from epispace.errors import EpispaceError
from epispace.running.planning.jobs import Job
from epispace.running.results.outcomes import outcomes
from epispace.spaces.individuals.lattice import Lattice
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.kernels import flat_map
from epispace.spaces.places.patches import Patches
from epispace.spaces.places.stencils import Grid
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

FRAMES = 201
_LEVEL = 0.3  # of the wave's height
_GONE = 1e-6  # of the largest share infected
_SECTORS = 24
_MOST_BEHIND = 2000  # cells in a profile; a fifth as many lie ahead
TRAVELLING, DIED, AT_EDGE, SCATTERED = range(4)


class Terrain(NamedTuple):
    """A regular grid; or else the coordinates of the inhabited places."""

    grid: Grid | None
    places: tuple[Floats, Floats, bool, Ints] | None
    whole: bool


class Rays(NamedTuple):
    cells: Ints  # [ray, place], outward; padded with the last
    distance: Floats
    planar: bool
    side: Ints  # per ray: which of two straight fronts it belongs to


def terrain_of(space: Space, whole: bool) -> Terrain:
    if isinstance(space, Lattice):
        return Terrain(Grid(space.shape, (1.0,) * len(space.shape), space.periodic), None, whole)
    if isinstance(space, Continuum):
        return Terrain(Structure(space).geometry.grid, None, False)
    assert isinstance(space, Patches)
    cells = Structure(space).geometry
    layout = cells.layout
    inhabited = np.flatnonzero(cells.sizes)
    if layout.grid and not layout.degrees and layout.present.all():
        return Terrain(layout.grid, None, whole)
    if not (layout.grid or "x" in Structure(space).map_coordinates):
        raise EpispaceError(
            "a front needs the places' coordinates. Give them `x` and `y`, or `lon` and `lat`."
        )
    return Terrain(
        None, (layout.x[inhabited], layout.y[inhabited], layout.degrees, inhabited), whole
    )


def tracked(job: Job) -> Job:
    """The job, with each run reduced to its outcomes and its front."""
    problem = job.task.problem
    space = job.scenario.space
    frames = np.unique(np.linspace(0, len(problem.times) - 1, FRAMES).round().astype(int))
    by_fields = isinstance(space, Lattice) and job.task.method.stochastic
    record = frozenset([Output.FIELDS if by_fields else Output.PREVALENCE])
    problem = replace(problem, record=record, frames=frozenset(frames.tolist()))
    reduce = partial(_track, terrain_of(space, job.task.method.whole))
    return replace(job, task=job.task._replace(problem=problem, reduce=reduce))


def bytes_kept(job: Job) -> int:
    """Of each run: its course and its two profiles, and the copies that averaging them makes."""
    grid = terrain_of(job.scenario.space, True).grid
    behind = min(max(grid.shape), _MOST_BEHIND) if grid else 5
    return 8 * (3 * FRAMES + 8 * behind)


def frame_times(job: Job) -> Floats:
    return job.task.problem.times[sorted(job.task.problem.frames)]


def front_place(length: int) -> int:
    """Where the front stands in a profile of that length."""
    return (length - 1) // 6 * 5


def _track(terrain: Terrain, arrays: Arrays, problem: Problem) -> Arrays:
    if "fields" in arrays:
        films = (
            run[sorted(problem.frames)][:, problem.tables.infected].sum(axis=1, dtype=np.int8)
            for run in arrays["fields"]
        )
    else:
        films = (run for run in arrays["prevalence"])
    runs = [_follow(terrain, film) for film in films]
    found = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    return (
        outcomes(arrays, problem)
        | found
        | {name: arrays[name] for name in arrays.keys() & {"refinement"}}
    )


def _follow(terrain: Terrain, film: Array) -> Arrays:
    """``film`` is the share infected, [frame, cell]."""
    frames = len(film)
    window = min(max(terrain.grid.shape), _MOST_BEHIND) // 5 * 5 if terrain.grid else 5
    found = {
        "position": np.full(frames, np.nan),
        "roughness": np.full(frames, np.nan),
        "profiles": np.full((2, window + window // 5 + 1), np.nan),
        "fate": np.array(SCATTERED),
        "planar": np.array(False),
        "cell": np.array(np.nan),
        "lasted": np.array(frames),  # until it reaches the edge, or infection is gone
    }
    rays = _rays(terrain, film[0])
    if rays is None:
        return found
    reach = rays.distance[:, -1]
    start = rays.distance[film[0][rays.cells] > 0].max(initial=0)
    outside = rays.distance > start + 0.1 * (reach[:, None] - start)
    heights = np.where(outside, film.max(axis=0)[rays.cells], 0).max(axis=1)
    level = _LEVEL * (np.median(heights[heights > 0]) if heights.any() else 1)
    crossings = np.array([_crossing(rays, frame[rays.cells], level) for frame in film])
    farthest = np.maximum.accumulate(crossings, axis=0)
    margin = np.maximum(
        0.04 * reach, 2 * np.diff(rays.distance[:, :2]).max(initial=0) * rays.planar
    )
    at_edge = np.maximum.accumulate((farthest >= reach - margin).any(axis=1))
    # A front that has stopped, or whose wave has faded, is over.
    is_over = (farthest[-1] - farthest[3 * frames // 4]).mean() <= 0.02 * (
        farthest[-1] - farthest[0]
    ).mean()
    if at_edge[-1]:
        fate = AT_EDGE
    elif is_over or not (film[-1] >= 0.1 * level).any():
        fate = DIED
    else:
        fate = TRAVELLING
    valid = int((~at_edge).sum())
    highest = film.max(axis=1)
    last_alive = np.flatnonzero(highest > _GONE * highest.max())[-1]
    found["lasted"] = np.array(min(valid, last_alive + 1))
    moving = (
        farthest[max(valid - 1, 0)] > 0.5 * farthest[max(valid - 1, 0)].mean()
        if rays.planar
        else np.ones(len(reach), bool)
    )
    moving |= not moving.any()
    found["position"][:valid] = farthest[:valid, moving].mean(axis=1)
    variances = [
        farthest[:valid, moving & (rays.side == k)].var(axis=1)
        for k in np.unique(rays.side[moving])
    ]
    found["roughness"][:valid] = np.sqrt(np.mean(variances, axis=0))
    if rays.planar and fate != DIED and valid > 4:
        late = film[valid // 2 : valid]
        found["profiles"] = _profiles(rays, late, 0 if terrain.whole else level, window, start)
    step = float(np.diff(rays.distance[0, :2])[0]) if rays.planar else np.nan
    return found | {"fate": np.array(fate), "planar": np.array(rays.planar), "cell": np.array(step)}


def _crossing(rays: Rays, shares: Array, level: float) -> Floats:
    """Each ray's farthest point at the level, between cells if they are evenly spaced."""
    above = shares >= level
    ray = np.arange(len(shares))
    last = shares.shape[1] - 1 - above[:, ::-1].argmax(axis=1)
    beyond = np.minimum(last + 1, shares.shape[1] - 1)
    inner = shares[ray, last].astype(float)
    outer = shares[ray, beyond].astype(float)
    part = (inner - level) / np.maximum(inner - outer, 1e-30) * rays.planar
    at = rays.distance[ray, last] + part.clip(0, 1) * (
        rays.distance[ray, beyond] - rays.distance[ray, last]
    )
    return np.where(above.any(axis=1), at, 0)


def _profiles(rays: Rays, film: Array, level: float, behind: int, start: float) -> Floats:
    """The mean wave with the foremost case at a fixed place: of each side's rows at once, and of
    each row.
    """
    offsets = np.arange(-behind, behind // 5 + 1)
    sums, weights = np.zeros((2, 2, len(offsets)))
    lengths = (rays.distance < rays.distance[:, -1:]).sum(axis=1)
    side = rays.side
    for frame in film[:: max(len(film) // 25, 1)]:
        shares = frame[rays.cells]
        is_live = (shares > level).any(axis=1)
        own = np.where(is_live, shares.shape[1] - 1 - (shares > level)[:, ::-1].argmax(axis=1), -1)
        foremost = np.array([own[side == each].max() for each in range(side.max() + 1)])[side]
        for k, anchors in enumerate((foremost, own)):
            places = anchors[:, None] + offsets
            clipped = places.clip(0, shares.shape[1] - 1)
            counted = (anchors[:, None] >= 0) & (places >= 0) & (places <= lengths[:, None])
            counted &= np.take_along_axis(rays.distance, clipped, 1) > start
            sums[k] += (np.take_along_axis(shares, clipped, 1) * counted).sum(axis=0)
            weights[k] += counted.sum(axis=0)
    return sums / np.where(weights > 0.9 * weights.max(axis=1, keepdims=True), weights, np.nan)


def _rays(terrain: Terrain, seed: Array) -> Rays | None:
    """None if the first cases are not in one place."""
    if not seed.any():
        return None
    if terrain.places is not None:
        x, y, degrees, cells = terrain.places
        centre = x[seed[cells].argmax()], y[seed[cells].argmax()]
        apart = flat_map(x, y, centre) if degrees else (x - centre[0], y - centre[1])
        return _sectors(list(apart), cells, seed[cells] > 0)
    assert terrain.grid is not None
    grid = terrain.grid
    seeded = (seed >= 0.01 * seed.max()).reshape(terrain.grid.shape)
    numbers = np.arange(seed.size).reshape(grid.shape)
    offsets = []
    spans = []
    for axis, (length, wraps) in enumerate(zip(grid.shape, grid.periodic, strict=True)):
        has_seed = seeded.any(axis=tuple(set(range(seeded.ndim)) - {axis}))
        along = np.arange(length)
        at = np.flatnonzero(has_seed)
        turn = np.angle(np.exp(2j * np.pi * at / length).sum()) / (2 * np.pi)
        centre = round(turn * length if wraps else at.mean())
        offsets.append(
            (along - centre + length // 2) % length - length // 2 if wraps else along - centre
        )
        spans.append(length < 4 or np.ptp(offsets[-1][has_seed]) + 1 > length / 2)
    free = [axis for axis, does in enumerate(spans) if not does]
    if len(free) == 1:
        offset = offsets[free[0]]
        rows = np.moveaxis(numbers, free[0], -1).reshape(-1, grid.shape[free[0]])
        sides = [np.argsort(sign * offset)[(sign * offset < 0).sum() :] for sign in (1, -1)]
        longest = max(map(len, sides))
        sides = [np.pad(s, (0, longest - len(s)), "edge") for s in sides if 2 * len(s) > longest]
        distance = np.repeat(
            [abs(offset[s]) * grid.steps[free[0]] for s in sides], len(rows), axis=0
        )
        return Rays(
            np.concatenate([rows[:, s] for s in sides]),
            distance,
            True,
            np.arange(len(sides)).repeat(len(rows)),
        )
    if not free:
        return None
    grids = np.meshgrid(*(o * h for o, h in zip(offsets, grid.steps, strict=True)), indexing="ij")
    return _sectors([grids[axis].ravel() for axis in free], numbers.ravel(), seeded.ravel())


def _sectors(apart: list[Floats], cells: Ints, seeded: Array) -> Rays | None:
    distance = np.sqrt(sum(each**2 for each in apart))
    if distance[seeded].max() > distance.max() / 2:
        return None
    sector = (
        np.round(np.arctan2(apart[1], apart[0]) / (2 * np.pi) * _SECTORS).astype(int) % _SECTORS
    )
    members = [np.flatnonzero(sector == k) for k in range(_SECTORS)]
    members = [
        m[np.argsort(distance[m])]
        for m in members
        if len(m) > 2 and distance[m].max() > 0.4 * distance.max()
    ]
    if not members:
        raise EpispaceError("there are too few places to follow a front through. Use more.")
    order = np.array([np.pad(m, (0, max(map(len, members)) - len(m)), "edge") for m in members])
    return Rays(cells[order], distance[order], False, np.zeros(len(order), int))
