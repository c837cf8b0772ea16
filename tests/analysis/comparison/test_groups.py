"""The levels of groups in a comparison, and what is carried down to them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import epispace as es
from epispace.analysis.comparison.ladder import plan_levels
from epispace.scenario.scenario import as_scenario
from epispace.scenario.spec import CompareOptions
from support import SCENARIO, assert_mean, in_process, shared, sir

TEAMS = ["o'clock"] * 10 + ["b"] * 20
PEOPLE = {"id": range(30), "team": TEAMS, "frail": [3.0] * 10 + [0.5] * 20}
AGES = {"contact": {"home": [[2, 2], [1, 3]], "school": [[6, 0], [0, 0]]}}
SIZES = {"group": ["young", "old"], "size": [100, 200], "species": ["man", "man"]}


def blocks():
    """All of a team are alike, and the first has a school."""
    rows = [(i, j, 0.02, "home") for i in range(30) for j in range(i)]
    rows += [(i, j, 0.2, "school") for i in range(10) for j in range(i)]
    return es.Network(rows, columns=["i", "j", "weight", "layer"], people=PEOPLE)


def levels_of(space, by=None, model=None, **options):
    scenario = as_scenario(model or sir(), space, {"initial": {"I": 1}, "until": 50} | options)
    jobs, noticed = plan_levels(replace(scenario, compare=CompareOptions(by=by)))
    return jobs, "\n".join(noticed)


def final_sizes(matrix, sizes, beta, gamma, runs):
    """The jump chain of SIR among groups, written apart from the product."""
    random = np.random.default_rng(0)
    infected = random.multinomial(1, sizes / sizes.sum(), runs)
    susceptible = sizes - infected
    while len(going := np.flatnonzero(infected.any(axis=1))):
        force = beta * (infected[going] / sizes) @ matrix.T
        rates = np.hstack([force * susceptible[going], gamma * infected[going]]).cumsum(axis=1)
        event = (rates < random.random((len(going), 1)) * rates[:, -1:]).sum(axis=1)
        recovers, group = np.divmod(event, len(sizes))
        susceptible[going, group] -= 1 - recovers
        infected[going, group] += 1 - 2 * recovers
    return sizes.sum() - susceptible.sum(axis=1)


@pytest.mark.slow
def test_the_departments_of_the_workplace():
    log, people = (shared(f"contacts/workplace_InVS15_{n}") for n in ("tij.dat.gz", "metadata.txt"))
    department = dict(np.loadtxt(people, str))
    names, sizes = np.unique(list(department.values()), return_counts=True)
    ends = np.searchsorted(names, np.vectorize(department.get)(np.loadtxt(log, str)[:, 1:]))
    rows = np.histogram2d(*ends.T, np.arange(len(names) + 1))[0]
    matrix = (rows + rows.T) * 20 / (14 * 86_400) / sizes[:, None]
    space = es.Contacts(log, people=people, people_columns=["id", "department"], repeat_every=14)
    assert space.coarsen(by="department").matrix() == pytest.approx(matrix)
    model = sir(50, 0.25, incidence="density")
    options = {"initial": {"I": 1}, "until": 365, "runs": 20_000, "seed": 1}
    cases = es.compare(model, space, by="department", **options).data.cases.sel(level="groups")
    expected = final_sizes(matrix, sizes, 50, 0.25, 40_000)
    assert_mean(cases, expected.mean(), also=expected.std() / 200)


def test_the_command_adds_a_level_of_groups(write):
    blocks().edges().write_csv(write("ties.csv", ""))
    blocks().people.write_csv(write("people.csv", ""))
    space = 'kind = "network"\nsource = "ties.csv"\npeople = "people.csv"'
    path = write("s.toml", SCENARIO.replace('kind = "well-mixed"\nsize = 200', space))
    levels = json.loads(in_process("compare", path, "--by", "team", "--json"))["levels"]
    assert [(each["name"], each["space"], each["method"]) for each in levels[3:6]] == [
        ("groups", "groups", "exact"),
        ("groups deterministic", "groups", "deterministic"),
        ("well-mixed", "well-mixed", "exact"),
    ]


def test_a_where_of_whole_groups_is_carried_down():
    vaccine = {"action": "move", "from": "S", "to": "R", "where": "id < 10", "fraction": 0.5}
    initial = {"I": {"count": 2, "where": "id IN (11, 12, 13)"}}
    jobs, noticed = levels_of(blocks(), "team", interventions=[vaccine], initial=initial)
    start = jobs["groups"].start
    assert start.actions[0].pool.tolist() == [1]
    assert start.expected()[1].tolist() == [2, 0]
    assert "The level well-mixed is left out" in noticed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"interventions": [{"action": "cut", "by": 1, "where": "id < 5"}]}, "whole groups"),
        ({"initial": {"I": {"count": 1, "where": "id % 2 = 0"}}}, "parts of several groups"),
        ({"model": es.Model(["S + I -> I + I : id / 30", "I -> R : 1"])}, "differs within a group"),
    ],
)
def test_what_divides_a_group_leaves_the_level_out(options, words):
    jobs, noticed = levels_of(blocks(), "team", **options)
    assert "groups" not in jobs
    assert words in noticed.partition("The level groups is left out")[2].splitlines()[0]


@pytest.mark.parametrize("incidence", ["density", "frequency"])
def test_traits_weigh_the_matrix(incidence):
    space = blocks()
    model = sir(incidence=incidence, susceptibility="frail")
    job = levels_of(space, "team", model)[0]["groups"]
    groups = job.scenario.space
    assert groups.mean_contacts == pytest.approx(space.mean_contacts)
    expected = 0.6 * np.array([[0.5], [3]]) * space.coarsen(by="team").matrix()
    assert job.task.problem.tables.rates()[0] * groups.matrix() == pytest.approx(expected)


def test_a_school_closure_reaches_every_level():
    town = es.Town(200)
    closure = {"action": "close", "where": "kind = 'school'"}
    jobs, noticed = levels_of(town, "job", interventions=[closure])
    assert "left out" not in noticed
    for name in ("contacts", "network", "network pair", "groups", "groups deterministic"):
        [action] = jobs[name].start.actions
        assert [jobs[name].scenario.structure.layers[k] for k in action.layers] == ["school"]
    edges = town.integrate().edges()
    share = edges.filter(layer="school")["weight"].sum() / edges["weight"].sum()
    assert jobs["well-mixed"].start.actions[0].keep == pytest.approx(1 - share)


def test_a_closure_of_some_places_stays_with_the_visits():
    closure = {"action": "close", "layers": "shop", "where": "id >= 0", "count": 1}
    jobs, noticed = levels_of(es.Town(200), "job", interventions=[closure])
    assert list(jobs) == ["visits"]
    assert "The level groups is left out" in noticed


def test_the_ladders_below_groups_and_patches():
    coarsest = ["well-mixed", "deterministic"]
    groups = es.Groups(SIZES, **AGES)
    assert list(levels_of(groups)[0]) == ["groups", "groups deterministic", *coarsest]
    joined = ["coarser groups", "coarser groups deterministic"]
    assert list(levels_of(groups, "species")[0])[2:4] == joined
    patches = es.Patches(60, per_patch=300, groups={"source": SIZES, **AGES})
    options = {"initial": {"I": {"count": 3, "where": "x < 1"}}, "until": 20, "runs": 10}
    answer = es.compare(sir(), patches, **options)
    names = ["patches", "patches deterministic", "groups", "groups deterministic", *coarsest]
    assert [each["name"] for each in answer.levels] == names
    assert "speed" not in answer.data


@pytest.mark.parametrize("space", [es.WellMixed(50), es.Patches(5, per_patch=10)])
def test_by_needs_individuals_or_groups(space):
    with pytest.raises(es.EpispaceError, match="not supported"):
        es.compare(sir(), space, by="x", initial={"I": 1}, until=5)
