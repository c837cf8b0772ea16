"""Finds the comparisons in a condition, so that each can be put to Polars in plain terms."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from epispace._limits import limit
from epispace.errors import EpispaceError

_TOKEN = re.compile(r"""\s*(?:'(?:[^']|'')*'|"[^"]*"|`[^`]*`|--.*|/\*.*?\*/|\w+|[<>=!~|&^@]+|\S)""")
_ORDERS = ("<", "<=", ">", ">=")
_EQUALITIES = ("=", "==", "!=", "<>")
_JOINS = ("and", "or", "xor", ",")
_IN_CASE = ("when", "then", "else")


class Comparison(NamedTuple):
    """Operands as they were written."""

    subject: str
    others: list[str]
    is_ordered: bool  # rather than by equality


Rewrite = Callable[[Comparison], Comparison]


class _Item(NamedTuple):
    """A token with the space before it; or a bracket, whose content is rewritten already."""

    text: str
    inside: list["_Item"] | None = None

    @property
    def word(self) -> str:
        return self.text.strip().lower()


def rewritten(condition: str, rewrite: Rewrite) -> str:
    """With ``a < b < c`` as two comparisons, and each comparison as ``rewrite`` gives it.

    What is not understood stays as it is, for Polars to read or to refuse.
    """
    tokens = [t for t in _TOKEN.findall(condition) if not t.lstrip().startswith(("--", "/*"))]
    has_case = any(token.strip().lower() == "when" for token in tokens)
    open_: list[list[_Item]] = [[]]
    for item in map(_Item, tokens):
        opener = open_[-1][0].word if len(open_) > 1 else ""
        if item.word == "(" or (item.word == "case" and has_case):
            open_.append([item])
        elif (opener, item.word) in (("(", ")"), ("case", "end")):
            first, *inside = open_.pop()
            text = f"{first.text} {_sequence(inside, rewrite, opener == 'case')} {item.text}"
            open_[-1].append(_Item(text, inside))
        else:
            open_[-1].append(item)
    return _sequence([item for items in open_ for item in items], rewrite, in_case=False)


def _sequence(items: list[_Item], rewrite: Rewrite, in_case: bool) -> str:
    parts = (_predicate(part, rewrite) for part in _between_joins(items, in_case))
    text = " ".join(part for part in parts if part)
    if len(text) > 20 * limit("expression_length"):  # a chain repeats its middle, at every depth
        raise EpispaceError("`where` has too many chained comparisons inside each other.")
    return text


def _between_joins(items: list[_Item], in_case: bool) -> Iterator[list[_Item]]:
    """Predicates, and each word that joins them on its own."""
    part: list[_Item] = []
    awaits_and = False
    for item in items:
        is_join = item.word in _JOINS or (in_case and item.word in _IN_CASE)
        if item.word == "and" and awaits_and:
            awaits_and = False
        elif is_join or (item.word == "not" and not part):
            yield from (part, [item])
            part = []
            continue
        awaits_and |= item.word == "between"
        part.append(item)
    yield part


def _predicate(items: list[_Item], rewrite: Rewrite) -> str:
    words = [item.word for item in items]
    signs = [k for k, word in enumerate(words) if word in (*_ORDERS, *_EQUALITIES)]
    if signs:
        ends = zip([-1, *signs], [*signs, len(items)], strict=True)
        operands = [_text(items[low + 1 : high]) for low, high in ends]
        return _chain(operands, [words[k] for k in signs], rewrite)
    at = next((k for k, word in enumerate(words) if k and word in ("in", "between", "like")), None)
    if at is None:
        return _text(items)
    is_negated = words[at - 1] == "not"
    subject = _text(items[: at - is_negated])
    verb = f"{'NOT ' * is_negated}{words[at]}"
    rest = items[at + 1 :]
    if words[at] == "in" and len(rest) == 1 and rest[0].inside:
        listed = [_text(each) for each in _between_joins(rest[0].inside, in_case=False)]
        if all(each == "," for each in listed[1::2]):
            found = rewrite(Comparison(subject, listed[::2], is_ordered=False))
            return f"{found.subject} {verb} ({', '.join(found.others)})"
    if words[at] == "between" and "and" in words[at:]:
        middle = words.index("and", at)
        bounds = [_text(items[at + 1 : middle]), _text(items[middle + 1 :])]
        found = rewrite(Comparison(subject, bounds, is_ordered=True))
        return f"{found.subject} {verb} {' AND '.join(found.others)}"
    if words[at] == "like":
        named = rewrite(Comparison(subject, [], is_ordered=False)).subject
        return f"CAST({named} AS VARCHAR) {verb} {_text(rest)}"
    return _text(items)


def _chain(operands: list[str], signs: list[str], rewrite: Rewrite) -> str:
    if len(signs) > 1 and signs[-1] in _EQUALITIES and operands[-1].lower() in ("true", "false"):
        return f"({_chain(operands[:-1], signs[:-1], rewrite)}) {signs[-1]} {operands[-1]}"
    if len(signs) > 1 and (
        len({sign[0] for sign in signs}) > 1 or any(sign not in _ORDERS for sign in signs)
    ):
        raise EpispaceError(
            f"`where` has {' and '.join(signs)} in one comparison, which could mean two things. "
            "Write each on its own, joined by AND or OR (not by & or |)."
        )
    links = []
    for left, sign, right in zip(operands, signs, operands[1:], strict=False):
        found = rewrite(Comparison(left, [right], sign in _ORDERS))
        links.append(f"{found.subject} {sign} {found.others[0]}")
    return links[0] if len(links) == 1 else f"({' AND '.join(links)})"


def _text(items: list[_Item]) -> str:
    return "".join(item.text for item in items).strip()
