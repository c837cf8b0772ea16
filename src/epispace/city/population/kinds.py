"""Households that the totals cannot tell apart are of one kind, and are fitted as one."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Bools, Floats, Ints
from epispace._memory import require_memory
from epispace.city.population.margins import NOUNS, Margin


class Cells(NamedTuple):
    """The combinations of one level's categories that the sample holds."""

    level: str
    codes: Ints  # by cell and variable
    members: sparse.csr_array  # how many of each cell a household of each kind has


class Kinds(NamedTuple):
    kind: Ints  # of each household of the sample
    part: Ints  # of the sample, for each kind
    prior: Floats  # the sum of its weights
    size: Floats  # its mean number of people
    counts: Floats  # by kind: 1, and then what it adds to each category of each margin
    is_of_people: Bools  # for each column of the counts
    cells: list[Cells]


def kinds_of(margins: list[Margin], household: Ints, weights: Floats, part: Ints) -> Kinds:
    """Kinds are in the order of their cells, so that like ones are rounded together."""
    size = np.bincount(household)
    keys = {"part": pl.Series(part)}
    found = []
    for level, owner in zip(NOUNS, (np.arange(len(size)), household), strict=True):
        if own := [each.codes for each in margins if each.level == level]:
            codes, cell = np.unique(np.column_stack(own), axis=0, return_inverse=True)
            found.append((level, codes, owner, cell.ravel()))
            by_owner = pl.DataFrame({"owner": owner, "cell": cell.ravel()}).sort("owner", "cell")
            spelt = pl.col("cell").cast(pl.String).str.zfill(9).str.join()
            keys[level] = by_owner.group_by("owner", maintain_order=True).agg(spelt)["cell"]
    ranks = [key.rank("dense").to_numpy() for key in keys.values()]
    if "person" in keys:
        ranks.insert(-1, size)
    _, first, kind = np.unique(
        np.column_stack(ranks), axis=0, return_index=True, return_inverse=True
    )
    kind = kind.ravel()
    levels = [each.level for each in margins for _ in each.categories]
    require_memory(
        32 * (len(first) + len(levels)) * len(levels),
        f"Fitting {len(first):,} kinds of household to {len(levels):,} categories",
        "Join some categories, or use a smaller sample.",
    )
    cells = []
    counts = [np.ones((len(first), 1))]
    for level, codes, owner, cell in found:
        members = sparse.csr_array((np.ones(len(cell)), (owner, cell)), (len(size), len(codes)))
        cells.append(Cells(level, codes, members[first]))
        counts.append(members[first] @ cell_counts(margins, cells[-1]))
    prior = np.bincount(kind, weights).astype(float)
    return Kinds(
        kind,
        part[first],
        prior,
        np.bincount(kind, weights * size) / prior,
        np.hstack(counts),
        np.array([False, *(level == "person" for level in levels)]),
        cells,
    )


def cell_counts(margins: list[Margin], cells: Cells) -> Floats:
    """For each cell, 1 under each category that it belongs to."""
    own = [each for each in margins if each.level == cells.level]
    columns = zip(own, cells.codes.T, strict=True)
    return np.hstack([code[:, None] == np.arange(len(m.categories)) for m, code in columns]) * 1.0


def households_of(
    kinds: Kinds, weights: Floats, size: Ints, kind: Ints, count: Ints, random: np.random.Generator
) -> Ints:
    """Rows of the sample, ``count`` of each ``kind``, at even steps through its weights."""
    order = np.lexsort((random.random(len(size)), size, kinds.kind))
    reached = np.cumsum(weights[order] / kinds.prior[kinds.kind[order]])  # 1 more for each kind
    last = np.cumsum(np.bincount(kinds.kind)) - 1
    group = np.repeat(np.arange(len(count)), count)
    rank = np.arange(len(group)) - (np.cumsum(count) - count)[group]
    at = kind[group] + (rank + random.random(len(count))[group]) / count[group]
    first = np.concatenate([[0], last[:-1] + 1])
    return order[np.searchsorted(reached, at).clip(first[kind[group]], last[kind[group]])]
