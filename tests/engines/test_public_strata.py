"""Groups and travel on public data, against values that independent programs gave."""

import numpy as np
import polars as pl
import pytest

import epispace as es
from support import shared, sir


@pytest.mark.parametrize("reciprocal", [False, True])
@pytest.mark.parametrize(
    ("country", "source"),
    [("United_Kingdom", "prem_2017"), ("United_Kingdom", "mistry_2021"), ("Kenya", "prem_2017")],
)
def test_final_sizes_by_age(country, source, reciprocal):
    known = pl.read_csv(shared("age/reference_final_sizes.csv"))
    known = known.filter(country=country, source=source)
    ages = es.Groups(
        shared(f"age/{country}/age_distribution.csv"),
        contact=shared(f"age/{country}/{source}"),
        bands=known["age_from"].to_list(),
        reciprocal=reciprocal,
    )
    model = sir({"r0": 1.5}, 1 / 3, incidence="density")
    result = es.simulate(model, ages, initial={"I": 1}, until=1000, method="deterministic")
    expected = known["final_size_symmetrised" if reciprocal else "final_size"]
    np.testing.assert_allclose(result["local_cases"][0] / known["population"], expected, atol=1e-5)


def test_new_yorks_attack_rate_and_peaks():
    state = es.Patches(
        source=shared("commuting/NY_counties_2011.csv"),
        contact={"flows": shared("commuting/NY_commuting_flows_2011.csv")},
    )
    run = {"initial": {"I": {"count": 100, "where": "id = 36061"}}, "method": "deterministic"}
    whole = es.simulate(sir(0.5, 0.25), state, until=365, **run)
    assert float(whole["cases"][0]) / state.size == pytest.approx(0.79681, abs=1e-5)
    curves = es.simulate(sir(0.5, 0.25), state, until=70, every=0.01, **run)["place_counts"]
    peaks = curves.sel(compartment="I", place=[36061, 36047, 36001, 36029]).idxmax("time")
    np.testing.assert_allclose(peaks, [46.22, 46.05, 59.19, 65.71], atol=0.011)


@pytest.mark.parametrize(
    "method",
    ["binomial", *(pytest.param(m, marks=pytest.mark.slow) for m in ("exact", "deterministic"))],
)
def test_siminfs_herds_keep_their_sizes_through_an_epidemic(method):
    herds = es.Patches(
        source=shared("livestock/siminf_herds.csv"),
        columns={"size": [f"{state}_{age}" for state in "SI" for age in (1, 2, 3)]},
        transfers=shared("livestock/siminf_events.csv.gz"),
    )
    run = {"initial": {"I": 50}, "until": 1460, "every": 365, "record": "fields", "seed": 1}
    result = es.simulate(sir(0.05, 0.02), herds, method=method, **run)
    sizes = result["fields"][0].sum("compartment")
    np.testing.assert_allclose(sizes.sum("place")[[0, 1, -1]], [196_168, 196_209, 196_318])
    assert float(sizes[-1, 0]) == pytest.approx(147)
    assert result["cases"][0] > 1000
    assert not result["transfers_short"].any()
