"""Groups in every patch: where their shares come from, and the table of cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, listing, located, marked, suggestion
from epispace.readers.table import Remarks
from epispace.spaces.places.grouping.census import Census, in_bands, read_census
from epispace.spaces.places.grouping.grouping import Grouping, grouping_of
from epispace.spaces.places.grouping.splitting import split
from epispace.spaces.places.groups import Groups, grouping_in
from epispace.spaces.places.patch_map import Map
from epispace.spaces.places.travel.place_ids import PlaceIds

_KEYS = ("source", "contact", "bands", "reciprocal", "migration", "columns")
_OF_EVERY_PLACE = ("id", "size", "x", "y", "lon", "lat")


class Residents:
    """The `groups` of patches. Their names are read before the places, which may use them."""

    def __init__(self, groups: Any) -> None:
        self._ready = grouping_in(groups) if isinstance(groups, Groups) else None
        if self._ready is not None:
            self.census = self._ready.census
            return
        _check_keys(groups)
        self._keys = {key: groups.get(key) for key in _KEYS}
        with located("groups"):
            self.census = read_census(
                self._keys.pop("source"), self._keys.pop("columns"), needs_sizes=False
            )

    def settle(self, found: Map) -> tuple[Grouping, Floats]:
        """The groups, and their sizes as [place, group]."""
        census = self.census
        own = _own_columns(found, census)
        if own is not None and census.places is not None:
            raise EpispaceError(
                f"both {census.source.name} and the table of places give each place's groups. "
                "Remove the `place` column from one, or the groups' columns from the other."
            )
        if own is None and not census.has_sizes:
            raise EpispaceError(
                f"`groups.source` only names the groups ({listing(census.labels)}). Give their "
                "sizes or shares there, in a column `size` or one that `columns` names, or give "
                "the table of places a column for each."
            )
        with located("groups"):
            grouping = self._ready or grouping_of(
                census if own is None else census.with_sizes(own.sum(axis=0)), **self._keys
            )
        census = grouping.census
        if own is not None:
            bands = None if self._ready else self._keys["bands"]
            band = np.arange(own.shape[1]) if bands is None else in_bands(self.census, bands)[1]
            weights: Floats = own @ np.eye(census.groups.height)[band]
            how = "the shares in its own columns for them"
        elif census.places is not None:
            weights = _by_place(census, found)
            how = f"its own shares in {census.source.name}"
        else:
            weights = census.sizes
            how = "the same shares"
        if weights.ndim == 2 and (bare := (weights.sum(axis=1) == 0) & (found.sizes > 0)).any():
            raise EpispaceError(
                f'the place "{PlaceIds(found).ids[int(bare.argmax())]}" has residents, but none in '
                "any group. Give its groups' sizes or shares."
            )
        said = Remarks((f"Each patch is split among the groups by {how}, in whole numbers.",))
        return grouping._replace(remarks=grouping.remarks.joined(said)), split(found.sizes, weights)


def cell_attributes(places: pl.DataFrame, groups: pl.DataFrame, sizes: Floats) -> pl.DataFrame:
    place, group = np.divmod(np.arange(len(sizes)), groups.height)
    return places[place].hstack(groups.drop("size")[group]).with_columns(size=sizes)


def refuse_clashes(places: pl.DataFrame, groups: pl.DataFrame) -> None:
    if shared := [name for name in groups.columns if name in places.columns and name != "size"]:
        raise EpispaceError(
            f"both the places and the groups have {listing(map(marked, shared))}, so `where` and "
            "formulas could mean either. Rename the column in one of the tables."
        )


def _check_keys(groups: Any) -> None:
    for key, value in groups.items() if isinstance(groups, Mapping) else ():
        if key not in _KEYS and (key, value) != ("kind", "groups"):
            raise EpispaceError(
                f'`groups` has the unknown key "{key}"; it takes {listing(map(marked, _KEYS))}.'
                + suggestion(key, _KEYS)
            )
    if not isinstance(groups, Mapping) or not {"source", "contact"} <= set(groups):
        raise EpispaceError(
            '`groups` needs `source` and `contact`, like {source = "ages.csv", contact = '
            '"matrix.csv"}. In Python it may be a Groups.'
        )


def _own_columns(found: Map, census: Census) -> Floats | None:
    """[place, group], if the table of places has a column for each group."""
    if found.layout.grid is not None:
        return None
    places = found.attributes
    names = census.columns_among([name for name in places.columns if name not in _OF_EVERY_PLACE])
    if None in names:
        if census.has_sizes and 2 * names.count(None) <= len(names):
            lacking = [label for label, n in zip(census.labels, names, strict=True) if n is None]
            census.source.notices.append(
                f"The table of places has columns for some groups, but not for {listing(lacking)}, "
                "so none of them is used. To use them, give one for each group."
            )
        return None
    counts = places.select(pl.col(str(n)).cast(pl.Float64, strict=False) for n in names).to_numpy()
    if len(bad := np.argwhere(~(np.isfinite(counts) & (counts >= 0)))):
        row, name = int(bad[0, 0]), names[bad[0, 1]]
        raise EpispaceError(
            f'{name} is {places[row, name]!r} for the place "{places[row, "id"]}". Give a number, '
            "0 or more."
        )
    return counts


def _by_place(census: Census, found: Map) -> Floats:
    assert census.places is not None
    assert census.by_place is not None
    ids = PlaceIds(found)
    at = ids.positions(census.places)
    if (at < 0).any():
        stray = census.places[int(at.argmin())]
        raise EpispaceError(
            f'{census.source.name}: there is no place "{stray}". {ids.cure(str(stray))}'
        )
    weights = np.zeros((len(found.sizes), census.groups.height))
    weights[at] = census.by_place
    return weights
