"""Works out which compartments count as infected, from the transitions alone."""

from collections.abc import Iterable, Sequence

from epispace.model.transitions import Transition


def infer_infected(transitions: Sequence[Transition]) -> set[str] | None:
    """The infectious compartments and the stages that lead to them; None if that is ambiguous.

    A contact is an infection when whoever it changes can go on to become infectious without
    being met again. It is ambiguous when a contact is not of that kind, when the infectious can
    themselves be infected, and when those who stop being infectious can relapse.
    """
    contacts = [each for each in transitions if each.catalyst]
    infectious = {each.catalyst for each in contacts if each.catalyst}
    susceptible = {each.source for each in contacts if each.source}
    steps = [
        (each.source, each.target)
        for each in transitions
        if each.source and each.target and not each.catalyst and each.source not in susceptible
    ]
    leading = _reachable(infectious, [(end, start) for start, end in steps])
    entered = {each.target for each in contacts if each.target}
    if infectious & susceptible or any(each.target not in leading for each in contacts):
        return None
    if (_reachable(infectious, steps) & leading) - infectious:
        return None
    return (_reachable(entered, steps) & leading) | infectious


def _reachable(start: Iterable[str], steps: Sequence[tuple[str, str]]) -> set[str]:
    found = set(start)
    while more := {end for begin, end in steps if begin in found} - found:
        found |= more
    return found
