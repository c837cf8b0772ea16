"""One line of a model, such as ``infection: S + I -> E + I : beta``."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from epispace.errors import EpispaceError, located, shortened
from epispace.model.durations import Drawn, is_drawn, parse_duration
from epispace.model.formulas.expression import Count, Expression, Step
from epispace.model.formulas.grammar import NAME, parse_expression, split_outside_brackets
from epispace.model.formulas.operations import Op

_FORMS = 'Write it like "I -> R : gamma" or "S + I -> I + I : beta".'
_BRANCHES = 'Write branches like "I -> H (p) | R : gamma".'


@dataclass(frozen=True)
class Transition:
    """One individual leaves ``source`` and enters ``target``; None is outside the population.

    ``catalyst`` is the compartment that must be met. ``parent`` is the one that gives birth.
    A line with branches gives a transition for each, and they stand together in their order.
    """

    text: str
    name: str
    compartments: tuple[str, ...]
    rate: Expression
    source: str | None = None
    target: str | None = None
    catalyst: str | None = None
    parent: str | None = None
    duration: Drawn | None = None  # with one, the rate is 0
    shares: tuple[Expression, ...] = ()  # of its line's branches, but for the last
    branch: int = 0
    stage_of: Drawn | None = None  # the duration, if it is a step of the hidden stages for one

    @property
    def formulas(self) -> tuple[Expression, ...]:
        return self.rate, *(self.duration.arguments if self.duration else ()), *self.shares

    @property
    def arrives_everywhere(self) -> bool:
        """Whether it is an arrival whose rate names something local, and so is that of a place."""
        named = self.hazard.variables
        is_local = any(not (isinstance(each, Count) and each.is_total) for each in named)
        return is_local and not (self.source or self.parent)

    @property
    def is_hop(self) -> bool:
        """Whether it only carries a diffusivity that is not constant. See `unfolding`."""
        return self.source is not None and self.source == self.target

    @property
    def place(self) -> str:
        """What an error begins with."""
        return self.text if self.is_hop else f'transition "{shortened(self.text)}"'

    @property
    def share(self) -> Expression:
        """The chance of this branch."""
        if self.branch < len(self.shares):
            return self.shares[self.branch].then(Op.SHARE)
        rest: list[Step] = [step for each in self.shares for step in (*each.steps, Op.SUBTRACT)]
        return Expression("", (1.0, *rest, Op.SHARE))

    @property
    def hazard(self) -> Expression:
        """The rate of this branch alone."""
        if self.duration or not self.shares:
            return self.rate
        return self.rate.then(*self.share.steps, Op.MULTIPLY)

    def mapped(self, change: Callable[[Expression], Expression]) -> "Transition":
        """With each of its formulas changed."""
        duration = self.duration and self.duration.mapped(change)
        shares = tuple(map(change, self.shares))
        return replace(self, rate=change(self.rate), duration=duration, shares=shares)


def parse_transitions(text: str) -> tuple[Transition, ...]:
    """One for each branch."""
    if not isinstance(text, str):
        raise EpispaceError(f"the transition {text!r} is not text. {_FORMS}")
    with located(f'transition "{shortened(text)}"'):
        before, arrow, after = text.replace("→", "->").partition("->")
        if not arrow or "->" in after:
            raise EpispaceError(f'it needs exactly one "->". {_FORMS}')
        label, _, left_text = before.rpartition(":")
        right_text, *rest = split_outside_brackets(after, ":")
        if not (rate_text := ":".join(rest)).strip():
            cure = 'Check that each "(" has its ")".' if ":" in right_text else _FORMS
            raise EpispaceError(f'it has no rate after a ":". {cure}')
        left = _side(left_text)
        rights, shares = _branches(right_text)
        roles = [_roles(left, right) for right in rights]
        duration = parse_duration(rate_text) if is_drawn(rate_text) else None
        if duration and any("source" not in each or "catalyst" in each for each in roles):
            raise EpispaceError(
                "a duration is the length of a stay, so it cannot time a contact, a birth or an "
                "arrival. Give a rate."
            )
        rate = parse_expression("0" if duration else rate_text)
        return tuple(
            Transition(
                text=text.strip(),
                name=_name(label.strip(), left, right, roles[branch], bool(shares)),
                compartments=(*left, *right),
                rate=rate,
                duration=duration,
                shares=shares,
                branch=branch,
                **roles[branch],  # type: ignore[arg-type]
            )
            for branch, right in enumerate(rights)
        )


def _name(
    label: str, left: list[str], right: list[str], roles: dict[str, str], is_branch: bool
) -> str:
    if not label:
        return f"{' + '.join(left)} -> {' + '.join(right)}".strip()
    return f"{label} -> {roles.get('target', '')}".strip() if is_branch else label


def _branches(text: str) -> tuple[list[list[str]], tuple[Expression, ...]]:
    """The right side of each, and the shares of all but the last."""
    *firsts, last = split_outside_brackets(text, "|")
    if "(" in last:
        raise EpispaceError(f"the last branch takes the rest, so it has no share. {_BRANCHES}")
    sides, shares = [], []
    for each in firsts:
        if not (match := re.fullmatch(r"([^(]*)\((.*)\)\s*", each, re.DOTALL)):
            raise EpispaceError(f'the branch "{each.strip()}" has no share. {_BRANCHES}')
        sides.append(_side(match[1]))
        shares.append(parse_expression(match[2], "the share"))
    sides.append(_side(last))
    if len({tuple(sorted(side)) for side in sides}) < len(sides):
        raise EpispaceError("two of its branches lead to the same place. Add their shares.")
    return sides, tuple(shares)


def _side(text: str) -> list[str]:
    names = [name.strip() for name in text.split("+")] if text.strip() else []
    for name in names:
        if not re.fullmatch(NAME, name):
            raise EpispaceError(
                f'"{name}" cannot name a compartment. Use letters, digits and _, starting with a '
                'letter; write two of a kind as "I + I".'
            )
    return names


def _roles(left: list[str], right: list[str]) -> dict[str, str]:
    if sorted(left) == sorted(right):
        raise EpispaceError("it changes nothing. Remove it, or correct one side.")
    kept = next((name for name in left if name in right), None)
    match left, right, kept:
        case [], [target], _:
            return {"target": target}
        case [source], [], _:
            return {"source": source}
        case [source], [target], _:
            return {"source": source, "target": target}
        case [_], [_, _], str(parent):
            return {"parent": parent, "target": _other(right, parent)}
        case [_, _], [_], str(catalyst):
            return {"catalyst": catalyst, "source": _other(left, catalyst)}
        case [_, _], [_, _], str(catalyst):
            changed = {"source": _other(left, catalyst), "target": _other(right, catalyst)}
            return {"catalyst": catalyst, **changed}
        case [_, _], [_, _], None:
            raise EpispaceError(
                "both partners change, but in a contact one of them must stay as it is. "
                "Changing both at once is not supported. Two transitions, one for each partner, "
                "give the same rate equations, but happen at separate times."
            )
    raise EpispaceError(f"it is not a change, a contact, a birth or a death. {_FORMS}")


def _other(pair: list[str], one: str) -> str:
    return pair[1] if pair[0] == one else pair[0]
