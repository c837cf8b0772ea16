"""What each name in a formula means. A parameter comes first, so that no new word can hide one."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from epispace.errors import EpispaceError, listing, located
from epispace.model import hints
from epispace.model.dates import Calendar
from epispace.model.formulas.expression import (
    POPULATION,
    TIME,
    Attribute,
    Count,
    Expression,
    Step,
    Steps,
)
from epispace.model.formulas.rewriting import plain_factors
from epispace.model.inputs import Input
from epispace.model.transitions import Transition


class Names(NamedTuple):
    parameters: Collection[str]
    compartments: Collection[str]
    inputs: Mapping[str, Input]
    calendar: Calendar

    def resolved(self, formula: Expression) -> Expression:
        """Whatever is not known here is taken for an attribute."""
        return formula.replaced(self._meaning)

    def of_transition(self, transition: Transition, per_contact: bool) -> Transition:
        with located(transition.place):
            actors = transition.source, transition.catalyst, transition.parent
            for name in sorted(plain_factors(transition.rate) & {*actors}):
                if name != TIME and name not in self.parameters:
                    raise EpispaceError(hints.size_in_rate(name, transition, per_contact))
            return transition.mapped(self.resolved)

    def _meaning(self, step: Step) -> Steps:
        if isinstance(step, dt.datetime):
            return (self.calendar.time_of("a time in it", step),)
        if isinstance(step, Count):
            return (replace(step, compartment=self._counted(str(step.compartment))),)
        if not isinstance(step, str) or step == TIME or step in self.parameters:
            return (step,)
        if step in self.inputs:
            return TIME, self.inputs[step].series(self.calendar)
        if step in self.compartments or step == POPULATION:
            return (Count(self._counted(step)),)
        return (Attribute(step),)

    def _counted(self, name: str) -> str | None:
        if name in self.compartments:
            return name
        if name != POPULATION:
            raise EpispaceError(
                f'it counts "{name}", but only N and the compartments '
                f"{listing(self.compartments)} can be counted."
                + hints.compartment_suggestion(name, self.compartments)
            )
        return None
