"""Which steady states there are, and whether they are stable."""

import math
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Bools, Floats
from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number
from epispace.analysis.patterns.dispersion import dispersion_chart, with_modes
from epispace.analysis.patterns.steady_states import RateEquations, Steady
from epispace.analysis.stored import make_answer
from epispace.analysis.summaries.outcomes import capitalised
from epispace.errors import EpispaceError, listing, located
from epispace.model.formulas.expression import TIME
from epispace.running.simulate import Subject
from epispace.scenario.initial import resolve_initial
from epispace.scenario.spec import ScenarioSpec
from epispace.scenario.surroundings import surroundings_of
from epispace.spaces.places.continuum import Continuum, Domain, with_density
from epispace.spaces.places.well_mixed import WellMixed
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

_WIDEST_RATES = 1e-12  # the slowest over the fastest, down to which double precision serves


def stability(model: Subject, space: Space | None = None, **options: Any) -> Answer:
    """Find the steady states at the given population, and the fate of a small disturbance.

    Args:
        options: ``initial``, which sets the totals that the model conserves.

    Returns:
        An answer with ``states``. Each has its ``values``, whether it is ``stable``, its ``kind``
        and ``eigenvalues``, and whether it is ``disease_free``; the fastest mode's ``growth_rate``
        and ``wavenumber``; and the ``period`` and angular ``frequency`` of its waves. In a
        continuum, ``instability`` is "uniform", "stationary" or "oscillatory".
    """
    scenario, noticed = setting.scenario_for(
        "stability",
        model,
        space,
        options,
        kinds=("well-mixed", "continuum"),
        takes=(),
        defaults={"until": 1, "initial": {}},
    )
    with located(scenario.place):
        _refuse_uneven(scenario)
        equations = rate_equations(scenario)
        found = equations.steady_states()
    names = scenario.model.compartments
    states = [_describe(steady, equations, names) for steady in found]
    _name_states(states, equations)
    charts = [_eigenvalue_chart(states)]
    spectra = {}
    assumed = ["Totals that the model conserves are fixed by the start, and are not modes."]
    if isinstance(scenario.space, Continuum):
        domain = Structure(scenario.space).geometry
        states = [with_modes(state, equations, domain) for state in states]
        charts = [dispersion_chart(state) for state in states[::-1]]
        spectra = _spectra(states)
        assumed.append("The states are uniform, at the mean density. Values are densities.")
        noticed += _doubts(states, domain)
    table = _table(states, names)
    states = [{k: v for k, v in state.items() if not k.startswith("_")} for state in states]
    if equations.slowest < _WIDEST_RATES * equations.pace:
        noticed.append(
            f"The fastest rate is {equations.pace / equations.slowest:.0g} times the slowest, so "
            "rounding may hide the slowest modes. If a stage is all but instant, merge it into the "
            "next."
        )
    if not all(steady.isolated for steady in found):
        noticed.append(
            "Some steady states lie on a line of them, or exactly at a threshold. Of those, only "
            "the pure states and the one that the start leads to are listed."
        )
    data = xr.Dataset(
        {
            "values": (
                ("state", "compartment"),
                np.reshape([list(s["values"].values()) for s in states], (-1, len(names))),
            )
        }
        | {
            key: ("state", np.array([s[key] for s in states], float))
            for key in ("growth_rate", "frequency", "wavenumber")
        },
        {
            "state": np.array([state["name"] for state in states], str),
            "compartment": np.array(names),
        },
        setting.attributes("stability", scenario, assumed, noticed),
    )
    return make_answer(
        data.assign(spectra),
        _verdict(states),
        {"states": states},
        tables=[table],
        charts=charts if states else [],
    )


def _spectra(states: list[dict[str, Any]]) -> dict[str, xr.DataArray]:
    if not states:
        return {}
    rates = np.array([state["_modes"][1] for state in states])
    k = states[0]["_modes"][0]
    parts = {"mode_growth_rate": rates.real, "mode_frequency": abs(rates.imag)}
    return {name: xr.DataArray(values, {"k": k}, ("state", "k")) for name, values in parts.items()}


