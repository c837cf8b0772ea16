"""What an analysis gives back: a sentence, numbers, tables, and the data behind them."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import xarray as xr

Export = xr.Dataset | pl.DataFrame


class Table(NamedTuple):
    """Cells as they are shown. The first column labels the rows."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """The result of an analysis. Print it to read it. The keys of `summary` are attributes too.

    Attributes:
        verdict: The answer, in a sentence.
        data: The numbers behind it, which `save` stores and `summarize` turns back into this.
    """

    verdict: str
    data: xr.Dataset
    _numbers: Mapping[str, Any]
    _tables: Sequence[Table]
    _lead: str = ""  # a sentence that sets the scene for the verdict
    _exports: Mapping[str, Export] = field(default_factory=dict)  # written as CSV
    _files: Mapping[str, bytes] = field(default_factory=dict)

    @property
    def notices(self) -> list[str]:
        """What may change how the answer should be read."""
        return str(self.data.attrs.get("notices", "")).splitlines()

    @property
    def assumptions(self) -> list[str]:
        return str(self.data.attrs.get("assumptions", "")).splitlines()

    @property
    def summary(self) -> dict[str, Any]:
        """Everything in plain values, as ``--json`` prints it. What is undefined is None."""
        origin = {
            key: self.data.attrs[key] for key in ("seed", "version") if key in self.data.attrs
        }
        words = {"notices": self.notices, "assumptions": self.assumptions}
        return plain({"verdict": self.verdict, **self._numbers, **words, **origin})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._numbers:
            raise AttributeError(f"this answer has no {name!r}")
        return plain(self._numbers[name])

    def __repr__(self) -> str:
        parts = [_bullets("Assumed", self.assumptions), _wrap(self._lead)]
        parts += [_lay_out(table) for table in self._tables]
        parts += [_bullets("Note", self.notices), self.verdict]
        return "\n\n".join(part for part in parts if part)


class Exhibits(NamedTuple):
    """What a report shows and writes of an answer, besides its public members."""

    lead: str
    tables: Sequence[Table]
    exports: Mapping[str, Export]
    files: Mapping[str, bytes]


def exhibits_of(answer: Answer) -> Exhibits:
    return Exhibits(answer._lead, answer._tables, answer._exports, answer._files)


def with_files(answer: Answer, exports: Mapping[str, Export], files: Mapping[str, bytes]) -> Answer:
    return replace(answer, _exports={**answer._exports, **exports}, _files=files)


def with_tables(
    answer: Answer, exports: Mapping[str, Export], files: Mapping[str, bytes] | None = None
) -> Answer:
    """These are written in place of the tables of the answer's data."""
    return replace(answer, _exports=exports, _files=files or {})


def plain(value: Any) -> Any:
    if type(value) is float:  # by far the most common
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, xr.DataArray):
        return plain(value.values)
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _wrap(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(text, 100, initial_indent=first, subsequent_indent=rest)


def _bullets(title: str, lines: Sequence[str]) -> str:
    return "\n".join([f"{title}:", *(_wrap(line, "- ", "  ") for line in lines)]) if lines else ""


def _lay_out(table: Table) -> str:
    rows = [table.columns, *table.rows]
    widths = [max(len(row[k]) for row in rows) for k in range(len(table.columns))]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    rule = "-" * len(lines[0])
    lines.insert(1, rule)
    return "\n".join([table.title, *lines, _wrap(table.caption)]).rstrip()
