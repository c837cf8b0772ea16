"""Formulas, reservoirs and branches in the methods that are not exact, against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epispace as es
from support import assert_mean, random_network

WATER = ["S -> I : B / (1e6 + B)", "I -> R : 0.2", "I -> I + B : 10", "B -> : 0.33"]
CAUTION = es.Model(["S + I -> I + I : 0.5 / (1 + 50 * I / N)", "I -> R : 0.2"])
EQUATIONS = {"method": "deterministic", "until": 2000}


def outcome(result):
    return [float(result[name].mean()) for name in ("cases", "peak", "peak_time")]


def by_scipy(slope, first, until):
    options = {"rtol": 1e-10, "atol": 1e-10, "max_step": 0.25}
    return solve_ivp(slope, (0, until), first, "DOP853", **options).y[:, -1]


@pytest.mark.parametrize("reservoirs", [["B"], None])
def test_cholera_has_its_reference_values(reservoirs):
    model = es.Model(WATER, reservoirs=reservoirs)
    result = es.simulate(model, es.WellMixed(10_000), initial={"I": 1}, **EQUATIONS)
    assert model.infected == ("I",)
    assert outcome(result) == pytest.approx([5849.6, 398.18, 137.66], abs=0.05, rel=1e-5)
    assert result.attrs["population"] == pytest.approx(float(result.final[0, :3].sum()))


@pytest.mark.parametrize(
    "space",
    [
        es.WellMixed(10_000),
        es.Patches((2, 2), per_patch=2500),
        es.Continuum(10, 8, density=1000),
        es.Lattice((100, 100)),
    ],
    ids=lambda space: space.kind,
)
def test_caution_has_its_reference_values_wherever_all_are_alike(space):
    result = es.simulate(CAUTION, space, initial={"I": 10}, **EQUATIONS)
    assert outcome(result) == pytest.approx([6200.0, 238.24, 33.77], abs=0.05)


@pytest.mark.parametrize("method", ["exact", "binomial", "langevin"])
def test_large_stochastic_runs_follow_the_equations(method):
    scale = 100 if method == "exact" else 100_000
    water = [WATER[0].replace("1e6", f"{scale}e6"), *WATER[1:]]
    cholera = es.Model(water, reservoirs=["B"]), 20
    for model, first in ((CAUTION, 10), cholera)[: 1 + (method != "exact")]:
        options = {"initial": {"I": first * scale}, "until": 400, "seed": 1, "runs": 4}
        space = es.WellMixed(10_000 * scale)
        runs = es.simulate(model, space, method=method, **options)
        wanted = es.simulate(model, space, method="deterministic", **options)
        assert outcome(runs)[:2] == pytest.approx(
            outcome(wanted)[:2], rel=0.02 if method == "exact" else 0.003
        )
        assert "step" not in runs.attrs["notices"]


def test_a_reservoir_is_outside_the_population_in_every_method_and_can_be_met():
    lines = [
        "S + W -> I + W : 0.004",
        "I -> I + W : 20",
        "W -> : 0.5",
        "I -> R : 0.1",
        "S -> V : N / 1e8",
    ]
    model = es.Model(lines, reservoirs=["W"])

    def slope(_, y):
        s, i, w = y
        return [-0.004 * s * w / 1e5 - 1e-3 * s, 0.004 * s * w / 1e5 - 0.1 * i, 20 * i - 0.5 * w]

    wanted = by_scipy(slope, [1e5, 0, 2e6], 30)
    options = {"initial": {"W": 2e6}, "until": 30, "seed": 1}
    in_patches = es.Patches(4, per_patch=25_000)
    for space, method in [
        *((es.WellMixed(100_000), m) for m in ("deterministic", "exact", "binomial", "langevin")),
        *((in_patches, m) for m in ("deterministic", "exact", "binomial")),
        (es.Continuum(10, 4, density=10_000), "deterministic"),
    ]:
        in_all = es.Model([line.replace(" N ", " total(N) ") for line in lines], reservoirs=["W"])
        result = es.simulate(
            model if space.kind == "well-mixed" else in_all, space, method=method, **options
        )
        final = result.final.sel(compartment=["S", "I", "W"]).values[0]
        assert final == pytest.approx(wanted, rel=1e-4 if method == "deterministic" else 0.03)
        assert float(result.cases[0]) == pytest.approx(float(result.flows[0, -1, 0]))


BEDS = es.Model(["S + I -> I + I : 0.5", "I -> H (if(H < 300, 0.2, 0)) | R : 0.2", "H -> R : 0.1"])


@pytest.mark.parametrize(
    ("space", "beds"), [(es.WellMixed(100_000), 300), (es.Patches(2, per_patch=100_000), 600)]
)
def test_equations_slide_along_a_full_hospital_as_exact_runs_do(space, beds):
    options = {"initial": {"I": 1000}, "until": 150, "every": 1, "seed": 1}
    solved = es.simulate(BEDS, space, method="deterministic", **options)
    runs = es.simulate(BEDS, space, method="exact", runs=10, **options)
    assert runs.counts.sel(compartment="H").max() == beds
    assert float(solved.counts.sel(compartment="H", time=20)[0]) == pytest.approx(beds, rel=1e-3)
    admitted = [each.flows.sel(transition="I -> H")[:, -1].values for each in (runs, solved)]
    assert_mean(admitted[0], admitted[1][0])


def test_each_patch_has_a_season_of_its_own_and_arrivals_by_its_size():
    places = {"x": [0, 9, 20], "y": [0, 0, 0], "size": [1e7, 2e7, 4e7], "peak": [0, 5, 12]}
    space = es.Patches(source=places, contact="local")
    lines = ["S + I -> I + I : 0.5 + 0.4 * cos(2 * pi * (t - peak) / 20)", "I -> R : 0.3"]
    model = es.Model([*lines, "-> S : 0.01 * N"])

    def slope(t, y, peak):
        new = (0.5 + 0.4 * np.cos(2 * np.pi * (t - peak) / 20)) * y[0] * y[1] / y.sum()
        return [0.01 * y.sum() - new, new - 0.3 * y[1], 0.3 * y[1]]

    wanted = [
        size * by_scipy(lambda t, y, peak=peak: slope(t, y, peak), np.array([0.99, 0.01, 0]), 25)
        for size, peak in zip(places["size"], places["peak"], strict=True)
    ]
    options = {"initial": {"I": {"fraction": 0.01}}, "until": 25, "record": "fields", "seed": 1}
    for method, tolerance in (("deterministic", 1e-5), ("binomial", 0.01)):
        found = es.simulate(model, space, method=method, **options).fields[0, -1]
        assert pytest.approx(np.array(wanted), rel=tolerance) == found.values.T


@pytest.mark.parametrize("method", ["pair", "deterministic"])
def test_the_equations_of_a_network_give_each_node_its_own_rate(method):
    model = es.Model(["S + I -> I + I : 0", "I -> R : 0.01 * (1 + age)"])
    options = {"initial": {"I": "rest"}, "until": 2, "record": "fields", "method": method}
    left = es.simulate(model, random_network(90, 200), **options).fields.sel(compartment="I")
    assert left.values[0, -1] == pytest.approx(np.exp(-0.02 * (1 + np.arange(90) % 80)), rel=1e-5)


def test_the_pair_equations_stay_exact_on_a_tree_with_attributes_and_hidden_stages():
    people = {"id": range(5), "risk": [1, 0.3, 2, 1.5, 0.6]}
    tree = es.Network([(0, 1), (0, 2), (2, 3), (2, 4)], people=people)
    lines = ["S + I -> I + I : risk", "I -> R : after gamma(shape=3, scale=0.4 * risk)"]
    options = {"initial": {"I": {"count": 1, "where": "id = 0"}}, "until": 3}
    model = es.Model(lines, incidence="density")
    solved = es.simulate(model, tree, method="pair", **options).final[0]
    runs = es.simulate(model, tree, runs=100_000, seed=1, every=3, **options).final
    for k in range(3):
        assert_mean(runs[:, k], float(solved[k]))


@pytest.mark.parametrize("method", ["deterministic", "binomial", "exact"])
def test_a_diffusivity_that_varies_among_patches_acts_by_its_harmonic_mean(method):
    model = es.Model(
        ["A -> B : 0"], diffusion={"A": "if(x < 2, 0.2, 1) * (x != 4) * (1 + t)"}, infected=[]
    )
    space = es.Patches(6, per_patch=20_000, periodic=False)
    initial = {"A": {"fraction": 1, "where": "x = 1"}, "B": "rest"}
    options = {"until": 2, "method": method, "record": "fields", "seed": 1}
    found = es.simulate(model, space, initial=initial, **options).fields[0, -1, 0]

    def slope(t, y):
        flux = np.array([0.2, 1 / 3, 1, 0, 0]) * (1 + t) * -np.diff(y)
        return -np.diff(flux, prepend=0, append=0)

    wanted = by_scipy(slope, 20_000 * np.eye(6)[1], 2)
    tolerance = 0.01 if method == "deterministic" else 4 * wanted.max() ** 0.5
    assert found.values == pytest.approx(wanted, abs=tolerance)
    assert not found.values[4:].any()


EVERY_METHOD = [
    *((es.WellMixed(1000), m) for m in ("exact", "binomial", "langevin", "deterministic")),
    *((es.Patches(2, per_patch=500), m) for m in ("exact", "binomial", "deterministic")),
    *((es.Lattice(1000), m) for m in ("exact", "pair", "deterministic")),
    (es.Continuum(10, 4, density=100), "deterministic"),
]
IDS = [f"{space.kind}-{method}" for space, method in EVERY_METHOD]


@pytest.mark.parametrize(("space", "method"), EVERY_METHOD, ids=IDS)
@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("B -> C : 1 - total(A) / 300", r"rate is -\S+ with total\(A\) = [34]\d\d"),
        ("B -> C : sqrt(300 - total(A)) / 99", "rate is nan with"),
        ("B -> C (0.5) | D (total(A) / 600) | E : 0.1", r"shares add up to 1\.[01]"),
    ],
)
def test_a_formula_that_turns_unusable_stops_the_run_and_says_where(space, method, line, fault):
    model = es.Model([line, "B -> A : 1"], infected=[])
    with pytest.raises(es.EpispaceError, match=fault) as error:
        es.simulate(model, space, initial={"B": "rest"}, until=10, method=method, seed=1)
    assert str(error.value).startswith(f'transition "{line}": near t = 0.')
    assert "The state was B = " in str(error.value)


@pytest.mark.parametrize(("space", "method"), EVERY_METHOD, ids=IDS)
def test_a_rate_that_nobody_could_take_may_be_undefined(space, method):
    model = es.Model(["A -> B : 0.1", "C -> A : 5 / total(C)"], infected=[])
    result = es.simulate(model, space, initial={"A": "rest"}, until=5, method=method, seed=1)
    assert float(result.final[0, 0]) == pytest.approx(1000 * np.exp(-0.5), abs=62)


@pytest.mark.parametrize(("space", "method"), EVERY_METHOD, ids=IDS)
def test_a_run_with_formulas_does_not_depend_on_how_it_is_looked_at(space, method):
    lines = ["S + I -> I + I : (3 + sin(t)) / (1 + 9 * total(I) / total(N))"]
    model = es.Model([*lines, "I -> D (0.1) | R : after gamma(mean=1, sd=0.6)"])
    options = {"initial": {"I": 30}, "method": method, "seed": 1}
    one, other = (
        es.simulate(model, space, until=u, every=e, **options) for u, e in ((60, 60), (90, 0.7))
    )
    is_solved = method in ("deterministic", "pair")
    assert outcome(one) == pytest.approx(outcome(other), rel=1e-3 if is_solved else 1e-12)


@pytest.mark.parametrize("method", ["binomial", "deterministic"])
def test_a_huge_rate_just_past_a_test_is_not_taken_for_a_whole_step(method):
    model = es.Model(["A -> B : 300 * (B < 100)", "B -> A : 1"], infected=[])
    options = {"initial": {"A": "rest"}, "until": 5, "seed": 1, "method": method}
    held = es.simulate(model, es.WellMixed(1000), **options).counts.sel(compartment="B")[0, 1:]
    assert 95 < held.min() <= held.max() < 150


@pytest.mark.parametrize(("space", "method"), EVERY_METHOD, ids=IDS)
def test_every_method_follows_a_weekly_rhythm(space, method):
    model = es.Model(["A -> B : if(t % 7 < 5, 0.01, 0.1) * total(N) / 1000"], infected=[])
    options = {"initial": {"A": "rest"}, "until": 20, "seed": 1, "method": method, "runs": 1}
    left = 1000 * np.exp(-0.65)
    if method in ("deterministic", "pair"):
        assert es.simulate(model, space, **options).final[0, 0] == pytest.approx(left, rel=1e-6)
    else:
        assert_mean(es.simulate(model, space, **options | {"runs": 100}).final[:, 0], left)
