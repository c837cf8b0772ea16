"""From text to cells: finds the separator, and passes over comments, titles and empty rows."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

import polars as pl

from epispace.errors import EpispaceError, counted

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_SPREADSHEET_ERROR = r"^#(N/A|[A-Z/0]+[!?])"  # a bad cell, not a comment
_SAMPLE = 200  # lines from which the layout is judged
_QUOTED_OR_WORD = r'"[^"]*"|\S+'


class Cells(NamedTuple):
    rows: pl.DataFrame  # "line", and "cells": a list of text
    separator: str
    width: int
    comments: list[str]  # those above the first row
    notes: list[str]


def split_cells(name: str, text: str) -> Cells:
    lines = pl.Series("text", [text]).str.split("\n").explode().to_frame().with_row_index("line", 1)
    filled = lines.filter(pl.col("text").str.contains(r'[^\s,;|"]'))
    is_comment = pl.col("text").str.contains(r'^\s*"?[#%]|^sep=.$|^```') & ~pl.col(
        "text"
    ).str.contains(_SPREADSHEET_ERROR)
    content = filled.filter(~is_comment)
    if content.is_empty():
        raise EpispaceError(f"{name}: it has no rows. Check that it is the right file.")
    comments = filled.filter(pl.col("line") < content["line"][0])["text"].to_list()
    separator, width = _layout(content["text"].head(_SAMPLE).to_list())
    rows = _split(name, content, separator)
    notes = []
    if later := filled.height - content.height - len(comments):
        notes.append(f"Passed over {counted(later, 'comment line')} (# or %) among the rows.")
    if titles := _titles(rows["cells"].head(_SAMPLE).to_list(), width):
        notes.append(f"Passed over {counted(titles, 'title line')} above the table.")
    return Cells(rows.slice(titles), separator, width, comments, notes)


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(_QUOTED_OR_WORD, line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _layout(sample: list[str]) -> tuple[str, int]:
    """The first separator that splits most lines, and the commonest number of cells."""
    for separator in SEPARATORS:
        widths = [len(split_line(line, separator)) for line in sample]
        if 2 * sum(width > 1 for width in widths) > len(sample):
            # Tabs and spaces mixed are one kind of gap, unless the tabs alone give even rows.
            spaced = {len(split_line(line, " ")) for line in sample}
            if separator == "\t" and len(set(widths)) > 1 and len(spaced) == 1:
                continue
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
    rows, used = [], 0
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


def _titles(sample: list[list[str]], width: int) -> int:
    """How many lines at the top are prose: they hold words, and do not fit the table."""
    for count, cells in enumerate(sample[:10]):
        filled = [cell for cell in cells if cell.strip()]
        has_words = bool(filled) and any(letter.isalpha() for letter in filled[0])
        has_number = any(re.fullmatch(r"\s*[-+0-9.,]+\s*", cell) for cell in filled)
        misfit = len(filled) == 1 < width or len(cells) > width + 1
        short_prose = len(cells) != width and not has_number and _is_header(sample[count + 1 :])
        if not (has_words and (misfit or short_prose)):
            return count
    return 0


def _is_header(rows: list[list[str]]) -> bool:
    """Whether the first row is words and the second has a number."""
    digits = [any(cell.strip()[:1].isdigit() for cell in row) for row in rows[:2]]
    return digits == [False, True]
