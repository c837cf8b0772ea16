"""Which level is the cheapest that can be trusted, and for which question."""

import math
from typing import NamedTuple

from epispace.analysis.comparison.levels import Level, all_agree

QUESTIONS = {
    "cases": "the mean cases",
    "major_chance": "the chance of a major outbreak",
    "size": "the size of a major outbreak",
    "peak": "the peak",
    "peak_time": "the time of the peak",
    "speed": "the front's speed",
    "strategy_cases": "the cases under each strategy",
    "choice": "the choice of strategy",
}


class Trusted(NamedTuple):
    level: Level
    questions: list[str]  # all that it is shown to answer as the finest does
    speedup: float

    @property
    def stem(self) -> str:
        """Of its scenario's files."""
        return self.level.name.replace(" ", "-")


def answers(level: Level, finest: Level) -> dict[str, bool | None]:
    """For each question that it can be asked, whether it answers as the finest does."""
    found = {name: level.differences[name].agrees for name in level.questions}
    if level.choice and finest.choice:
        found["choice"] = level.choice.is_trusted
        if options := level.judged_strategies:
            is_whole = len(options) == len(finest.choice.strategies)
            found["strategy_cases"] = is_whole and all_agree(each.difference for each in options)
    return {name: found[name] for name in QUESTIONS if name in found}


def cheapest_first(levels: list[Level]) -> list[Level]:
    """By what they hold, since times vary. A network's pair equations cost more than its runs."""
    order = levels[:0:-1]
    names = [each.name for each in order]
    if {"network", "network pair"} <= set(names):
        order.insert(names.index("network"), order.pop(names.index("network pair")))
    return order


def cheapest_for(levels: list[Level]) -> dict[str, Level | None]:
    """For each question that any level was asked."""
    asked = {level: answers(level, levels[0]) for level in cheapest_first(levels)}
    return {
        name: next((level for level, own in asked.items() if own.get(name)), None)
        for name in QUESTIONS
        if any(name in own for own in asked.values())
    }


def trusted_levels(levels: list[Level]) -> list[Trusted]:
    """The cheapest that answers most questions, and then any that is cheapest for one of them.

    Without a match, there is only the cheapest that agrees.
    """
    finest = levels[0]
    good = {
        level: [name for name, is_so in answers(level, finest).items() if is_so]
        for level in cheapest_first(levels)
    }
    if finest.fitted is None:
        chosen = [level for level in good if level.agrees][:1]
    else:
        by_breadth = sorted((each for each in good if good[each]), key=lambda e: -len(good[e]))
        cheapest = cheapest_for(levels).values()
        chosen = [*by_breadth[:1], *(each for each in by_breadth[1:] if each in cheapest)]
    return [
        Trusted(each, good[each], finest.seconds / (each.seconds or math.nan)) for each in chosen
    ]


def is_settled(levels: list[Level], tolerance: float) -> bool:
    """Whether every verdict is so clear that more runs are not needed."""
    finest = levels[0]
    if not finest.outcomes.values["cases"].any():
        return True
    differences = [each for level in levels[1:] for each in level.tested]
    choices = [level.choice for level in levels[1:] if level.choice]
    if finest.fitted:
        differences += [each.difference for level in levels[1:] for each in level.judged_strategies]
    return all(each.is_settled(tolerance) for each in differences) and all(
        each.is_settled for each in choices
    )
