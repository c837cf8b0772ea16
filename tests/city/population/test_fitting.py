"""The fit is plain IPF where that applies, and meets both levels wherever any weights can."""

import json

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

import epispace as es
from epispace.analysis.answer import exhibits_of
from epispace.city.population.fitting import Counts, fit_weights
from epispace.city.population.rounding import whole_households
from support import in_process, shared


def synthpop(*names):
    return [shared(f"census/synthpop/{name}.csv") for name in names]


def tables(*arguments, **options):
    return exhibits_of(es.population(*arguments, **options)).exports


def plain_ipf(table, margins):
    for _ in range(1000):
        for axis, margin in enumerate(margins):
            others = tuple(k for k in range(table.ndim) if k != axis)
            sums = table.sum(others, keepdims=True)
            table = table * margin.reshape(sums.shape) / np.maximum(sums, 1e-300)
    return table


def test_the_households_reference_cells():
    made = tables(*synthpop("household_sample", "hh_marginals"))
    many = "two or more"
    cells = made["cells"].filter(zone=1, cars=many, children="yes", workers=many)
    fitted = dict(cells.select("income", "fitted").rows())
    assert [fitted["gt35-lt100"], fitted["gt100"]] == pytest.approx([54.6586, 39.1978], abs=5e-5)
    assert (made["households"].height, made["households"].filter(zone=1).height) == (9658, 253)
    assert (made["cells"]["made"] - made["cells"]["fitted"]).abs().max() < 1
    assert (made["fit"]["made"] - made["fit"]["target"]).abs().max() < 1


def test_the_peoples_reference_cells():
    made = tables(*synthpop("person_sample", "person_marginals"))
    cells = made["cells"].filter(zone=1, age="19 and under", race="white").sort("sex")
    assert cells["fitted"].to_list() == pytest.approx([144.1794, 143.0690], abs=5e-5)
    assert made["people"].height == 24_905


def test_the_command_fits_both_levels_and_its_files_bear_it_out(tmp_path):
    sample, totals, people, by_person = synthpop(
        "household_sample", "hh_marginals", "person_sample", "person_marginals"
    )
    options = "--people", people, "--person-totals", by_person, "--out", tmp_path, "--json"
    summary = json.loads(in_process("population", sample, totals, *options))
    said = " ".join(summary["notices"])
    for words in ("544 people", "9,658 households, but children 9,710", "totals in 13 zones"):
        assert words in said
    households, persons, fit = (
        pl.read_csv(tmp_path / f"{name}.csv") for name in ("households", "people", "fit")
    )
    assert (summary["households"], summary["people"]) == (9658, persons.height)
    levels = {"household": households}
    levels["person"] = persons.join(households["id", "zone"], left_on="household", right_on="id")
    for row in fit.to_dicts():
        own = levels[row["level"]].filter(**{"zone": row["zone"], row["variable"]: row["category"]})
        assert own.height == row["made"]
    errors = (fit["made"] - fit["target"]).abs()
    assert summary["largest_error"] == pytest.approx(errors.max(), abs=1e-3)
    assert errors.filter((fit["level"] == "household") | (fit["zone"] == 1)).max() <= 1


@pytest.mark.parametrize("seed", range(4))
def test_household_totals_give_plain_ipf(seed):
    random = np.random.default_rng(seed)
    shape = (2, 3, 4)
    codes = np.column_stack([random.integers(n, size=60) for n in shape])
    weights = random.lognormal(0, 1, 60)
    start = np.zeros(shape)
    np.add.at(start, tuple(codes.T), weights)
    truth = random.integers(5, 40, shape) * (start > 0)
    truth[:, :, 3] = 0
    margins = [truth.sum((1, 2)), truth.sum((0, 2)), truth.sum((0, 1))]
    sample = {**dict(zip("abc", codes.T, strict=True)), "weight": weights}
    totals = {"zone": ["z"]}
    for name, margin, factor in zip("abc", margins, (1, 2, 3), strict=True):
        totals |= {f"{name}:{k}": [factor * count] for k, count in enumerate(margin)}
    cells = tables(sample, totals)["cells"]
    fitted = np.zeros(shape)
    fitted[tuple(cells[name].cast(int).to_numpy() for name in "abc")] = cells["fitted"]
    assert fitted == pytest.approx(plain_ipf(start, margins), abs=1e-5)


def random_counts(random, kinds):
    household = random.integers(3, size=(kinds, 1)) == np.arange(3)
    return np.hstack([np.ones((kinds, 1)), household, random.poisson(0.7, (kinds, 4))])


def test_totals_are_met_if_and_only_if_a_linear_programme_can():
    random = np.random.default_rng(0)
    is_of_people = np.arange(8) >= 4
    outcomes = []
    for _ in range(60):
        counts = random_counts(random, 25)
        target = random.poisson(random.lognormal(0, 1.5, 25)) @ counts
        target[4:] = np.round(target[4:] * random.lognormal(0, random.choice([0, 0.5, 2]), 4))
        prior = random.lognormal(0, 2, 25)
        weights, is_met = fit_weights(Counts(counts), prior, target, is_of_people)
        assert is_met == linprog(np.zeros(25), A_eq=counts.T, b_eq=target).success
        firm = slice(None if is_met else 4)
        assert (weights @ counts)[firm] == pytest.approx(target[firm], abs=1e-5)
        outcomes.append(is_met)
    assert 10 < sum(outcomes) < 50


def test_rounding_keeps_the_number_and_beats_chance():
    random = np.random.default_rng(0)
    counts = random_counts(random, 800)
    weights = random.exponential(size=800)
    weights *= 500 / weights.sum()
    made = np.array([whole_households(weights, 500, counts, counts, random) for _ in range(30)])
    assert (made.sum(axis=1) == 500).all()
    assert abs(made - weights).max() < 1
    assert abs((made - weights) @ counts).max() <= 1  # rounding each by chance is off by about 10
