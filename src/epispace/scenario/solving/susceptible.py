"""The population in which R₀ is counted: that of the start, with nobody infected or immune."""

import numpy as np

from epispace._arrays import Bools, Floats
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY, Tables


def can_be_infected(model: ModelSpec) -> Bools:
    """Per compartment. The recovered do not count, if another catches the same more easily."""
    tables = model.tables
    is_caused = (tables.catalyst != NOBODY) | tables.depends
    sources = tables.source[tables.makes_case & is_caused & (tables.source != NOBODY)]
    if not (model.infected and len(sources)):
        raise EpispaceError(
            'the model has no infection, such as "S + I -> I + I : beta", so it has no R₀.'
        )
    found = np.isin(np.arange(tables.compartments), sources)
    infections = np.flatnonzero(tables.makes_case & is_caused & (tables.source != NOBODY))
    rates = tables.mean_rates()
    recovered = tables.target[(tables.rise < 0) & (tables.target != NOBODY)]
    for k in infections[np.isin(tables.source[infections], recovered)]:
        alike = infections[tables.target[infections] == tables.target[k]]
        ease = np.bincount(tables.source[alike], rates[alike])
        found[tables.source[k]] &= ease[tables.source[k]] == ease.max()
    return found


def all_susceptible(tables: Tables, start: Start, is_susceptible: Bools) -> Floats:
    """[compartment, place]. The others join the susceptible, in proportion to those."""
    amounts = start.totals[:, None] if start.capacity is None else start.expected()
    kept = amounts * is_susceptible[:, None]
    mix = kept.sum(axis=1) if kept.any() else np.eye(len(kept))[is_susceptible.argmax()]
    others = amounts[tables.people & ~is_susceptible].sum(axis=0)
    return kept + np.outer(mix / mix.sum(), others)
