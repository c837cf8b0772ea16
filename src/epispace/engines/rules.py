"""The model as the engines for individuals look it up: by compartment and catalyst."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import inlined
from epispace.engines.random import uniform
from epispace.model.tables import NOBODY, Tables


class Rules(NamedTuple):
    """Transitions, grouped by source and catalyst. The last catalyst, ``alone``, is none."""

    alone: int
    hazard: Floats  # [source, catalyst]: the group's total rate, per unit of contact weight
    leading: Ints  # [source, catalyst]: the group's first transition
    following: Ints  # per transition: the next of its group, or NOBODY
    share: Floats  # per transition: its chance, given that those before it were not chosen
    target: Ints  # per transition
    reach: Floats  # per compartment: the largest hazard that it puts on anybody
    exposed: Bools  # per compartment: whether contact can change it
    inert: Bools  # per compartment: whether it neither changes nor changes others


def rules_for(tables: Tables, mean_contacts: float) -> Rules:
    alone = tables.compartments
    catalyst = np.where(tables.catalyst == NOBODY, alone, tables.catalyst)
    per_weight = 1 / mean_contacts if tables.per_contact and mean_contacts else 1.0
    rates = tables.rates() * np.where(catalyst == alone, 1, per_weight)
    hazard = np.zeros((alone, alone + 1))
    leading = np.full(hazard.shape, NOBODY)
    following, share = np.full(len(rates), NOBODY), np.ones(len(rates))
    for transition in np.flatnonzero(rates)[::-1]:
        group = tables.source[transition], catalyst[transition]
        hazard[group] += rates[transition]
        share[transition] = rates[transition] / hazard[group]
        following[transition], leading[group] = leading[group], transition
    reach = hazard[:, :alone].max(axis=0)
    exposed = hazard[:, :alone].max(axis=1) > 0
    inert = ~hazard.any(axis=1) & (reach == 0)
    return Rules(alone, hazard, leading, following, share, tables.target, reach, exposed, inert)


@inlined
def choose(rules: Rules, source: int, catalyst: int, stream: Array) -> int:
    """One transition of a group, in proportion to its rate."""
    transition = rules.leading[source, catalyst]
    while rules.following[transition] != NOBODY and uniform(stream) >= rules.share[transition]:
        transition = rules.following[transition]
    return transition
