import json
import resource
import signal
import subprocess
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import epispace as es
from support import COMMAND, command, sir, wait_until

OPTIONS = {"initial": {"I": 2}, "until": 60, "runs": 40, "seed": 1}
LONG = ["--vary", "beta=0.4:0.9:12", "--set", "space.size=20000", "--set", "run.runs=1500"]
LONG += ["--set", "run.keep=summaries"]


def pieces(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("pieces/*.npz")}


def test_each_point_is_the_simulation_at_its_values():
    vary = {"beta": np.array([0.3, 0.9]), "space.size": [50, 80, 99], "initial.I": [1, 5]}
    result = es.sweep(sir(), es.WellMixed(10), vary=vary, **OPTIONS)
    assert result.counts.dims == (*vary, "run", "time", "compartment")
    alone = es.simulate(sir(beta=0.9), es.WellMixed(80), **{**OPTIONS, "initial": {"I": 5}})
    point = result.counts.sel({"beta": 0.9, "space.size": 80, "initial.I": 5}, drop=True)
    xr.testing.assert_equal(point, alone.counts)


@pytest.mark.parametrize("keep", ["curves", "summaries"])
def test_one_thread_and_two_give_the_same_numbers(keep):
    one, two = (
        es.sweep(
            sir(), es.WellMixed(900), vary={"beta": [0.3, 0.9]}, **OPTIONS, keep=keep, threads=n
        )
        for n in (1, 2)
    )
    xr.testing.assert_identical(one, two)


def test_points_may_differ_in_method_and_in_times():
    vary = {"run.method": ["exact", "deterministic"], "run.until": [30, 60]}
    result = es.sweep(sir(), es.WellMixed(99), vary=vary, **OPTIONS, every=10)
    filled = result.counts.isel(compartment=0).count(["run", "time"])
    assert filled.values.tolist() == [[40 * 4, 40 * 7], [4, 7]]
    assert [point["runs"] for point in es.summarize(result).points] == [40, 40, 1, 1]


def test_a_failed_point_has_its_cause_and_the_others_finish(scenario):
    done = command("sweep", scenario, "--vary", "gamma=-1,0.2", "--json")
    failed, fine = json.loads(done.stdout)["points"]
    assert done.returncode == 1
    assert "its rate is -1" in failed["failure"]
    assert fine["parameters"] == {"gamma": 0.2}
    assert fine["final"]["R"]["mean"] > 100


def test_a_point_that_fails_while_running_does_not_stop_the_rest():
    model = es.Model(["A -> A + A : r"], parameters={"r": 1})
    options = {"initial": {}, "until": 100, "method": "deterministic"}
    result = es.sweep(model, es.WellMixed(1), vary={"r": [50, 0.01]}, **options)
    assert "cannot be solved" in result.failure.values[0]
    np.testing.assert_allclose(result.final.values.ravel(), [np.nan, np.e])


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"bta": [1]}, 'Did you mean "beta"'),
        ({"runs": [1]}, 'Did you mean "run.runs"'),
        ({"space.sise": [1]}, 'Did you mean "size"'),
        ({"beta": 1}, "Give a list"),
        ({"beta": [1, 1]}, "different values"),
        ({"beta": [1], "parameters.beta": [2]}, "varied twice"),
        ({"beta": range(1000), "gamma": range(1000)}, "1,000,000 points"),
    ],
)
def test_a_bad_grid_is_refused(vary, message):
    with pytest.raises(es.EpispaceError, match=message):
        es.sweep(sir(), es.WellMixed(10), vary=vary, **OPTIONS)


@pytest.mark.parametrize(
    "stop", [pytest.param(signal.SIGKILL, marks=pytest.mark.slow), signal.SIGINT]
)
def test_a_stopped_sweep_carries_on_to_the_same_numbers(stop, scenario, tmp_path):
    out, arguments = tmp_path / "out", ["sweep", str(scenario), *LONG, "--out"]
    with subprocess.Popen([*COMMAND, *arguments, out], stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: len(pieces(out)) >= 3)
        process.send_signal(stop)
    before = pieces(out)
    assert not (out / "result.nc").exists()
    resumed = command(*arguments, out)
    assert "already done" in resumed.stderr
    assert before.items() < pieces(out).items()
    assert sum(int(name[:-4].split("-")[2]) for name in pieces(out)) == 12 * 1500
    command(*arguments, tmp_path / "whole")
    xr.testing.assert_identical(es.load(out), es.load(tmp_path / "whole"))


def test_a_disk_that_refuses_a_write_loses_nothing_finished(scenario, tmp_path):
    out = tmp_path / "out"
    arguments = [
        "sweep",
        scenario,
        "--vary",
        "run.every=50,20,1",
        "--set",
        "run.threads=1",
        "--out",
    ]
    command(*arguments, tmp_path / "whole")
    full = command(
        *arguments, out, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5,) * 2)
    )
    assert (full.returncode, len(pieces(out))) == (2, 2)
    assert "cannot write there" in full.stderr
    assert "Found 400 of 600 runs" in command(*arguments, out).stderr
    xr.testing.assert_identical(es.load(out), es.load(tmp_path / "whole"))


def test_stored_runs_serve_more_runs_a_drawn_seed_and_survive_damage(tmp_path):
    def run(**options):
        options = {"initial": {"I": 2}, "until": 60, "vary": {"beta": [0.5, 0.7]}, **options}
        return es.sweep(sir(), es.WellMixed(99), **options)

    first = run(runs=20, checkpoint=tmp_path)
    next(tmp_path.glob("pieces/0-*")).write_bytes(b"PK\x03\x04 cut short")
    xr.testing.assert_identical(run(runs=50, checkpoint=tmp_path), run(runs=50, seed=first.seed))


def test_a_folder_of_other_work_is_refused_with_the_difference(tmp_path, write):
    def run(model=None, edges="1 2\n2 3\n", values=(1, 2), name="a.txt"):
        space, vary = es.Network(write(name, edges)), {"beta": values}
        es.sweep(model or sir(), space, vary=vary, **OPTIONS, checkpoint=tmp_path / "out")

    run()
    run(name="moved.txt")
    for change, message in [
        ({"model": sir(gamma=0.3)}, "parameters.gamma was 0.2 and is now 0.3"),
        ({"edges": "1 2\n1 3\n"}, "input data differ"),
        ({"values": [1, 3]}, r"vary.beta was \[1, 2\] and is now \[1, 3\]"),
    ]:
        with pytest.raises(es.EpispaceError, match=message):
            run(**change)


def test_a_million_runs_fit_in_the_memory_of_their_outcomes():
    options = {"initial": {"I": 1}, "until": 100, "every": 1, "seed": 1, "keep": "summaries"}
    es.simulate(sir(), es.WellMixed(20), **options)
    tracemalloc.start()
    result = es.simulate(sir(), es.WellMixed(20), runs=10**6, threads=2, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.cases.size == 10**6
    assert peak < 250e6  # the curves would take 4,000 MB
