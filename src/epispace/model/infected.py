"""Works out which compartments count as infected, from the transitions alone."""

from collections.abc import Iterable, Sequence

from epispace.model.transitions import Transition

Steps = Sequence[tuple[str, str]]


def infer_infected(transitions: Sequence[Transition]) -> set[str] | None:
    """The infectious compartments and the stages that lead to them; None if that is ambiguous.

    A contact is an infection when whoever it changes can go on to become infectious without
    being met again. It is ambiguous when a contact is not of that kind, when the infectious can
    themselves be infected, and when those who stop being infectious can relapse.
    """
    contacts = [each for each in transitions if each.catalyst]
    infectious = {each.catalyst for each in contacts if each.catalyst}
    susceptible = {each.source for each in contacts if each.source}
    steps = _steps_alone(transitions, susceptible)
    leading = _reachable(infectious, _backwards(steps))
    entered = {each.target for each in contacts if each.target}
    if infectious & susceptible or any(each.target not in leading for each in contacts):
        return None
    if (_reachable(infectious, steps) & leading) - infectious:
        return None
    return (_reachable(entered, steps) & leading) | (infectious - reservoirs(transitions))


def likely_infected(transitions: Sequence[Transition]) -> set[str]:
    """Where inference gives up: a set that each infection enters once, or none if none is safe.

    Those who shed into a reservoir count as infectious. A stage from which they relapse is out.
    """
    contacts = [each for each in transitions if each.catalyst]
    outside = reservoirs(transitions)
    shedding = {each.parent for each in transitions if each.parent and each.target in outside}
    infectious = ({each.catalyst for each in contacts if each.catalyst} | shedding) - outside
    steps = _steps_alone(transitions, {each.source for each in contacts} - infectious)
    leading = _reachable(infectious, _backwards(steps))
    infections = [each for each in contacts if each.target in leading]
    entered = {each.target for each in infections if each.target}
    onward = [(start, end) for start, end in steps if start not in infectious]
    incubating = _reachable(entered, onward) & leading
    later = _reachable(entered, steps) & leading
    relapsing = {
        name
        for name in later - incubating - infectious
        if name in _reachable([end for start, end in steps if start == name], steps)
    }
    found = later - relapsing
    return set() if any(each.source in found for each in infections) else found


def reservoirs(transitions: Sequence[Transition]) -> set[str]:
    """Compartments that hosts shed into and catch infection from, but never enter, like water."""
    moves = [(each.source, each.target) for each in transitions if each.source and each.target]
    joined = [*moves, *_backwards(moves)]
    hosts = _reachable([e.source for e in transitions if e.catalyst and e.source], joined)
    shed = [e.target for e in transitions if e.target and e.parent in hosts]
    met = [each.catalyst for each in transitions if each.catalyst]
    return (_reachable(shed, joined) & _reachable(met, joined)) - hosts


def _steps_alone(transitions: Sequence[Transition], but_from: Iterable[str | None]) -> Steps:
    """The changes of compartment that need no contact."""
    left_out = set(but_from)
    return [
        (each.source, each.target)
        for each in transitions
        if each.source and each.target and not each.catalyst and each.source not in left_out
    ]


def _backwards(steps: Steps) -> Steps:
    return [(end, start) for start, end in steps]


def _reachable(start: Iterable[str], steps: Steps) -> set[str]:
    found = set(start)
    while more := {end for begin, end in steps if begin in found} - found:
        found |= more
    return found
