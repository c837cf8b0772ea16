"""Coefficients that vary in space, barriers and boundaries, against solutions in closed form."""

import numpy as np
import pytest

import epispace as es

NOTHING = ["A -> B : 0"]


def final(model, space, initial, until):
    result = es.simulate(model, space, initial=initial, until=until, record="fields")
    assert "not converged" not in result.attrs["notices"]
    return result, result.fields[0, -1]


def test_each_compartment_has_its_own_boundary():
    model = es.Model(NOTHING, diffusion={"A": 0.5, "B": 0.5}, infected=["A"])
    space = es.Continuum(np.pi, 32, periodic=False, boundary={"A": "absorbing"})
    initial = {"A": {"density": "sin(x)"}, "B": {"density": "2 + cos(x)"}}
    result, found = final(model, space, initial, 2)
    x = found.x.values
    assert found.values == pytest.approx(
        np.array([np.sin(x) / np.e, 2 + np.cos(x) / np.e]), abs=2e-5
    )
    assert float(result.peak[0]) == pytest.approx(2, rel=1e-3)


def test_an_edge_that_holds_a_density_feeds_the_peak_but_not_the_cases():
    model = es.Model(["A -> B : 0.25"], diffusion={"A": 1}, infected=["A"])
    space = es.Continuum(4, 64, periodic=False, density=1, boundary={"A": {"left": 3}})
    result, found = final(model, space, {"B": "rest"}, 80)
    assert found.values[0] == pytest.approx(3 * np.cosh((4 - found.x) / 2) / np.cosh(2), rel=1e-3)
    assert float(result.peak[0]) == pytest.approx(6 * np.tanh(2), rel=1e-3)
    assert result.cases[0] == 0


def test_a_diffusivity_that_jumps_or_varies_smoothly_gives_the_steady_profile():
    space = es.Continuum(2, 40, periodic=False, density=1, boundary={"A": {"left": 1, "right": 0}})
    for formula, resistance in (
        ("if(x < 1, 4, 1)", lambda x: np.minimum(x, 1) / 4 + np.maximum(x - 1, 0)),
        ("1 + x", np.log1p),
    ):
        model = es.Model(NOTHING, diffusion={"A": formula}, infected=[])
        _, found = final(model, space, {"B": "rest"}, 8)
        assert found.values[0] == pytest.approx(1 - resistance(found.x) / resistance(2), abs=5e-4)


def test_a_diffusivity_that_names_the_density_spreads_as_in_a_porous_medium():
    """Barenblatt's solution of u_t = (u u_x)_x, from its time 1."""
    model = es.Model(NOTHING, diffusion={"A": "A + 1e-3"}, infected=[])
    initial = {"A": {"density": "max(1 - (x - 6)^2 / 6, 0)"}}
    space = es.Continuum(12, 240, periodic=False)
    found = es.simulate(model, space, initial=initial, until=2, record="fields").fields[0, -1, 0]
    wanted = np.maximum(1 - (found.x - 6) ** 2 / (6 * 3 ** (2 / 3)), 0) / 3 ** (1 / 3)
    assert abs(found - wanted).mean() < 0.003


def test_a_rate_and_a_density_that_vary_in_space():
    model = es.Model(["A -> B : x * y / 4", "-> B : 2 * x"], infected=[])
    space = es.Continuum((2, 3), (8, 6), density="1 + x + y^2")
    _, found = final(model, space, {"A": "rest"}, 1)
    x, y = np.meshgrid(found.x, found.y, indexing="ij")
    left = (1 + x + y**2) * np.exp(-x * y / 4)
    assert found.values == pytest.approx(np.array([left, 1 + 3 * x + y**2 - left]), rel=1e-4)


@pytest.mark.parametrize("contact", ["local", {"kernel": "kendall", "range": 0.3}])
def test_nothing_passes_a_barrier_but_through_its_gap(contact):
    forces = [{"on": "S", "by": "I", "strength": 0.02, "range": 1}]
    lines = ["S + I -> I + I : 2", "I -> R : 0.5"]
    model = es.Model(lines, diffusion={"S": 0.1, "I": 0.2}, forces=forces)
    initial = {"I": {"density": "0.5 * exp(-x^2) * (x < 2)"}}
    for barrier, passes in (
        ("x BETWEEN 3 AND 3.3", False),
        ("x BETWEEN 3 AND 3.3 AND y > 1", True),
    ):
        space = es.Continuum((6, 3), (24, 12), periodic=False, barriers=barrier, contact=contact)
        result, found = final(model, space, initial, 25)
        assert float(result.final.sum()) == pytest.approx(space.size, rel=1e-10)
        assert not found.sel(x=3.125, y=2.125).any()
        beyond = float(found.sel(compartment="R", x=slice(3.3, None)).mean())
        assert beyond > 0.5 if passes else beyond == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary": {"A": "absorbing"}}, "Set `periodic = false`"),
        ({"boundary": {"A": "open"}, "periodic": False}, '"closed", "absorbing", a density'),
        ({"boundary": {"A": {"top": 1}}, "periodic": False}, "must be left or right"),
        ({"boundary": {"Z": 1}, "periodic": False}, 'boundary names "Z"'),
        ({"boundary": {"B": 1}, "periodic": False}, "B, which does not diffuse"),
        ({"barriers": "x = 1"}, "holds at no cell's centre"),
        ({"density": "x - 1"}, "is -0.75 at x = 0.25"),
        ({"density": "y"}, 'uses "y", but it may name only x'),
    ],
)
def test_refusals(keys, message):
    model = es.Model(NOTHING, diffusion={"A": 1}, infected=[])
    with pytest.raises(es.EpispaceError, match=message):
        es.simulate(model, es.Continuum(4, 8, **keys), initial={"A": "rest"}, until=1)


def test_a_part_of_a_barrier_that_is_too_thin_draws_a_notice():
    def notices(barriers):
        space = es.Continuum((10, 4), (40, 16), barriers=barriers)
        model = es.Model(NOTHING, infected=[])
        return es.simulate(model, space, initial={"A": "rest"}, until=1).attrs["notices"]

    assert "near x = 5.0" in notices("x BETWEEN 5 AND 5.1 OR (x > 9 AND y > 3)")
    assert not notices("(x - 5) * (x - 5) + (y - 2) * (y - 2) < 2")
