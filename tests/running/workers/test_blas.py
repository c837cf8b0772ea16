from threadpoolctl import threadpool_info, threadpool_limits

import epispace as es
from epispace.engines.equations import closures
from support import sir


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_large_equations_have_one_thread_and_give_the_rest_back(monkeypatch):
    seen, slope = set(), closures.NodeEquations.slope

    def watched(self, time, state):
        seen.update(seen or blas_threads())
        return slope(self, time, state)

    monkeypatch.setattr(closures.NodeEquations, "slope", watched)
    space = es.RandomNetwork(2000, mean_degree=4, seed=1)
    with threadpool_limits(2, "blas"):
        es.simulate(sir(), space, initial={"I": 5}, until=2, method="deterministic")
        assert (seen, blas_threads()) == ({1}, {2})
