"""No input makes a kernel hang or stray. `make verify` repeats these with bounds checks."""

import itertools
import math

import numpy as np
import pytest

import epispace as es
from epispace.running.planning.methods import METHODS

LOG = {"columns": ["i", "j", "start", "end"], "repeat_every": 1}
SPACES = {
    "visits": [lambda: es.Visits([[1, 1, 0, 9]], repeat_every=1), lambda: es.Town(30)],
    "contacts": [
        lambda: es.Gregarious(2, rho=1e-30, steps=1),
        lambda: es.Contacts([[1, 2, 0, 1e-5], [2, 3, 5, 9]], **LOG),
    ],
    "network": [lambda: es.Network([[1, 1]]), lambda: es.Network([[1, 2, 1e-300], [2, 3, 1e99]])],
    "lattice": [lambda: es.Lattice(1), lambda: es.Lattice((2, 1, 3))],
    "patches": [
        lambda: es.Patches(1, per_patch=1),
        lambda: es.Patches(3, per_patch=np.array([0, 4, 0])),
        lambda: es.Patches(
            3, per_patch=np.array([0, 4, 1]), transfers=[(1, 0, 0, 9), (0, 2, 1, 1)]
        ),
        lambda: es.Patches(2, per_patch=1, contact={"flows": [(0, 1, 1)], "away": 1}),
    ],
    "groups": [
        lambda: es.Groups({"one": 1}, contact=[[0]]),
        lambda: es.Groups({"none": 0, "few": 4}, contact=[[1, 1e-300], [5, 2]]),
    ],
    "continuum": [lambda: es.Continuum(1, 8), lambda: es.Continuum((1, 9), (8, 8), periodic=False)],
    "well-mixed": [
        lambda: es.WellMixed(1),
        lambda: es.WellMixed(5, mean_contacts=0),
        lambda: es.WellMixed(5),
    ],
}
RATES = [
    ("0", "0"),
    ("1", "1"),
    ("1e99", "1"),
    ("1", "1e99"),
    ("1e-320", "1e-320"),
    ("1e99 * t", "0"),
    ("1e99 * max(t - 1, 0)", "0"),
    ("1", "after fixed(1e-99)"),
    ("9", "after weibull(shape=1e-9, scale=1)"),
]


@pytest.mark.parametrize("method", METHODS, ids=lambda each: f"{each.space} {each.name}")
def test_odd_rates_in_odd_spaces_keep_the_population_or_are_refused(method):
    ran = 0
    for space in (make() for make in SPACES[method.space]):
        for (infection, recovery), first in itertools.product(RATES, (0, 1)):
            model = es.Model(
                [f"S + I -> I + I : {infection}", f"I -> R : {recovery}"], incidence="density"
            )
            try:
                result = es.simulate(
                    model,
                    space,
                    initial={"I": first},
                    until=3,
                    every=1,
                    seed=1,
                    runs=3,
                    method=method.name,
                )
            except es.EpispaceError:
                continue
            ran += 1
            assert result.counts.sum("compartment", skipna=False).values == pytest.approx(
                space.size
            )
            assert result.counts.min() >= -1e-9
            assert first or result.cases.max() == 0
    assert ran >= 12


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1])
@pytest.mark.parametrize(
    "make",
    [
        lambda bad: es.Model(["A -> B : k"], parameters={"k": bad}),
        lambda bad: es.Model(["A -> B : after gamma(mean=k, sd=1)"], parameters={"k": bad}),
        lambda bad: es.Model(["A -> B : 1"], diffusion={"A": bad}),
        lambda bad: es.Network([[1, 2, bad]]),
        lambda bad: es.Contacts([[1, 2, 0, bad]], **LOG),
        lambda bad: es.Visits([[1, 1, 0, 1]], places={"id": [1], "weight": [bad]}),
        lambda bad: es.Patches(2, per_patch=np.array([1, bad])),
        lambda bad: es.Continuum(bad, 8),
        lambda bad: es.Gregarious(2, rho=0.1, steps=1, g=[1, bad]),
        lambda bad: es.WellMixed(5, mean_contacts=bad),
    ],
)
def test_what_is_no_number_never_reaches_a_kernel(make, bad):
    with pytest.raises(es.EpispaceError):
        make(bad)


@pytest.mark.parametrize(
    "make",
    [
        lambda: es.Network([]),
        lambda: es.Contacts([]),
        lambda: es.Visits([]),
        lambda: es.Lattice(0),
        lambda: es.Patches(3, per_patch=0),
        lambda: es.WellMixed(0),
        lambda: es.Town(0),
        lambda: es.Continuum(1, 8, density=0),
    ],
)
def test_an_empty_space_is_refused(make):
    with pytest.raises(es.EpispaceError):
        make()
