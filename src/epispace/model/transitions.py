"""One line of a model, such as ``infection: S + I -> E + I : beta``."""

import re
from dataclasses import dataclass

from epispace.errors import EpispaceError, located, shortened
from epispace.model.durations import Drawn, is_drawn, parse_duration
from epispace.model.expressions import NAME, Expression, parse_expression

_FORMS = 'Write it like "I -> R : gamma" or "S + I -> I + I : beta".'


@dataclass(frozen=True)
class Transition:
    """One individual leaves ``source`` and enters ``target``; None is outside the population.

    ``catalyst`` is the compartment that must be met. ``parent`` is the one that gives birth.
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

    @property
    def formulas(self) -> tuple[Expression, ...]:
        return self.rate, *(self.duration.arguments if self.duration else ())


def parse_transition(text: str) -> Transition:
    if not isinstance(text, str):
        raise EpispaceError(f"the transition {text!r} is not text. {_FORMS}")
    with located(f'transition "{shortened(text)}"'):
        before, arrow, after = text.replace("→", "->").partition("->")
        if not arrow or "->" in after:
            raise EpispaceError(f'it needs exactly one "->". {_FORMS}')
        label, _, left_text = before.rpartition(":")
        right_text, _, rate = after.partition(":")
        if not rate.strip():
            raise EpispaceError(f'it has no rate after a ":". {_FORMS}')
        left, right = _side(left_text), _side(right_text)
        roles = _roles(left, right)
        duration = parse_duration(rate) if is_drawn(rate) else None
        if duration and ("source" not in roles or "catalyst" in roles):
            raise EpispaceError(
                "a duration is the length of a stay, so it cannot time a contact, a birth or an "
                "arrival. Give a rate."
            )
        return Transition(
            text=text.strip(),
            name=label.strip() or f"{' + '.join(left)} -> {' + '.join(right)}".strip(),
            compartments=(*left, *right),
            rate=parse_expression("0" if duration else rate),
            duration=duration,
            **roles,
        )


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
