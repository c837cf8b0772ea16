"""A sweep plans its points once where only parameters vary, and nobody should be able to tell."""

import numpy as np
import pytest

import epispace as es
from support import sir

AGES = es.Groups({"young": 300, "old": 700}, contact=[[5, 2], [1, 3]])
OPTIONS = {"until": 30, "method": "deterministic"}


@pytest.mark.parametrize("space", [AGES, es.WellMixed(1000)])
def test_each_point_is_the_run_at_its_values(space):
    vary = {"beta": [0.9, 0, 0.3, 2], "initial.I": [1, 5], "gamma": [0.2, 0.5]}
    swept = es.sweep(sir(), space, vary=vary, initial={"I": 1}, **OPTIONS)
    for beta, first, gamma in [(0.9, 1, 0.2), (0, 5, 0.2), (0.3, 5, 0.5), (2, 1, 0.2)]:
        alone = es.simulate(sir(beta, gamma), space, initial={"I": first}, **OPTIONS)
        point = swept.sel({"beta": beta, "initial.I": first, "gamma": gamma})
        for name in alone.data_vars:
            np.testing.assert_array_equal(point[name], alone[name], err_msg=name)


def test_a_bad_value_fails_its_own_point_alone():
    swept = es.sweep(
        sir(), AGES, vary={"gamma": [-1, 1e30, "x", 0.1, 0.2]}, initial={"I": 1}, **OPTIONS
    )
    causes = swept["failure"].values.tolist()
    assert ["gamma" in causes[0], "fastest" in causes[1], "gamma" in causes[2]] == [True] * 3
    assert causes[3:] == ["", ""]


def test_a_rate_of_zero_keeps_its_own_notice():
    model = es.Model(
        ["S + I -> E + I : 1", "E -> I : onset", "I -> R : 1"], parameters={"onset": 1}
    )
    swept = es.sweep(model, AGES, vary={"onset": [0, 1, 2]}, initial={"E": 1}, **OPTIONS)
    assert "At onset = 0: No infection can happen" in swept.attrs["notices"]
