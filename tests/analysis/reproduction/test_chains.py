"""Growth by every way from one case to another, and models that have no ordinary R₀."""

import math

import numpy as np
import pytest
from pytest import approx

import epispace as es
from epispace.analysis.comparison.ladder import plan_levels
from epispace.analysis.reproduction.measure import measure_spread
from epispace.running.workers.ensemble import Runner
from epispace.scenario.scenario import as_scenario

MIXED = es.WellMixed(1000)
RELAPSE = ["S + I -> I + I : beta", "I -> L : 0.2", "L -> I : 0.05", "L -> R : 0.05"]
VECTORS = ["S + V -> I + V : 0.6", "U + I -> V + I : 0.4", "I -> R : 0.2", "V -> D : 0.1"]
STRAINS = ["S + I -> I + I : 0.3", "I -> R : 0.1", "S + J -> J + J : 2", "J -> R : 1"]


def leading(*rows):
    return np.linalg.eigvals(rows).real.max()


def relapsing(beta, **options):
    return es.Model(RELAPSE, parameters={"beta": beta}, infected=["I"], **options)


@pytest.mark.parametrize("beta", [0.15, {"r0": 0.75}])
@pytest.mark.parametrize("space", [MIXED, es.Patches([4, 4], per_patch=50)])
def test_growth_follows_a_relapse(beta, space):
    answer = es.reproduction(relapsing(beta), space, initial={"L": 10})
    assert answer.r0 == approx(0.75)
    assert answer.growth_rate == approx(leading([-0.05, 0.05], [0.2, -0.1]))
    assert "with L in `infected`, R₀ is 1.500." in answer.verdict
    assert any("Add L to `infected`" in each for each in answer.notices)


@pytest.mark.parametrize(
    ("lines", "initial", "jacobian"),
    [
        (VECTORS, {"U": 500}, [[-0.2, 0.3], [0.2, -0.1]]),
        (
            ["S + I -> I + I : 0.1", "I -> D : 0.2", "S -> I : 0.3 * D / N", "D -> B : 0.5"],
            {},
            [[-0.1, 0.3], [0.2, -0.5]],
        ),
        (
            ["S + I -> L + I : 0.5", "L + I -> I + I : 0.1", "L -> I : 0.1", "I -> R : 0.2"],
            {"L": 100},
            [[-0.1, 0.5], [0.1, -0.2]],
        ),
    ],
    ids=["vectors", "the dead", "latent"],
)
def test_growth_does_not_depend_on_who_is_listed(lines, initial, jacobian):
    answer = es.reproduction(es.Model(lines, infected=["I"]), MIXED, initial=initial)
    assert answer.growth_rate == approx(leading(*jacobian))
    assert "in `infected`, R₀ is" in answer.verdict


def test_the_dead_who_rise(tmp_path):
    answer = es.reproduction(es.example("szr-cure", tmp_path))
    assert answer.growth_rate == approx(leading([1 - 10 - 0.121, 1], [10, -1]))


@pytest.mark.parametrize("again", ["R -> S : 0.1", "R + I -> I + I : 0.1", "R -> I : 0.1 * I / N"])
def test_reinfection_is_no_relapse(again):
    lines = ["S -> I : 0.5 * I / (S + I + R)", "I -> R : 0.2", again]
    answer = es.reproduction(es.Model(lines, infected=["I"]), MIXED)
    assert answer.growth_rate == approx(0.3) and not answer.notices


def test_a_relapse_among_individuals():
    """On a tree with five onward links, (r + 0.24 − 5 × 0.04) (r + 0.1) = 0.2 × 0.05."""
    space = es.RandomNetwork(20_000, graph="configuration", degrees=[6] * 20_000)
    answer = es.reproduction(relapsing(0.04, incidence="density"), space, runs=20_000, seed=1)
    assert abs(answer.r0 - 5 / 6) < 4 * answer.errors["r0"]
    assert abs(answer.growth_rate - math.sqrt(0.0109) + 0.07) < 4 * answer.errors["growth_rate"]
    assert "with L in `infected`, R₀ is 1.4" in answer.verdict
    assert not any("reinfection" in each for each in answer.notices)


