"""NetworkX graphs and SciPy matrices as edge lists. Neither library is imported for it."""

from typing import Any

import numpy as np
import polars as pl

from epispace.errors import EpispaceError
from epispace.readers.table import Table
from epispace.readers.values import natural_labels
from epispace.spaces.individuals.people import Listed


def is_graph(source: Any) -> bool:
    return hasattr(source, "tocoo") or hasattr(source, "is_directed")


def as_edge_list(source: Any, people: Listed | None) -> tuple[Table, Listed]:
    """The links as a table ``i j weight``, and the population, isolated nodes included."""
    if hasattr(source, "tocoo"):
        return _from_matrix(source, people)
    return _from_networkx(source, people)


def _from_matrix(source: Any, people: Listed | None) -> tuple[Table, Listed]:
    size = source.shape[0]
    if source.shape != (size, size) or size == 0:
        raise EpispaceError(f"the matrix has shape {source.shape}. Give a square one, not empty.")
    matrix = source.tocsr().astype(float)
    if not np.isfinite(matrix.data).all() or (matrix.data < 0).any():
        raise EpispaceError("the matrix has a negative or non-finite entry. Weights are 0 or more.")
    if abs(matrix - matrix.T).max() > 1e-12 * matrix.max():
        raise EpispaceError(
            "the matrix is not symmetric, but contact is mutual. Pass `matrix.maximum(matrix.T)`."
        )
    if people is None:
        people = Listed(pl.DataFrame({"id": np.arange(size)}), "the matrix", [])
    elif people.frame.height != size:
        raise EpispaceError(
            f"{people.name} lists {people.frame.height} people, but the matrix has {size} rows. "
            "List one person for each row, in the same order."
        )
    entries = matrix.tocoo()
    entries.sum_duplicates()
    upper = entries.row <= entries.col
    ids = people.frame["id"]
    edges = {
        "i": ids.gather(entries.row[upper]),
        "j": ids.gather(entries.col[upper]),
        "weight": entries.data[upper],
    }
    return Table("the matrix", pl.DataFrame(edges), has_header=True), people


def _from_networkx(graph: Any, people: Listed | None) -> tuple[Table, Listed]:
    if graph.is_directed():
        raise EpispaceError(
            "the graph is directed, but contact is mutual. Pass `graph.to_undirected()`."
        )
    label = {node: str(node) for node in graph}
    if not label:
        raise EpispaceError("the graph has no nodes. Add at least one.")
    if len(set(label.values())) < len(label):
        raise EpispaceError(
            'two nodes have labels that read the same, as 1 and "1" do. Rename one.'
        )
    nodes = pl.DataFrame({"id": list(label.values()), **_node_attributes(graph)})
    if people is None:
        people = Listed(nodes, "the graph", [])
    else:
        people = people._replace(frame=people.frame.cast({"id": pl.String}))
        if len(missing := nodes.join(people.frame, on="id", how="anti")):
            raise EpispaceError(
                f'the node "{missing["id"][0]}" is not in {people.name}, which defines the '
                "population. Add it there, or remove it from the graph."
            )
        own = nodes.drop([name for name in people.frame.columns[1:] if name in nodes.columns])
        joined = people.frame.join(own, on="id", how="left", maintain_order="left")
        people = people._replace(frame=joined)
    people = people._replace(frame=people.frame.with_columns(natural_labels(people.frame["id"])))
    edges = list(graph.edges(data="weight", default=1.0))
    columns = [
        pl.Series("i", [label[i] for i, _, _ in edges], pl.String),
        pl.Series("j", [label[j] for _, j, _ in edges], pl.String),
        pl.Series("weight", [weight for _, _, weight in edges], pl.Float64, strict=False),
    ]
    return Table("the graph's edges", pl.DataFrame(columns), has_header=True), people


def _node_attributes(graph: Any) -> dict[str, pl.Series]:
    records = [record for _, record in graph.nodes(data=True)]
    names = dict.fromkeys(name for record in records for name in record if name != "id")
    return {
        str(name): pl.Series([_scalar(record.get(name)) for record in records], strict=False)
        for name in names
    }


def _scalar(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str | None) else str(value)
