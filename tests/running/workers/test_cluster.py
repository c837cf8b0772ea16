"""A real Dask scheduler and two workers, in processes of their own on loopback."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import epispace as es
from support import command, random_network, sir, wait_until
from support.counted import arrivals

distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")

SPACE = random_network(size=20_000, links=80_000)
OPTIONS = {"initial": {"I": 5}, "until": 100, "every": 10, "seed": 1}


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        line = [sys.executable, "-m", "dask", *arguments, *shared, "--scheduler-file", file]
        return subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL)

    file = tmp_path / "scheduler.json"
    processes = [start("scheduler", "--port", "0")]
    try:
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_numbers_of_threads_and_gets_the_space_once(cluster, scenario):
    client, address, _ = cluster
    options = {**OPTIONS, "vary": {"beta": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]}, "runs": 40}
    local = es.sweep(sir(), SPACE, **options, threads=1)
    xr.testing.assert_identical(es.sweep(sir(), SPACE, **options, cluster=client), local)

    def traffic(dask_worker):
        log = [event[1] for event in dask_worker.state.log if event[0].startswith("_Parcel")]
        arrivals = log.count("receive-from-scatter") + log.count("receive-dep")
        return arrivals, dask_worker.state.executed_count

    received, pieces = zip(*client.run(traffic).values(), strict=True)
    assert received == (1, 1)
    # How Dask shares the pieces out depends on which worker is ready first.
    assert sum(pieces) >= len(options["vary"]["beta"])

    for name in (
        ["run"],
        ["compare"],
        ["compare", "--match", "size"],
        ["sweep", "--vary", "beta=0.3,0.6"],
    ):
        here, there = (
            json.loads(command(*name, scenario, "--json", *extra).stdout)
            for extra in ([], ["--cluster", address])
        )
        for level in here.get("levels", []) + there.get("levels", []):
            del level["seconds"]
        assert here == there


def test_a_worker_killed_midway_changes_nothing(cluster, tmp_path):
    client, _, processes = cluster
    options = {**OPTIONS, "vary": {"beta": [0.5 + k / 50 for k in range(12)]}, "runs": 60}
    with ThreadPoolExecutor(1) as pool:
        out = tmp_path / "out"
        running = pool.submit(es.sweep, sir(), SPACE, **options, cluster=client, checkpoint=out)
        wait_until(lambda: len(list(out.glob("pieces/*.npz"))) >= 2)
        processes[1].kill()
        assert not running.done()
        result = running.result(timeout=200)
    assert len(client.nthreads()) == 1
    xr.testing.assert_identical(result, es.sweep(sir(), SPACE, **options))


def test_an_unreachable_scheduler_is_a_clear_error(scenario):
    with socket.socket() as reserved:  # bound and not listening, so that nothing can answer
        reserved.bind(("127.0.0.1", 0))
        done = command("run", scenario, "--cluster", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert done.returncode == 2
    assert "cannot reach a Dask scheduler" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_cluster_forecasts_as_threads_do(cluster):
    client = cluster[0]
    inferring = arrivals({"gamma": {"mean": 20, "sd": 5}}, method="exact", reporting=0.9)
    ranges = {key: each for key, each in inferring.items() if key not in ("data", "reporting")} | {
        "until": 2
    }
    for function, given in (
        (es.forecast, inferring | {"horizon": 2, "samples": 20, "particles": 16, "dispersion": 9}),
        (es.sensitivity, ranges | {"samples": 16}),
    ):
        assert function(**given).data.identical(function(**given, cluster=client).data)
