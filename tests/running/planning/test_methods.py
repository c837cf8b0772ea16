"""What the support table says of each method is so."""

import typing

import numpy as np
import pytest

import epispace as es
from epispace.running.planning.methods import METHODS, Feature, State, Time
from epispace.spaces.structure import Structure
from support import random_log, random_network, sir

SPACES = {
    "visits": lambda: es.Town(100),
    "contacts": random_log,
    "network": random_network,
    "lattice": lambda: es.Lattice((6, 6)),
    "patches": lambda: es.Patches(3, per_patch=30),
    "groups": lambda: es.Groups({"young": 40, "old": 60}, contact=[[5, 3], [2, 3]]),
    "continuum": lambda: es.Continuum(10, 8, density=10),
    "well-mixed": lambda: es.WellMixed(100),
}
pytestmark = pytest.mark.parametrize("method", METHODS, ids=lambda m: f"{m.space} {m.name}")


def test_its_engine_takes_the_geometry_of_its_space(method):
    taken = next(iter(typing.get_type_hints(method.bare_engine).values()))
    assert isinstance(Structure(SPACES[method.space]()).geometry, taken)


def test_it_is_what_it_says(method):
    options = {"initial": {"I": 10}, "until": 5, "method": method.name}
    one, other = (es.simulate(sir(), SPACES[method.space](), seed=k, **options) for k in (1, 2))
    assert one.counts.equals(other.counts) == (method.time is Time.EQUATIONS)
    assert np.all(one.counts % 1 == 0) == (method.state is not State.AMOUNTS)
    assert (method.step_rule is not None) == (method.time is Time.STEPS)
    assert Feature.STEP in method.features or method.step_rule is None


def test_a_cut_of_everybody_reaches_the_population(method):
    space, plan = SPACES[method.space](), [{"action": "cut", "by": 0.5, "at": 1}]
    options = {"initial": {"I": 10}, "until": 5, "method": method.name, "seed": 1}
    result = es.simulate(sir(), space, interventions=plan, **options)
    assert result.intervention_reach.item() == pytest.approx(space.size)
