"""A parameter that is given as {r0 = ...}, against R₀ in closed form."""

import numpy as np
import pytest

import epispace as es
from support import SCENARIO, random_network

SIR = ["S + I -> I + I : beta", "I -> R : 0.2"]


def solved(lines, space, r0=2.5, initial=None, name="beta", **keys):
    model = es.Model(lines, parameters={name: {"r0": r0}}, **keys)
    options = {"initial": initial or {"I": 1}, "until": 1e-3}
    said = es.simulate(model, space, **options).attrs["assumptions"]
    return float(said.partition(f"{name} = ")[2].split()[0])


@pytest.mark.parametrize(
    "space",
    [es.WellMixed(1000), es.Patches((3, 3), per_patch=50), es.Continuum(50, 300, density=4)],
)
@pytest.mark.parametrize(
    ("lines", "beta"),
    [
        (SIR, 0.5),
        (["S -> I : beta * I / N", "I -> R : after gamma(mean=5, sd=2)"], 0.5),
        (["S + I -> I + I : beta^2 * cos(t)^2 / (1 + 50 * I / N)", SIR[1]], 0.5**0.5),
        (
            [
                "S + I -> E + I : beta",
                "S + A -> E + A : beta / 2",
                "E -> I (0.6) | A : 0.5",
                "E -> : 0.125",
                "I -> R : 0.2",
                "A -> R : 0.25",
            ],
            2.5 / (0.8 * (0.6 * 5 + 0.4 * 2)),
        ),
    ],
)
def test_counts_and_densities(space, lines, beta):
    assert solved(lines, space, initial={"I": 1, "R": 100}) == pytest.approx(beta, rel=1e-5)


def test_density_incidence_a_reservoir_and_a_parameter_that_lowers_r0():
    space = es.WellMixed(10_000)
    assert solved(SIR, space, incidence="density") == pytest.approx(5e-5)
    water = ["S -> I : beta * B / (1e6 + B)", SIR[1], "I -> I + B : 10", "B -> : 0.33"]
    assert solved(water, space, reservoirs=["B"]) == pytest.approx(2.5 * 0.066 * 10, rel=1e-5)
    assert solved(["S + I -> I + I : 1", "I -> R : g"], space, name="g") == pytest.approx(0.4)


def test_patches_that_differ():
    x, size, risk = np.array([0.0, 1, 3]), np.array([100, 300, 50]), np.array([1, 0.5, 3])
    contact = {"kernel": "exponential", "range": 2}
    space = es.Patches(source={"x": x, "y": 0 * x, "size": size, "risk": risk}, contact=contact)
    weights = np.exp(-abs(x[:, None] - x) / 2)
    matrix = (risk * size / (weights @ size))[:, None] * weights / 0.2
    wanted = 2.5 / np.linalg.eigvals(matrix).real.max()
    assert solved([SIR[0] + " * risk", SIR[1]], space) == pytest.approx(wanted, rel=1e-5)


def test_an_absorbing_edge_takes_its_share():
    space = es.Continuum(np.pi, 256, periodic=False, density=9, boundary={"I": "absorbing"})
    assert solved(SIR, space, diffusion={"I": 0.3}) == pytest.approx(2.5 * 0.5, rel=1e-4)


def test_on_a_network_it_counts_the_links_that_lead_on():
    space = random_network(20_000, 60_000)
    links = np.random.default_rng(0).integers(20_000, size=(60_000, 2))
    degree = np.bincount(links.ravel())
    passing = 2.5 / (degree @ (degree - 1) / degree.sum())
    wanted = 0.2 * passing / (1 - passing)
    assert solved(SIR, space, incidence="density") == pytest.approx(wanted, rel=0.02)
    fixed = [SIR[0], "I -> R : after fixed(5)"]
    wanted = -np.log1p(-passing) / 5
    assert solved(fixed, space, incidence="density") == pytest.approx(wanted, rel=0.02)


def test_one_that_the_space_cannot_give_is_refused():
    with pytest.raises(es.EpispaceError, match=r"no value of beta .* only from 0 to 1\.$|to 1\. "):
        solved(SIR, es.Lattice(50))
    with pytest.raises(es.EpispaceError, match="one number settles only one"):
        es.Model(["S + I -> I + I : a * b"], parameters={"a": {"r0": 2}, "b": {"r0": 2}})


def test_a_sweep_solves_at_each_point_and_compare_only_on_the_finest_level(write):
    path = write("r0.toml", SCENARIO.replace("beta = 0.6", "beta = {r0 = 3}"))
    assert es.read_scenario(path, {"gamma": 0.5}).model.parameters["beta"] == pytest.approx(1.5)
    options = {"method": "deterministic", "runs": 1, "until": 2000}
    cases = es.sweep(path, vary={"beta.r0": [2, 3], "gamma": [0.1, 0.4]}, **options).cases[..., 0]
    assert cases[:, 0].values == pytest.approx(cases[:, 1].values, rel=1e-6)
    assert cases[0, 0] < cases[1, 0] - 20
    answer = es.compare(path, random_network(), runs=50)
    beta = float(answer.data.attrs["assumptions"].partition("beta = ")[2].split()[0])
    fixed = es.compare(es.read_scenario(path, {"beta": beta}), random_network(), runs=50)
    assert answer.data.cases[-1, 0] == pytest.approx(float(fixed.data.cases[-1, 0]), rel=1e-5)


@pytest.mark.parametrize(
    ("exits", "beta"),
    [
        (("after gamma(mean=5, sd=1)", "after lognormal(mean=6, sd=6)"), 0.6871),
        (("after fixed(5)", "after fixed(6)"), 0.5),
        (("after fixed(5)", "0.2"), 0.5 / (1 - np.exp(-1))),
    ],
)
def test_durations_that_compete_count_as_they_are_drawn(exits, beta):
    lines = [SIR[0], f"I -> R : {exits[0]}", f"I -> D : {exits[1]}"]
    assert solved(lines, es.WellMixed(99)) == pytest.approx(beta, rel=1e-4)


def test_the_recovered_count_as_susceptible_and_other_groups_are_named():
    lines = [*SIR, "R + I -> I + I : 0.01 * beta"]
    options = {"initial": {"I": 1, "R": 500}, "infected": ["I"]}
    assert solved(lines, es.WellMixed(1000), **options) == pytest.approx(0.5)
    model = es.Model([*SIR, "V + I -> I + I : beta / 4"], parameters={"beta": {"r0": 2}})
    result = es.simulate(model, es.WellMixed(1000), initial={"V": 250}, until=1)
    assert "with 75% in S and 25% in V" in result.attrs["assumptions"]
