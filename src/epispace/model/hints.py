"""The cures in errors about a model. One that names a value must be right when it is followed."""

import json
from collections.abc import Iterable, Sequence

from epispace.errors import EpispaceError, suggestion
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
    """For a rate with its own source, catalyst or parent as a factor."""
    already = ""
    if met := transition.catalyst:
        exposure = f"the number of {met}"
        if per_contact:
            exposure = f'the share of {met} (the number, with `incidence = "density"`)'
        already = f", and is multiplied by {exposure} already"
    return (
        f"its rate has the factor {name}. A rate is per individual{already}, so leave the size of "
        f"{name} out. If each one's rate really grows with that size, write count({name})."
    )


def distinct_names(transitions: Sequence[Transition]) -> tuple[str, ...]:
    names: dict[str, Transition] = {}
    for each in transitions:
        if each.name in names:
            cure = _same_name(names[each.name], each)
            raise EpispaceError(f'two transitions are called "{each.name}". {cure}')
        names[each.name] = each
    return tuple(names)


def _same_name(first: Transition, second: Transition) -> str:
    roles = ("source", "target", "catalyst", "parent")
    is_same_change = all(getattr(first, role) == getattr(second, role) for role in roles)
    label = 'each a label of its own, like "recovery: I -> R : gamma".'
    if is_same_change and not any(each.duration or each.shares for each in (first, second)):
        return f"Add their rates into one, or give {label}"
    return f"Give {label}"
