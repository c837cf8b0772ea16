"""Tables that describe a part of a space: groups, contact matrices, flows and transfers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Bars, Chart
from epispace.analysis.estimates import number
from epispace.analysis.stored import make_answer, origin
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import values
from epispace.readers.columns import Columns
from epispace.readers.files import is_file, path_of
from epispace.readers.opening import opened
from epispace.readers.table import Remarks, as_text
from epispace.readers.times import spell_date
from epispace.spaces.places.grouping.census import read_census
from epispace.spaces.places.grouping.layers import UNNAMED, read_layers
from epispace.spaces.places.travel.pairs import read_pairs
from epispace.spaces.places.travel.transfers import read_transfers

_MOST_ROWS = 20


def inspect_groups(source: Any, *, columns: Columns | None = None) -> Answer:
    census = read_census(source, columns)
    sizes = np.nan_to_num(census.sizes)
    numbers = {"groups": len(sizes), "people": float(sizes.sum())}
    held = f"{counted(len(sizes), 'group')}, whose sizes add up to {_amount(sizes.sum())}"
    use = "It is the `source` of groups."
    bars = "group", "Size", Bars(census.labels, sizes.tolist())
    return _answer(census.source.name, "groups", held, use, numbers, census.source.remarks, bars)


def inspect_matrix(source: Any) -> Answer:
    layers = read_layers(source)
    first = next(iter(layers.values()))
    side = len(first.values)
    names = [name for name in layers if name != UNNAMED]
    held = f"a {side} × {side} matrix" + (f" in the layers {listing(names)}" if names else "")
    use = "It can be the `contact` of groups, or flows among patches."
    tables = {id(square.table): square.table for square in layers.values()}
    remarks = Remarks().joined(*(table.remarks for table in tables.values()))
    sums: dict[str, float] = {}
    for square in layers.values():
        labels = square.rows or map(str, range(1, len(square.values) + 1))
        for label, row in zip(labels, square.values, strict=True):
            sums[label] = sums.get(label, 0) + float(row.sum())
    name = path_of(source).name if is_file(source) else first.table.name
    bars = "row", "Sum of the row", Bars(list(sums), list(sums.values()))
    return _answer(name, "matrix", held, use, {"rows": side, "layers": len(layers)}, remarks, bars)


def inspect_flows(source: Any, *, columns: Columns | None = None) -> Answer:
    pairs = read_pairs(_with_columns(source, columns), "source", "count")
    ids = values.distinct(pairs.table, pairs.origins, pairs.destinations)
    flows = pairs.matrix(len(ids), lambda labels: values.positions(labels, ids), "place", str)
    numbers = {"places": len(ids), "pairs": flows.nnz, "travellers": float(flows.sum())}
    held = (
        f"{counted(flows.nnz, 'flow')} among {counted(len(ids), 'place')}, with "
        f"{_amount(flows.sum())} travellers"
    )
    use = "Patches take it as `contact = {flows = …}`."
    bars = "origin", "Travellers who leave", Bars(as_text(ids).to_list(), flows.sum(axis=1))
    return _answer(pairs.table.name, "flows", held, use, numbers, pairs.table.remarks, bars)


def inspect_transfers(source: Any, *, columns: Columns | None = None) -> Answer:
    moves = read_transfers(_with_columns(source, columns), has_groups=True)
    places = pl.concat([as_text(ends) for ends in moves.named]).n_unique()
    is_birth, is_death = (ends.is_null().to_numpy() for ends in (moves.origins, moves.destinations))
    kinds = {"moved": ~(is_birth | is_death), "born": is_birth, "died": is_death}
    totals = {kind: int(moves.number[rows].sum()) for kind, rows in kinds.items()}
    first, last = (
        spell_date(time) if moves.is_dated else f"{time:.15g}"
        for time in (moves.time.min(), moves.time.max())
    )
    numbers = {"transfers": len(moves.time), "places": places, "first": first, "last": last}
    held = (
        f"{counted(len(moves.time), 'transfer')} among {counted(places, 'place')}, from "
        f"{'' if moves.is_dated else 'time '}{first} to {last}"
    )
    use = "Patches take it as `transfers`."
    bars = "fate", "Individuals", Bars(list(totals), list(totals.values()))
    table = moves.table
    return _answer(table.name, "transfers", held, use, numbers | totals, table.remarks, bars)


def _with_columns(source: Any, columns: Columns | None) -> Any:
    """As the readers of travel take them."""
    if columns is None:
        return source
    if is_file(source):
        return {**opened(source), "columns": columns}
    raise EpispaceError("`columns` is for a file of travel. Rename the columns of this table.")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else number(value, 4)


def _answer(
    name: str,
    kind: str,
    held: str,
    use: str,
    numbers: Mapping[str, Any],
    remarks: Remarks,
    shown: tuple[str, str, Bars],
) -> Answer:
    each, measure, bars = shown
    amounts = np.array(bars.values, float)
    largest: Sequence[int] = sorted(np.argsort(-amounts, kind="stable")[:_MOST_ROWS])
    top = Bars([bars.labels[k] for k in largest], [amounts[k] for k in largest])
    caption = f"The {len(largest)} largest of {len(amounts):,}." * (len(largest) < len(amounts))
    rows = [[label, _amount(value)] for label, value in zip(top.labels, top.values, strict=True)]
    attrs = origin(kind, [*remarks.assumptions, use], remarks.notices) | {"name": name}
    return make_answer(
        xr.Dataset({"amount": (each, amounts)}, {each: np.array(bars.labels)}, attrs),
        f"{name} holds {held}.",
        {"kind": kind, **numbers},
        tables=[Table("Counts", [each.capitalize(), measure], rows, caption)],
        charts=[Chart("counts", measure, measure, "", caption=caption, bars=top)],
    )
