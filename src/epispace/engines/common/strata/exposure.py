"""Sums the exposures of a `Force`: gather, mix, and bring home."""

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import as_index, inlined, seldom, unsigned
from epispace.engines.common.row_sums import weighted_sum
from epispace.engines.common.strata.force import Force

_ONE = unsigned(1)


@seldom
def count_met(force: Force) -> None:
    """From the people of each cell, in ``work[0]``."""
    _gather(force, force.work[0], force.met)


@seldom
def expose(force: Force, channel: int) -> None:
    """From the catalysts of each cell, in ``work[0]``."""
    catalysts = force.work[0]
    places, groups = catalysts.shape
    for each in range(force.members[0]):
        chosen, present = catalysts, force.present[channel, each]
        stays = force.commutes and force.is_reservoir[channel]
        if force.members[0] > 1 or stays:
            chosen = present if stays else force.work[2]
            for place in range(unsigned(places)):
                for group in range(unsigned(groups)):
                    is_in = force.class_of[place * unsigned(groups) + group] == each
                    chosen[place, group] = catalysts[place, group] * is_in
        if not stays:
            _gather(force, chosen, present)
    mix(force, channel, (as_index(0), places))
    bring_home(force, channel, (as_index(0), places))


@inlined
def is_one_matrix(force: Force, channel: int) -> bool:
    """Whether there is one place, whose people all meet by one matrix."""
    is_one = len(force.met) == 1 and force.members[0] == 1 and not force.commutes
    return is_one and not (force.is_reservoir[channel] or force.leaves_out_self[channel])


@inlined
def expose_by_matrix(force: Force, channel: int, catalysts: Floats) -> None:
    """`expose` in that case, where its calls would cost more than its sums."""
    density, felt = force.work[1, 0], force.felt[0, channel, 0, 0]
    groups = unsigned(len(felt))
    for group in range(unsigned(groups)):
        met = max(force.met[0, group], 1e-300) if force.divides else 1.0
        density[group] = force.weight[0] * catalysts[group] / met
    weighted_sum(felt, force.mixing[channel, 0, 0], None, density)
    for group in range(unsigned(groups)):
        force.exposure[group, unsigned(channel)] = felt[group]


@seldom
def _gather(force: Force, amounts: Floats, out: Floats) -> None:
    places, groups = amounts.shape
    everywhere = as_index(0), places
    if not force.commutes:
        sum_rows(force.first[0], force.other, force.weight, everywhere, amounts, out)
        return
    home, leaving, entering = force.travel[0], force.travel[1], force.travel[2]
    mobile = force.work[1]
    for place in range(unsigned(places)):
        for group in range(unsigned(groups)):
            mobile[place, group] = leaving[place, group] * amounts[place, group]
    sum_rows(force.first[0], force.other, force.weight, everywhere, mobile, out)
    for site in range(unsigned(places)):
        for group in range(unsigned(groups)):
            residents = home[site, group] * amounts[site, group]
            out[site, group] = residents + entering[site, group] * out[site, group]


@seldom
def mix(force: Force, channel: int, sites: tuple[int, int]) -> None:
    """What each group feels at a range of sites."""
    classes, groups = force.members[0], force.met.shape[1]
    met, density, part = force.met, force.work[1, 0], force.work[2, 0]
    is_reservoir = force.is_reservoir[channel]
    for site in range(sites[0], sites[1]):
        divisor = 1.0
        if is_reservoir and force.per_contact:
            divisor = 0.0
            for group in range(unsigned(groups)):
                divisor += met[site, group]
        for other in range(classes):
            present = force.present[channel, other, site]
            if force.divides and not is_reservoir:
                for group in range(unsigned(groups)):
                    density[group] = present[group] / max(met[site, group], 1e-300)
            else:
                for group in range(unsigned(groups)):
                    density[group] = present[group] / max(divisor, 1e-300)
            for one in range(classes):
                felt = force.felt[0, channel, one, site]
                weighted_sum(
                    part if other else felt, force.mixing[channel, one, other], None, density
                )
                for group in range(unsigned(groups * (other > 0))):
                    felt[group] += part[group]
        for one in range(classes * force.commutes):
            at_home, by_visitors = (
                force.felt[0, channel, one, site],
                force.felt[1, channel, one, site],
            )
            for group in range(unsigned(groups)):
                by_visitors[group] = at_home[group] * force.travel[2, site, group]


@seldom
def bring_home(force: Force, channel: int, places: tuple[int, int]) -> None:
    """The exposure of the residents of a range of places."""
    groups = force.met.shape[1]
    home, leaving, abroad = force.travel[0], force.travel[1], force.work[1]
    is_one = force.members[0] == 1
    for each in range(force.members[0]):
        at_home = force.felt[0, channel, each]
        if force.commutes:
            by_visitors = force.felt[1, channel, each]
            sum_rows(force.first[1], force.other, force.weight, places, by_visitors, abroad)
            for place in range(unsigned(places[0]), unsigned(places[1])):
                for group in range(unsigned(groups)):
                    at = place, group
                    abroad[at] = home[at] * at_home[at] + leaving[at] * abroad[at]
        found, exposure = abroad if force.commutes else at_home, force.exposure[:, channel]
        for place in range(unsigned(places[0]), unsigned(places[1])):
            for group in range(unsigned(groups)):
                cell = place * unsigned(groups) + group
                if is_one or force.class_of[cell] == each:
                    exposure[cell] = found[place, group]
    if force.leaves_out_self[channel]:
        _leave_out_self(force, channel, places)


@seldom
def _leave_out_self(force: Force, channel: int, places: tuple[int, int]) -> None:
    groups = force.met.shape[1]
    for place in range(places[0], places[1]):
        for group in range(groups):
            cell = place * groups + group
            own = 0.0
            for k in range(force.first[1, place] - force.commutes, force.first[1, place + 1]):
                site, weight = visit(force, k, place, group)
                met = max(force.met[site, group], 1e-300) if force.divides else 1.0
                own += weight * (weight if force.commutes else site == place) / met
            each = force.class_of[cell]
            own *= force.mixing[channel, each, each, group, group]
            # One who is alone must be left with nothing, whatever the rounding.
            force.exposure[cell, channel] = max(
                force.exposure[cell, channel] - own * (1 + 1e-9), 0.0
            )


@inlined
def visit(force: Force, k: int, place: int, group: int) -> tuple[int, float]:
    """A site at which a cell's members count, and by how much. Commuters' homes come at k - 1."""
    if k < force.first[1, place]:
        return place, force.travel[0, place, group]
    site = as_index(force.other[k])
    return site, force.weight[k] * force.travel[1, place, group] * force.travel[2, site, group]


@seldom
def sum_rows(
    first: Ints, index: Array, weight: Floats, rows: tuple[int, int], values: Floats, out: Floats
) -> None:
    """Some rows of a sparse matrix × [place, group]."""
    for row in range(unsigned(rows[0]), unsigned(rows[1])):
        begin, end = first[row], first[row + _ONE]
        weighted_sum(out[row], values, index[begin:end], weight[begin:end])
