"""Tables as files: CSV where that reads back the same, and otherwise Parquet."""

import io
import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epispace.errors import EpispaceError
from epispace.readers.attributes import attribute
from epispace.readers.escapes import escaped
from epispace.readers.files import is_file, path_of, with_path
from epispace.readers.opening import File
from epispace.readers.shapes.geojson import features_in
from epispace.readers.sources import read_table
from epispace.readers.table import Table, as_text
from epispace.readers.values import labels
from epispace.spaces.tables import is_one_table

_JUDGED = 1000  # rows at either end, from which the reader tells a table's layout


class Beside:
    """The files that stand beside a scenario. Each method gives what the scenario says of one."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.files: dict[str, bytes] = {}

    def add(self, what: str, suffix: str, content: bytes) -> str:
        stem = f"{self._name}-{re.sub(r'[^-0-9a-z_]+', '-', what.lower())[:40]}"
        name, count = f"{stem}.{suffix}", 1
        while name in self.files:
            count += 1
            name = f"{stem}-{count}.{suffix}"
        self.files[name] = content
        return name

    def frame(self, frame: pl.DataFrame, what: str, ids: Collection[str] = ()) -> str:
        """One whose header the reader knows. ``ids`` are its columns that are read as labels."""
        frame = frame.with_columns(as_text(each) for each in frame if each.dtype == pl.Object)
        if _survives_as_csv(frame, ids):
            return self.add(what, "csv", _csv(frame))
        return self.add(what, "parquet", _parquet(frame))

    def table(self, source: Any, what: str) -> Any:
        """Any that a user can give, with its options."""
        if is_file(source):
            return with_path(source, Path.cwd() / path_of(source))
        return self._held(source, what)

    def _held(self, source: Any, what: str) -> Any:
        options = dict(source) if is_one_table(source) else {"path": source}
        held = options["path"]
        if (features := features_in(held)) is not None:
            text = json.dumps(features, default=lambda each: np.asarray(each).tolist())
            options["path"] = self.add(what, "geojson", text.encode())
        elif not (table := read_table(_as_table(held), what=what)).has_header:
            content = _csv(table.frame, has_header=False)
            options |= {"path": self.add(what, "csv", content), "header": False}
        elif _survives_as_csv(table.frame, (), is_known=False):
            options["path"] = self.add(what, "csv", _csv(table.frame))
        else:
            options["path"] = self.add(what, "parquet", _parquet(table.frame))
        return options if len(options) > 1 else options["path"]

    def result(self, content: Any) -> str:
        from epispace.storage.results import netcdf_bytes

        return self.add("earlier", "nc", netcdf_bytes(content))


class OnlyNamed(Beside):
    """It writes nothing, and leaves a mark in the place of each file."""

    def __init__(self) -> None:
        super().__init__("")
        self.is_used = False

    def _held(self, source: Any, what: str) -> Any:
        self.is_used = True
        held = source["path"] if is_one_table(source) else source
        mark = f"<{type(held).__name__}>"
        return {**source, "path": mark} if is_one_table(source) else mark

    def result(self, content: Any) -> str:
        return self._held(content, "earlier")


def _as_table(held: Any) -> Any:
    """Matrices, whose labels may lie outside their columns."""
    if hasattr(held, "toarray"):
        return held.toarray()
    if type(held).__module__.startswith("pandas"):
        if held.ndim == 2 and sorted(map(str, held.index)) == sorted(map(str, held.columns)):
            is_bare = type(held.index).__name__ == "RangeIndex"
            return held if is_bare else held.rename(columns=str).rename_axis("label")
        return held
    is_array = hasattr(held, "__array__") and not isinstance(held, pl.DataFrame | Mapping)
    return np.asarray(held) if is_array else held


def _csv(frame: pl.DataFrame, has_header: bool = True) -> bytes:
    """Text that a spreadsheet would run stays text."""

    def cells(column: pl.Series) -> pl.Series:
        if column.dtype.is_integer():
            return column
        if not column.dtype.is_float():
            return _by_distinct(as_text(column))
        return column.cast(pl.Float64)

    buffer = io.BytesIO()
    pl.DataFrame(map(cells, frame)).write_csv(buffer, include_header=has_header)
    return buffer.getvalue()


def _by_distinct(texts: pl.Series) -> pl.Series:
    distinct = texts.unique()
    return texts if escaped(distinct).equals(distinct) else escaped(texts)


def _parquet(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.with_columns(as_text(c) for c in frame if c.dtype == pl.Object).write_parquet(buffer)
    return buffer.getvalue()


def _survives_as_csv(frame: pl.DataFrame, ids: Collection[str], *, is_known: bool = True) -> bool:
    """Tried on its ends, and on each distinct text. A user's text may be read as ids or not."""
    names = pl.Series(frame.columns, dtype=pl.String)
    if not escaped(names).equals(names):
        return False
    row = pl.int_range(frame.height, eager=True)
    is_tried = (row < _JUDGED) | (row >= frame.height - _JUDGED)
    for column in frame:
        if column.dtype.is_nested():
            return False
        if not column.dtype.is_numeric():
            is_tried |= column.is_first_distinct()
        else:
            is_tried |= column.is_null() | ~column.is_finite()
    held = Table("", frame.filter(is_tried), has_header=True)
    usual = frame.columns if is_known or _has_numbers(frame) else ()
    try:
        read = read_table(File("table.csv", _csv(held.frame)), what="", usual_names=usual)
        is_alike = read.frame.columns == frame.columns and read.frame.height == held.frame.height
        readers = {name: labels if name in ids else attribute for name in frame.columns}
        is_alike = is_alike and all(
            _are_equal(reader(read, name), reader(held, name)) for name, reader in readers.items()
        )
    except EpispaceError:
        return False
    return is_alike and not read.notices


def _has_numbers(frame: pl.DataFrame) -> bool:
    """Words above numbers are taken for a header, whatever they say."""
    is_worded = all(name[:1].isalpha() for name in frame.columns)
    return is_worded and any(each.dtype.is_numeric() and each.count() for each in frame)


def _are_equal(one: pl.Series, other: pl.Series) -> bool:
    kinds = {(each.dtype.is_integer(), each.dtype.is_float()) for each in (one, other)}
    is_numeric = one.dtype.is_numeric() and len(kinds) == 1
    return (is_numeric or one.dtype == other.dtype) and bool(one.eq_missing(other).all())
