"""Gives the two sides of a comparison one type: ids as labels, and dates as dates."""

import dataclasses
import re

import polars as pl

from epispace.errors import EpispaceError, shortened
from epispace.readers.table import Table
from epispace.readers.times import Form, form_of, in_iso
from epispace.readers.values import UNKNOWN
from epispace.readers.where.syntax import Comparison

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_BARE_DATE = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?|\d\d?[/.]\d\d?[/.]\d{4}|\d\d?:\d\d(:\d\d)?"


class Operands:
    """Rewrites comparisons. ``added`` gathers the converted columns that they then name."""

    def __init__(self, attributes: pl.DataFrame, condition: str) -> None:
        self._attributes = attributes
        self._condition = condition
        self.added: dict[str, pl.Series] = {}

    def __call__(self, given: Comparison) -> Comparison:
        column = self._column(given.subject)
        if column is None:
            if len(given.others) != 1 or self._column(given.others[0]) is None:
                return given
            turned = self(given._replace(subject=given.others[0], others=[given.subject]))
            return given._replace(subject=turned.others[0], others=[turned.subject])
        given = given._replace(subject=self._named(column))
        if len(given.others) == 1 and (other := self._column(given.others[0])) is not None:
            if form_of(column) and form_of(other):
                return given._replace(subject=self._dates(column), others=[self._dates(other)])
            return given._replace(others=[self._named(other)])
        values = [_literal(each, column) for each in given.others]
        known = [value for value in values if value is not None]
        if not known or len(known) < len(values):
            return given
        if _compares_times(column, known, given):
            return given._replace(
                subject=self._dates(column), others=[_quoted(_iso(v, column)) for v in known]
            )
        if column.dtype.is_numeric():
            return self._with_numbers(column, known, given)
        if column.dtype == pl.String:
            return self._with_text(column, known, given)
        if column.dtype == pl.Boolean and all(v.lower() in ("true", "false") for v in known):
            return given._replace(others=known)
        return given

    def _with_numbers(self, column: pl.Series, values: list[str], given: Comparison) -> Comparison:
        is_label = column.name == "id" and not given.is_ordered
        form = r"-?[1-9]\d*(\.0*)?|0" if is_label and column.dtype.is_integer() else _NUMBER
        if all(re.fullmatch(form, value) for value in values):
            return given._replace(others=values)
        if given.is_ordered:
            return given
        return given._replace(
            subject=self._add(column.cast(pl.String)), others=list(map(_quoted, values))
        )

    def _with_text(self, column: pl.Series, values: list[str], given: Comparison) -> Comparison:
        as_text = given._replace(others=list(map(_quoted, values)))
        if not given.is_ordered:
            self._refuse_another_case(column, values)
        if not (given.is_ordered and all(re.fullmatch(_NUMBER, each) for each in values)):
            return as_text
        numbers = column.cast(pl.Float64, strict=False)
        if values != given.others and 2 * numbers.count() <= column.count():
            return as_text
        words = column.filter(numbers.is_null() & ~column.str.to_lowercase().is_in(UNKNOWN))
        if len(words):
            raise EpispaceError(
                f"`where` compares {column.name} with a number, but {len(words):,} of its cells "
                f'are text, such as "{shortened(words[0])}". Correct them, or list the values '
                "that you want, with IN ('a', 'b')."
            )
        return given._replace(subject=self._add(numbers.fill_nan(None)), others=values)

    def _refuse_another_case(self, column: pl.Series, values: list[str]) -> None:
        """``sex != 'f'`` would hold for everybody, where the table has F and M."""
        if column.is_in(values).any():
            return
        alike = column.filter(column.str.to_lowercase().is_in([each.lower() for each in values]))
        if len(alike) and not any(_quoted(each) in self._condition for each in alike.unique()):
            raise EpispaceError(
                f"`where` has '{shortened(values[0])}', which is never in {column.name}, and case "
                f"matters. Did you mean '{alike[0]}'?"
            )

    def _column(self, operand: str) -> pl.Series | None:
        names = self._attributes.columns
        bare = operand[1:-1] if re.fullmatch(r'"[^"]*"|`[^`]*`', operand) else operand
        if bare == operand and re.fullmatch(rf"(?is){_NUMBER}|'.*|true|false|null", operand):
            return None
        matches = [bare] if bare in names else [n for n in names if n.lower() == bare.lower()]
        return self._attributes[matches[0]] if len(matches) == 1 else None

    def _named(self, column: pl.Series) -> str:
        return self._add(column) if '"' in column.name else f'"{column.name}"'

    def _add(self, column: pl.Series) -> str:
        name = f"\1{len(self.added)}"
        self.added[name] = column
        return f'"{name}"'

    def _dates(self, column: pl.Series) -> str:
        name = column.name if form_of(column) else "date"  # which makes serial numbers dates
        return self._add(in_iso(Table("`where`", column.alias(name).to_frame(), True), name))


def _literal(operand: str, column: pl.Series) -> str | None:
    """The text of a value, with or without quotation marks; None if it is no plain value."""
    if match := re.fullmatch(r"(?is)(?:date\s*|timestamp\s*)?'((?:[^']|'')*)'", operand):
        return match[1].replace("''", "'")
    if re.fullmatch(f"{_NUMBER}|{_BARE_DATE}", operand):
        is_amount = column.dtype.is_numeric() and not re.fullmatch(_NUMBER, operand)
        return None if is_amount and not form_of(column.alias("date")) else operand
    bare = operand.strip('"')
    is_cell = column.dtype == pl.String and bare.lower() != "null" and (column == bare).any()
    return bare if is_cell else None


def _quoted(value: str) -> str:
    return "'{}'".format(value.replace("'", "''"))


def _compares_times(column: pl.Series, values: list[str], given: Comparison) -> bool:
    if column.dtype.is_numeric():
        are_numbers = all(re.fullmatch(_NUMBER, value) for value in values)
        return not are_numbers and form_of(column.alias("date")) is not None
    if column.dtype == pl.String and not given.is_ordered and column.is_in(values).any():
        return False  # spelt as in the table, so the order of day and month does not matter
    if form_of(column) is None:
        return False
    return given.is_ordered or all(form_of(pl.Series([value])) for value in values)


def _iso(value: str, column: pl.Series) -> str:
    """A year or a month stays as it is, and so sorts before its first day."""
    is_clock = form_of(column) is Form.CLOCK
    if re.fullmatch(r"\d{4}(-\d\d)?", value) and not is_clock:
        return value
    form = form_of(pl.Series([value]))
    if form is not None and (form is Form.CLOCK) == is_clock:
        alone = Table("`where`", pl.DataFrame({"date": [value]}), True)
        # Where day and month could be either way round, the column's own dates may tell.
        beside = pl.concat([pl.Series("date", [value]), column.cast(pl.String).drop_nulls()])
        for table in (alone, dataclasses.replace(alone, frame=beside.to_frame())):
            try:
                return str(in_iso(table, "date")[0])
            except EpispaceError:
                continue
    like = "14:05" if is_clock else "2024-03-31"
    raise EpispaceError(
        f"`where` compares {column.name} with '{shortened(value)}', which is no plain "
        f"{'clock time' if is_clock else 'date'}. Write it like '{like}'."
    )
