"""Contact matrices fitted to the groups, and judged by whether they are reciprocal.

Contacts are reciprocal if N_i C[i, j] = N_j C[j, i]: both count the meetings of i with j.
"""

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError, counted, listing
from epispace.readers.groups import some_of
from epispace.readers.matrices.ages import are_adjoining, end_of_band, lowest_ages
from epispace.readers.matrices.square import Square, are_positions
from epispace.readers.table import Remarks, plain_name
from epispace.spaces.places.grouping.census import Census, member_shares
from epispace.spaces.places.grouping.layers import TOTALS, UNNAMED
from epispace.spaces.places.strata import GroupContact

ROUNDING = 0.01  # an imbalance that a matrix typed to two digits may have
_CLEARLY = 1.5  # times as imbalanced as its transpose


def group_contact(
    layers: dict[str, Square], census: Census, fine: Census, reciprocal: bool | None
) -> tuple[GroupContact, Remarks]:
    """``fine`` has the groups before they were joined into bands."""
    matrices = np.array([_fitted(square, census, fine) for square in layers.values()])
    names = tuple(name for name in layers if name != UNNAMED)
    sizes = census.sizes
    notices = _doubts(matrices, names)
    if reciprocal is not False:
        notices += _on_transposing(matrices, names, sizes)
    how = f"the sum of the layers {listing(names)}" if len(names) > 1 else "a matrix"
    assumed = [f"Contact among groups is {how}: a row has the contacts of one member of its group."]
    uneven = imbalance(matrices.sum(axis=0), sizes)
    if reciprocal:
        matrices = np.array([symmetrised(each, sizes) for each in matrices])
        assumed.append(f"Contacts were made reciprocal; the two ways differed by {uneven:.1%}.")
    elif reciprocal is None and uneven > ROUNDING:
        notices.append(
            "The contact matrix is not reciprocal for these sizes: the contacts of one group with "
            f"another, and those of the other with it, differ by {uneven:.0%} on average. It is "
            "used as given. To take their mean, set `reciprocal = true`; `reciprocal = false` "
            "says that it is meant so."
        )
    tables = {id(square.table): square.table for square in layers.values()}
    said = Remarks().joined(*(table.remarks for table in tables.values()))
    return GroupContact(names, matrices), said.joined(Remarks(tuple(assumed), tuple(notices)))


def imbalance(matrix: Floats, sizes: Floats) -> float:
    """By how much the two counts of meetings between different groups differ, over their mean."""
    meetings = sizes[:, None] * matrix * (sizes > 0)
    np.fill_diagonal(meetings, 0)
    return float(abs(meetings - meetings.T).sum() / meetings.sum()) if meetings.any() else 0.0


def symmetrised(matrix: Floats, sizes: Floats) -> Floats:
    meetings = sizes[:, None] * matrix
    both = np.outer(sizes > 0, sizes > 0)
    return np.divide(meetings + meetings.T, 2 * sizes[:, None], out=matrix.copy(), where=both)


def joined_matrix(matrix: Floats, sizes: Floats, into: Ints) -> Floats:
    """Rows are averaged by size, and columns add up. Layers may come first."""
    return member_shares(sizes, into) @ matrix @ np.eye(into.max() + 1)[into]


def _doubts(matrices: Floats, names: tuple[str, ...]) -> list[str]:
    found = [
        f'The layer "{name}" is added to the others, so if it is their sum, every contact counts '
        "twice. Give it alone, or the others without it."
        for name in names
        if plain_name(name) in TOTALS and len(names) > 1
    ]
    if not matrices.any():
        found.append("The contact matrix is all zeros, so nobody meets anybody. Check its source.")
    return found


def _on_transposing(matrices: Floats, names: tuple[str, ...], sizes: Floats) -> list[str]:
    found = []
    if _looks_transposed(total := matrices.sum(axis=0), sizes):
        blamed = [f'"{n}"' for n, each in zip(names, matrices) if _looks_transposed(each, sizes)]  # noqa: B905
        layers = f" Of its layers, see {listing(blamed)}." if 0 < len(blamed) < len(names) else ""
        found.append(
            f"The contact matrix looks transposed: it is {imbalance(total, sizes):.0%} from "
            f"reciprocal, and its transpose only {imbalance(total.T, sizes):.0%}.{layers} Row i "
            "must hold the contacts that one member of group i has with each group. If the columns "
            "do, transpose it."
        )
    return found


def _looks_transposed(matrix: Floats, sizes: Floats) -> bool:
    return imbalance(matrix, sizes) > _CLEARLY * imbalance(matrix.T, sizes) + ROUNDING


