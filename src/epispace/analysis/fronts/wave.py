"""The travelling wave of Kendall's SIR equations, and its closed forms.

After Naether, Postnikov & Sokolov (2008), whose equation numbers are used. With x in the frame of
the wave, the shares obey

    v S′ = κ S (1 − S) − D S S″ + S ln S / τ     (18)
    ln S + κ τ R + D τ R″ = 0                    (17)
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw

from epispace._arrays import Bools, Floats
from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number
from epispace.analysis.stored import make_answer
from epispace.errors import EpispaceError, located
from epispace.model.tables import NOBODY
from epispace.running.simulate import Subject
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure


class Kendall(NamedTuple):
    kappa: float
    tau: float
    diffusivity: float

    @property
    def speed(self) -> float:
        return 2 * math.sqrt(self.diffusivity * (self.kappa - 1 / self.tau))

    @property
    def spared(self) -> float:
        """S behind the wave, by eq. 24."""
        strength = self.kappa * self.tau
        return float(-lambertw(-strength * math.exp(-strength)).real / strength)

    @property
    def wake_rate(self) -> float:
        """Eq. 26's γ, in a form that keeps its digits when few are spared."""
        net = 1 / self.tau - self.kappa * self.spared
        return (
            2
            * net
            / (self.speed + math.sqrt(self.speed**2 + 4 * self.diffusivity * self.spared * net))
        )

    def infected(self, susceptible: Floats) -> Floats:
        """Eq. 22."""
        return 1 - susceptible + np.log(susceptible) / (self.kappa * self.tau)


def wave(model: Subject, space: Space | None = None) -> Answer:
    """Solve for the travelling wave of an SIR model with short-range contact.

    The space is a continuum with the ``kendall`` kernel, or a grid of neighbouring patches.

    Returns:
        An answer with the ``speed``, the share ``spared``, the ``peak`` share infected, the
        ``wake_rate`` and ``edge_rate`` of the two tails, and the ``misfit`` of the closed forms.
        Its data hold the numerical ``wave`` and each closed form.
    """
    scenario, noticed = setting.scenario_for(
        "wave",
        model,
        space,
        {},
        kinds=("continuum", "patches"),
        takes=(),
        defaults={"until": 1, "initial": {}},
    )
    with located(scenario.place):
        given, names = _as_kendall(scenario)
    x, s, i = _solve(given)
    top = int(i.argmax())
    edge_rate = given.speed / (2 * given.diffusivity)
    ahead = x >= x[top]
    behind = x <= x[top]
    edge = ahead & (i < 0.05 * i[top])
    tail = behind & (i < 0.2 * i[top])
    strength = given.kappa * given.tau

    def front_s(at: Floats) -> Floats:
        return (1 + np.tanh(given.speed * at / (8 * given.diffusivity))) / 2

    def infected(susceptible: Floats) -> Floats:
        return given.infected(susceptible.clip(1e-300, 1))

    def grown(at: Floats, rate: float) -> Floats:
        return np.exp(np.minimum(rate * at, 50))

    def deep_s(at: Floats) -> Floats:
        return grown(grown(at, 1 / (given.speed * given.tau)) - 1, strength)

    shapes: dict[str, tuple[str, Callable[[Floats], Floats], Floats, Bools]] = {
        "eq21": ("Eq. 21: S, everywhere", front_s, s, ahead | behind),
        "eq22": (
            "Eq. 22 with 21: I, ahead of the peak",
            lambda at: infected(front_s(at)),
            i,
            ahead,
        ),
        "eq26": (
            "Eq. 22 with 26: I, behind the peak",
            lambda at: infected(given.spared * (1 + grown(at, given.wake_rate))),
            i,
            behind,
        ),
        "eq28": ("Eq. 22 with 28: I, behind the peak", lambda at: infected(deep_s(at)), i, behind),
        "leading_edge": (
            "Exponential edge: I below 5% of the peak",
            lambda at: grown(at, -edge_rate),
            i,
            edge,
        ),
        "trailing_edge": (
            "Exponential wake: I below 20% of the peak",
            lambda at: grown(at, given.wake_rate),
            i,
            tail,
        ),
    }
    forms = {
        key: (title, _placed(shape, x, true, where), true, where)
        for key, (title, shape, true, where) in shapes.items()
    }
    misfit = {
        key: float(abs(form - true)[where].max() / true[where].max())
        for key, (_, form, true, where) in forms.items()
    }
    rows = [[forms[key][0], f"{error:.1%}"] for key, error in misfit.items()]
    spared = math.exp(
        brentq(
            lambda u: u - strength * math.expm1(u), -strength - 1, -math.log(strength), xtol=1e-14
        )
    )
    misfit["eq24"] = abs(given.spared / spared - 1)
    rows.insert(2, ["Eq. 24: S behind the wave", f"{misfit['eq24']:.1e}"])
    assumed = [
        f"Kendall's equations with κ = {given.kappa:.6g}, τ = {given.tau:.6g} and D = "
        f"{given.diffusivity:.6g}, at the minimal speed."
    ]
    assumed.append("Each closed form is shifted to where its largest error is least.")
    data = xr.Dataset(
        {"wave": (("x", "compartment"), np.stack([s, i, 1 - s - i], axis=1))}
        | {key: ("x", np.where(where, form, np.nan)) for key, (_, form, _, where) in forms.items()},
        {"x": x, "compartment": np.array(names)},
        setting.attributes("wave", scenario, assumed, noticed),
    )
    numbers: dict[str, Any] = {
        "speed": given.speed,
        "spared": given.spared,
        "peak": i[top],
        "wake_rate": given.wake_rate,
    }
    return make_answer(
        data,
        f"The wave moves at {number(given.speed, 4)}, peaks at {i[top]:.1%} infected, and spares "
        f"{number(100 * given.spared)}%.",
        numbers | {"edge_rate": edge_rate, "misfit": misfit},
        tables=[
            Table(
                "Closed forms",
                ["Form, and where it is meant", "Largest error"],
                rows,
                "Against the numerical wave, relative to its largest value there.",
            )
        ],
        charts=_charts(data, names),
    )


