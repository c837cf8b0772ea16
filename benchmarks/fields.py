"""Patches and the continuum, beside NumPy, py-pde and a spectral scheme in SciPy."""

import compileall
import itertools
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import epispace as es
from benchmarks.harness import Rival, first_call, race, require, timed, two_threads, verdict

KAPPA = 0.75


def sir(tau: float, incidence: str = "frequency") -> es.Model:
    return es.Model([f"S + I -> I + I : {KAPPA}", f"I -> R : 1 / {tau}"], incidence=incidence)


def patches() -> None:
    shape, per_patch, tau, until = (400, 600), 200, 8, 290
    step = tau / 200

    def run(space: es.Patches, runs: int = 1, threads: int = 1) -> Any:
        options = {
            "until": until,
            "every": until,
            "step": step,
            "seed": 1,
            "runs": runs,
            "threads": threads,
        }
        column = {"I": {"fraction": 1, "where": "x = 0"}}
        return (
            es.simulate(sir(tau, "saturating"), space, initial=column, **options).cases / space.size
        )

    def numpy() -> float:
        random, s, i = np.random.default_rng(1), np.full(shape, per_patch), np.zeros(shape, int)
        s[0], i[0] = 0, per_patch
        for _ in range(round(until / step)):
            near = sum(np.roll(i, shift, axis) for shift in (1, -1) for axis in (0, 1)) / per_patch
            caught = random.binomial(s, step * (1 - (1 - KAPPA / 4) ** near))
            i += caught - random.binomial(i, step / tau)
            s -= caught
        return 1 - s.mean() / per_patch

    first_call(lambda: run(es.Patches((9, 9), per_patch=per_patch)))
    space = es.Patches(shape, per_patch=per_patch)
    # NumPy takes the paper's probability, hazard × step, and we 1 - exp(-hazard × step).
    race(
        lambda: timed(lambda: run(space)),
        Rival("NumPy", lambda: timed(numpy), 1 / 5, 0.02, rounds=1),
    )
    strip = es.Patches((400, 20), per_patch=per_patch)
    two_threads(lambda threads: run(strip, 8, threads))


def _centre(x: Any, infected: Any) -> float:
    return float(x @ infected / infected.sum())


def our_kendall(cells: int) -> float:
    space = es.Continuum(400, cells, periodic=False, contact={"kernel": "kendall", "range": 1})
    options = {"until": 200, "every": 200, "record": "fields", "threads": 1}
    result = es.simulate(
        sir(15), space, initial={"I": {"fraction": 0.1, "where": "x < 5"}}, **options
    )
    return _centre(result.x.values, result.fields.values[0, -1, 1])


def their_kendall(cells: int, solver: str) -> Callable[[], float]:
    """Compiled once, so that a warm call only steps."""
    import pde

    grid = pde.CartesianGrid([[0, 400]], cells)
    x, flow = grid.axes_coords[0], f"{KAPPA} * s * (i + laplace(i))"
    equations = pde.PDE({"s": f"-{flow}", "i": f"{flow} - i / 15"}, bc={"derivative": 0})
    start = pde.FieldCollection(
        [pde.ScalarField(grid, v) for v in (1 - 0.1 * (x < 5), 0.1 * (x < 5))]
    )
    # Fixed steps: its adaptive ones go unstable ahead of the front.
    stable = (400 / cells) ** 2 / (4 * KAPPA)
    step = {"runge-kutta": 2.5 * stable, "euler": min(1.8 * stable, 0.004)}[solver]
    kind = {"runge-kutta": pde.RungeKuttaSolver, "euler": pde.EulerSolver}[solver]
    stepper = kind(equations, adaptive=False).make_stepper(start, dt=200 / np.ceil(200 / step))

    def solve() -> float:
        state = start.copy()
        stepper(state, 0, 200)
        return _centre(x, state[1].data)

    return solve


def _coarsest(sizes: list[int], measure: Callable[[int], float], true: float, within: float) -> int:
    """The fewest cells from which on the answer is near enough."""
    return min(
        n
        for k, n in enumerate(sizes)
        if all(abs(measure(m) / true - 1) <= within for m in sizes[k : k + 2])
    )


