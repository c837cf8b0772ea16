"""What a job takes for granted, in sentences that go with its result."""

from epispace.engines.common.strata.transfers import newborn_compartment
from epispace.errors import counted, listing, marked
from epispace.model.formulas.expression import Count
from epispace.model.surroundings import SHARE
from epispace.model.unfolding import unfolded
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import Time
from epispace.running.planning.transfers import describe_clock
from epispace.running.results.response import response_assumptions
from epispace.scenario.earlier import GoingOn
from epispace.spaces.places.strata import OUTSIDE, Strata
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
    found += _on_strata(job) + _on_draws(job)
    if family in ("well-mixed", "groups") and model.movement.given:
        found.append(
            f"In a {family} space, {listing(map(marked, model.movement.given))} can have no effect."
        )
    found += [
        f"Each person's {key} is {'drawn for each run from' if key in model.drawn else 'their'} "
        f"{text}, and multiplies the hazard of every contact."
        for key, text in model.traits.items()
    ]
    found += [*formula_assumptions(job), *stage_assumptions(job)]
    if model.calendar.start:
        is_timed = family in ("contacts", "visits")
        also = ", and the beginning of the log, whatever dates that has" if is_timed else ""
        found.append(f"Time 0 is {model.calendar.spell(0)}{also}.")
    if model.tables.has_durations:
        found.append("Those who start in a compartment with a duration have just entered it.")
        sets = any(each.parameters and (each.at or each.begins) for each in job.start.actions)
        if sets and job.task.method.has_timers:
            found.append("A duration is drawn on entry, so a `set` leaves those under way alone.")
    if added := job.model.compartments[len(model.compartments) :]:
        found.append(f"No transition names {listing(added)}, so those moved there stay there.")
    if job.interventions and job.task.method.time is Time.STEPS and not job.task.problem.pace:
        found.append("Interventions act at the next multiple of the time step.")
    return [*found, *response_assumptions(job), describe_start(job)]


def _on_draws(job: Job) -> list[str]:
    if not (draws := job.task.method.draws):
        return []
    found = [f"Drawn for each run: {'; '.join(f'{name}, {each.words}' for name, each in draws)}."]
    if target := job.scenario.model.target:
        found.append(
            f"{target.name} is solved for at their medians and then held, so R₀ differs among runs."
        )
    return found


def _on_strata(job: Job) -> list[str]:
    strata = job.scenario.structure.strata or Strata()
    model = job.model
    found = []
    if (
        strata.contact
        and not model.tables.people[model.tables.catalyst[model.tables.catalyst >= 0]].all()
    ):
        found.append("All the groups of a place share its reservoirs, whatever their contacts.")
    if strata.migrates and model.declared_reservoirs:
        found.append("Migration moves people, and no reservoir.")
    if strata.transfers is not None and len(strata.transfers.time):
        found.append(describe_clock(job.scenario, strata.transfers))
        if (strata.transfers.origin == OUTSIDE).any():
            newborn = model.compartments[newborn_compartment(model.tables)]
            found.append(f"Those whom a transfer brings from outside enter {newborn}.")
    return found


