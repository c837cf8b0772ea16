"""Formulas among individuals: each person's own rates, durations and branches.

A group is the transitions with one source and one catalyst. `Rules` has its hazard at the bounds in
force, which hold for anybody; a person whose attributes give less is offered less.
"""

from epispace._arrays import Array
from epispace._compiling import as_index, inlined, seldom
from epispace.engines.common.durations import Durations, choose_branch, fit_durations
from epispace.engines.common.formulas.context import see_attributes
from epispace.engines.common.formulas.feedback import Feedback, is_accepted, own_bound
from epispace.engines.common.random import uniform
from epispace.engines.common.thinning import Thinning, accepts
from epispace.engines.individuals.rules import Roles
from epispace.model.tables import NOBODY

Group = tuple[int, int]


@inlined
def own_share(
    feedback: Feedback | None, thinning: Thinning, roles: Roles, group: Group, person: int
) -> float:
    """Of the group's hazard."""
    if feedback is None:
        return 1.0
    if not len(feedback.context.columns):
        return 1.0
    own, anybodys = _sums(feedback, thinning, roles, group, person)
    return own / anybodys if anybodys else 0.0


@seldom
def _sums(
    feedback: Feedback, thinning: Thinning, roles: Roles, group: Group, person: int
) -> tuple[float, float]:
    own = anybodys = 0.0
    for k in range(len(roles.source)):
        if (roles.source[k], roles.catalyst[k]) == group and thinning.bounds[k]:
            own += own_bound(feedback, thinning, k, person)
            anybodys += thinning.bounds[k]
    return own, anybodys


@inlined
def thinned(
    feedback: Feedback | None,
    thinning: Thinning,
    roles: Roles,
    proposal: tuple[int, int, float],
    stream: Array,
) -> int:
    """The transition that happens, or NOBODY. ``proposal`` has that of `choose`, who and when."""
    transition, person, now = proposal
    if feedback is not None:
        bound = thinning.bounds[transition]
        if len(feedback.context.columns):
            group = roles.source[transition], roles.catalyst[transition]
            transition, bound = _own_choice(feedback, thinning, roles, group, person, stream)
        if transition == NOBODY:
            return transition
        if thinning.rates.depends[transition]:
            happens = is_accepted(feedback, thinning, (transition, person, now, bound), stream)
            return transition if happens else as_index(NOBODY)
    return transition if accepts(thinning, transition, now, stream) else as_index(NOBODY)


@seldom
def _own_choice(
    feedback: Feedback, thinning: Thinning, roles: Roles, group: Group, person: int, stream: Array
) -> tuple[int, float]:
    """In proportion to the person's own bounds, in one pass."""
    chosen = as_index(NOBODY)
    total = chosen_bound = 0.0
    for k in range(len(roles.source)):
        if (roles.source[k], roles.catalyst[k]) == group and thinning.bounds[k]:
            bound = own_bound(feedback, thinning, k, person)
            total += bound
            if bound and (bound == total or uniform(stream) * total < bound):
                chosen, chosen_bound = k, bound
    return chosen, chosen_bound


@inlined
def fit_to_person(
    feedback: Feedback | None,
    thinning: Thinning,
    durations: Durations,
    entry: tuple[int, int, float],
) -> None:
    if feedback is not None:
        see_attributes(feedback.context, entry[1])
        fit_durations(durations, thinning.rates, feedback.context, entry)


@inlined
def branch_taken(
    feedback: Feedback | None,
    thinning: Thinning,
    durations: Durations,
    ring: tuple[int, int, float],
    stream: Array,
) -> int:
    if feedback is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if durations.branches[ring[0]] > 1:
            see_attributes(feedback.context, ring[1])
            return choose_branch(durations, thinning.rates, feedback.context, ring, stream)
    return ring[0]