def _doubts(states: list[dict[str, Any]], domain: Domain) -> list[str]:
    found = []
    if any(state["_at_limit"] for state in states):
        found.append(
            "The fastest mode is the finest that the cells hold, so finer ones may be faster still."
        )
    if np.ptp(domain.density) > 0.01 * domain.density.mean():
        found.append(
            "The density varies in space, and these states are at its mean. Where it is higher or "
            "lower, the verdict may differ. Run the scenario to see."
        )
    if not all(domain.grid.periodic):
        found.append(
            "Between closed walls the modes are cosines, which leaves out how walls cut kernels "
            "and forces short."
        )
    return found


def rate_equations(scenario: ScenarioSpec) -> RateEquations:
    """Of the scenario's space, or of the well-mixed one that it coarsens to."""
    totals = resolve_initial(scenario.initial, scenario.model, scenario.space, whole=False).totals
    space = scenario.space
    if isinstance(space, Continuum):
        density = Structure(space).geometry.density
        space = with_density(space, np.full_like(density, density.mean()))
    while not isinstance(space, WellMixed):
        space = space.coarsen()
    model = scenario.model
    if model.tables.variables:
        model = model.bound(model.binding._replace(surroundings=surroundings_of(model, space)))
    return RateEquations(model.tables, Structure(space).geometry, totals)


def _refuse_uneven(scenario: ScenarioSpec) -> None:
    if not isinstance(scenario.space, Continuum):
        return
    model = scenario.model
    uneven = [f"formulas that name {each.column}" for each in model.attributes]
    uneven += ["barriers or a boundary"] if Structure(scenario.space).geometry.walls else []
    if isinstance(Structure(scenario.space).given["density"], str):
        uneven.append("a formula for the density")
    if uneven:
        raise EpispaceError(
            f"`stability` looks at uniform states, so it does not support {uneven[0]}. Leave that "
            "out, or run the scenario."
        )
    if any(TIME in each.names for each in model.movement.uneven.values()):
        raise EpispaceError("a diffusivity depends on `t`. Replace it by a constant.")


def _describe(steady: Steady, equations: RateEquations, names: tuple[str, ...]) -> dict[str, Any]:
    eigenvalues = equations.eigenvalues(steady.values)
    acting = eigenvalues[eigenvalues != 0]
    leading = complex(acting[0]) if len(acting) else 0j
    frequency = _frequency(acting, steady.values, equations)
    infected = equations.tables.infected
    return {
        "values": dict(zip(names, steady.values, strict=True)),
        "disease_free": infected.any() and steady.values.any() and not steady.values @ infected,
        "stable": leading.real <= 0,
        "kind": _kind(acting, frequency > 0, steady.isolated),
        "growth_rate": leading.real,
        "frequency": frequency,
        "wavenumber": 0.0,
        "period": 2 * math.pi / frequency if frequency else None,
        "eigenvalues": [{"real": each.real, "imag": each.imag} for each in eigenvalues],
        "isolated": steady.isolated,
        "_fastest": leading,
    }


def _frequency(eigenvalues: Floats, state: Floats, equations: RateEquations) -> float:
    """Of the waves that follow a disturbance; 0 if there are none.

    The last mode to fade may be a slow drift, such as that of the population over a lifetime. At
    a stable state with infection it does not hide faster modes that turn more than they fade.
    """
    if not len(eigenvalues):
        return 0.0
    infected = equations.tables.infected
    if eigenvalues[0].real >= 0 or (infected.any() and not state @ infected):
        return float(abs(eigenvalues[0].imag))
    population = equations.population_rate(state)
    if len(eigenvalues) > 1 and population and np.isclose(eigenvalues[0], population, 1e-3, 0):
        eigenvalues = eigenvalues[1:]
    ringing = eigenvalues[abs(eigenvalues.imag) > abs(eigenvalues.real)]
    turning = eigenvalues if eigenvalues[0].imag or not len(ringing) else ringing
    return float(abs(turning[0].imag))


