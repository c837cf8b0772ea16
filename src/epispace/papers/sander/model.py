"""The paper's SZR model on a ring, its parameters, and its starts."""

from typing import Any

import numpy as np

import epispace as es

LENGTH = 10
CELLS = 256
RING = es.Continuum(LENGTH, CELLS)
STANDARD = {
    "alpha": 1,
    "beta": 0.1,
    "c": 0.2,
    "F": 0.03,
    "ell": 0.3,
    "D_S": 0.1,
    "D_Z": 0.05,
    "flee": 1,
}
NO_CURE = {"alpha": 0.005, "beta": 0.0095, "c": 0, "F": 0.01, "ell": 0.02}
SZR = es.Model(
    ["S + Z -> Z + Z : beta", "Z + S -> R + S : alpha", "R -> Z : 1", "Z -> S : c"],
    parameters=STANDARD,
    incidence="density",
    infected=["Z"],
    diffusion={"S": "D_S", "Z": "D_Z"},
    forces=[
        {"on": "S", "by": "Z", "strength": "flee", "range": 1},
        {"on": "Z", "by": "S", "strength": "-F", "range": "ell"},
    ],
)
PULSING = SZR.with_parameters(c=0.121, F=0.0322)


def random_start(susceptible: float, zombies: float) -> dict[str, Any]:
    return {"S": {"count": susceptible, "noise": 1}, "Z": {"count": zombies, "noise": 1}}


def cell_centres(cells: int) -> np.ndarray:
    return (np.arange(cells) + 0.5) * LENGTH / cells


def steady_states(model: es.Model, ring: es.Continuum) -> dict[str, dict[str, Any]]:
    """The uniform steady states and their linear stability, by name."""
    return {state["name"]: state for state in es.stability(model, ring).states}
