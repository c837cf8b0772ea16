"""The rate law of a well-mixed population, from which its drift and noise follow."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined
from epispace.model.tables import NOBODY, Tables
from epispace.spaces.geometry import Mixing


class MassAction(NamedTuple):
    """A transition happens at rate × weight × x[acting] × (x[met] - itself) × x[per].

    The vector x holds the counts, then 1, then 1 / the number of contacts. ``itself`` is 1 where
    a compartment meets its own kind, and applies only to whole individuals.
    """

    weight: Floats
    acting: Ints
    met: Ints
    itself: Floats
    per: Ints
    excluded: float


def mass_action(tables: Tables, mixing: Mixing) -> MassAction:
    one, is_contact = tables.compartments, tables.catalyst != NOBODY
    acting = np.maximum(tables.source, tables.parent)
    # Frequency incidence cancels the weight, unless nobody meets at all.
    weight = float(mixing.weight > 0) if tables.per_contact else mixing.weight
    return MassAction(
        weight=np.where(is_contact, weight, 1.0),
        acting=np.where(acting == NOBODY, one, acting),
        met=np.where(is_contact, tables.catalyst, one),
        itself=(is_contact & (tables.catalyst == tables.source)).astype(float),
        per=np.where(is_contact & tables.per_contact, one + 1, one),
        excluded=float(mixing.excluded),
    )


def flow_rates(
    law: MassAction,
    rates: Floats,
    counts: Floats,
    *,
    met: Floats | None = None,
    whole: bool = False,
) -> Floats:
    """How often each transition happens. Compartments, and transitions, are the last axis.

    ``met`` is the state of those who are met, where contact reaches beyond ``counts``' own place.
    It is analytic in both, so a complex step gives its derivative to rounding.
    """
    met = counts if met is None else met
    contacts = met.sum(axis=-1, keepdims=True) - law.excluded
    least = max(law.excluded, 1e-300)
    contacts = np.where(contacts.real > least, contacts, least)
    own, others = (
        np.concatenate([x, np.ones_like(contacts), 1 / contacts], -1) for x in (counts, met)
    )
    catalysts = others[..., law.met] - law.itself if whole else others[..., law.met]
    return rates * law.weight * own[..., law.acting] * (catalysts * others[..., law.per])


@inlined
def whole_flow_rates(law: MassAction, rates: Floats, x: Floats, out: Floats) -> float:
    """The same inside a kernel, among whole individuals. Gives their sum."""
    contacts, total = -law.excluded, 0.0
    for c in range(len(x) - 2):
        contacts += x[c]
    x[len(x) - 1] = 1 / max(contacts, law.excluded, 1e-300)
    for k in range(len(out)):
        met = max(x[law.met[k]] - law.itself[k], 0.0) * x[law.per[k]]
        out[k] = rates[k] * law.weight[k] * x[law.acting[k]] * met
        total += out[k]
    return total