def formula_assumptions(job: Job) -> list[str]:
    model = job.scenario.model
    around = model.binding.surroundings
    found = []
    if model.declared_reservoirs:
        found.append(
            f"What is in {listing(model.declared_reservoirs)} is not part of the population."
        )
    if around is None:
        return found
    if around.is_averaged and model.attributes:
        names = listing(dict.fromkeys(each.column for each in model.attributes))
        among = "When well mixed" if around.membership is None else "In each group"
        found.append(
            f"{among}, formulas take the mean over people of {names}, and for a test of "
            "that the share of people for whom it holds."
        )
    named = {v for _, formula in model.formulas() for v in formula.variables}
    local = sorted(str(each) for each in named if isinstance(each, Count) and not each.is_total)
    family = job.scenario.structure.family
    if local and around.local_scale != 1:
        found.append(
            f"In a {family} space, formulas take {listing(local)} as the finer space would in one "
            f"of its places: {around.local_scale:.4g} × what this one counts."
        )
    elif local and around.origin_groups > 1:
        found.append(
            "In formulas, a count is over all the groups of one's place, and own(…) is that of "
            "one's own group."
        )
    elif local and family in ("patches", "continuum"):
        own = "count in one's own patch" if family == "patches" else "density at one's own point"
        found.append(f"Formulas take {listing(local)} as the {own}; total(…) would be everybody.")
    if around.groups > 1:
        found += [
            f"The rate of the {each.place} is for each "
            + (
                "place, and is shared among its groups by their sizes at the start."
                if SHARE in each.rate.variables
                else "group that starts with people."
            )
            for each in model.tables.transitions
            if each.arrives_everywhere and not each.branch
        ]
    elif family in ("patches", "continuum"):
        unit = "patch that starts with people" if family == "patches" else "unit of length or area"
        found += [
            f"The rate of the {each.place} names something local, so it is for each {unit}."
            for each in model.tables.transitions
            if each.arrives_everywhere and not each.branch
        ]
    return found


def stage_assumptions(job: Job) -> list[str]:
    tables = job.task.problem.tables
    if job.task.method.has_timers or not tables.has_durations:
        return []
    found = []
    values = tables.typical
    for k, chain in unfolded(tables, stages=True, hops=False).chains.items():
        each = tables.transitions[k]
        assert each.duration is not None
        mean = each.duration.mean(values)
        line = f"The {job.task.method.name} method runs the {each.place} as "
        line += counted(len(chain.onward), "hidden stage")
        if all(formula.is_constant for formula in each.duration.arguments):
            line += f", with mean {mean:.4g} and sd {mean * chain.spread:.4g}"
            if abs((asked := each.duration.spread(values) ** 0.5) - chain.spread) > 1e-6:
                line += f" in place of {mean * asked:.4g}"
        else:
            line += f", with sd = {chain.spread:.3g} × a mean that follows its formula at all times"
        found.append(f"{line}.")
    if any(each.parameters for each in job.start.actions):
        found.append(
            "A `set` changes the pace of hidden stages at once, and keeps their sd / mean."
        )
    return found


def _describe_step(job: Job) -> str:
    problem = job.task.problem
    if not problem.pace:
        at_most = "" if job.task.method.time is Time.STEPS else "at most "
        return f"The time step is {at_most}{problem.step:g}."
    if problem.tables.varies_in_time or problem.tables.depends.any():
        return "The time step follows the rates, with a correction of second order."
    return f"The time step is at most {problem.step:.4g}, with a correction of second order."


def describe_start(job: Job) -> str:
    start = job.start
    names = job.model.compartments
    totals = [f"{n:,.10g} {name}" for name, n in zip(names, start.totals, strict=True) if n]
    if isinstance(earlier := job.scenario.initial, GoingOn):
        rounded = [f"{n:,.6g} {name}" for name, n in zip(names, start.totals, strict=True) if n]
        each = "Run k goes on from run k of" if earlier.runs > 1 else "The runs go on from"
        if not job.task.method.stochastic and earlier.runs > 1:
            each = "The equations go on from the mean of"
        return (
            f"{each} an earlier result, at {job.model.calendar.spell(earlier.time)}, which then "
            f"averages {listing(rounded)}. Flows count from then; cases and the peak include the "
            "earlier runs."
        )
    is_drawn = job.task.method.has_chance and job.scenario.structure.family != "well-mixed"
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
    if structure.strata is not None and structure.strata.contact is not None:
        each = f"the rate × Σ over groups of (contacts with it × its share of {met})"
        if model.incidence == "density":
            return f"Density incidence: {hazard} is {each}."
        mean = f"{space.mean_contacts:.5g}"
        return f"Frequency incidence: {hazard} is {each}, over the mean contacts, {mean}."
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
