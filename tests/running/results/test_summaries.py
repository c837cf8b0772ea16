"""Bands are the same whether their histogram is a table or a list."""

import tracemalloc

import numpy as np
import pytest

import epispace as es
from epispace.running.results import summaries
from epispace.running.results.summaries import QUANTILES, Histogram


@pytest.mark.parametrize("largest_table", [2**24, 20_000, 0], ids=["table", "both", "list"])
def test_bands_of_any_split_are_the_quantiles(largest_table, monkeypatch):
    monkeypatch.setattr(summaries, "_LARGEST_TABLE", largest_table)
    monkeypatch.setattr(summaries, "_LEAST_SORTED", 500)
    random = np.random.default_rng(1)
    counts = random.integers(300, size=(220, 40))
    counts[150:, 20:] = 10 ** random.uniform(3, 18, (70, 20))
    whole = Histogram(40)
    for piece in np.split(counts, [1, 100]):
        part = Histogram(40)
        for batch in np.array_split(piece, min(len(piece), 9)):
            part.add(batch)
        whole.merge(part.filled())
    exact = np.quantile(counts, QUANTILES, axis=0, method="inverted_cdf")
    np.testing.assert_array_equal(whole.quantiles()[:, :20], exact[:, :20])
    np.testing.assert_allclose(whole.quantiles(), exact, rtol=0.002)


@pytest.mark.parametrize("runs", [1, 6])
def test_a_thousand_compartments_take_little_memory(runs):
    stages = [f"I{k} -> I{k + 1} : 5" for k in range(997)]
    model = es.Model(["S + I0 -> I0 + I0 : 0.6", *stages, "I997 -> R : 5"])
    options = {"initial": {"I0": 5}, "until": 100, "seed": 1, "runs": runs, "threads": 1}
    counts = es.simulate(model, es.WellMixed(1000), **options).counts.values
    tracemalloc.start()
    bands = es.simulate(model, es.WellMixed(1000), keep="summaries", **options).bands
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6  # a table would take 3,000 MB
    exact = np.quantile(counts, QUANTILES, axis=0, method="inverted_cdf")
    assert (abs(bands.values - exact) <= 0.5 * (exact >= 512)).all()
