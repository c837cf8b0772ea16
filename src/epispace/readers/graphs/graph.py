"""What every format of graphs gives, and how a NetworkX graph gives it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Bools
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError


class Graph(NamedTuple):
    nodes: pl.DataFrame  # "id", then the attributes
    links: pl.DataFrame  # "i" and "j", then the attributes
    is_directed: bool | None  # None if the format does not say
    two_way: Bools | None = None  # per link, unless `is_directed` tells: whether it goes both ways


def from_networkx(graph: Any, labels: Mapping[Any, str]) -> Graph:
    if not labels:
        raise EpispaceError("the graph has no nodes. Add at least one.")
    if len(set(labels.values())) < len(labels):
        raise EpispaceError(
            'two nodes have labels that read the same, as 1 and "1" do. Rename one.'
        )
    records = [record for _, record in graph.nodes(data=True)]
    nodes = {"id": pl.Series([labels[node] for node in graph], dtype=pl.String)}
    edges = list(graph.edges(data=True))
    ends = {
        name: pl.Series([labels[edge[k]] for edge in edges], dtype=pl.String)
        for k, name in enumerate("ij")
    }
    return Graph(
        _with_attributes(nodes, records, graph.graph.get("node_default")),
        _with_attributes(ends, [edge[2] for edge in edges], graph.graph.get("edge_default")),
        graph.is_directed(),
    )


def _with_attributes(
    columns: dict[str, pl.Series], records: Sequence[Mapping[Any, Any]], defaults: Any
) -> pl.DataFrame:
    defaults = defaults if isinstance(defaults, Mapping) else {}
    names = dict.fromkeys(name for record in (*records, defaults) for name in record)
    check_size(len(names) * len(records))
    return pl.DataFrame(
        columns
        | {
            str(name): pl.Series(
                [_scalar(record.get(name, defaults.get(name))) for record in records], strict=False
            )
            for name in names
            if name not in columns and name != "id"
        }
    )


def _scalar(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and math.isnan(value):
        return None  # as igraph and pandas write what is not known
    if isinstance(value, int) and abs(value) >= 2**63:
        return str(value)
    return value if isinstance(value, bool | int | float | str | None) else str(value)


def check_size(cells: float) -> None:
    """A few bytes can declare any number of nodes, or of attributes for each."""
    check_limit("cells", cells, "its nodes or links have {} cells", "Use a part of it")
    require_memory(200 * cells, f"{cells:,.0f} nodes or cells", "Use a part of it.")
