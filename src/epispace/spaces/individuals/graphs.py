"""NetworkX graphs and SciPy matrices as edge lists. Neither library is imported for it."""

from typing import Any

import numpy as np
import polars as pl

from epispace.errors import EpispaceError
from epispace.readers.graphs.graph import from_networkx
from epispace.readers.table import Table, as_text
from epispace.spaces.individuals.people import Listed, with_nodes


def is_graph(source: Any) -> bool:
    return hasattr(source, "tocoo") or hasattr(source, "is_directed")


def refuse_a_matrix(table: Table) -> None:
    """A table with a row and a column for each node."""
    frame = table.frame
    if frame.height > frame.width:
        return
    is_labelled = table.has_header and frame.columns[1:] == as_text(frame[:, 0]).to_list()
    is_bare = not table.has_header and frame.width == frame.height > 5
    if frame.width > 2 and (is_labelled or is_bare):
        raise EpispaceError(
            f"{table.name}: this is a matrix written as a table, which is not supported. Give a "
            "row `i j weight` for each link, or save it as Matrix Market with `scipy.io.mmwrite`."
        )


def as_edge_list(source: Any, people: Listed | None, directed: bool | None) -> tuple[Table, Listed]:
    """The links as a table ``i j weight [layer]``, and the population, isolated nodes included."""
    if hasattr(source, "tocoo"):
        return _from_matrix(source, people, directed)
    return _from_networkx(source, people, directed)


def _from_matrix(source: Any, people: Listed | None, directed: bool | None) -> tuple[Table, Listed]:
    size = source.shape[0]
    if source.shape != (size, size) or size == 0:
        raise EpispaceError(f"the matrix has shape {source.shape}. Give a square one, not empty.")
    matrix = source.tocsr().astype(float)
    if not np.isfinite(matrix.data).all() or (matrix.data < 0).any():
        raise EpispaceError("the matrix has a negative or non-finite entry. Weights are 0 or more.")
    is_symmetric = abs(matrix - matrix.T).max() <= 1e-12 * matrix.max()
    if not is_symmetric and directed is None:
        raise EpispaceError(
            "the matrix is not symmetric. Pass `directed=True` to let each row infect its columns, "
            "or `directed=False` to make every link mutual."
        )
    if people is None:
        people = Listed(pl.DataFrame({"id": np.arange(size)}), "the matrix")
    elif people.frame.height != size:
        raise EpispaceError(
            f"{people.name} lists {people.frame.height} people, but the matrix has {size} rows. "
            "List one person for each row, in the same order."
        )
    entries = matrix.tocoo()
    entries.sum_duplicates()
    listed = entries.row <= entries.col if is_symmetric and not directed else slice(None)
    ids = people.frame["id"]
    edges = {
        "i": ids.gather(entries.row[listed]),
        "j": ids.gather(entries.col[listed]),
        "weight": entries.data[listed],
    }
    return Table("the matrix", pl.DataFrame(edges), has_header=True), people


def _from_networkx(
    graph: Any, people: Listed | None, directed: bool | None
) -> tuple[Table, Listed]:
    if graph.is_directed() and directed is None:
        raise EpispaceError(
            "the graph is directed. Pass `directed=True` to let infection follow its arrows only, "
            "or `directed=False` to make every link mutual."
        )
    found = from_networkx(graph, {node: str(node) for node in graph})
    links = found.links.select("i", "j", *{"layer"} & {*found.links.columns})
    weights = [weight for _, _, weight in graph.edges(data="weight", default=1.0)]
    links = links.with_columns(pl.Series("weight", weights, pl.Float64, strict=False))
    table = Table("the graph's edges", links, has_header=True, is_directed=graph.is_directed())
    return table, with_nodes(found.nodes, people, "the graph")
