"""Fits the sample to each zone's totals, and chooses its households."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace.city.population.fitting import Counts, exact_weights, fit_weights
from epispace.city.population.kinds import Kinds, cell_counts
from epispace.city.population.margins import Margin, headcount
from epispace.city.population.rounding import systematic, whole_households
from epispace.errors import EpispaceError, listing
from epispace.readers.census.sample import Sample, column_named
from epispace.readers.census.totals import Totals
from epispace.readers.table import NO_REMARKS, Remarks, as_text
from epispace.readers.values import positions

MOST_CELLS = 300  # of one level; with more, only the totals guide the fit and the rounding
_TOTALS_COUNT = 3  # times as much as the cells, in rounding


class Fitted(NamedTuple):
    target: Floats  # by zone, for each column of the kinds' counts
    weights: list[Floats]  # by zone, for each kind in its part of the sample
    is_met: Bools
    people: Floats


class _Part(NamedTuple):
    """The kinds that some zones draw on."""

    zones: Ints
    kinds: Ints
    counts: Floats
    cells: list[Floats]  # of the levels that have few


def parts_of(sample: Sample, totals: Totals) -> tuple[Ints, Ints, Remarks]:
    """The part of the sample that each household is in, and that each zone draws on."""
    whole = np.zeros(len(sample.weights), int), np.zeros(len(totals.zones), int)
    if totals.parts is None:
        return *whole, NO_REMARKS
    name = totals.parts.name
    source = totals.variables[0].source
    if (column := column_named([name], sample.households.columns)) is None:
        notice = f"{source}: {sample.name} has no {name}, so every zone draws on all of it."
        return *whole, Remarks((), (notice,))
    own = as_text(sample.households[column]).fill_null("")
    known = own.unique().sort()
    zone_part = positions(totals.parts.fill_null("\0"), known)
    if (zone_part < 0).any():
        zone = int(zone_part.argmin())
        raise EpispaceError(
            f'{source}: zone {totals.zones[zone]} draws on {name} "{totals.parts[zone] or ""}", '
            f"but {sample.name} has {listing(known.head(12))}. Correct it, or remove the column "
            "to let every zone draw on the whole sample."
        )
    part = positions(own, known)
    unused = (~np.isin(part, zone_part)).mean()
    rest = f" No zone draws on {unused:.1%} of the sample." if unused else ""
    return part, zone_part, Remarks((f"Each zone draws on the households of its {name}.{rest}",))


def fit_zones(kinds: Kinds, margins: list[Margin], zone_part: Ints) -> Fitted:
    households = headcount(margins, "household")
    leading = np.full(len(zone_part), np.nan) if households is None else households
    target = np.column_stack([leading, *(each.target for each in margins)])
    weights: list[Floats] = [np.zeros(0)] * len(target)
    is_met = np.ones(len(target), bool)
    people = np.zeros(len(target))
    for part in _parts(kinds, zone_part):
        prior = kinds.prior[part.kinds]
        counts = Counts(part.counts)
        by_cell = None
        if households is None and part.cells:
            by_cell = _ByCell(part.cells[0], cell_counts(margins, kinds.cells[0]), prior)
        for zone in part.zones:
            found: Floats | None = None
            if target[zone, 0] == 0 or not np.nansum(target[zone]):
                found = np.zeros(len(prior))
                is_met[zone] = not np.nansum(target[zone])
            elif by_cell is not None:
                found = by_cell.fit(target[zone, 1:])
            if found is None:
                found, is_met[zone] = fit_weights(counts, prior, target[zone], kinds.is_of_people)
            weights[zone] = found
            people[zone] = (found * kinds.size[part.kinds]).sum()
    return Fitted(target, weights, is_met, people)


def scaled(fitted: Fitted, scale: float, random: np.random.Generator) -> Fitted:
    """By about ``scale``, so that each zone has a whole number of households, or else of people."""
    has_households = np.isfinite(fitted.target[:, 0]).all()
    if not has_households and scale == 1:
        return fitted
    number = fitted.target[:, 0] if has_households else fitted.people
    total = max(round(scale * number.sum()), 1)
    whole = systematic(number * total / number.sum(), total, random.random())
    by = np.divide(whole, number, out=np.full(len(whole), scale), where=number > 0)
    weights = [each * factor for each, factor in zip(fitted.weights, by, strict=True)]
    return Fitted(fitted.target * by[:, None], weights, fitted.is_met, fitted.people * by)


def round_zones(kinds: Kinds, fitted: Fitted, zone_part: Ints, seed: int) -> list[Ints]:
    """By zone, the number of households of each kind in its part of the sample."""
    made: list[Ints] = [np.zeros(0, int)] * len(zone_part)
    for part in _parts(kinds, zone_part):
        # Households count double: their totals are the firmer, and the easier to meet.
        totals = part.counts * np.where(kinds.is_of_people, 1, 2)
        with_cells = np.hstack([_TOTALS_COUNT * totals, *part.cells])
        for zone in part.zones:
            weights = fitted.weights[zone]
            number = max(round(weights.sum()), int(fitted.people[zone] > 0.5))
            is_aim = np.isfinite(fitted.target[zone])
            aims = totals if is_aim[1:].all() else totals * is_aim
            random = np.random.default_rng([seed, 1, zone])
            made[zone] = whole_households(weights, number, with_cells, aims, random)
    return made


def _parts(kinds: Kinds, zone_part: Ints) -> Iterator[_Part]:
    for part in np.unique(zone_part):
        own = np.flatnonzero(kinds.part == part)
        cells = [c.members[own].toarray() for c in kinds.cells if len(c.codes) <= MOST_CELLS]
        yield _Part(np.flatnonzero(zone_part == part), own, kinds.counts[own], cells)


class _ByCell:
    """With totals of people alone: fits their own table, and then households to its cells."""

    def __init__(self, members: Floats, in_totals: Floats, prior: Floats) -> None:
        self._members = Counts(members)
        self._in_totals = Counts(in_totals)
        self._prior = prior
        self._sampled = self._members.by_total @ prior

    def fit(self, target: Floats) -> Floats | None:
        cells = exact_weights(self._in_totals, self._sampled, target)
        return None if cells is None else exact_weights(self._members, self._prior, cells)
