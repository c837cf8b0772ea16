"""The ways out of a carrier that are no transition of the model: edges, transfers and moves."""

from collections.abc import Iterator

from epispace.engines.common.interventions.actions import MOVE
from epispace.model.tables import NOBODY
from epispace.running.planning.jobs import Job
from epispace.running.results.pathways import Link
from epispace.spaces.places.continuum import Domain
from epispace.spaces.places.strata import OUTSIDE

_UNSEEN = 1e-12  # a rate that the losses scale, and that does nothing until there are some


def edge_losses(job: Job | None, carriers: list[int], first_number: int) -> Iterator[Link]:
    """Through absorbing edges: as many as the flows leave unexplained."""
    for position, carrier in enumerate(carriers):
        if job and _held_at_edges(job, carrier) == {0}:
            changes = zip(job.model.flows, job.model.tables.change[:, carrier], strict=True)
            balance = {name: int(change) for name, change in changes if change}
            number = first_number + position
            yield Link("", position, NOBODY, True, False, _UNSEEN, number, balance=balance)


def uncounted_losses(job: Job | None, carriers: list[int]) -> Iterator[str]:
    """Each completes "It is approximate, because"."""
    if job is None:
        return
    names = job.model.tables.names
    for action in job.start.actions:
        is_ongoing = action.kind == MOVE and (action.rounds > 1 or action.interval)
        if is_ongoing and action.compartment in carriers:
            name = names[action.compartment]
            yield f"it leaves out that an intervention keeps moving people out of {name}"
    for carrier in carriers:
        if any(_held_at_edges(job, carrier)):
            yield (
                f"it leaves out those in {names[carrier]} who are lost through an edge. So cases "
                "may dwindle while it is above 1"
            )
    if (transfers := job.start.transfers) is not None:
        is_made = transfers.time <= job.task.problem.times[-1]
        if (is_made & (transfers.destination == OUTSIDE) & (transfers.number > 0)).any():
            yield (
                "it leaves out that transfers take cases out of the population. So cases may "
                "dwindle while it is above 1"
            )


def _held_at_edges(job: Job, carrier: int) -> set[float]:
    """The densities; 0 is an absorbing edge."""
    walls = job.geometry.walls if isinstance(job.geometry, Domain) else None
    name = job.model.tables.names[carrier]
    return {each.density for each in walls.edges if each.compartment == name} if walls else set()
