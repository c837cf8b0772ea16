"""Gives a model's formulas what they name in a space: attributes, and the size of a place."""

from dataclasses import replace

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError, listing, marked, suggestion
from epispace.model.formulas.expression import Attribute
from epispace.model.spec import ModelSpec
from epispace.model.surroundings import Surroundings
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.patches import Patches, as_densities
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure


def surroundings_of(model: ModelSpec, space: Space) -> Surroundings:
    around = Surroundings(space)
    structure = Structure(space)
    if (cells := structure.cells) is not None and cells.strata is not None:
        has_map = structure.family == "patches"
        if cells.migrates and has_map and model.movement.given:
            raise EpispaceError(
                f"{listing(map(marked, model.movement.given))} is not supported together with "
                "`migration`. Write all movement as migration."
            )
        around = replace(around, groups=cells.groups, migrates=cells.migrates, has_map=has_map)
    if not any(formula.variables for _, formula in model.formulas()):
        return around
    origin = origin_of(space)
    found = {each: _values(each, place, origin) for each, place in model.attributes.items()}
    sizes = None
    if isinstance(space, Continuum) and isinstance(origin, Patches):
        area = 1 / float(as_densities(origin, np.ones(origin.places.height)).max())
        found = {each: as_densities(origin, v).ravel() * area for each, v in found.items()}
    elif origin is not space:
        capacity = Structure(origin).capacity
        sizes = np.ones(origin.size if found else 1) if capacity is None else capacity * 1.0
    around = replace(
        around,
        attributes=found,
        sizes=sizes,
        local_scale=extent_of(space) / extent_of(origin),
        population=float(space.size),
        extent=extent_of(space),
    )
    return _with_groups(around, space, origin)


def _with_groups(around: Surroundings, space: Space, origin: Space) -> Surroundings:
    if (finest := Structure(origin).cells) is not None and finest.groups > 1:
        is_alone = Structure(origin).family == "groups"
        of_groups = [
            each
            for each, values in around.attributes.items()
            if is_alone or np.ptp(values.reshape(finest.shape), axis=1).any()
        ]
        around = replace(around, origin_groups=finest.groups, of_groups=frozenset(of_groups))
    if (cells := Structure(space).cells) is None or cells.strata is None:
        return around
    sizes = cells.sizes.reshape(cells.shape)
    shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
    return replace(around, shares=shares.ravel(), membership=_membership(space, origin))


def _membership(space: Space, origin: Space) -> Ints | None:
    """The group of ``space`` that each person or cell of the origin is in."""
    structure = Structure(space)
    if space is origin or structure.finer is None or structure.membership is None:
        return None
    finer = _membership(structure.finer, origin)
    return structure.membership if finer is None else structure.membership[finer]


def origin_of(space: Space) -> Space:
    """The space whose people or places the formulas speak of: this one, or a finer one."""
    finer = Structure(space).finer
    is_without = Structure(space).family in ("well-mixed", "groups") or isinstance(finer, Patches)
    return origin_of(finer) if finer is not None and is_without else space


def extent_of(space: Space) -> float:
    """A total over the mean count of one's own place: the patches, the area, or 1."""
    if isinstance(space, Patches):
        return float(Structure(space).geometry.layout.present.sum())
    if isinstance(space, Continuum):
        domain = Structure(space).geometry
        return domain.cell_area * float(domain.is_open.sum())
    return 1.0


def _values(attribute: Attribute, place: str, space: Space) -> Floats:
    table = Structure(space).attributes
    name = attribute.column
    known = [] if table is None else table.columns
    if table is None or name not in known:
        others = f"nor one of the attributes {listing(known)}"
        if table is None:
            others = f"and a {space.kind} space has no attributes"
        raise EpispaceError(
            f'{place} uses "{name}", which is not in [parameters] or [inputs], {others}.'
            + (suggestion(name, known) or _cure(name))
        )
    column = table[name]
    if attribute.text is not None:
        texts = column.cast(pl.String)
        if not (matches := (texts == attribute.text).fill_null(False)).any():
            seen = texts.drop_nulls().unique(maintain_order=True).head(1000).to_list()
            raise EpispaceError(
                f"{place}: nobody's {name} is '{attribute.text}'."
                + (suggestion(attribute.text, seen) or f" It is {listing(seen[:8], 'or')}.")
            )
        return matches.to_numpy().astype(float)
    is_numeric = column.dtype.is_numeric() or column.dtype == pl.Boolean
    values = column.cast(pl.Float64, strict=False).to_numpy() if is_numeric else None
    if values is not None and np.isfinite(values).all():
        return values.astype(float)
    row = 0 if values is None else int(np.isfinite(values).argmin())
    who = f'"{table["id"][row]}"' if "id" in known else f"row {row + 1}"
    cure = "Give each a number."
    if isinstance(column[row], str):
        cure = f"Compare text, like if({name} == '{column[row]}', 2, 1)."
    raise EpispaceError(f"{place}: {name} is {column[row]!r} for {who}. {cure}")


def _cure(name: str) -> str:
    return " The population is N." if name == "n" else " Give it a value in [parameters]."
