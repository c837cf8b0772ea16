"""Contacts made at random, in proportion to gregariousness (Toroczkai & Guclu, 2007).

In each step i and j meet with the chance ρ g_i g_j, so within T steps with the chance
1 − (1 − ρ g_i g_j)^T.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np
import polars as pl
import scipy  # loads each part when it is first used

from epispace._arrays import Array, Floats, Ints
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError, is_number, one_of, whole_number
from epispace.model.units import Duration
from epispace.spaces.axes import field
from epispace.spaces.geometry import Links, link_pairs
from epispace.spaces.individuals.by_group import Bands, By, as_groups
from epispace.spaces.individuals.contact_log import Windows, disjoint
from epispace.spaces.individuals.contacts import Contacts
from epispace.spaces.individuals.network import Network
from epispace.spaces.individuals.timed import Window
from epispace.spaces.space import Space

_CLASSES = 48  # of gregariousness; in each but the last it varies by a factor of √2
_FEWER = "Lower `rho`, `steps` or `size`"


class Ties(NamedTuple):
    """The pairs who ever meet."""

    one: Ints
    other: Ints
    first: Ints  # the step of their first contact, from 0
    more: Ints  # how many contacts follow it


class Gregarious(Contacts):
    """Synthetic contacts, with all that `Contacts` has. ``where`` sees ``id`` and ``g``.

    Args:
        size: The number of people.
        rho: ρ. Two people with g = 1 meet in a step with this chance.
        steps: How many there are.
        g: ``"constant"`` (1), ``"exponential"`` (of mean 1), ``"power"`` (from 1, with a density
            g^−exponent), or a value for each person. Drawn values are cut off at 1 / √ρ.
        exponent: Of the power law.
        step: How long a step, and so a contact, lasts; one unit of the model's time unless given.
        repeat_every: Start the steps again after this long.
        seed: Of g and of the contacts.
    """

    kind = "gregarious"
    _runs_as = "contacts"

    def __init__(
        self,
        size: int,
        *,
        rho: float,
        steps: int,
        g: str | Sequence[float] = "constant",
        exponent: float | None = None,
        step: Duration = 1,
        repeat_every: Duration | None = None,
        seed: int = 0,
    ) -> None:
        self.size = whole_number("size", size, least=2, most=2**31 - 1)
        check_limit("cells", self.size, "`size` is {}", "Lower it")
        require_memory(100 * self.size, f"{self.size:,} people", "Lower `size`.")
        if not (is_number(rho) and 1e-100 <= rho <= 1):
            raise EpispaceError(f"`rho` is {rho!r}, but it must be above 0, and 1 at most.")
        self._rho = float(rho)
        self._steps = whole_number("steps", steps, least=1, most=10**9)
        self._seed = whole_number("seed", seed, least=0)
        self._g = _gregariousness(g, exponent, self._rho, self.size, self._random(0))
        self._given = {"size": self.size, "rho": rho, "steps": self._steps}
        self._given |= {
            "g": g if isinstance(g, str) else self._g,
            "exponent": exponent,
            "step": step,
        }
        self._given |= {"repeat_every": repeat_every, "seed": self._seed}
        self._seconds("step"), self._seconds("repeat_every")
        self._people = pl.DataFrame({"id": np.arange(self.size), "g": self._g})
        self.assumptions = (
            f"Synthetic contacts: in each of {self._steps:,} steps, i and j meet with the chance "
            f"{rho:g} × g_i × g_j, where g is {g if isinstance(g, str) else 'given'}.",
        )

    def expected_degrees(self, steps: int | None = None) -> Floats:
        """Each person's mean number of partners after so many steps: the paper's eq. 5."""
        steps = self._steps if steps is None else whole_number("steps", steps, least=0)
        levels, which, counts = np.unique(self._g, return_inverse=True, return_counts=True)

        def summed(values: Floats) -> Floats:
            parts = np.array_split(values, 1 + len(values) * len(levels) // 10**6)
            return np.concatenate(
                [_within(self._rho * part[:, None] * levels, steps) @ counts for part in parts]
            )

        if len(levels) <= 2000:
            totals = summed(levels)
        else:  # the sum is smooth in ln g
            knots = np.geomspace(levels[levels > 0][0], levels[-1], 400)
            spline = scipy.interpolate.CubicSpline(np.log(knots), summed(knots) / knots)
            totals = levels * spline(np.log(np.maximum(levels, knots[0])))
        return totals[which] - _within(self._rho * self._g**2, steps)

    @overload
    def coarsen(self) -> Network: ...
    @overload
    def coarsen(self, *, by: By | None, bands: Bands | None = None) -> Space: ...
    def coarsen(self, *, by: By | None = None, bands: Bands | None = None) -> Space:
        """The static network; or, with ``by``, `Groups` with the contact matrix measured here.

        Args:
            by: The attribute that sorts people into groups, or a list of them.
            bands: The lowest value of each band of its first numeric one, like ``[0, 18, 65]``.
        """
        if by is not None or bands is not None:
            return as_groups(self, by, bands)
        network = self.integrate()
        return network._derived_from(self, network.assumptions[-1])

    @property
    def _span(self) -> float:  # type: ignore[override]
        return self._steps * (self._seconds("step") or 0)

    def _in_time_unit(self, unit: str) -> Any:
        other = super()._in_time_unit(unit)
        if other is not self:
            vars(other).pop("_windows", None)
        return other

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stream])

    @cached_property
    def _ties(self) -> Ties:
        g = self._g
        steps = self._steps
        random = self._random(1)
        one, other = _ever_meeting(g, self._rho, steps, random)
        chance = np.minimum(self._rho * g[one] * g[other], 1)
        with np.errstate(divide="ignore"):
            waits = np.log1p(-random.random(len(one)) * _within(chance, steps)) / np.log1p(-chance)
        first = np.minimum(waits.astype(np.int64), steps - 1)
        return Ties(one, other, first, random.binomial(steps - 1 - first, chance))

    def _links(self, window: Window) -> Links:
        """Over all the steps, the number of each pair's contacts is enough."""
        is_whole = window.cycles > 0 and window.start == window.end
        if not (is_whole or (not window.cycles and window.start == 0 and window.end >= self._span)):
            return super()._links(window)
        ties = self._ties
        together = (1 + ties.more) * max(window.cycles, 1) * self._span / self._steps
        kept = together >= window.least
        return link_pairs(
            self.size, ties.one[kept], ties.other[kept], together[kept] / window.length
        )[0]

    @cached_property
    def _windows(self) -> Windows:  # type: ignore[override]
        """The later contacts of a pair fall evenly among the steps after its first."""
        likely = self._rho * self._steps * (self._g.sum() ** 2 - self._g @ self._g) / 2
        check_limit("pairs", likely, "there would be about {} contacts", _FEWER)
        require_memory(170 * likely, f"about {likely:,.0f} contacts", f"{_FEWER}.")
        ties = self._ties
        random = self._random(2)
        count = len(ties.one) + int(ties.more.sum())
        tie = np.arange(len(ties.one))
        step = ties.first
        left = ties.more
        found = [(tie, step)]
        while (going := left > 0).any():
            tie = tie[going]
            step = step[going]
            left = left[going]
            step = step + 1 + random.binomial(self._steps - 1 - step - left, random.beta(1, left))
            left = left - 1
            found.append((tie, step))
        tie, step = map(np.concatenate, zip(*found, strict=True))
        length = self._span / self._steps
        times = step * length, (step + 1) * length
        return disjoint(Windows(ties.one[tie], ties.other[tie], *times, np.ones(count)), [])


