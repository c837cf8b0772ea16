"""An Excel sheet as tab-separated text, which is then read like any other."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError, counted, listing, one_of
from epispace.readers.files import check_size
from epispace.readers.options import how_to_set
from epispace.readers.text import Text

UNCALCULATED = "#FORMULA!"  # stands in a cell whose formula has no stored value
CALCULATE = "Open the workbook in a spreadsheet and save it, which stores the values."
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_WITHOUT_VALUE = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^<>]*t="str")[^<>]*><f(?:[^<>]*/>|[^<>]*>[^<]*</f>)'
    rb"(?:<v ?/>|<v></v>)?</c>"
)

Row = list[str]
Range = tuple[int, int, int, int]  # first column and row, then the last; counted from 1


def sheet_text(path: Path, content: bytes, sheet: str | None) -> Text:
    """A line for each row of the sheet."""
    import openpyxl
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            _refuse_entities(path, archive)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _chosen(path, {each.title: each for each in book.worksheets}, sheet)
            # Read row by row, openpyxl tells of neither merged cells nor formulas.
            markup = archive.read(chosen._worksheet_path)  # noqa: SLF001
            merged = [range_boundaries(each.decode()) for each in _MERGED.findall(markup)]
            bare = [each.decode() for each in _WITHOUT_VALUE.findall(markup)]
            chosen.reset_dimensions()  # some programs record them wrongly
            rows: Iterable[Row] = (
                _spelt(row, book.epoch.year) for row in chosen.iter_rows(values_only=True)
            )
            rows = _marked(rows, map(coordinate_to_tuple, bare))
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            checked = 0
            for row in _filled(rows, merged):
                writer.writerow(row)
                if text.tell() > checked + 2**20:  # one long text may be shared by many cells
                    check_size(path, checked := text.tell(), "at least ")
    except EpispaceError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML parser raises
        raise EpispaceError(
            f"{path}: the workbook cannot be read ({error}). Save it again, or as CSV."
        ) from None
    notes = [f'Took the sheet "{chosen.title}".']
    if merged:
        notes.append(f"Filled {counted(len(merged), 'merged range')} from the first cell.")
    notices = []
    if bare:
        notices.append(
            f"No value is stored for {counted(len(bare), 'formula')}, such as that in {bare[0]}. "
            f"{CALCULATE}"
        )
    return Text(text.getvalue().encode(errors="replace"), notes, notices)


def _refuse_entities(path: Path, archive: zipfile.ZipFile) -> None:
    for name in archive.namelist():
        if name.endswith((".xml", ".rels")) and b"<!ENTITY" in archive.read(name):
            raise EpispaceError(
                f"{path}: it declares XML entities, which could unpack to any size. Save it again, "
                "or as CSV."
            )


def _chosen(path: Path, sheets: dict[str, Any], told: str | None) -> Any:
    names = [one_of(f"{path}: `sheet`", told, sheets)] if told else _with_tables(sheets)
    if len(names) != 1:
        raise EpispaceError(
            f"{path}: the sheets {listing(names)} could each be the table. To choose one, "
            f"{how_to_set('sheet', repr(names[0]))}."
        )
    return sheets[names[0]]


def _with_tables(sheets: dict[str, Any]) -> list[str]:
    """Those with several cells in a row; a sheet of notes has one."""
    shown = {name: each for name, each in sheets.items() if each.sheet_state == "visible"}
    widths = {
        name: sorted(
            sum(c is not None for c in row)
            for row in each.iter_rows(max_row=50, max_col=50, values_only=True)
        )
        for name, each in shown.items()
    }
    tables = [name for name, each in widths.items() if each[-2:-1] > [1]]
    return tables or [name for name, each in widths.items() if any(each)] or list(sheets)[:1]


def _marked(rows: Iterable[Row], cells: Iterable[tuple[int, int]]) -> Iterator[Row]:
    columns = defaultdict(list)
    for number, column in cells:
        columns[number].append(column)
    for number, row in enumerate(rows, 1):
        for column in columns.get(number, ()):
            _put(row, column, UNCALCULATED)
        yield row


def _filled(rows: Iterable[Row], merged: list[Range]) -> Iterator[Row]:
    """Each cell of a merged range has its value. A title, alone in its row, stays one cell."""
    starting = defaultdict(list)
    for each in merged:
        starting[each[1]].append(each)
    held: dict[int, tuple[str, int]] = {}  # by column: the value, and its last row
    width = 0  # of the table so far; a range may reach the edge of the sheet
    for number, row in enumerate(rows, 1):
        width = max(width, len(row))
        for first, _, last, bottom in starting.get(number, ()):
            if first <= len(row) and sum(map(bool, row)) + len(held) > 1:
                held |= dict.fromkeys(range(first, min(last, width) + 1), (row[first - 1], bottom))
        for column, (value, _) in held.items() if row else ():
            _put(row, column, value)
        if held:
            held = {column: each for column, each in held.items() if each[1] > number}
        yield row


def _put(row: Row, column: int, value: str) -> None:
    row += [""] * (column - len(row))
    row[column - 1] = value


def _spelt(row: tuple[Any, ...], epoch: int) -> Row:
    cells = [_cell(value, epoch) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cell(value: Any, epoch: int) -> str:
    """``epoch`` is the year from which the workbook counts its days."""
    if isinstance(value, dt.datetime):
        # A clock time of 24:00 or later is stored as a moment in the calendar's first days.
        since = value - (dt.datetime(1904, 1, 1) if epoch == 1904 else dt.datetime(1899, 12, 31))
        value = since if 1 <= since.days <= 2 else value
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return "" if value is None else " ".join(str(value).splitlines())
