"""Where the infections of a run on visits happen, and to whom."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from epispace.analysis.answer import Export, Table
from epispace.analysis.charts import Bars, Chart
from epispace.analysis.estimates import number, percent

_MOST_PLACES = 10
_MEANS = "Means over all runs, without the first cases."


class Sites(NamedTuple):
    numbers: dict[str, Any]
    tables: list[Table]
    charts: list[Chart]
    exports: dict[str, Export]


def sites_of(result: xr.Dataset) -> Sites:
    found = Sites({}, [], [], {})
    if "place_cases" not in result:
        return found
    places = pl.DataFrame(
        {"place": result["place"].values.tolist(), "cases": result["place_cases"].values}
    )
    total = places["cases"].sum() or np.nan
    if "place_kind" in result.coords:
        places = places.with_columns(kind=pl.Series(result["place_kind"].values.tolist()))
        kinds = places.group_by("kind").agg(pl.col("cases").sum(), places=pl.len())
        kinds = kinds.sort("cases", "kind", descending=[True, False])
        found.numbers["by_kind"] = kinds.to_dicts()
        rows = [
            [k, f"{n:,}", number(c), percent(c / total)] for k, c, n in kinds.head(30).iter_rows()
        ]
        _add(
            found,
            "kinds",
            "Infections by kind of place",
            ["Kind", "Places", "Infections", "Share"],
            rows,
            kinds["cases"],
        )
    if "group_cases" in result:
        columns = {"group": "group", "people": "group_size", "cases": "group_cases"}
        groups = pl.DataFrame({key: result[name].values.tolist() for key, name in columns.items()})
        found.numbers["by_group"] = groups.to_dicts()
        found.exports["groups"] = groups
        rows = [
            [g, f"{n:,}", number(c), number(100 * c / n)] for g, n, c in groups.head(30).iter_rows()
        ]
        name = result["group"].attrs["long_name"]
        heads = [name.capitalize(), "People", "Infections", "Infections per 100 people"]
        _add(
            found,
            "groups",
            f"Infections by {name}",
            heads,
            rows,
            100 * groups["cases"] / groups["people"],
            heads[-1],
        )
    places = places.sort("cases", descending=True, maintain_order=True)
    top = places.head(_MOST_PLACES).filter(pl.col("cases") > 0)
    found.numbers["top_places"] = top.to_dicts()
    found.exports["places"] = places
    rows = [
        [f"{place} ({kind[0]})" if kind else str(place), number(cases), percent(cases / total)]
        for place, cases, *kind in top.iter_rows()
    ]
    if rows:
        _add(
            found,
            "places",
            "The places with most infections",
            ["Place", "Infections", "Share"],
            rows,
            top["cases"],
        )
    return found


def _add(
    found: Sites,
    name: str,
    title: str,
    columns: list[str],
    rows: list[list[str]],
    values: pl.Series,
    axis: str = "Infections",
) -> None:
    found.tables.append(Table(title, columns, rows, _MEANS))
    bars = Bars([row[0] for row in rows], values.head(len(rows)).to_list())
    found.charts.append(Chart(name, title, axis, "", caption=_MEANS, bars=bars))
