"""The strategies of a comparison, in numbers, tables and words."""

from typing import Any

from epispace.analysis.answer import Table
from epispace.analysis.comparison.choices import Choice
from epispace.analysis.comparison.ladder import PROXIMITY, the_levels
from epispace.analysis.comparison.levels import Level
from epispace.analysis.comparison.trust import cheapest_first
from epispace.analysis.decisions.ranking import BASELINE, CHANCE_BEST
from epispace.analysis.estimates import NONE, percent
from epispace.analysis.summaries.outcomes import capitalised
from epispace.errors import listing

YES_OR_NO = {True: "yes", False: "no", None: "cannot tell"}
_NARROW = 0.2  # of the finest level's lead
_NEAR_ENOUGH = (
    " Near enough: the runs cannot tell if it is the same, but its cases are within the tolerance."
)


def choice_numbers(level: Level, finest: Level) -> dict[str, Any]:
    if finest.choice is None:
        return {}
    if (choice := level.choice) is None:
        return {"strategies": [], "choice": [], "same_choice": None, "regret": None}
    return {
        "strategies": [
            {
                "name": each.name,
                "cases": each.cases.numbers(),
                "averted": each.averted._asdict(),
                "difference": each.difference.numbers(),
                "chance_best": each.chance_best,
            }
            for each in choice.strategies
        ],
        "choice": choice.leading,
        "same_choice": choice.is_same,
        "regret": choice.regret._asdict(),
    }


def choice_tables(levels: list[Level]) -> list[Table]:
    if (finest := levels[0].choice) is None:
        return []
    names = [each.name for each in finest.options]
    cases, picks = [], []
    for level in levels:
        own = {each.name: str(each.cases) for each in level.choice.options} if level.choice else {}
        cases.append(
            [level.name + "*" * level.major_only, *(own.get(name, NONE) for name in names)]
        )
        if level.choice is None:
            picks.append([level.name, NONE, NONE, NONE])
        elif level is levels[0]:
            picks.append([level.name, named(finest.leading, "or"), "reference", NONE])
        else:
            is_near = level.choice.is_same is None and level.choice.is_harmless
            same = "near enough" if is_near else YES_OR_NO[level.choice.is_same]
            judged = same, str(level.choice.regret)
            picks.append([level.name, named(level.choice.leading, "or"), *judged])
    noise = ", with the noise of the match" * bool(levels[0].fitted)
    errors = f"± is one standard error{noise}." * levels[0].outcomes.stochastic
    if any(level.major_only for level in levels):
        errors += " *These cannot die out by chance, so only their ranking is judged."
    interval = ", with a 95% interval" * levels[0].outcomes.stochastic
    return [
        Table("Mean cases under each strategy", ["Level", *names], cases, errors),
        *([_chance_table(levels, names)] if levels[0].outcomes.is_drawn else []),
        Table(
            "The choice of strategy",
            ["Level", "Picks", "The same", "Further cases"],
            picks,
            "A level picks the strategy with fewest cases, or several if it cannot tell them "
            f"apart. The further cases are those of its worst pick on the finest level{interval}."
            + _NEAR_ENOUGH
            * any("near enough" in row for row in picks),
        ),
    ]


def _chance_table(levels: list[Level], names: list[str]) -> Table:
    rows = []
    for level in levels:
        own = {e.name: percent(e.chance_best) for e in level.choice.options} if level.choice else {}
        rows.append([level.name, *(own.get(name, NONE) for name in names)])
    return Table("The chance of being best", ["Level", *names], rows, CHANCE_BEST)


def choice_sentence(levels: list[Level]) -> str:
    """Of the cheapest level that picks as the finest does, and the main ones that do not."""
    finest = levels[0].choice
    if finest is None or len(levels) == 1:
        return ""
    able = {level: level.choice for level in cheapest_first(levels) if level.choice}
    if not able:
        if any(each.is_unmatched for each in levels):
            return ""
        return "No cheaper level can carry out the strategies."
    best = named(finest.leading, "or")
    if all(each.is_same and len(each.leading) == len(finest.leading) for each in able.values()):
        which = "Every level" if len(able) == len(levels) - 1 else "Every level that can try them"
        if len(finest.leading) > 1:
            return f"{which} finds {named(finest.leading)} equally good, and best."
        return f"{which} picks the same strategy, {best}."
    main = [each for each in able if each.outcomes.stochastic and each.name != PROXIMITY]
    main = main or list(able)
    wrong = [each for each in main if able[each].is_same is False]
    wrong = wrong or [each for each in able if able[each].is_same is False]
    same = [each for each in [*main, *able] if able[each].is_same]
    clauses = [f"{each.phrase} picks the same" for each in same[:1]]
    if not same:
        near = [each for each in [*main, *able] if able[each].is_trusted]
        clauses = [
            f"the pick of {each.phrase} is within the tolerance of the best" for each in near[:1]
        ]
    clauses += [_picks_otherwise(each, able[each], finest) for each in wrong[:1]]
    if not clauses:
        clauses = [f"these runs cannot tell whether {main[0].phrase} picks the same"]
    where = f"on {levels[0].definite_phrase}"
    opening = f"the best strategy {where} is {best}"
    if len(finest.leading) > 1:
        opening = f"{where}, {named(finest.leading, 'and')} cannot be told apart"
    return capitalised("; ".join([opening, *clauses])) + "."


def choice_notices(levels: list[Level], cure: str) -> list[str]:
    if (finest := levels[0].choice) is None:
        return []
    judged = {
        level.name: level.choice
        for level in levels[1:]
        if level.choice and not (level.fitted and level.fitted.is_vague)
    }
    found = []
    unsure = [name for name, each in judged.items() if each.is_trusted is None]
    if unsure and levels[0].outcomes.stochastic:
        found.append(
            f"These runs cannot tell whether the choice is the same at {the_levels(unsure)}. "
            f"Increase {cure}."
        )
    narrow = [name for name, each in judged.items() if each.is_same and _is_narrow(each, finest)]
    if narrow:
        leads = listing(percent(judged[name].lead) for name in narrow)
        found.append(
            f"At {the_levels(narrow)} the best strategy has only {leads} fewer cases than the "
            f"next, against {percent(finest.lead)} at the finest. So the same choice may be luck."
        )
    return found


def _is_narrow(own: Choice, finest: Choice) -> bool:
    return len(finest.leading) == 1 and own.lead < _NARROW * finest.lead


def _picks_otherwise(level: Level, own: Choice, finest: Choice) -> str:
    others = [name for name in own.leading if name not in finest.leading]
    cost = f"would cost {'up to ' * (len(others) > 1)}{own.regret} more cases"
    if len(others) < len(own.leading):
        return f"{level.phrase} cannot tell it from {named(others, 'or')}, which {cost}"
    lacks = not any(each.name in finest.leading for each in own.options)
    which = "them" if len(finest.leading) > 1 else "it"
    verb = f"cannot carry {which} out, and picks" if lacks else "picks"
    return f"{level.phrase} {verb} {named(others, 'or')}, which {cost}"


def named(names: list[str], word: str = "and") -> str:
    """On one line, whatever they hold."""
    quoted = {name: f'"{" ".join(name.split())}"' for name in names} | {BASELINE: "doing nothing"}
    return listing((quoted[name] for name in names), word)
