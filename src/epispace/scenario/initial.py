"""The [initial] section: from what the user wrote to groups that an engine can draw."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from epispace._arrays import Ints
from epispace.engines.common.start import Group, Start
from epispace.errors import EpispaceError, is_number, listing, located
from epispace.model.spec import ModelSpec
from epispace.scenario.earlier import GoingOn
from epispace.scenario.schema import Section, checked
from epispace.scenario.stocks import stocks_of
from epispace.spaces import axes
from epispace.spaces.places.continuum import Continuum, unit_density_of, with_density
from epispace.spaces.places.walls import density_of
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

Initial = Mapping[str, Any]


class Placement(Section):
    count: float | None = Field(None, ge=0, description="a number, 0 or more")
    fraction: float | None = Field(None, ge=0, le=1, description="a share from 0 to 1")
    where: str | None = Field(None, description='an SQL condition, such as "age < 12"')
    noise: float = Field(0, ge=0, le=1, description="a share from 0 to 1")


def resolve_initial(initial: Initial, model: ModelSpec, space: Space, *, whole: bool) -> Start:
    """``whole`` is for methods that count individuals: fractions are rounded to the nearest."""
    names = model.compartments
    given = _worked_out(initial, model, space)
    numbers = {model.index("[initial]", name): value for name, value in given.items()}
    stocks = {k: numbers.pop(k) for k in list(numbers) if not model.tables.people[k]}
    rest = [k for k, value in numbers.items() if isinstance(value, str) and value == "rest"]
    if whole and space.size != int(space.size):
        raise EpispaceError(
            f"the population is {space.size:g}, but this method counts whole individuals. Use the "
            '"deterministic" method.'
        )
    if len(rest) > 1:
        raise EpispaceError(
            f'[initial] gives "rest" to {listing(names[k] for k in rest)}. Give it to one only.'
        )
    exact = [
        _group(f"[initial] {names[k]}", k, value, space, whole)
        for k, value in numbers.items()
        if k not in rest
    ]
    groups = [g._replace(number=math.floor(g.number + 0.5)) if whole else g for g in exact]
    placed = sum(group.number for group in groups)
    if math.isclose(sum(group.number for group in exact), space.size, rel_tol=1e-12):
        placed = space.size
    if placed > space.size:
        raise EpispaceError(
            f"[initial] places {placed:,.12g} people, but the population is {space.size:,}. "
            "Lower the counts, or use a larger space."
        )
    free = [group for group in groups if group.pool is None]
    if placed == space.size and free:  # the largest group need not be drawn, and absorbs rounding
        background = max(free, key=lambda group: group.number).compartment
    elif placed == space.size:
        background = groups[-1].compartment
    else:
        background = rest[0] if rest else _default_rest(model, numbers, placed, space.size)
    drawn = [g for g in groups if g.number and not (g.compartment == background and g.pool is None)]
    drawn.sort(
        key=lambda g: (
            g.amounts is None,
            math.inf if g.pool is None else len(g.pool),
            g.compartment,
        )
    )
    _check_room(drawn, names, space)
    tables: list[Any] = [
        numbers.get(k) if isinstance(numbers.get(k), Mapping) else {} for k in range(len(names))
    ]
    noise = tuple(float(table.get("noise", 0)) for table in tables)
    capacity = Structure(space).capacity
    held = stocks_of(stocks, names, unit_density_of(space) or space, whole) if stocks else None
    return Start(space.size, len(names), background, tuple(drawn), capacity, noise, stocks=held)


def _worked_out(initial: Initial, model: ModelSpec, space: Space) -> Initial:
    """With an array in place of each formula for a density."""
    found = dict(initial)
    for name, value in initial.items():
        if not (isinstance(value, Mapping) and "density" in value):
            continue
        with located(f"[initial] {name}"):
            if len(value) > 1 or not isinstance(space, Continuum):
                raise EpispaceError(
                    "`density` is for a continuum, and stands alone. Otherwise give `count` or "
                    "`fraction`, with `where`."
                )
            cells = Structure(space).attributes
            assert cells is not None
            values = density_of(str(value["density"]), cells, model.parameters)
        found[name] = (values * Structure(space).geometry.is_open).reshape(space.cells)
    return found


def with_implied_density(space: Space, initial: Initial, model: ModelSpec) -> Space:
    """A continuum without a density has 1, or what ``initial`` gives if it lists everybody."""
    structure = Structure(space)
    if not isinstance(space, Continuum) or structure.given["density"] is not None:
        return space
    plain = with_density(space, np.ones(math.prod(space.cells)))
    if isinstance(initial, GoingOn) and "fields" in initial.result:
        first = initial.result["fields"].isel(time=0, run=0)
        people = first.drop_sel(compartment=list(model.declared_reservoirs), errors="ignore")
        density = people.sum("compartment").values.ravel()
        fits = len(density) == math.prod(space.cells) and density.any()
        scale = initial.result.attrs["population"] / (density.sum() * structure.cell_area or 1)
        return with_density(space, density * scale) if fits else plain
    left_out = {*(model.known_infected or ()), *model.reservoirs}
    healthy = [name for name in model.compartments if name not in left_out]
    if (
        not healthy
        or healthy[0] not in initial
        or any(isinstance(v, str) for v in initial.values())
    ):
        return plain
    amounts = np.zeros(math.prod(space.cells))
    for name, value in _worked_out(initial, model, plain).items():
        if name in model.declared_reservoirs:
            continue
        group = _group(
            f"[initial] {name}", model.index("[initial]", name), value, plain, False, roomy=True
        )
        pool = _open_cells(plain, group.pool)
        amounts[pool] += (
            group.number / max(len(pool), 1) if group.amounts is None else group.amounts[pool]
        )
    if not amounts.any():
        raise EpispaceError(
            "[initial] places nobody. Give some count, or give the space a `density`."
        )
    return with_density(plain, amounts / structure.cell_area, implied=True)


def _open_cells(space: Continuum, pool: Ints | None) -> Ints:
    is_open = Structure(space).geometry.is_open
    return np.flatnonzero(is_open).astype(np.int32) if pool is None else pool[is_open[pool]]


def describe_initial(initial: Initial) -> Any:
    """``initial`` in plain values. An array is named by its fingerprint."""
    if isinstance(initial, GoingOn):
        return initial.name

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, str):
            return value
        if np.ndim(value) == 0:
            return np.asarray(value).item()
        return f"<array {hashlib.sha256(np.asarray(value, float).tobytes()).hexdigest()[:16]}>"

    return plain(initial)


def _group(
    place: str, compartment: int, value: Any, space: Space, whole: bool, *, roomy: bool = False
) -> Group:
    """``roomy`` is for a space whose density follows from the groups: they need not fit in it."""
    if unit := unit_density_of(space):
        cells = math.prod(unit.cells)
        group = _group(place, compartment, value, unit, whole, roomy=True)
        pool = _open_cells(unit, group.pool)
        even = np.full(cells, group.number / max(len(pool), 1))
        return group._replace(pool=pool, amounts=even if group.amounts is None else group.amounts)
    if is_number(value):
        value = {"count": value}
    elif not isinstance(value, Mapping):
        return _from_array(place, compartment, value, space, whole, roomy)
    given = checked(Placement, place, value)
    if (given.count is None) == (given.fraction is None):
        raise EpispaceError(f"{place} needs either `count` or `fraction`. Give one of them.")
    structure = Structure(space)
    with located(place):
        chosen = None if given.where is None else structure.select(given.where)
    if given.noise and (whole or structure.capacity is None):
        raise EpispaceError(
            f"{place} has `noise`, which is for the deterministic method on patches or a "
            "continuum. Remove it; individuals are drawn at random anyway."
        )
    available = structure.held(chosen)
    number = (given.fraction or 0) * available if given.count is None else given.count
    if chosen is not None and ((number > available * (1 + 1e-12) and not roomy) or not available):
        raise EpispaceError(
            f'{place} asks for {given.count or "some"} where "{given.where}", but '
            f"{available:,.12g} "
            "match. Widen the condition, or ask for fewer."
        )
    if whole and given.count is not None and number != int(number):
        cure = f"For a share, write `{{fraction = {number:g}}}`" if number < 1 else "Round it"
        raise EpispaceError(
            f"{place} is {number:g}, but this method counts whole individuals. {cure}."
        )
    if whole and 0 < number < 0.5:
        raise EpispaceError(
            f"{place} is {given.fraction:g} of {available:,.12g}, which rounds to nobody. Give a "
            "`count`."
        )
    return Group(compartment, number, chosen)


def _from_array(
    place: str, compartment: int, value: Any, space: Space, whole: bool, roomy: bool
) -> Group:
    if not _is_array(value):
        raise EpispaceError(
            f'{place} is {value!r}, but it must be a count, "rest", or a table such as '
            + ('{density = "exp(-x^2)"}.' if isinstance(space, Continuum) else "{fraction = 0.1}.")
        )
    marks = np.asarray(value)
    structure = Structure(space)
    shape = tuple(len(axis) for axis in structure.axes.values())
    if not shape:
        raise EpispaceError(f"{place} is an array, but a {space.kind} space takes a count.")
    if (capacity := structure.capacity) is not None:
        amounts = axes.field(place, value, shape).ravel() * structure.cell_area
        splits_somebody = whole and (amounts % 1).any()
        overfills = not roomy and (amounts > capacity * (1 + 1e-12)).any()
        if splits_somebody or overfills:
            or_part = ", or part of an individual" if whole else ""
            raise EpispaceError(f"{place} puts more in some cell than it holds{or_part}. Lower it.")
        return Group(compartment, amounts.sum(), np.flatnonzero(amounts).astype(np.int32), amounts)
    if marks.shape != shape or not np.isin(marks, (0, 1)).all():
        raise EpispaceError(
            f"{place} is an array of shape {marks.shape}, but it must have the shape {shape} and "
            "hold 0 or 1 for each individual."
        )
    return Group(compartment, marks.sum(), np.flatnonzero(marks).astype(np.int32))


def _is_array(value: Any) -> bool:
    try:
        return np.asarray(value, float).ndim > 0
    except (TypeError, ValueError, OverflowError):
        return False


def _default_rest(model: ModelSpec, listed: Mapping[int, Any], placed: float, size: int) -> int:
    left_out = {*model.infected, *model.reservoirs}
    healthy = [k for k, name in enumerate(model.compartments) if name not in left_out]
    if not healthy or healthy[0] in listed:
        raise EpispaceError(
            f"[initial] places {placed:,.12g} people, but the population is {size:,}. Make the "
            'totals match, or set one compartment to "rest".'
        )
    return healthy[0]


def _check_room(groups: list[Group], names: tuple[str, ...], space: Space) -> None:
    """Refuse groups that an unlucky draw of the groups before them could crowd out."""
    for k, group in enumerate(groups):
        lost = sum(
            earlier.number
            if group.pool is None or earlier.pool is None
            else _overlap(earlier, np.intersect1d(earlier.pool, group.pool), space)
            for earlier in groups[:k]
        )
        room = Structure(space).held(group.pool) - lost
        if group.number > room + 1e-12 * space.size:
            raise EpispaceError(
                f"[initial] {names[group.compartment]} needs {group.number:,.12g} people, but as "
                f"few as {max(room, 0):,.12g} may be left by the other groups. Ask for fewer, or "
                "use conditions that do not overlap."
            )


def _overlap(group: Group, shared: Ints, space: Space) -> float:
    """The most that a group can take from some of its cells."""
    if group.amounts is not None:
        return float(group.amounts[shared].sum())
    return min(group.number, Structure(space).held(shared))
