"""A value for each cell of a continuum, as a formula of x and y."""

import numpy as np

from epispace._arrays import Floats
from epispace.running.writing.toml import spell_number
from epispace.spaces.axes import NAMES
from epispace.spaces.places.continuum import Continuum

_BRIEF = 200  # characters; beyond that an array is easier to read
_LEAST_PER_TEST = len("if(x < 1, 0, )")


def brief_formula(space: Continuum, values: Floats) -> str | None:
    return field_formula(space, values, _BRIEF)


def field_formula(space: Continuum, values: Floats, longest: int) -> str | None:
    """It is constant between the cells at which the values change. None if it would be too long."""
    steps = [extent / n for extent, n in zip(space.length, space.cells, strict=True)]
    tests_left = longest // _LEAST_PER_TEST

    def spelt(part: Floats, axis: int, first: int) -> str:
        nonlocal tests_left
        if not part.ndim:
            return spell_number(float(part))
        changes = 1 + np.flatnonzero((part[1:] != part[:-1]).any(axis=tuple(range(1, part.ndim))))
        if not len(changes):
            return spelt(part[0], axis + 1, 0)
        if (tests_left := tests_left - 1) < 0:
            return ""
        cut = int(changes[len(changes) // 2])
        below, above = spelt(part[:cut], axis, first), spelt(part[cut:], axis, first + cut)
        return f"if({NAMES[axis]} < {(first + cut) * steps[axis]:.12g}, {below}, {above})"

    formula = spelt(np.asarray(values, float).reshape(space.cells), 0, 0)
    return formula if tests_left >= 0 and len(formula) <= longest else None
