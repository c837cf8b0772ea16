"""Makes a town's residents from whatever is known of them."""

from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.city.population.kinds import households_of, kinds_of
from epispace.city.population.margins import NOUNS, margins_of, some_zones
from epispace.city.population.members import made_up_sample, with_members
from epispace.city.population.residents import Residents
from epispace.city.population.tallies import by_kind, tally_cells, tally_totals
from epispace.city.population.zones import fit_zones, parts_of, round_zones, scaled
from epispace.city.settings import Settings
from epispace.city.synthetic import draw_households
from epispace.errors import EpispaceError, counted, whole_number
from epispace.readers.census.sample import Sample, read_sample
from epispace.readers.census.totals import Totals, read_totals
from epispace.readers.table import Remarks

_FEWER = "Give a smaller `size`"


def make_residents(
    size: int | None,
    sample: Any,
    people: Any,
    totals: Any,
    person_totals: Any,
    settings: Settings,
    seed: int,
) -> Residents:
    """Any of the tables may be None, and something made up then stands in for it."""
    size = None if size is None else whole_number("size", size, least=1)
    seed = whole_number("seed", seed, least=0, most=2**63 - 1)
    random = np.random.default_rng(seed)
    if sample is None and people is not None:
        raise EpispaceError(
            "`people` are the members of a sample's households, but there is no `sample`. Give "
            "one, or give this table as the `sample`."
        )
    known = None if sample is None else read_sample(sample, people)
    are_made_up = known is not None and known.people is None
    if known is not None and are_made_up:
        known = with_members(known, settings, random)
    if totals is not None or person_totals is not None:
        census = read_totals(totals, person_totals)
        known = known or made_up_sample([v.name for v in census.variables], settings, random)
        return _fitted(known, census, size, seed, are_made_up)
    if size is None:
        raise EpispaceError(
            "Nothing says how many people there are. Give `size`, or the `totals` of a census."
        )
    _check_room(size, known)
    return _made_up(size, settings, random) if known is None else _drawn(known, size, random)


def _check_room(people: float, sample: Sample | None) -> None:
    check_limit("cells", people, "That would make {} people", _FEWER)
    columns = 0 if sample is None else sample.households.width + _people_of(sample).width
    require_memory(people * (80 + 16 * columns), f"{people:,.0f} people", f"{_FEWER}.")


def _people_of(sample: Sample) -> pl.DataFrame:
    assert sample.people is not None
    return sample.people


def _made_up(size: int, settings: Settings, random: np.random.Generator) -> Residents:
    household, age = draw_households(size, settings["household"], random)
    return Residents(
        pl.DataFrame({"id": np.arange(household[-1] + 1)}),
        pl.DataFrame({"id": np.arange(size), "household": household, "age": age}),
        None,
        Remarks(("There is no census, so the households and their ages are made up.",)),
    )


def _drawn(sample: Sample, size: int, random: np.random.Generator) -> Residents:
    """Households by weight. The last are drawn among those that there is still room for."""
    sizes = np.bincount(_people_of(sample)["household"].to_numpy())
    chosen = []
    room = size
    while room > 0:
        chances = sample.weights * (sizes <= max(room, sizes.min()))
        count = int(room / np.average(sizes, weights=chances)) + 1
        rows = random.choice(len(sizes), count, p=chances / chances.sum())
        chosen.append(rows[: max(np.searchsorted(np.cumsum(sizes[rows]), room, "right"), 1)])
        room -= int(sizes[chosen[-1]].sum())
    households, people = _copies(sample, np.concatenate(chosen))
    short = f" The last is {counted(-room, 'person', 'people')} short, to fit `size`." * (room < 0)
    note = f"There are no totals, so households are drawn from {sample.name} by weight.{short}"
    return Residents(households, people.head(size), None, sample.remarks.joined(Remarks((note,))))


def _fitted(
    sample: Sample, totals: Totals, size: int | None, seed: int, are_made_up: bool
) -> Residents:
    random = np.random.default_rng([seed, 2])
    household = _people_of(sample)["household"].to_numpy()
    margins, on_margins = margins_of(sample, _people_of(sample), totals, are_made_up=are_made_up)
    part, zone_part, on_parts = parts_of(sample, totals)
    kinds = kinds_of(margins, household, sample.weights, part)
    require_memory(
        48 * np.bincount(kinds.part)[zone_part].sum(),
        f"Fitting {len(kinds.prior):,} kinds of household to {len(zone_part):,} zones",
        "Take fewer zones at a time, or give each a part of the sample, in `sample_geog`.",
    )
    fitted = fit_zones(kinds, margins, zone_part)
    expected = float(fitted.people.sum())
    was_peopled = fitted.people > 0
    scale = 1.0 if size is None else size / expected
    _check_room(scale * expected, sample)
    fitted = scaled(fitted, scale, random)
    made = by_kind(kinds, zone_part, round_zones(kinds, fitted, zone_part, seed))
    weights = by_kind(kinds, zone_part, fitted.weights)
    rows = households_of(
        kinds, sample.weights, np.bincount(household), made.indices, made.data, random
    )
    if not len(rows):
        raise EpispaceError("No zone is large enough for one household. Give a larger `size`.")
    zone = np.repeat(np.arange(len(zone_part)), made.sum(axis=1))
    rows = rows[np.argsort(zone + random.random(len(zone)) / 2)]  # else like ones are neighbours
    households, people = _copies(sample, rows)
    households.insert_column(1, totals.zones.gather(zone).alias("zone"))
    fit = tally_totals(totals.zones, margins, kinds, fitted.target, weights, made)
    notes = []
    if size is not None:
        notes.append(
            f"The totals come to {expected:,.0f} people, so all are scaled by {scale:.4g} to give "
            f"about {size:,} (`size`)."
        )
    notices = []
    if (is_lost := was_peopled & (made.sum(axis=1) == 0)).any():
        notices.append(
            f"There is less than one household for {some_zones(totals.zones, is_lost)}, and "
            "nobody is put there. To people every zone, give a larger `size`."
        )
    if not fitted.is_met.all():
        notices.append(_unmet(fit, some_zones(totals.zones, ~fitted.is_met), sample.name))
    remarks = sample.remarks.joined(
        totals.remarks, on_margins, on_parts, Remarks(tuple(notes), tuple(notices))
    )
    cells = tally_cells(totals.zones, margins, kinds, weights, made)
    return Residents(households, people, fit, remarks, cells, scale)


def _unmet(fit: pl.DataFrame, where: str, sample: str) -> str:
    worst = fit.row((fit["fitted"] - fit["target"]).abs().arg_max() or 0, named=True)
    return (
        f"No mix of the households of {sample} meets all the totals in {where}. The number of "
        "households is kept, and totals of people give way before those of households. The worst "
        f'is {worst["variable"]} "{worst["category"]}" in zone {worst["zone"]}: '
        f"{worst['fitted']:,.1f} {NOUNS[worst['level']][1]} for {worst['target']:,.1f}. Check "
        "those totals, join rare categories, or use a larger sample."
    )


def _copies(sample: Sample, rows: Ints) -> tuple[pl.DataFrame, pl.DataFrame]:
    """These households of the sample, and their people, with new ids."""
    people = _people_of(sample)
    sizes = np.bincount(people["household"].to_numpy())
    household = np.repeat(np.arange(len(rows)), sizes[rows])
    ids = np.arange(len(household))
    shift = np.cumsum(sizes)[rows] - np.cumsum(sizes[rows])
    return (
        sample.households[rows].with_columns(id=np.arange(len(rows))),
        people[ids + shift[household]].with_columns(id=ids, household=household),
    )