def _kind(eigenvalues: Floats, turns: bool, isolated: bool) -> str:
    if not len(eigenvalues):
        return "neutral"
    growth = eigenvalues[0].real
    if growth == 0:
        return "centre"
    if growth > 0 and not turns and eigenvalues[-1].real < 0:
        return "saddle"
    stability = "unstable" if growth > 0 else "stable"
    if turns:
        return f"{stability} focus"
    return f"{stability} node" if isolated else stability


def _state_name(values: dict[str, float], infected: Bools) -> str:
    present = [name for name, value in values.items() if value > 0]
    if not present:
        return "empty"
    if len(present) == 1:
        return f"all-{present[0]}"
    if np.array(list(values.values())) @ infected:
        return "endemic"
    return "disease-free" if infected.any() else "mixed"


def _name_states(states: list[dict[str, Any]], equations: RateEquations) -> None:
    names = [_state_name(state["values"], equations.tables.infected) for state in states]
    for k, (state, name) in enumerate(zip(states, names, strict=True)):
        state["name"] = f"{name} {names[: k + 1].count(name)}" if names.count(name) > 1 else name


def _verdict(states: list[dict[str, Any]]) -> str:
    if not states:
        return "There is no steady state at this population."
    clauses = []
    for state in sorted(states, key=lambda each: not each["stable"])[:4]:
        kind = state["kind"]
        verb = "has" if kind.endswith("instability") else "is"
        clauses.append(f"the {_phrase(state, states)} {verb} {_with_article(kind)}{_waves(state)}")
    return capitalised("; ".join(clauses)) + "."


def _is_pure_and_healthy(state: dict[str, Any]) -> bool:
    """Programs look such a state up as "all-S", so only the words call it disease-free."""
    return bool(state["disease_free"] and state["name"].startswith("all-"))


def _phrase(state: dict[str, Any], states: list[dict[str, Any]]) -> str:
    name = state["name"]
    if state["disease_free"] and sum(each["disease_free"] for each in states) == 1:
        return "disease-free state"
    if _is_pure_and_healthy(state):
        return f"disease-free {name} state"
    return f"mixed {name} state" if state["disease_free"] else f"{name} state"


def _with_article(kind: str) -> str:
    if kind.endswith(("stable", "neutral")):
        return kind
    return f"an {kind}" if kind.startswith(("uns", "o")) else f"a {kind}"


def _waves(state: dict[str, Any]) -> str:
    if "mode" not in state or (state["stable"] and not state["wavenumber"]):
        return f", with waves of period {number(state['period'])}" if state["period"] else ""
    forms_pattern = not state["stable"] and state["wavenumber"] > 0
    return f", fastest at wavenumber {number(state['wavenumber'])}" if forms_pattern else ""


def _table(states: list[dict[str, Any]], names: tuple[str, ...]) -> Table:
    def spell(each: dict[str, float]) -> str:
        turn = f" ± {number(each['imag'])}i" if each["imag"] > 1e-12 else ""
        return number(round(each["real"], 12)) + turn

    rows = [
        [
            f"{state['name']} (disease-free)" if _is_pure_and_healthy(state) else state["name"],
            *(number(value, 4) for value in state["values"].values()),
            state["kind"],
            f"{spell({'real': state['growth_rate'], 'imag': abs(state['_fastest'].imag)})} at k = "
            f"{number(state['wavenumber'])}"
            if "mode" in state
            else listing(spell(each) for each in state["eigenvalues"] if each["imag"] >= -1e-12),
        ]
        for state in states
    ]
    return Table(
        "Steady states",
        [
            "State",
            *names,
            "Kind",
            "Fastest mode" if states and "mode" in states[0] else "Eigenvalues",
        ],
        rows,
    )


def _eigenvalue_chart(states: list[dict[str, Any]]) -> Chart:
    series = [
        Series(
            state["name"],
            [each["real"] for each in state["eigenvalues"]],
            [each["imag"] for each in state["eigenvalues"]],
            "o",
        )
        for state in states
    ]
    caption = (
        "A state is stable when none lies to the right of zero; a pair off the axis means waves."
    )
    return Chart("eigenvalues", "Eigenvalues", "Growth rate", "Angular frequency", series, caption)
