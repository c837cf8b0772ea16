"""The ids by which other tables name the patches."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.errors import EpispaceError, listing, suggestion
from epispace.readers import values
from epispace.readers.groups import some_of
from epispace.readers.table import Table, as_text, plain_name
from epispace.spaces.places.patch_map import Map

PLACE_NAMES = (
    *("tileid", "node", "geoid", "fips", "code", "county", "region", "zone", "district"),
    *("patch", "herd", "holding", "farm", "city", "town", "location", "area", "state", "country"),
)


class PlaceIds:
    """Those of a table of places; the patches of a grid count from 0."""

    def __init__(self, found: Map) -> None:
        self._is_grid = found.layout.grid is not None
        count = len(found.sizes)
        self.ids = pl.int_range(count, eager=True) if self._is_grid else found.attributes["id"]

    def positions(self, labels: pl.Series) -> Ints:
        """-1 for an unknown one."""
        if (is_again := self.ids.is_duplicated()).any():
            raise EpispaceError(
                f'two places have the id "{self.ids.filter(is_again)[0]}", so other tables cannot '
                'name them. Name a column of distinct ids, like `columns = {id = "code"}`.'
            )
        return matched(labels, self.ids)

    def cure(self, stray: str) -> str:
        if self._is_grid:
            return f"The patches of a grid are numbered from 0 to {len(self.ids) - 1:,}."
        near = suggestion(stray, self.ids.head(5000)) if self.ids.dtype == pl.String else ""
        return near.strip() or (
            f"The places are {some_of(self.ids, 4)}. Add it to them, leave such rows out with the "
            "file's option `where`, or name the places' ids, like `columns = {id = \"code\"}`."
        )


def matched(labels: pl.Series, ids: pl.Series) -> Ints:
    """A code is the same without leading zeros, as spreadsheets drop them; a name, folded."""
    found = values.positions(labels, ids).astype(np.int64)
    if (found < 0).any():
        short, known = (values.folded(e).str.replace(r"^0+(\d+)$", "$1") for e in (labels, ids))
        is_sure = known.is_unique()
        loose = values.positions(short, known.filter(is_sure))
        return np.where(found < 0, np.append(np.flatnonzero(is_sure), -1)[loose], found)
    return found


def id_column(table: Table, found: dict[str, str], named: Sequence[pl.Series]) -> str | None:
    """The column that holds most of the ids which other tables use; or else the likeliest."""
    taken = [column for role, column in found.items() if role != "id"]
    distinct = [
        column.name
        for column in table.frame
        if column.name not in taken and not column.null_count() and column.is_unique().all()
    ]
    usual = [name for word in PLACE_NAMES for name in distinct if plain_name(name) == word]
    words = [name for name in distinct if not values.is_numeric(table, name)]
    likely = [found["id"]] if "id" in found else usual + words
    if not named or not distinct:
        return next(iter(likely), None)
    used = pl.concat([as_text(each.unique()) for each in named]).unique()
    ids = {name: values.labels(table, name) for name in distinct}
    at = {name: matched(used, each) for name, each in ids.items() if each.is_unique().all()}
    known = {name: int((each >= 0).sum()) for name, each in at.items()}
    best = [name for name, count in known.items() if count == max(known.values())]
    if preferred := [name for name in likely if name in best]:
        return preferred[0]
    if not best or 2 * known[best[0]] <= len(used):
        return next(iter(likely), None)
    if any((at[name] != at[best[0]]).any() for name in best):
        raise EpispaceError(
            f"{table.name}: {listing(best, 'or')} could be the places' ids. Say which, like "
            f'`columns = {{id = "{best[0]}"}}`.'
        )
    return best[0]
