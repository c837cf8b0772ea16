"""Likelihoods of real outbreaks, beside the published ones."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from scipy.interpolate import make_smoothing_spline

import epispace as es
from support import shared


def test_measles_in_consett():
    """King, Ionides and others find -104.27 at their maximum."""
    lines = ["S + I -> I + I : beta", "recovery: I -> R : gamma"]
    found = es.likelihood(
        es.Model(lines, parameters={"beta": 3.629251, "gamma": 2}, time_unit="week"),
        es.WellMixed(38_000),
        initial={"S": round(0.6125641 * 38_000), "I": 1, "R": "rest"},
        method="binomial",
        step=1 / 7,
        data={"path": shared("counts/consett_measles_1948.csv"), "where": "week <= 42"},
        observe="recovery",
        reporting=0.0556942,
        dispersion=10,
        seed=1,
    )
    assert found.counts == 42
    assert found.log_likelihood == pytest.approx(-104.27, abs=0.3)


@pytest.mark.slow
def test_measles_in_london():
    """He, Ionides & King (2010) find -3804.9. Their rates are per year, and a step is a day."""
    given = pl.read_csv(shared("counts/london_he2010_parameters.csv")).row(0, named=True)
    cases = pl.read_csv(shared("counts/london_measles_weekly.csv"), try_parse_dates=True)
    cases = cases.filter(pl.col("date").dt.year().is_between(1950, 1963))
    is_lost = pl.col("date") == dt.date(1955, 8, 26)
    cases = cases.with_columns(cases=pl.when(is_lost).then(76).otherwise("cases"))
    first = cases["date"][0] - dt.timedelta(7)
    days = np.arange(7 * len(cases) + 1)
    year = 1950 + ((first - dt.date(1950, 1, 1)).days + days) / 365.25
    day = year % 1 * 365.25
    census = pl.read_csv(shared("counts/london_demography.csv")).cast(float)
    people = make_smoothing_spline(census["year"], census["population"])(year)
    born = make_smoothing_spline(census["year"] + 0.5, census["births"])(year - given["delay"])
    is_entry = abs(year % 1 - 251 / 365) < 0.5 / 365.25
    entering = born * (1 - given["cohort"] + given["cohort"] * 365.25 * is_entry) / 365.25
    terms = (7, 100), (115, 199), (252, 300), (308, 356)
    in_term = np.any([(day >= begin) & (day <= end) for begin, end in terms], axis=0)
    season = 1 + given["amplitude"] * np.where(in_term, 0.2411 / 0.7589, -1)
    table = {"day": days, "people": people, "entering": entering, "season": season}
    rates = {name: given[name] / 365.25 for name in ("mu", "sigma", "gamma")}
    model = es.Model(
        [
            "S -> E : R0 * season * (1 - exp(-gamma - mu)) * (I + iota)**alpha / people",
            "E -> I : sigma",
            "recovery: I -> : gamma",
            "-> S : entering",
            *(f"{name} -> : mu" for name in "SEI"),
        ],
        parameters=rates | {name: given[name] for name in ("R0", "iota", "alpha")},
        inputs={name: {"source": table, "column": name} for name in list(table)[1:]},
        infected=["E", "I"],
    )
    whole = sum(given[f"{name}_0"] for name in "SEIR")
    initial = {name: round(people[0] * given[f"{name}_0"] / whole) for name in "SEI"}
    found = es.likelihood(
        model,
        es.WellMixed(sum(initial.values())),
        initial=initial,
        method="binomial",
        step=1,
        data=cases,
        observe="recovery",
        likelihood="normal",
        reporting=given["rho"],
        dispersion=given["psi"] ** -2,
        noise={"R0": given["sigmaSE"] * 365.25**0.5},
        seed=1,
    )
    print(found)
    assert found.counts == 730
    assert found.log_likelihood == pytest.approx(-3804.9, abs=6)