def kendall() -> None:
    first_call(lambda: our_kendall(400))
    require("pde")
    true, sizes = our_kendall(3200), [400, 480, 640, 800, 1120, 1600, 2000]
    ours = _coarsest(sizes, our_kendall, true, 0.005)
    theirs = next(
        n for n in sizes[3:] if abs(their_kendall(n, "runge-kutta")() / true - 1) <= 0.005
    )
    print(f"  cells for 0.5%: ours {ours}, py-pde's {theirs}")
    solvers = {name: their_kendall(theirs, name) for name in ("runge-kutta", "euler")}
    accurate = {
        name: timed(solve).seconds
        for name, solve in solvers.items()
        if abs(solve() / true - 1) <= 0.005
    }
    best = min(accurate, key=accurate.get)
    rival = Rival(f"py-pde, {best}, warm", lambda: timed(solvers[best]), 1 / 2, slack=0.01)
    race(lambda: timed(lambda: our_kendall(ours)), rival)

    def fresh(call: str, rounds: int) -> float:
        line = [sys.executable, "-c", f"from benchmarks.fields import *; {call}"]
        runs = (timed(lambda: subprocess.run(line, check=True).returncode) for _ in range(rounds))
        return statistics.median(each.seconds for each in runs)

    compileall.compile_dir(es.__path__[0], quiet=1)  # as pip has done for py-pde
    them = fresh(f"their_kendall({theirs}, {best!r})()", 3)
    # Wherever Dask is installed, xarray imports it. A plain install has none.
    for label, setting in (
        ("a plain install", "sys.modules['dask'] = None"),
        ("with Dask", "pass"),
    ):
        us = fresh(f"{setting}; our_kendall({ours})", 5)
        print(
            f"  py-pde, new process, {label}: {us / them:.3g} × its time "
            f"({verdict(us <= them / 10)} at most 0.1); {us:.2f} s against {them:.1f} s"
        )


def _field(cells: int) -> tuple[Any, Any, Any]:
    """Two gentle humps, 50 of each, from which one sharp pulse forms."""
    x = (np.arange(cells) + 0.5) * 10 / cells
    s, z = (np.exp(0.5 * np.cos(2 * np.pi * (x - at) / 10)) for at in (5, 3))
    return x, 5 * s / s.mean(), 5 * z / z.mean()


def _velocity(susceptible: Any) -> float:
    """From S at t = 60, 61, ..., 120."""
    return float(
        -np.diff(np.unwrap(np.angle(np.fft.rfft(susceptible)[:, 1]))).mean() * 10 / (2 * np.pi)
    )


def our_pulses(cells: int) -> float:
    forces = [
        {"on": "S", "by": "Z", "strength": 1, "range": 1},
        {"on": "Z", "by": "S", "strength": -0.0322, "range": 0.3},
    ]
    lines = ["S + Z -> Z + Z : 0.1", "Z + S -> R + S : 1", "R -> Z : 1", "Z -> S : 0.121"]
    model = es.Model(
        lines, incidence="density", infected=["Z"], diffusion={"S": 0.1, "Z": 0.05}, forces=forces
    )
    _, s, z = _field(cells)
    options = {"until": 120, "every": 1, "record": "fields", "threads": 1}
    return _velocity(
        es.simulate(model, es.Continuum(10, cells), initial={"S": s, "Z": z}, **options).fields[
            0, 60:, 0
        ]
    )


def spectral_pulses(modes: int) -> float:
    from scipy.fft import irfft, rfft
    from scipy.integrate import solve_ivp

    k, (_, s, z) = 2 * np.pi * np.arange(modes // 2 + 1) / 10, _field(modes)
    kernels = np.array([-2j * k / (1 + k**2), 2j * 0.0322 * 0.09 * k / (1 + 0.09 * k**2)])
    damping = np.array([[0.1], [0.05]]) * k**2

    def slope(_: float, state: Any) -> Any:
        spectra = state.reshape(3, -1)
        real = irfft(np.vstack([spectra[:2], kernels * spectra[1::-1]]), modes)
        meet, *fluxes = rfft(np.vstack([real[0] * real[1], real[:2] * real[2:]]))
        cured = 0.121 * spectra[1]
        change = np.array([cured - 0.1 * meet, spectra[2] - 0.9 * meet - cured, meet - spectra[2]])
        change[:2] -= damping * spectra[:2] + 1j * k * np.array(fluxes)
        return change.ravel()

    start = rfft(np.array([s, z, 0 * s])).ravel()
    solved = solve_ivp(slope, (0, 120), start, "RK45", t_eval=np.arange(60, 121))
    return _velocity(irfft(solved.y[: len(k)].T, modes)) if solved.success else np.nan


def pulses() -> None:
    warnings.filterwarnings("ignore", "The fields are too sharp")  # only the velocity is asked for
    first_call(lambda: our_pulses(64))
    true, sizes = our_pulses(512), [32, 48, 64, 96, 128, 192, 256]
    ours, theirs = (
        next(
            n
            for n, m in itertools.pairwise(sizes)
            if all(abs(solve(c) / true - 1) <= 0.01 for c in (n, m))
        )
        for solve in (our_pulses, spectral_pulses)
    )
    print(f"  converged velocity {true:.4f}; for 1%: our cells {ours}, spectral modes {theirs}")
    rival = Rival(
        "SciPy RK45, spectral", lambda: timed(lambda: spectral_pulses(theirs)), 1 / 10, slack=0.02
    )
    race(lambda: timed(lambda: our_pulses(ours)), rival)
