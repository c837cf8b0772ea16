"""Households and people that match a census, and how well they do."""

from typing import Any

import polars as pl
import xarray as xr

from epispace.analysis.answer import Answer, Table, with_files
from epispace.analysis.charts import Chart, Series
from epispace.analysis.stored import make_answer, origin
from epispace.city.population.make import make_residents
from epispace.city.population.margins import NOUNS
from epispace.city.settings import ROUTED_TOWN, Settings
from epispace.errors import EpispaceError, counted

_MOST_DRAWN = 2000  # totals of one level
_ERROR = (pl.col("made") - pl.col("target")).abs()


def population(
    sample: Any,
    totals: Any,
    *,
    people: Any = None,
    person_totals: Any = None,
    size: int | None = None,
    seed: int = 0,
) -> Answer:
    """Copy a sample's households into zones, so that they match the totals of a census.

    `write_report` writes ``households.csv``, ``people.csv``, ``fit.csv`` and ``cells.csv``.

    Args:
        sample: A row for each household, or for each person with the household's id.
        totals: ``zone``, ``variable``, ``category`` and ``count``; or a row for each zone.
        people: The members of the sample's households, each with the household's id.
        person_totals: More totals, all of which count people.
        size: Scale all totals, so that there are about this many people.
        seed: Fixes which households are chosen.

    Returns:
        An answer with the numbers of ``households``, ``people`` and ``zones``. ``largest_error``
        is in households or people, against the totals once they are reconciled;
        ``largest_error_as_given`` is against them as they came, times ``scale``.
    """
    if totals is None and person_totals is None:
        raise EpispaceError("`totals` is None, so there is nothing to match. Give a table.")
    settings = Settings(ROUTED_TOWN, None)
    made = make_residents(size, sample, people, totals, person_totals, settings, seed)
    fit = made.fit
    assert fit is not None and made.cells is not None
    counts = {
        "households": made.households.height,
        "people": made.people.height,
        "zones": fit["zone"].n_unique(),
    }
    error = largest_error(fit)
    as_given = _largest(fit, (pl.col("made") - made.scale * pl.col("given")).abs())
    errors = {"largest_error": error, "largest_error_as_given": as_given}
    verdict = (
        f"{counted(counts['households'], 'household')} of "
        f"{counted(counts['people'], 'person', 'people')} in {counted(counts['zones'], 'zone')}. "
        f"{_against(fit, error, as_given, made.scale)}"
    )
    answer = make_answer(
        xr.Dataset(
            counts | errors, attrs=origin("population", *made.remarks) | {"seed": int(seed)}
        ),
        verdict,
        {**counts, **errors, "scale": made.scale, "variables": _by_variable(fit).to_dicts()},
        tables=[fit_table(fit)],
        charts=[fit_chart(fit), _error_chart(fit)],
    )
    tables = {"households": made.households, "people": made.people, "fit": fit, "cells": made.cells}
    return with_files(answer, tables, {})


def largest_error(fit: pl.DataFrame) -> float:
    """In households or people, against the reconciled totals."""
    return _largest(fit, _ERROR)


def fit_table(fit: pl.DataFrame) -> Table:
    rows = [
        [
            each["variable"],
            NOUNS[each["level"]][1],
            *(f"{each[key]:,.0f}" for key in ("totals", "given", "target", "made")),
            *(f"{each[key] or 0:,.2f}" for key in ("mean_error", "largest_error")),
        ]
        for each in _by_variable(fit).to_dicts()
    ]
    return Table(
        "Fit to the census",
        ["Variable", "Counts", "Totals", "Given", "Wanted", "Made", "Mean error", "Largest error"],
        rows,
        "A total is one category in one zone. Errors are in households or people, against what is "
        "wanted: the totals once they are reconciled and scaled, which may be fractions.",
    )


def fit_chart(fit: pl.DataFrame) -> Chart:
    ends = [0, fit.select(pl.max_horizontal("target", "made").max()).item()]
    series = [Series("equal", ends, ends, ":", colour=7), *_points(fit, pl.col("made"))]
    return Chart(
        "census",
        "Made against wanted",
        "Wanted (households or people)",
        "Made (households or people)",
        series,
        _caption(fit),
    )


def _error_chart(fit: pl.DataFrame) -> Chart:
    return Chart(
        "census_errors",
        "The error against each total",
        "Wanted (households or people)",
        "Made less wanted",
        _points(fit, pl.col("made") - pl.col("target")),
        _caption(fit),
    )


def _points(fit: pl.DataFrame, height: pl.Expr) -> list[Series]:
    series = []
    for colour, level in enumerate(reversed(NOUNS)):  # households are smaller, so go on top
        own = fit.filter(level=level).drop_nulls("target").sort(_ERROR, maintain_order=True)
        if own.height > _MOST_DRAWN:
            half = _MOST_DRAWN // 2
            own = pl.concat([own[:-half].gather_every(own.height // half), own[-half:]])
        if own.height:
            up = own.select(height).to_series()
            series.append(Series(NOUNS[level][1], own["target"], up, "o", colour=colour))
    return series


def _caption(fit: pl.DataFrame) -> str:
    is_thinned = fit.group_by("level").len().filter(pl.col("len") > _MOST_DRAWN).height > 0
    some = f" The {_MOST_DRAWN // 2:,} worst of each level are drawn, and some of the rest."
    return f"A point is one category in one zone.{some * is_thinned}"


def _by_variable(fit: pl.DataFrame) -> pl.DataFrame:
    return fit.group_by("level", "variable", maintain_order=True).agg(
        pl.len().alias("totals"),
        pl.col("given", "target").sum().round(3),
        pl.col("made").sum(),
        mean_error=_ERROR.mean().round(3),
        largest_error=_ERROR.max().round(3),
    )


def _largest(fit: pl.DataFrame, error: pl.Expr) -> float:
    return round(float(fit.select(error.max()).item()), 3)


def _against(fit: pl.DataFrame, error: float, as_given: float, scale: float) -> str:
    if max(error, as_given) == 0:
        return "Every total is met exactly."
    level = fit.filter(_ERROR.max() == _ERROR)["level"][0]
    amount = f"{round(error, 2):,g} {NOUNS[level][round(error, 2) != 1]}"
    if error == as_given:
        return f"The largest error against any total is {amount}."
    given = "as given" if scale == 1 else "as given and scaled"
    return (
        f"The largest error is {amount} against the reconciled totals, and "
        f"{round(as_given, 2):,g} against those {given}."
    )
