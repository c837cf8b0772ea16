"""A town's households and people, however they were made."""

from typing import NamedTuple

import polars as pl

from epispace.readers.table import Remarks


class Residents(NamedTuple):
    """Ids count from 0, and are the rows' numbers.

    Attributes:
        households: ``id``; ``zone``, if there were totals; and the sample's columns.
        people: By household, of which each has some: ``id``, ``household``, the sample's columns.
        fit: For each total, its ``zone``, ``level``, ``variable`` and ``category``; the count as
            ``given``, the ``target`` once reconciled, as ``fitted``, and as ``made`` in whole
            numbers. None without totals.
        cells: For each ``zone`` and ``level``, each combination of that level's categories, under
            the variables' names, as ``fitted`` and as ``made``. None without totals.
        scale: What the totals were multiplied by, to reach a size. ``given`` is without it.
    """

    households: pl.DataFrame
    people: pl.DataFrame
    fit: pl.DataFrame | None
    remarks: Remarks
    cells: pl.DataFrame | None = None
    scale: float = 1.0
