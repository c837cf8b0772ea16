"""Matrix Market, through SciPy. Nodes are numbered from 1, as in the file."""

import io
import re

import numpy as np
import polars as pl

from epispace._limits import check_limit
from epispace.errors import EpispaceError, shortened
from epispace.readers.graphs.graph import Graph, check_size


def read_matrix_market(text: str) -> Graph:
    from scipy import sparse
    from scipy.io import mminfo, mmread

    content = _tidied(text)
    try:
        rows, columns, entries, _, field, symmetry = mminfo(io.BytesIO(content))
        if rows != columns or not rows:
            raise EpispaceError(
                f"the matrix has {rows:,} rows and {columns:,} columns. A network's is square; for "
                "two kinds of node, give an edge list."
            )
        if field == "complex" or symmetry not in ("general", "symmetric"):
            raise EpispaceError(f"the matrix is {field} and {symmetry}. Give weights, 0 or more.")
        check_size(rows)
        check_limit("pairs", entries, "the matrix has {} entries", "Use a part of it")
        if entries > len(content):  # SciPy would make room for them all first
            raise ValueError(f"it declares {entries:,} entries, and holds fewer")
        matrix = sparse.coo_array(mmread(io.BytesIO(content)))
    except EpispaceError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise EpispaceError(
            f"it cannot be read ({shortened(str(error))}). Export it again."
        ) from None
    is_mutual = symmetry == "symmetric" or (matrix != matrix.T).nnz == 0
    once = matrix.row >= matrix.col if is_mutual else slice(None)
    links = {
        "i": matrix.row[once].astype(np.int64) + 1,
        "j": matrix.col[once].astype(np.int64) + 1,
        "weight": matrix.data[once].astype(float),
    }
    return Graph(pl.DataFrame({"id": np.arange(rows) + 1}), pl.DataFrame(links), not is_mutual)


def _tidied(text: str) -> bytes:
    """As the standard has it. SciPy takes a row's first numbers and passes over the rest."""
    banner = re.search(r"(?i)%MatrixMarket(.*)", text)
    assert banner is not None
    body = re.sub(r"(?m)^[ \t]*(%.*)?$\n?", "", text[banner.end() :])
    body = body.replace(";", " ").replace(",", ".").rstrip() + "\n"
    kind = " ".join(["", *banner[1].lower().split()])
    index = r"\d+[ \t]+\d+" if "coordinate" in kind else ""
    whole = r"[-+]?\d+"
    value = whole if "integer" in kind else r"[-+]?(\d++\.?\d*|\.\d+)([eE][-+]?\d+)?"
    entry = index if "pattern" in kind else rf"{index}[ \t]+{value}" if index else value
    entries = body.partition("\n")[2]
    if "complex" not in kind and (bad := re.search(rf"(?ma)^(?![ \t]*{entry}[ \t]*$).+", entries)):
        raise EpispaceError(
            f'the entry "{shortened(bad[0])}" does not suit a matrix that is{shortened(kind)}. '
            "Correct it, or the first line."
        )
    return f"%%MatrixMarket{kind}\n{body}".encode()
