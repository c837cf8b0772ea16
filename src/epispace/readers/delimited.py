"""From text to cells: finds the separator, and passes over comments, titles and empty rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.errors import EpispaceError, counted

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_SPREADSHEET_ERROR = r"^#(N/A|[A-Z/0]+[!?])"  # a bad cell, not a comment
_SAMPLE = 200  # lines from which the layout is judged
_HEAD = 2**16  # bytes; what follows may be left to Polars' parser
_MOST_COLUMNS = 20_000
_QUOTED_OR_WORD = r'"[^"]*"|\S+'

IsUsual = Callable[[str], bool]  # whether a cell is a usual name of a column


class Cells(NamedTuple):
    frame: pl.DataFrame  # of text; an empty cell is null
    lines: Ints
    separator: str
    first_width: int  # how many cells the first row has
    comments: list[str]  # those above the first row
    notes: list[str]


def numbered_columns(count: int) -> list[str]:
    return [f"column_{k + 1}" for k in range(count)]


def split_cells(name: str, text: bytes, separator: str | None, is_usual: IsUsual) -> Cells:
    """Any text goes line by line. A long file that is regular after its head goes much faster."""
    cut = text.find(b"\n", _HEAD) + 1
    if 0 < cut < len(text) - _HEAD and text.count(b"\n", 0, cut) > _SAMPLE + 50:
        try:
            head = _line_by_line(name, text[:cut], separator, is_usual)
        except EpispaceError:
            return _line_by_line(name, text, separator, is_usual)
        rest = _regular(text[cut:], head.separator, head.frame.columns)
        if rest is not None:
            lines = np.arange(rest.height) + text.count(b"\n", 0, cut) + 1
            lines = np.concatenate([head.lines, lines])
            return head._replace(frame=pl.concat([head.frame, rest]), lines=lines)
    return _line_by_line(name, text, separator, is_usual)


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(_QUOTED_OR_WORD, line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _regular(text: bytes, separator: str, names: list[str]) -> pl.DataFrame | None:
    """None unless every line is a whole row, so that both ways of reading give the same."""
    text = text.rstrip(b"\n") if text.endswith(b"\n\n") else text
    has_quotes = b'"' in text
    has_blanks = not text.isascii() or b"\t" in text
    if (has_blanks if separator == " " else False) or (has_quotes and b' "' in text):
        return None
    try:
        frame = pl.read_csv(
            text, has_header=False, separator=separator, schema=dict.fromkeys(names, pl.String)
        )
    except pl.exceptions.PolarsError:
        return None
    if has_quotes and frame.height != text.count(b"\n") + (not text.endswith(b"\n")):
        return None
    if (
        has_quotes
        or not text.isascii()
        or any(c != separator and c.encode() in text for c in " \t")
    ):
        frame = frame.select(pl.all().str.strip_chars().replace("", None))
    if any(column.null_count() for column in (frame if separator == " " else frame[:, :1])):
        return None
    if (b"#" in text or b"%" in text) and frame[:, 0].str.contains("^[#%]").any():
        return None
    return frame


def _line_by_line(name: str, text: bytes, separator: str | None, is_usual: IsUsual) -> Cells:
    lines = pl.Series("text", [text.decode()]).str.split("\n").explode()
    filled = (
        lines.to_frame().with_row_index("line", 1).filter(pl.col("text").str.contains(r'[^\s,;|"]'))
    )
    # Where later cells begin with #, as in "#12,#13", it belongs to the ids.
    marks = (
        "%|#\\W" if filled["text"].head(_SAMPLE).str.contains(r"^#\w+[,;\t|]#\w").any() else "[#%]"
    )
    is_comment = pl.col("text").str.contains(rf'^\s*"?({marks})|^"?sep=.?"?$|^```')
    content = filled.filter(~is_comment | pl.col("text").str.contains(_SPREADSHEET_ERROR))
    if content.is_empty():
        raise EpispaceError(f"{name}: it has no rows. Check that it is the right file.")
    comments = filled.filter(pl.col("line") < content["line"][0])["text"].to_list()
    separator, width = _layout(content["text"].head(_SAMPLE).to_list(), separator)
    rows = _split(name, content, separator)
    notes = []
    if later := filled.height - content.height - len(comments):
        notes.append(f"Passed over {counted(later, 'comment line')} (# or %) among the rows.")
    if titles := _titles(rows["cells"].head(_SAMPLE).to_list(), width, separator, is_usual):
        notes.append(f"Passed over {counted(titles, 'title line')} above the table.")
    rows = rows.slice(titles)
    first_width = len(rows["cells"][0])
    frame = _as_columns(name, rows, separator, max(width, first_width))
    return Cells(frame, rows["line"].to_numpy(), separator, first_width, comments, notes)


def _as_columns(name: str, rows: pl.DataFrame, separator: str, width: int) -> pl.DataFrame:
    if width > _MOST_COLUMNS:
        raise EpispaceError(
            f"{name}, line {rows['line'][0]}: it has {width:,} cells. Give a table with a row for "
            "each record."
        )
    cells = pl.col("cells")
    spilling = rows.filter(cells.list.len() > width)
    spilling = spilling.filter(cells.list.slice(width).list.join("").str.strip_chars() != "")
    if spilling.height:
        raise EpispaceError(
            f"{name}, line {spilling['line'][0]}: it has {len(spilling['cells'][0])} cells, but "
            f"the table has {width} columns. Put quotation marks around a value that holds "
            f"{SEPARATORS[separator]}."
        )
    return rows.select(
        cells.list.get(k, null_on_oob=True).str.strip_chars().replace("", None).alias(column)
        for k, column in enumerate(numbered_columns(width))
    )


def _layout(sample: list[str], told: str | None) -> tuple[str, int]:
    """The first separator that splits most lines, and the commonest number of cells."""
    spaced = {len(split_line(line, " ")) for line in sample}
    for separator in told or SEPARATORS:
        widths = [len(split_line(line, separator)) for line in sample]
        if not told:
            if 2 * sum(width > 1 for width in widths) <= len(sample):
                continue
            # Tabs and spaces mixed are one kind of gap, unless the tabs alone give even rows.
            if separator == "\t" and len(set(widths)) > 1 and len(spaced) == 1:
                continue
            if separator == "," and all(
                re.fullmatch(r"(\s*(-?\d+,\d+|[^\s,]+)(\s|$)){2,50}", line.strip())
                for line in sample
            ):
                continue  # decimal commas, between spaces
        return separator, max(Counter(widths).items(), key=lambda item: item[::-1])[0]
    return ",", 1


def _split(name: str, content: pl.DataFrame, separator: str) -> pl.DataFrame:
    text = pl.col("text")
    if separator == " ":
        cells = text.str.extract_all(_QUOTED_OR_WORD).list.eval(pl.element().str.strip_chars('"'))
        return content.select("line", cells=cells)
    if not content["text"].str.contains('"', literal=True).any():
        return content.select("line", cells=text.str.split(separator))
    numbers = content["line"].to_list()
    stream = io.StringIO("\n".join(content["text"]) + "\n\n")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    rows = []
    used = 0
    try:
        for row in reader:
            if row and reader.line_num > len(numbers):
                raise csv.Error
            if row:
                rows.append((numbers[used], row))
            used = reader.line_num
    except csv.Error:
        raise EpispaceError(
            f"{name}, line {numbers[used]}: a quotation mark opens and never closes. Close it."
        ) from None
    return pl.DataFrame(rows, schema={"line": pl.UInt32, "cells": pl.List(pl.String)}, orient="row")


def _titles(sample: list[list[str]], width: int, separator: str, is_usual: IsUsual) -> int:
    """How many lines at the top are prose: they hold words, and do not fit the table."""
    for count, cells in enumerate(sample[:20]):
        filled = [cell for cell in cells if cell.strip()]
        has_words = bool(filled) and any(letter.isalpha() for letter in filled[0])
        misfit = len(filled) == 1 < width or len(cells) > width + 1
        may_be_row = sum(map(is_usual, filled)) > 1 or (separator != " " and len(filled) == width)
        misfit |= not may_be_row and _header_follows(sample[count + 1 :], len(filled))
        if not (has_words and misfit):
            return count
    return 0


def _header_follows(rows: list[list[str]], above: int) -> bool:
    """Whether words, and more of them than in the line ``above``, come before the first number."""
    header: list[str] = []
    for row in rows[:20]:
        filled = [cell.strip() for cell in row if cell.strip()]
        if not any(cell.lstrip("-+")[:1].isdigit() for cell in filled):
            header = filled
        elif len(header) >= max(len(filled) - 1, 2) and not filled[0].endswith(":"):
            return len(header) != above
    return False
