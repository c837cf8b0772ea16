"""The totals, tied to the sample's columns and made to agree with each other."""

from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools, Floats, Ints
from epispace.errors import EpispaceError, counted, listing, located, suggestion
from epispace.readers.census.categories import categorised
from epispace.readers.census.sample import SIZES, Sample, column_named
from epispace.readers.census.totals import HEADCOUNTS, Totals, Variable
from epispace.readers.table import Remarks, as_text, plain_name

NOUNS = {"household": ("household", "households"), "person": ("person", "people")}
OTHER = "(other)"
_PARTIAL = 0.9  # a variable that leaves some out, and counts less than this share, counts a part


class Margin(NamedTuple):
    """One variable. If the totals leave out some of the sample, `OTHER` is its last category."""

    source: str
    level: str  # "household" or "person"
    name: str
    categories: list[str]
    codes: Ints  # the category of each household, or person, of the sample
    given: Floats  # by zone and category; NaN where there is none
    target: Floats  # the same, once reconciled; NaN is left free


def margins_of(
    sample: Sample, people: pl.DataFrame, totals: Totals, *, are_made_up: bool
) -> tuple[list[Margin], Remarks]:
    """Households first. ``are_made_up`` is said of the members of a real sample's households."""
    notices: list[str] = []
    found: list[Margin] = []
    for variable in totals.variables:
        level, values = _values(variable, sample, people, are_made_up)
        if any((each.level, each.name) == (level, variable.name) for each in found):
            raise EpispaceError(
                f"{variable.source}: both tables of totals count people by {variable.name}. "
                "Remove it from one."
            )
        found.append(_margin(variable, level, values, sample.name, notices))
    margins = []
    notes = []
    for level, (_, plural) in NOUNS.items():
        if own := [each for each in found if each.level == level]:
            notes.append(f"The totals count {plural} by {listing(each.name for each in own)}.")
            margins += _reconciled(own, totals.zones, sample.name, notices)
    _check_zones(margins, totals.zones, notices)
    return margins, Remarks(tuple(notes), tuple(notices))


def headcount(margins: list[Margin], level: str) -> Floats | None:
    """The reconciled number in each zone; NaN where none is given. None without such totals."""
    sums = [each.target.sum(axis=1) for each in margins if each.level == level]
    return np.fmax.reduce(sums) if sums else None


def _values(
    variable: Variable, sample: Sample, people: pl.DataFrame, are_made_up: bool
) -> tuple[str, pl.Series]:
    """The variable's level, and its value for each household or person."""
    of_households = sample.households.columns[1:]
    of_people = people.columns[2:] if variable.is_of_people or not are_made_up else []
    names = (variable.name, f"sample_{variable.name}")
    shared, own = (
        variable.name if variable.name in columns else column_named(names, columns)
        for columns in (of_households, of_people)
    )
    if own and (variable.is_of_people or not shared):
        return "person", people[own]
    level = "person" if variable.is_of_people else "household"
    if shared:
        values = sample.households[shared]
    elif plain_name(variable.name) in HEADCOUNTS:
        level = HEADCOUNTS[plain_name(variable.name)]
        values = sample.households["id"] * 0
    elif column_named(SIZES, [variable.name]):
        values = pl.Series(np.bincount(people["household"].to_numpy()))
    else:
        known = [*of_households, *of_people]
        cure = " If it is the people's, give `people`." * are_made_up
        raise EpispaceError(
            f'{variable.source}: the variable "{variable.name}" is not a column of {sample.name}, '
            f"which has {listing(known[:30])}.{suggestion(variable.name, known)} Give a sample "
            f"that has it, or remove it from the totals.{cure}"
        )
    return level, values.gather(people["household"]) if level == "person" else values


def _margin(
    variable: Variable, level: str, values: pl.Series, sample: str, notices: list[str]
) -> Margin:
    source, name, _, categories, given = variable
    with located(f"{source}, {name}"):
        codes, shared_ends = categorised(values, categories)
    if shared_ends:
        notices.append(
            f"{source}: Bands of {name} share an end, at {listing(f'{e:g}' for e in shared_ends)}. "
            "It is counted in the higher band. If that is wrong, write bands that do not touch."
        )
    wanted = np.nansum(given, axis=0)
    is_lacking = (np.bincount(codes[codes >= 0], minlength=len(categories)) == 0) & (wanted > 0)
    if is_lacking.any():
        lacking = [f'"{categories[k]}"' for k in np.flatnonzero(is_lacking)]
        seen = as_text(values.drop_nulls().unique().sort()).to_list()
        shown = listing(seen) if len(seen) <= 12 else f"values from {seen[0]} to {seen[-1]}"
        hint = suggestion(lacking[0].strip('"'), set(seen[:1000]) - set(categories))
        raise EpispaceError(
            f"{source}: it counts {counted(round(wanted[is_lacking].sum()), *NOUNS[level])} whose "
            f"{name} is {listing(lacking[:8], 'or')}, but {sample} has none. Its {name} has "
            f"{shown}.{hint} Spell them alike, join the category to another, or add one such "
            f"{level} to the sample."
        )
    if (codes < 0).any():
        codes = np.where(codes < 0, len(categories), codes)
        left_out = as_text(values.filter(codes == len(categories)).unique().sort())
        shown = listing(("empty" if v is None else f'"{v}"' for v in left_out.head(5)), "or")
        share = f"{(codes == len(categories)).mean():.1%} of the {NOUNS[level][1]} of {sample}"
        notices.append(
            f"{source}: No category takes {name} that is {shown}"
            f"{' and so on' * (len(left_out) > 5)}, as for {share}."
        )
        categories = [*categories, OTHER]
        given = np.column_stack([given, np.full(len(given), np.nan)])
    return Margin(source, level, name, categories, codes, given, given)


