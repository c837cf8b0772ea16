"""Which universality class some measured exponents are nearest to, and how surely."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.critical.seeding import value_and_error
from epispace.errors import listing

# By number of axes, δ, η, z, β and β/ν⊥. Directed percolation, and dynamic percolation on two
# axes: Muñoz, Dickman, Vespignani & Zapperi (1999). Dynamic percolation on three: from the scaling
# relations, with β/ν = 0.477, ν = 0.876 and d_min = 1.376.
CLASSES = {
    1: {"directed percolation": (0.1595, 0.3137, 1.2652, 0.2765, 0.2521)},
    2: {
        "directed percolation": (0.4505, 0.2295, 1.1325, 0.583, 0.795),
        "dynamic percolation": (0.092, 0.586, 1.771, 0.1389, 0.1042),
    },
    3: {
        "directed percolation": (0.730, 0.114, 1.052, 0.805, 1.39),
        "dynamic percolation": (0.347, 0.487, 1.454, 0.418, 0.477),
    },
}
_FAR = 0.2  # from a class, in any exponent
_ERRORS = 1.96  # in a 95% interval


class Match(NamedTuple):
    nearest: str
    fits_none: bool
    verdict: str


def match_class(samples: Sequence[Floats], classes: Mapping[str, Sequence[float]]) -> Match:
    """``samples`` has each exponent's value, and then its bootstraps."""
    measured = np.array(samples)
    reach = _ERRORS * np.array([value_and_error(each)[1] for each in samples])
    gaps = {
        name: abs(measured - np.array(known[: len(measured)])[:, None])
        for name, known in classes.items()
    }
    distances = {name: np.linalg.norm(gap, axis=0) for name, gap in gaps.items()}
    nearest, *others = sorted(classes, key=lambda name: distances[name][0])
    gap = gaps[nearest][:, 0]
    if all((each[:, 0] - reach > _FAR).any() for each in gaps.values()):
        verdict = (
            f"The exponents fit no known class; the nearest, {nearest}, is {gap.max():.2f} away."
        )
        return Match(nearest, True, verdict)
    leads = {name: value_and_error(distances[name] - distances[nearest]) for name in others}
    furthest = float((gap + reach).max())
    if rivals := [name for name, (lead, error) in leads.items() if not lead > _ERRORS * error]:
        verdict = f"These runs cannot tell {nearest} from {listing(rivals, 'or')}."
    elif math.isfinite(furthest):
        bound = math.ceil(100 * furthest) / 100
        verdict = f"The exponents are nearest to {nearest}, and at most {bound:.2f} from it."
    else:
        verdict = f"Too few runs survive to tell how near the exponents are to {nearest}."
    return Match(nearest, bool(gap.max() > _FAR), verdict)
