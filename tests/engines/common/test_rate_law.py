"""One rate law: well mixed is one patch, and every form of it gives the same rates."""

import numpy as np
import pytest

import epispace as es
from epispace._compiling import kernel
from epispace.engines.common import rate_law
from epispace.model.model import model_spec
from epispace.spaces.geometry import Mixing
from support import assert_mean

LINES = [
    "S + I -> I + I : 0.9",
    "I + I -> R + I : 0.3",
    "I -> R : 0.2",
    "R -> R + S : 0.1",
    "-> S : 4",
    "S -> : 0.05",
]


@kernel
def compiled(law, weight, rates, counts, out):
    return rate_law.one_patch_flow_rates(law, weight, rates, counts, out)


@pytest.mark.parametrize(
    ("incidence", "mixing", "per_pair"),
    [
        ("density", Mixing(20, 0.25, 1), 0.25),
        ("frequency", Mixing(20, 0.25, 1), 1 / 19),
        ("frequency", Mixing(20, 1.0, 0), 1 / 20),
        ("frequency", Mixing(20, 0.0, 1), 0),
    ],
)
def test_kernels_and_arrays_give_the_rates_worked_out_by_hand(incidence, mixing, per_pair):
    tables = model_spec(es.Model(LINES, incidence=incidence)).tables
    counts, rates = np.array([10.0, 4, 6]), tables.rates()
    laws = {3: rate_law.among_individuals(tables, mixing), 4: rate_law.rate_law(tables, mixing)}
    for others, law in laws.items():
        expected = [0.9 * 10 * 4 * per_pair, 0.3 * 4 * others * per_pair, 0.8, 0.6, 4, 0.5]
        found = np.zeros(6)
        assert compiled(law, mixing.weight, rates, counts, found) == pytest.approx(sum(expected))
        assert found == pytest.approx(expected)
        assert rate_law.mixed_flow_rates(law, mixing.weight, rates, counts) == pytest.approx(
            expected
        )


@pytest.mark.parametrize("incidence", ["frequency", "density"])
@pytest.mark.parametrize("method", ["binomial", "deterministic", "exact"])
def test_well_mixed_is_one_patch(incidence, method):
    model = es.Model(LINES, incidence=incidence, infected=["I"])
    options = {"initial": {"I": 3}, "until": 2, "every": 2, "runs": 4000, "seed": 1}
    options |= {"step": 0.001} if method == "binomial" else {}
    mixed, patch = (
        es.simulate(model, space, method=method, **options).flows[:, -1].values
        for space in (es.WellMixed(30), es.Patches(1, per_patch=30, contact="local"))
    )
    if method != "exact":
        assert mixed == pytest.approx(patch, rel=1e-6)
        return
    for ours, theirs in zip(mixed.T, patch.T, strict=True):  # the fast path draws in another order
        assert_mean(ours, theirs.mean(), also=theirs.std() / len(theirs) ** 0.5)
