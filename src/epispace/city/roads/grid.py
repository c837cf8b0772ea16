"""Makes up roads: a grid of streets, with an avenue every fourth block."""

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.readers.roads.road_map import Projection, RoadMap
from epispace.readers.table import Remarks

_BLOCK = 250  # metres
_MOST_NODES = 12_000  # blocks grow beyond that, since routing costs more on a larger map
_STREET, _AVENUE = (1, 45), (3, 65)  # lanes each way, and km an hour


def grid_over(corners: Floats, projection: Projection | None) -> RoadMap:
    """It covers the points, in metres, with a margin."""
    low, high = corners.min(axis=0) - _BLOCK, corners.max(axis=0) + _BLOCK
    block = max(_BLOCK, np.sqrt(np.prod(high - low) / _MOST_NODES), (high - low).max() / 1000)
    across, up = np.ceil((high - low) / block).astype(int) + 1
    row, column = np.divmod(np.arange(across * up), across)
    eastward, northward = np.flatnonzero(column < across - 1), np.flatnonzero(row < up - 1)
    one, other = np.r_[eastward, northward], np.r_[eastward + 1, northward + across]
    is_avenue = np.tile(np.r_[row[eastward], column[northward]] % 4 == 2, 2)
    lanes, speed = np.where(is_avenue[:, None], _AVENUE, _STREET).T
    nodes = pl.DataFrame(
        {"id": row * across + column, "x": low[0] + block * column, "y": low[1] + block * row}
    ).with_columns(zone=pl.lit(None, pl.Int64), is_centroid=False, has_signal=False)
    ends = {"start": np.r_[one, other], "end": np.r_[other, one]}
    links = pl.DataFrame(
        {"id": np.arange(len(lanes)), **ends, "speed": speed / 3.6, "lanes": lanes}
    ).with_columns(length=float(block), cars=True, walkers=True)
    note = (
        f"The roads are made up: a grid of {across} by {up} junctions, {block:.0f} m apart. "
        f"Streets have one lane each way at {_STREET[1]} km an hour, and every fourth has "
        f"{_AVENUE[0]} at {_AVENUE[1]}."
    )
    counts = {"nodes": nodes.height, "links": links.height}
    return RoadMap("the grid", nodes, links, None, projection, 1.0, counts, Remarks((note,)))
