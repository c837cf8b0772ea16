"""What was fitted and what was made, against each total and in each cell."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Array, Floats, Ints
from epispace.city.population.kinds import Kinds
from epispace.city.population.margins import Margin
from epispace.readers.census.sample import beside

_NOTHING = 1e-6  # of a household or a person


def by_kind(kinds: Kinds, zone_part: Ints, rows: Sequence[Array]) -> sparse.csr_array:
    """Each zone's row covers only its part of the sample, whose kinds are next to each other."""
    first = np.searchsorted(kinds.part, zone_part)
    held = [np.flatnonzero(row).astype(np.int32) for row in rows]
    return sparse.csr_array(
        (
            np.concatenate([row[some] for row, some in zip(rows, held, strict=True)]),
            np.concatenate([some + int(k) for some, k in zip(held, first, strict=True)]),
            np.cumsum([0, *map(len, held)]),
        ),
        (len(rows), len(kinds.prior)),
    )


def tally_totals(
    zones: pl.Series,
    margins: list[Margin],
    kinds: Kinds,
    target: Floats,
    fitted: sparse.csr_array,
    made: sparse.csr_array,
) -> pl.DataFrame:
    heads = pl.DataFrame(
        [(each.level, each.name, category) for each in margins for category in each.categories],
        ["level", "variable", "category"],
        orient="row",
    )
    given = np.hstack([each.given for each in margins])
    zone, column = np.nonzero(np.isfinite(given))
    counts = kinds.counts[:, 1:]
    numbers = {
        "given": given[zone, column],
        "target": target[:, 1:][zone, column].round(6),
        "fitted": (fitted @ counts)[zone, column].round(6),
        "made": (made @ counts)[zone, column].astype(np.int64),
    }
    return pl.DataFrame(
        {"zone": zones.gather(zone), **heads[column].to_dict(), **numbers}, nan_to_null=True
    )


def tally_cells(
    zones: pl.Series,
    margins: list[Margin],
    kinds: Kinds,
    fitted: sparse.csr_array,
    made: sparse.csr_array,
) -> pl.DataFrame:
    """Without the cells that are empty."""
    tables = []
    for cells in kinds.cells:
        wanted = (fitted @ cells.members).toarray()
        whole = (made @ cells.members).toarray().astype(np.int64)
        zone, cell = np.nonzero((wanted > _NOTHING) | (whole > 0))
        own = [each for each in margins if each.level == cells.level]
        categories = [
            pl.Series(each.name, each.categories).gather(codes[cell])
            for each, codes in zip(own, cells.codes.T, strict=True)
        ]
        ours = {
            "zone": zones.gather(zone),
            "level": pl.repeat(cells.level, len(zone), eager=True),
            "fitted": wanted[zone, cell].round(6),
            "made": whole[zone, cell],
        }
        tables.append(beside(ours, categories))
    return pl.concat(tables, how="diagonal").select(pl.exclude("fitted", "made"), "fitted", "made")
