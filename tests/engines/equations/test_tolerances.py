"""Long chains, whose ends fill from nothing, where infection may return."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epispace as es

STAGES = 12
HIDDEN = ["S + I -> E + I : 0.55", "E -> I : after gamma(mean=3, shape=12)", "I -> R : 0.25"]
WRITTEN = [
    "S + I -> E0 + I : 0.55",
    *(f"E{k} -> {f'E{k + 1}' if k < STAGES - 1 else 'I'} : 4" for k in range(STAGES)),
    "I -> R : 0.25",
]
SPACES = {
    "well-mixed": lambda: es.WellMixed(500),
    "groups": lambda: es.Groups({"a": 250, "b": 250}, contact=[[1, 1], [1, 1]]),
    "patches": lambda: es.Patches(shape=(2, 1), per_patch=250),
}


def by_scipy(by, lasts, until):
    def slope(_, y, beta):
        flows = np.array([beta * y[0] * y[-1] / 500, *(4 * y[1:-1]), 0.25 * y[-1]])
        return np.append(0, flows[:-1]) - flows

    state = np.array([490.0, *np.zeros(STAGES), 10])
    for span, beta, atol in (
        ((0, 10), 0.55, 1e-14),
        ((10, 10 + lasts), 0.55 * (1 - by), 1e-60),
        ((10 + lasts, until), 0.55, 1e-60),
    ):
        state = solve_ivp(slope, span, state, "DOP853", args=(beta,), rtol=1e-10, atol=atol).y[
            :, -1
        ]
    return 500 - state[0]


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("lines", [HIDDEN, WRITTEN])
@pytest.mark.parametrize(("by", "lasts", "until"), [(0.3, 40, 100), (1, 200, 660)])
def test_a_long_chain_is_solved_and_its_trace_returns_on_time(space, lines, by, lasts, until):
    """After the long closure a trace of 1e-21 regrows, and the run ends during its wave."""
    cut = {"action": "cut", "by": by, "at": 10, "lasts": lasts}
    options = {"initial": {"I": 10}, "until": until, "method": "deterministic"}
    result = es.simulate(es.Model(lines), SPACES[space](), interventions=[cut], **options)
    assert result.cases.item() == pytest.approx(by_scipy(by, lasts, until), rel=1e-3)
