import re

import numpy as np
import pytest
import xarray as xr
from scipy.fft import irfft, rfft
from scipy.integrate import solve_ivp

import epispace as es
from epispace.model.model import model_spec
from support import KENDALL, SCATTERED, sir, szr


def last(model, space, initial, until, **options):
    return es.simulate(
        model, space, initial=initial, until=until, every=until, record="fields", **options
    ).fields.values[0, -1]


def centres(length, cells):
    return (np.arange(cells) + 0.5) * length / cells


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("axes", [1, 2])
def test_diffusion_is_of_fourth_order_in_space(periodic, axes):
    model, errors = es.Model(["A -> B : 0.3"], diffusion={"A": 0.5}), []
    for cells in (12, 24, 48):
        ripple = np.cos(centres(2 * np.pi, cells))
        ripple = ripple if axes == 1 else np.outer(ripple, ripple)
        found = last(
            model,
            es.Continuum([2 * np.pi] * axes, cells, periodic=periodic),
            {"A": 2 + ripple},
            1,
            step=1e-3,
        )
        errors.append(abs(found[0] - np.exp(-0.3) * (2 + np.exp(-0.5 * axes) * ripple)).max())
    assert orders(errors) == pytest.approx(4, abs=0.15)


def test_steps_are_of_third_order_in_time():
    model = es.Model(["S + I -> I + I : 1 + sin(t)"])
    slow = es.Model(["S + I -> I + I : 1"])
    errors = [
        abs(
            last(slow, es.Continuum(1, 1), {"I": 0.1}, 2, step=step)[1, 0]
            - 1 / (1 + 9 * np.exp(-2))
        )
        for step in (0.04, 0.02, 0.01)
    ]
    assert orders(errors) == pytest.approx(3, abs=0.15)
    exact = 1 / (1 + 9 * np.exp(-3 + np.cos(2)))
    assert last(model, es.Continuum(1, 1), {"I": 0.1}, 2)[1, 0] == pytest.approx(exact, rel=1e-8)


def humps(cells):
    x = centres(10, cells)
    return {name: 5 + 2 * np.cos(2 * np.pi * (x - at) / 10) for name, at in (("S", 5), ("Z", 3))}


