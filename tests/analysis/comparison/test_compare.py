import numpy as np
import pytest

import epispace as es
from epispace.analysis.comparison.equivalence import Sample, difference
from support import assert_mean, random_log, random_network, shared, sir

OPTIONS = {"initial": {"I": 1}, "until": 300, "seed": 1}
COMPLETE = es.Network(np.argwhere(np.triu(np.ones((60, 60)), 1)))
RING = es.Network([(k, (k + 1) % 200) for k in range(200)])


def level(answer, name):
    return next(each for each in answer.levels if each["name"] == name)


@pytest.mark.slow
def test_the_workplace_table():
    """Reference values from programs written apart from this one, with their rounding or error."""
    space = es.Contacts(shared("contacts/workplace_InVS15_tij.dat.gz"), repeat_every=14)
    model = sir(50, 0.25, incidence="density")
    answer = es.compare(model, space, initial={"I": 1}, until=365, runs=100_000, seed=1)
    assert space.mean_contacts == pytest.approx(0.011924, abs=5e-7)
    for name, figures in {
        "contacts": [(68.2, 0.1), (0.293, 3e-4), (0.53, 3e-3)],
        "network": [(63.6, 0.2), (0.369, 3e-4), (0.46, 3e-3)],
        "well-mixed": [(110.03, 0), (0.2954, 0), (0.5769, 0)],
    }.items():
        cases = answer.data.cases.sel(level=name).values
        for values, (mean, error) in zip([cases, cases == 1, cases > 21.7], figures, strict=True):
            assert_mean(values, mean, also=error)
    assert answer.verdict.startswith(
        "A well-mixed model overstates this outbreak by 61%; a static network is within 8%"
    )


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("workplace_InVS15_tij.dat.gz", [78_249, 217, 4_274, 33_751]),
        ("workplace_InVS_tij.dat.zip", [9_827, 92, 755, 4_592]),
        ("SFHH_tij.dat.gz", [70_261, 403, 9_565, 26_040]),
        ("out.opsahl-ucsocial", [59_835, 1_899, 13_838, None]),
    ],
)
def test_inspect_counts_the_public_logs(name, counts):
    summary = es.inspect(shared(f"contacts/{name}")).summary
    assert [summary.get(key) for key in ("rows", "people", "pairs", "contacts")] == counts


def test_a_complete_graph_agrees_with_mixing_and_a_ring_does_not():
    same = es.compare(sir(), COMPLETE, **OPTIONS, runs=4000)
    assert level(same, "well-mixed")["agrees"] is True
    assert level(same, "deterministic")["agrees"] is True
    assert level(same, "deterministic")["against"] == "major outbreaks"
    assert "major outbreaks only" in str(same)
    apart = es.compare(sir(), RING, **OPTIONS)
    assert level(apart, "well-mixed")["agrees"] is False
    assert level(apart, "deterministic")["agrees"] is False
    assert str(apart).endswith(apart.verdict)


@pytest.mark.parametrize("runs", [1, 5, 40])
def test_few_runs_cannot_tell(runs):
    answer = es.compare(sir(), COMPLETE, **OPTIONS, runs=runs)
    assert level(answer, "well-mixed")["agrees"] is None
    assert "too few runs" in answer.verdict


def test_the_tolerance_decides():
    answers = [es.compare(sir(), random_network(), **OPTIONS, tolerance=t) for t in (0.02, 0.9)]
    assert [level(answer, "well-mixed")["agrees"] for answer in answers] == [False, True]


def test_a_start_chosen_by_where_carries_down_the_ladder():
    initial = {"I": {"fraction": 0.5, "where": "id < 10"}}
    answer = es.compare(sir(), random_log(), initial=initial, until=50, runs=20, seed=1)
    assert (answer.data.mean_counts.sel(time=0, compartment="I").round(9) == 5).all()


def test_at_the_edge_of_the_tolerance_agreement_is_claimed_at_most_one_time_in_twenty():
    random, claims = np.random.default_rng(1), 0
    for _ in range(2000):
        sizes = 100.0 * (random.random((2, 2000)) < [[0.55], [0.5]])
        samples = [Sample(row, np.ones(2000, bool), True) for row in sizes]
        claims += difference(*samples, tolerance=0.1, extreme=100).agrees is True
    assert 0.05 - 0.02 < claims / 2000 < 0.05 + 0.02  # four standard errors


@pytest.mark.parametrize(("setting", "is_left_out"), [({"old": 20}, True), ({"beta": 0.1}, False)])
def test_a_level_that_cannot_set_a_parameter_inside_a_mean_is_left_out(setting, is_left_out):
    lines = ["S + I -> I + I : beta * if(age >= old, 2, 1)", "I -> R : 0.2"]
    model = es.Model(lines, parameters={"beta": 0.3, "old": 60})
    plan = [{"action": "set", "parameters": setting, "at": 5}]
    options = OPTIONS | {"runs": 10, "until": 20, "by": "age", "interventions": plan}
    answer = es.compare(model, random_network(80, 200), **options)
    names = {each["name"] for each in answer.levels}
    assert {"groups", "well-mixed"}.isdisjoint(names) == is_left_out
    assert any("sets old, which here has gone" in each for each in answer.notices) == is_left_out
