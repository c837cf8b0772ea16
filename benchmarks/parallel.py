"""A sweep on one thread, on two, and on a Dask cluster of two workers on this machine."""

import logging
from typing import Any

import numpy as np

import epispace as es
from benchmarks.harness import ratio_of, require, two_threads, verdict


def sweep() -> None:
    space = es.Network(np.random.default_rng(1).integers(100_000, size=(500_000, 2)))
    model = es.Model(["S + I -> I + I : beta", "I -> R : 1"], parameters={"beta": 3})

    def run(runs: int, **workers: Any) -> None:
        options = {"initial": {"I": 10}, "until": 100, "runs": runs, "seed": 1}
        es.sweep(model, space, vary={"beta": np.linspace(2.5, 4, 12)}, **options, **workers)

    run(1)
    two_threads(lambda threads: run(25, threads=threads))
    require("distributed")
    from distributed import Client, LocalCluster

    layout = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.ERROR}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **layout) as cluster,
        Client(cluster) as client,
    ):
        run(1, cluster=client)
        extra = ratio_of(lambda: run(70, cluster=client), lambda: run(70, threads=2), 3) - 1
    print(f"  Dask, pieces of 1 to 2 s: {extra:+.1%} on two threads ({verdict(extra < 0.1)} 10%)")