def spectral(until, modes):
    """Sander & Topaz's eq. 18, solved apart from the product."""
    k = 2 * np.pi * np.arange(modes // 2 + 1) / 10

    def slope(_, state):
        s, z, r = state.reshape(3, -1)
        flee, chase = (
            irfft(-2j * k / (1 + k**2) * rfft(z)),
            irfft(2j * 0.0322 * 0.09 * k / (1 + 0.09 * k**2) * rfft(s)),
        )
        moved = [
            irfft(-d * k**2 * rfft(u) - 1j * k * rfft(u * v))
            for u, v, d in ((s, flee, 0.1), (z, chase, 0.05))
        ]
        return np.concatenate(
            [moved[0] - 0.1 * s * z + 0.121 * z, moved[1] - 0.9 * s * z + r - 0.121 * z, s * z - r]
        )

    start = np.concatenate([*humps(modes).values(), np.zeros(modes)])
    return (
        solve_ivp(slope, (0, until), start, "DOP853", rtol=1e-10, atol=1e-10)
        .y[:, -1]
        .reshape(3, -1)
    )


def test_forces_converge_at_fourth_order_to_an_independent_solution():
    reference = spectral(1.0, 378)
    errors = [
        abs(
            last(szr(), es.Continuum(10, 378 // k), humps(378 // k), 1.0, step=2e-4)
            - reference[:, k // 2 :: k]
        ).max()
        for k in (9, 3)
    ]
    assert np.log(errors[0] / errors[1]) / np.log(3) == pytest.approx(4, abs=0.3)


def test_a_plane_that_is_even_across_is_a_line_with_the_projected_kernel():
    model = es.Model(
        ["A -> B : 0"],
        diffusion={"A": 0.2},
        forces=[{"on": "A", "by": "A", "strength": -0.05, "range": 0.5}],
    )
    ripple = 1 + 1e-5 * np.cos(centres(2 * np.pi, 48))
    found = last(
        model, es.Continuum([2 * np.pi, 1], [48, 8]), {"A": np.outer(ripple, np.ones(8))}, 2
    )
    rate = -0.2 + 0.05 * 2 * np.pi * 0.5**3 / 1.25**1.5
    assert np.ptp(found[0]) / np.ptp(ripple) == pytest.approx(np.exp(2 * rate), rel=1e-4)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("cells", [256, [48, 40]])
@pytest.mark.filterwarnings("ignore:The fields are too sharp")
def test_the_population_is_conserved_and_no_density_is_negative(periodic, cells):
    space = es.Continuum([10] * np.size(cells), cells, periodic=periodic)
    result = es.simulate(szr(flee=5), space, initial=SCATTERED, until=3, seed=1, record="fields")
    assert result.fields.min() >= 0
    np.testing.assert_allclose(result.counts.sum("compartment"), 100, rtol=1e-12)
    np.testing.assert_allclose(
        result.counts[0, -1] - result.counts[0, 0],
        result.flows.values[0, -1] @ model_spec(szr()).tables.change,
        atol=1e-9,
    )


def test_forces_25_times_the_papers_say_what_resolution_they_need():
    def run(cells):
        return es.simulate(
            szr(chase=25 * 0.0322, flee=25),
            es.Continuum(10, cells),
            initial=humps(cells),
            until=0.3,
        )

    cells, refinements = 256, 0
    with pytest.warns(UserWarning, match="not converged"):
        while advice := re.search(r"Use `cells = (\d+)`", (result := run(cells)).notices):
            cells, refinements = int(advice[1]), refinements + 1
    assert 1 <= refinements <= 2
    assert result.final.values == pytest.approx(run(2 * cells).final.values, rel=0.01)


def test_a_front_on_too_few_cells_says_so_and_on_enough_does_not():
    options = {"initial": {"I": {"fraction": 1, "where": "x < 5"}}, "until": 60}
    with pytest.warns(UserWarning, match="too sharp for 50 cells"):
        es.simulate(sir(0.75, 1 / 15), es.Continuum(200, 50, contact=KENDALL), **options)
    assert (
        "sharp"
        not in es.simulate(
            sir(0.75, 1 / 15), es.Continuum(200, 400, contact=KENDALL), **options
        ).notices
    )


def test_a_solution_that_blows_up_is_refused():
    with pytest.raises(es.EpispaceError, match="cannot be solved past"):
        es.simulate(es.Model(["A -> A + A : 50"]), es.Continuum(1, 8), initial={}, until=100)


def test_records_do_not_change_the_run_and_noise_follows_the_seed():
    def run(**options):
        return es.simulate(
            szr(), es.Continuum(10, 128), initial=SCATTERED, until=6, **options
        ).counts

    xr.testing.assert_equal(run(every=0.25, seed=1)[:, ::8], run(every=2, seed=1))
    assert not run(every=2, seed=2).equals(run(every=2, seed=1))


@pytest.mark.parametrize("incidence", ["density", "frequency"])
@pytest.mark.parametrize(
    "contact", ["local", KENDALL, {"kernel": "gravity", "range": 1, "exponent": 3}]
)
@pytest.mark.parametrize("cells", [[16], [8, 6]])
def test_a_uniform_continuum_is_its_well_mixed_level(incidence, contact, cells):
    model = es.Model(["S + I -> I + I : 0.5", "I -> : 0.2", "-> S : 1"], incidence=incidence)
    space = es.Continuum([3] * len(cells), cells, density=2.5, contact=contact, periodic=False)
    finals = [
        es.simulate(model, s, initial={"I": 0.5}, until=5, method="deterministic").final
        for s in (space, space.coarsen())
    ]
    xr.testing.assert_allclose(*finals, rtol=1e-4)


def test_density_is_one_or_what_initial_gives():
    def start(initial, **space):
        return es.simulate(
            sir(), es.Continuum(10, 20, **space), initial=initial, until=1e-6, record="fields"
        ).fields[0, 0]

    left = {"count": 2, "where": "x < 5"}
    assert start({"I": left})[:2, [0, -1]].values.ravel() == pytest.approx([0.6, 1, 0.4, 0])
    assert start({"S": 50, "I": left})[:2, [0, -1]].values.ravel() == pytest.approx([5, 5, 0.4, 0])
    assert start({"I": {"fraction": 0.1}}, density=np.arange(20.0))[1].values == pytest.approx(
        np.arange(20) / 10
    )
    with pytest.raises(es.EpispaceError, match="places 52 people, but the population is 30"):
        start({"S": 50, "I": 2}, density=3)


def test_the_dimensional_and_dimensionless_forms_agree(tmp_path):
    """Lengths scale by l_S = 20, times by 1 / zeta = 2, and densities by zeta / F_S = 0.2."""
    plain, physical = (
        es.simulate(
            es.example(name, tmp_path), until=until, every=until, record="fields"
        ).fields.values[0, -1]
        for name, until in (("szr-cure", 5), ("szr-physical", 10))
    )
    np.testing.assert_allclose(physical, 0.2 * plain, atol=1e-4 * physical.max())
