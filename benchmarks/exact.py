"""The exact engines, beside C that is hard-wired to one model, and beside EoN and rebop."""

import time
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

import epispace as es
from benchmarks import workplace
from benchmarks.harness import (
    Rival,
    Timing,
    against,
    first_call,
    in_c,
    judged,
    peak_memory,
    race,
    ratio_of,
    require,
    skippable,
    timed,
    two_threads,
)


def sir(beta: float | str, gamma: float) -> es.Model:
    return es.Model([f"S + I -> I + I : {beta}", f"I -> R : {gamma}"], incidence="density")


def sirs(a: float, b: float, c: float) -> es.Model:
    return es.Model([f"S + I -> I + I : {b}", f"I -> R : {c}", f"R -> S : {a}"])


def runner(model: es.Model, space: Any, initial: dict[str, Any], until: float) -> Any:
    def run(runs: int, threads: int = 1) -> xr.Dataset:
        options = {"until": until, "every": until, "runs": runs, "seed": 1, "threads": threads}
        return es.simulate(model, space, initial=initial, **options)

    first_call(lambda: run(1))
    return run


def contacts() -> None:
    print("  a synthetic workplace")
    _on_log(workplace.synthetic_log())
    if workplace.REAL_LOG.exists():
        print("  the real workplace")
        _on_log(workplace.real_log())


def _on_log(log: np.ndarray) -> None:
    run = runner(sir(50, 0.25), es.Contacts(log, repeat_every=14), {"I": 1}, 365)
    rows = "".join(f"{t} {i} {j}\n" for t, i, j in log.tolist()).encode()
    race(
        lambda: timed(lambda: run(20_000).cases),
        Rival("C", lambda: in_c("contacts", 20_000, rows), 0.7),
    )
    two_threads(lambda threads: run(40_000, threads))


def _random_graph(size: int) -> tuple[np.ndarray, es.Network]:
    """The ends of its links, five for each node, and the network of them."""
    ends = np.random.default_rng(1).integers(size, size=(5 * size, 2))
    return ends, es.Network(ends, people={"id": np.arange(size)})


def network() -> None:
    size = 100_000
    ends, space = _random_graph(size)
    run = runner(sir(0.3, 1), space, {"I": 10}, 1000)

    @cache
    def graph() -> Any:
        import networkx as nx

        built = nx.empty_graph(size)
        built.add_edges_from(ends.tolist())
        return built

    def eon() -> Any:
        require("EoN", "networkx")
        import EoN

        built = graph()
        return timed(lambda: EoN.fast_SIR(built, 0.3, 1, initial_infecteds=range(10))[3][-1] / size)

    race(
        lambda: timed(lambda: run(30).cases / size),
        Rival("C", lambda: in_c("network", 15), 0.55, slack=0.002),  # C draws a graph of its own
        Rival("EoN fast_SIR", eon, 1 / 40),
    )
    two_threads(lambda threads: run(150, threads))


def durations() -> None:
    """Gamma-distributed infectious periods, beside the exponential ones of `network`."""
    size = 100_000
    _, space = _random_graph(size)
    lines = ["S + I -> I + I : 0.06", "I -> R : after gamma(mean=5, sd=2.5)"]
    run = runner(es.Model(lines, incidence="density"), space, {"I": 10}, 1000)
    markovian = runner(sir(0.3, 1), space, {"I": 10}, 1000)
    attack_rate = float(run(10).cases.mean()) / size
    if abs(attack_rate - 0.894) > 0.003:
        raise SystemExit(f"  the attack rate is {attack_rate:.4f}, and should be 0.894")
    peak_memory()
    ratio = ratio_of(lambda: run(30), lambda: markovian(30), 3)
    print(f"  the network workload: {judged(ratio, 1.5)}; attack rate {attack_rate:.4f}")
    two_threads(lambda threads: run(60, threads))


def caution() -> None:
    """Contact that falls with prevalence, beside plain SIR: the time for each event."""
    size = 100_000
    for name, space, beta, gamma, runs in (
        ("well mixed", es.WellMixed(10_000), 0.5 / 10_000, 0.2, 2048),
        ("on the network", _random_graph(size)[1], 0.3, 1, 30),
    ):
        plain = runner(sir(beta, gamma), space, {"I": 10}, 1000)
        for strength in (50, 5):
            cautious = runner(
                sir(f"{beta} / (1 + {strength} * I / N)", gamma), space, {"I": 10}, 1000
            )
            events = [float(run(runs).flows[:, -1].sum()) for run in (cautious, plain)]
            ratio = ratio_of(partial(cautious, runs), partial(plain, runs)) * events[1] / events[0]
            print(f"  {name}, 1 + {strength} I / N, for each event of SIR: {judged(ratio, 2)}")
    peak_memory()


def mixed() -> None:
    start = {"S": 3636, "I": 152, "R": 1212}
    run = runner(sirs(0.05, 0.55, 0.4), es.WellMixed(5000), start, 2000)

    def rebop() -> list[float]:
        require("rebop")
        import rebop

        system = rebop.Gillespie()
        system.add_reaction(0.55 / 5000, ["S", "I"], ["I", "I"])
        system.add_reaction(0.4, ["I"], ["R"])
        system.add_reaction(0.05, ["R"], ["S"])
        return [float(system.run(start, tmax=2000, nb_steps=1, rng=k).I[-1]) for k in range(100)]

    race(
        lambda: timed(lambda: run(256).final.sel(compartment="I")),
        Rival("C", lambda: in_c("mixed", 150), 0.35),
        Rival("rebop", lambda: timed(rebop), 1),
    )
    # One run fills one vector lane, and has no spread of its own by which to judge its outcome.
    ensemble = run(256).final.sel(compartment="I").values
    alone = Rival("C, one run alone", lambda: in_c("mixed", 20), 1.5, ours=ensemble)
    with skippable(alone.name):
        against(lambda: timed(lambda: run(1).cases), alone)
    two_threads(lambda threads: run(1024, threads))


def lattice() -> None:
    side = 256
    run = runner(sirs(0.2, 0.65, 0.15), es.Lattice((side, side)), {"I": "rest"}, 200)

    def eon() -> Timing:
        """Per event, over a short time, scaled to the events of a whole run."""
        require("EoN", "networkx")
        import EoN
        import networkx as nx

        torus = nx.grid_2d_graph(side, side, periodic=True)
        alone = nx.DiGraph([("I", "R", {"rate": 0.15}), ("R", "S", {"rate": 0.2})])
        met = nx.DiGraph([(("I", "S"), ("I", "I"), {"rate": 0.65 / 4})])
        began = time.perf_counter()
        times, infected = EoN.Gillespie_simple_contagion(
            torus, alone, met, dict.fromkeys(torus, "I"), ["I"], tmax=15
        )
        seconds = (time.perf_counter() - began) / len(times) * float(run(1).flows[0, -1].sum())
        return Timing(seconds, infected[-1] / side**2, 1)

    early = es.simulate(
        sirs(0.2, 0.65, 0.15), es.Lattice((side, side)), initial={"I": "rest"}, until=15, runs=20
    )
    race(
        lambda: timed(lambda: run(8).final.sel(compartment="I") / side**2),
        Rival("C", lambda: in_c("lattice", 8), 0.75),
        Rival(
            "EoN, per event", eon, 1 / 200, ours=early.final.sel(compartment="I").values / side**2
        ),
    )
    two_threads(lambda threads: run(30, threads))
