import networkx as nx
import numpy as np
import pytest

import epispace as es
from support import sir

SIS = es.Model(["S + I -> I + I : b", "I -> S : 1"], parameters={"b": 1})
SIRS = es.Model(
    ["S + I -> I + I : 1 - a - c", "I -> R : c", "R -> S : a"], parameters={"a": 0.2, "c": 0.2377}
)
SQUARE = es.Lattice((32, 32))


@pytest.mark.parametrize(("axes", "known"), [(1, 3.29785), (2, 1.64877), (3, 1.31686)])
def test_the_contact_process_in_each_dimension(axes, known):
    answer = es.threshold(SIS, es.Lattice([9] * axes), vary={"b": (0.5, 9)}, until=128, seed=1)
    assert abs(answer.critical - known) < 3 * answer.error < 0.04 * known
    assert answer.mean_field == pytest.approx(1)
    assert answer.pair == pytest.approx(2 * axes / (2 * axes - 1), rel=1e-6)


def test_the_theory_of_an_open_lattice_is_that_of_an_endless_one():
    space = es.Lattice((9, 9), periodic=False)
    answer = es.threshold(SIS, space, vary={"b": (0.5, 9)}, until=32, runs=200, seed=1)
    assert (answer.mean_field, answer.pair) == pytest.approx((1, 4 / 3), rel=1e-6)


def test_a_phase_diagram_with_the_pair_threshold_of_sirs():
    options = {"until": 256, "runs": 1500, "seed": 1}
    answer = es.threshold(SIRS, SQUARE, vary={"c": (0.1, 0.45)}, over={"a": [0, 0.2]}, **options)
    for point, known in zip(answer.points, (0.1765, 0.2377), strict=True):
        a, c = point["parameters"]["a"], point["pair"]
        assert abs(point["critical"] - known) < 3 * point["error"] < 0.02
        assert 1 - a - c == pytest.approx(4 * c * (a + c) / (2 * c + 3 * a), rel=1e-5)
        assert point["mean_field"] == pytest.approx((1 - a) / 2)
    assert "when c is below" in answer.verdict
    assert list(es.figures(answer)) == ["phase_diagram"]


def test_seirs_with_a_brief_latency_and_brief_immunity_is_sis():
    lines = ["S + I -> E + I : b", "E -> I : 300", "I -> R : 1", "R -> S : 300"]
    answer = es.threshold(
        es.Model(lines, parameters={"b": 3}),
        SQUARE,
        vary={"b": (1, 4)},
        until=64,
        runs=2000,
        seed=1,
    )
    assert abs(answer.critical - 1.649) < 3 * answer.error < 0.15
    assert answer.r0 == pytest.approx(3)


@pytest.mark.parametrize(
    ("model", "space", "vary", "word"),
    [
        (SIS, SQUARE, {"b": (2, 9)}, "spreads"),
        (SIS, SQUARE, {"b": (0.1, 1.5)}, "dies out"),
        (sir(gamma=1), es.Lattice(99), {"beta": (1, 40)}, "dies out"),
        (
            sir(gamma=1),
            es.Network(nx.random_regular_graph(4, 500, seed=1)),
            {"beta": (0.1, 0.8)},
            "dies out",
        ),
    ],
)
def test_a_range_without_a_threshold_says_so(model, space, vary, word):
    answer = es.threshold(model, space, vary=vary, until=256, seed=1)
    assert answer.critical is None
    assert answer.verdict.endswith(f"{word} throughout.")


@pytest.mark.parametrize(
    ("model", "name", "pair"), [(sir(gamma=1), "beta", 6 / 4), (SIS, "b", 6 / 5)]
)
def test_a_regular_graph_peaks_near_its_pair_threshold(model, name, pair):
    space = es.Network(nx.random_regular_graph(6, 1000, seed=1))
    answer = es.threshold(model, space, vary={name: (0.4, 3)}, until=100, runs=2000, seed=1)
    assert answer.pair == pytest.approx(pair, rel=1e-5)
    assert abs(answer.critical - pair) < 2 * answer.error < 0.5 * pair


def test_r0_counts_the_immune_and_the_largest_eigenvalue():
    star, start = es.Network([(0, k) for k in range(1, 10)]), {"I": 1, "R": 5}
    answer = es.threshold(
        sir(0.6, 0.2, incidence="density"),
        star,
        vary={"beta": (0.01, 0.02)},
        initial=start,
        until=9,
        seed=1,
    )
    assert answer.r0 == pytest.approx(3 * np.sqrt(9) * 0.5)


@pytest.mark.slow
def test_exponents_of_the_contact_process_on_a_line():
    model = SIS.with_parameters(b=3.29785)
    answer = es.exponents(
        model, es.Lattice(5000), sizes=[8, 16, 32, 64], until=300, runs=24_000, seed=1
    )
    for key, known, bias in [
        ("delta", 0.1595, 0.02),
        ("eta", 0.3137, 0.02),
        ("z", 1.2652, 0.02),
        ("beta", 0.2765, 0.03),
        ("beta_over_nu", 0.2521, 0.03),
    ]:
        assert abs(answer.summary[key] - known) < bias + 3 * answer.errors[key] < 0.15
    assert not answer.notices


def test_sir_is_dynamic_percolation_and_a_small_lattice_is_noticed():
    model = SIRS.with_parameters(a=0, c=0.1765)
    answer = es.exponents(
        model, es.Lattice((512, 512)), sizes=[12, 20, 32], until=200, runs=3000, seed=1
    )
    assert answer.universality_class == "dynamic percolation"
    assert answer.beta_over_nu == pytest.approx(0.1042, abs=0.06)
    assert "edge" in es.exponents(model, SQUARE, until=200, runs=300, seed=1).notices[0]


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        (es.WellMixed(9), {}, "works on a lattice or network space"),
        (SQUARE, {"vary": {"bb": (1, 2)}}, 'Did you mean "b"'),
        (SQUARE, {"vary": {"b": (2, 1)}}, "a low end and a higher one"),
        (SQUARE, {"vary": {"b": (-1, 1)}}, "its rate is -1"),
        (SQUARE, {"every": 1}, "no use for `every`"),
    ],
)
def test_a_bad_search_is_refused(space, options, message):
    with pytest.raises(es.EpispaceError, match=message):
        es.threshold(SIS, space, **{"vary": {"b": (1, 2)}, "until": 99, **options})
