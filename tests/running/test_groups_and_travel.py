"""What users do with groups and travel, beyond one plain run."""

import threading

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import epispace as es
from epispace.running.workers import threads
from support import sir

PEOPLE = {"group": ["0-17", "18-64", "65+"], "size": [2000, 6000, 2000]}
MATRIX = np.array([[9, 5, 0.5], [1.7, 8, 1], [0.5, 3, 2]])
AGES = es.Groups(PEOPLE, contact=MATRIX)
HERDS = {"herd": [1, 2, 3], "size": [120, 80, 200]}
MOVES = {"from": [1, None, 2], "to": [2, 1, 3], "time": [10, 12, 20], "count": [15, 5, 30]}
METHODS = ["deterministic", "binomial", "exact"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("priority", "doses"), [("age", [0, 500, 2000]), ("age ASC", [2000, 500, 0])]
)
def test_doses_go_by_priority_at_so_many_a_day(method, priority, doses):
    plan = {"action": "move", "from": "S", "to": "V", "per_day": 250, "priority": priority}
    start = {"I": {"count": 1, "where": "age = 18"}}
    result = es.simulate(
        sir(0), AGES, initial=start, until=10, every=1, method=method, interventions=[plan]
    )
    np.testing.assert_allclose(
        result["group_counts"].sel(compartment="V", time=10), doses, atol=1e-6
    )
    np.testing.assert_allclose(result["counts"][0].sel(compartment="V"), 250 * np.arange(11))


def test_hosts_and_vectors_reach_ross_and_macdonalds_steady_state():
    species = {"group": ["person", "mosquito"], "size": [1000, 5000]}
    species |= {"chance": [0.2, 0.5], "clearance": [0.02, 0.1]}
    bites = es.Groups(species, contact=[[0, 1.5], [0.3, 0]])
    model = es.Model(["S + I -> I + I : chance", "I -> S : clearance"], incidence="density")
    result = es.simulate(model, bites, initial={"I": 5}, until=2000, method="deterministic")
    to_people, to_vectors = 0.2 * 1.5 / 0.02, 0.5 * 0.3 / 0.1
    people = (to_people * to_vectors - 1) / (to_vectors * (to_people + 1))
    found = result["group_counts"].sel(compartment="I", group="person")[-1]
    assert float(found) == pytest.approx(1000 * people, rel=1e-6)


def test_hidden_stages_meet_by_the_matrix():
    model = es.Model(
        ["S + I -> I + I : 0.04", "I -> R : after gamma(mean=4, sd=2)"], incidence="density"
    )
    sizes = np.array(PEOPLE["size"])

    def slope(_, state):
        susceptible, *stages = state.reshape(5, 3)
        cases = 0.04 * susceptible * (MATRIX @ (sum(stages) / sizes))
        return np.concatenate([-cases, *(np.array([cases, *stages[:-1]]) - stages)])

    first = np.concatenate([0.999 * sizes, 0.001 * sizes, np.zeros(9)])
    expected = solve_ivp(slope, (0, 30), first, rtol=1e-10, atol=1e-10).y[:3, -1]
    result = es.simulate(model, AGES, initial={"I": 10}, until=30, method="deterministic")
    np.testing.assert_allclose(result["group_counts"].sel(compartment="S")[-1], expected, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_transfer_of_too_many_moves_those_there_and_is_counted(method):
    trade = es.Patches(source=HERDS, transfers=MOVES | {"count": [15, 5, 100]})
    result = es.simulate(sir(), trade, initial={"I": 2}, until=30, method=method, seed=1)
    np.testing.assert_allclose(
        result["place_counts"][-1].sum("compartment"), [110, 0, 295], atol=0.01
    )
    assert (
        "1 transfer asked for more than were there, and moved those who were: 5 too"
        in result.notices
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pause", [10, 11])
def test_runs_go_on_through_their_transfers(method, pause):
    trade = es.Patches(source=HERDS, transfers=MOVES)
    run = {"method": method, "record": "fields", "seed": 1}
    first = es.simulate(sir(), trade, initial={"I": 9}, until=pause, **run)
    later = es.simulate(sir(), trade, initial=first, until=30, **run)
    np.testing.assert_allclose(later["fields"][0, -1].sum("compartment"), [110, 65, 230])
    if method == "deterministic":
        whole = es.simulate(sir(), trade, initial={"I": 9}, until=30, **run)
        np.testing.assert_allclose(later["fields"][0, -1], whole["fields"][0, -1], 1e-4, 1e-6)
        np.testing.assert_allclose(later["local_cases"].sum(), later["cases"][0], 1e-6)


@pytest.mark.parametrize("method", ["binomial", "exact"])
def test_threads_and_storing_change_nothing(method, tmp_path):
    places = HERDS | {"x": [0, 1, 2], "y": [0, 0, 1]}
    flows = [(1, 2, 30), (3, 1, 50)]
    region = es.Patches(source=places, groups=AGES, contact={"flows": flows}, transfers=MOVES)
    run = {"initial": {"I": 3}, "until": 40, "runs": 30, "seed": 1, "method": method}
    one, two = (es.simulate(sir(), region, threads=threads, **run) for threads in (1, 2))
    es.save(two, tmp_path / "result.nc")
    xr.testing.assert_equal(one, es.load(tmp_path / "result.nc"))


@pytest.mark.parametrize("method", METHODS)
def test_isolating_one_patchs_cases_protects_the_others(method):
    row = es.Patches((3,), per_patch=200, contact="neighbours")
    plan = [{"action": "isolate", "compartment": "I", "where": "x = 0"}]
    run = {"initial": {"I": {"count": 50, "where": "x = 0"}}, "until": 20, "method": method}
    assert es.simulate(sir(), row, interventions=plan, **run)["cases"][0] == pytest.approx(50)
    assert es.simulate(sir(), row, **run)["cases"][0] > 100


def test_quick_solves_on_the_callers_thread_give_the_same_and_may_fail(monkeypatch):
    make, on_caller = threads.make_piece, []

    def failing_at_the_third(*arguments):
        on_caller.append(threading.current_thread() is threading.main_thread())
        if len(on_caller) % 4 == 3:
            raise es.EpispaceError("too stiff.")
        return make(*arguments)

    monkeypatch.setattr(threads, "make_piece", failing_at_the_third)
    run = {"initial": {"I": 5}, "until": 50, "method": "deterministic", "threads": 1}
    swept = []
    for quick in (0, np.inf):
        monkeypatch.setattr(threads, "_QUICK", quick)
        swept.append(es.sweep(sir(), AGES, vary={"beta": [0.3, 0.4, 0.5, 0.6]}, **run))
    assert on_caller == [False] * 5 + [True] * 3
    xr.testing.assert_equal(*swept)
    assert ["too stiff" in cause for cause in swept[1]["failure"].values] == [0, 0, 1, 0]
