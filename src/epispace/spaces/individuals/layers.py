"""Layers of contact, such as home and school: their names, and how tables show them."""

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.readers.table import as_text

UNKNOWN = "unknown"


def numbered_layers(cells: pl.Series) -> tuple[tuple[str, ...], Ints]:
    """The names in order, and each cell's position among them. An empty cell is "unknown"."""
    texts = as_text(cells).fill_null(UNKNOWN)
    names = texts.unique().sort()
    return tuple(names), texts.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int32)


def layer_column(names: tuple[str, ...], layer: Ints) -> dict[str, pl.Series]:
    """For a table of links; nothing where there are no layers."""
    return {"layer": pl.Series(names).gather(layer)} if names else {}
