"""What a job takes for granted, in sentences that go with its result."""

from epispace.errors import listing, marked
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import Time
from epispace.spaces.structure import Structure


def assumptions(job: Job) -> list[str]:
    model, space = job.scenario.model, job.scenario.space
    family = job.scenario.structure.family
    found = [*space.assumptions, f"The population is {space.size:,.15g}."]
    if (model.tables.catalyst >= 0).any():
        found.append(_incidence(job))
    if model.known_infected:
        how = "" if model.infected_given else " (inferred; `infected` in the model changes that)"
        found.append(f"Counted as infected: {listing(model.known_infected)}{how}.")
    if job.task.problem.step:
        found.append(_describe_step(job))
    if family == "well-mixed" and model.movement.given:
        found.append(
            f"In a well-mixed space, {listing(map(marked, model.movement.given))} can have no "
            "effect."
        )
    found += [
        f"Each person's {key} is their {column}, and multiplies the hazard of every contact."
        for key, column in model.traits.items()
    ]
    if model.tables.has_durations:
        found.append("Those who start in a compartment with a duration have just entered it.")
        if any(each.parameters and (each.at or each.begins) for each in job.start.actions):
            found.append("A duration is drawn on entry, so a `set` leaves those under way alone.")
    if added := job.model.compartments[len(model.compartments) :]:
        found.append(f"No transition names {listing(added)}, so those moved there stay there.")
    if job.interventions and job.task.method.time is Time.STEPS and not job.task.problem.pace:
        found.append("Interventions act at the next multiple of the time step.")
    return [*found, describe_start(job)]


def _describe_step(job: Job) -> str:
    problem = job.task.problem
    if not problem.pace:
        at_most = "" if job.task.method.time is Time.STEPS else "at most "
        return f"The time step is {at_most}{problem.step:g}."
    if problem.tables.varies_in_time:
        return "The time step follows the rates, with a correction of second order."
    return f"The time step is at most {problem.step:.4g}, with a correction of second order."


def describe_start(job: Job) -> str:
    start = job.start
    names = job.model.compartments
    totals = [f"{n:,.10g} {name}" for name, n in zip(names, start.totals, strict=True) if n]
    is_drawn = job.task.method.stochastic and job.scenario.structure.family != "well-mixed"
    if any(start.noise):
        return (
            f"At time 0: {listing(totals)}, with noise from the seed {job.scenario.options.seed}."
        )
    by_chance = any(
        g.pool is None or g.number < job.scenario.structure.held(g.pool) for g in start.groups
    )
    afresh = ", drawn afresh for each run" if is_drawn and by_chance else ""
    return f"At time 0: {listing(totals)}{afresh}."


def _incidence(job: Job) -> str:
    space = job.scenario.space
    structure = Structure(space)
    is_textbook = structure.family == "well-mixed" and structure.given.get("mean_contacts") is None
    model = job.scenario.model
    is_contact = model.tables.catalyst >= 0
    if model.tables.makes_case[is_contact].all():
        hazard = "the force of infection"
        met = "infectious individuals"
    else:
        hazard = "the hazard of a contact"
        met = "individuals of the compartment that is met"
    share = f"the share of {met} among one's contacts"
    weight = f"the weight of contact with {met}"
    if model.incidence == "saturating" and structure.family == "patches":
        return f"Saturating incidence: {hazard} is 1 − (1 − rate / z)^(z × {share})."
    if model.incidence != "density":
        opening = f"Frequency incidence: {hazard} is the rate ×"
        if structure.capacity is not None:
            return f"{opening} {share}."
        if is_textbook:
            return f"{opening} the share of {met} in the population."
        return f"{opening} {weight}, over the mean contacts, {space.mean_contacts:.5g}."
    opening = f"Density incidence: {hazard} is the rate ×"
    if is_textbook:
        return f"{opening} the number of {met}."
    return f"{opening} {weight}. The mean contacts are {space.mean_contacts:.5g}."
