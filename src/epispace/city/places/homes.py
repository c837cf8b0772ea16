"""Gives each household a dwelling, in its zone."""

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.city.places.districts import compact_parts
from epispace.errors import counted, listing
from epispace.readers.table import Remarks
from epispace.readers.values import folded


def housed(
    households: pl.DataFrame,
    zone: pl.Series | None,
    sites: pl.DataFrame,
    random: np.random.Generator,
) -> tuple[pl.DataFrame, Remarks]:
    """A row of ``sites`` for each household. Those in one building still live apart."""
    capacity = sites["capacity"].to_numpy()
    chosen = np.empty(households.height, np.int64)
    notes, notices = [], []
    in_order = np.concatenate(compact_parts(sites.select("x", "y").to_numpy()))
    if zone is None:
        chosen[random.permutation(len(chosen))] = _spread(in_order, capacity, len(chosen), random)
    else:
        wanted, offered = _rows_by_zone(zone.cast(pl.String)), _rows_by_zone(sites["zone"])
        lacking = [name for name in wanted if name not in offered]
        if 2 * len(lacking) > len(wanted):
            order = np.concatenate([random.permutation(rows) for rows in wanted.values()])
            chosen[order] = _spread(in_order, capacity, len(order), random)
            if len(wanted) > 1:
                known = [name for name in offered if name is not None]
                cure = "To place them, give homes a `zone` in the land use, or nodes a `zone_id`."
                if known:
                    cure = f'It has zones like "{known[0]}", and the census "{lacking[0]}".'
                notices.append(
                    f"The map does not say where the census's {len(wanted):,} zones lie, so they "
                    f"are laid side by side over it. {cure}"
                )
        else:
            for name, rows in wanted.items():
                own = offered.get(name, in_order)
                chosen[random.permutation(rows)] = _spread(own, capacity, len(rows), random)
            notes.append("Households live in the zone of the map that has their zone's name.")
            if lacking:
                notices.append(
                    f"The map has no home in {counted(len(lacking), 'zone')} of the census, such "
                    f"as {listing(lacking[:3])}. Their households are spread over the whole map."
                )
            if empty := len(offered.keys() - wanted.keys() - {None}):
                notices.append(
                    f"The census has nobody in {empty:,} of the map's {len(offered):,} zones. "
                    "Check that both mean the same zones."
                )
    excess = (np.bincount(chosen, minlength=len(capacity)) - np.ceil(capacity)).clip(0)
    if over := int(excess @ sites["is_limit"].to_numpy()):
        notices.append(
            f"The homes' capacities, in households, leave no room for {over:,} of the "
            f"{len(chosen):,}, and are exceeded in proportion."
        )
    return sites[chosen], Remarks(tuple(notes), tuple(notices))


def _rows_by_zone(zone: pl.Series) -> dict[str | None, Ints]:
    """Without regard to case, or to leading zeros."""
    plain = folded(zone).str.replace(r"^0+(\d)", "$1")
    rows = plain.to_frame("zone").with_row_index().group_by("zone", maintain_order=True).all()
    return {name: each.to_numpy() for name, each in zip(rows["zone"], rows["index"], strict=True)}


def _spread(sites: Ints, capacity: Floats, count: int, random: np.random.Generator) -> Ints:
    """Systematic sampling: each site gets its share, rounded up or down."""
    filled = np.cumsum(capacity[sites])
    marks = (np.arange(count) + random.random()) * filled[-1] / count
    return sites[np.searchsorted(filled, marks).clip(max=len(sites) - 1)]