def _within(chance: Any, steps: int) -> Any:
    """Eq. 4."""
    with np.errstate(divide="ignore"):
        return -np.expm1(steps * np.log1p(-np.minimum(chance, 1))) if steps else 0 * chance


def _gregariousness(
    g: Any, exponent: Any, rho: float, size: int, random: np.random.Generator
) -> Floats:
    name = one_of("g", g, ("constant", "exponential", "power")) if isinstance(g, str) else None
    if name != "power" and exponent is not None:
        raise EpispaceError('`exponent` is for `g = "power"`. Remove it.')
    share = random.random(size)
    top = rho**-0.5
    if name == "constant":
        return np.ones(size)
    if name == "exponential":
        return -np.log1p(share * np.expm1(-top))
    if name == "power":
        if not (is_number(exponent) and 1 < exponent < 1000):
            raise EpispaceError(
                f"`exponent` is {exponent!r}. A power law needs one above 1, like 2.5."
            )
        return np.minimum((1 - share * (1 - top ** (1 - exponent))) ** (1 / (1 - exponent)), top)
    values = field("g", g, (size,))
    if (
        largest := rho * np.prod(np.sort(values)[-2:].clip(0, 1e100))
    ) > 1 + 1e-12 or values.max() > 1e100:
        raise EpispaceError(
            f"the two most gregarious would meet with the chance {largest:.3g}. Lower `rho` or `g`."
        )
    return values


def _ever_meeting(
    g: Floats, rho: float, steps: int, random: np.random.Generator
) -> tuple[Ints, Ints]:
    """Between each two classes, skip from pair to pair at their largest chance, and thin.

    The chances within a block differ by at most a factor of 2, so the cost follows the links.
    """
    order = np.argsort(-g, kind="stable").astype(np.int32)
    edges = g[order[0]] * 2 ** (-np.arange(1, _CLASSES) / 2)
    classes = [each for each in np.split(order, np.searchsorted(-g[order], -edges)) if len(each)]
    blocks = [
        (one, other, float(_within(rho * g[one[0]] * g[other[0]], steps)))
        for one, other in itertools.combinations_with_replacement(classes, 2)
    ]
    most = sum(len(a) * len(b) * bound / (1 + (a is b)) for a, b, bound in blocks)
    check_limit("pairs", most, "there would be up to {} links", _FEWER)
    require_memory(150 * most, f"up to {most:,.0f} links", f"{_FEWER}.")
    found = []
    for one, other, bound in blocks:
        row, column = np.divmod(_chosen(len(one) * len(other), bound, random), len(other))
        i, j = one[row], other[column]
        kept = random.random(len(i)) * bound < _within(rho * g[i] * g[j], steps)
        kept &= (one is not other) | (row < column)
        found.append((np.minimum(i, j)[kept], np.maximum(i, j)[kept]))
    ones, others = zip(*found, strict=True)
    return np.concatenate(ones), np.concatenate(others)


def _chosen(count: int, chance: float, random: np.random.Generator) -> Array:
    """Each of ``count`` positions, with that chance."""
    return random.choice(count, random.binomial(count, chance), replace=False, shuffle=False)
