"""Susceptibility and infectiousness that are drawn for each person in each run.

Each draw has a stream of its own, fixed by the run and the person. So infectiousness can wait until
an outbreak touches somebody, and strategies are compared on the same people.
"""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats, Ints
from epispace._compiling import by_reference, inlined, interpreted, seldom
from epispace.engines.common.durations import draw, natural
from epispace.engines.common.random import bits, new_stream, start_stream
from epispace.engines.common.start import Start
from epispace.model.tables import NOBODY, Tables
from epispace.model.traits import TRAITS

SUSCEPTIBILITY, INFECTIOUSNESS = range(2)


@by_reference
class Traits(NamedTuple):
    susceptibility: Floats  # per person; empty if all are equal
    infectiousness: Floats
    most: Floats  # of each; if infectiousness is drawn, among the touched


@by_reference
class Variation(NamedTuple):
    form: Ints  # per trait; NOBODY unless it is drawn
    arguments: Floats
    key: Array  # of this run
    stream: Array


def traits_for(tables: Tables, start: Start) -> Traits:
    given = start.traits or [np.ones(start.size if tables.drawn_traits else 0)] * 2
    own = [
        each.copy() if key in tables.drawn_traits else each
        for key, each in zip(TRAITS, given, strict=True)
    ]
    return Traits(own[0], own[1], np.array([each.max(initial=0) for each in own], float))


def variation_for(tables: Tables) -> Variation:
    found = Variation(np.full(2, NOBODY), np.zeros((2, 2)), np.zeros(2, np.uint64), new_stream())
    for trait, key in enumerate(TRAITS):
        if drawn := tables.drawn_traits.get(key):
            first, second, *_ = [np.float64(f(tables.parameters)) for f in drawn.arguments * 2]
            found.form[trait] = drawn.form
            with np.errstate(all="ignore"):
                found.arguments[trait] = interpreted(natural)(drawn.form, first, second)
    return found


@inlined
def draw_people(variation: Variation | None, traits: Traits, key: Array, run: int) -> None:
    if variation is not None:
        _draw_people(variation, traits, key, run)


@seldom
def _draw_people(variation: Variation, traits: Traits, key: Array, run: int) -> None:
    start_stream(variation.stream, key, -1 - run)
    variation.key[0], variation.key[1] = bits(variation.stream), bits(variation.stream)
    if variation.form[INFECTIOUSNESS] != NOBODY:
        traits.most[INFECTIOUSNESS] = 0.0
    if variation.form[SUSCEPTIBILITY] != NOBODY:
        most = 0.0
        for person in range(len(traits.susceptibility)):
            traits.susceptibility[person] = _drawn(variation, SUSCEPTIBILITY)
            most = max(most, traits.susceptibility[person])
        traits.most[SUSCEPTIBILITY] = most


@inlined
def draw_infectiousness(variation: Variation | None, traits: Traits, person: int) -> None:
    if variation is not None:  # noqa: SIM102 - compiled away only where it stands alone
        if variation.form[INFECTIOUSNESS] != NOBODY:
            start_stream(variation.stream, variation.key, person)
            traits.infectiousness[person] = value = _drawn(variation, INFECTIOUSNESS)
            traits.most[INFECTIOUSNESS] = max(traits.most[INFECTIOUSNESS], value)


@inlined
def _drawn(variation: Variation, trait: int) -> float:
    first, second = variation.arguments[trait, 0], variation.arguments[trait, 1]
    return min(draw(variation.form[trait], first, second, variation.stream), 1e30)
