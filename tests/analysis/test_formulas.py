"""Stability, fronts and the master equation take the formulas that runs do."""

import numpy as np
import pytest

import epispace as es
from support import assert_mean

CAUTIOUS = ["S + I -> I + I : 0.5 / (1 + 50 * I / N)", "I -> S : 0.2"]


def test_the_endemic_state_of_caution_and_its_eigenvalue():
    free, endemic = es.stability(es.Model(CAUTIOUS), es.WellMixed(10_000), initial={"I": 1}).states
    share = 0.3 / 10.5
    assert endemic["values"]["I"] == pytest.approx(10_000 * share)
    assert endemic["growth_rate"] == pytest.approx(-0.5 * share * 51 / (1 + 50 * share) ** 2)
    assert free["growth_rate"] == pytest.approx(0.3)


def test_a_reservoir_and_a_capacity():
    lines = [
        "S -> I : B / (1e6 + B)",
        "I -> S : min(0.2, 1e5 / count(I))",
        "I -> I + B : 10",
        "B -> : 0.33",
    ]
    states = es.stability(
        es.Model(lines, reservoirs=["B"]), es.WellMixed(10_000), initial={"I": 1}
    ).states
    assert states[0]["growth_rate"] == pytest.approx(
        np.linalg.eigvals([[-0.2, 0.01], [10, -0.33]]).max()
    )
    assert states[1]["values"]["I"] == pytest.approx((1e4 * 10 / 0.33 - 0.2e6) / (1.2 * 10 / 0.33))


@pytest.mark.parametrize(("count", "local"), [("I", True), ("total(I) / 10", False)])
def test_a_wave_feels_the_density_at_its_point_and_no_total(count, local):
    lines = [f"S + I -> I + I : 0.5 / (1 + {count} / 2)", CAUTIOUS[1]]
    model = es.Model(lines, diffusion={"S": "N / 1000", "I": 0.1})
    answer = es.stability(model, es.Continuum(10, 16, density=100), initial={"I": 1})
    share = 0.3 / 10.5
    assert answer.states[1]["values"]["I"] == pytest.approx(100 * share)
    growth = -0.5 * share * (51 if local else 1 + 50 * share) / (1 + 50 * share) ** 2
    first_mode = answer.data.mode_growth_rate[1, 1]
    assert float(first_mode) == pytest.approx(max(growth, 0) - 0.1 * float(first_mode.k) ** 2)
    assert answer.states[1]["eigenvalues"][0]["real"] == pytest.approx(
        -0.5 * share * 51 / (1 + 50 * share) ** 2
    )


@pytest.mark.parametrize(
    ("lines", "keys", "matrix"),
    [
        (
            ["S -> I : I / N / (1 + 5 * I / N)", "I -> R : 0.25"],
            {"diffusion": {"I": "N / 2"}},
            lambda k: [[0.75 + k * k / 2]],
        ),
        (
            ["S -> I : B / (2 + B)", "I -> R : 0.25", "I -> I + B : 3", "B -> : 1"],
            {"diffusion": {"B": 2}, "reservoirs": ["B"]},
            lambda k: [[-0.25, 0.5], [3, 2 * k * k - 1]],
        ),
    ],
)
def test_a_front_has_the_speed_of_the_formulas_slopes(lines, keys, matrix):
    wanted = min(np.linalg.eigvals(matrix(k)).max() / k for k in np.linspace(0.1, 4, 4000))
    space = es.Continuum(120, 400, periodic=False)
    initial = {"I": {"density": "0.5 * exp(-x^2)"}}
    answer = es.front(es.Model(lines, **keys), space, initial=initial, until=70)
    assert answer.predicted == pytest.approx(wanted, rel=1e-5)
    assert answer.speed == pytest.approx(wanted, rel=0.02)


def test_the_master_equation_agrees_with_runs_and_stops_at_a_negative_rate():
    lines = [
        "S + I -> I + I : 2 / (1 + 5 * I / N)",
        "I -> R (if(I > 8, 0.9, 0.5)) | S : 3 / count(I)",
    ]
    options = {"initial": {"I": 3}, "until": 4}
    model = es.Model(lines, infected=["I"])
    solved = es.distribution(model, es.WellMixed(40), **options)
    runs = es.simulate(model, es.WellMixed(40), runs=50_000, every=4, seed=1, **options)
    assert_mean(runs.final.sel(compartment="R"), solved.mean["R"])
    assert_mean(runs.final.sel(compartment="I") == 0, solved.extinct)
    with pytest.raises(es.EpispaceError, match="its rate is -"):
        model = es.Model([lines[0], "I -> R : 1 - count(I) / 25.5"])
        es.distribution(model, es.WellMixed(40), **options)


def test_what_cannot_take_them_refuses_by_name():
    with pytest.raises(es.EpispaceError, match="does not support formulas that name counts"):
        es.exponents(es.Model(CAUTIOUS), es.Lattice(50), until=10)
    with pytest.raises(es.EpispaceError, match="does not support formulas that name x"):
        es.stability(es.Model([CAUTIOUS[0], "I -> S : x"]), es.Continuum(5, 8), initial={"I": 1})
