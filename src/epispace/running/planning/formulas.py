"""What can be told about a model's formulas before a run."""

import numpy as np

from epispace.engines.common.interventions.actions import CUT
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError, listing
from epispace.model.faults import fault_of, is_usable
from epispace.model.formulas.expression import TIME, Count, Values
from epispace.model.formulas.rewriting import plain_divisors
from epispace.model.tables import NOBODY, Tables
from epispace.model.unfolding import unfolded
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.strata import Strata

_AMONG_INDIVIDUALS = ("visits", "contacts", "network", "lattice")


def check_each_unit(tables: Tables, start: Start) -> None:
    """Refuse a formula of attributes alone that is unusable for any person or place."""
    if not tables.attributes:
        return
    values: Values = {**tables.parameters, **start.attributes}
    for each in unfolded(tables, stages=False, hops=True).tables.transitions:
        named = [name for formula in each.formulas for name in (*formula.names, *formula.variables)]
        if TIME in named or any(isinstance(name, Count) for name in named):
            continue
        is_bad = ~is_usable(each, values)
        if start.capacity is not None and each.source and not tables.diffuses:
            is_bad = is_bad & (start.capacity > 0)
        if is_bad.any():
            unit = int(is_bad.argmax())
            own = {name: column[unit] for name, column in start.attributes.items()}
            fault = fault_of(each, {**tables.parameters, **own})
            raise EpispaceError(f"{each.place}:{start.name_of(unit)} {fault}")


def stage_notices(tables: Tables) -> list[str]:
    """Stages keep each duration's mean and sd, which does not settle which of two ends first."""
    if not tables.has_durations:
        return []
    from epispace.scenario.solving.competing import races, wins_by_stages

    found = []
    for source, race in races(tables).items():
        if race is None:
            found.append(
                f"The ways out of {tables.names[source]} compete, and hidden stages may change how "
                'often each is taken. Check it with the "exact" method.'
            )
        for first, chance in race.wins.items() if race else ():
            if abs((staged := wins_by_stages(tables, first)) - chance) > 0.01 * max(chance, 0.01):
                found.append(
                    f"With hidden stages, {staged:.1%} take the {tables.transitions[first].place} "
                    f"in place of {chance:.1%}. Write its rivals as branches of one duration, or "
                    'use the "exact" method.'
                )
    return found


def formula_notices(scenario: ScenarioSpec) -> list[str]:
    """Where a formula is unlikely to do what was meant."""
    model = scenario.model
    found = []
    implied = {each.text: each for each in model.as_contacts if each not in model.resolved}
    family = scenario.structure.family
    for each in implied.values():
        contact = f'"{each.source} + {each.catalyst} -> {each.target} + {each.catalyst}"'
        if family in _AMONG_INDIVIDUALS:
            found.append(
                f"The {each.place} ignores who meets whom: {each.catalyst} there is the count in "
                f"the whole population. For infection along contacts, write {contact}."
            )
        elif family != "well-mixed" and each.catalyst not in model.reservoirs:
            kernel = scenario.structure.geometry.kernel  # type: ignore[union-attr]
            strata = scenario.structure.strata or Strata()
            if strata.contact and not model.attributes:
                found.append(
                    f"The {each.place} ignores the contact matrix. For infection by it, write "
                    f"{contact}."
                )
            elif (kernel.name != "local" or strata.commuting) and Count(
                each.catalyst
            ) in each.rate.variables:
                found.append(
                    f"The {each.place} ignores `contact`: {each.catalyst} there is that of one's "
                    f"own place. For infection from other places, write {contact}."
                )
    for each in model.resolved:
        is_divided = each.catalyst and plain_divisors(each.rate) & {Count(None), Count(None, True)}
        if is_divided and model.tables.per_contact and not each.branch:
            found.append(
                f"The {each.place} divides by N, which {model.incidence} incidence does already. "
                'Leave it out, or set `incidence = "density"`.'
            )
    found += [
        f"The {each.place} grows with the size of {name}, but a rate is for each individual. If it "
        f"is a total rate, divide it by count({name}). If not, write count({name}) for {name}."
        for each, name in model.capped_factors()
    ]
    cuts = [each.name for each in scenario.checked_interventions if each.effect == CUT]
    if cuts and implied:
        left = "nothing" if np.all(model.tables.catalyst == NOBODY) else "only the contacts"
        found.append(
            f"{listing(cuts)} can change {left}: infection that is written as a formula is no "
            'contact. To lower it, use `action = "set"`.'
        )
    return found
