"""Collects a paper's checks, tables and figures into one answer."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Image, Series
from epispace.analysis.estimates import number, with_error
from epispace.analysis.stored import make_answer, origin
from epispace.running.workers.progress import say

__all__ = ["Chart", "Image", "Reproduction", "Series", "number", "with_error"]


class Reproduction:
    def __init__(self, full: bool, progress: bool, cluster: Any) -> None:
        self.full = full
        self.running: dict[str, Any] = {"progress": progress, "cluster": cluster}
        self.charts: list[Chart] = []
        self.notices: list[str] = []
        self.assumptions: list[str] = []
        self._checks: list[dict[str, Any]] = []
        self._tables: list[Table] = []
        self._images: dict[str, xr.DataArray] = {}

    def begin(self, part: str) -> None:
        if self.running["progress"]:
            say(part)

    def check(
        self,
        name: str,
        published: float,
        measured: float | None,
        *,
        within: float,
        error: float | None = 0.0,
        corrected: float | None = None,
    ) -> None:
        """Set a measurement against the printed value, or against its correction."""
        value = math.nan if measured is None else float(measured)
        expected = published if corrected is None else corrected
        found = {"name": name, "published": published, "corrected": corrected, "measured": value}
        holds = bool(abs(value - expected) <= within)
        self._checks.append(found | {"error": error or 0.0, "tolerance": within, "holds": holds})

    def claim(self, name: str, published: str, measured: str, holds: Any) -> None:
        """A statement that is not one number."""
        found = {"name": name, "published": published, "corrected": None, "measured": measured}
        self._checks.append(found | {"error": None, "tolerance": None, "holds": bool(holds)})

    def table(
        self, title: str, columns: Sequence[str], rows: Sequence[Sequence[str]], caption: str = ""
    ) -> None:
        self._tables.append(Table(title, columns, rows, caption))

    def image(
        self,
        name: str,
        values: xr.DataArray,
        label: str,
        colours: str = "Greys",
        *,
        same_scale: bool = False,
    ) -> Image:
        """Keep values[across, up] for a chart."""
        coords = {f"{name}_{dim}": values[dim].values for dim in values.dims}
        self._images[name] = xr.DataArray(values.values.astype(np.float32), coords, list(coords))
        return Image(name, label, colours, same_scale)

    def answer(self, citation: str) -> Answer:
        checks = self._checks
        rows = [_row(check) for check in checks]
        columns = ["Check", "Published", "Corrected", "Measured", "Within", "Holds"]
        table = Table(
            "Published and measured",
            columns,
            rows,
            "A check holds when the measurement is that near the corrected value, or else the "
            "published one.",
        )
        attrs = origin("reproduce", self.assumptions, self.notices)
        holds = np.array([each["holds"] for each in checks])
        by_check = {
            key: ("check", np.array([row[k] for row in rows]))
            for k, key in enumerate(["published", "corrected", "measured", "within", "holds"], 1)
        }
        data = xr.Dataset(
            {**by_check, **self._images}, {"check": np.array([row[0] for row in rows])}, attrs
        )
        count = f"All {len(holds)}" if holds.all() else f"{holds.sum()} of {len(holds)}"
        if self.full:
            lead = "The full run."
        else:
            lead = "The quick run; --full makes longer runs, with smaller errors."
        return make_answer(
            data,
            f"{count} checks of {citation} hold.",
            {"checks": checks, "full": self.full},
            tables=[table, *self._tables],
            charts=self.charts,
            lead=lead,
        )


def _row(check: dict[str, Any]) -> list[str]:
    published = _spell(check["published"])
    corrected = "" if check["corrected"] is None else _spell(check["corrected"])
    measured = _spell(check["measured"], check["error"])
    within = "" if check["tolerance"] is None else f"{check['tolerance']:.2g}"
    holds = "yes" if check["holds"] else "NO"
    return [check["name"], published, corrected, measured, within, holds]


def _spell(value: float | str, error: float | None = None) -> str:
    if isinstance(value, str):
        return value
    if error:
        return with_error(value, error)
    if math.isfinite(value):
        return f"{value:.5g}"
    return number(value)