def _as_kendall(scenario: ScenarioSpec) -> tuple[Kendall, list[str]]:
    space = scenario.space
    tables = scenario.model.tables
    space = space.coarsen() if scenario.structure.family == "patches" else space
    kernel = Structure(space).geometry.kernel if isinstance(space, Continuum) else None
    if kernel is None or kernel.name != "kendall":
        raise EpispaceError(
            'the wave is that of `contact = {kernel = "kendall"}`, or of neighbouring patches. '
            "Use one, or `analyze front`."
        )
    infection = int(np.argmax(tables.catalyst != NOBODY))
    s = tables.source[infection]
    i = tables.target[infection]
    r = tables.target[infection - 1]
    is_sir = (
        len(tables.source) == 2 and tables.catalyst[infection] == i == tables.source[infection - 1]
    )
    is_sir &= tables.catalyst[infection - 1] == NOBODY and tables.closed and r != s
    if not is_sir or tables.varies_in_time or tables.diffuses or tables.forces:
        raise EpispaceError(
            "the wave is that of SIR, with constant rates and no movement. For other models use "
            "`analyze front`."
        )
    kappa = tables.rates()[infection] * (1 if tables.per_contact else space.mean_contacts)
    recovery = tables.rates()[infection - 1]
    if not 1.001 * recovery < kappa < 600 * recovery:
        raise EpispaceError(
            f"a wave needs κτ from 1.001 to 600, and infection is {kappa:g} against recovery "
            f"{recovery:g}. Change the rates."
        )
    names = [scenario.model.compartments[k] for k in (s, i, r)]
    diffusivity = kappa * kernel.range**2
    return Kendall(float(kappa), float(1 / recovery), float(diffusivity)), names


def _solve(given: Kendall) -> tuple[Floats, Floats, Floats]:
    """x, S and I, with S = 1/2 or the middle of its rise at x = 0. Eq. 18 is solved for ln S."""
    kappa, tau, diffusivity = given
    speed = given.speed
    behind = math.log(given.spared)

    def slope(_: float, y: Floats) -> list[float]:
        share = math.exp(min(y[0], 0))
        return [
            y[1],
            (kappa * (1 - share) + y[0] / tau - speed * y[1]) / (diffusivity * max(share, 1e-10))
            - y[1] ** 2,
        ]

    def arrives(_: float, y: Floats) -> float:
        return float(y[0] - 1e-6 * behind / max(-behind, 1))

    arrives.terminal = True  # type: ignore[attr-defined]
    start = [behind * (1 - 1e-6), -1e-6 * behind * given.wake_rate]
    solved = solve_ivp(
        slope,
        (0, 1e3 * (1 / given.wake_rate + diffusivity / speed)),
        start,
        "BDF",
        events=arrives,
        dense_output=True,
        rtol=1e-9,
        atol=1e-13,
    )
    x = np.linspace(0, solved.t[-1], 20_001)
    logarithm, rise = solved.sol(x)
    s = np.exp(logarithm)
    inertia = diffusivity / (speed**2 * tau)
    # Eq. 17, with R″ from R′ = -I / (v τ) and I = 1 - S - R.
    r = (-logarithm - diffusivity / speed * s * rise + inertia * (1 - s)) / (kappa * tau + inertia)
    i = 1 - s - r
    kept = np.flatnonzero(i > 2e-4 * i.max())
    kept = kept[:: max(len(kept) // 3000, 1)]
    return (
        x[kept] - np.interp(max(0.5, (1 + given.spared) / 2 * (given.spared > 0.4)), s, x),
        s[kept],
        i[kept],
    )


def _placed(shape: Callable[[Floats], Floats], x: Floats, true: Floats, where: Bools) -> Floats:
    """A closed form leaves its position open. Take the one with the least largest error."""

    def error(shift: float) -> float:
        return float(abs(shape(x[where] - shift) - true[where]).max())

    shifts = np.linspace(x[0] - np.ptp(x), x[-1] + np.ptp(x), 3001)
    best = min(shifts, key=error)
    step = shifts[1] - shifts[0]
    return shape(x - minimize_scalar(error, bounds=(best - step, best + step)).x)


def _charts(data: xr.Dataset, names: list[str]) -> list[Chart]:
    thin = data.isel(x=slice(None, None, 3))
    numerical = [
        Series(name, thin["x"], thin["wave"][:, k], colour=name) for k, name in enumerate(names)
    ]
    labels = {
        "eq22": "eq. 22",
        "eq26": "eq. 26",
        "eq28": "eq. 28",
        "leading_edge": "edges",
        "trailing_edge": "",
    }
    forms = [
        Series(
            label, thin["x"], thin[key], ":" if "edge" in key else "--", colour=(0, 1, 3, 4, 4)[k]
        )
        for k, (key, label) in enumerate(labels.items())
    ]
    across = "Distance, in the frame of the wave"
    top = float(data["wave"][:, 1].max())
    return [
        Chart(
            "wave",
            "The travelling wave",
            across,
            "Share",
            [*numerical, Series("eq. 21", thin["x"], thin["eq21"], "--", colour=0)],
        ),
        Chart(
            "forms",
            "Closed forms for the infected",
            across,
            "Share infected",
            [numerical[1], *forms],
            y_range=(0, 1.15 * top),
        ),
    ]