def _fitted(square: Square, census: Census, fine: Census) -> Floats:
    """In the groups' order. A matrix of narrower ages is joined with their sizes as weights."""
    if (matrix := _in_order(square, census)) is not None:
        return matrix
    ages = _ages_of(square, fine)
    if ages is not None and fine.ages is not None and census.ages is not None:
        is_nested = np.isin(census.ages, ages).all() and np.isin(ages, fine.ages).all()
        if is_nested and fine is not census:
            order = np.argsort(ages)
            sizes = np.bincount(np.searchsorted(ages[order], fine.ages, "right") - 1, fine.sizes)
            band = np.searchsorted(census.ages, ages[order], "right") - 1
            square.table.notes.append(f"Its {len(ages)} ages were joined, weighted by size.")
            return joined_matrix(_by_rows(square)[np.ix_(order, order)], sizes * 1.0, band)
    raise EpispaceError(f"{square.table.name}: {_misfit(square, census, fine, ages)}")


def _in_order(square: Square, census: Census) -> Floats | None:
    count = census.groups.height
    if len(square.values) != count:
        return None
    orders: list[Ints | None] = []
    for labels in (square.rows, square.columns):
        found = None if labels is None else census.positions(labels)
        if found is not None and np.array_equal(np.sort(found), np.arange(count)):
            orders.append(np.argsort(found))
        elif labels is None or are_positions(labels):
            orders.append(None)
        else:
            return None
    known = [order for order in orders if order is not None]
    if not known:
        # Published matrices go from young to old, however the table of groups is sorted.
        by_age = census.ages is not None and (np.diff(census.ages) < 0).any()
        if not by_age:
            return square.values
        square.table.notes.append("It has no labels, and is taken to go from young to old.")
        known = [np.argsort(np.argsort(census.ages))]  # type: ignore[arg-type]
    return square.values[np.ix_(known[0], known[-1])]


def _ages_of(square: Square, fine: Census) -> Floats | None:
    """Of its rows."""
    for labels in (square.rows, square.columns):
        if labels is not None and not are_positions(labels):
            ages = lowest_ages(labels)
            return ages if ages is not None and are_adjoining(labels, ages) else None
    is_fine = fine.ages is not None and len(square.values) == len(fine.ages)
    return np.sort(fine.ages) if is_fine and fine.ages is not None else None


def _by_rows(square: Square) -> Floats:
    """With its columns in the order of its rows."""
    sides = [each for each in (square.rows, square.columns) if each and not are_positions(each)]
    if len(sides) < 2:
        return square.values
    rows, columns = map(lowest_ages, sides)
    if rows is None or columns is None or set(rows) != set(columns):
        raise EpispaceError(
            f"{square.table.name}: its rows are {some_of(pl.Series(sides[0]))}, but its columns "
            f"are {some_of(pl.Series(sides[1]))}. Label them alike."
        )
    return square.values[:, np.argsort(columns)[np.argsort(np.argsort(rows))]]


def _misfit(square: Square, census: Census, fine: Census, ages: Floats | None) -> str:
    count = len(square.values)
    groups = f"{counted(census.groups.height, 'group')} ({some_of(census.groups['group'])})"
    problem = f"it is {count} × {count}, but there are {groups}"
    cure = "Give it a row and a column for each."
    if count == census.groups.height:
        labels = [
            label
            for side in (square.rows, square.columns)
            if side and not are_positions(side)
            for k, (label, at) in enumerate(zip(side, census.positions(side), strict=True))
            if at < 0 or label in side[:k]
        ]
        strays = some_of(
            pl.Series([f'"{each}"' for each in dict.fromkeys(labels)], dtype=pl.String)
        )
        problem = f"its labels do not fit the {groups}: it has {strays}"
        cure = "Label it with each group once."
    elif square.rows and not are_positions(square.rows) and ages is None:
        at = census.positions(square.rows)
        if odd := [e for k, e in enumerate(square.rows) if at[k] < 0 or at[k] in at[:k]]:
            problem += f', and its label "{odd[0]}" is one too many'
    sides = [each for each in (square.rows, square.columns) if each and not are_positions(each)]
    are_bands = sides and (ages is None or all(map(end_of_band, sides[0])))
    if are_bands and count < census.groups.height and (census.positions(sides[0]) >= 0).all():
        lacking = np.delete(np.arange(census.groups.height), census.positions(sides[0]))
        return f"{problem}: it lacks {some_of(census.groups['group'].gather(lacking))}. {cure}"
    if fine.ages is None:
        return f"{problem}. {cure}"
    guesses = [step * np.arange(count) for step in (10, 5, 1)] if ages is None else [np.sort(ages)]
    for bands in guesses if ages is not None or count != census.groups.height else ():
        if np.isin(bands, fine.ages).all() and bands[0] == fine.ages.min():
            when = "To fit it" if ages is not None else f"If it is by {bands[:2].max()}-year bands"
            cure = f"{when}, give `bands = [{', '.join(f'{age:g}' for age in bands)}]`."
            break
    return f"{problem}. {cure}"
