"""A forked worker gives a result, or an error that says to use spawn. It never hangs."""

import json
import subprocess
import sys

OPENING = """
import json, multiprocessing, threading

def attempt(name):
    try:
        return TASKS[name]()
    except ValueError as error:
        return "spawn" if 'get_context("spawn")' in str(error) else repr(error)

def in_a_worker():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(json.dumps({name: pool.apply_async(attempt, [name]).get(200) for name in TASKS}))
"""
AFTER_TABLES = """
import epispace as es, networkx, polars
from distributed import Client
from epispace import _forking
_forking._PATIENCE = 0.5
village = es.example("village")
scenario = es.read_scenario(village)
sir = es.Model(["S + I -> I + I : 1", "I -> R : 0.2"])
options = {"initial": {"I": 1}, "until": 5}
events = es.simulate(scenario, runs=2, until=9, record="events")
log, town = es.Contacts([(0, 1, 2), (20, 1, 2), (40, 2, 3)]), es.Town(100)
client = Client(processes=False, n_workers=0, dashboard_address=None)
TASKS = {
    "same": lambda: es.simulate(scenario, runs=2, until=9, record="events").equals(events),
    "own": lambda: polars.Series([1]).to_frame().lazy() is not None,
    "grid": lambda: es.Patches((4, 4), per_patch=5).size,
    "file": lambda: es.simulate(village),
    "arrays": lambda: es.Network([(1, 2)]),
    "graph": lambda: es.Network(networkx.path_graph(3)),
    "where": lambda: es.simulate(
        sir, es.Lattice((4, 4)), initial={"I": {"count": 1, "where": "x < 2"}}, until=1
    ),
    "coarsen": log.coarsen,
    "export": lambda: es.network(town, export=["graphml"]),
    "events": lambda: es.event_table(events),
    "report": lambda: es.write_report(events, "out"),
    "town": lambda: es.town(100),
    "example": lambda: es.example("office"),
    "dask": lambda: es.simulate(scenario, cluster=client),
}
in_a_worker()
"""
IMPORTED_LATE = """
import polars

def people():
    import epispace
    epispace._forking._PATIENCE = patience
    return epispace.Network([(1, 2)]).size

TASKS = {"people": people}
patience = 100
in_a_worker()
patience = 0.3
polars.Series([2, 1]).sort()
in_a_worker()
"""
WHILE_COMPILING = """
from numba.core import event
from epispace._compiling import kernel
began, may_end = threading.Event(), threading.Event()

class Pause(event.Listener):
    def on_start(self, _):
        began.set()
        may_end.wait()
    def on_end(self, _):
        pass

double = kernel(lambda value: 2 * value)
TASKS = {"double": lambda: double(2)}
event.register("numba:compile", Pause())
thread = threading.Thread(target=double, args=[1])
thread.start()
began.wait()
in_a_worker()
may_end.set()
thread.join()
in_a_worker()
"""


def answers(script, folder):
    line = [sys.executable, "-c", OPENING + script]
    output = subprocess.check_output(line, cwd=folder, text=True, timeout=600)
    return [json.loads(each) for each in output.splitlines()]


def test_after_the_parent_has_read_tables_and_made_runs(tmp_path):
    (found,) = answers(AFTER_TABLES, tmp_path)
    assert found.pop("same") is True and found.pop("own") is True and found.pop("grid") == 80
    assert set(found.values()) == {"spawn"}, found
    assert not (tmp_path / "out").exists()


def test_a_worker_is_refused_only_if_polars_had_started(tmp_path):
    assert answers(IMPORTED_LATE, tmp_path) == [{"people": 2}, {"people": "spawn"}]


def test_a_worker_is_refused_only_while_the_parent_compiles(tmp_path):
    assert answers(WHILE_COMPILING, tmp_path) == [{"double": "spawn"}, {"double": 4}]
