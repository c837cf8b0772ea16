"""Works out which compartments count as infected, from the transitions alone."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from epispace.model.formulas.expression import TIME, Count, Values
from epispace.model.transitions import Transition

Steps = Sequence[tuple[str, str]]


def with_implied_contacts(
    transitions: Sequence[Transition], parameters: Values, declared: Iterable[str]
) -> list[Transition]:
    """For inference only: ``S -> I : B / (K + B)`` is like a contact with B.

    That is so where a rate rises with a compartment to which its own target leads. Beside real
    contacts it must be one that they meet, or a reservoir: to imitate is no infection.
    """
    met = {each.catalyst for each in transitions if each.catalyst}
    found = []
    for each in transitions:
        others = [other for other in transitions if other.source != each.source]
        steps = [(o.source or o.parent or "", o.target or "") for o in others if not o.catalyst]
        led_to = _reachable([each.target or ""], steps)
        led_to &= {*met, *declared} if met else led_to
        causes = led_to & _raising(each, parameters) if each.source and not each.catalyst else ()
        found += [replace(each, catalyst=name) for name in sorted(causes)] or [each]
    return found


def _raising(transition: Transition, parameters: Values) -> set[str]:
    """The compartments whose first members raise its rate."""
    rate = transition.rate
    counts = [each for each in rate.variables if isinstance(each, Count)]

    def rate_with(name: str | None, time: float) -> float:
        present = {None: 1e6, transition.source: 1e6, name or "": 1e3}
        values = {each: present.get(each.compartment, 0.0) for each in counts}
        fixed = dict.fromkeys(rate.names, 0.5) | {k: v or 0.5 for k, v in parameters.items()}
        return float(rate({**dict.fromkeys(rate.variables, 1.0), **fixed, **values, TIME: time}))

    names = {each.compartment for each in counts if each.compartment} - {transition.source}
    times = 0.0, 3.3, 33.3, 133.3
    return {name for name in names if any(rate_with(name, t) > rate_with(None, t) for t in times)}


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


def likely_infected(transitions: Sequence[Transition], declared: Iterable[str] = ()) -> set[str]:
    """Where inference gives up: a set that each infection enters once, or none if none is safe.

    Those who shed into a reservoir count as infectious. A stage from which they relapse is out.
    """
    contacts = [each for each in transitions if each.catalyst]
    outside = reservoirs(transitions) | {*declared}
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
