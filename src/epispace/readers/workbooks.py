"""An Excel sheet as tab-separated text, which is then read like any other."""

import csv
import datetime as dt
import io
import warnings
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError, listing, one_of
from epispace.readers.files import how_to_set


def sheet_text(path: Path, content: bytes, sheet: str | None) -> tuple[bytes, list[str]]:
    """A line for each row of the sheet, and a note on which sheet it is."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {each.title: each for each in book.worksheets}
            names = [one_of(f"{path}: `sheet`", sheet, sheets)] if sheet else _with_tables(sheets)
            if len(names) != 1:
                raise EpispaceError(
                    f"{path}: the sheets {listing(names)} could each be the table. To choose one, "
                    f"{how_to_set('sheet', repr(names[0]))}."
                )
            text = io.StringIO()
            sheets[names[0]].reset_dimensions()  # some programs record them wrongly
            rows = sheets[names[0]].iter_rows(values_only=True)
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_spelt, rows))
    except EpispaceError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML parser raises
        raise EpispaceError(
            f"{path}: the workbook cannot be read ({error}). Save it again, or as CSV."
        ) from None
    return text.getvalue().encode(errors="replace"), [f'Took the sheet "{names[0]}".']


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


def _spelt(row: tuple[Any, ...]) -> list[str]:
    cells = [_cell(value) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cell(value: Any) -> str:
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return "" if value is None else " ".join(str(value).splitlines())
