"""Linear stability of the uniform steady states: eqs. 23 to 32, and Fig. 7."""

from typing import Any

import numpy as np
import xarray as xr

import epispace as es
from epispace.papers.reproduction import Chart, Reproduction, Series
from epispace.papers.sander.model import CELLS, LENGTH, RING, SZR, cell_centres, steady_states

DENSITY = 7
POPULATED_RING = es.Continuum(LENGTH, CELLS, density=DENSITY)
UNSTABLE = SZR.with_parameters(F=0.3)  # eq. 32


def reproduce(out: Reproduction) -> None:
    out.begin("Fig. 7")
    _endemic_threshold(out)
    _sufficient_condition(out)
    _oscillatory_instability(out)


def _endemic_threshold(out: Reproduction) -> None:
    for cure, side, expected in (
        (0.69, "below", "an endemic state; all-S unstable"),
        (0.71, "above", "no endemic state; all-S stable"),
    ):
        states = steady_states(SZR.with_parameters(c=cure), POPULATED_RING)
        endemic = "an endemic state" if "endemic" in states else "no endemic state"
        disease_free = "stable" if states["all-S"]["stable"] else "unstable"
        seen = f"{endemic}; all-S {disease_free}"
        out.claim(f"Eqs. 24 and 30: c/β just {side} N/L", expected, seen, seen == expected)


def _sufficient_condition(out: Reproduction) -> None:
    random = np.random.default_rng(1)
    stable = 0
    for _ in range(20):
        alpha, cure, chase = random.uniform(0.05, 1, 3)
        beta = alpha * random.uniform(1.01, 3) + cure / 6
        zombies = (DENSITY * beta - cure) / (beta + alpha * cure)
        just_enough = {"D_S": 2.02 * zombies * chase * 0.3**2, "D_Z": 2.02 * cure / beta}
        model = SZR.with_parameters(alpha=alpha, beta=beta, c=cure, F=chase, **just_enough)
        if steady_states(model, POPULATED_RING)["endemic"]["stable"]:
            stable += 1
    out.claim(
        "Eq. 31: random parameters that just meet it are stable",
        "20 of 20",
        f"{stable} of 20",
        stable == 20,
    )


def _oscillatory_instability(out: Reproduction) -> None:
    answer = es.stability(UNSTABLE, POPULATED_RING)
    endemic = answer.states[-1]
    for name, density in {"S": 2, "Z": 5 / 3, "R": 10 / 3}.items():
        measured = endemic["values"][name]
        out.check(f"Eq. 23: the endemic density of {name}", density, measured, within=1e-6)
    out.claim(
        "Eq. 32: the endemic state's instability",
        "oscillatory",
        endemic["instability"],
        endemic["instability"] == "oscillatory",
    )
    out.check(
        "Fig. 7: a ripple grows at the rate of its eigenvalue",
        endemic["growth_rate"],
        _simulated_growth_rate(endemic),
        within=1e-3,
    )
    _draw_dispersion_relation(out, answer.data.sel(state="endemic").isel(k=slice(13)))


def _simulated_growth_rate(state: dict[str, Any]) -> float:
    """Of a small perturbation in the state's most unstable mode."""
    every = 0.5
    start = {name: np.full(CELLS, density, float) for name, density in state["values"].items()}
    start["S"] += 1e-6 * np.cos(state["wavenumber"] * cell_centres(CELLS))
    run = es.simulate(UNSTABLE, RING, initial=start, until=20, every=every, record="fields")
    amplitudes = np.fft.rfft(run.fields[0].values)[10:, :, state["mode"]].real
    # The mode oscillates, so its growth is read from the linear map between successive times.
    propagator = np.linalg.lstsq(amplitudes[:-1], amplitudes[1:])[0]
    multipliers = np.linalg.eigvals(propagator).astype(complex)
    return np.log(multipliers).real.max() / every


def _draw_dispersion_relation(out: Reproduction, modes: xr.Dataset) -> None:
    for letter, key, label in (("a", "mode_growth_rate", "Re λ"), ("b", "mode_frequency", "Im λ")):
        series = [
            Series("", modes["k"], modes[key], "o-", colour=1),
            Series("", modes["k"][[0, -1]], [0, 0], colour=7),
        ]
        title = f"Fig. 7{letter}: {label} of the endemic state"
        caption = "The parameters of eq. 32."
        out.charts.append(Chart(f"figure_7{letter}", title, "Wavenumber", label, series, caption))
