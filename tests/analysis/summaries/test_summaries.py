"""Which outbreaks are major, and what a sweep says of its extremes."""

import numpy as np
import pytest

import epispace as es
from epispace.analysis.leaders import any_differ, leaders, mean_score
from support import ROOT, sir

OPTIONS = {"initial": {"I": 1}, "until": 400, "seed": 1, "runs": 300}


@pytest.mark.parametrize("name", ["run", "sweep", "compare"])
def test_a_result_of_the_first_release_says_that_single_cases_counted_as_major(name):
    result = es.load(ROOT / "tests" / "released" / "format-1" / name)
    assert "the first cases alone do" in " ".join(str(es.summarize(result)).split())


@pytest.mark.parametrize("keep", ["curves", "summaries"])
@pytest.mark.parametrize(("size", "first"), [(8, 1), (20, 4)])
def test_the_first_cases_alone_are_no_major_outbreak(size, first, keep):
    options = OPTIONS | {"initial": {"I": first}, "keep": keep}
    run = es.simulate(sir(0.2), es.WellMixed(size), **options)
    share = float((run.cases > first).mean())
    assert 0 < share < 1
    assert es.summarize(run).major["chance"]["mean"] == pytest.approx(share)
    assert f"more than {first}.5" in " ".join(str(es.summarize(run)).split())
    swept = es.sweep(sir(), es.WellMixed(size), vary={"beta": [0.2, 1]}, **options)
    assert es.summarize(swept).points[0]["major"]["chance"]["mean"] == pytest.approx(share)
    options.pop("keep")
    compared = es.compare(sir(0.2), es.WellMixed(size), **options).data
    assert es.summarize(compared).levels[0]["major"]["chance"]["mean"] == pytest.approx(share)


@pytest.mark.parametrize(
    ("size", "first", "beta", "is_major"),
    [(8, 1, 0.02, False), (8, 1, 0.6, True), (1, 0.01, 0.6, True), (1, 0.01, 0.02, False)],
)
def test_fractional_cases(size, first, beta, is_major):
    result = es.simulate(
        sir(beta), es.WellMixed(size), initial={"I": first}, until=400, method="deterministic"
    )
    assert (es.summarize(result).major["cases"]["mean"] is not None) == is_major


def swept(values, **options):
    result = es.sweep(sir(), es.WellMixed(50), vary=values, **OPTIONS | options)
    return es.summarize(result).verdict


def test_a_sweep_names_its_extremes_only_where_they_stand_out():
    assert swept({"beta": [0.1, 0.4, 2]}).endswith("(beta = 2).")
    assert "; the highest cannot be told from beta = 2" in swept({"beta": [0.1, 2, 2.0001]})
    assert swept({"run.seed": [1, 2, 3, 4]}).endswith("these runs cannot tell the points apart.")
    assert swept({"beta": [0.1, 2]}, runs=1).endswith("10 runs or more to tell the points apart.")


def test_equations_that_tie_are_said_to():
    options = {"method": "deterministic", "runs": 1}
    assert "the highest is tied with beta" in swept({"beta": [0.1, 20, 30]}, **options)
    assert swept({"run.until": [400, 800]}, **options).endswith("at every point.")


@pytest.mark.parametrize("count", [2, 8])
def test_among_equals_a_leader_is_named_at_most_one_time_in_twenty(count):
    random, named, differ = np.random.default_rng(count), 0, 0
    for _ in range(500):
        spreads = np.linspace(1, 3, count)[:, None]
        runs = random.normal(size=30) + spreads * random.normal(size=(count, 30))
        scores = [mean_score(row, True) for row in runs]
        named += len(leaders(scores)) == 1
        differ += any_differ(scores)
    assert 0 < differ < 25 + 15 and named < 25 + 15  # three standard errors
