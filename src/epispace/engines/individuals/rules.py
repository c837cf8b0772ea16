"""The model as the engines for individuals look it up: by compartment and catalyst."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Bools, Floats, Ints
from epispace._compiling import by_reference, inlined, interpreted, seldom
from epispace.engines.common.random import uniform
from epispace.model.tables import NOBODY, Tables


@by_reference
class Rules(NamedTuple):
    """Transitions, grouped by source and catalyst. The last catalyst, ``alone``, is none."""

    alone: int
    hazard: Floats  # [source, catalyst]: the group's total rate, per unit of contact weight
    leading: Ints  # [source, catalyst]: the group's first transition
    following: Ints  # per transition: the next of its group, or NOBODY
    share: Floats  # per transition: its chance, given that those before it were not chosen
    target: Ints  # per transition
    reach: Floats  # per compartment: the largest hazard that it puts on anybody
    exposed: Floats  # per compartment: the largest hazard that anybody puts on it
    inert: Bools  # per compartment: whether it neither changes nor changes others


@by_reference
class Roles(NamedTuple):
    """What `fill_rules` needs of the model, per transition."""

    source: Ints
    catalyst: Ints
    per_weight: Floats


def roles_for(tables: Tables, mean_contacts: float) -> Roles:
    per_weight = 1 / mean_contacts if tables.per_contact and mean_contacts else 1.0
    is_alone = tables.catalyst == NOBODY
    catalyst = np.where(is_alone, tables.compartments, tables.catalyst)
    return Roles(tables.source, catalyst, np.where(is_alone, 1.0, per_weight))


def rules_for(tables: Tables, mean_contacts: float) -> Rules:
    alone = tables.compartments
    count = len(tables.source)
    groups = alone, alone + 1
    rules = Rules(
        alone=alone,
        hazard=np.zeros(groups),
        leading=np.zeros(groups, np.int64),
        following=np.zeros(count, np.int64),
        share=np.zeros(count),
        target=tables.target,
        reach=np.zeros(alone),
        exposed=np.zeros(alone),
        inert=np.zeros(alone, bool),
    )
    interpreted(fill_rules)(rules, roles_for(tables, mean_contacts), tables.rates())
    return rules


@seldom
def fill_rules(rules: Rules, roles: Roles, rates: Floats) -> None:
    rules.hazard[:] = 0
    rules.leading[:] = NOBODY
    rules.reach[:] = 0
    rules.exposed[:] = 0
    rules.inert[:] = True
    for transition in range(len(rates) - 1, -1, -1):
        source = roles.source[transition]
        catalyst = roles.catalyst[transition]
        rate = rates[transition] * roles.per_weight[transition]
        if rate > 0:
            total = rules.hazard[source, catalyst] + rate
            rules.hazard[source, catalyst] = total
            rules.share[transition] = rate / total
            rules.following[transition] = rules.leading[source, catalyst]
            rules.leading[source, catalyst] = transition
            rules.inert[source] = False
            if catalyst != rules.alone:
                rules.reach[catalyst] = max(rules.reach[catalyst], total)
                rules.exposed[source] = max(rules.exposed[source], total)
                rules.inert[catalyst] = False


@inlined
def choose(rules: Rules, source: int, catalyst: int, stream: Array) -> int:
    """One transition of a group, in proportion to its rate."""
    transition = rules.leading[source, catalyst]
    while rules.following[transition] != NOBODY and uniform(stream) >= rules.share[transition]:
        transition = rules.following[transition]
    return transition
