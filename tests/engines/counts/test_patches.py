import numba
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import epispace as es
from epispace.engines.counts.samplers import binomial, poisson
from epispace.spaces.structure import Structure
from support import assert_mean, oracle, sir

COLUMN = {"I": {"fraction": 1, "where": "x = 0"}}


@numba.njit
def draws(stream, count, chance, size):
    return np.array(
        [binomial(stream, count, chance) if count else poisson(stream, chance) for _ in range(size)]
    )


@pytest.mark.parametrize(
    ("count", "chance"),
    [
        (7, 0.3),
        (40, 0.9),
        (25, 0.45),
        (300, 0.1),
        (10**10, 3e-10),
        (10**10, 5e-9),
        (10**12, 0.37),
        (0, 2.5),
        (0, 80),
    ],
)
def test_draws_are_exact_at_any_size(count, chance):
    drawn = draws(np.random.SFC64(1).state["state"]["state"].copy(), count, float(chance), 300_000)
    law = stats.binom(count, chance) if count else stats.poisson(chance)
    edges = np.unique(law.ppf(np.linspace(0.0005, 0.9995, 200)))
    chances = np.diff([0, *law.cdf(edges), 1]).clip(1e-12)
    assert oracle.p_value(np.searchsorted(edges, drawn), chances) > 1e-4


def test_one_step_updates_in_parallel_and_shares_out_competing_exits():
    model = es.Model(["A -> B : 3", "A -> C : 1", "B -> C : 50"])
    with pytest.warns(UserWarning, match="too coarse"):
        result = es.simulate(
            model,
            es.WellMixed(60),
            initial={},
            until=0.2,
            step=0.2,
            runs=20_000,
            seed=1,
            method="binomial",
        )
    assert "too coarse" in result.notices
    for k, share in ((1, 0.75), (2, 0.25)):
        chances = stats.binom.pmf(range(61), 60, share * -np.expm1(-0.8))
        assert oracle.p_value(result.final.values[:, k], chances) > 1e-4


def test_saturating_incidence_is_the_papers_equation_7():
    options = {"until": 1e-4, "method": "deterministic", "record": "fields"}
    infected = np.array([[0, 30, 0], [80, 0, 10], [0, 0, 0]])
    result = es.simulate(
        sir(2.5, 0, incidence="saturating"),
        es.Patches((3, 3), per_patch=100),
        initial={"I": infected},
        **options,
    )
    hazard = result.fields.values[0, -1, 1, 1, 1] / 100 / 1e-4
    assert hazard == pytest.approx(1 - (1 - 2.5 / 4) ** 1.2, rel=1e-3)


BUSY = es.Model(
    ["S + I -> I + I : 0.9", "I -> R : 0.2", "I -> : 0.1", "R -> R + S : 0.1", "-> S : 4000"],
    diffusion={"I": 0.3, "S": 0.05},
)


@pytest.mark.parametrize(
    "contact", ["neighbours", {"kernel": "gravity", "range": 1, "exponent": 3, "own": 0.5}]
)
@pytest.mark.parametrize(("method", "step"), [("exact", None), ("binomial", 2e-4)])
def test_large_patches_follow_the_equations(contact, method, step):
    space = es.Patches(
        (4, 3),
        per_patch=np.arange(1, 13).reshape(4, 3) * 1000,
        contact=contact,
        periodic=(False, True),
    )
    options = {"initial": COLUMN, "until": 2, "every": 2, "record": "fields"}
    solved = es.simulate(BUSY, space, method="deterministic", **options).fields.values[0, -1]
    runs = es.simulate(
        BUSY, space, method=method, step=step, runs=24, seed=1, **options
    ).fields.values[:, -1]
    for compartment, x in np.ndindex(3, 4):
        assert_mean(runs[:, compartment, x].sum(axis=1), solved[compartment, x].sum())


def test_sums_by_fft_serve_the_binomial_method_too():
    space = es.Patches((40, 40), per_patch=10**6, contact={"kernel": "gaussian", "range": 3})
    assert Structure(space).geometry.reach().matrix is None
    solved = es.simulate(sir(), space, initial=COLUMN, until=1, method="deterministic").cases.item()
    assert es.simulate(
        sir(), space, initial=COLUMN, until=1, step=0.002, seed=1
    ).cases.item() == pytest.approx(solved, rel=1e-3)


@pytest.mark.parametrize("method", ["binomial", "exact"])
def test_a_run_depends_on_neither_threads_nor_records(method):
    def run(**options):
        options = {"initial": {"I": 3}, "until": 10, "every": 1, "runs": 12, "seed": 1, **options}
        return es.simulate(
            sir(diffusion={"I": 0.2}), es.Patches((6, 6), per_patch=20), method=method, **options
        )

    base = run(threads=1)
    assert (base.counts.sum("compartment") == 720).all()
    xr.testing.assert_equal(run(threads=2).counts, base.counts)
    xr.testing.assert_equal(run(every=5, runs=3, record="fields").counts, base.counts[:3, ::5])
    filmed = run(record="snapshots")
    assert (filmed.snapshots[-1].sum(["x", "y"]) == base.final[int(filmed.snapshot_run)]).all()


@pytest.mark.parametrize("count", [3, 400])
def test_first_cases_are_drawn_without_replacement(count):
    options = {"until": 1e-9, "every": 1e-9, "runs": 3000, "seed": 1, "record": "fields"}
    result = es.simulate(
        sir(), es.Patches(3, per_patch=[100, 300, 600]), initial={"I": count}, **options
    )
    infected = result.fields.values[:, 0, 1]
    assert (infected.sum(axis=1) == count).all()
    assert (
        oracle.p_value(
            infected[:, 1], stats.hypergeom.pmf(range(count + 1), 1000, 300, count).clip(1e-12)
        )
        > 1e-4
    )


@pytest.mark.parametrize(
    ("model", "space", "message"),
    [
        (
            sir(5, incidence="saturating"),
            es.Patches((3, 3), per_patch=5),
            "at most the number of neighbours, 4",
        ),
        (
            sir(incidence="saturating"),
            es.Patches(3, per_patch=5, contact="local"),
            'needs `contact = "neighbours"`',
        ),
        (sir(incidence="saturating"), es.WellMixed(9), "does not support saturating"),
        (sir(diffusion={"I": 1}), es.Lattice(9), "does not support diffusion.*binomial on patches"),
        (
            sir(diffusion={"I": 1}),
            es.Patches(source={"x": [0], "y": [0], "n": [9]}, contact="local"),
            "has none",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(model, space, message):
    with pytest.raises(es.EpispaceError, match=message):
        es.simulate(model, space, initial={"I": 1}, until=1)
