"""Sparse matrices as kernels take them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats, Ints


class Columns(NamedTuple):
    """A sparse matrix by its columns: whom each patch reaches."""

    first: Ints
    row: Array
    value: Floats


def columns_of(matrix: sparse.sparray) -> Columns:
    columns = sparse.csc_array(matrix)
    columns.eliminate_zeros()
    return Columns(
        columns.indptr.astype(np.int64),
        columns.indices.astype(np.uint32),
        columns.data.astype(float),
    )