def _reconciled(
    margins: list[Margin], zones: pl.Series, sample: str, notices: list[str]
) -> list[Margin]:
    """In each zone, every variable of one level is scaled to the sum of the first."""
    plural = NOUNS[margins[0].level][1]
    sums = np.array([np.nansum(each.given, axis=1) for each in margins])
    is_listed = np.array([np.isfinite(each.given[:, 0]) for each in margins])
    has_other = np.array([each.categories[-1] == OTHER for each in margins])
    is_partial = has_other & (sums.sum(axis=1) < _PARTIAL * is_listed @ sums.max(axis=0))
    order = np.argsort(is_partial, kind="stable")
    leader = order[is_listed[order].argmax(axis=0)]
    wanted = np.where(is_listed.any(axis=0), sums[leader, np.arange(len(zones))], np.nan)
    reconciled = []
    differing = []
    for k, margin in enumerate(margins):
        target = np.nan_to_num(margin.given)
        if is_partial[k]:
            target[:, -1] = np.fmax(wanted - sums[k], 0) * is_listed[k]
            notices.append(
                f"{margin.source}: {margin.name} counts far fewer {plural} than the others do, so "
                "the rest are taken to be those that it has no category for."
            )
        elif has_other[k]:
            notices.append(
                f"{margin.source}: So {plural} with no category of {margin.name} count as 0, and "
                f"such households of {sample} are not used. To use them, add their category."
            )
        total = target.sum(axis=1)
        if (is_free := (total == 0) & (wanted > 0)).any():
            notices.append(
                f"{margin.source}: {margin.name} counts no {plural} in "
                f"{some_zones(zones, is_free)}, though another variable does. There it follows "
                "the sample."
            )
        gap = np.where(total > 0, abs(total - wanted), 0)
        if gap.max() > 1e-9 * total.max():
            differing.append((margin.name, total.sum(), gap))
        target *= (wanted / np.where(total > 0, total, 1))[:, None]
        target[is_free] = np.nan
        reconciled.append(margin._replace(target=target))
    if differing:
        name, _, gap = max(differing, key=lambda each: each[2].max())
        zone = int(gap.argmax())
        first = margins[order[0]]
        notices.append(
            f"{first.source}: The totals disagree: {first.name} counts {np.nansum(wanted):,.0f} "
            f"{plural}, but {listing(f'{name} {total:,.0f}' for name, total, _ in differing)}. "
            f"The largest gap is {gap[zone]:,.6g} on {wanted[zone]:,.6g}, for {name} in zone "
            f"{zones[zone]}. They are reconciled by scaling each to the sum of {first.name} in "
            "each zone, so put the most trusted variable first."
        )
    return reconciled


def _check_zones(margins: list[Margin], zones: pl.Series, notices: list[str]) -> None:
    households, people = (headcount(margins, level) for level in NOUNS)
    if households is not None and np.isnan(households).any():
        raise EpispaceError(
            f"{margins[-1].source}: it counts people in {some_zones(zones, np.isnan(households))}, "
            "where there are no totals of households. Add those, or spell the zones alike."
        )
    if people is not None and np.isnan(people).any():
        notices.append(
            f"{margins[-1].source}: It counts no people in {some_zones(zones, np.isnan(people))}. "
            "There only the households are fitted."
        )
    leading = headcount(margins, margins[0].level)
    assert leading is not None
    plural = NOUNS[margins[0].level][1]
    if round(leading.sum()) == 0:
        raise EpispaceError(
            f"{margins[0].source}: {margins[0].name} counts no {plural} in any zone. Check that it "
            "is the right table."
        )
    if (leading == 0).any():
        notices.append(
            f"{margins[0].source}: There are no {plural} in {some_zones(zones, leading == 0)}, so "
            "nobody is put there."
        )


def some_zones(zones: pl.Series, chosen: Bools) -> str:
    some = zones.filter(chosen)
    if len(some) > 5:
        return f"{len(some):,} zones, such as {some[0]}"
    return f"zone{'s' * (len(some) > 1)} {listing(some)}"
