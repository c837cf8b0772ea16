"""The one reader of tables: from a file in any format, a data frame or an array."""

import datetime as dt
import io
import zipfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epispace._forking import require_polars
from epispace.errors import EpispaceError, counted
from epispace.readers import formats
from epispace.readers.delimited import SEPARATORS, numbered_columns, split_cells
from epispace.readers.files import check_size, is_file
from epispace.readers.graphs.edge_tables import read_graph
from epispace.readers.headers import table_of
from epispace.readers.opening import File, opened
from epispace.readers.options import OPTIONS, Reading, reading_of
from epispace.readers.shapes.geojson import features_in, parsed, read_features
from epispace.readers.table import Table, plain_name

_OF_TEXT = ("encoding", "separator", "header")


def read_table(
    source: Any, *, what: str, usual_names: Iterable[str] = (), head: int | None = None
) -> Table:
    """Read ``source``. A first row that holds one of ``usual_names`` is taken for a header.

    ``head`` is how many bytes of a text are enough.
    """
    require_polars()
    if is_file(source):
        table = _from_file(opened(source), set(map(plain_name, usual_names)), head)
    elif _has_options(source):
        table = _from_memory(source["path"], what, reading_of(source))
        table.reading = reading_of(source)
        table.reading.refuse((*_OF_TEXT, "sheet"), f"{what} is not a file")
    else:
        table = _from_memory(source, what, Reading())
    if table.frame.is_empty() and table.nodes is None:
        raise EpispaceError(f"{table.name}: it has no rows. Check that it is the right table.")
    return table


def _has_options(source: Any) -> bool:
    """Whether it is a table in the place of a path, as in ``{"path": frame, "where": ...}``."""
    return isinstance(source, Mapping) and "path" in source and set(source) <= {"path", *OPTIONS}


def _from_file(file: File, usual_names: Collection[str], head: int | None) -> Table:
    name = file.path.name
    if file.format in formats.RASTERS:
        raise EpispaceError(
            f"{file.path}: this is {file.format}, and a table is needed here. A raster is the "
            '`source` of a space with `kind = "patches"`.'
        )
    if file.reading.sheet is not None and not zipfile.is_zipfile(file.path):
        file.refuse("sheet")
    if file.format == formats.PARQUET:
        file.refuse(*_OF_TEXT)
        return Table(name, _from_parquet(file.path, file.content), True, reading=file.reading)
    if file.format == formats.GEOJSON:
        file.refuse("separator", "header")
        table = read_features(name, parsed(name, file.text.content), file.reading)
    elif file.format in formats.GRAPHS:
        table = read_graph(file)
    else:
        is_sheet = file.format == formats.WORKBOOK
        text = file.text.content
        if head and (cut := text.find(b"\n", head) + 1) and text.count(b'"', 0, cut) % 2 == 0:
            text = text[:cut]
        separator = "\t" if is_sheet else file.reading.separator
        cells = split_cells(name, text, separator, lambda cell: plain_name(cell) in usual_names)
        table = table_of(name, cells, usual_names, file.reading)
        table.is_sheet = is_sheet
        is_separated = table.frame.width > 1 and not is_sheet
        how = f" separated by {SEPARATORS[cells.separator]}" if is_separated else ""
        header = "a" if table.has_header else "no"
        table.notes.insert(
            0, f"Read {counted(table.frame.height, 'row')}{how}, with {header} header."
        )
    table.notes[:0] = file.text.notes
    table.notices += file.text.notices
    return table


def _from_parquet(path: Path, content: bytes) -> pl.DataFrame:
    try:
        scan = pl.scan_parquet(io.BytesIO(content))
        size = 8 * scan.select(pl.len()).collect().item() * len(scan.collect_schema())
        check_size(path, size)
        return scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise EpispaceError(
            f"{path}: the Parquet file is damaged ({error}). Write it again."
        ) from None


def _from_memory(source: Any, what: str, reading: Reading) -> Table:
    if (features := features_in(source)) is not None:
        return read_features(what, features, reading)
    try:
        if isinstance(source, pl.DataFrame | pl.LazyFrame):
            return Table(what, source.lazy().collect(), has_header=True)
        if isinstance(source, Mapping):
            return Table(what, pl.DataFrame(dict(source), strict=False), has_header=True)
        if type(source).__module__.startswith("pandas"):
            return _from_pandas(source, what)
        if isinstance(source, np.ndarray) and source.ndim == 2 and source.dtype != object:
            frame = pl.DataFrame(source, numbered_columns(source.shape[1]), orient="row")
            return Table(what, frame, has_header=False)
        rows = [row if isinstance(row, tuple | list | np.ndarray) else [row] for row in source]
        columns = [list(column) for column in zip(*rows, strict=True)]
        named = dict(zip(numbered_columns(len(columns)), columns, strict=True))
        return Table(what, pl.DataFrame(named, strict=False), has_header=False)
    except (TypeError, ValueError, AttributeError, pl.exceptions.PolarsError):
        raise EpispaceError(
            f"{what}: this {type(source).__name__} is not a table. Give a path, a data frame, or "
            "an array or list of rows of equal length."
        ) from None


def _from_pandas(source: Any, what: str) -> Table:
    """Converted column by column, because Polars' own conversion needs PyArrow."""
    frame = source.to_frame() if source.ndim == 1 else source
    frame = frame.reset_index() if frame.index.name or frame.index.dtype.kind == "M" else frame
    has_header = all(isinstance(name, str | dt.date) for name in frame.columns)
    names = list(map(str, frame.columns)) if has_header else numbered_columns(frame.shape[1])
    columns = []
    for name, (_, column) in zip(names, frame.items(), strict=True):
        values = column.to_numpy()
        if values.dtype.kind == "M":
            values = values.astype("datetime64[us]")
        elif values.dtype == object:
            values = column.astype(object).where(column.notna(), None).to_list()
        columns.append(pl.Series(name, values, strict=False, nan_to_null=True))
    return Table(what, pl.DataFrame(columns), has_header)