def test_each_level_of_a_comparison_grows_with_the_relapses():
    space = es.RandomNetwork(2000, graph="configuration", degrees=[6] * 2000)
    options = {"initial": {"I": 1}, "until": 50, "seed": 1}
    jobs = plan_levels(as_scenario(relapsing(0.03, incidence="density"), space, options))[0]
    with Runner(1, None, False) as runner:
        spreads = [measure_spread(job.scenario, runner, runs=8000) for job in jobs.values()]
    assert all(each.r0.value < 1 and each.growth_rate.value > 0 for each in spreads)
    assert spreads[-1].growth_rate.value == approx(leading([-0.02, 0.05], [0.2, -0.1]), rel=0.01)


def test_an_unlisted_latent_stage_is_named():
    lines = ["S + I -> E + I : 0.5", "E -> I : 0.1", "I -> R : 0.2"]
    with pytest.raises(es.EpispaceError, match="Add E to `infected`"):
        es.reproduction(es.Model(lines, infected=["I"]), MIXED)


def test_strains_are_named():
    answer = es.reproduction(es.Model(STRAINS), MIXED)
    assert (answer.r0, answer.growth_rate) == approx((3, 1))
    assert "That is of the strain I. The growth rate of the strain J is 1.000" in answer.verdict
    assert "J has R₀ 2.000" in answer.notices[0]
    among = es.reproduction(es.Model(STRAINS), es.Lattice([9, 9]), runs=200, seed=1)
    assert "of the strain J, which the first case has" in among.verdict


def test_the_faster_strain_is_found_on_an_uneven_map():
    lines = ["S + I -> I + I : 0.3 - x / 10000", *STRAINS[1:]]
    answer = es.reproduction(es.Model(lines), es.Patches(150, per_patch=100, contact="local"))
    assert answer.growth_rate == approx(1)


@pytest.mark.parametrize(
    "lines",
    [["S + I -> E + I : 0.5", "E -> I : 0", "I -> R : 0.2"], ["S + I -> I + I : 0", "I -> R : 0"]],
)
def test_a_stalled_model_has_an_r0_of_0(lines):
    answer = es.reproduction(es.Model(lines), MIXED)
    assert (answer.r0, answer.verdict) == (0, "R₀ is 0: the infection does not spread.")


def test_solving_ignores_a_stay_for_ever_that_infects_nobody():
    lines = ["S + I -> I + I : beta", "I -> R : 0.2"]
    model = es.Model(lines, parameters={"beta": {"r0": 2}}, infected=["I", "R"])
    assert es.reproduction(model, MIXED).growth_rate == approx(0.2)


def test_absent_vectors_are_named():
    assert "Nobody starts in U" in es.reproduction(es.Model(VECTORS), MIXED).verdict


@pytest.mark.parametrize("beta", [0.5, {"r0": 2}])
@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("S -> I : beta * I^0.97 / N", "no finite slope"),
        ("S -> I : beta * (I > 0)", "no finite slope"),
        ("S + I -> I + I : beta * count(I)^(-0.03)", "no finite slope"),
        ("S -> I : beta * I^1.03 / N", "a slope of 0"),
        ("S -> I : beta * I^2 / N", "a slope of 0"),
    ],
)
def test_a_flow_out_of_proportion_is_refused(line, fault, beta):
    model = es.Model([line, "I -> R : 0.2"], parameters={"beta": beta}, infected=["I"])
    with pytest.raises(es.EpispaceError, match=fault) as refusal:
        es.reproduction(model, MIXED)
    assert line in str(refusal.value)


@pytest.mark.parametrize(
    "rate", ["0.5 * I * (1 + I)^(0.97 - 1) / N", "0.5 * I * (1 + sqrt(I)) / N", "0.001 + I / 2000"]
)
def test_a_flow_in_proportion_at_first_is_not(rate):
    model = es.Model([f"S -> I : {rate}", "I -> R : 0.2"], infected=["I"])
    assert es.reproduction(model, MIXED).r0 == approx(2.5)
