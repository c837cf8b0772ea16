"""The cures in errors about a model. One that names a value must be right when it is followed."""

import json
from collections.abc import Iterable, Sequence

from epispace.errors import suggestion
from epispace.model.infected import likely_infected
from epispace.model.transitions import Transition

# Words that their first letter stands for. "Symptomatic" is not S, nor is "Immune" I.
_USUAL_WORDS = ("susceptible", "exposed", "infect", "recovered", "removed", "vaccinated")


def infected_setting(transitions: Sequence[Transition], names: Sequence[str]) -> str | None:
    """The line to write, if the transitions point to one."""
    likely = likely_infected(transitions)
    listed = json.dumps([name for name in names if name in likely], ensure_ascii=False)
    return f"`infected = {listed}`" if likely else None


def compartment_suggestion(name: object, compartments: Iterable[str]) -> str:
    typed = str(name).lower()
    is_usual = typed.startswith(_USUAL_WORDS)
    return suggestion(
        typed, [c for c in compartments if len(c) > 1 or is_usual or c.lower() == typed]
    )


def size_in_rate(name: str, transition: Transition, per_contact: bool) -> str:
    """For a rate that uses the size of the compartment ``name``."""
    opening = " A rate is per individual"
    if not transition.catalyst and name in (transition.source, transition.parent):
        return f"{opening}, so leave the size of {name} out."
    if transition.catalyst and name in (transition.source, transition.catalyst):
        met = transition.catalyst
        exposure = f"the number of {met}"
        if per_contact:
            exposure = f'the share of {met} (the number, with `incidence = "density"`)'
        return (
            f"{opening}, and is multiplied by {exposure} already, so leave the size of {name} out."
        )
    if transition.source and not transition.catalyst:
        after = " + ".join(filter(None, (transition.target, name)))
        return (
            f"{opening}, and cannot use a compartment's size. Write a contact, "
            f'"{transition.source} + {name} -> {after}", whose rate is multiplied by the share of '
            f'{name}, or by their number with `incidence = "density"`.'
        )
    return f"{opening}, and cannot use a compartment's size."


def population_in_rate(name: str) -> str:
    return (
        f" If {name} is the population, leave it out: frequency incidence divides by that already. "
        "Otherwise give it a value there."
    )


def same_name(first: Transition, second: Transition) -> str:
    roles = ("source", "target", "catalyst", "parent")
    is_same_change = all(getattr(first, role) == getattr(second, role) for role in roles)
    label = 'each a label of its own, like "recovery: I -> R : gamma".'
    if is_same_change and not (first.duration or second.duration):
        return f"Add their rates into one, or give {label}"
    return f"Give {label}"
